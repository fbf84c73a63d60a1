"""Adapts what a client posted in its own protocol's way, for a provider that has another way or no need of it.

A reader of requests says so in the echo, with the keys in `echo_keys`.
"""

from typing import Any

from partwise.codecs._common import echo_keys, echo_queries
from partwise.codecs._common._json import Object, field_of
from partwise.codecs._common.echo import Echoing, own_payload
from partwise.codecs.formats._options import AsPosted
from partwise.codecs.formats._write_request.target import RequestTarget
from partwise.codecs.formats._write_request.tools import ToolDefinition
from partwise.codecs.formats._write_request.turns import Turn
from partwise.codecs.parts import CacheControl, Message, RedactedThinking, Thinking, ToolResult, ToolUse

# A tool that would have been loaded late is sent at once, and its cache point is moved.
_HOUSEKEEPING = ("type", "function", "defer_loading", "eager_input_streaming", "cache_control")


def tools_to_declare(
    tools: list[ToolDefinition], messages: list[Message], target: RequestTarget
) -> list[ToolDefinition]:
    """Return the tools without those that the provider will find declared in the history."""
    others = [tool for tool in tools if not echo_keys.is_in_history(own_payload(tool, target.format) or {})]
    if len(others) == len(tools):
        return tools
    payloads = (own_payload(part, target.provider) or {} for message in messages for part in message.content)
    return others if any(map(echo_keys.declares_tools, payloads)) else tools


def tool_settings(payload: Object) -> list[str]:
    """Return the keys of a posted tool that change what it does."""
    fields = echo_keys.extra_fields(payload)
    fields = field_of(fields, "function", dict) | fields
    return [key for key, value in fields.items() if value and key not in _HOUSEKEEPING]


def had_to_be_json(result: ToolResult) -> bool:
    """Return whether the result is an object only because its protocol, Gemini's, takes nothing else."""
    return any(map(echo_keys.had_to_be_object, echo_queries.payloads(result)))


def stale_reasoning_paths(turns: list[Turn]) -> set[str]:
    """Return the paths of finished answers' reasoning, which a chat client repeats as bare text in every request."""
    answers = (turn for turn in turns[:-1] if not any(type(placed.part) is ToolUse for placed in turn.parts))
    thoughts = (placed for turn in answers for placed in turn.parts if type(placed.part) is Thinking)
    return {placed.path for placed in thoughts if echo_keys.is_bare_reasoning(_foreign_payload(placed.part, ""))}


def without_tool_only_blocks(turns: list[Turn], target: RequestTarget) -> list[Turn]:
    """Return the turns without another provider's blocks that only offer tools. Warn of built-in ones."""
    kept = []
    for turn in turns:
        if turn.role in ("system", "tool") and any(placed.part.provider_echoes for placed in turn.parts):
            original, turn.parts = turn.parts, []
            for placed in original:
                if not echo_keys.is_aside(payload := _foreign_payload(placed.part, target.provider)):
                    turn.parts.append(placed)
                target.lose.at = placed.path
                for kind in echo_keys.built_in_tools(payload):
                    target.lose(f"the tool {kind} is built into another provider, so it is left out")
            if not turn.parts:
                continue
        kept.append(turn)
    return kept


def move_cache_points(
    turns: list[Turn], tools: list[ToolDefinition], posted: AsPosted | None, target: RequestTarget
) -> None:
    """Move onto parts the cache points that Anthropic's protocol puts on a call, a tool or the whole request.

    No part has a field for those. A tool's point goes on the first part after the tools, and the request's on its last.
    """
    for placed in (placed for turn in turns if turn.role == "assistant" for placed in turn.parts):
        if type(placed.part) is ToolUse and placed.part.provider_echoes:
            placed.cache = _cache_control_of(echo_keys.extra_fields(_foreign_payload(placed.part, target.provider)))
    marks = (
        _cache_control_of(echo_keys.extra_fields(_foreign_payload(tool, target.format)))
        for tool in tools
        if tool.provider_echoes
    )
    first = next(filter(None, marks), None)
    last = _cache_control_of(posted.settings) if posted and posted.format != target.format else None
    if first or last:
        places = [
            placed
            for turn in turns
            for placed in turn.parts
            if not isinstance(placed.part, Thinking | RedactedThinking)
        ]
        for placed, point in zip(places[:1] + places[-1:], (first, last), strict=False):
            placed.cache = placed.cache or point


def _cache_control_of(holder: Object) -> CacheControl | None:
    """Parse the `cache_control` key of a posted object, or return None if it has none."""
    mark = field_of(holder, "cache_control", dict)
    return CacheControl("one_hour" if mark.get("ttl") == "1h" else "five_minutes") if mark else None


def _foreign_payload(holder: Echoing, provider: str) -> Object:
    """Return the payload of the last echo, which a reader left, unless that echo is this provider's."""
    echo = holder.provider_echoes[-1] if holder.provider_echoes else None
    payload: Any = echo.payload if echo and echo.provider != provider else None
    return payload if isinstance(payload, dict) else {}
