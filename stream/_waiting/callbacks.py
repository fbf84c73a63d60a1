"""Calls a user's plain functions where the user's own code runs.

In async code, that is the event loop. Under `sync()`, the loop serves all threads, so a plain function is handed to the
thread that reads the stream. There it can block, be interrupted, and use what belongs to that thread.
"""

import inspect
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from contextvars import Context, ContextVar
from functools import partial
from queue import SimpleQueue
from typing import Any, TypeVar

from partwise.stream._waiting.threads import Job, run_in_thread

_T = TypeVar("_T")


class SyncCaller:
    """The thread that reads a stream through `sync()`. While it waits, it makes the calls that tasks hand to it."""

    def __init__(self) -> None:
        self._jobs: deque[tuple[Job[Any], Context]] = deque()
        self._wakeups: SimpleQueue[None] = SimpleQueue()
        self._has_left = False

    def wake(self) -> None:
        """Make `serve_until` look at its condition again."""
        self._wakeups.put(None)

    def serve_until(self, is_done: Callable[[], object]) -> None:
        """Make calls in this thread until the condition holds. Ctrl-C, or an exit in a call, is raised here."""
        while not is_done():
            self._wakeups.get()
            for job, before in self._take_jobs() if self._jobs else ():
                job.run()
                if job.failure and not isinstance(job.failure, Exception):
                    raise job.failure
                _apply_changes(before, job.context)
                job.done.set()

    def leave(self) -> None:
        """Take no more calls. A task that outlives the stream has its calls made in worker threads."""
        self._has_left = True
        for job, _ in self._take_jobs():
            job.done.set()

    async def call(self, function: Callable[[], _T]) -> _T:
        job = Job(function)
        job.context.run(sync_caller.set, None)
        before = job.context.copy()
        self._jobs.append((job, before))
        self.leave() if self._has_left else self.wake()
        await job.wait()
        if not job.has_run:
            return await run_in_thread(function)
        _apply_changes(before, job.context)
        return job.result()

    def _take_jobs(self) -> Iterator[tuple[Job[Any], Context]]:
        with suppress(IndexError):
            while True:
                yield self._jobs.popleft()


sync_caller: ContextVar[SyncCaller | None] = ContextVar("sync_caller", default=None)


async def call_plain(function: Callable[..., _T], *arguments: Any) -> _T:
    """Call a function that may block: under `sync()` in the reader's thread, and otherwise right here."""
    caller = sync_caller.get()
    return await caller.call(partial(function, *arguments)) if caller else function(*arguments)


async def run_callback(callback: Callable[..., Any], *arguments: Any) -> Any:
    """Call a user's function, plain or async, and return its result."""
    is_plain = sync_caller.get() and not inspect.iscoroutinefunction(callback)
    result = await call_plain(callback, *arguments) if is_plain else callback(*arguments)
    return await result if inspect.isawaitable(result) else result


def _apply_changes(before: Context, after: Context) -> None:
    """Set in the current context the variables that a call has set in its own."""
    for variable, value in after.items():
        if variable not in before or before[variable] is not value:
            variable.set(value)
