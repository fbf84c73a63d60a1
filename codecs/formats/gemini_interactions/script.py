"""A scripted turn as this format's frames."""

from partwise.codecs._common._json import Object
from partwise.codecs.formats._script import BREAK, MODEL, Block, Frames, Turn


def frames(turn: Turn) -> Frames:
    head: Object = {"id": turn.id, "object": "interaction", "model": MODEL}
    yield {"event_type": "interaction.created", "interaction": head | {"status": "in_progress"}}
    for index, block in enumerate(turn.blocks):
        start, deltas = _step(block)
        yield {"event_type": "step.start", "index": index, "step": start}
        yield from ({"event_type": "step.delta", "index": index, "delta": delta} for delta in deltas)
        yield BREAK
        yield {"event_type": "step.stop", "index": index}
    usage = {"total_input_tokens": turn.input_tokens, "total_output_tokens": turn.output_tokens}
    ending = {"status": "requires_action" if turn.has_calls else "completed", "usage": usage}
    yield {"event_type": "interaction.completed", "interaction": head | ending}


def _step(block: Block) -> tuple[Object, list[Object]]:
    if block.kind == "call":
        start = {"type": "function_call", "id": block.token, "name": block.name, "arguments": {}}
        return start, [{"type": "arguments_delta", "arguments": piece} for piece in block.pieces]
    texts = [{"type": "text", "text": piece} for piece in block.pieces]
    if block.kind == "text":
        return {"type": "model_output"}, texts
    deltas = [{"type": "thought_summary", "content": text} for text in texts]
    return {"type": "thought"}, [*deltas, {"type": "thought_signature", "signature": block.token}]
