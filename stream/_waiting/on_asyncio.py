"""Implements interruptible reads, timeouts and shields on asyncio.

A cancel scope around each read would cost more than decoding it. So a reader only notes its task, which is then
cancelled as `asyncio.timeout` would cancel it.
"""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

import anyio

from partwise.stream._waiting.at_once import resume, resume_shielded
from partwise.stream._waiting.cancels import Interrupted, as_failure

_T = TypeVar("_T")
_OVER = object()
_OURS = "interrupted by partwise"
_detached: set["asyncio.Task[None]"] = set()  # the loop refers to its tasks only weakly


class InterruptibleWait:
    """Lets another task interrupt one reader's waits. The reader sets `task` before each wait, and to None after it."""

    __slots__ = ("_cancelled", "_earlier", "loop", "task")

    task_on = staticmethod(asyncio.current_task)  # for a busy reader: `task_on(loop)` saves it a call

    def __init__(self) -> None:
        self.loop = asyncio.get_running_loop()
        self.task: Any = None
        self._cancelled: asyncio.Task[Any] | None = None
        self._earlier = 0  # the cancellations that it had been asked for before ours

    def current_task(self) -> Any:
        return asyncio.current_task(self.loop)

    def receiver(self, items: AsyncIterator[_T]) -> Callable[[], Awaitable[_T]]:
        """Return the function to call and await for the next item."""
        return items.__anext__

    def interrupt(self) -> None:
        """End the wait that is under way. The reader must then call `failure` or `settle`."""
        if self._cancelled is None:
            self._cancelled, self._earlier = self.task, self.task.cancelling()
            self.task.cancel(_OURS)

    def failure(self, raised: BaseException) -> Exception:
        """Return the exception as `as_failure` does, but Interrupted for the cancellation that `interrupt` made."""
        if self._cancelled is None or not isinstance(raised, asyncio.CancelledError):
            return as_failure(raised)
        task, self._cancelled = self._cancelled, None
        others = task.uncancel()  # an earlier one may have been taken back since, by a scope inside the read
        if others > self._earlier or (others and _OURS not in raised.args):
            raise raised
        return Interrupted()

    async def settle(self) -> None:
        """Absorb the cancellation of an interrupted wait that ended by itself, or it would hit other code."""
        try:
            if self._cancelled:
                await asyncio.sleep(0)
        except asyncio.CancelledError as raised:
            self.failure(raised)
        if self._cancelled:
            self._cancelled.uncancel()
            self._cancelled = None


class IdleTimeout:
    """An async iterator whose every read raises TimeoutError after `seconds`. Call `stop` when done with it.

    One timer serves all reads: when it comes due, it looks at how long the latest has taken.
    """

    def __init__(self, receive: Callable[[], Awaitable[Any]], seconds: float, message: str) -> None:
        self._receive = receive
        self._seconds = seconds
        self._message = message
        self._loop = asyncio.get_running_loop()
        self._wait = InterruptibleWait()
        self._began = 0.0
        self._timer: asyncio.Handle | None = None
        self._is_late = False

    def __aiter__(self) -> "IdleTimeout":
        return self

    async def __anext__(self) -> Any:
        wait = self._wait
        wait.task, self._began = asyncio.current_task(self._loop), self._loop.time()
        if self._timer is None:
            self._timer = self._loop.call_at(self._began + self._seconds, self._check_deadline)
        try:
            return await self._receive()
        except asyncio.CancelledError as raised:
            if not (self._is_late and isinstance(wait.failure(raised), Interrupted)):
                raise
            raise TimeoutError(self._message) from None
        finally:
            wait.task = None
            if self._is_late:
                self._is_late = False
                await wait.settle()

    def _check_deadline(self, overdue_since: float | None = None) -> None:
        """Interrupt the read that is under way if it is overdue, or else set the timer for when it will be."""
        self._timer = None
        if self._wait.task is None:
            return
        if self._loop.time() < self._began + self._seconds:
            self._timer = self._loop.call_at(self._began + self._seconds, self._check_deadline)
        elif overdue_since != self._began:  # if the loop was held up, the bytes may be here: let them be read first
            self._timer = self._loop.call_later(0.001, self._check_deadline, self._began)
        else:
            self._is_late = True
            self._wait.interrupt()

    def stop(self) -> None:
        """Cancel the timer."""
        if self._timer:
            self._timer.cancel()
            self._timer = None


