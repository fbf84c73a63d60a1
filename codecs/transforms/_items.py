"""The elements of a list in the answer, over all the tries that a run makes at it. Internal."""

from collections.abc import Iterable
from typing import Any

from partwise.codecs._user_types.conversion import converter_for
from partwise.codecs.events import Error, Event, Finish, ResetStep, StartStep, TextDelta
from partwise.codecs.transforms._find_list import Element, ListFinder


class Items:
    """Has `error` after the last event, unless what it has given out is exactly the last answer's list.

    Of what is out it keeps a count and a hash, by which it knows whether a later answer begins the same.
    """

    def __init__(self, type: Any, resets: bool, max_depth: int) -> None:
        self.error: Error | None = None
        self._convert, self._resets, self._max_depth = converter_for(type), resets, max_depth
        self._has_ended = False
        self._out = (0, 0)
        self._begin()

    def feed(self, events: Iterable[Event]) -> list[Any]:
        out: list[Any] = []
        for event in events:
            if type(event) is TextDelta:
                if elements := self._finder.feed(event.delta):
                    out += self._new(elements)
            elif type(event) is StartStep or type(event) is ResetStep:
                if self._resets and self._out[0]:
                    out.append(ResetStep())
                    self._out = (0, 0)
                self._begin()
            elif type(event) is Finish:
                out += self._end(event.finish_reason)
            elif type(event) is Error:
                self.error, self._has_ended = event, True
        return out

    def close(self) -> list[Any]:
        return [] if self._has_ended else self._end("stop")

    def _begin(self) -> None:
        self._finder = ListFinder(self._convert, self._max_depth)
        self._read = (0, 0)  # of this answer

    def _new(self, elements: list[Element]) -> list[Any]:
        values = []
        for digest, value in elements:
            is_next = self._read == self._out
            self._read = (self._read[0] + 1, hash((self._read[1], digest)))
            if is_next:
                self._out = self._read
                values.append(value)
        return values

    def _end(self, finish_reason: str) -> list[Any]:
        self._has_ended = True
        if finish_reason == "tool-calls" and not self._out[0]:
            return []  # the answer is yet to come
        try:
            values = self._new(self._finder.close())
        except ValueError as error:
            ending = "" if finish_reason == "stop" else f" (it ended in {finish_reason})"
            self.error = Error("output", f"the answer is not a list of its type: {error}{ending}")
            return []
        if self._read != self._out:
            why = f"the model answered again, and did not begin with the {self._out[0]} element(s) that were out"
            self.error = Error("output", f"{why}; write items(..., resets=True) to be told, and to start over")
        return values
