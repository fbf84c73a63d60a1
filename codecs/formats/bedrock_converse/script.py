"""Writes the scripted model's turns and refusals as Converse's events and errors."""

from partwise.codecs._common._json import Object
from partwise.codecs.formats._script import BREAK, Frames, Refusal, Refusals, ScriptedBlock, ScriptedTurn

REFUSALS: Refusals = {
    "context-overflow": Refusal(400, "ValidationException", "Input is too long for requested model."),
    "stale-reasoning": Refusal(
        400,
        "ValidationException",
        "Invalid `signature` in `thinking` block. The block is bound to a different conversation.",
    ),
    "rate-limit": Refusal(429, "ThrottlingException", "Too many tokens, please wait before trying again."),
    "overloaded": Refusal(503, "ServiceUnavailableException", "The service is unavailable."),
    "credentials": Refusal(
        403, "UnrecognizedClientException", "The security token included in the request is invalid."
    ),
    "funds": Refusal(400, "ServiceQuotaExceededException", "The request exceeds the account's service quota."),
    "content-filter": Refusal(400, "ValidationException", "Output blocked by content filtering policy"),
}


def frames(turn: ScriptedTurn) -> Frames:
    """Yield the events that stream this turn."""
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


def _deltas(block: ScriptedBlock) -> Frames:
    """Yield the deltas that stream one block."""
    if block.kind == "text":
        yield from ({"text": piece} for piece in block.pieces)
    elif block.kind == "reasoning":
        yield from ({"reasoningContent": {"text": piece}} for piece in block.pieces)
        yield {"reasoningContent": {"signature": block.token}}
    else:
        yield from ({"toolUse": {"input": piece}} for piece in block.pieces)


def error_body(refusal: Refusal) -> Object:
    """Return the JSON body of the HTTP error for this refusal."""
    return refusal.report(__type=refusal.label)


def error_frame(refusal: Refusal) -> Object:
    """Return the exception event that reports this refusal in mid-stream."""
    return {refusal.label[0].lower() + refusal.label[1:]: refusal.report()}
