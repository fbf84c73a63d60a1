"""A scripted turn as this format's frames."""

from partwise.codecs._common._json import Object
from partwise.codecs.formats._script import BREAK, MODEL, Block, Frames, Turn


def frames(turn: Turn) -> Frames:
    message = {"id": f"msg_{turn.id}", "type": "message", "role": "assistant", "model": MODEL, "content": []}
    yield {"type": "message_start", "message": message | {"usage": {"input_tokens": turn.input_tokens}}}
    for index, block in enumerate(turn.blocks):
        start, deltas = _block(block)
        yield {"type": "content_block_start", "index": index, "content_block": start}
        yield from ({"type": "content_block_delta", "index": index, "delta": delta} for delta in deltas)
        yield BREAK
        yield {"type": "content_block_stop", "index": index}
    stop = {"stop_reason": "tool_use" if turn.has_calls else "end_turn"}
    yield {"type": "message_delta", "delta": stop, "usage": {"output_tokens": turn.output_tokens}}
    yield {"type": "message_stop"}


def _block(block: Block) -> tuple[Object, list[Object]]:
    if block.kind == "text":
        return {"type": "text", "text": ""}, [{"type": "text_delta", "text": piece} for piece in block.pieces]
    if block.kind == "reasoning":
        deltas = [{"type": "thinking_delta", "thinking": piece} for piece in block.pieces]
        return {"type": "thinking", "thinking": ""}, [*deltas, {"type": "signature_delta", "signature": block.token}]
    start = {"type": "tool_use", "id": block.token, "name": block.name, "input": {}}
    return start, [{"type": "input_json_delta", "partial_json": piece} for piece in block.pieces]
