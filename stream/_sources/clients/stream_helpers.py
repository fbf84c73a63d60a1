"""The `.stream()` helpers of openai and anthropic. Their response is read as bytes, so nothing is read twice."""

import inspect
from collections.abc import AsyncIterator, Iterator
from typing import Any

from partwise.codecs.framing.base import Chunk
from partwise.stream._sources.base import AsyncSource, Opener, Source
from partwise.stream._sources.clients.iterators import InThread


def open_helper(given: Any, open_inner: Opener) -> Source | None:
    """None for anything else, and for a helper that has no `_raw_stream`, whose parsed events are then read."""
    if type(given).__name__.endswith(("StreamManager", "ResponseContextManager")):
        return (_Unentered if hasattr(given, "__aenter__") else _UnenteredBlocking)(given, open_inner)
    if not hasattr(getattr(getattr(given, "_raw_stream", None), "response", None), "status_code"):
        return None
    return open_inner(given._raw_stream)


class _Unentered(AsyncSource):
    """The first read sends the request, so a refusal is an error of the stream. To leave the helper is to close it."""

    def __init__(self, manager: Any, open_inner: Opener) -> None:
        super().__init__(manager, None, manager)
        self._open_inner = open_inner
        self._inner: Source | None = None

    async def _open(self) -> AsyncIterator[Chunk]:
        self._inner = self._open_inner(await self._source.__aenter__())
        self.status = self._inner.status
        async for chunk in self._inner.async_chunks(None):
            yield chunk

    async def _close_shielded(self) -> None:
        if self._inner:
            await self._inner.aclose()
        await super()._close_shielded()
        for request in filter(inspect.iscoroutine, getattr(self._source, "__dict__", {}).values()):
            request.close()  # or one that was never sent warns that it was never awaited


class _UnenteredBlocking(InThread):
    def __init__(self, manager: Any, open_inner: Opener) -> None:
        super().__init__(manager)
        self._open_inner = open_inner
        self._inner: Source | None = None

    def hang_up(self) -> bool:
        return self._inner is not None and self._inner.hang_up()

    def items(self) -> Iterator[Any]:
        inner = self._inner = self._open_inner(self._source.__enter__())
        self.status = inner.status
        self._iterators.insert(0, inner)
        yield b""  # the stream may have been closed meanwhile
        yield from inner.chunks()
