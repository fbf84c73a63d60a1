"""Defines what a Stream reads from: something to await, and a synchronous function that makes items of each read."""

from collections.abc import AsyncGenerator, AsyncIterator, Awaitable, Callable
from typing import Any, Protocol, TypeVar

import anyio

from partwise.codecs.assembler import Response
from partwise.stream._waiting.callbacks import call_plain

_T = TypeVar("_T")

Batches = AsyncGenerator[list[_T], None]
"""Items travel between stages a read at a time."""


class Converter(Protocol):
    """Makes items of each read, and sets `ended` when it wants no more."""

    ended: bool

    def feed(self, read: Any, /) -> list[Any]: ...


class Pipe:
    """Gives a Stream its reads, which here are lists of items already. A subclass with a `converter` may read anything.

    Its Stream calls `reads` once, `last` and `conclude` at the end, and `aclose` once, whatever happened before.
    """

    ended = False
    runs_callbacks = False  # whether its converter calls a user's plain functions

    def __init__(self, reads: AsyncIterator[Any], release: Callable[[], Awaitable[None]] | None = None) -> None:
        self._reads = reads
        self._release = release

    @property
    def converter(self) -> Converter:
        """The object whose `feed` makes items of each read."""
        return self

    def reads(self) -> AsyncIterator[Any]:
        """Return the iterator to await for each read."""
        return self._reads

    def feed(self, read: Any, /) -> list[Any]:
        """Return the items that this read completes."""
        items: list[Any] = read
        return items

    async def last(self, failure: Exception | None) -> list[Any]:
        """Return the items that the end of the reads, or their failure, completes."""
        return []

    async def conclude(self, failure: Exception | None, response: Callable[[], Response]) -> None:
        """Raise if the stream has failed. This is called once every item is out."""
        if failure:
            raise failure

    async def aclose(self) -> None:
        """Close the reads, and then whatever they come from."""
        try:
            await close_iterator(self._reads)
        finally:
            if self._release:
                await self._release()


class IteratorPipe(Pipe):
    """Reads a user's async iterator, one item a read, and shields its cleanup from cancellation."""

    def feed(self, read: Any, /) -> list[Any]:
        """Return the item as a batch of one."""
        return [read]

    async def aclose(self) -> None:
        with anyio.CancelScope(shield=True):
            await super().aclose()


class FedByCaller:
    """Runs a converter in the thread that called `sync()`, as a part of each read."""

    def __init__(self, converter: Converter, receive: Callable[[], Awaitable[Any]]) -> None:
        self.ended = False
        self._converter, self._receive = converter, receive

    async def receive(self) -> list[Any]:
        """Await the next read, and return the items that the caller's thread makes of it."""
        items = await call_plain(self._converter.feed, await self._receive())
        self.ended = self._converter.ended
        return items

    def feed(self, read: Any, /) -> list[Any]:
        """Return the read as it is, since `receive` has already made items of it."""
        items: list[Any] = read
        return items


async def close_iterator(items: object) -> None:
    """Close an async iterator, if it can be closed."""
    # A generator that is running is the one that asks for this, and is closed as it unwinds.
    if (close := getattr(items, "aclose", None)) and not getattr(items, "ag_running", False):
        await close()
