"""The value of a tool's input or of a JSON answer, while it streams."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal

from partwise.codecs._user_types.conversion import typed
from partwise.codecs.events import Data, Error, Event, ResetStep, TextDelta, ToolCall, ToolInputDelta, Warning
from partwise.codecs.transforms._base import ENDINGS
from partwise.codecs.transforms._json_parser import JsonParser


class _Watched:
    def __init__(self, id: str, max_depth: int) -> None:
        self.id = id
        self.parser: JsonParser | None = JsonParser(max_depth)  # None once the text has proved not to be JSON
        self.next_length = 0


class PartialJson:
    """Adds `Data("partial-json", value, id)` after each delta, and `Data("json", value, id)` once the JSON is whole.

    `of` picks tool input or text; all the text of one response counts as one value. A partial value is that of
    JsonParser, so it grows in place. The finished one is decoded to `type`, which for tool input may be a mapping
    from a tool's name to its type. JSON that is broken, too deep or of the wrong type gives a Warning instead.
    """

    def __init__(
        self, type: Any = Any, *, of: Literal["tool-input", "text"] = "tool-input", max_depth: int = 256
    ) -> None:
        if of not in ("tool-input", "text"):
            raise ValueError(f"of must be 'tool-input' or 'text', not {of!r}")
        self._type = type
        self._of_text = of == "text"
        self._max_depth = max_depth
        self._watched: dict[str, _Watched] = {}

    def feed(self, events: Iterable[Event]) -> list[Event]:
        """What these events complete."""
        out: list[Event] = []
        watched_delta = TextDelta if self._of_text else ToolInputDelta
        for event in events:
            if isinstance(event, ENDINGS):
                if self._of_text and self._watched and not isinstance(event, Error | ResetStep):
                    out += self._finish_text(self._watched[""])
                self._watched.clear()
            out.append(event)
            if isinstance(event, watched_delta):
                out += self._advance(event.id, event.delta)
            elif isinstance(event, ToolCall) and not self._of_text:
                out += self._finish_call(event)
        return out

    def close(self) -> list[Event]:
        """Nothing is ever held back."""
        return []

    def _advance(self, id: str, delta: str) -> list[Event]:
        key = "" if self._of_text else id
        watched = self._watched.get(key) or self._watched.setdefault(key, _Watched(id, self._max_depth))
        if (parser := watched.parser) is None:
            return []
        try:
            parser.feed(delta)
        except ValueError as error:
            watched.parser = None
            return [_warning(watched.id, error)]
        if isinstance(parser.value, str):
            # Each event pins a copy of a bare string, so a long one is shown only as it grows by a share.
            if len(parser.value) < watched.next_length:
                return []
            watched.next_length = len(parser.value) + len(parser.value) // 256
        return [Data("partial-json", parser.value, watched.id, transient=True)] if parser.started else []

    def _finish_text(self, watched: _Watched) -> list[Event]:
        if watched.parser is None:
            return []
        try:
            return [Data("json", typed(watched.parser.close(), self._type), watched.id)]
        except ValueError as error:
            return [_warning(watched.id, error)]

    def _finish_call(self, call: ToolCall) -> list[Event]:
        watched = self._watched.pop(call.tool_call_id, None)
        type = self._type.get(call.tool_name, Any) if isinstance(self._type, Mapping) else self._type
        try:
            return [Data("json", call.parse(type), call.tool_call_id)]
        except ValueError as error:
            return [] if watched and watched.parser is None else [_warning(call.tool_call_id, error)]


def _warning(id: str, error: Exception) -> Warning:
    return Warning(f"partial_json gives no value for block {id}: {error}")
