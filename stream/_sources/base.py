"""The base of every source, and the sources that need no thread: plain iterables and async ones."""

import inspect
from collections.abc import AsyncIterator, Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

import anyio
import anyio.lowlevel

from partwise.codecs._errors.reports import ERROR_BODY_BYTES, error_from_body
from partwise.codecs.events import Error
from partwise.codecs.framing.base import Chunk, as_bytes
from partwise.stream._waiting import backend
from partwise.stream._waiting.callbacks import call_plain, current_caller
from partwise.stream._waiting.closing import Closing

if TYPE_CHECKING:
    from partwise.stream._waiting.on_asyncio import IdleTimeout

_READ_BYTES = 64 * 1024
_ERROR_BODY_SECONDS = 5.0
MOMENT_SECONDS = 0.05
_DRAIN_READS = 8
READS_PER_CHECKPOINT = 1024


class ByteSource:
    """Reads a body, a file or a plain iterable, with no thread of its own. Subclasses read the other kinds."""

    decoder: Any = None  # that it is read for
    is_exhausted = False  # whether the reads have come to their own end
    _reads_in_caller = (
        False  # whether it is read in the thread that called `sync()`, since a file or a generator may block
    )

    def __init__(self, source: Any, status: int | None, given: Any) -> None:
        self.status = status
        self.failed = status is not None and status >= 300
        self._source = source
        self._given = given  # a vendor's client closes the socket when its stream object is collected
        self._iterators: list[Any] = []  # all that were opened on it, to be closed in reverse
        self._idle_timeout: IdleTimeout | None = None
        self._closed = False
        self._closing = Closing()

    @property
    def is_sync(self) -> bool:
        """Whether it can be read without an event loop."""
        return True

    def chunks(self) -> Iterator[Chunk]:
        """Return a plain iterator over the source's chunks."""
        source = self._source
        chunks: Iterable[Chunk] = source
        if isinstance(source, Chunk):
            chunks = [source]
        elif hasattr(source, "iter_bytes"):
            chunks = source.iter_bytes()
        elif hasattr(source, "iter_content"):
            chunks = _iter_requests_body(source)
        elif hasattr(source, "read1"):  # iterating a file would wait for whole lines, of any length
            chunks = iter(partial(source.read1, _READ_BYTES), b"")
        self._iterators.append(iterator := iter(chunks))
        return iterator

    def async_chunks(self, idle_timeout: float | None) -> AsyncIterator[Chunk]:
        """Return an async iterator over the chunks, which raises TimeoutError if a read takes too long."""
        self._iterators.append(iterator := self._open())
        if idle_timeout is None:
            return iterator
        self._idle_timeout = backend().idle_timeout(
            iterator.__anext__, idle_timeout, f"no bytes came for {idle_timeout:g} s (idle_timeout)"
        )
        return self._idle_timeout

    def _open(self) -> AsyncIterator[Chunk]:
        """Return an async iterator over the chunks, with no timeout."""
        is_in_memory = hasattr(self._source, "__len__") or hasattr(self._source, "__length_hint__")
        self._reads_in_caller = not is_in_memory and current_caller() is not None
        return read_in_callers_thread(self.chunks()) if self._reads_in_caller else _read_inline(self.chunks())

    def read_error(self) -> Error:
        """Read the beginning of a failed response's body, and return the error that it reports."""
        body = bytearray()
        with suppress(Exception):  # the status says enough
            for chunk in self.chunks():
                body += as_bytes(chunk)
                if len(body) >= ERROR_BODY_BYTES:
                    break
        return self._error(body)

    async def read_error_async(self, idle_timeout: float | None) -> Error:
        """Read the beginning of a failed response's body, for a few seconds at most, and return its error."""
        body = bytearray()
        with suppress(Exception), anyio.move_on_after(_ERROR_BODY_SECONDS):
            async for chunk in self.async_chunks(idle_timeout):
                body += as_bytes(chunk)
                if len(body) >= ERROR_BODY_BYTES:
                    break
        return self._error(body)

    def _error(self, body: bytearray) -> Error:
        """Return the error for this body, with the response's status and headers."""
        return error_from_body(bytes(body[:ERROR_BODY_BYTES]), self.status, getattr(self._source, "headers", None))

    async def drain(self) -> None:
        """After the end marker, give the body a moment to end, so that the client can use its connection again."""
        if self.status is not None and not self._closed:
            await backend().run_with_timeout(MOMENT_SECONDS, self._read_to_the_end())

    async def _read_to_the_end(self) -> None:
        """Make a few more reads, and note whether the body has then ended."""
        try:
            for _ in range(_DRAIN_READS):
                await anext(self._iterators[-1])
        except Exception as ending:  # the end, or a fault that no longer matters
            self.is_exhausted = type(ending) is StopAsyncIteration

    def hang_up(self) -> bool:
        """Shut the connection down without blocking, and return whether that was possible."""
        return False

    def close(self) -> None:
        """Close the source and its iterators, once."""
        if not self._closed:
            self._closed = True
            self._close_plain()

    def _close_plain(self) -> None:
        """Call `close` on each iterator and then on the source, and ignore what they raise."""
        for owner in (*reversed(self._iterators), self._source):
            with suppress(Exception):  # what was read is not to be lost over this
                if hasattr(owner, "close"):
                    owner.close()

    async def aclose(self) -> None:
        """Close the source once, whatever cancels this task. A second caller waits for the first."""
        if self._idle_timeout:
            self._idle_timeout.stop()
        if self._closing.task:
            await self._closing.wait_for(self._closing.task)
        elif not self._closed:
            self._closed, self._closing.task = True, backend().current_task()
            try:
                await self._close_shielded()
            finally:
                self._closing.end()

    async def _close_shielded(self) -> None:
        """Close the iterators and the source in a way that cancellation cannot cut short."""
        with anyio.CancelScope(shield=True):
            if self._reads_in_caller:
                await call_plain(self._close_plain)
            else:
                await close_all(*reversed(self._iterators), self._source)


