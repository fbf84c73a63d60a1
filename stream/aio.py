"""Streams and stages in aiostream pipelines. This is the only module that imports aiostream, which is under the GPL.

It needs asyncio.
"""

import asyncio
from collections.abc import AsyncGenerator, AsyncIterable, AsyncIterator, Callable, Mapping
from contextlib import AsyncExitStack, aclosing
from typing import Any, Generic, TypeVar

import aiostream
from msgspec import Struct

from partwise.codecs.events import Error
from partwise.stream._core.stream import Stream, as_stream
from partwise.stream._errors.exceptions import StreamError
from partwise.stream._waiting.on_asyncio import wait_shielded

__all__ = ["Labelled", "merge", "pipe", "source"]

_T = TypeVar("_T")
_U = TypeVar("_U")


class Labelled(Struct, Generic[_T], frozen=True):
    """An event of a merged stream, and the name of the stream that it came from.

    Args:
        origin: The stream's key in the mapping that `merge` was given.
        event: The event.
    """

    origin: str
    event: _T


def source(stream: Stream[_T]) -> aiostream.core.Stream[_T]:
    """Wrap a Stream as an aiostream stream, to use with its `|`.

    Args:
        stream: The stream to read. Stages that run a task work here too.
    """
    return aiostream.core.Stream(lambda: _read_in_task(stream))


def pipe(stage: Callable[[Any], AsyncIterable[_U]]) -> Callable[[AsyncIterable[Any]], aiostream.core.Stream[_U]]:
    """Wrap a stage as an aiostream pipe operator, as in `xs | aio.pipe(stages.think_tags())`.

    Args:
        stage: A stage, built in or your own.
    """

    async def staged(upstream: AsyncIterable[Any]) -> AsyncIterator[_U]:
        async with (
            aiostream.streamcontext(upstream) as streamer,
            aclosing(_read_in_task(as_stream(streamer, keep_response=False) | stage)) as items,
        ):
            async for item in items:
                yield item

    return lambda upstream: aiostream.core.Stream(lambda: staged(upstream))


def merge(streams: Mapping[str, Stream[_T]]) -> aiostream.core.Stream[Labelled[_T]]:
    """Merge several streams into one of Labelled events, as they come. Closing the pipeline closes them all.

    One that fails gives its Error event and raises nothing, so that the others go on.

    Args:
        streams: The streams, each under the name that its events get as their `origin`.

    Raises:
        StreamError: While reading, if a stream fails whose items are not events, since it has no Error to give.
    """

    async def labelled(origin: str) -> AsyncIterator[Labelled[_T]]:
        """Yield one stream's events with its name, and suppress a failure that its Error event has reported."""
        event = None
        try:
            async with aclosing(_read_in_task(streams[origin])) as items:
                async for event in items:
                    yield Labelled(origin, event)
        except StreamError:
            if not isinstance(event, Error):
                raise

    async def merged() -> AsyncIterator[Labelled[_T]]:
        async with AsyncExitStack() as stack:
            for stream in streams.values():
                stack.push_async_callback(stream.aclose)  # also one that was never read
            async for item in await stack.enter_async_context(aiostream.stream.merge(*map(labelled, streams)).stream()):
                yield item

    return aiostream.core.Stream(merged)


async def _read_in_task(stream: Stream[_T]) -> AsyncGenerator[_T, None]:
    """Yield the stream's items, each read on demand in one task of the stream's own.

    aiostream may run each step of an iterator in another task, which a task group cannot follow. It may also cancel
    a step again and again, which would cut short the closing of a connection.
    """
    requests: asyncio.Queue[asyncio.Future[list[_T] | Exception]] = asyncio.Queue()

    async def read() -> None:
        async with stream:
            while True:
                request = await requests.get()
                try:
                    outcome: list[_T] | Exception = [await anext(stream)]
                except Exception as exception:  # StopAsyncIteration among them
                    outcome = exception
                request.set_result(outcome)

    reader = asyncio.create_task(read())
    try:
        while True:
            requests.put_nowait(request := asyncio.get_running_loop().create_future())
            await asyncio.wait([request, reader], return_when=asyncio.FIRST_COMPLETED)
            if not request.done():
                raise RuntimeError("the task that read the stream was cancelled before its end")
            outcome = request.result()
            if isinstance(outcome, StopAsyncIteration):
                return
            if isinstance(outcome, Exception):
                raise outcome
            yield outcome[0]
    finally:
        reader.cancel()
        await wait_shielded(reader)
