"""Iterators that may wait for the network at any step, the first included."""

import socket
from collections.abc import AsyncIterator, Iterator
from contextlib import aclosing, closing, suppress
from functools import lru_cache
from types import FunctionType, GeneratorType, MethodType, ModuleType
from typing import Any

import anyio
import anyio.lowlevel

from partwise.codecs.framing.base import Chunk
from partwise.stream._sources.kinds import _READS_PER_CHECKPOINT, Source, _Async, _Blocking, _in_thread

_VENDORS = ("openai", "anthropic", "google.genai", "ollama", "boto3", "botocore", "aiobotocore", "litellm")
_MOST_WRAPPERS = 4
_HOMES = {ModuleType: "__name__", FunctionType: "__module__", MethodType: "__module__"}


@lru_cache(maxsize=1024)
def is_vendors(module: object) -> bool:
    return any(f"{module}.".startswith(f"{vendor}.") for vendor in _VENDORS)


class InThread(_Blocking):
    """A blocking iterable, which is read in a worker thread."""

    def __init__(self, source: Any, status: int | None = None, given: Any = None) -> None:
        super().__init__(source, status, given)
        self._is_given_up = False

    @property
    def is_sync(self) -> bool:
        return True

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


class Wrapped(_Blocking):
    """The synchronous httpx response inside a client's stream."""

    @property
    def is_sync(self) -> bool:
        return True

    def close(self) -> None:
        if any(getattr(iterator, "gi_running", False) for iterator in self._iterators):
            _hang_up(self._source)
        super().close()


class _Ollama(InThread):
    def close(self) -> None:
        if self._given.gi_running:
            _hang_up(_local(self._given.gi_frame, "r"))
        super().close()


def _hang_up(response: Any) -> None:
    """Closing a socket neither wakes a thread that waits on it nor tells the server, which goes on generating."""
    with suppress(AttributeError, KeyError, OSError):
        if response.http_version == "HTTP/1.1" and not response.is_closed:  # an HTTP/2 connection is shared
            response.extensions["network_stream"].get_extra_info("socket").shutdown(socket.SHUT_RDWR)


class Undecided(InThread):
    """A user's iterator. One of bytes stays on the event loop, where it costs least and may use what belongs to that
    thread. One of parsed items most likely wraps a client, so the rest of it is read in a worker thread.
    """

    _blocks = False

    def chunks(self) -> Iterator[Chunk]:
        return Source.chunks(self)

    async def _open(self) -> AsyncIterator[Chunk]:
        items, due = self.chunks(), 1
        for count, item in enumerate(items, 1):
            yield item
            if count == due:
                if not isinstance(item, Chunk):
                    break
                due += _READS_PER_CHECKPOINT
                if count > 1:
                    await anyio.lowlevel.checkpoint()
        else:
            return
        self._blocks = True
        async for item in _in_thread(self._until_closed(items)):
            yield item

    async def _close_shielded(self) -> None:
        await (super()._close_shielded() if self._blocks else Source._close_shielded(self))


class _Unwinding(_Async):
    """google-genai nests generators, and closing the outer one leaves the connection to the garbage collector.

    A read that is cancelled passes through them all, and so frees it.
    """

    async def _close_shielded(self) -> None:
        frame = self._source.ag_frame
        if self._iterators and frame and not _local(frame, "function_map"):  # with that, a read may run a tool
            with suppress(Exception), anyio.move_on_after(0, shield=True):
                async for _ in self._source:
                    pass
        await super()._close_shielded()


def open_generator(generator: Any) -> Source:
    if _package(generator.gi_frame) == "ollama":
        return _Ollama(_ollamas_records(generator), None, generator)
    return InThread(generator) if _leads_to_a_client(generator, _MOST_WRAPPERS) else Undecided(generator)


def open_async_generator(generator: Any) -> Source:
    package = _package(generator.ag_frame)
    if package == "google.genai":
        return _Unwinding(generator, None, generator)
    return _Async(_ollamas_records_async(generator) if package == "ollama" else generator, None, generator)


def _leads_to_a_client(generator: Any, depth: int) -> bool:
    """Whether it is a client's own, or was given or names something that is."""
    if (frame := generator.gi_frame) is None:
        return False
    names = frame.f_globals
    if is_vendors(names.get("__name__", "")):
        return True
    for value in (*frame.f_locals.values(), *map(names.get, frame.f_code.co_names)):
        kind = type(value)
        if kind is GeneratorType:
            if depth and _leads_to_a_client(value, depth - 1):
                return True
        elif is_vendors(getattr(value, _HOMES[kind], None) if kind in _HOMES else kind.__module__):
            return True
    return False


def _package(frame: Any) -> Any:
    return frame and frame.f_globals.get("__package__")


def _as_parsed(frame: Any, item: Any) -> Any:
    """ollama's types have no place for a call's id, which only the record that the item was made from still has."""
    return record if isinstance(record := _local(frame, "part"), dict) else item


def _local(frame: Any, name: str) -> Any:
    return frame and frame.f_locals.get(name)


def _ollamas_records(generator: Any) -> Iterator[Any]:
    with closing(generator):
        for item in generator:
            yield _as_parsed(generator.gi_frame, item)


async def _ollamas_records_async(generator: Any) -> AsyncIterator[Any]:
    async with aclosing(generator):
        async for item in generator:
            yield _as_parsed(generator.ag_frame, item)
