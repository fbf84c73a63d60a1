"""What a Stream draws on: something to read, and a synchronous step that makes items of each read."""

from collections.abc import AsyncGenerator, AsyncIterator, Awaitable, Callable
from typing import Any, Protocol, TypeVar

import anyio

from partwise.codecs.assembler import Response
from partwise.stream._waiting.callbacks import call_plain

_T = TypeVar("_T")

Batches = AsyncGenerator[list[_T], None]
"""Items travel between stages a read at a time."""


class Step(Protocol):
    ended: bool

    def feed(self, read: Any, /) -> list[Any]: ...


class Supply:
    """Reads that are lists of items already. A subclass with another `step` may read anything.

    Its Stream calls `reads` once, `last` and `conclude` at the end, and `aclose` once, whatever happened before.
    """

    ended = False
    runs_callbacks = False  # whether its step calls a user's plain functions

    def __init__(self, reads: AsyncIterator[Any], release: Callable[[], Awaitable[None]] | None = None) -> None:
        self._reads = reads
        self._release = release

    @property
    def step(self) -> Step:
        return self

    def reads(self) -> AsyncIterator[Any]:
        return self._reads

    def feed(self, read: Any, /) -> list[Any]:
        items: list[Any] = read
        return items

    async def last(self, failure: Exception | None) -> list[Any]:
        """The items that the end of the reads, or their failure, completes."""
        return []

    async def conclude(self, failure: Exception | None, response: Callable[[], Response]) -> None:
        """Every item is out: raise if the stream has failed."""
        if failure:
            raise failure

    async def aclose(self) -> None:
        try:
            await close_iterator(self._reads)
        finally:
            if self._release:
                await self._release()


class Singles(Supply):
    """The items of a user's async iterator, whose cleanup a cancellation must not cut short."""

    def feed(self, read: Any, /) -> list[Any]:
        return [read]

    async def aclose(self) -> None:
        with anyio.CancelScope(shield=True):
            await super().aclose()


class FedByCaller:
    """Takes a supply's step in the thread that called `sync()`, as a part of each read."""

    def __init__(self, step: Step, receive: Callable[[], Awaitable[Any]]) -> None:
        self.ended = False
        self._step, self._receive = step, receive

    async def receive(self) -> list[Any]:
        items = await call_plain(self._step.feed, await self._receive())
        self.ended = self._step.ended
        return items

    def feed(self, read: Any, /) -> list[Any]:
        items: list[Any] = read
        return items


async def close_iterator(items: object) -> None:
    # A generator that is running is the one that asks for this, and is closed as it unwinds.
    if (close := getattr(items, "aclose", None)) and not getattr(items, "ag_running", False):
        await close()
