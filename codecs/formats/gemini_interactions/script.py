"""Writes a scripted turn as this format's frames, and a refusal as its error."""

from partwise.codecs._common._json import Object
from partwise.codecs.formats._script import BREAK, MODEL, Frames, Refusal, Refusals, ScriptedBlock, ScriptedTurn

# The codes are those of ai.google.dev/gemini-api/docs/api-errors. The last row is synthetic.
REFUSALS: Refusals = {
    "context-overflow": Refusal(
        400,
        "invalid_request",
        "The input token count (1048577) exceeds the maximum number of tokens allowed (1048576).",
    ),
    "stale-reasoning": Refusal(400, "invalid_request", "Corrupted thought signature."),
    "rate-limit": Refusal(429, "rate_limit_exceeded", "You have exceeded the limit for a minute."),
    "overloaded": Refusal(503, "service_unavailable", "The model is overloaded."),
    "credentials": Refusal(401, "authentication", "The API key is missing or invalid."),
    "funds": Refusal(429, "quota_exceeded", "You have exceeded your daily quota."),
    "content-filter": Refusal(400, "invalid_request", "The request was blocked by the content filter."),
}


def frames(turn: ScriptedTurn) -> Frames:
    """Yield the stream events for a scripted turn."""
    head: Object = {"id": turn.id, "object": "interaction", "model": MODEL}
    yield {"event_type": "interaction.created", "interaction": head | {"status": "in_progress"}}
    for index, block in enumerate(turn.blocks):
        start, deltas = _start_and_deltas(block)
        yield {"event_type": "step.start", "index": index, "step": start}
        yield from ({"event_type": "step.delta", "index": index, "delta": delta} for delta in deltas)
        yield BREAK
        yield {"event_type": "step.stop", "index": index}
    usage = {"total_input_tokens": turn.input_tokens, "total_output_tokens": turn.output_tokens}
    ending = {"status": "requires_action" if turn.has_calls else "completed", "usage": usage}
    yield {"event_type": "interaction.completed", "interaction": head | ending}


def _start_and_deltas(block: ScriptedBlock) -> tuple[Object, list[Object]]:
    """Return the `step` that starts a scripted block, and its deltas."""
    if block.kind == "call":
        start = {"type": "function_call", "id": block.token, "name": block.name, "arguments": {}}
        return start, [{"type": "arguments_delta", "arguments": piece} for piece in block.pieces]
    texts = [{"type": "text", "text": piece} for piece in block.pieces]
    if block.kind == "text":
        return {"type": "model_output"}, texts
    deltas = [{"type": "thought_summary", "content": text} for text in texts]
    return {"type": "thought"}, [*deltas, {"type": "thought_signature", "signature": block.token}]


def error_body(refusal: Refusal) -> Object:
    """Return the JSON of the error response for a refusal."""
    return {"error": refusal.report(code=refusal.label)}


def error_frame(refusal: Refusal) -> Object:
    """Return the event that reports a refusal in mid-stream."""
    return {"event_type": "error"} | error_body(refusal)
