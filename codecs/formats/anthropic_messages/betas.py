"""Finds the `anthropic-beta` flags that a body needs. Without its beta, the API refuses a field as unknown.

A row is for what only the beta types of the anthropic client 2.23 have. Its other types need none, and Bedrock and
Vertex refuse some betas that they have no use for. The evidence for a name is pydantic-ai 2.82, unless a row names
LiteLLM (1.113), or the client for its list of betas and its docstrings.
"""

from collections.abc import Iterable, Iterator
from typing import Any

from partwise.codecs._common._json import Object, field_of

_FILES = "files-api-2025-04-14"  # the client no longer lists it, but both peers still send it
_CONTEXT_MANAGEMENT = "context-management-2025-06-27"  # LiteLLM
_COMPACTION_AT_A_SIZE = "compact-2026-01-12"
_COMPACTION_ON_DEMAND = "compact-2026-09-04"
_TOOL_CHANGES = "mid-conversation-tool-changes-2026-07-01"
_ADVISOR = "advisor-tool-2026-03-01"
_MCP_SERVERS = "mcp-client-2025-04-04"
_MCP_TOOLSETS = "mcp-client-2025-11-20"  # Anthropic's guide to the MCP connector
_FALLBACKS = "server-side-fallback-2026-06-01"  # LiteLLM

_BY_PATH = {  # of a field that is there
    ("compaction",): _COMPACTION_ON_DEMAND,
    ("fallbacks",): _FALLBACKS,
    ("mcp_servers",): _MCP_SERVERS,
    ("output_config", "task_budget"): "task-budgets-2026-03-13",
    ("output_format",): "structured-outputs-2025-11-13",  # LiteLLM
    ("thinking", "block_binding"): "thinking-binding-controls-2026-08-01",
    ("thread",): "message-threads-2026-08-12",
}
_BY_VALUE = {
    ("speed",): ("fast", "fast-mode-2026-02-01"),
    ("thinking", "display"): ("updates", "thinking-display-updates-2026-08-18"),  # LiteLLM
}
_BY_TYPE = {  # of a tool, of an edit of the context, or of a block
    "advisor_20260301": _ADVISOR,
    "advisor_tool_result": _ADVISOR,
    "clear_thinking_20251015": _CONTEXT_MANAGEMENT,
    "clear_tool_uses_20250919": _CONTEXT_MANAGEMENT,
    "compact_20260112": _COMPACTION_AT_A_SIZE,
    "computer_20241022": "computer-use-2024-10-22",  # the client
    "computer_20250124": "computer-use-2025-01-24",
    "computer_20251124": "computer-use-2025-11-24",
    "container_upload": _FILES,
    "fallback": _FALLBACKS,
    "mcp_tool_use": _MCP_SERVERS,
    "mcp_toolset": _MCP_TOOLSETS,
    "tool_addition": _TOOL_CHANGES,
    "tool_removal": _TOOL_CHANGES,
}
_BY_MESSAGE_KEY = {
    "clear_at": "mid-conversation-system-clear-at-2026-08-21",
    "output_config": "mid-conversation-output-config-2026-07-01",
}
_SINGLE_VERSION_FAMILIES = ("mcp-client-", "server-side-fallback-")  # each version gives the same fields another shape


def betas_for(body: Object) -> list[str]:
    """Return the sorted names of the betas that the body's fields, tools and messages need."""
    found = {beta for path, beta in _BY_PATH.items() if _value_at(body, path) is not None}
    found.update(beta for path, (value, beta) in _BY_VALUE.items() if _value_at(body, path) == value)
    found.update(
        _betas_in_blocks(body.get("tools")), _betas_in_blocks(_value_at(body, ("context_management", "edits")))
    )
    found.update(betas_in_messages(field_of(body, "messages", list)))
    return sorted(found - {_MCP_SERVERS} if _MCP_TOOLSETS in found else found)


def merge_betas(own: Iterable[str], needed: Iterable[str]) -> list[str]:
    """Return the caller's own betas, then those of `needed` of which the caller has not chosen a version."""
    betas = [beta.strip() for beta in own if beta.strip()]
    chosen = tuple(family for family in _SINGLE_VERSION_FAMILIES if any(beta.startswith(family) for beta in betas))
    return betas + [beta for beta in needed if beta not in betas and not beta.startswith(chosen)]


def betas_in_messages(messages: list[Any]) -> Iterator[str]:
    """Yield the betas that the messages' keys and content blocks need."""
    for message in messages:
        if type(message) is dict:
            if len(message) > 2:
                yield from (beta for key, beta in _BY_MESSAGE_KEY.items() if key in message)
            yield from _betas_in_blocks(message.get("content"))


def _betas_in_blocks(blocks: Any) -> Iterator[str]:
    """Yield the betas that a list of content blocks, tools or context edits needs."""
    for block in blocks if type(blocks) is list else ():
        kind = block.get("type") if type(block) is dict else None
        if kind == "text" or type(kind) is not str:
            continue
        if kind in _BY_TYPE:
            yield _BY_TYPE[kind]
        elif kind == "tool_result":
            yield from _betas_in_blocks(block.get("content"))
        elif kind == "compaction":
            yield _COMPACTION_ON_DEMAND if block.get("signature") else _COMPACTION_AT_A_SIZE
        elif "source" in block and _value_at(block, ("source", "type")) == "file":
            yield _FILES


def _value_at(value: Any, path: tuple[str, ...]) -> Any:
    """Return the value at a path of keys in nested objects, or None if it is missing."""
    for key in path:
        value = value.get(key) if type(value) is dict else None
    return value
