"""Gives a task to the stages that must act while the source is silent.

A timeout around `__anext__` would kill the generator upstream, so a task reads the upstream and the stage waits on
that task. A task group must not span a `yield`, so the Stream owns it, in `async with`.
"""

from collections.abc import AsyncIterator
from contextlib import suppress
from typing import Any, Generic, TypeVar

import anyio
import anyio.lowlevel
from anyio.abc import TaskGroup

from partwise.stream._core.pipe import close_iterator
from partwise.stream._waiting import as_failure

_T = TypeVar("_T")


class Tasks:
    """Holds the task group of one pipeline, while a Stream of it is entered."""

    def __init__(self, stage: str) -> None:
        self.group: TaskGroup | None = None
        self._stage = stage

    def require(self) -> TaskGroup:
        """Return the task group, or raise RuntimeError if the stream is read outside `async with`."""
        if self.group is None:
            raise RuntimeError(f"{self._stage} runs a task, so iterate inside `async with source | stage as stream:`")
        return self.group

    async def enter(self) -> None:
        """Open the task group."""
        self.group = await anyio.create_task_group().__aenter__()

    async def exit(self) -> None:
        """Cancel the group's tasks, and wait for them."""
        # The caller's exception is kept from the group, which would wrap it in an ExceptionGroup.
        group, self.group = self.require(), None
        group.cancel_scope.cancel()
        await group.__aexit__(None, None, None)


class Outlet(Generic[_T]):
    """One reader's end of a Pump. It ends as the pump's items did, and never cleanly for another reason."""

    def __init__(self, buffer: int) -> None:
        self.sender, self.receiver = anyio.create_memory_object_stream[tuple[_T] | Exception](buffer)

    def __aiter__(self) -> "Outlet[_T]":
        return self

    async def __anext__(self) -> _T:
        try:
            received = await self.receiver.receive()
        except anyio.EndOfStream:
            await anyio.lowlevel.checkpoint()
            raise RuntimeError("the task that read the stream was cancelled before its end") from None
        if isinstance(received, Exception):
            raise received
        return received[0]


class Pump(Generic[_T]):
    """A task that reads items and gives each to every outlet, and then the exception that ended them.

    It waits for the slowest outlet that is still open, and stops when none is.
    """

    def __init__(self, group: TaskGroup, items: AsyncIterator[_T], outlets: int = 1, buffer: int = 0) -> None:
        self.outlets = [Outlet[_T](buffer) for _ in range(outlets)]
        self._open = set(self.outlets)
        self._scope = anyio.CancelScope()
        self._done = anyio.Event()
        group.start_soon(self._run, items)

    async def _run(self, items: AsyncIterator[_T]) -> None:
        """Forward the items to the outlets until they end or the last outlet is closed."""
        try:
            with self._scope:
                try:
                    while True:
                        await self._send_to_all((await anext(items),))
                except BaseException as raised:  # StopAsyncIteration among them
                    await self._send_to_all(as_failure(raised))
                finally:
                    await close_iterator(items)
        finally:
            for outlet in self.outlets:
                outlet.sender.close()
            self._done.set()

    async def _send_to_all(self, item: Any) -> None:
        for outlet in self.outlets:
            with suppress(anyio.BrokenResourceError):
                await outlet.sender.send(item)

    async def close(self, outlet: Outlet[_T]) -> None:
        """Close one outlet, and after the last, stop the task and wait for it."""
        outlet.receiver.close()
        self._open.discard(outlet)
        if not self._open:
            self._scope.cancel()
            with anyio.CancelScope(shield=True):
                await self._done.wait()
