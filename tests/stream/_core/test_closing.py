"""The source is closed on every way out, under any kind of cancellation, from any task.

The server runs on the test's own event loop, so a sweep counts turns of that loop and no time.
"""

import asyncio
import gc
import itertools
import math
import os
import re
import zlib
from contextlib import asynccontextmanager, nullcontext, suppress
from unittest import mock

import aiohttp
import anyio
import anyio.from_thread
import anyio.lowlevel
import httpx
import httpx2
import pytest
from anyio.abc import SocketAttribute

from partwise.codecs import events
from partwise.codecs.parts import Message
from partwise.stream import StreamError, agent, decode, decode_sync, stages
from partwise.stream._waiting import at_once
from tests.loopback import PATIENCE
from tests.support import Source, chat, sse

pytestmark = pytest.mark.anyio

DONE = b"data: [DONE]\n\n"
WORDS = [sse(chat({"content": "Low "})), sse(chat({"content": "tide."})), sse(chat(finish="stop")) + DONE]
CALL = {"index": 0, "id": "c1", "function": {"name": "tide", "arguments": "{}"}}
CALLING = [sse(chat({"tool_calls": [CALL]})), sse(chat(finish="tool_calls")) + DONE]
FOREVER = 3600.0


def gzipped(chunks):
    packer = zlib.compressobj(wbits=31)
    return [*(packer.compress(chunk) + packer.flush(zlib.Z_SYNC_FLUSH) for chunk in chunks), packer.flush()]


BODIES = {
    "plain": (b"200 OK", WORDS),
    "gzip": (b"200 OK\r\ncontent-encoding: gzip", gzipped(WORDS)),
    "unmarked": (b"200 OK", [*WORDS[:2], sse(chat(finish="stop"))]),
    "last": (b"200 OK\r\nconnection: close", WORDS),  # so its close has to wait
    "refused": (b"503 Busy", [b'{"error": ', b'{"message": "Busy."}}']),
    "calling": (b"200 OK", CALLING),
}


async def turns(count):
    for _ in range(count):
        await anyio.lowlevel.checkpoint()


async def answer(connection):
    with suppress(anyio.EndOfStream, anyio.BrokenResourceError):
        async with connection:
            while True:
                head, chunks = BODIES[(await connection.receive()).split()[1][1:].decode()]
                await connection.send(b"HTTP/1.1 %b\r\ntransfer-encoding: chunked\r\n\r\n" % head)
                for chunk in [*chunks, b""]:
                    await turns(1)
                    await connection.send(b"%x\r\n%b\r\n" % (len(chunk), chunk))


class Pool:
    """A real client, and the slots of its pool that are taken."""

    def __init__(self, client, url):
        self.client, self.url = client, url

    async def fetch(self, body):
        if isinstance(self.client, aiohttp.ClientSession):
            return await self.client.get(self.url + body)
        return await self.client.send(self.client.build_request("GET", self.url + body), stream=True)

    @property
    def taken(self):
        if isinstance(self.client, aiohttp.ClientSession):
            return len(self.client.connector._acquired)
        pool = self.client._transport._pool
        busy = sum(not (one.is_idle() or one.is_closed()) for one in pool.connections)
        return len(pool._requests) + busy


@asynccontextmanager
async def pool_of(library):
    async with await anyio.create_tcp_listener(local_host="127.0.0.1") as listener, anyio.create_task_group() as group:
        group.start_soon(listener.serve, answer, name="answer")
        url = f"http://127.0.0.1:{listener.extra(SocketAttribute.local_port)}/"
        made = aiohttp.ClientSession() if library is aiohttp else library.AsyncClient(trust_env=False, verify=False)
        async with made as client:
            yield Pool(client, url)
        group.cancel_scope.cancel()


def live_tasks():
    """Without the server's, and those in which trio finalizes the generators that httpx drops."""
    names = {task.id: task.name for task in anyio.get_running_tasks()}
    return {id: name for id, name in names.items() if not re.search("answer$|serve$|asyncgen http", name)}


