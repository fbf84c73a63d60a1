"""Reads a stream for synchronous code, on a loop that lasts as long as the process.

An async client's connections belong to the loop that opened them, so a loop for each stream would not do.
"""

import asyncio
import os
import sys
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import AbstractAsyncContextManager, aclosing, suppress
from typing import Generic, TypeVar

import anyio

from partwise.stream._core.pipe import Batches
from partwise.stream._waiting.callbacks import SyncCaller

_T = TypeVar("_T")


class _Loop:
    """An asyncio loop that runs for ever in a daemon thread."""

    def __init__(self) -> None:
        self.loop = asyncio.new_event_loop()
        self.tasks: set[asyncio.Task[None]] = set()  # the loop refers to them only weakly
        self.thread = threading.Thread(target=self._run, name="partwise-sync", daemon=True)
        self.thread.start()

    def _run(self) -> None:
        """Run the loop, and restart it after an exit that a task has raised."""
        while True:
            with suppress(SystemExit, KeyboardInterrupt):  # a tool's, which its own stream's reader gets too
                self.loop.run_forever()


# By process, since a forked one has no thread but its own.
_loops: dict[int, _Loop] = {}
_locks: dict[int, threading.Lock] = {}


def _loop() -> _Loop:
    """Return this process's background loop, which is started on first use."""
    pid = os.getpid()
    with _locks.setdefault(pid, threading.Lock()):
        return _loops.get(pid) or _loops.setdefault(pid, _Loop())


class SyncReader(Generic[_T]):
    """Reads an async stream for a synchronous caller, in one task and no further than has been asked for.

    The stream's plain callbacks go to `caller`, if that is to outlast this stream, or else to one of its own.
    """

    def __init__(
        self, stream: AbstractAsyncContextManager[object], batches: Batches[_T], caller: SyncCaller | None = None
    ) -> None:
        self._stream, self._batches, self._home = stream, batches, _loop()
        if threading.current_thread() is self._home.thread:
            raise RuntimeError("sync() would wait for the loop that this code runs on; write `async for`, or `await`")
        self._caller, self._owns_caller = caller or SyncCaller(), caller is None
        self._demands: asyncio.Queue[None] = asyncio.Queue()
        self._replies: deque[list[_T] | BaseException | None] = deque()
        self._scope: anyio.CancelScope | None = None
        self._has_begun = self._is_closed = self._is_in_a_read = False
        self._done = threading.Event()

    def items(self) -> Iterator[_T]:
        """Yield the stream's items, and make its callbacks while waiting for each batch."""
        while True:
            self._home.loop.call_soon_threadsafe(self._demand)
            self._is_in_a_read = True
            try:
                self._caller.serve_until(self._replies.__len__)
            finally:
                self._is_in_a_read = False
            reply = self._replies.popleft()
            if isinstance(reply, BaseException):
                raise reply
            if reply is None:
                return
            yield from reply

    def close(self) -> None:
        """Cancel the task, and wait until it has closed the stream."""
        if self._done.is_set() or sys.is_finalizing():
            return
        call_soon = self._home.loop.call_soon_threadsafe
        call_soon(self._demand, True)
        is_on_the_loop = threading.current_thread() is self._home.thread  # where the garbage collector may call this
        try:
            if self._owns_caller and not (is_on_the_loop or self._is_in_a_read):
                self._serve_cleanup()
        finally:
            if self._owns_caller:
                call_soon(self._caller.leave)
        if not is_on_the_loop:
            self._done.wait()

    def _serve_cleanup(self) -> None:
        """Make the calls that closing needs, such as a generator's `finally`, but none from before the cancel."""
        is_cancelled = threading.Event()
        self._home.loop.call_soon_threadsafe(self._caller.return_jobs)
        self._home.loop.call_soon_threadsafe(is_cancelled.set)
        is_cancelled.wait()
        self._caller.serve_until(self._done.is_set)
        self._caller.wake()  # another thread may be closing it too

    def _demand(self, is_to_close: bool = False) -> None:
        """Ask the task for the next batch or for its end, and start it if need be.

        This runs on the loop, in a copy of the caller's context.
        """
        if not self._has_begun:
            self._has_begun = True
            if sniffio := sys.modules.get("sniffio"):  # which would tell anyio of the caller's loop
                sniffio.current_async_library_cvar.set("asyncio")
            self._caller.activate()
            self._home.tasks.add(task := asyncio.create_task(self._read()))
            task.add_done_callback(self._home.tasks.discard)
        if is_to_close:
            self._is_closed = True
        self._demands.put_nowait(None)
        if is_to_close and self._scope:
            self._scope.cancel()

    async def _read(self) -> None:
        """Enter the stream, and reply to each demand with a batch, and at last with None or an exception."""
        outcome: BaseException | None = RuntimeError("this stream was closed before its end, and cannot be read on")
        try:
            with anyio.CancelScope() as self._scope:
                async with self._stream, aclosing(self._batches):
                    while await self._is_asked_for_more():
                        if (batch := await anext(self._batches, None)) is None:
                            outcome = None
                            break
                        self._reply(batch)
        except BaseException as raised:
            outcome = raised
        if self._owns_caller:
            self._caller.leave()
        self._done.set()
        self._reply(outcome)

    def _reply(self, reply: list[_T] | BaseException | None) -> None:
        """Pass a reply to the caller's thread, and wake it."""
        self._replies.append(reply)
        self._caller.wake()

    async def _is_asked_for_more(self) -> bool:
        """Wait for the next demand, and return whether it is for a batch and not for the end."""
        await self._demands.get()
        return not self._is_closed
