"""The app's one object."""

import inspect
import math
from collections.abc import AsyncIterable, AsyncIterator
from contextlib import asynccontextmanager
from contextvars import copy_context
from typing import Self

import anyio

from partwise.codecs._common import _json
from partwise.codecs.events import Event
from partwise.stream._core.stream import as_stream
from partwise.stream._waiting import backend
from partwise.stream.durable import _entries
from partwise.stream.durable._hold import Hold, active_holds
from partwise.stream.durable._host import TaskHost
from partwise.stream.durable._memory import MemoryStore
from partwise.stream.durable._producer import OnFinish, Producer
from partwise.stream.durable._reader import Attached, parse_event_id
from partwise.stream.durable._store import KeyInUseError, RunRef, Spawn, Store, StoreError
from partwise.stream.durable._tail import TailRegistry

_LEASE_FRACTION = 0.9  # of the lease; the rest is for the readers to find out


class Streams:
    """Durable streams: in this process's memory, or with a `url` on Redis or Valkey, one node or a cluster.

    Enter it for the app's life. Leaving it gives its runs `grace` seconds to finish, then ends the rest, and waits for
    their `on_finish`.

    Readers hear of a dead producer within `lease` seconds, and a store that does not answer is tried for as long. A log
    is kept for `keep` seconds after its run, and a run whose events pass `max_bytes` as JSON ends in a `limit` error.
    Entering, and each method, raises StoreError if the store stays away or refuses.
    """

    def __init__(
        self,
        url: str | None = None,
        *,
        lease: float = 10,
        keep: float = 3600,
        max_bytes: int = 32 * 2**20,
        grace: float = 0,
    ) -> None:
        for name, value in (("lease", lease), ("keep", keep), ("max_bytes", max_bytes)):
            if not 0 < value < math.inf:
                raise ValueError(f"{name} must be a finite number of more than 0, not {value}")
        if not grace >= 0:
            raise ValueError(f"grace must be a number of seconds, 0 or more, not {grace}")
        self._url, self._lease, self._keep, self._max_bytes, self._grace = url, lease, keep, max_bytes, grace
        self._host: TaskHost | None = None
        self._registry: TailRegistry | None = None

    async def __aenter__(self) -> Self:
        if self._host and not self._host.has_ended:
            raise RuntimeError("this Streams is entered already")
        host = TaskHost(self._grace)
        store = self._new_store(host.spawn)
        self._host, self._registry = host, None
        try:
            await host.start()
            await store.connect()
        except BaseException:
            await host.close()
            raise
        self._registry = TailRegistry(store, host, self._lease)
        return self

    async def __aexit__(self, *exception: object) -> None:
        try:
            if self._host:
                await self._host.close()
        finally:
            self._registry = None

    @asynccontextmanager
    async def hold(self, key: str) -> AsyncIterator[int]:
        """`async with streams.hold(key) as number` takes the key, before you load a chat and make its run.

        A `start` of that key in the block takes the hold over. Without one, the key is free again after the block.
        Raises KeyInUseError if the key is held.

        The number, which is below 2**53, is higher than any that the key had before. Make each write conditional on
        it, and a worker that has lost the key cannot write over the next one's.
        """
        hold = self._new_hold(key)
        hold.awaits_run = True
        try:
            await hold.wait_acquired()
            with hold.activate():
                yield hold.number
        finally:
            if hold.awaits_run:
                hold.release()
                await hold.appender.is_ended.wait()

    async def start(
        self, key: str, run: AsyncIterable[Event], *, on_finish: OnFinish | None = None, note: object = None
    ) -> None:
        """Read `run` into a new log in the background. From this call on, the run is not yours to read or close.

        `on_finish(response)`, sync or async, is called once however the run ends, and the key is held until it is done.
        It is left out only if the run has lost its lease and the key may have had a newer run. An exception in it is
        logged. `note` is a small JSON value that every reader gets.

        Raises KeyInUseError if the key is held, other than by a `hold` around this call. If this raises, the run has
        been closed unread, and `on_finish` is not called.
        """
        source = as_stream(run)
        try:
            _check_on_finish(on_finish)
            header = _json.encode(_entries.LogHeader(_entries.VERSION, source._record.hints.may_reset, note))
            if len(header) > self._max_bytes:
                raise ValueError(f"the note is larger than max_bytes, which is {self._max_bytes}")
            hold = next((hold for hold in self._active_holds_for(key) if hold.awaits_run), None) or self._new_hold(key)
        except Exception:
            await source.aclose()
            raise
        hold.awaits_run, hold.owner_task = False, None
        opened, errors = anyio.Event(), list[Exception]()

        async def produce() -> None:  # opens the log too, so that a request which is cancelled leaves no key half taken
            try:
                await hold.open_log(header)
            except (KeyInUseError, StoreError) as error:
                errors.append(error)
                await source.aclose()
                return
            finally:
                opened.set()
            await Producer(hold, source, on_finish, self._keep, self._max_bytes).run()

        hold.host.spawn(produce, hold.shut_down, copy_context())
        await opened.wait()
        if errors:
            raise errors[0]

    async def attach(self, key: str, last_event_id: str | None = None) -> Attached | None:
        """The events of the key's latest run, or those that follow `last_event_id` in the run that it came from.

        Returns None if there is no such log, or no longer, or if the id is that of its last event. Raises ValueError
        for an id of another shape, and for a log of a later version.
        """
        tails, events_seen = self._registry_for(key), 0
        if last_event_id:
            id, position = parse_event_id(last_event_id)
            if position is None:
                return None
            status, events_seen = await tails.store.status(RunRef(key, id), is_lenient=False), position
        elif latest := await tails.store.latest(key):
            status = latest
        else:
            return None
        page = await tails.store.read(status.run, 0)
        return Attached(tails, status, page, events_seen) if page else None

    async def stop(self, key: str) -> bool:
        """End the key's run in a `truncated` error whose `code` is "stopped". Returns whether the key was held.

        It waits until the run is saved and the key is free, however long that takes, or until the lease runs out.
        """
        tails = self._registry_for(key)
        status = await tails.store.latest(key, stop=True)
        if status is None or status.lease_left is None:
            return False
        if any(
            hold.run == status.run and hold.owner_task is backend().current_task()
            for hold in self._active_holds_for(key)
        ):
            return True  # it would wait for itself
        with tails.tail_for(status.run) as tail:
            while not tail.is_ended:
                if tail.failure:
                    raise tail.failure
                await tail.changed.wait()
        return True

    def _active_holds_for(self, key: str) -> list[Hold]:
        store = self._registry_for(key).store
        return [hold for hold in active_holds.get() if hold.store is store and hold.run.key == key]

    def _new_hold(self, key: str) -> Hold:
        tails = self._registry_for(key)
        if tails.host.closing.is_set():
            raise RuntimeError("this Streams is shutting down, and takes no new run")
        return Hold(tails.host, tails.store, key, self._lease)

    def _registry_for(self, key: str) -> TailRegistry:
        if not isinstance(key, str):
            raise TypeError(f"a key must be a str, not {type(key).__name__}")
        if not key:
            raise ValueError("a key must not be empty")
        if self._registry is None or self._registry.host.has_ended:
            raise RuntimeError("this Streams is not open; use it inside `async with`")
        return self._registry

    def _new_store(self, spawn: Spawn) -> Store:
        if self._url is None:
            return MemoryStore(spawn, self._lease * _LEASE_FRACTION, self._keep)
        from partwise.stream.durable._redis import RedisStore

        return RedisStore(self._url, spawn, self._lease * _LEASE_FRACTION, self._keep, retry_timeout=self._lease)


def _check_on_finish(on_finish: OnFinish | None) -> None:
    """At the run's end it would be too late, with nothing saved."""
    try:
        if on_finish is not None:
            inspect.signature(on_finish, follow_wrapped=False).bind("response")
    except TypeError:
        raise TypeError("on_finish must be a function of one argument; write `async def save(response)`") from None
    except ValueError:
        pass  # a built-in that shows no signature
