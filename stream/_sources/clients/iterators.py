"""Iterators that may wait for the network at any step, the first included."""

from collections.abc import AsyncIterator, Iterator
from typing import Any

import anyio.lowlevel

from partwise.codecs.framing.base import Chunk
from partwise.stream._sources.base import READS_PER_CHECKPOINT, ByteSource, read_in_callers_thread
from partwise.stream._sources.blocking import BlockingSource
from partwise.stream._waiting.callbacks import call_plain, current_caller

_END: Any = object()


class BlockingIterable(BlockingSource):
    """Reads a blocking iterable in a worker thread."""

    def __init__(self, source: Any, status: int | None = None, given: Any = None) -> None:
        super().__init__(source, status, given)

    def items(self) -> Iterator[Any]:
        """Return the iterator that the thread reads."""
        items: Iterator[Any] = iter(self._source)
        return items

    def chunks(self) -> Iterator[Chunk]:
        self._iterators.append(items := self.items())
        return items

    def hang_up(self) -> bool:
        """Shut the connection down without blocking, and return whether that was possible."""
        return False


class MaybeBlocking(BlockingIterable):
    """Reads an iterator that does not say whether it blocks, and decides by its first item.

    One of bytes stays in the reader's thread, where it costs least and may use what belongs there. One of parsed
    items most likely wraps a client, so the rest of it is read in a worker thread.
    """

    _blocks = False

    def chunks(self) -> Iterator[Chunk]:
        return ByteSource.chunks(self)

    async def _open(self) -> AsyncIterator[Chunk]:
        """Return an async iterator over the source's chunks."""
        items = self.chunks()
        self._reads_in_caller = current_caller() is not None
        if (first := await call_plain(next, items, _END)) is _END:
            return
        self._blocks = not isinstance(first, Chunk)
        yield first
        if self._blocks or self._reads_in_caller:
            async for item in self._read_on_demand(items) if self._blocks else read_in_callers_thread(items):
                yield item
        else:
            # Not through `ByteSource._open`, which would add a generator a read.
            for count, item in enumerate(items, 1):
                yield item
                if count % READS_PER_CHECKPOINT == 0:
                    await anyio.lowlevel.checkpoint()

    async def _close_shielded(self) -> None:
        """Close the source in a way that cancellation cannot cut short."""
        await (super()._close_shielded() if self._blocks else ByteSource._close_shielded(self))
