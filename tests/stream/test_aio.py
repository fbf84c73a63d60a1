import asyncio

import aiostream
import anyio
import httpx
import pytest

from partwise.codecs.assembler import assemble
from partwise.stream import aio, decode
from tests import synthetic
from tests.stream._core.test_stream import ALL_STAGES, EVENT_STAGES, EVENTS, FOREVER, FRAMES
from tests.support import Source, chat, sample_events, sse

pytestmark = [pytest.mark.anyio, pytest.mark.parametrize("anyio_backend", ["asyncio"])]


async def test_a_stream_is_an_aiostream_source():
    source = Source(FRAMES)
    assert await aiostream.stream.list(aiostream.stream.take(decode(source), 3)) == EVENTS[:3]
    assert source.closed


@pytest.mark.parametrize("name", EVENT_STAGES)
async def test_a_stage_is_a_pipe_operator(name):
    piped = aio.source(decode(FRAMES)) | aio.pipe(EVENT_STAGES[name]) | aiostream.pipe.list()
    assert assemble(await piped) == assemble(EVENTS)


@pytest.mark.parametrize("way_out", ["take", "cancel"])
@pytest.mark.parametrize("name", ALL_STAGES)
async def test_closing_the_pipeline_closes_every_source(name, way_out):
    tasks, sources = asyncio.all_tasks(), [Source([*FRAMES[:-2], FOREVER]) for _ in range(3)]
    merged = aio.merge({"plain": decode(sources[0]), "staged": decode(sources[1]) | ALL_STAGES[name]})
    pipeline = aiostream.stream.merge(merged, aio.source(decode(sources[2])) | aio.pipe(ALL_STAGES[name]))
    if way_out == "take":
        await (pipeline | aiostream.pipe.take(5))
    else:
        reader = asyncio.ensure_future(pipeline)
        while not all(source.given > 2 for source in sources):
            await asyncio.sleep(0)
        reader.cancel()
        with pytest.raises(asyncio.CancelledError):
            await reader
    assert [source.closed for source in sources] == [True] * 3
    assert asyncio.all_tasks() == tasks


async def test_merged_events_carry_their_origin_and_one_failure_stops_no_other():
    streams = {format: decode(Source(synthetic.frames(format))) for format in synthetic.FORMATS}
    merged = await aiostream.stream.list(aio.merge(streams | {"broken": decode(b"<html>")}))
    for format in synthetic.FORMATS:
        assert [item.event for item in merged if item.origin == format] == sample_events(format)
    assert [item.event.kind for item in merged if item.origin == "broken"] == ["malformed"]


@pytest.mark.parametrize("way_out", ["merge in a cancel scope", "cancel while closing"])
async def test_repeated_or_late_cancels_do_not_leak_a_connection(server, way_out):
    def flood(exchange):
        exchange.begin()
        for _ in range(100_000):
            exchange.write(sse(chat({"content": "word"})))

    server.default = flood
    async with httpx.AsyncClient(limits=httpx.Limits(max_connections=2), timeout=httpx.Timeout(20, pool=2)) as client:
        for _ in range(8):  # a leak makes a later request time out on the pool
            a, b = [decode(await client.send(client.build_request("GET", server.url), stream=True)) for _ in "ab"]
            if way_out == "merge in a cancel scope":
                with anyio.move_on_after(0.01):
                    await aio.merge({"a": a, "b": b})
                continue
            for stream in (a, b):
                await anext(stream)
                closing = asyncio.create_task(stream.aclose())
                while not closing.done():
                    await asyncio.sleep(0)
                    closing.cancel()
    assert len(server.requests) == 16


PIPELINES = {
    "source": aio.source,
    "pipe": lambda stream: aio.source(stream) | aio.pipe(ALL_STAGES["mixed"]),
    "merge": lambda stream: aio.merge({"a": stream}),
}


@pytest.mark.parametrize("name", PIPELINES)
async def test_a_cancel_at_any_turn_closes_the_source(name):
    async def read(stream):
        await PIPELINES[name](stream)

    tasks, left_open = asyncio.all_tasks(), []
    for turn in range(1, 40):
        reader = asyncio.create_task(read(decode(source := Source([*FRAMES[:3], FOREVER]))))
        for _ in range(turn):
            await asyncio.sleep(0)
        reader.cancel()
        await asyncio.wait([reader])
        left_open += [] if source.closed else [turn]
    assert (left_open, asyncio.all_tasks()) == ([], tasks)