class Reading:
    """One reader, and each way to stop it."""

    def __init__(self, way):
        self.way, self.stream, self.is_over = way, None, False
        self.scope, self.begun = anyio.CancelScope(), anyio.Event()

    async def run(self, pool, first, read, turn):
        response = first and await pool.fetch(first)
        self.task = asyncio.current_task() if self.way in ASYNCIOS else None
        try:
            with self.scope, suppress(StreamError, TimeoutError):
                async with asyncio.timeout(None) if self.way == "timeout" else nullcontext() as self.timeout:
                    self.begun.set()
                    if turn < 0:
                        self.cancel()
                    await read(self, response)
        except RuntimeError as error:
            assert (self.way, "before its end" in str(error)) == ("aclose", True)
        except asyncio.CancelledError:
            assert self.way in ("cancel", "cancel again and again")
        finally:
            self.is_over = True
        if self.way in ("aclose", "timeout", "scope"):
            await check_not_cancelled()

    def cancel(self):
        if self.way == "scope":
            self.scope.cancel()
        elif self.way == "timeout":
            self.timeout.reschedule(-math.inf)
        elif self.way != "aclose":
            self.task.cancel()

    async def stop(self):
        self.cancel()
        if self.way == "aclose":
            await self.stream.aclose()
        while self.way == "cancel again and again" and not self.is_over:
            await turns(1)
            if not self.is_over:
                self.task.cancel()


async def check_not_cancelled():
    await turns(2)
    with suppress(RuntimeError):  # on trio
        assert asyncio.current_task().cancelling() == 0


async def sweep(pool, way, first, read, check=lambda: None):
    """Stops a new reader at each turn in turn, until two have ended by themselves."""
    before, unstopped = live_tasks(), 0
    for turn in itertools.count(-1):
        reading = Reading(way)
        with anyio.fail_after(PATIENCE):
            async with anyio.create_task_group() as group:
                group.start_soon(reading.run, pool, first, read, turn)
                await reading.begun.wait()
                await turns(turn)
                unstopped += reading.is_over
                if not reading.is_over and (turn >= 0 or way == "cancel again and again"):
                    await reading.stop()
                    assert way != "aclose" or pool.taken == 0, f"aclose returned too soon, at turn {turn}"
        assert pool.taken == 0, f"at turn {turn}"
        assert live_tasks().keys() <= before.keys(), f"at turn {turn}: {live_tasks()}"
        check()
        if unstopped == 2:
            assert turn > 5
            return


async def unchanged(stream):
    async for event in stream:
        yield event


async def bare(reading, stream):
    reading.stream = stream
    async for _ in stream:
        pass


async def staged(reading, stream):
    await bare(reading, stream | stages.think_tags() | unchanged | stages.redact("tide"))


async def timed(reading, stream):
    reading.stream = stream | stages.coalesce(interval=FOREVER) | stages.encode("sse", keep_alive=FOREVER, on_error=id)
    await reading.stream.collect()


async def teed(reading, stream):
    async def collect(branch):
        with suppress(StreamError, RuntimeError):
            await branch.collect()

    reading.stream = stream
    async with stream.tee(2, buffer=0) as branches, anyio.create_task_group() as group:
        for branch in branches:
            group.start_soon(collect, branch)


ASYNCIOS = ("cancel", "cancel again and again", "timeout")
WAYS = [("trio", "scope"), ("trio", "aclose"), *(("asyncio", way) for way in ("scope", "aclose", *ASYNCIOS))]
# httpx closes its connection inside a cancelled read, where a second `cancel` cuts it short, out of our reach.
CASES = [
    (backend, way, library)
    for backend, way in WAYS
    for library in (httpx, httpx2, aiohttp)
    if (backend, library) != ("trio", aiohttp) and (way, library) != ("cancel again and again", httpx)
]
SHAPES = [
    *itertools.product([bare], ["plain", "gzip", "unmarked", "refused"], [None, FOREVER]),
    *[(staged, "gzip", None), (staged, "refused", FOREVER), (timed, "plain", FOREVER), (teed, "unmarked", None)],
]


def crossed(variants, step):
    """Each case with every `step`th variant, starting one further on each time. PARTWISE_FULL_SWEEP gives all."""
    step = 1 if os.environ.get("PARTWISE_FULL_SWEEP") else step
    return [
        pytest.param(*case, *variant, id="-".join(str(getattr(one, "__name__", one)) for one in (*case, *variant)))
        for number, case in enumerate(CASES)
        for variant in variants[number % step :: step]
    ]


@pytest.mark.parametrize(("anyio_backend", "way", "library", "shape", "body", "idle_timeout"), crossed(SHAPES, 7))
async def test_a_stop_at_any_turn_frees_the_connection_and_leaves_no_task(
    anyio_backend, way, library, shape, body, idle_timeout
):
    def read(reading, response):
        return shape(reading, decode(response, "openai-chat", idle_timeout=idle_timeout))

    async with pool_of(library) as pool:
        await sweep(pool, way, body, read)


