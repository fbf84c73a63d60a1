"""The `.stream()` helpers of openai and anthropic. Their response is read as bytes, so nothing is read twice."""

import inspect
from collections.abc import AsyncIterator, Iterator
from typing import Any

from partwise.codecs.framing.base import Chunk
from partwise.stream._sources.clients.lazy import InThread
from partwise.stream._sources.kinds import Source, _Async, open_source


def open_helper(given: Any) -> Source | None:
    if type(given).__name__.endswith(("StreamManager", "ResponseContextManager")):
        return _Unentered(given, None, given) if hasattr(given, "__aenter__") else _UnenteredBlocking(given)
    if not hasattr(getattr(getattr(given, "_raw_stream", None), "response", None), "status_code"):
        return None
    return open_source(given._raw_stream)


class _Unentered(_Async):
    """The first read sends the request, so a refusal is an error of the stream. To leave the helper is to close it."""

    _inner: Source | None = None

    async def _open(self) -> AsyncIterator[Chunk]:
        self._inner = open_source(await self._source.__aenter__())
        self.status = self._inner.status
        async for chunk in self._inner.async_chunks(None):
            yield chunk

    async def _close_shielded(self) -> None:
        if self._inner:
            await self._inner.aclose()
        await super()._close_shielded()
        for request in filter(inspect.iscoroutine, vars(self._source).values()):
            request.close()  # or one that was never sent warns that it was never awaited


class _UnenteredBlocking(InThread):
    def items(self) -> Iterator[Any]:
        inner = open_source(self._source.__enter__())
        self.status = inner.status
        self._iterators.insert(0, inner)
        yield b""  # the stream may have been closed meanwhile
        yield from inner.chunks()
