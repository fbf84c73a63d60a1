"""Runs blocking work in threads. Each piece of work gets a thread of its own, which ends when the work does.

There is no pool and no queue, since a tool that waits for a thread while it holds one can deadlock any pool.
"""

import os
import sys
import threading
import weakref
from collections.abc import Callable
from contextlib import suppress
from contextvars import copy_context
from functools import partial
from queue import SimpleQueue
from typing import Generic, TypeVar

import anyio
import anyio.lowlevel

from partwise.stream._waiting import backend

_T = TypeVar("_T")

MAX_THREADS = 10_000

exit_hooks: list[Callable[[], object]] = []
"""What each thread calls before it ends, such as to close the database connections that it has opened."""

_threads: set[threading.Thread] = set()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_threads.clear)


def start_thread(work: Callable[[], object], *, is_cleanup: bool = False) -> None:
    """Start the work at once. Raises RuntimeError past MAX_THREADS, unless the work is to free another thread."""

    def run() -> None:
        """Do the work, and then stop counting this thread and call the exit hooks."""
        try:
            work()
        finally:
            _threads.discard(thread)
            for hook in exit_hooks:
                hook()

    if len(_threads) >= MAX_THREADS and not is_cleanup:
        raise RuntimeError(
            f"nothing was started, as {MAX_THREADS:,} threads are busy with synchronous tools and clients; "
            "use async ones, or more processes"
        )
    _threads.add(thread := threading.Thread(target=run, name="partwise-worker", daemon=True))
    try:
        thread.start()
    except RuntimeError as refusal:
        _threads.discard(thread)
        raise RuntimeError(f"nothing was started, as the system allows no more threads ({refusal})") from None


class Signal:
    """An event that a task waits for, and that any thread may set."""

    def __init__(self) -> None:
        self._event = anyio.Event()
        self._call_soon = backend().call_soon_threadsafe()
        self.wait = self._event.wait

    def set(self) -> None:
        """Wake the task, unless its event loop has ended."""
        with suppress(RuntimeError):  # the event loop has ended
            self._call_soon(self._event.set)


class Job(Generic[_T]):
    """A call that another thread makes for a task, in a copy of that task's context."""

    def __init__(self, function: Callable[[], _T]) -> None:
        self.context = copy_context()
        self.done = Signal()
        self.has_run = False
        self.failure: BaseException | None = None
        self._function: Callable[[], _T] | None = function
        self._value: _T
        if sniffio := sys.modules.get("sniffio"):  # which would claim that the thread has an event loop
            self.context.run(sniffio.current_async_library_cvar.set, None)

    def wrap(self, wrapper: Callable[[Callable[[], _T]], _T]) -> None:
        """Have the call made through this function."""
        if self._function:
            self._function = partial(wrapper, self._function)

    def run(self) -> None:
        """Make the call and keep its outcome, unless the task has stopped waiting."""
        if (function := self._function) and not self.has_run:
            self.has_run = True
            try:
                self._value = self.context.run(function)
            except BaseException as raised:
                self.failure = raised

    def run_and_signal(self) -> None:
        self.run()
        self.done.set()

    async def wait(self) -> None:
        """Wait for the signal. A cancel ends the wait at once, and a call that has begun goes on in its thread."""
        try:
            await self.done.wait()
        finally:
            self._function = None

    def result(self) -> _T:
        """Return what the call returned, or raise what it raised."""
        if self.failure:
            raise self.failure
        return self._value


async def run_in_thread(function: Callable[[], _T]) -> _T:
    """Call a function in a new thread. A cancel returns at once, and leaves the function to run to its end."""
    await anyio.lowlevel.checkpoint_if_cancelled()
    job = Job(function)
    start_thread(job.run_and_signal)
    await job.wait()
    return job.result()


class Worker:
    """A thread that makes calls one after another. It ends after `stop`, or when this object is dropped."""

    def __init__(self) -> None:
        calls: SimpleQueue[Callable[[], object] | None] = SimpleQueue()

        def serve() -> None:
            """Make each queued call, until None is queued."""
            while call := calls.get():
                call()
                del call  # it may refer to this object

        start_thread(serve)
        self.submit: Callable[[Callable[[], object]], None] = calls.put
        self.stop = weakref.finalize(self, calls.put, None)

    async def call(self, function: Callable[[], _T]) -> _T:
        """Call a function after those before it. A cancel returns at once, as in `run_in_thread`."""
        await anyio.lowlevel.checkpoint_if_cancelled()
        job = Job(function)
        self.submit(job.run_and_signal)
        await job.wait()
        return job.result()
