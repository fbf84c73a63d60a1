"""Defines Streams, the one object through which an app starts, reads and stops durable runs."""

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

_LEASE_FRACTION = 0.9  # of `lease` that the store grants; the rest is for the readers to find out


class Streams:
    """Runs streams in the background, and keeps their events in logs that any worker can read.

    Enter it with `async with` for the app's life. Leaving it refuses new runs, gives those under way `grace` seconds to
    finish, then ends the rest, and waits for their `on_finish`.

    Any exception from a run's source, stage, tool or `on_finish` stays in that run, a BaseException too. Only
    KeyboardInterrupt and SystemExit go further: every run is ended and saved, and then the program gets the exception.
    On asyncio it comes out of the event loop. On trio, the task that entered is cancelled, and `async with` raises it.
    asyncio itself stops the loop for an exit in a tool, which cancels an async `on_finish` that is under way just then.

    Args:
        url: A `redis://`, `rediss://`, `valkey://`, `valkeys://` or `unix://` URL, which needs the `redis` extra and
            Redis 7 or Valkey. For a cluster, name any one node. Without it, the logs are in this process's memory.
        lease: The seconds within which readers hear of a dead producer, and for which a store that does not answer is
            tried. It must be longer than a restart or a failover takes, and than anything that blocks the event loop.
        keep: The seconds for which a log is kept after its run.
        max_bytes: The most that one run's events may take as JSON. A run that passes it ends in a `limit` error.
        grace: The seconds for which runs may go on at a shutdown. Keep it below the time that your platform allows
            before it kills a process.

    Raises:
        ValueError: If `lease`, `keep` or `max_bytes` is not finite and above 0, or `grace` is negative. On entering, if
            the URL names no server.
        StoreError: On entering and from each method, if the store stays away or refuses a command. Entering tries what
            the Redis user needs: scripts, and the keys and channels `partwise:*`.
        RuntimeError: From each method outside `async with`, and on entering twice.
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
        """Lock a key before you load a chat and make its run, as in `async with streams.hold(key) as number`.

        A `start` of that key in the block takes the hold over. Without one, the key is free again after the block.
        Until that `start`, `attach` still gives the key's previous run, and a `stop` is remembered for the new one.

        Args:
            key: The name of the chat or job, which must not be empty.

        Yields:
            A fencing token, which is below 2**53 and higher than any that the key had before. Make each write
                conditional on it, and a worker that has lost the key cannot write over the next one's. It is the
                store's time in microseconds, or one more than the last token if that is higher. So it also rises after
                a key has expired or the store has lost its data, unless the store's clock was set back as well.

        Raises:
            KeyInUseError: If the key is held.
            RuntimeError: If this Streams is shutting down.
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

        If this raises, the run has been closed unread, and `on_finish` is not called.

        Args:
            key: The name to attach to or stop the run by. After a run's end its key can be started again, and the old
                log keeps its readers.
            run: Any async iterable of events. Put stages before `start`, since one after `attach` leaves no event ids.
            on_finish: A function of the Response, sync or async, that is called once however the run ends. It is left
                out only if the run has lost its lease and the key may have had a newer run. An exception in it goes to
                the `partwise` logger. It is never cancelled, and the key is held until it is done; after one `lease`, a
                warning is logged and readers get the ending.
            note: A small JSON value that every reader gets.

        Raises:
            KeyInUseError: If the key is held, other than by a `hold` around this call.
            TypeError: If `on_finish` does not take one argument.
            ValueError: If the note is larger than `max_bytes`.
            RuntimeError: If this Streams is shutting down.
        """
        source = as_stream(run)
        try:
            _check_on_finish(on_finish)
            header = _json.encode(_entries.LogHeader(_entries.VERSION, source._recorder.hints.may_reset, note))
            if len(header) > self._max_bytes:
                raise ValueError(f"the note is larger than max_bytes, which is {self._max_bytes}")
            hold = next((hold for hold in self._active_holds_for(key) if hold.awaits_run), None) or self._new_hold(key)
        except Exception:
            await source.aclose()
            raise
        hold.awaits_run, hold.owner_task = False, None
        opened = anyio.Event()
        errors: list[Exception] = []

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
        """Return a stream of the key's latest run: the events in its log, and then the live ones.

        Args:
            key: The key that the run was started under. Whoever can name it can read the run.
            last_event_id: An earlier stream's `last_event_id`, or an EventSource's `last-event-id` header, to go on
                after that event in the run that it came from. A replay merges deltas, so resume by id and not by
                counting.

        Returns:
            None if there is no such log, or no longer, or if the id is that of its last event.

        Raises:
            ValueError: For an id of another shape, and for a log of a later version.
        """
        tails = self._registry_for(key)
        events_seen = 0
        if last_event_id:
            id, position = parse_event_id(last_event_id)
            if position is None:
                return None
            status = await tails.store.status(RunRef(key, id), is_lenient=False)
            events_seen = position
        elif latest := await tails.store.latest(key):
            status = latest
        else:
            return None
        page = await tails.store.read(status.run, 0)
        return Attached(tails, status, page, events_seen) if page else None

    async def stop(self, key: str) -> bool:
        """End the key's run in a `truncated` error whose `code` is "stopped", also while the model is silent.

        It waits until the run is saved and the key is free, however long that takes, or until the lease runs out.

        Args:
            key: The key that the run was started under.

        Returns:
            Whether the key was held.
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
        """Return the holds on this key whose `hold` block or `on_finish` the calling code is inside."""
        store = self._registry_for(key).store
        return [hold for hold in active_holds.get() if hold.store is store and hold.run.key == key]

    def _new_hold(self, key: str) -> Hold:
        """Begin to acquire the key. Raises RuntimeError during a shutdown."""
        tails = self._registry_for(key)
        if tails.host.closing.is_set():
            raise RuntimeError("this Streams is shutting down, and takes no new run")
        return Hold(tails.host, tails.store, key, self._lease)

    def _registry_for(self, key: str) -> TailRegistry:
        """Validate the key and that this Streams is open, and return the registry with its store and host."""
        if not isinstance(key, str):
            raise TypeError(f"a key must be a str, not {type(key).__name__}")
        if not key:
            raise ValueError("a key must not be empty")
        if self._registry is None or self._registry.host.has_ended:
            raise RuntimeError("this Streams is not open; use it inside `async with`")
        return self._registry

    def _new_store(self, spawn: Spawn) -> Store:
        """Return a Redis store if there is a URL, and else one in memory."""
        if self._url is None:
            return MemoryStore(spawn, self._lease * _LEASE_FRACTION, self._keep)
        from partwise.stream.durable._redis import RedisStore

        return RedisStore(self._url, spawn, self._lease * _LEASE_FRACTION, self._keep, retry_timeout=self._lease)


def _check_on_finish(on_finish: OnFinish | None) -> None:
    """Raise TypeError unless the hook takes one argument. At the run's end it would be too late to save."""
    try:
        if on_finish is not None:
            inspect.signature(on_finish, follow_wrapped=False).bind("response")
    except TypeError:
        raise TypeError("on_finish must be a function of one argument; write `async def save(response)`") from None
    except ValueError:
        pass  # a built-in that shows no signature
