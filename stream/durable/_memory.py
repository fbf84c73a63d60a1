"""Keeps logs in one process's memory. A producer cannot die without its readers, so no lease runs out."""

import time
from collections.abc import Callable
from functools import partial

import anyio
import anyio.lowlevel

from partwise.stream.durable._store import (
    MAX_PUBLISHED_BYTES,
    PAGE_BYTES,
    AppendResult,
    LeaseAction,
    Listener,
    RunRef,
    RunStatus,
    Spawn,
)


class MemoryStore:
    """Implements Store with dicts."""

    def __init__(self, spawn: Spawn, lease: float, keep: float) -> None:
        self._spawn, self._lease, self._keep = spawn, lease, keep
        self._latest: dict[str, RunRef] = {}
        self._holders: dict[str, RunRef] = {}
        self._number = 0
        self._logs: dict[RunRef, list[bytes]] = {}
        self._live: dict[RunRef, AppendResult] = {}  # what its next append is told
        self._listeners: dict[tuple[RunRef, bool], Listener] = {}  # True for the listener to a stop

    async def connect(self) -> None:
        """Connect, and check that the store can be used. Raises StoreError."""

    async def acquire(self, run: RunRef, after: int) -> int:
        """Lock the key, and return its new number: the time in microseconds, or else one more than the last."""
        if run.key in self._holders and not after:
            return 0
        self._holders[run.key], self._logs[run], self._live[run] = run, [], "ok"
        self._number = max(self._number + 1, time.time_ns() // 1000)
        return self._number

    def append(
        self, run: RunRef, entry: int, data: bytes, lease: LeaseAction, done: Callable[[AppendResult], None]
    ) -> None:
        """Write `data`, unless it is empty, as the entry of this number, and apply the action to the lease."""
        log, result = self._logs[run], self._live[run]
        if data:
            log.append(data)
            self._latest[run.key] = run
        if lease == b"release":
            del self._live[run], self._holders[run.key]
            self._spawn(partial(self._expire, run))
        if (listener := self._listeners.get((run, False))) and listener.on_append:
            listener.on_append(len(log), lease, self._lease, data if len(data) <= MAX_PUBLISHED_BYTES else b"")
        done(result)

    async def _expire(self, run: RunRef) -> None:
        """Delete a finished run's log after `keep` seconds, or at once if it is empty."""
        await anyio.sleep(self._keep if self._logs[run] else 0)
        del self._logs[run]
        if self._latest.get(run.key) == run:
            del self._latest[run.key]

    async def latest(self, key: str, stop: bool = False) -> RunStatus | None:
        """Return the status of the key's latest run that has a log, or None."""
        await anyio.lowlevel.checkpoint()
        run = (self._holders if stop else self._latest).get(key)
        if stop and run:
            self._live[run] = "stop"
            if listener := self._listeners.get((run, True)):
                listener.wake()
        return await self.status(run, is_lenient=False) if run else None

    async def status(self, run: RunRef, is_lenient: bool) -> RunStatus:
        """Return the run's status, and revoke a lease that has run out unless `is_lenient`."""
        return RunStatus(run, len(self._logs.get(run, ())), self._lease if run in self._live else None)

    async def read(self, run: RunRef, after: int) -> list[bytes]:
        """Return a page of the log's entries, skipping the first `after`."""
        await anyio.lowlevel.checkpoint()
        log, end, size = self._logs.get(run, []), after, 0
        while end < len(log) and size < PAGE_BYTES:
            size += len(log[end])
            end += 1
        return log[after:end]

    async def listen(self, run: RunRef, listener: Listener) -> None:
        """Subscribe to the run's appends, or without `on_append` to its stop. A run has one listener of each kind."""
        self._listeners[run, not listener.on_append] = listener

    def unlisten(self, run: RunRef, listener: Listener) -> None:
        """End a subscription that `listen` began."""
        self._listeners.pop((run, not listener.on_append), None)
