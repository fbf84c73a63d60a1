"""The many things that bytes come from, behind one face. They are known by their attributes, so none is imported."""

import inspect
from collections.abc import AsyncIterator, Iterable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import anyio
import anyio.lowlevel
import anyio.to_thread

from partwise.codecs._faults import ERROR_BODY_BYTES, error_from_body
from partwise.codecs.events import Error
from partwise.codecs.framing.base import Chunk, as_bytes
from partwise.stream._tasks import on_asyncio, see_through

_READ_BYTES = 64 * 1024
_ERROR_BODY_SECONDS = 5.0
_MOMENT_SECONDS = 0.05
_DRAIN_READS = 8
_READS_PER_CHECKPOINT = 1024


class Source:
    """Raises TypeError for something that is no source."""

    def __init__(self, source: Any) -> None:
        # The official clients wrap an httpx response: a raw one as `http_response`, a parsed stream as `response`.
        inner = getattr(source, "http_response", None) or getattr(source, "response", None)
        source = inner if hasattr(inner, "status_code") else source
        self._source: Any = source
        status = getattr(source, "status_code", None) or getattr(source, "status", None)
        self.status = status if isinstance(status, int) else None
        self.failed = self.status is not None and self.status >= 300
        self._iterators: list[Any] = []
        self._closed = self.exhausted = False
        self.is_async = self._is_async_httpx() or hasattr(source, "__aiter__") or self._is_aiohttp()
        self._is_blocking = self.status is not None and not self.is_async
        if not (
            hasattr(source, "iter_bytes") or hasattr(source, "__iter__") or hasattr(source, "read1") or self.is_async
        ):
            hint = "; await it, or enter it with `async with`, first" if _is_unopened(source) else ""
            raise TypeError(f"cannot read a response from {type(source).__name__}{hint}")

    def _is_aiohttp(self) -> bool:
        return (
            self.status is not None and hasattr(self._source, "release") and hasattr(self._source.content, "iter_any")
        )

    def _is_async_httpx(self) -> bool:
        return hasattr(self._source, "aiter_raw") and hasattr(self._source.stream, "__aiter__")

    def _track(self, iterator: Any) -> Any:
        self._iterators.append(iterator)
        return iterator

    def chunks(self) -> Iterator[Chunk]:
        source = self._source
        chunks: Iterable[Chunk] = source
        if isinstance(source, Chunk):
            chunks = [source]
        elif hasattr(source, "iter_bytes"):
            chunks = source.iter_bytes()
        elif hasattr(source, "iter_content"):
            chunks = source.iter_content(None)
        elif hasattr(source, "read1"):  # iterating a file would wait for whole lines, of any length
            chunks = iter(partial(source.read1, _READ_BYTES), b"")
        iterator: Iterator[Chunk] = self._track(iter(chunks))
        return iterator

    @property
    def is_sync(self) -> bool:
        return hasattr(getattr(self._source, "stream", self._source), "__iter__") or not self.is_async

    def async_chunks(self, idle_timeout: float | None) -> AsyncIterator[Chunk]:
        source = self._source
        if self._is_async_httpx():
            if source.is_stream_consumed or source.is_closed or "content-encoding" in source.headers:
                chunks = source.aiter_bytes()
            else:  # httpx's two layers over its stream would have nothing to do, and cost a third as much as we do
                chunks, source.is_stream_consumed = source.stream, True
        elif self._is_aiohttp():
            chunks = source.content.iter_any()
        elif hasattr(source, "readuntil"):  # asyncio's and aiohttp's readers iterate by lines, and refuse long ones
            chunks = _read_pieces(source)
        elif self.is_async:
            chunks = source
        else:
            chunks = _in_thread(self.chunks()) if self._is_blocking else _inline(self.chunks())
        iterator: AsyncIterator[Chunk] = self._track(aiter(chunks))
        return iterator if idle_timeout is None else self._track(_timed(iterator, idle_timeout))

    def read_error(self) -> Error:
        body = bytearray()
        with suppress(Exception):  # the status says enough
            for chunk in self.chunks():
                body += as_bytes(chunk)
                if len(body) >= ERROR_BODY_BYTES:
                    break
        return self._error(body)

    async def read_error_async(self, idle_timeout: float | None) -> Error:
        body = bytearray()
        with suppress(Exception), anyio.move_on_after(_ERROR_BODY_SECONDS):
            async for chunk in self.async_chunks(idle_timeout):
                body += as_bytes(chunk)
                if len(body) >= ERROR_BODY_BYTES:
                    break
        return self._error(body)

    def _error(self, body: bytearray) -> Error:
        return error_from_body(bytes(body[:ERROR_BODY_BYTES]), self.status, getattr(self._source, "headers", None))

    async def drain(self) -> None:
        """After the end marker, give the body a moment to end, so that the client can use its connection again."""
        if self.status is not None and not self._closed:
            with suppress(Exception), anyio.move_on_after(_MOMENT_SECONDS):
                for _ in range(_DRAIN_READS):
                    if await anext(self._iterators[-1], None) is None:
                        self.exhausted = True
                        break

    def close(self) -> None:
        if not self._closed:
            self._closed = True
            for owner in (*reversed(self._iterators), self._source):
                with suppress(Exception):  # what was read is not to be lost over this
                    if hasattr(owner, "close"):
                        owner.close()

    async def aclose(self) -> None:
        if self._closed:
            return
        if self._is_blocking:
            # A read that was abandoned in its thread may hold the lock that closing needs.
            with anyio.move_on_after(_MOMENT_SECONDS, shield=True):
                await anyio.to_thread.run_sync(self.close, abandon_on_cancel=True)
        self._closed = True
        if self.status is not None and self.exhausted:
            await self._close_async()  # only the pool's bookkeeping is left, which the clients shield themselves
        elif self.status is not None and on_asyncio():
            await see_through(self._close_async())  # a client whose close is cut short never frees the connection
        else:
            with anyio.CancelScope(shield=True):
                await self._close_async()

    async def _close_async(self) -> None:
        for owner in (*reversed(self._iterators), self._source):
            try:
                if hasattr(owner, "aclose") and not (self._is_blocking and owner is self._source):
                    await owner.aclose()
                elif (
                    hasattr(owner, "close") and not self._is_blocking and inspect.isawaitable(closing := owner.close())
                ):
                    await closing
            except Exception:
                continue  # what was read is not to be lost over this


def _is_unopened(source: Any) -> bool:
    return inspect.isawaitable(source) or hasattr(source, "__aenter__")


async def _read_pieces(reader: Any) -> AsyncIterator[bytes]:
    while piece := await reader.read(_READ_BYTES):
        yield piece


async def _inline(chunks: Iterator[Chunk]) -> AsyncIterator[Chunk]:
    for count, chunk in enumerate(chunks, 1):
        yield chunk
        if count % _READS_PER_CHECKPOINT == 0:  # an endless iterable must not keep other tasks, or a cancel, out
            await anyio.lowlevel.checkpoint()


async def _in_thread(chunks: Iterator[Chunk]) -> AsyncIterator[Chunk]:
    while (chunk := await anyio.to_thread.run_sync(next, chunks, None, abandon_on_cancel=True)) is not None:
        yield chunk


async def _timed(chunks: AsyncIterator[Chunk], seconds: float) -> AsyncIterator[Chunk]:
    while True:
        with anyio.move_on_after(seconds) as scope:
            chunk = await anext(chunks, None)
        if scope.cancelled_caught:
            raise TimeoutError(f"no bytes came for {seconds:g} s (idle_timeout)")
        if chunk is None:
            return
        yield chunk
