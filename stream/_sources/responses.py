"""The HTTP responses that need more than to be iterated."""

from collections.abc import AsyncIterator
from contextlib import suppress

from partwise.codecs.framing.base import Chunk
from partwise.stream._sources.base import AsyncSource, BlockingSource, close_all
from partwise.stream._waiting import backend


class _Response(AsyncSource):
    async def _close_shielded(self) -> None:
        if self.is_exhausted:  # all that is left is to give the connection back
            await backend().see_through_briefly(close_all(self._source))
        else:
            await super()._close_shielded()


class Httpx(_Response):
    def _open(self) -> AsyncIterator[Chunk]:
        """The raw stream. httpx's own iterators cost a third as much as we do, and close where a cancel can hit."""
        response = self._source
        if not (response.is_stream_consumed or response.is_closed):
            response.is_stream_consumed = True
            raw: AsyncIterator[Chunk] = aiter(response.stream)
            if "content-encoding" not in response.headers:
                return raw
            self._iterators.append(raw)
            headers = {"content-encoding": response.headers["content-encoding"]}
            response = type(response)(200, headers=headers, content=raw)
        decoded: AsyncIterator[Chunk] = aiter(response.aiter_bytes())
        return decoded


class Aiohttp(_Response):
    def _open(self) -> AsyncIterator[Chunk]:
        chunks: AsyncIterator[Chunk] = aiter(self._source.content.iter_any())
        return chunks


class BlockingHttpx(BlockingSource):
    """The synchronous response inside a client's stream."""

    def close(self) -> None:
        if any(getattr(iterator, "gi_running", False) for iterator in self._iterators):
            self._hang_up()
        super().close()

    def _hang_up(self) -> None:
        """Closing a socket neither wakes a thread that waits on it nor tells the server, which goes on generating."""
        import socket  # slow to import, and only a client that has it already gets here

        response = self._source
        with suppress(AttributeError, KeyError, OSError):
            if response.http_version == "HTTP/1.1" and not response.is_closed:  # an HTTP/2 connection is shared
                response.extensions["network_stream"].get_extra_info("socket").shutdown(socket.SHUT_RDWR)
