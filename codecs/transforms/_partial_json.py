"""Parses a tool's input or a JSON answer while it streams, and adds its value to the events."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any, Literal

from partwise.codecs._user_types.conversion import convert_to_type
from partwise.codecs.events import Data, Error, Event, Finish, TextDelta, ToolCall, ToolInputDelta, Warning
from partwise.codecs.transforms._base import ENDING_EVENTS
from partwise.codecs.transforms._final_answer import FinalAnswer
from partwise.codecs.transforms._json_parser import JsonParser


class _FenceStripper:
    """Leaves out the lines that begin with a backtick, as those of a code fence do and none of JSON can."""

    def __init__(self) -> None:
        self._first = ""  # the current line's first character that is not blank

    def strip(self, delta: str) -> str:
        """Return the delta without any text that is on a fence's line."""
        if "\n" in delta:
            line, *others = delta.split("\n")
            kept = [self.strip(line)]
            for line in others:
                self._first = ""
                kept.append(self.strip(line))
            return "\n".join(kept)
        self._first = self._first or delta.lstrip()[:1]
        return "" if self._first == "`" else delta


class _BlockState:
    """The parsing state of one tool input, or of the answer's text."""

    def __init__(self, id: str, max_depth: int) -> None:
        self.id = id
        self.parser: JsonParser | None = JsonParser(max_depth)  # None once the text has proved not to be JSON
        self.warnings: list[Event] = []  # held, for text that may yet prove not to be the answer
        self.next_length = 0
        self.fence = _FenceStripper()


class PartialJson:
    """Adds `Data("partial-json", value, id)` after each delta, and `Data("json", value, id)` once the JSON is whole.

    The partial value is one object that grows in place, so copy it to keep a snapshot. A string shows as far as it has
    come, and a number once it is whole. If the whole value is one string, it is shown only each time it has grown by
    1/256. JSON that is broken, too deep or of the wrong type gives a Warning instead.

    Of text, only a turn's final answer gives a finished value, and it may be in a code fence. Text that proves to come
    before a tool may have given partial values, which start over under the id of the answer's first block.

    Args:
        type: The type of the finished value. For tool input, it may be a mapping from a tool's name to its type.
        of: `tool-input` for the input of calls, or `text` for a JSON answer.
        max_depth: The deepest nesting of JSON that is allowed.

    Raises:
        ValueError: `of` is neither of those.
    """

    def __init__(
        self, type: Any = Any, *, of: Literal["tool-input", "text"] = "tool-input", max_depth: int = 256
    ) -> None:
        if of not in ("tool-input", "text"):
            raise ValueError(f"of must be 'tool-input' or 'text', not {of!r}")
        self._type = type
        self._of_text = of == "text"
        self._max_depth = max_depth
        self._unwraps = False
        self._states: dict[str, _BlockState] = {}
        self._answer = FinalAnswer(self._states.clear)

    def feed(self, events: Iterable[Event]) -> list[Event]:
        """Return these events with the Data events and warnings added.

        Args:
            events: The stream's next events.
        """
        if self._of_text:
            return self._feed_text(events)
        out: list[Event] = []
        for event in events:
            out.append(event)
            if isinstance(event, ToolInputDelta):
                out += self._parse_delta(event.id, event.delta)
            elif isinstance(event, ToolCall):
                out += self._finish_call(event)
            elif isinstance(event, ENDING_EVENTS):
                self._states.clear()
        return out

    def close(self) -> list[Event]:
        """Return an empty list, since nothing is ever held back."""
        return []

    def _feed_text(self, events: Iterable[Event]) -> list[Event]:
        """Return these events with the Data events added for the final answer's text."""
        out: list[Event] = []
        for event in events:
            if type(event) is TextDelta:
                out.append(event)
                if event.id == self._answer.block or self._answer.includes(event):
                    out += self._parse_delta(event.id, event.delta)
                continue
            self._answer.observe(event)
            if event is self._answer.ending:
                out += self._finish_text()
            if isinstance(event, Finish | Error):
                self._states.clear()
                self._answer = FinalAnswer(self._states.clear)
            out.append(event)
        return out

    def _with_unwrapping(self, wraps_answer: bool) -> "PartialJson":
        """Set whether to unwrap the `{"value": answer}` that a run has asked the model for, and return self."""
        self._unwraps = wraps_answer and self._of_text
        return self

    def _unwrap_answer(self, value: Any) -> Any:
        """Return the answer inside the wrapper, or the value itself, since a model may leave the wrapper out."""
        return value["value"] if self._unwraps and type(value) is dict and value.keys() == {"value"} else value

    def _parse_delta(self, id: str, delta: str) -> list[Event]:
        """Parse a block's next delta, and return the Data event with its partial value, a warning, or nothing."""
        key = "" if self._of_text else id
        state = self._states.get(key) or self._states.setdefault(key, _BlockState(id, self._max_depth))
        if (parser := state.parser) is None:
            return []
        try:
            parser.feed(state.fence.strip(delta) if self._of_text else delta)
        except ValueError as error:
            state.parser, state.warnings = None, [_no_value_warning(state.id, error)]
            return [] if self._of_text else state.warnings
        if not parser.started or (self._unwraps and parser.value == {}):
            return []
        value = self._unwrap_answer(parser.value)
        if isinstance(value, str):
            # Each event pins a copy of a bare string, so a long one is shown only as it grows by a share.
            if len(value) < state.next_length:
                return []
            state.next_length = len(value) + len(value) // 256
        return [Data("partial-json", value, state.id, transient=True)]

    def _finish_text(self) -> list[Event]:
        """Return the Data event with the turn's final answer, a warning of why there is none, or nothing."""
        try:
            self._answer.check()
        except ValueError as error:
            ending = self._answer.ending
            is_yet_to_come = ending and (ending.paused or ending.finish_reason == "tool-calls")
            return [] if is_yet_to_come else [Warning(f"partial_json gives no value: {error}")]
        if (state := self._states.pop("", None)) is None:
            return []
        if state.parser is None:
            return state.warnings
        try:
            return [Data("json", self._convert_answer(state.parser.close()), state.id)]
        except ValueError as error:
            return [_no_value_warning(state.id, error)]

    def _convert_answer(self, whole: Any) -> Any:
        """Convert the unwrapped answer to the user's type, or else the wrapper itself. Raises ValueError."""
        answer = self._unwrap_answer(whole)
        try:
            return convert_to_type(answer, self._type)
        except ValueError:
            if answer is not whole:
                with suppress(ValueError):
                    return convert_to_type(whole, self._type)  # a program may have written a type for the wrapper
            raise

    def _finish_call(self, call: ToolCall) -> list[Event]:
        """Return the Data event with a finished call's typed input, or a warning unless one was already given."""
        state = self._states.pop(call.tool_call_id, None)
        type = self._type.get(call.tool_name, Any) if isinstance(self._type, Mapping) else self._type
        try:
            return [Data("json", call.parse(type), call.tool_call_id)]
        except ValueError as error:
            return [] if state and state.parser is None else [_no_value_warning(call.tool_call_id, error)]


def _no_value_warning(id: str, error: Exception) -> Warning:
    """Return the warning that a block's JSON is broken or does not fit its type."""
    return Warning(f"partial_json gives no value for block {id}: {error}")
