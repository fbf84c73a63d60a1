"""Recognizes the vendors' objects by their module, and opens the stream helpers and boto3's results as bytes."""

import inspect
import sys
from collections.abc import AsyncIterator, Iterator, Mapping
from contextlib import suppress
from functools import lru_cache
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

from partwise.codecs.framing.base import Chunk
from partwise.stream._sources.base import AsyncSource, ByteSource, Opener
from partwise.stream._sources.blocking import BlockingSource
from partwise.stream._sources.clients.iterators import BlockingIterable

_VENDORS = ("openai", "anthropic", "google.genai", "ollama", "boto3", "botocore", "aiobotocore", "litellm")
_MODULE_ATTRIBUTES: dict[type, str] = {ModuleType: "__name__", FunctionType: "__module__", MethodType: "__module__"}


@lru_cache(maxsize=1024)
def is_vendor_module(module: object) -> bool:
    """Return whether a module of this name belongs to a vendor's client library."""
    return any(f"{module}.".startswith(f"{vendor}.") for vendor in _VENDORS)


def uses_vendor_client(code: CodeType) -> bool:
    """Return whether the code is a vendor's own, or names a vendor's object at the top level of its module.

    What the code was given as an argument does not show here.
    """
    if sys.modules.keys().isdisjoint(_VENDORS):
        return False
    module = _module_name_of_file(code.co_filename)
    top_level = getattr(sys.modules.get(module), "__dict__", {})
    return is_vendor_module(module) or any(
        is_vendor_module(_defining_module(top_level.get(name))) for name in code.co_names
    )


@lru_cache(maxsize=256)
def _module_name_of_file(file: str) -> str:
    """Return the name of the module loaded from this file, or `__main__`, as for a notebook's cell.

    `inspect.getmodule` would load lazy modules.
    """
    for name, module in sys.modules.copy().items():
        if type(module) is ModuleType and vars(module).get("__file__") == file:
            return name
    return "__main__"


def _defining_module(value: object) -> object:
    """Return the name of a module, of a function's module, or of the module of any other value's class."""
    kind = type(value)
    return getattr(value, _MODULE_ATTRIBUTES[kind], None) if kind in _MODULE_ATTRIBUTES else kind.__module__


def open_stream_helper(source: Any, open_inner: Opener) -> ByteSource | None:
    """Open a `.stream()` helper of openai or anthropic by its response's bytes, so that nothing is read twice.

    Returns None for any other object, and for a helper that has no `_raw_stream`, whose parsed events are then read.
    """
    if type(source).__name__.endswith(("StreamManager", "ResponseContextManager")):
        return (_AsyncStreamManager if hasattr(source, "__aenter__") else _BlockingStreamManager)(source, open_inner)
    if not hasattr(getattr(getattr(source, "_raw_stream", None), "response", None), "status_code"):
        return None
    return open_inner(source._raw_stream)


class _AsyncStreamManager(AsyncSource):
    """Reads an async `.stream()` helper that has not been entered, and exits it on closing.

    The first read enters it and so sends the request, which makes a refusal an error of the stream.
    """

    def __init__(self, manager: Any, open_inner: Opener) -> None:
        super().__init__(manager, None, manager)
        self._open_inner = open_inner
        self._inner: ByteSource | None = None

    async def _open(self) -> AsyncIterator[Chunk]:
        """Return an async iterator over the source's chunks."""
        self._inner = self._open_inner(await self._source.__aenter__())
        self.status = self._inner.status
        async for chunk in self._inner.async_chunks(None):
            yield chunk

    async def _close_shielded(self) -> None:
        """Close the source in a way that cancellation cannot cut short."""
        if self._inner:
            await self._inner.aclose()
        await super()._close_shielded()
        for request in filter(inspect.iscoroutine, getattr(self._source, "__dict__", {}).values()):
            request.close()  # or one that was never sent warns that it was never awaited


class _BlockingStreamManager(BlockingIterable):
    """Enters and reads a synchronous `.stream()` helper, in a worker thread."""

    def __init__(self, manager: Any, open_inner: Opener) -> None:
        super().__init__(manager)
        self._open_inner = open_inner
        self._inner: ByteSource | None = None

    def hang_up(self) -> bool:
        """Shut the connection down without blocking, and return whether that was possible."""
        return self._inner is not None and self._inner.hang_up()

    def items(self) -> Iterator[Any]:
        """Return the iterator that the worker thread reads."""
        inner = self._inner = self._open_inner(self._source.__enter__())
        self.status = inner.status
        self._iterators.insert(0, inner)
        yield b""  # the stream may have been closed meanwhile
        yield from inner.chunks()


def boto3_body(result: Mapping[str, Any]) -> Any:
    """Return the unread stream or body in a boto3 result, or None if the result is a whole reply."""
    bodies = (result.get(key) for key in ("stream", "body"))
    return next((body for body in bodies if not isinstance(body, str | int | Mapping | None)), None)


def open_boto3_event_stream(source: Any) -> ByteSource | None:
    """Open boto3's event stream as bytes, since its parser drops the blocks that it does not know.

    Returns None if it has been read from, or lacks the private attributes used here. Its parsed events are then read.
    """
    events, raw = getattr(source, "_event_generator", None), getattr(source, "_raw_stream", None)
    is_unread = inspect.isgenerator(events) and inspect.getgeneratorstate(events) == inspect.GEN_CREATED
    return _Boto3EventStream(raw, 200, source) if is_unread and hasattr(raw, "stream") else None


class _Boto3EventStream(BlockingIterable):
    """Reads the urllib3 response under a boto3 event stream, in a worker thread."""

    def items(self) -> Iterator[Any]:
        """Return the iterator that the worker thread reads."""
        raw = self._source
        if getattr(raw, "chunked", True) or not hasattr(raw, "read1"):
            yield from raw.stream()
        else:
            yield from iter(raw.read1, b"")  # `stream` would wait for 64 KiB

    def hang_up(self) -> bool:
        """Shut the connection down without blocking, and return whether that was possible."""
        return BlockingSource.hang_up(self)

    def close(self) -> None:
        super().close()
        with suppress(Exception):
            self._source.release_conn()
