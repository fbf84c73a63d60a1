"""Tells the read-only tools that a provider runs itself from those that may have side effects."""

import re
from collections.abc import Iterable
from typing import Any

from partwise.codecs._common import echo_queries
from partwise.codecs.events import ToolCall, ToolInputStart, ToolResult

_CALL_EVENTS = (ToolInputStart, ToolCall, ToolResult)
# The names as the decoders give them, from recorded streams and the types of anthropic, openai and google-genai.
_READ_ONLY_TOOLS = re.compile(
    r"web_search|web_fetch|tool_search\w*|advisor"  # Anthropic, and OpenAI for the searches
    r"|file_search|mcp_list_tools"  # OpenAI
    r"|x_search|x_\w+_search|x_thread_fetch|view_x_video"  # xAI
    r"|google_search\w*|google_maps|url_context|retrieval"  # Gemini
    r"|search"  # Groq
)


def find_tool_with_effects(events: Iterable[Any]) -> str | None:
    """Return the name of the first tool in these events that the provider runs and that may have side effects."""
    for event in events:
        if (
            type(event) in _CALL_EVENTS
            and event.provider_executed
            and (not _READ_ONLY_TOOLS.fullmatch(event.tool_name) or _is_mcp_tool(event))
        ):
            return str(event.tool_name)
    return None


def _is_mcp_tool(event: ToolInputStart | ToolCall | ToolResult) -> bool:
    """Return whether the event is of an MCP server's tool, whose name says nothing about its effects."""
    echoes = () if isinstance(event, ToolInputStart) else echo_queries.payloads(event)
    return any(map(echo_queries.is_mcp_call, [*event.provider_metadata.values(), *echoes]))
