"""Calls a user's plain functions where the user's own code runs.

In async code, that is the event loop. Under `sync()`, the loop serves all threads, so a plain function is handed to the
thread that reads the stream. There it can block, be interrupted, and use what belongs to that thread.
"""

import inspect
import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from contextvars import Context, ContextVar, Token
from functools import partial
from queue import SimpleQueue
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import anyio.lowlevel

from partwise.stream._waiting import backend
from partwise.stream._waiting.threads import Job, run_in_thread

_T = TypeVar("_T")


class SyncCaller:
    """The thread that reads a stream through `sync()`. While it waits, it makes the calls that tasks hand to it."""

    def __init__(self) -> None:
        self.loop_thread: int | None = None
        self._jobs: deque[tuple[Job[Any], _CallbackContext]] = deque()
        self._wakeups: SimpleQueue[None] = SimpleQueue()
        self._contexts: WeakKeyDictionary[Any, _CallbackContext] = WeakKeyDictionary()  # by task
        self._has_left = False

    def activate(self) -> None:
        """Have the plain callbacks of the current context, and of the tasks that it starts, come to this caller."""
        self.loop_thread = threading.get_ident()
        _caller.set(self)

    def wake(self) -> None:
        """Make `serve_until` look at its condition again."""
        self._wakeups.put(None)

    def serve_until(self, is_done: Callable[[], object]) -> None:
        """Make calls in this thread until the condition holds. Ctrl-C, or an exit in a call, is raised here."""
        while not is_done():
            self._wakeups.get()
            for job, context in self._take_jobs() if self._jobs else ():
                job.run()
                if job.failure and not isinstance(job.failure, Exception):
                    self._jobs.append((job, context))  # its task is woken once the stream has been cancelled
                    raise job.failure
                context.to_caller.update(context.changes)
                job.done.set()

    def return_jobs(self) -> None:
        """Wake the tasks whose calls have not been made. One that has not been cancelled hands its call over again."""
        for job, _ in self._take_jobs():
            job.done.set()

    def leave(self) -> None:
        """Take no more calls. A task that outlives the stream has its calls made in worker threads."""
        self._has_left = True
        self.return_jobs()

    async def call(self, function: Callable[[], _T]) -> _T:
        """Have the caller's thread make this call, and return its result."""
        task = backend().current_task()
        context = self._contexts.get(task) or self._contexts.setdefault(task, _CallbackContext())
        while not self._has_left:
            await anyio.lowlevel.checkpoint_if_cancelled()
            job = Job(function)
            job.wrap(partial(context.run, job.context.copy()))
            self._jobs.append((job, context))
            self.wake()
            await job.wait()
            if job.has_run:
                context.to_task.update(context.changes)
                return job.result()
        return await run_in_thread(function)

    def _take_jobs(self) -> "Iterator[tuple[Job[Any], _CallbackContext]]":
        """Remove and yield the calls that wait, oldest first."""
        while self._jobs:
            with suppress(IndexError):  # another thread has taken it
                yield self._jobs.popleft()


class _Mirror:
    """Repeats in the current context the changes that were made in another."""

    def __init__(self) -> None:
        self._tokens: dict[ContextVar[Any], Token[Any]] = {}

    def update(self, changes: tuple[Context, Context]) -> None:
        """Set each variable that differs between the two contexts, and reset each that the second has lost."""
        before, after = changes
        for variable, value in after.items():
            if variable not in before or before[variable] is not value:
                self._tokens.setdefault(variable, variable.set(value))
        for variable in [known for known in self._tokens if known in before and known not in after]:
            with suppress(ValueError):  # the stream is now read in another context
                variable.reset(self._tokens.pop(variable))


class _CallbackContext:
    """The context variables of one task's callbacks, which are kept in step with the task's own.

    The task's context cannot be entered in a second thread. A new copy for each call would not do either, since a
    generator may reset in one call what it has set in another.
    """

    def __init__(self) -> None:
        self.changes = (Context(), Context())  # before and after the latest call
        self.to_task, self.to_caller, self._from_task = _Mirror(), _Mirror(), _Mirror()
        self._context, self._last_of_task = Context(), Context()

    def run(self, of_task: Context, function: Callable[[], _T]) -> _T:
        """Catch up with the task's context, and call the function in this one."""
        self._context.run(self._from_task.update, (self._last_of_task, of_task))
        self._last_of_task, before = of_task, self._context.copy()
        try:
            return self._context.run(function)
        finally:
            self.changes = before, self._context.copy()


_caller: ContextVar[SyncCaller | None] = ContextVar("sync_caller", default=None)


def current_caller() -> SyncCaller | None:
    """Return the caller of `sync()` that this task works for. A loop that a tool runs in its own thread has none."""
    caller = _caller.get()
    return caller if caller and caller.loop_thread == threading.get_ident() else None


async def call_plain(function: Callable[..., _T], *arguments: Any) -> _T:
    """Call a function that may block: under `sync()` in the reader's thread, and otherwise right here."""
    caller = current_caller()
    return await caller.call(partial(function, *arguments)) if caller else function(*arguments)


async def run_callback(callback: Callable[..., Any], *arguments: Any) -> Any:
    """Call a user's function, plain or async, and return its result."""
    is_plain = current_caller() and not inspect.iscoroutinefunction(callback)
    result = await call_plain(callback, *arguments) if is_plain else callback(*arguments)
    return await result if inspect.isawaitable(result) else result
