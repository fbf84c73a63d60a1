"""Locks a key from when it is acquired until it is released: before its run, during it, and while it is saved."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial

import anyio

from partwise.codecs.events import Error
from partwise.stream._waiting import backend
from partwise.stream.durable._appender import Appender
from partwise.stream.durable._host import TaskHost
from partwise.stream.durable._store import CLOSED, KeyInUseError, Listener, RunRef, Store, StoreError

SHUTDOWN = Error("truncated", "the server shut down before the run's end", retryable=True, code="shutdown")
_RENEWALS_PER_LEASE = 4

active_holds: "ContextVar[tuple[Hold, ...]]" = ContextVar("partwise.durable.in_use", default=())
"""The holds that the running code is inside: in a block of `Streams.hold`, or in `on_finish`."""


class Hold:
    """A lock on one key, whose lease a background task acquires at once and then renews.

    `after` is as in `Store.acquire`.
    """

    def __init__(self, host: TaskHost, store: Store, key: str, lease: float, after: int = 0) -> None:
        self.host, self.store, self.lease = host, store, lease
        self.run = RunRef(key, secrets.token_hex(8))
        self.number = 0  # the fencing token, once the key is acquired
        self.appender = Appender(store, self.run, self.halt)
        self.awaits_run = False
        """Whether it still waits for the app to start a run on it."""
        self.owner_task: object = None
        """The task that the release waits for, and which therefore cannot wait for the release."""
        self.halted = anyio.Event()
        self.reason = SHUTDOWN
        self._acquire_finished = anyio.Event()
        self._is_released = False
        host.spawn(partial(self._acquire_and_renew, after), self.shut_down)

    async def wait_acquired(self) -> None:
        """Wait until the key is acquired. Raises KeyInUseError or StoreError if it cannot be."""
        await self._acquire_finished.wait()
        if not self.number:
            raise self.appender.failure or KeyInUseError(f"a run is live under the key {self.run.key!r}")

    async def open_log(self, header: bytes) -> None:
        """Wait for the key, and write the log's header. Raises KeyInUseError or StoreError."""
        await self.wait_acquired()
        self.appender.queue_header(header)
        if not await self.appender.confirm_lease():
            raise self.appender.failure or KeyInUseError(f"the hold on the key {self.run.key!r} has been lost")

    def release(self) -> None:
        """Ask the store to free the key, now or as soon as it has been acquired."""
        self.awaits_run, self._is_released = False, True
        if self.number:
            self.appender.write([], b"release")

    @contextmanager
    def activate(self) -> Iterator[None]:
        """Put this hold in `active_holds` for the block, with the current task as its owner."""
        outer, self.owner_task = active_holds.get(), backend().current_task()
        active_holds.set((*outer, self))
        try:
            yield
        finally:
            self.owner_task = None
            active_holds.set(outer)

    def halt(self, reason: Error) -> None:
        """Tell the producer to end the run with this error. Only the first reason counts."""
        if not self.halted.is_set():
            self.reason = reason
            self.halted.set()

    def shut_down(self) -> None:
        """Halt the run for a shutdown, and release the key if no run has been started on it."""
        self.halt(SHUTDOWN)
        if self.awaits_run:
            self.release()

    async def _acquire_and_renew(self, after: int) -> None:
        """Acquire the key and keep its lease until the log ends. This is the hold's background task."""
        try:
            self.number = await self.store.acquire(self.run, after)
            self._acquire_finished.set()
            if self._is_released:
                self.release()
            if self.number:
                await self._renew_until_ended()
        except StoreError as failure:
            self.appender.close(failure)
        finally:
            self.appender.close(None if self._acquire_finished.is_set() else StoreError(CLOSED))
            self._acquire_finished.set()

    async def _renew_until_ended(self) -> None:
        """Renew the lease at intervals, and listen for a stop, until the log ends."""
        async with anyio.create_task_group() as group:
            group.start_soon(self._listen_for_stop)
            while not self.appender.is_ended.is_set():
                with anyio.move_on_after(self.lease / _RENEWALS_PER_LEASE):
                    await self.appender.is_ended.wait()
                self.appender.write([], b"renew")
            group.cancel_scope.cancel()

    async def _listen_for_stop(self) -> None:
        """Subscribe to stop requests, and renew the lease at each wake-up to learn whether one has come."""

        def wake() -> None:
            woken.set()

        listener = Listener(wake)
        try:
            while True:
                woken = anyio.Event()
                await self.store.listen(self.run, listener)
                self.appender.write([], b"renew")  # whose answer tells of a stop
                await woken.wait()
        except StoreError as failure:
            self.appender.abort(failure)
        finally:
            self.store.unlisten(self.run, listener)
