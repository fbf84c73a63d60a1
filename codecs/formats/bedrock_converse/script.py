"""A scripted turn as this format's frames."""

from partwise.codecs.formats._script import BREAK, Block, Frames, Turn


def frames(turn: Turn) -> Frames:
    yield {"messageStart": {"role": "assistant"}}
    for index, block in enumerate(turn.blocks):
        at = {"contentBlockIndex": index}
        if block.kind == "call":
            yield {"contentBlockStart": at | {"start": {"toolUse": {"toolUseId": block.token, "name": block.name}}}}
        yield from ({"contentBlockDelta": at | {"delta": delta}} for delta in _deltas(block))
        yield BREAK
        yield {"contentBlockStop": at}
    yield {"messageStop": {"stopReason": "tool_use" if turn.has_calls else "end_turn"}}
    yield {"metadata": {"usage": {"inputTokens": turn.input_tokens, "outputTokens": turn.output_tokens}}}


def _deltas(block: Block) -> Frames:
    if block.kind == "text":
        yield from ({"text": piece} for piece in block.pieces)
    elif block.kind == "reasoning":
        yield from ({"reasoningContent": {"text": piece}} for piece in block.pieces)
        yield {"reasoningContent": {"signature": block.token}}
    else:
        yield from ({"toolUse": {"input": piece}} for piece in block.pieces)
