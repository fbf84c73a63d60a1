"""Iterators that may wait for the network at any step, the first included."""

import sys
import time
from collections.abc import AsyncIterator, Iterator
from types import GeneratorType
from typing import Any

import anyio.lowlevel
import anyio.to_thread

from partwise.codecs.framing.base import Chunk
from partwise.stream._sources.base import READS_PER_CHECKPOINT, BlockingSource, Source, in_thread

VENDORS = ("openai", "anthropic", "google.genai", "ollama", "boto3", "botocore", "aiobotocore", "litellm")
_WAIT_SECONDS = 0.002  # more than it takes to make a chunk, and less than a model takes to begin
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

    One of bytes is read on the event loop, where it costs least and may use what belongs to that thread. One of parsed
    items most likely wraps a client, and is read in a worker thread. A generator may be a client's own, whose first
    step sends the request, so where a client has been imported that step is taken in a thread, and is timed.
    """

    _blocks = False

    def chunks(self) -> Iterator[Chunk]:
        return Source.chunks(self)

    async def _open(self) -> AsyncIterator[Chunk]:
        items = self.chunks()
        self._blocks = type(self._source) is GeneratorType and not sys.modules.keys().isdisjoint(VENDORS)
        if self._blocks:
            first, seconds = await anyio.to_thread.run_sync(_timed, self._until_closed(items), abandon_on_cancel=True)
        else:
            first, seconds = next(items, _END), 0
        if first is _END:
            return
        self._blocks = seconds > _WAIT_SECONDS or not isinstance(first, Chunk)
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


def _timed(items: Iterator[Any]) -> tuple[Any, float]:
    """The next item, and the seconds that it took."""
    began = time.perf_counter()
    return next(items, _END), time.perf_counter() - began