@pytest.mark.parametrize(("anyio_backend", "way", "library"), CASES)
async def test_a_stop_while_an_ended_body_hangs_up_frees_the_connection(anyio_backend, way, library):
    async with pool_of(library) as pool:
        await sweep(pool, way, "last", lambda reading, response: bare(reading, decode(response)))


class Transport:
    """In a Pool's place: its bodies have all come, and `closing` is what their close awaits."""

    def __init__(self, closing):
        self.taken, self.closing = 0, closing

    async def fetch(self, body):
        class Body(httpx.AsyncByteStream):
            async def __aiter__(_):
                for chunk in BODIES[body][1]:
                    yield chunk

            async def aclose(_):
                await self.closing()
                self.taken -= 1

        self.taken += 1
        return httpx.Response(200, stream=Body())


async def waiting_in_a_scope():
    with anyio.move_on_after(FOREVER):
        async with anyio.create_task_group() as group:
            group.start_soon(turns, 3)
        await turns(3)


@pytest.mark.parametrize("body", ["plain", "unmarked"])
@pytest.mark.parametrize(("anyio_backend", "way"), WAYS)
async def test_no_stop_cuts_short_a_close_that_waits_for_other_tasks(anyio_backend, way, body):
    await sweep(Transport(waiting_in_a_scope), way, body, lambda reading, response: bare(reading, decode(response)))


@pytest.mark.parametrize("anyio_backend", ["asyncio"])
@pytest.mark.parametrize("is_stuck", [False, True])
@pytest.mark.parametrize("library", [anyio, asyncio])
async def test_a_close_may_have_a_timeout_of_its_own(monkeypatch, library, is_stuck):
    async def closing():
        with suppress(TimeoutError), anyio.fail_after(0 if library is anyio else None):
            async with asyncio.timeout(0 if library is asyncio else None):
                await asyncio.sleep(FOREVER if is_stuck else 0)

    monkeypatch.setattr(at_once, "_HOLD_SECONDS", 0.01)
    transport = Transport(closing)
    assert ((await decode(await transport.fetch("plain")).collect()).text, transport.taken) == ("Low tide.", 0)
    await check_not_cancelled()


@pytest.mark.parametrize("anyio_backend", ["asyncio"])
@pytest.mark.parametrize("body", ["plain", "gzip", "unmarked"])
async def test_a_body_that_has_ended_needs_no_timer_and_no_task(body):
    transport = Transport(lambda: turns(0))
    response = await transport.fetch(body)
    response.headers.update({"content-encoding": "gzip"} if body == "gzip" else {})
    with mock.patch.multiple(asyncio.get_running_loop(), call_at=mock.DEFAULT, call_soon=mock.DEFAULT) as asked:
        next(decode(response).collect().__await__(), None)
    assert (transport.taken, [name for name, method in asked.items() if method.called]) == (0, [])


@pytest.mark.parametrize(
    ("anyio_backend", "way", "library", "eager", "idle_timeout"), crossed([(False, None), (True, FOREVER)], 4)
)
async def test_a_stop_at_any_turn_of_a_run_frees_its_connections_and_answers_every_call(
    anyio_backend, way, library, eager, idle_timeout
):
    history, settings = [], {"eager_results": eager, "idle_timeout": idle_timeout}

    async def tide():
        await turns(2)
        return "low"

    async def read(reading, _):
        bodies = ["gzip", "calling"]
        history[:] = [Message.user("Tide?")]
        await bare(reading, agent.run(lambda _: pool.fetch(bodies.pop()), "openai-chat", history, [tide], **settings))

    def check():
        assert " ".join(message.role for message in history[1:]) in ("", "assistant tool", "assistant tool assistant")

    async with pool_of(library) as pool:
        await sweep(pool, way, None, read, check)


def replying(*replies):
    async def send(body):
        send.sources.append(Source(replies[min(len(send.sources), len(replies) - 1)]))
        return send.sources[-1]

    send.sources = []
    return send


