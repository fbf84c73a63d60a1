"""Google's Interactions API."""

from partwise.codecs._common import echo_keys
from partwise.codecs._common._json import Object, field_of
from partwise.codecs._common.echo_queries import EchoQueries


def recognizes(frame: Object) -> bool:
    """Return whether a frame is an Interactions event or a whole interaction."""
    kind = frame.get("event_type")
    if isinstance(kind, str):
        return kind == "error" or kind.startswith(("interaction.", "step."))
    return frame.get("object") == "interaction" or ("status" in frame and isinstance(frame.get("steps"), list))


def _is_mcp_call(payload: Object) -> bool:
    """Return whether an echo's payload is that of a call to an MCP server."""
    return bool(
        (field_of(payload, "step", dict) or echo_keys.extra_fields(payload)).get("type") == "mcp_server_tool_call"
    )


ECHO_QUERIES = EchoQueries(encrypted_reasoning_key="signature", is_mcp_call=_is_mcp_call)
