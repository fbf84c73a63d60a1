"""Writes a scripted turn as this format's frames, and a refusal as its error."""

from partwise.codecs._common._json import Object, present
from partwise.codecs.formats._script import BREAK, MODEL, Frames, Refusal, Refusals, ScriptedTurn

# Gemini filters by a finish reason, so the last of these is synthetic.
REFUSALS: Refusals = {
    "context-overflow": Refusal(
        400,
        "INVALID_ARGUMENT",
        "The input token count (1048577) exceeds the maximum number of tokens allowed (1048576).",
        words="The input token count exceeds the maximum number of tokens allowed",
    ),
    "stale-reasoning": Refusal(400, "INVALID_ARGUMENT", "Corrupted thought signature."),
    "rate-limit": Refusal(429, "RESOURCE_EXHAUSTED", "You exceeded your current quota.", words="Rate limit reached"),
    "overloaded": Refusal(
        503, "UNAVAILABLE", "The model is overloaded. Please try again later.", words="The model is overloaded"
    ),
    "credentials": Refusal(400, "INVALID_ARGUMENT", "API key not valid. Please pass a valid API key."),
    "funds": Refusal(400, "FAILED_PRECONDITION", "Please enable billing on your project."),
    "content-filter": Refusal(400, "INVALID_ARGUMENT", "The request was blocked by the content filter."),
}


def frames(turn: ScriptedTurn) -> Frames:
    """Yield the response chunks for a scripted turn."""

    def chunk(part: Object, **ending: str) -> Object:
        """Return a response chunk that holds one part."""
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


def error_body(refusal: Refusal) -> Object:
    """Return the JSON of the error response for a refusal."""
    return {"error": refusal.report(code=refusal.status, status=refusal.label)}


error_frame = error_body
