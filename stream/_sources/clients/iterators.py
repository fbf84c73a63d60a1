"""Iterators that may wait for the network at any step, the first included."""

from collections.abc import AsyncIterator, Iterator
from typing import Any

import anyio.lowlevel

from partwise.codecs.framing.base import Chunk
from partwise.stream._sources.base import READS_PER_CHECKPOINT, BlockingSource, Source, in_thread

_END: Any = object()


class InThread(BlockingSource):
    """A blocking iterable, which is read in a worker thread."""

    def __init__(self, source: Any, status: int | None = None, given: Any = None) -> None:
        super().__init__(source, status, given)
        self._is_given_up = False

    def items(self) -> Iterator[Any]:
        items: Iterator[Any] = iter(self._source)
        return items

    def chunks(self) -> Iterator[Chunk]:
        self._iterators.append(items := self.items())
        return self._until_closed(items)

    def _until_closed(self, items: Iterator[Any]) -> Iterator[Any]:
        for item in items:
            if self._is_given_up:  # a generator cannot be closed while it runs, so its thread does that afterwards
                self._closed = False
                self.close()
                return
            yield item

    def close(self) -> None:
        self._is_given_up = True
        super().close()


class Undecided(InThread):
    """An iterator that does not say whether it blocks, so its first item tells.

    One of bytes stays on the event loop, where it costs least and may use what belongs to that thread. One of parsed
    items most likely wraps a client, so the rest of it is read in a worker thread.
    """

    _blocks = False

    def chunks(self) -> Iterator[Chunk]:
        return Source.chunks(self)

    async def _open(self) -> AsyncIterator[Chunk]:
        items = self.chunks()
        if (first := next(items, _END)) is _END:
            return
        self._blocks = not isinstance(first, Chunk)
        yield first
        if self._blocks:
            async for item in in_thread(self._until_closed(items)):
                yield item
        else:
            for count, item in enumerate(items, 1):  # not through `Source._open`, which would add a generator a read
                yield item
                if count % READS_PER_CHECKPOINT == 0:
                    await anyio.lowlevel.checkpoint()

    async def _close_shielded(self) -> None:
        await (super()._close_shielded() if self._blocks else Source._close_shielded(self))
