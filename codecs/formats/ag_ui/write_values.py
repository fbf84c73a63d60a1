"""Encodes a tool's output, an interrupt and usage as AG-UI's JSON."""

from datetime import UTC, datetime

from partwise.codecs import content, parts
from partwise.codecs._common import _json
from partwise.codecs._common._json import Object, present
from partwise.codecs._common.echo import OURS
from partwise.codecs._trust.signer import Offer
from partwise.codecs.convert._content import output_to_result
from partwise.codecs.convert._sources import family_of
from partwise.codecs.events import Usage
from partwise.codecs.loss import ignore_losses

_APPROVAL_SCHEMA = {
    "type": "object",
    "properties": {"approved": {"type": "boolean"}, "reason": {"type": "string"}},
    "required": ["approved"],
}


def encode_result(output: content.ToolOutput) -> Object:
    """Return the `content` and `metadata` of a `TOOL_CALL_RESULT` for a tool's output.

    The event has only text and media, so its metadata says which text is JSON or an error.
    """
    value, is_error, attachments = output_to_result(output, ignore_losses())
    ours = present(isError=is_error or None, isJson=not isinstance(value, str) or None)
    text = _json.as_text(value)
    leading = [parts.Text(text)] if text else []
    blocks = [_encode_attachment(part) for part in [*leading, *attachments]]
    return present(content=blocks if attachments else text, metadata={OURS: ours} if ours else None)


def _encode_attachment(part: parts.Attachment) -> Object:
    """Return the content block for a result's text or media."""
    if isinstance(part, parts.Text):
        return {"type": "text", "text": part.text}
    assert not isinstance(part, parts.Opaque) and not isinstance(part.source, parts.FileIdSource)  # no output has them
    kind, value = ("url", part.source.url) if isinstance(part.source, parts.UrlSource) else ("data", part.source.data)
    name = getattr(part, "name", None)
    source = present(type=kind, value=value, mimeType=part.source.media_type)
    return present(type=family_of(part), source=source, metadata={"filename": name} if name else None)


def encode_interrupt(call_id: str, token: str | None, offer: Offer | None) -> Object:
    """Return the interrupt that asks for approval of a call. Its id is the signed token, if there is one."""
    expiry = datetime.fromtimestamp(offer.expires // 1000, UTC).isoformat().replace("+00:00", "Z") if offer else None
    id = token or f"approval-{call_id}"
    return present(id=id, reason="tool_call", toolCallId=call_id, responseSchema=_APPROVAL_SCHEMA, expiresAt=expiry)


def encode_usage(usage: Usage, model: str | None) -> list[Object] | None:
    """Return the `usage` list of a run's last event, or None if there are no counts."""
    counts = present(
        inputTokens=usage.input_tokens,
        outputTokens=usage.output_tokens,
        reasoningTokens=usage.reasoning_tokens,
        cachedInputTokens=usage.cache_read_tokens,
        cacheWriteInputTokens=usage.cache_write_tokens,
    )
    if usage.input_tokens is not None and usage.output_tokens is not None:
        counts["totalTokens"] = usage.input_tokens + usage.output_tokens
    return [present(model=model) | counts] if counts else None
