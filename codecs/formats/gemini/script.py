"""A scripted turn as this format's frames."""

from partwise.codecs._common._json import Object, present
from partwise.codecs.formats._script import BREAK, MODEL, Frames, Turn


def frames(turn: Turn) -> Frames:
    def chunk(part: Object, **ending: str) -> Object:
        candidate = {"content": {"role": "model", "parts": [part]}, "index": 0, **ending}
        return {"candidates": [candidate], "modelVersion": MODEL, "responseId": turn.id}

    signature = None  # it is not on the thought, but on the next call or else on the last part
    for block in turn.blocks:
        if block.kind == "call":
            call = {"id": block.token, "name": block.name, "args": block.input}
            yield chunk(present(functionCall=call, thoughtSignature=signature))
            signature = None
        else:
            yield from (chunk(present(text=piece, thought=block.kind == "reasoning" or None)) for piece in block.pieces)
            signature = block.token or signature
        yield BREAK
    usage = {"promptTokenCount": turn.input_tokens, "candidatesTokenCount": turn.output_tokens}
    yield chunk(present(text="", thoughtSignature=signature), finishReason="STOP") | {"usageMetadata": usage}
