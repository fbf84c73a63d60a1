"""The many things that bytes come from, behind one face. They are known by their attributes, so none is imported."""

import inspect
from collections.abc import AsyncIterable, AsyncIterator, Iterable, Iterator
from contextlib import suppress
from functools import cache, partial
from importlib import import_module
from typing import TYPE_CHECKING, Any

import anyio
import anyio.lowlevel
import anyio.to_thread

from partwise.codecs._errors.reports import ERROR_BODY_BYTES, error_from_body
from partwise.codecs.events import Error
from partwise.codecs.framing.base import Chunk, as_bytes
from partwise.stream._waiting import backend

if TYPE_CHECKING:
    from partwise.stream._waiting.on_asyncio import Patience

_READ_BYTES = 64 * 1024
_ERROR_BODY_SECONDS = 5.0
_MOMENT_SECONDS = 0.05
_DRAIN_READS = 8
_READS_PER_CHECKPOINT = 1024
_IN_MEMORY = (bytes, str, list, tuple)
_WEBSOCKET_STATUS = 101


def open_for(decoder: Any, given: Any) -> "Source":
    """The source, with the decoder made ready for any parsed items that it gives."""
    source = Source(given, None, given) if type(given) in _IN_MEMORY else open_source(given)
    source.decoder, decoder._as_frame = decoder, _as_frame
    return source


def open_source(given: Any) -> "Source":
    """Raises TypeError for something that is no source."""
    # The official clients wrap an httpx response: a raw one as `http_response`, a parsed stream as `response`.
    inner = getattr(given, "http_response", None) or getattr(given, "response", None)
    source: Any = inner if hasattr(inner, "status_code") else given
    status = getattr(source, "status_code", None) or getattr(source, "status", None)
    status = status if isinstance(status, int) else None
    kind: type[Source]
    if hasattr(source, "aiter_raw") and hasattr(source.stream, "__aiter__"):
        kind = _Httpx
    elif status is not None and hasattr(source, "release") and hasattr(source.content, "iter_any"):
        kind = _Aiohttp
    elif status in (None, _WEBSOCKET_STATUS) and (client := _clients().open_client(given)):
        return client  # type: ignore[no-any-return]
    elif hasattr(source, "__aiter__"):
        kind = _Async
    elif hasattr(source, "iter_bytes") or hasattr(source, "__iter__") or hasattr(source, "read1"):
        kind = Source if status is None else _Blocking if source is given else _clients().Wrapped
    else:
        is_unopened = inspect.isawaitable(source) or hasattr(source, "__aenter__")
        hint = "; await it, or enter it with `async with`, first" if is_unopened else ""
        raise TypeError(f"cannot read a response from {type(source).__name__}{hint}")
    return kind(source, status, given)


@cache
def _clients() -> Any:
    return import_module("partwise.stream._sources.clients")


def _as_frame(item: object) -> bytes:
    frame: bytes = _clients().as_frame(item)
    return frame


class Source:
    """A body, a file or a plain iterable, which is read on the event loop. Subclasses are the other kinds."""

    decoder: Any = None  # that it is read for

    def __init__(self, source: Any, status: int | None, given: Any) -> None:
        self.status = status
        self.failed = status is not None and status >= 300
        self._source = source
        self._given = given  # a vendor's client closes the socket when its stream object is collected
        self._iterators: list[Any] = []  # all that were opened on it, to be closed in reverse
        self._patience: Patience | None = None
        self._closed = False
        self._closer: object = None  # the task that is closing it
        self._has_closed: anyio.Event | None = None  # for another that comes meanwhile

    @property
    def is_sync(self) -> bool:
        return hasattr(getattr(self._source, "stream", self._source), "__iter__") or type(self) in (Source, _Blocking)

    def chunks(self) -> Iterator[Chunk]:
        source = self._source
        chunks: Iterable[Chunk] = source
        if isinstance(source, Chunk):
            chunks = [source]
        elif hasattr(source, "iter_bytes"):
            chunks = source.iter_bytes()
        elif hasattr(source, "iter_content"):
            chunks = _as_they_come(source)
        elif hasattr(source, "read1"):  # iterating a file would wait for whole lines, of any length
            chunks = iter(partial(source.read1, _READ_BYTES), b"")
        self._iterators.append(iterator := iter(chunks))
        return iterator

    def async_chunks(self, idle_timeout: float | None) -> AsyncIterator[Chunk]:
        self._iterators.append(iterator := self._open())
        if idle_timeout is None:
            return iterator
        self._patience = backend().patience(
            iterator, idle_timeout, f"no bytes came for {idle_timeout:g} s (idle_timeout)"
        )
        return self._patience

    def _open(self) -> AsyncIterator[Chunk]:
        return _inline(self.chunks())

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
        if self.status is None or self._closed:
            return
        rest = backend().patience(self._iterators[-1], _MOMENT_SECONDS, "")
        try:
            for _ in range(_DRAIN_READS):
                await anext(rest)
        except Exception:
            pass  # the end, or a fault that no longer matters
        finally:
            rest.stop()

    def close(self) -> None:
        if not self._closed:
            self._closed = True
            for owner in (*reversed(self._iterators), self._source):
                with suppress(Exception):  # what was read is not to be lost over this
                    if hasattr(owner, "close"):
                        owner.close()

    async def aclose(self) -> None:
        if self._patience:
            self._patience.stop()
        if self._closer and self._closer is not backend().current_task():
            self._has_closed = self._has_closed or anyio.Event()
            await self._has_closed.wait()
        elif not self._closed:
            self._closed, self._closer = True, backend().current_task()
            try:
                await self._close_shielded()
            finally:
                self._closer = None
                if self._has_closed:
                    self._has_closed.set()

    async def _close_shielded(self) -> None:
        with anyio.CancelScope(shield=True):
            await _close_all(*reversed(self._iterators), self._source)


