"""What a stream has yielded, assembled only now and then, so that a yield costs one append."""

from collections.abc import Callable
from typing import Any

from partwise.codecs import events
from partwise.codecs.assembler import Assembler, Response

FOLD_AT = 40

_SUMMARY = (events.ResponseMetadata, events.Warning, events.Finish, events.Error)


class Record:
    """`stand_in` gives the response for as long as no item has been an event. With `of_events` false, none is."""

    def __init__(self, keep: bool, stand_in: Callable[[], Response] | None = None, of_events: bool = True) -> None:
        self.log: list[Any] = []
        self.keep = keep
        self.is_complete = False  # whether the stream ran to its end
        self._stand_in = stand_in
        self._of_events = of_events
        self._assembler = Assembler()

    def extend(self, batch: list[Any]) -> None:
        self.log += batch
        if len(self.log) > FOLD_AT:
            self.fold()

    def fold(self) -> None:
        log = self.log
        if self._stand_in and self._of_events and any(type(item) in events.NOT_CONTENT for item in log):
            self._stand_in = None
        if self._stand_in is None:
            self._assembler.feed(log if self.keep else [event for event in log if type(event) in _SUMMARY])
        log.clear()

    def response(self) -> Response:
        self.fold()
        return self._stand_in() if self._stand_in else self._assembler.response
