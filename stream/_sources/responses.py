"""Reads the HTTP responses that need more than to be iterated."""

from collections.abc import AsyncIterator, Iterator
from contextlib import suppress
from typing import Any

from partwise.codecs.framing.base import Chunk
from partwise.stream._sources.base import AsyncSource, close_all
from partwise.stream._sources.blocking import BlockingSource, shut_down
from partwise.stream._waiting import backend


class _AsyncResponse(AsyncSource):
    """The base for async HTTP responses, which are cheap to close once they have been read to their end."""

    async def _close_shielded(self) -> None:
        """Close the source in a way that cancellation cannot cut short."""
        if self.is_exhausted:  # all that is left is to give the connection back
            await backend().run_shielded_briefly(close_all(self._source))
        else:
            await super()._close_shielded()


class HttpxResponse(_AsyncResponse):
    """Reads an async response of httpx's or httpx2's."""

    def _open(self) -> AsyncIterator[Chunk]:
        """Read the raw stream. httpx's iterators cost a third as much as we do, and close where a cancel can hit."""
        response = self._source
        if not (response.is_stream_consumed or response.is_closed):
            response.is_stream_consumed = True
            raw: AsyncIterator[Chunk] = aiter(response.stream)
            if "content-encoding" not in response.headers:
                return raw
            self._iterators.append(raw)
            response = _decompressing(response, raw)
        decoded: AsyncIterator[Chunk] = aiter(response.aiter_bytes())
        return decoded


class AiohttpResponse(_AsyncResponse):
    """Reads a response of aiohttp's."""

    def _open(self) -> AsyncIterator[Chunk]:
        """Return an async iterator over the source's chunks."""
        chunks: AsyncIterator[Chunk] = aiter(self._source.content.iter_any())
        return chunks


class BlockingHttpxResponse(BlockingSource):
    """Reads a synchronous response of httpx's, bare or inside a client's stream."""

    def chunks(self) -> Iterator[Chunk]:
        """Read the raw stream. httpx's own iterators free the connection as they end, where `hang_up` could hit it."""
        response = self._source
        if response.is_stream_consumed or response.is_closed:
            return super().chunks()
        response.is_stream_consumed = True
        self._iterators.append(chunks := iter(response.stream))
        if "content-encoding" in response.headers:
            self._iterators.append(chunks := _decompressing(response, chunks).iter_bytes())
        return chunks  # type: ignore[no-any-return]

    def hang_up(self) -> bool:
        """Shut the connection down without blocking, and return whether that was possible."""
        response = self._source
        with suppress(AttributeError, KeyError, OSError, ValueError):
            if response.http_version.startswith("HTTP/1") and not response.is_closed:  # an HTTP/2 connection is shared
                shut_down(response.extensions["network_stream"].get_extra_info("socket").fileno())
                return True
        return False


def _decompressing(response: Any, raw: object) -> Any:
    """Return a response of the same library that only decodes the raw stream, and owns no connection."""
    return type(response)(200, headers={"content-encoding": response.headers["content-encoding"]}, content=raw)
