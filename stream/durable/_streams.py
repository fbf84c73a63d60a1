"""The app's one object, which owns every task of its runs and of its store."""

import inspect
import math
import secrets
from collections.abc import AsyncIterable, Callable, Coroutine
from functools import partial
from typing import Any, Self

import anyio
from anyio.abc import TaskGroup

from partwise.codecs._common import _json
from partwise.codecs.events import Event
from partwise.stream._core.stream import Stream, as_stream
from partwise.stream._errors.log import log_error
from partwise.stream._waiting import backend
from partwise.stream.durable import _entries
from partwise.stream.durable._memory import MemoryStore
from partwise.stream.durable._producer import SHUTDOWN, OnFinish, Producer
from partwise.stream.durable._reader import Attached, place_of
from partwise.stream.durable._signal import Signal
from partwise.stream.durable._store import KeyInUseError, Run, Store
from partwise.stream.durable._tail import Tails

_HELD = 0.9  # of the lease; the rest is for the readers to find out


class Streams:
    """Durable streams: in this process's memory, or with a `url` on Redis or Valkey, one node or a cluster.

    Enter it for the app's life. Leaving it ends the runs that it started, and waits for their `on_finish`.

    Readers hear of a dead producer within `lease` seconds, and a store that does not answer is tried for as long. A log
    is kept for `keep` seconds after its run, and a run whose events pass `max_bytes` as JSON ends in a `limit` error.
    Entering, and each method, raises StoreError if the store stays away or refuses.
    """

    def __init__(
        self, url: str | None = None, *, lease: float = 10, keep: float = 3600, max_bytes: int = 32 * 2**20
    ) -> None:
        for name, value in (("lease", lease), ("keep", keep), ("max_bytes", max_bytes)):
            if not 0 < value < math.inf:
                raise ValueError(f"{name} must be a finite number of more than 0, not {value}")
        self._url, self._lease, self._keep, self._max_bytes = url, lease, keep, max_bytes
        self._group: TaskGroup | None = None
        self._open_tails: Tails | None = None
        self._producers: set[Producer] = set()
        self._producer_ended = Signal()

    async def __aenter__(self) -> Self:
        if self._group:
            raise RuntimeError("this Streams is entered already")
        store, begun = self._new_store(), anyio.Event()
        self._ended = anyio.Event()
        # A task of no group, so that a cancellation of the app does not reach the runs before they are saved.
        backend().detach(partial(self._host, begun))
        try:
            await backend().see_through(begun.wait())
            await store.connect()
        except BaseException:
            await backend().see_through(self._close())
            raise
        self._open_tails = Tails(store, self._spawn, self._lease)
        return self

    async def __aexit__(self, *exception: object) -> None:
        await backend().see_through(self._close())

    async def start(
        self, key: str, run: AsyncIterable[Event], *, on_finish: OnFinish | None = None, note: object = None
    ) -> None:
        """Read `run` into a new log in the background. From this call on, the run is not yours to read or close.

        `on_finish(response)`, sync or async, is called once however the run ends, and readers get the ending when it is
        done. An exception in it is logged. `note` is a small JSON value that every reader gets.

        Raises KeyInUseError if the key's last run is still live. If this raises, the run has been closed unread, and
        `on_finish` is not called.
        """
        source = as_stream(run)
        try:
            _check_on_finish(on_finish)
            store, new = self._tails(key).store, Run(key, secrets.token_hex(8))
            header = _json.encode(_entries.Header(_entries.VERSION, source._record.hints.may_reset, note))
            if len(header) > self._max_bytes:
                raise ValueError(f"the note is larger than max_bytes, which is {self._max_bytes}")
        except Exception:
            await source.aclose()
            raise
        producer = Producer(store, new, source, on_finish, self._lease, self._max_bytes)
        settled, refusals = anyio.Event(), list[Exception]()

        async def produce() -> None:  # opens the log too, so that a request which is cancelled leaves no key half taken
            try:
                if await _opened(store, new, header, source, refusals):
                    settled.set()
                    await producer.run()
            finally:
                settled.set()
                self._producers.remove(producer)
                self._producer_ended.send()

        self._producers.add(producer)
        self._spawn(produce)
        await settled.wait()
        if refusals:
            raise refusals[0]

    async def attach(self, key: str, last_event_id: str | None = None) -> Attached | None:
        """The events of the key's latest run, or those that follow `last_event_id` in the run that it came from.

        Returns None if there is no such log, or no longer, or if the id is that of its last event. Raises ValueError
        for an id of another shape, and for a log of a later version.
        """
        tails, had = self._tails(key), 0
        if last_event_id:
            id, place = place_of(last_event_id)
            if place is None:
                return None
            status, had = await tails.store.status(Run(key, id), is_lenient=False), place
        elif latest := await tails.store.latest(key):
            status = latest
        else:
            return None
        page = await tails.store.read(status.run, 0)
        return Attached(tails, status, page, had) if page else None

    async def stop(self, key: str) -> bool:
        """End the key's run in a `truncated` error whose `code` is "stopped". Returns whether one was live.

        It waits for the log's ending, so the chat is saved and the key is free, but no longer than twice the lease.
        """
        tails = self._tails(key)
        status = await tails.store.latest(key, stop=True)
        if status is None or status.lease_left is None:
            return False
        with anyio.move_on_after(2 * self._lease), tails.of(status.run) as tail:
            while not tail.is_over:
                if tail.failure:
                    raise tail.failure
                await tail.changed.wait()
        return True

    def _tails(self, key: str) -> Tails:
        if not isinstance(key, str):
            raise TypeError(f"a key must be a str, not {type(key).__name__}")
        if not key:
            raise ValueError("a key must not be empty")
        if self._open_tails is None:
            raise RuntimeError("this Streams is not open; use it inside `async with`")
        return self._open_tails

    def _new_store(self) -> Store:
        if self._url is None:
            return MemoryStore(self._spawn, self._lease * _HELD, self._keep)
        from partwise.stream.durable._redis import RedisStore

        return RedisStore(self._url, self._spawn, self._lease * _HELD, self._keep, patience=self._lease)

    def _spawn(self, work: Callable[[], Coroutine[Any, Any, None]]) -> None:
        if self._group:
            self._group.start_soon(_logging_faults, work)

    async def _host(self, begun: anyio.Event) -> None:
        try:
            async with anyio.create_task_group() as self._group:
                begun.set()
                await anyio.sleep_forever()
        finally:
            self._group = None
            self._ended.set()

    async def _close(self) -> None:
        tails, self._open_tails = self._open_tails, None
        for producer in self._producers:
            producer.halt(SHUTDOWN)
        while self._producers:
            await self._producer_ended.wait()
        if tails:
            tails.close()
        if self._group:
            self._group.cancel_scope.cancel()
        await self._ended.wait()


async def _opened(store: Store, run: Run, header: bytes, source: Stream[Event], refusals: list[Exception]) -> bool:
    try:
        if await store.open(run, header):
            return True
        raise KeyInUseError(f"a run is live under the key {run.key!r}")
    except Exception as refusal:
        refusals.append(refusal)
    await source.aclose()
    return False


async def _logging_faults(work: Callable[[], Coroutine[Any, Any, None]]) -> None:
    """One run's fault must not end the others."""
    try:
        await work()
    except Exception as failure:
        log_error("a task of the durable streams failed", failure)


def _check_on_finish(on_finish: OnFinish | None) -> None:
    """At the run's end it would be too late, with nothing saved."""
    try:
        if on_finish is not None:
            inspect.signature(on_finish, follow_wrapped=False).bind("response")
    except TypeError:
        raise TypeError("on_finish must be a function of one argument; write `async def save(response)`") from None
    except ValueError:
        pass  # a built-in that shows no signature
