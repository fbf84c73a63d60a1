"""OpenAI's Responses API, and the servers that copy it."""

import re

from partwise.codecs._common import echo_keys
from partwise.codecs._common._json import Object, field_of
from partwise.codecs._common.echo_queries import EchoQueries

NAMES_ITEMS = True
CALL_ID = re.compile(r"[\w-]{1,64}", re.ASCII)
"""The ids that OpenAI takes. A server's own id that looks otherwise is kept in an echo, to go back unmapped."""

GENERATED_ID_MARKER = "_partwise_"
"""Marks the id that an output generates for another provider's item, which no server of this format has seen."""

REPEATED_SETTINGS: Object = {
    **dict.fromkeys(("instructions", "max_output_tokens", "metadata", "reasoning", "temperature", "text", "top_p")),
    **{"tools": [], "tool_choice": "auto", "parallel_tool_calls": True},
}
"""The settings that a response repeats, each with its value if the request had none."""


def qualified_name(namespace: str | None, name: str) -> str:
    """Return the name under which other formats know a tool in a namespace."""
    return f"{namespace}__{name}" if namespace else name


def recognizes(frame: Object) -> bool:
    """Return whether this frame is a Responses event or a whole response."""
    return str(frame.get("type")).startswith("response.") or frame.get("object") == "response"


def _compaction_summary(payload: Object) -> str | None:
    """Return the summary of a compaction item: "" if it is encrypted, and None if it is empty or no compaction."""
    item = field_of(payload, "item", dict)
    summary: str = field_of(item, "content", str)
    return summary if item.get("type") == "compaction" and (summary or item.get("encrypted_content")) else None


def _item_type(payload: Object) -> object:
    """Return the type of the item that an echo's payload came from, if the payload says."""
    return (field_of(payload, "item", dict) or echo_keys.extra_fields(payload)).get("type")


ECHO_QUERIES = EchoQueries(
    encrypted_reasoning_key="encrypted_content",
    compaction_summary=_compaction_summary,
    needs_whole_result=lambda payload: _item_type(payload) in ("computer_call", "tool_search_call"),
    is_mcp_call=lambda payload: _item_type(payload) == "mcp_call",
    needs_its_next_item=lambda payload: "id" in payload or "continued" in payload,
)