class _Async(Source):
    def _open(self) -> AsyncIterator[Chunk]:
        # asyncio's and aiohttp's readers iterate by lines, and refuse long ones.
        return _read_pieces(self._source) if hasattr(self._source, "readuntil") else aiter(self._source)

    async def _close_shielded(self) -> None:
        if not inspect.isasyncgen(self._source):
            await backend().see_through(_close_all(*reversed(self._iterators), self._source))
        elif self._source.ag_frame is not None:  # its cleanup may need the task and the context that it ran in
            await super()._close_shielded()


class _Pooled(Source):
    async def _close_shielded(self) -> None:
        # A client whose close is cut short never frees the connection.
        await backend().see_through(_close_all(*reversed(self._iterators), self._source))


class _Httpx(_Pooled):
    def _open(self) -> AsyncIterator[Chunk]:
        """The raw stream. httpx's own iterators cost a third as much as we do, and close where a cancel can hit."""
        response = self._source
        if response.is_stream_consumed or response.is_closed:
            return _chunks_of(response.aiter_bytes())
        response.is_stream_consumed = True
        raw: AsyncIterator[Chunk] = aiter(response.stream)
        if "content-encoding" not in response.headers:
            return raw
        self._iterators.append(raw)
        headers = {"content-encoding": response.headers["content-encoding"]}
        return _chunks_of(type(response)(200, headers=headers, content=raw).aiter_bytes())


class _Aiohttp(_Pooled):
    def _open(self) -> AsyncIterator[Chunk]:
        return _chunks_of(self._source.content.iter_any())


class _Blocking(Source):
    """A synchronous HTTP response, which is read in a worker thread."""

    def _open(self) -> AsyncIterator[Chunk]:
        return _in_thread(self.chunks())

    async def _close_shielded(self) -> None:
        await backend().see_through(self._close_in_thread())

    async def _close_in_thread(self) -> None:
        # A read that was abandoned in its thread may hold the lock that closing needs.
        self._closed = False
        with anyio.move_on_after(_MOMENT_SECONDS):
            await anyio.to_thread.run_sync(self.close, abandon_on_cancel=True)
        self._closed = True
        await _close_all(*(iterator for iterator in self._iterators if hasattr(iterator, "aclose")))


def _chunks_of(iterable: AsyncIterable[Chunk]) -> AsyncIterator[Chunk]:
    return aiter(iterable)


async def _close_all(*owners: Any) -> None:
    for owner in owners:
        try:
            if hasattr(owner, "aclose"):
                await owner.aclose()
            elif hasattr(owner, "close") and inspect.isawaitable(closing := owner.close()):
                await closing
        except Exception:
            continue  # what was read is not to be lost over this


def _as_they_come(response: Any) -> Iterator[bytes]:
    """Unless a body is chunked, `requests` gives nothing of it before its end."""
    raw = response.raw
    if getattr(raw, "chunked", True) or not hasattr(raw, "read1") or raw.tell():
        yield from response.iter_content(None)
    else:
        yield from iter(partial(raw.read1, _READ_BYTES, decode_content=True), b"")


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
