"""For stages that must act while the source is silent.

A timeout around `__anext__` would kill the generator upstream, so a task reads the upstream and the stage waits on
that task. A task group must not span a `yield`, so the Stream owns it, in `async with`.
"""

import sys
from collections.abc import AsyncGenerator, AsyncIterator, Awaitable, Iterable
from contextlib import aclosing, suppress
from typing import Any, Generic, TypeVar

import anyio
from anyio.abc import TaskGroup
from anyio.streams.memory import MemoryObjectReceiveStream, MemoryObjectSendStream

_T = TypeVar("_T")

Batches = AsyncGenerator[list[_T], None]
"""Items travel between stages a read at a time."""


class Tasks:
    """The task group of one pipeline, while a Stream of it is entered."""

    def __init__(self, stage: str) -> None:
        self.group: TaskGroup | None = None
        self._stage = stage

    def require(self) -> TaskGroup:
        if self.group is None:
            raise RuntimeError(f"{self._stage} runs a task, so iterate inside `async with source | stage as stream:`")
        return self.group

    async def enter(self) -> None:
        self.group = await anyio.create_task_group().__aenter__()

    async def exit(self) -> None:
        # The caller's exception is kept from the group, which would wrap it in an ExceptionGroup.
        group, self.group = self.require(), None
        group.cancel_scope.cancel()
        await group.__aexit__(None, None, None)


class Pump(Generic[_T]):
    """A task that reads batches and gives each to every outlet, and then the exception that ended them, if any.

    It waits for the slowest outlet that is still open, and stops when none is.
    """

    def __init__(self, group: TaskGroup, batches: Batches[_T], outlets: int = 1, buffer: int = 0) -> None:
        pairs = [anyio.create_memory_object_stream[list[_T] | Exception](buffer) for _ in range(outlets)]
        self.outlets = [receiver for _, receiver in pairs]
        self._open = set(self.outlets)
        self._scope = anyio.CancelScope()
        self._done = anyio.Event()
        group.start_soon(self._run, batches, [sender for sender, _ in pairs])

    async def _run(self, batches: Batches[_T], senders: list[MemoryObjectSendStream[Any]]) -> None:
        try:
            with self._scope:
                try:
                    async with aclosing(batches):
                        async for batch in batches:
                            await _send_to_all(senders, batch)
                except Exception as error:
                    await _send_to_all(senders, error)
        finally:
            for sender in senders:
                sender.close()
            self._done.set()

    async def close(self, outlet: MemoryObjectReceiveStream[Any]) -> None:
        outlet.close()
        self._open.discard(outlet)
        if not self._open:
            self._scope.cancel()
            with anyio.CancelScope(shield=True):
                await self._done.wait()


async def _send_to_all(senders: Iterable[MemoryObjectSendStream[Any]], item: object) -> None:
    for sender in senders:
        with suppress(anyio.BrokenResourceError):
            await sender.send(item)


async def receive(outlet: MemoryObjectReceiveStream[list[_T] | Exception]) -> list[_T] | None:
    """The next batch, or None at the end. Raises what the upstream raised."""
    try:
        received = await outlet.receive()
    except anyio.EndOfStream:
        return None
    if isinstance(received, Exception):
        raise received
    return received


async def singly(items: AsyncIterator[_T]) -> Batches[_T]:
    try:
        async for item in items:
            yield [item]
    finally:
        await close_shielded(items)


async def close_shielded(items: object) -> None:
    """For a user's iterator, whose cleanup a cancellation must not cut short. Ours shield what needs it."""
    with anyio.CancelScope(shield=True):
        await close_iterator(items)


async def see_through(work: Awaitable[None]) -> None:
    """Wait for asyncio work to end even if this task is cancelled meanwhile, which an anyio shield does not cover."""
    import asyncio  # not for a program on trio

    task, cancelled = asyncio.ensure_future(work), None
    with anyio.CancelScope(shield=True):
        while not task.done():
            try:
                await asyncio.wait([task])
            except asyncio.CancelledError as error:
                cancelled = error
    if cancelled:
        raise cancelled


def on_asyncio() -> bool:
    return "asyncio" in sys.modules and anyio.get_cancelled_exc_class() is sys.modules["asyncio"].CancelledError


async def close_iterator(items: object) -> None:
    # A generator that another task is running cannot be closed from here. It ends when its source is closed.
    if (close := getattr(items, "aclose", None)) and not getattr(items, "ag_running", False):
        await close()
