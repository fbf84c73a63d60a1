"""Restores tools' own names in place of the wire names that were sent. Internal."""

from collections.abc import Iterable, Mapping
from typing import Any

from msgspec.structs import replace

from partwise.codecs.events import ToolCall, ToolInputStart


class RenameTools:
    """A transformer that replaces the tool names in calls, by the mapping `names`."""

    def __init__(self, names: Mapping[str, str]) -> None:
        self._names = names

    def feed(self, events: Iterable[Any]) -> list[Any]:
        """Return these events with their tools renamed."""
        names = self._names
        return [
            replace(event, tool_name=names[event.tool_name])
            if (type(event) is ToolInputStart or type(event) is ToolCall) and event.tool_name in names
            else event
            for event in events
        ]

    def close(self) -> list[Any]:
        """Return an empty list, since nothing is ever held back."""
        return []
