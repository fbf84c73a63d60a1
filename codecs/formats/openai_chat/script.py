"""Writes the scripted model's turns and refusals as chat chunks and errors."""

from partwise.codecs._common._json import Object
from partwise.codecs.formats._script import BREAK, MODEL, Frames, Refusal, Refusals, ScriptedBlock, ScriptedTurn

REFUSALS: Refusals = {
    "context-overflow": Refusal(
        400,
        "context_length_exceeded",
        "This model's maximum context length is 128000 tokens.",
        words="Your input exceeds the context window of this model",
    ),
    "stale-reasoning": Refusal(400, "invalid_encrypted_content", "The encrypted content could not be verified."),
    "rate-limit": Refusal(429, "rate_limit_exceeded", "Rate limit reached."),
    "overloaded": Refusal(503, "server_is_overloaded", "The server is overloaded."),
    "credentials": Refusal(401, "invalid_api_key", "Incorrect API key provided."),
    "funds": Refusal(429, "insufficient_quota", "You exceeded your current quota."),
    "content-filter": Refusal(
        400, "content_policy_violation", "Your request was rejected as a result of our safety system."
    ),
}


def frames(turn: ScriptedTurn) -> Frames:
    """Yield the chunks that stream this turn."""

    def chunk(delta: Object, reason: str | None = None) -> Object:
        head = {"id": f"chatcmpl-{turn.id}", "object": "chat.completion.chunk", "model": MODEL}
        return head | {"choices": [{"index": 0, "delta": delta, "finish_reason": reason}]}

    yield chunk({"role": "assistant"})
    for position, block in enumerate(turn.blocks):
        index = sum(earlier.kind == block.kind for earlier in turn.blocks[:position])
        yield from map(chunk, _deltas(block, index))
        yield BREAK
    usage = {"prompt_tokens": turn.input_tokens, "completion_tokens": turn.output_tokens}
    yield chunk({}, "tool_calls" if turn.has_calls else "stop") | {"usage": usage}


def _deltas(block: ScriptedBlock, index: int) -> Frames:
    """Yield the deltas that stream one block. `index` is its position among the blocks of its kind."""
    if block.kind == "text":
        yield from ({"content": piece} for piece in block.pieces)
    elif block.kind == "reasoning":
        entry = {"type": "reasoning.text", "index": index}
        yield from ({"reasoning": piece, "reasoning_details": [entry | {"text": piece}]} for piece in block.pieces)
        yield {"reasoning_details": [entry | {"signature": block.token}]}
    else:
        yield {
            "tool_calls": [{"index": index, "id": block.token, "type": "function", "function": {"name": block.name}}]
        }
        yield from ({"tool_calls": [{"index": index, "function": {"arguments": piece}}]} for piece in block.pieces)


def error_body(refusal: Refusal) -> Object:
    """Return the JSON body of the HTTP error for this refusal."""
    kind = "invalid_request_error" if refusal.status in (400, 401) else refusal.label
    return {"error": refusal.report(type=kind, code=refusal.label)}


error_frame = error_body