@pytest.mark.parametrize("eager", [False, True])
@pytest.mark.parametrize("kind", ["async", "sync"])
async def test_a_tool_may_close_its_own_run(kind, eager):
    async def closing():
        await run.aclose()

    def closing_from_a_thread():
        with suppress(BaseException):
            anyio.from_thread.run(run.aclose)

    send, tool = replying(CALLING), agent.tool(closing if kind == "async" else closing_from_a_thread, name="tide")
    run = agent.run(send, "openai-chat", [Message.user("Tide?")], [tool], eager_results=eager)
    with anyio.fail_after(PATIENCE), pytest.raises(RuntimeError, match="before its end"):
        await run.collect()
    await check_not_cancelled()
    assert [source.closed for source in send.sources] == [True]


@pytest.mark.parametrize("after", [unchanged, stages.think_tags(), stages.coalesce(interval=FOREVER)])
@pytest.mark.parametrize("which", ["its input", "its output", "the last"])
async def test_a_stage_may_close_any_stream_of_its_pipeline(which, after):
    async def closing(stream):
        async for event in stream:
            yield event
            await {"its input": stream, "its output": middle, "the last": last}[which].aclose()

    source = Source([*WORDS[:2], FOREVER])
    middle = decode(source) | closing
    last = middle | after
    with anyio.fail_after(PATIENCE), suppress(RuntimeError):
        await last.collect()
    await check_not_cancelled()
    assert (source.closed, last.response.finish_reason) == (True, None)


@pytest.mark.parametrize("stage", [unchanged, stages.think_tags()])
async def test_a_stage_does_not_take_the_closing_of_its_input_for_the_end(stage):
    first = decode(Source(WORDS))
    last = first | stage
    await anext(last)
    await first.aclose()
    with pytest.raises(RuntimeError, match="before its end"):
        await last.collect()


@pytest.mark.parametrize("stage", [lambda items: (item for item in items), stages.think_tags()])
@pytest.mark.parametrize("closed", [0, 1, 2])
def test_a_closed_sync_stream_does_not_collect_half_an_answer(closed, stage):
    streams = [decode_sync(WORDS)]
    streams += [middle := streams[0] | stage, middle | stage]
    next(streams[-1])
    streams[closed].close()
    with pytest.raises(RuntimeError, match="before its end"):
        streams[-1].collect()


def test_a_function_in_a_sync_stage_may_close_the_stream():
    source = (word for word in WORDS)
    stream = decode_sync(source) | stages.map_text(lambda text: stream.close() or text)
    assert [event.delta for event in stream if isinstance(event, events.TextDelta)] == ["Low "]
    assert next(source, None) is None


async def test_a_second_aclose_returns_only_once_the_source_is_closed():
    async def close():
        await stream.aclose()
        seen.append(source.closed)

    source, seen = Source(WORDS), []
    stream = decode(source) | unchanged
    await anext(stream)
    async with anyio.create_task_group() as group:
        group.start_soon(close)
        group.start_soon(close)
    assert seen == [True, True]


@pytest.mark.parametrize("idle_timeout", [None, FOREVER])
async def test_each_item_may_be_read_by_another_task(idle_timeout):
    async def read_one():
        seen.append(await anext(stream, None))
        await check_not_cancelled()

    source, seen = Source(WORDS), []
    stream = decode(source, idle_timeout=idle_timeout) | stages.think_tags() | unchanged
    while None not in seen:
        async with anyio.create_task_group() as group:
            group.start_soon(read_one)
    assert (seen[:-1], source.closed) == (list(decode_sync(WORDS)), True)


async def test_an_idle_timeout_leaves_the_task_uncancelled():
    with pytest.raises(StreamError, match="idle_timeout"):
        await decode(Source([WORDS[0], FOREVER]), idle_timeout=0.01).collect()
    await check_not_cancelled()


@pytest.fixture
def no_gc():
    gc.disable()
    yield
    gc.enable()


@pytest.mark.filterwarnings("ignore::ResourceWarning")  # trio's, of a dropped generator
@pytest.mark.parametrize("stage", [lambda stream: stream, stages.think_tags(), unchanged])
async def test_a_stream_that_is_dropped_in_mid_answer_is_closed_without_the_collector(no_gc, stage):
    source = Source([*WORDS[:2], FOREVER])
    async for _ in decode(source) | stage:
        break
    await turns(20)
    assert source.closed


@pytest.mark.parametrize("collects", [False, True])
@pytest.mark.parametrize("stage", [stages.assemble(), stages.encode("sse"), stages.think_tags(), unchanged])
async def test_the_response_does_not_depend_on_the_collector(no_gc, stage, collects):
    stream = decode(Source(WORDS)) | stage
    if collects:
        gc.collect(1)
    assert (await stream.collect()).text == "Low tide."
