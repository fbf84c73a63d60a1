"""Runs work while its events are yielded. It has a task of its own, as no task group may span a `yield`."""

from collections.abc import Awaitable, Callable

import anyio

from partwise.codecs.events import Event
from partwise.stream._core.supply import Batches
from partwise.stream._waiting import backend

Report = Callable[[Event], Awaitable[None]]

_BUFFER = 64


async def in_background(work: Callable[[Report], Awaitable[None]]) -> Batches[Event]:
    """Run the work in a task, and yield the events that it reports. Closing this cancels the work and waits for it."""
    sender, receiver = anyio.create_memory_object_stream[Event](_BUFFER)
    scope, done = anyio.CancelScope(), anyio.Event()
    failures: list[BaseException] = []

    async def run() -> None:
        try:
            with sender, scope:
                await work(sender.send)
        except BaseException as raised:  # for the reader to raise, as this task has nobody above it
            failures.append(raised)
        finally:
            done.set()

    with receiver:
        backend().detach(run)
        try:
            async for event in receiver:
                yield [event]
        finally:
            scope.cancel()
            await backend().see_through(done.wait())
    if failures:
        raise failures[0]