async def wait_shielded(task: "asyncio.Task[None]") -> None:
    """Wait for a task to end, and only then let a cancellation of this one through."""
    cancelled = None
    try:
        await asyncio.sleep(0)  # mostly enough, and much cheaper than what follows
    except asyncio.CancelledError as raised:
        cancelled = raised
    while not task.done():
        with anyio.CancelScope(shield=True):
            try:
                await asyncio.wait([task])
            except asyncio.CancelledError as raised:
                cancelled = raised
    if cancelled:
        raise cancelled


class Backend:
    """The operations that differ between event loops, for asyncio."""

    wait = InterruptibleWait
    idle_timeout = IdleTimeout
    current_task = staticmethod(asyncio.current_task)

    @staticmethod
    def call_soon_threadsafe() -> Callable[[Callable[[], object]], object]:
        """Return the function with which another thread has this event loop call something."""
        return asyncio.get_running_loop().call_soon_threadsafe

    @staticmethod
    async def run_as_anyio_worker(in_thread: Callable[[Callable[[], _T]], Awaitable[_T]], work: Callable[[], _T]) -> _T:
        """Run the work through `in_thread`, so that it can use `anyio.from_thread` as in one of anyio's own threads.

        Those would stay idle for as long as the loop runs. The names used here are private, so it works without them.
        """
        try:
            from anyio._core._eventloop import claim_worker_thread, get_async_backend, threadlocals
        except ImportError:
            return await in_thread(work)
        claim = claim_worker_thread(get_async_backend("asyncio"), asyncio.get_running_loop())
        scope = anyio.CancelScope()

        def as_worker() -> _T:
            """Run the work while this thread counts as one of anyio's."""
            with claim:
                threadlocals.current_cancel_scope = scope
                return work()

        with scope:  # for `from_thread.check_cancelled`
            return await in_thread(as_worker)
        raise AssertionError("nothing cancels this scope")

    @staticmethod
    async def run_shielded(work: Coroutine[Any, Any, None]) -> None:
        """Do the work to its end, even if this task is cancelled meanwhile.

        An anyio shield does not keep out asyncio's own `cancel` and `timeout`, so the work gets a task of its own.
        """
        await wait_shielded(asyncio.create_task(work))

    @staticmethod
    async def run_shielded_briefly(work: Coroutine[Any, Any, None]) -> None:
        """Shield work that is over in a moment, as `run_shielded` does. Unless it waits, it costs no task."""
        if (task := asyncio.current_task()) and task.cancelling():  # a new cancel could not be told from that one
            await Backend.run_shielded(work)
        elif (request := next(steps := work.__await__(), _OVER)) is not _OVER:
            await resume_shielded(steps, request)

    @staticmethod
    async def run_with_timeout(seconds: float, work: Coroutine[Any, Any, None]) -> None:
        """Do the work, or give it up after some time. Unless it waits, it costs no timer."""
        if (request := next(steps := work.__await__(), _OVER)) is not _OVER:
            idle_timeout = IdleTimeout(partial(resume, steps, request), seconds, "")
            try:
                with suppress(TimeoutError):
                    await anext(idle_timeout)
            finally:
                idle_timeout.stop()

    @staticmethod
    def detach(work: Callable[[], Coroutine[Any, Any, None]]) -> None:
        """Start work that raises nothing in a task of no group. The caller must stop it and wait for it."""
        _detached.add(task := asyncio.create_task(work()))
        task.add_done_callback(_detached.discard)

    @staticmethod
    async def without_ctrl_c(work: Callable[[], Coroutine[Any, Any, None]]) -> None:
        """Do work while Ctrl-C goes to the main task, as `asyncio.run` has it anyway."""
        await work()

    @staticmethod
    def forward_exit(exit: BaseException, owner: Any) -> BaseException | None:
        """End the program for an exit that detached work has met. Returns it if the task `owner` is to raise it."""

        def leave() -> None:
            raise exit

        asyncio.get_running_loop().call_soon(leave)
        return None
