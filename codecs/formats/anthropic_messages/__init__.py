"""Anthropic's Messages API."""

from partwise.codecs._common import echo_keys
from partwise.codecs._common._json import Object, field_of
from partwise.codecs._common.echo_queries import EchoQueries

_TYPES = ("message", "message_start", "message_delta", "message_stop")


def recognizes(frame: Object) -> bool:
    """Return whether a frame is a Messages API event or a whole message."""
    return frame.get("type") in _TYPES or str(frame.get("type")).startswith("content_block_")


def _compaction_summary(payload: Object) -> str | None:
    """Return the summary of an echoed compaction block: empty if encrypted, None if failed or another block."""
    block = field_of(payload, "block", dict)
    summary: str = field_of(block, "content", str)
    return summary if block.get("type") == "compaction" and (summary or block.get("encrypted_content")) else None


def _depends_on_other_turns(payload: Object) -> bool:
    """Return whether the part has a cache point or was called by code, so that it cannot be encoded alone.

    Cache points are planned over the whole request, and the code that makes a call may be in an earlier turn.
    """
    fields = echo_keys.extra_fields(payload)
    return "cache_control" in fields or "tool_id" in field_of(fields, "caller", dict)


ECHO_QUERIES = EchoQueries(
    encrypted_reasoning_key="signature",
    compaction_summary=_compaction_summary,
    is_mcp_call=lambda payload: echo_keys.extra_fields(payload).get("type") == "mcp_tool_use",
    depends_on_other_turns=_depends_on_other_turns,
)
