"""The store of one process. A producer cannot die without its readers, so no lease runs out."""

import time
from collections.abc import Callable
from functools import partial

import anyio
import anyio.lowlevel

from partwise.stream.durable._store import NEWS_BYTES, PAGE_BYTES, Lease, Listener, Run, Spawn, Status, Verdict


class MemoryStore:
    def __init__(self, spawn: Spawn, lease: float, keep: float) -> None:
        self._spawn, self._lease, self._keep = spawn, lease, keep
        self._latest: dict[str, Run] = {}
        self._holders: dict[str, Run] = {}
        self._number = 0
        self._logs: dict[Run, list[bytes]] = {}
        self._live: dict[Run, Verdict] = {}  # what its next append is told
        self._listeners: dict[tuple[Run, bool], Listener] = {}  # True for that of a stop

    async def connect(self) -> None:
        pass

    async def take(self, run: Run, after: int) -> int:
        if run.key in self._holders and not after:
            return 0
        self._holders[run.key], self._logs[run], self._live[run] = run, [], "ok"
        self._number = max(self._number + 1, time.time_ns() // 1000)
        return self._number

    def append(self, run: Run, entry: int, data: bytes, lease: Lease, done: Callable[[Verdict], None]) -> None:
        log, verdict = self._logs[run], self._live[run]
        if data:
            log.append(data)
            self._latest[run.key] = run
        if lease == b"release":
            del self._live[run], self._holders[run.key]
            self._spawn(partial(self._expire, run))
        if (listener := self._listeners.get((run, False))) and listener.hear:
            listener.hear(len(log), lease, self._lease, data if len(data) <= NEWS_BYTES else b"")
        done(verdict)

    async def _expire(self, run: Run) -> None:
        await anyio.sleep(self._keep if self._logs[run] else 0)
        del self._logs[run]
        if self._latest.get(run.key) == run:
            del self._latest[run.key]

    async def latest(self, key: str, stop: bool = False) -> Status | None:
        await anyio.lowlevel.checkpoint()
        run = (self._holders if stop else self._latest).get(key)
        if stop and run:
            self._live[run] = "stop"
            if listener := self._listeners.get((run, True)):
                listener.wake()
        return run and await self.status(run, False)

    async def status(self, run: Run, is_lenient: bool) -> Status:
        return Status(run, len(self._logs.get(run, ())), self._lease if run in self._live else None)

    async def read(self, run: Run, after: int) -> list[bytes]:
        await anyio.lowlevel.checkpoint()
        log, end, size = self._logs.get(run, []), after, 0
        while end < len(log) and size < PAGE_BYTES:
            size += len(log[end])
            end += 1
        return log[after:end]

    async def listen(self, run: Run, listener: Listener) -> None:
        self._listeners[run, not listener.hear] = listener

    def forget(self, run: Run, listener: Listener) -> None:
        self._listeners.pop((run, not listener.hear), None)
