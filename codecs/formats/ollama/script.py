"""A scripted turn as this format's frames."""

from partwise.codecs._common._json import Object
from partwise.codecs.formats._script import BREAK, MODEL, Frames, Turn


def frames(turn: Turn) -> Frames:
    for block in turn.blocks:
        if block.kind == "call":
            yield _record(
                {"tool_calls": [{"id": block.token, "function": {"name": block.name, "arguments": block.input}}]}
            )
        else:
            yield from (_record({"content" if block.kind == "text" else "thinking": piece}) for piece in block.pieces)
        yield BREAK
    usage = {"prompt_eval_count": turn.input_tokens, "eval_count": turn.output_tokens}
    yield _record({}) | {"done": True, "done_reason": "stop"} | usage


def _record(message: Object) -> Object:
    return {"model": MODEL, "message": {"role": "assistant", "content": ""} | message, "done": False}
