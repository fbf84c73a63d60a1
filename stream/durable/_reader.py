"""A log as a Stream: pages from the store, then the live end, and an ending even where the log has none."""

import re
from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing
from typing import Any

from partwise.codecs.assembler import Response
from partwise.codecs.events import Error, Event
from partwise.stream._core.record import Hints, Record
from partwise.stream._core.stream import Stream
from partwise.stream._core.supply import Batches, Supply
from partwise.stream._errors.exceptions import exception_for
from partwise.stream._errors.log import log_error
from partwise.stream.durable import _entries
from partwise.stream.durable._store import Run, Status, StoreError
from partwise.stream.durable._tail import Tails

_LAPSED = Error("transport", "the run's producer is gone: its lease ran out", retryable=True, code="lease")
_EXPIRED = Error("truncated", "the log expired, or the store lost it, before it was read to its end", code="expired")
_EVENT_ID = re.compile(r"([0-9a-f]{16})-([0-9]{1,18}|end)")


def place_of(last_event_id: str) -> tuple[str, int | None]:
    """The run's id, and how many of its events the client has had: None for all."""
    if not (match := _EVENT_ID.fullmatch(last_event_id)):
        raise ValueError(f"{last_event_id[:40]!r} is not the id of an event of a durable stream")
    return match[1], None if match[2] == "end" else int(match[2])


class _Reading(Supply):
    """Gives one event at a time, so that `place` is that of the last one yielded."""

    def __init__(self, tails: Tails, run: Run, page: list[bytes], had: int) -> None:
        super().__init__(self._events(page))
        self.place: int | str = had
        self._tails, self._run, self._had = tails, run, had
        self._blocks = _entries.OpenBlocks()
        self._count = 0  # of the events read, from the log's start
        self._error: Error | None = None
        self._cause: Exception | None = None

    async def _events(self, page: list[bytes]) -> Batches[Event]:
        try:
            async with aclosing(self._read(page)) as reads:
                async for stream in reads:
                    self._blocks.follow(stream)
                    before, self._count = self._count, self._count + len(stream)
                    if before < self._had:
                        # An ending is never skipped: its id is `end`, which is not resumed from.
                        skipped = min(self._had - before, len(stream) - _has_ending(stream))
                        stream, before = stream[skipped:], before + skipped
                    for place, event in (
                        ((self._count, stream[0]),) if len(stream) == 1 else _entries.merged(stream, before)
                    ):
                        if type(event) in _entries.ENDINGS:
                            yield self._ending(event, "end")
                            return
                        self.place = place
                        yield [event]
        except (StoreError, ValueError) as failure:
            # These events are not the log's, so they leave the place as it is, for a client that tries again.
            log_error("a durable stream could not be read to its end", failure)
            self._cause = failure
            for end in self._blocks.ends():
                yield [end]
            if isinstance(failure, StoreError):
                yield self._ending(Error("transport", str(failure), retryable=True, code="store"), self.place)
            else:
                yield self._ending(Error("malformed", f"the log cannot be read: {failure}"), "end")

    def _ending(self, event: Event, place: int | str) -> list[Event]:
        self.place, self._error = place, event if isinstance(event, Error) else None
        return [event]

    async def _read(self, page: list[bytes]) -> AsyncGenerator[list[Event], None]:
        """The log's events from its start, for as long as they are asked for."""
        store, run, entries = self._tails.store, self._run, 1 + len(page)
        yield _events_in(page)
        with self._tails.of(run) as tail:
            while True:
                was_over = tail.is_over
                if stream := tail.recent.get(entries + 1):
                    entries += 1
                    yield stream
                elif entries < tail.entries and (page := await store.read(run, entries)):
                    entries += len(page)
                    yield _events_in(page)
                elif was_over:
                    break
                elif tail.failure:
                    raise tail.failure
                elif not tail.is_over:  # also for entries that the store has lost, and the producer writes again
                    await tail.changed.wait()
        # The log can no longer change, so every reader makes the same ending for it.
        yield [*self._blocks.ends(), _LAPSED if await store.read(run, entries - 1) else _EXPIRED]

    async def conclude(self, failure: Exception | None, response: Callable[[], Response]) -> None:
        await super().conclude(failure, response)
        if self._error:
            raise exception_for(self._error, response()) from self._cause


def _events_in(page: list[bytes]) -> list[Event]:
    """Empties the page, which a reader that waits would otherwise hold."""
    stream = [event for entry in page for event in _entries.events_of(entry)]
    page.clear()
    return stream


def _has_ending(stream: list[Event]) -> bool:
    return bool(stream) and type(stream[-1]) in _entries.ENDINGS


class Attached(Stream[Event]):
    """A run's events, first those in its log and then live. Get one from `Streams.attach`.

    Closing it leaves the run going. After an Error event, iterating raises the StreamError of its kind.
    """

    def __init__(self, tails: Tails, status: Status, page: list[bytes], had: int) -> None:
        self._header, self._status = _entries.header_of(page[0]), status
        self._reading = _Reading(tails, status.run, page[1:], had)
        super().__init__(self._reading, Record(keep=True, hints=Hints(may_reset=self._header.may_reset)))

    @property
    def is_live(self) -> bool:
        """Whether the run was still going when this was attached. If not, its `on_finish` has had its turn."""
        return self._status.lease_left is not None

    @property
    def note(self) -> Any:
        """What `start` was given as `note`, in JSON's own types."""
        return self._header.note

    @property
    def last_event_id(self) -> str:
        """Where `attach` would go on from, after the events that have been yielded."""
        return f"{self._status.run.id}-{self._reading.place}"
