"""Streams and stages in aiostream pipelines. This is the only module that imports aiostream, which is under the GPL.

It needs asyncio.
"""

import asyncio
from collections.abc import AsyncGenerator, AsyncIterable, AsyncIterator, Callable, Mapping
from contextlib import AsyncExitStack, aclosing, suppress
from typing import Any, Generic, TypeVar

import aiostream
from msgspec import Struct

from partwise.stream._errors import StreamError
from partwise.stream._stream import Stream, as_stream

__all__ = ["Labelled", "merge", "pipe", "source"]

_T = TypeVar("_T")
_U = TypeVar("_U")


class Labelled(Struct, Generic[_T], frozen=True):
    """An event of a merged stream, and the name of the stream that it came from."""

    origin: str
    event: _T


def source(stream: Stream[_T]) -> aiostream.core.Stream[_T]:
    """A Stream as an aiostream stream, to use with its `|`. Stages that run a task work here too."""
    return aiostream.core.Stream(lambda: _items(stream))


def pipe(stage: Callable[[Any], AsyncIterable[_U]]) -> Callable[[AsyncIterable[Any]], aiostream.core.Stream[_U]]:
    """A stage, built in or your own, as a pipe operator: `xs | aio.pipe(stages.think_tags())`."""

    async def staged(upstream: AsyncIterable[Any]) -> AsyncIterator[_U]:
        async with (
            aiostream.streamcontext(upstream) as streamer,
            aclosing(_items(as_stream(streamer) | stage)) as items,
        ):
            async for item in items:
                yield item

    return lambda upstream: aiostream.core.Stream(lambda: staged(upstream))


def merge(streams: Mapping[str, Stream[_T]]) -> aiostream.core.Stream[Labelled[_T]]:
    """The events of several streams as they come. Closing the pipeline closes them all.

    One that fails gives its Error event and raises nothing, so that the others go on.
    """

    async def labelled(origin: str) -> AsyncIterator[Labelled[_T]]:
        with suppress(StreamError):
            async with aclosing(_items(streams[origin])) as items:
                async for event in items:
                    yield Labelled(origin, event)

    async def merged() -> AsyncIterator[Labelled[_T]]:
        async with AsyncExitStack() as stack:
            for stream in streams.values():
                stack.push_async_callback(stream.aclose)  # also one that was never read
            async for item in await stack.enter_async_context(aiostream.stream.merge(*map(labelled, streams)).stream()):
                yield item

    return aiostream.core.Stream(merged)


async def _items(stream: Stream[_T]) -> AsyncGenerator[_T, None]:
    """aiostream may run each step of an iterator in another task, so a task of ours holds the stream's task group."""
    entered, left = asyncio.Event(), asyncio.Event()

    async def hold() -> None:
        async with stream:
            entered.set()
            await left.wait()

    holder = asyncio.create_task(hold()) if stream._tasks else None
    try:
        if holder:
            await entered.wait()
        async for item in stream:
            yield item
    finally:
        left.set()
        await (holder or stream.aclose())
