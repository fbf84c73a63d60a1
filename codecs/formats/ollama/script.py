"""Writes the scripted model's turns and refusals as Ollama's records and errors."""

from partwise.codecs._common._json import Object, present
from partwise.codecs.formats._script import BREAK, MODEL, Frames, Refusal, Refusals, ScriptedTurn

# Ollama's errors are words alone. All but the first of these are synthetic.
REFUSALS: Refusals = {
    "context-overflow": Refusal(400, "", "the input length exceeds the context length"),
    "stale-reasoning": Refusal(400, "", "invalid thought signature"),
    "rate-limit": Refusal(429, "", "too many requests"),
    "overloaded": Refusal(503, "", "the server is overloaded"),
    "credentials": Refusal(401, "", "invalid API key"),
    "funds": Refusal(402, "", "insufficient credits"),
    "content-filter": Refusal(400, "", "blocked by the content filter"),
}


def frames(turn: ScriptedTurn) -> Frames:
    """Yield the records that stream this turn."""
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
    """Return a record, not the last, whose assistant message has these fields."""
    return {"model": MODEL, "message": {"role": "assistant", "content": ""} | message, "done": False}


def error_body(refusal: Refusal) -> Object:
    """Return the JSON body of the HTTP error for this refusal."""
    return present(error=refusal.message, retry_after=refusal.retry_after)


error_frame = error_body