Opener = Callable[[Any], ByteSource]
"""For a source that holds another, which may be of any kind."""


class AsyncSource(ByteSource):
    """Reads an async iterable."""

    @property
    def is_sync(self) -> bool:
        """Whether it can be read without an event loop too, as a response that is in memory can."""
        return hasattr(getattr(self._source, "stream", self._source), "__iter__")

    def _open(self) -> AsyncIterator[Chunk]:
        """Return an async iterator over the source's chunks."""
        # asyncio's and aiohttp's readers iterate by lines, and refuse long ones.
        return _read_pieces(self._source) if hasattr(self._source, "readuntil") else aiter(self._source)

    async def _close_shielded(self) -> None:
        """Close the source in a way that cancellation cannot cut short."""
        if not inspect.isasyncgen(self._source):  # a client whose close is cut short never frees the connection
            await backend().run_shielded(close_all(*reversed(self._iterators), self._source))
        elif not self.is_exhausted:  # a generator's cleanup may need the task and the context that it ran in
            await super()._close_shielded()


async def close_all(*owners: Any) -> None:
    """Close each of these in turn, by `aclose` or by `close`, and ignore what they raise."""
    for owner in owners:
        try:
            if hasattr(owner, "aclose"):
                await owner.aclose()
            elif hasattr(owner, "close") and inspect.isawaitable(closing := owner.close()):
                await closing
        except Exception:
            continue  # what was read is not to be lost over this


def _iter_requests_body(response: Any) -> Iterator[bytes]:
    """Yield a `requests` body as it arrives. Unless it is chunked, `iter_content` would wait for its end."""
    raw = response.raw
    if getattr(raw, "chunked", True) or not hasattr(raw, "read1") or raw.tell():
        yield from response.iter_content(None)
    else:
        yield from iter(partial(raw.read1, _READ_BYTES, decode_content=True), b"")


async def _read_pieces(reader: Any) -> AsyncIterator[bytes]:
    """Yield what an asyncio or aiohttp reader has, as it arrives."""
    while piece := await reader.read(_READ_BYTES):
        yield piece


async def _read_inline(chunks: Iterator[Chunk]) -> AsyncIterator[Chunk]:
    """Yield the chunks of a plain iterator on the event loop."""
    for count, chunk in enumerate(chunks, 1):
        yield chunk
        if count % READS_PER_CHECKPOINT == 0:  # an endless iterable must not keep other tasks, or a cancel, out
            await anyio.lowlevel.checkpoint()


async def read_in_callers_thread(chunks: Iterator[Chunk]) -> AsyncIterator[Chunk]:
    """Yield the chunks of a plain iterator, each read in the thread that called `sync()`."""
    while (chunk := await call_plain(next, chunks, None)) is not None:
        yield chunk
