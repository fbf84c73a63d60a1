"""Runs that a test steers. As a program, it produces one: `python -m ... URL KEY LEASE [KEEP]`."""

import math
import sys
from contextlib import suppress

import anyio

from partwise.codecs import events
from partwise.stream import StreamError, durable

START, END = events.TextStart("t"), events.TextEnd("t")
FINISH = events.Finish("stop")  # not from tests.support, which is slow for a program to import


def delta(text):
    return events.TextDelta("t", text)


class Run:
    """Yields what it is told to, raises what is an exception, and is silent in between. `saved` has each response."""

    def __init__(self, *items):
        self._sender, self._receiver = anyio.create_memory_object_stream(math.inf)
        self.closed, self.saved = False, []
        self.say(*items)

    def say(self, *items):
        for item in items:
            self._sender.send_nowait(item)

    def finish(self):
        self.say(END, FINISH, StopAsyncIteration())

    def __aiter__(self):
        return self

    async def __anext__(self):
        item = await self._receiver.receive()
        if isinstance(item, BaseException):
            raise item
        return item

    async def aclose(self):
        await anyio.sleep(0)  # fails under a cancellation, unless closing is shielded
        self.closed = True
        self._receiver.close()
        self._sender.close()


class Panic(BaseException):
    """As pyo3 raises."""


class Hook:
    """An `on_finish` that saves only once its `with` block has been left."""

    def __init__(self):
        self.began, self._go_on, self.saved = anyio.Event(), anyio.Event(), []

    async def __call__(self, response):
        self.began.set()
        await self._go_on.wait()
        self.saved.append(response)

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self._go_on.set()


async def number_of(streams, key):
    async with streams.hold(key) as number:
        return number


async def started(streams, key, *items, **arguments):
    run = Run(*items)
    await streams.start(key, run, **{"on_finish": run.saved.append} | arguments)
    return run


async def rest_of(stream):
    """The events that are still to come, the error among them."""
    seen = []
    with anyio.fail_after(20), suppress(StreamError):
        async for event in stream:
            seen.append(event)
    return seen


async def read_to(stream, text):
    """The events up to the delta that ends in this text."""
    seen = []
    with anyio.fail_after(20):
        while not (seen and getattr(seen[-1], "delta", "").endswith(text)):
            seen.append(await anext(stream))
    return seen


async def eventually(condition):
    with anyio.fail_after(20):
        while not condition():
            await anyio.sleep(0.01)


async def produce(url, key, lease, keep=3600):
    """Prints its number, and after a line of input the code of each response that it has saved."""
    async with durable.Streams(url, lease=float(lease), keep=float(keep), grace=20) as streams:
        async with streams.hold(key) as number:
            run = await started(streams, key, START, delta("so far"))
        print(number, flush=True)
        await anyio.to_thread.run_sync(sys.stdin.readline)
        with suppress(anyio.ClosedResourceError):
            run.say(delta(" and more"))
    print(*(response.error.code for response in run.saved))


if __name__ == "__main__":
    anyio.run(produce, *sys.argv[1:])
