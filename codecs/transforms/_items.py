"""Yields the elements of a list in the answer, across all the attempts that a run makes at it. Internal."""

from collections.abc import Iterable
from typing import Any

from partwise.codecs._user_types.conversion import converter_for
from partwise.codecs.events import Error, Event, Finish, ResetStep, TextDelta
from partwise.codecs.transforms._final_answer import FinalAnswer
from partwise.codecs.transforms._find_list import Element, ListFinder

_RESETS_HINT = "write items(..., resets=True) to be told, and to start over"


class Items:
    """A transformer from events to the elements of the final answer's list.

    After the last event, `error` is set unless it has emitted exactly that list. It keeps only a count and a hash of
    what it has emitted, by which it knows whether a later answer begins the same.
    """

    def __init__(self, type: Any, resets: bool, max_depth: int) -> None:
        self.error: Error | None = None
        self._convert, self._resets, self._max_depth = converter_for(type), resets, max_depth
        self._has_ended = False
        self._emitted = (0, 0)  # the count and the running hash of the elements
        self._ready: list[Any] = []
        self._answer = FinalAnswer(self._restart)
        self._restart()

    def feed(self, events: Iterable[Event]) -> list[Any]:
        """Consume events, and return the elements that they complete, with any ResetStep."""
        ready = self._ready = []
        answer = self._answer
        for event in events:
            if type(event) is TextDelta:
                if (event.id == answer.block or answer.includes(event)) and (found := self._finder.feed(event.delta)):
                    self._emit_new(found)
            elif type(event) is Error:
                self.error, self._has_ended = event, True
            else:
                answer.observe(event)
                if type(event) is Finish:
                    self._end(event.finish_reason)
        return ready

    def close(self) -> list[Any]:
        """End the answer if no event has, and return the elements that were held back."""
        return [] if self._has_ended else self.feed([Finish("stop")])

    def _restart(self) -> None:
        """Start reading a new answer. With `resets`, emit a ResetStep that takes back the elements so far."""
        if self._resets and self._emitted[0]:
            self._ready.append(ResetStep())
            self._emitted = (0, 0)
        self._finder = ListFinder(self._convert, self._max_depth)
        self._parsed = (0, 0)  # the same, of this answer's elements

    def _emit_new(self, elements: list[Element]) -> None:
        """Emit the elements that continue those already emitted, and skip those that repeat or contradict them."""
        for digest, value in elements:
            is_next = self._parsed == self._emitted
            self._parsed = (self._parsed[0] + 1, hash((self._parsed[1], digest)))
            if is_next:
                self._emitted = self._parsed
                self._ready.append(value)

    def _end(self, finish_reason: str) -> None:
        """Emit the last elements at the end of the stream, or set `error` if the answer is missing or wrong."""
        self._has_ended = True
        if self._answer.is_waiting:  # the answer is yet to come
            self._restart()
            if self._emitted[0]:
                self._fail(
                    f"the {self._emitted[0]} element(s) that are out came before tool calls that wait; {_RESETS_HINT}"
                )
            return
        ending = "" if finish_reason == "stop" else f" (it ended in {finish_reason})"
        try:
            self._answer.check()
            if finish_reason in ("content-filter", "error"):
                raise ValueError("the model was stopped")
        except ValueError as error:
            self._fail(f"the answer never came: {error}{ending}")
            return
        try:
            self._emit_new(self._finder.close(is_cut=finish_reason == "length"))
        except ValueError as error:
            self._fail(f"the answer is not a list of its type: {error}{ending}")
            return
        if self._parsed != self._emitted:
            why = f"the model answered again, and did not begin with the {self._emitted[0]} element(s) that were out"
            self._fail(f"{why}; {_RESETS_HINT}")

    def _fail(self, message: str) -> None:
        """Set `error` to an `output` error with this message."""
        self.error = Error("output", message)
