"""Tools' own names for those that were sent in their place. Internal."""

from collections.abc import Iterable, Mapping
from typing import Any

from msgspec.structs import replace

from partwise.codecs.events import ToolCall, ToolInputStart


class Rename:
    def __init__(self, names: Mapping[str, str]) -> None:
        self._names = names

    def feed(self, events: Iterable[Any]) -> list[Any]:
        names = self._names
        return [
            replace(event, tool_name=names[event.tool_name])
            if (type(event) is ToolInputStart or type(event) is ToolCall) and event.tool_name in names
            else event
            for event in events
        ]

    def close(self) -> list[Any]:
        return []
