"""Implements on trio what `on_asyncio` describes. Trio cannot cancel a task, so here each wait does get a scope."""

from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine
from contextvars import copy_context
from functools import partial
from typing import Any, TypeVar

import anyio.to_thread
import trio

from partwise.stream._waiting.cancels import Interrupted, as_failure

_T = TypeVar("_T")


class InterruptibleWait:
    """Lets another task interrupt one reader's waits, by a cancel scope around each."""

    current_task = staticmethod(trio.lowlevel.current_task)
    failure = staticmethod(as_failure)
    loop = None

    def __init__(self) -> None:
        self.task: Any = None
        self._scope = trio.CancelScope()

    @staticmethod
    def task_on(loop: None) -> Any:
        """Return the running task."""
        return trio.lowlevel.current_task()

    def receiver(self, items: AsyncIterator[_T]) -> Callable[[], Awaitable[_T]]:
        """Return the function to call and await for the next item."""
        return partial(self._in_scope, items)

    async def _in_scope(self, items: AsyncIterator[_T]) -> _T:
        """Await the next item, and raise Interrupted if `interrupt` comes first."""
        with trio.CancelScope() as self._scope:
            return await anext(items)
        raise Interrupted

    def interrupt(self) -> None:
        """End the wait that is under way."""
        self._scope.cancel()

    async def settle(self) -> None:
        """Do nothing, since a scope's cancellation cannot outlive its wait."""


class IdleTimeout:
    """An async iterator whose every read raises TimeoutError after `seconds`."""

    def __init__(self, receive: Callable[[], Awaitable[Any]], seconds: float, message: str) -> None:
        self._receive = receive
        self._seconds = seconds
        self._message = message

    def __aiter__(self) -> "IdleTimeout":
        return self

    async def __anext__(self) -> Any:
        with trio.move_on_after(self._seconds):
            return await self._receive()
        raise TimeoutError(self._message)

    def stop(self) -> None:
        """Do nothing, since no timer outlives a read."""


class Backend:
    """The operations that differ between event loops, for trio."""

    wait = InterruptibleWait
    idle_timeout = IdleTimeout
    current_task = staticmethod(trio.lowlevel.current_task)

    @staticmethod
    def call_soon_threadsafe() -> Callable[[Callable[[], object]], object]:
        """Return the function with which another thread has this event loop call something."""
        return trio.lowlevel.current_trio_token().run_sync_soon

    @staticmethod
    async def run_as_anyio_worker(in_thread: object, work: Callable[[], _T]) -> _T:
        """Run the work in a thread from which it can use `anyio.from_thread`."""
        # `trio.from_thread` works only in trio's own threads. They end by themselves after ten idle seconds.
        return await anyio.to_thread.run_sync(work, abandon_on_cancel=True, limiter=anyio.CapacityLimiter(1))

    @staticmethod
    async def run_shielded(work: Coroutine[Any, Any, None]) -> None:
        """Do the work to its end, even if this task is cancelled meanwhile."""
        with trio.CancelScope(shield=True):
            await work

    run_shielded_briefly = run_shielded

    @staticmethod
    async def run_with_timeout(seconds: float, work: Coroutine[Any, Any, None]) -> None:
        """Do the work, or give it up after some time."""
        with trio.move_on_after(seconds):
            await work

    @staticmethod
    def detach(work: Callable[[], Coroutine[Any, Any, None]]) -> None:
        """Start work that raises nothing in a task of no group. The caller must stop it and wait for it."""
        trio.lowlevel.spawn_system_task(work, context=copy_context())

    @staticmethod
    @trio.lowlevel.enable_ki_protection
    async def without_ctrl_c(work: Callable[[], Coroutine[Any, Any, None]]) -> None:
        """Do the work while Ctrl-C goes to the main task."""
        await work()

    @staticmethod
    def forward_exit(exit: BaseException, owner: Any) -> BaseException | None:
        """Cancel the owner's nursery for an exit that detached work has met, and return it for the owner to raise."""
        owner.parent_nursery.cancel_scope.cancel()  # as if the owner had raised it, which it then does
        return exit
