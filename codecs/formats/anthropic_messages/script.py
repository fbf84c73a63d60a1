"""Writes a scripted turn as this format's frames, and a refusal as its error."""

from partwise.codecs._common._json import Object
from partwise.codecs.formats._script import BREAK, MODEL, Frames, Refusal, Refusals, ScriptedBlock, ScriptedTurn

REFUSALS: Refusals = {
    "context-overflow": Refusal(
        400, "invalid_request_error", "prompt is too long: 200001 tokens > 200000 maximum", words="prompt is too long"
    ),
    "stale-reasoning": Refusal(
        400,
        "invalid_request_error",
        "Invalid `signature` in `thinking` block. The block is bound to a different conversation.",
        words="Invalid `signature` in `thinking` block",
    ),
    "rate-limit": Refusal(429, "rate_limit_error", "This request would exceed your rate limit."),
    "overloaded": Refusal(529, "overloaded_error", "Overloaded"),
    "credentials": Refusal(401, "authentication_error", "invalid x-api-key"),
    "funds": Refusal(400, "invalid_request_error", "Your credit balance is too low."),
    "content-filter": Refusal(400, "invalid_request_error", "Output blocked by content filtering policy"),
}


def frames(turn: ScriptedTurn) -> Frames:
    """Yield the stream events for a scripted turn."""
    message = {"id": f"msg_{turn.id}", "type": "message", "role": "assistant", "model": MODEL, "content": []}
    yield {"type": "message_start", "message": message | {"usage": {"input_tokens": turn.input_tokens}}}
    for index, block in enumerate(turn.blocks):
        start, deltas = _start_and_deltas(block)
        yield {"type": "content_block_start", "index": index, "content_block": start}
        yield from ({"type": "content_block_delta", "index": index, "delta": delta} for delta in deltas)
        yield BREAK
        yield {"type": "content_block_stop", "index": index}
    stop = {"stop_reason": "tool_use" if turn.has_calls else "end_turn"}
    yield {"type": "message_delta", "delta": stop, "usage": {"output_tokens": turn.output_tokens}}
    yield {"type": "message_stop"}


def _start_and_deltas(block: ScriptedBlock) -> tuple[Object, list[Object]]:
    """Return the `content_block` that starts a scripted block, and its deltas."""
    if block.kind == "text":
        return {"type": "text", "text": ""}, [{"type": "text_delta", "text": piece} for piece in block.pieces]
    if block.kind == "reasoning":
        deltas = [{"type": "thinking_delta", "thinking": piece} for piece in block.pieces]
        return {"type": "thinking", "thinking": ""}, [*deltas, {"type": "signature_delta", "signature": block.token}]
    start = {"type": "tool_use", "id": block.token, "name": block.name, "input": {}}
    return start, [{"type": "input_json_delta", "partial_json": piece} for piece in block.pieces]


def error_body(refusal: Refusal) -> Object:
    """Return the JSON of the error response for a refusal."""
    return {"type": "error", "error": refusal.report(type=refusal.label)}


error_frame = error_body
