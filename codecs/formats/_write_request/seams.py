"""Finds where a history can be cut, so that its pieces are written as they would be in the whole.

A seam lies before an assistant's turn, between two exchanges that are plain: nothing in them reaches into another turn,
and each message is sure to be sent. A test holds this to `request.encode` on generated histories.
"""

from collections.abc import Sequence
from typing import Any

from partwise.codecs._common import echo_keys, echo_queries
from partwise.codecs.parts import Message, Opaque, Text, ToolResult, ToolUse


def last_seam(messages: Sequence[Message], start: int) -> int | None:
    """Return the index of the last seam, or None if there is none or what follows `start` is not plain.

    `start` is an earlier seam, or 0.
    """
    end = len(messages)
    seams: list[int] = []
    for at in reversed(range(start, end)):
        if messages[at].role == "assistant" and messages[at].content:
            if not _is_plain_exchange(messages[at], messages[at + 1 : end], is_last=not seams):
                return None
            seams.append(at)
            end = at
            if not start and len(seams) == 2:
                return None if _has_open_server_calls(messages[:at]) else seams[0]
    return seams[0] if start and seams[-1:] == [start] else None


def _is_plain_exchange(turn: Message, answers: Sequence[Message], is_last: bool) -> bool:
    """Return whether an assistant's turn and its answers are sure to be sent, and refer to no other turn."""
    if type(turn.content) is not list or not all(map(_stands_alone, turn.content)):
        return False
    calls = {part.id for part in turn.content if type(part) is ToolUse}
    has_content = bool(calls) or any(type(part) is Text and part.text.strip() for part in turn.content)
    if not has_content or ToolResult in map(type, turn.content):
        return False
    is_answered = False
    for message in answers:
        if message.role not in ("user", "tool") and (message.content or message.provider_echoes):
            return False
        for part in message.content:
            if not _stands_alone(part) or (type(part) is ToolResult and part.tool_use_id not in calls):
                return False
            if type(part) is ToolResult or (type(part) is Text and bool(part.text.strip())):
                is_answered = True
    return is_answered or is_last


def _stands_alone(part: Any) -> bool:
    """Return whether the part is encoded the same whatever the other turns hold.

    Cache points are planned over the whole request, and a provider's own tools may span turns.
    """
    if type(part) is Opaque or part.cache_control or getattr(part, "provider_executed", False):
        return False
    for echo in part.provider_echoes:
        if isinstance(payload := echo.payload, dict):
            if echo_keys.is_carried(payload) and isinstance(part, Text | ToolUse | ToolResult):
                return False
            if echo_keys.FIELDS in payload and echo_queries.depends_on_other_turns(payload):
                return False
    return True


def _has_open_server_calls(messages: Sequence[Message]) -> bool:
    """Return whether a call that the provider runs has no result yet. Whether it is sent depends on what follows."""
    tool_parts: list[Any] = [
        part for message in messages for part in message.content if type(part) in (ToolUse, ToolResult)
    ]
    called = {part.id for part in tool_parts if type(part) is ToolUse and part.provider_executed}
    return bool(called and called - {part.tool_use_id for part in tool_parts if type(part) is ToolResult})
