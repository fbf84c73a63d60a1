"""Follows the newest entries of a log, once for all of a process's readers."""

from collections.abc import Iterator
from contextlib import contextmanager

import anyio

from partwise.codecs.events import Event
from partwise.stream.durable import _entries
from partwise.stream.durable._host import TaskHost
from partwise.stream.durable._notifier import Notifier
from partwise.stream.durable._store import CLOSED, LeaseAction, Listener, RunRef, Store, StoreError

_MAX_RECENT_ENTRIES = 32  # kept in memory; a reader that is further behind reads from the store


class Tail:
    """Tracks a live log's length, its newest entries and whether it has ended.

    It asks the store only when it may have missed something, or when the lease has run out with no renewal heard.
    """

    def __init__(self, store: Store, run: RunRef, grace: float) -> None:
        self.entries = 0
        self.recent: dict[int, list[Event]] = {}
        self.is_ended = False
        self.failure: StoreError | None = None
        self.changed = Notifier()
        self.readers = 0
        self.listener = Listener(self._wake, self._on_append)
        self.scope = anyio.CancelScope()
        self._store, self._run, self._grace = store, run, grace
        self._sleep_scope = anyio.CancelScope()
        self._lease_expires_at = 0.0
        self._has_missed = False

    def _on_append(self, entries: int, lease: LeaseAction, seconds: float, data: bytes) -> None:
        """Record an append that the store has published, and wake the readers."""
        if lease == b"renew":
            # A timer that was set here would hold the caller's context.
            self._lease_expires_at = anyio.current_time() + seconds
        if lease == b"release":
            self.is_ended = True
        if entries > self.entries:
            self.entries = entries
            try:
                self.recent[entries] = _entries.parse_events(data)
            except ValueError:  # announced without its data, or unreadable, which a reader will find for itself
                self.recent.clear()
            if len(self.recent) > _MAX_RECENT_ENTRIES:
                del self.recent[next(iter(self.recent))]
        self.changed.notify()

    def _wake(self) -> None:
        """Make `watch` ask the store again, since an append may have been missed."""
        self._has_missed = True
        self._sleep_scope.cancel()

    async def watch(self) -> None:
        """Follow the log until it ends, the store fails, or the last reader leaves."""
        try:
            with self.scope:
                while not self.is_ended:
                    await self._check_and_wait()
        except StoreError as failure:
            self.failure = failure
        finally:
            if not (self.is_ended or self.failure):
                self.failure = StoreError(CLOSED)
            self.changed.notify()

    async def _check_and_wait(self) -> None:
        """Subscribe and fetch the log's status, then sleep until the lease expires or `_wake` is called."""
        # After an outage, the producer gets a moment to come back too.
        had_missed, self._has_missed = self._has_missed, False
        await self._store.listen(self._run, self.listener)
        status = await self._store.status(self._run, is_lenient=had_missed or self._has_missed)
        self.entries = max(self.entries, status.entries)
        if status.lease_left is None:
            self.is_ended = True
        self.changed.notify()
        self._lease_expires_at = anyio.current_time() + max(
            status.lease_left or 0, self._grace if had_missed else 0.001
        )
        while not (self.is_ended or self._has_missed) and anyio.current_time() < self._lease_expires_at:
            with anyio.CancelScope(deadline=self._lease_expires_at) as self._sleep_scope:
                await anyio.sleep_forever()


class TailRegistry:
    """Keeps one Tail for each run that this process is reading."""

    def __init__(self, store: Store, host: TaskHost, lease: float) -> None:
        self.store, self.host = store, host
        self._grace = min(lease / 3, 1)
        self._tails: dict[RunRef, Tail] = {}

    @contextmanager
    def tail_for(self, run: RunRef) -> Iterator[Tail]:
        """Share the run's Tail for the block. It starts with its first reader and stops with its last."""
        if self.host.has_ended:
            raise StoreError(CLOSED)
        tail = self._tails.get(run)
        if tail is None or tail.failure:
            tail = self._tails[run] = Tail(self.store, run, self._grace)
            self.host.spawn(tail.watch)
        tail.readers += 1
        try:
            yield tail
        finally:
            tail.readers -= 1
            if not tail.readers and self._tails.get(run) is tail:
                del self._tails[run]
                tail.scope.cancel()
                self.store.unlisten(run, tail.listener)
