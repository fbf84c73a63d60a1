"""Reads a log as a Stream: pages from the store, then live entries, and an ending even if the log has none."""

import re
from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing
from typing import Any

from partwise.codecs.assembler import Response
from partwise.codecs.events import Error, Event
from partwise.stream._core.pipe import Batches, Pipe
from partwise.stream._core.recorder import Recorder, RunHints
from partwise.stream._core.stream import Stream
from partwise.stream._errors.exceptions import exception_for
from partwise.stream._errors.log import log_error
from partwise.stream.durable import _entries
from partwise.stream.durable._store import RunRef, RunStatus, StoreError
from partwise.stream.durable._tail import TailRegistry

_LEASE_EXPIRED = Error("transport", "the run's producer is gone: its lease ran out", retryable=True, code="lease")
_LOG_EXPIRED = Error(
    "truncated", "the log expired, or the store lost it, before it was read to its end", code="expired"
)
_EVENT_ID = re.compile(r"([0-9a-f]{16})-([0-9]{1,18}|end)")


def parse_event_id(last_event_id: str) -> tuple[str, int | None]:
    """Parse an event id into the run's id and the count of events seen, which is None if all were."""
    if not (match := _EVENT_ID.fullmatch(last_event_id)):
        raise ValueError(f"{last_event_id[:40]!r} is not the id of an event of a durable stream")
    return match[1], None if match[2] == "end" else int(match[2])


class _LogReader(Pipe):
    """Supplies a log's events one at a time, so that `position` is that of the last one yielded."""

    def __init__(self, tails: TailRegistry, run: RunRef, page: list[bytes], events_seen: int) -> None:
        super().__init__(self._unseen_events(page))
        self.position: int | str = events_seen
        self._tails, self._run, self._events_seen = tails, run, events_seen
        self._blocks = _entries.OpenBlocks()
        self._count = 0  # of the events read, from the log's start
        self._error: Error | None = None
        self._cause: Exception | None = None

    async def _unseen_events(self, page: list[bytes]) -> Batches[Event]:
        """Yield each event that the client has not seen, with deltas merged, and an Error if reading fails."""
        try:
            async with aclosing(self._read_log(page)) as batches:
                async for batch in batches:
                    self._blocks.track(batch)
                    before = self._count
                    self._count += len(batch)
                    if before < self._events_seen:
                        # An ending is never skipped: its id is `end`, which is not resumed from.
                        skippable = len(batch) - 1 if _has_ending(batch) else len(batch)
                        skipped = min(self._events_seen - before, skippable)
                        batch, before = batch[skipped:], before + skipped
                    for position, event in (
                        ((self._count, batch[0]),) if len(batch) == 1 else _entries.merge_deltas(batch, before)
                    ):
                        if type(event) in _entries.ENDINGS:
                            yield self._record_ending(event, "end")
                            return
                        self.position = position
                        yield [event]
        except (StoreError, ValueError) as failure:
            # These events are not the log's, so they leave the position as it is, for a client that tries again.
            log_error("a durable stream could not be read to its end", failure)
            self._cause = failure
            for end in self._blocks.end_events():
                yield [end]
            if isinstance(failure, StoreError):
                yield self._record_ending(Error("transport", str(failure), retryable=True, code="store"), self.position)
            else:
                yield self._record_ending(Error("malformed", f"the log cannot be read: {failure}"), "end")

    def _record_ending(self, event: Event, position: int | str) -> list[Event]:
        """Record the position and the error of the stream's last event, and return it as a batch."""
        self.position = position
        self._error = event if isinstance(event, Error) else None
        return [event]

    async def _read_log(self, page: list[bytes]) -> AsyncGenerator[list[Event], None]:
        """Yield the log's events in batches from its start, waiting for new ones until the run is over."""
        store, run, entries = self._tails.store, self._run, 1 + len(page)
        yield _drain_page(page)
        with self._tails.tail_for(run) as tail:
            while True:
                was_ended = tail.is_ended
                if batch := tail.recent.get(entries + 1):
                    entries += 1
                    yield batch
                elif entries < tail.entries and (page := await store.read(run, entries)):
                    entries += len(page)
                    yield _drain_page(page)
                elif was_ended:
                    break
                elif tail.failure:
                    raise tail.failure
                elif not tail.is_ended:  # also for entries that the store has lost, and the producer writes again
                    await tail.changed.wait()
        # The log can no longer change, so every reader makes the same ending for it.
        yield [*self._blocks.end_events(), _LEASE_EXPIRED if await store.read(run, entries - 1) else _LOG_EXPIRED]

    async def conclude(self, failure: Exception | None, response: Callable[[], Response]) -> None:
        """Raise the error that the run ended with, if any."""
        await super().conclude(failure, response)
        if self._error:
            raise exception_for(self._error, response()) from self._cause


def _drain_page(page: list[bytes]) -> list[Event]:
    """Parse a page's events and empty the page, which a reader that waits would otherwise keep in memory."""
    batch = [event for entry in page for event in _entries.parse_events(entry)]
    page.clear()
    return batch


def _has_ending(batch: list[Event]) -> bool:
    """Return whether the batch's last event is a Finish or an Error."""
    return bool(batch) and type(batch[-1]) in _entries.ENDINGS


class Attached(Stream[Event]):
    """A stream of a run's events, first those in its log and then live. Get one from `Streams.attach`.

    Closing it leaves the run going. After an Error event, iterating raises the StreamError of its kind. The value of a
    Data event and a typed output come in JSON's own types.
    """

    def __init__(self, tails: TailRegistry, status: RunStatus, page: list[bytes], events_seen: int) -> None:
        self._header, self._status = _entries.parse_header(page[0]), status
        self._log_reader = _LogReader(tails, status.run, page[1:], events_seen)
        super().__init__(self._log_reader, Recorder(keep=True, hints=RunHints(may_reset=self._header.may_reset)))

    @property
    def is_live(self) -> bool:
        """Whether the run was still going when this was attached. If not, its `on_finish` has had its turn."""
        return self._status.lease_left is not None

    @property
    def note(self) -> Any:
        """The `note` that `Streams.start` was given, in JSON's own types."""
        return self._header.note

    @property
    def last_event_id(self) -> str:
        """The id to give `Streams.attach` to resume after the events that have been yielded."""
        return f"{self._status.run.id}-{self._log_reader.position}"
