"""The Stream and its stages: what comes out, and that the source is closed on every way out."""

import copy
import random
import tracemalloc

import anyio
import msgspec
import pytest
import trio
from trio.testing import MockClock

from partwise.codecs import events, mcp, outputs, parts
from partwise.codecs.assembler import assemble
from partwise.codecs.convert import convert
from partwise.stream import (
    MalformedError,
    ProviderError,
    StreamTimeoutError,
    TransportError,
    TruncatedError,
    decode,
    decode_as,
    decode_sync,
    stages,
)
from tests import rich_streams, synthetic
from tests.support import Source, chat, check_well_formed, kinds, run_decoder, sample_events, split, sse

pytestmark = pytest.mark.anyio

FRAMES = synthetic.frames("anthropic-messages")
EVENTS = sample_events("anthropic-messages")
FOREVER = 3600.0


async def unchanged(stream):
    async for event in stream:
        yield event


EVENT_STAGES = {
    "none": lambda stream: stream,
    "a user's generator": unchanged,
    "think_tags": stages.think_tags(),
    "partial_json": stages.partial_json(),
    "redact": stages.redact("nowhere", window=8),
    "smooth": stages.smooth(delay=1e-6),
    "coalesce by size": stages.coalesce(12),
    "coalesce by time": stages.coalesce(interval=0.001),
    "map_text": stages.map_text(str),
    "mixed": lambda stream: stream | stages.coalesce(interval=0.001) | unchanged | stages.think_tags(),
}
ALL_STAGES = EVENT_STAGES | {
    "drop_reasoning": stages.drop_reasoning(),
    "meter": lambda stream: stream | stages.Meter(),
    "assemble": stages.assemble(),
    "convert": stages.convert("parts", on_warning=id),
    "encode": stages.encode("sse"),
    "encode with keep-alives": stages.encode("sse", keep_alive=FOREVER),
}


async def listed(stream):
    async with stream:
        return [item async for item in stream]


@pytest.mark.parametrize("name", EVENT_STAGES)
@pytest.mark.parametrize("format", synthetic.FORMATS)
async def test_a_stage_keeps_events_well_formed_and_echoes_in_order_under_any_split(format, name):
    rng = random.Random(name)
    for data in (synthetic.body(format), rich_streams.body(format)) * 3:
        stream = decode(split(data, rng.choices(range(len(data)), k=rng.randrange(30)))) | EVENT_STAGES[name]
        check_well_formed(await listed(stream))
        assert stream.response == assemble(run_decoder([data]))


@pytest.mark.parametrize("way_out", ["break", "raise", "cancel", "cancel in a read", "fault"])
@pytest.mark.parametrize("name", ALL_STAGES)
async def test_every_way_out_at_any_point_closes_the_source_and_leaves_no_task(name, way_out):
    tasks = len(anyio.get_running_tasks())
    for point in range(len(FRAMES) - 1):
        stop = {"cancel in a read": [FOREVER], "fault": [OSError("reset")]}.get(way_out, [])
        source = Source(FRAMES[:point] + stop + FRAMES[point:])
        try:
            with anyio.move_on_after(0.002 if way_out == "cancel in a read" else FOREVER) as scope:
                async with decode(source) | ALL_STAGES[name] as stream:
                    for _ in range(len(EVENTS) * 9 if stop else point):
                        await anext(stream, None)
                    if way_out == "raise":
                        raise KeyError
                    if way_out == "cancel":
                        scope.cancel()
                        await anext(stream, None)
        except (KeyError, TransportError) as error:
            assert way_out == ("raise" if isinstance(error, KeyError) else "fault")
        assert source.closed, point
        assert len(anyio.get_running_tasks()) == tasks


async def test_the_end_closes_the_source_without_async_with_and_so_does_a_stage_that_stops_early():
    async def first_only(stream):
        yield await anext(stream)

    for stage in (unchanged, stages.think_tags(), first_only):
        source = Source(FRAMES)
        assert [event async for event in decode(source) | stage]
        assert source.closed


@pytest.mark.parametrize("name", ["none", "think_tags"])
async def test_a_stream_whose_read_was_cancelled_does_not_go_on_as_if_it_had_ended(name):
    stream = decode(Source([FOREVER])) | ALL_STAGES[name]
    with anyio.move_on_after(0.001):
        await anext(stream)
    with pytest.raises(RuntimeError, match="before its end"):
        await stream.collect()


async def test_the_response_is_what_has_been_yielded_so_far():
    stream = decode([b"".join(FRAMES)])
    for count in range(1, 9):
        await anext(stream)
        assert stream.response == assemble(EVENTS[:count])
    assert await (stream | stages.think_tags()).collect() != stream.response == assemble(EVENTS)


async def test_each_stream_has_its_own_response():
    full = decode(FRAMES)
    shown = full | stages.drop_reasoning()
    encoded = shown | stages.encode("sse")
    await listed(encoded)
    assert (full.response, shown.response.reasoning, encoded.response) == (assemble(EVENTS), "", shown.response)
    with pytest.raises(RuntimeError, match="only once"):
        aiter(full)


async def test_text_that_a_stage_holds_is_not_lost_to_a_fault():
    stream = decode(synthetic.frames("ollama")[:3]) | stages.redact("nowhere") | unchanged
    with pytest.raises(TruncatedError) as raised:
        await stream.collect()
    assert stream.response.text == raised.value.response.text == "Checking Bodø "


async def test_keep_alives_reset_the_idle_timeout():
    assert await decode(Source([*[0.02, b": ping\n\n"] * 20, *FRAMES]), idle_timeout=0.3).collect() == assemble(EVENTS)
    with pytest.raises(StreamTimeoutError, match="idle_timeout"):
        await decode(Source([FOREVER]), idle_timeout=0.01).collect()


async def test_a_relay_that_keeps_no_response_runs_in_constant_memory():
    async def peak(count):
        frames = (sse(chat({"content": f"word {n} " * 20}, "stop" if n == count else None)) for n in range(count + 1))
        stream = decode(frames, keep_response=False) | stages.think_tags() | stages.encode("ai-sdk-ui")
        tracemalloc.start()
        response = await stream.collect()
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert (response.finish_reason, response.content) == ("stop", [])
        return most

    assert await peak(10_000) < await peak(1_000) + 50_000


async def test_timed_coalescing_lets_text_out_while_the_source_is_silent():
    source = Source([sse(chat({"content": "a"}), chat({"content": "b"})), FOREVER])
    async with decode(source) | stages.coalesce(100, interval=0.01) as stream:
        assert [(await anext(stream)) for _ in range(2)][1].delta == "ab"


@pytest.mark.parametrize("name", ["coalesce by time", "encode with keep-alives"])
async def test_a_stage_that_runs_a_task_says_so_outside_async_with(name):
    source = Source(FRAMES)
    with pytest.raises(RuntimeError, match="async with"):
        await anext(decode(source) | ALL_STAGES[name] | unchanged)
    assert source.closed
    with pytest.raises(TypeError, match="event loop"):
        decode_sync(FRAMES) | ALL_STAGES[name]


@pytest.mark.parametrize(("name", "comment"), [("sse", b": keep-alive\n\n"), ("ndjson", b"\n")])
async def test_keep_alives_are_sent_while_the_model_is_silent(name, comment):
    async with decode(Source([FRAMES[0], FOREVER])) | stages.encode(name, keep_alive=0.01) as stream:
        while b"response-metadata" not in await anext(stream):
            pass
        assert [await anext(stream), await anext(stream)] == [comment] * 2


async def test_a_stages_own_exception_reaches_the_client_as_an_error_and_is_raised():
    sent = []
    with pytest.raises(ZeroDivisionError):
        async for data in decode(FRAMES) | stages.map_text(lambda text: 1 / 0) | stages.encode("openai-chat"):
            sent.append(data)
    assert assemble(run_decoder(sent)).error.message == "the server failed"


def test_smooth_paces_words_on_the_clock():
    async def main():
        stream = decode(sse(chat({"content": "a b c"}, "stop"))) | stages.smooth(delay=5)
        return [(event.delta, anyio.current_time()) async for event in stream if isinstance(event, events.TextDelta)]

    paced = trio.run(main, clock=MockClock(autojump_threshold=0))
    assert paced == [("a ", 0), ("b ", 5), ("c", 10)]


async def test_a_partial_value_is_seen_before_the_next_delta_changes_it():
    stream = decode(b"".join(FRAMES)) | stages.partial_json()
    seen = [copy.deepcopy(event.value) async for event in stream if isinstance(event, events.Data)]
    assert seen[:4] == [{}, {"harbour": "Bo"}, {"harbour": "Bodø"}, {"harbour": "Bodø"}]


async def test_the_meter_counts_from_its_making_to_the_first_delta_and_on_to_the_end(monkeypatch):
    clock = iter([10.0, 10.5, 12.5])
    monkeypatch.setattr("partwise.stream.stages._meter.perf_counter", lambda: next(clock))
    meter = stages.Meter()
    assert (meter.time_to_first_token, meter.tokens_per_second) == (None, None)
    await (decode(FRAMES) | meter).collect()
    assert (meter.time_to_first_token, meter.tokens_per_second) == (0.5, synthetic.OUTPUT_TOKENS / 2)


async def test_content_is_out_before_the_stream_ends():
    async with decode(Source([*FRAMES[:7], FOREVER])) | stages.assemble() as stream:
        assert await anext(stream) == assemble(EVENTS).content[0]


async def test_conversion_reports_its_losses():
    warnings = []
    converted = await listed(decode(FRAMES) | stages.convert("rich", on_warning=warnings.append))
    assert (kinds(converted), [warning.field for warning in warnings]) == (
        ["text"],
        ["items[0]", "items[2]", "items[3]"],
    )


async def test_each_branch_of_a_tee_gets_everything_and_one_that_leaves_blocks_nobody():
    source = Source([*FRAMES[:-2], OSError("reset")])

    async def read_all(branch):
        with pytest.raises(TransportError):
            await branch.collect()

    async with decode(source).tee(3, buffer=1) as (first, second, leaver), anyio.create_task_group() as group:
        group.start_soon(read_all, first)
        group.start_soon(read_all, second | stages.coalesce(interval=0.001))
        async with leaver:
            await anext(leaver)
    assert first.response == second.response and first.response.tool_calls and source.closed


async def test_a_tee_is_bounded_and_closes_its_source_when_all_have_left():
    source, tasks = (
        Source(synthetic.frames("ollama", synthetic.Answer(text=["x"] * 500))),
        len(anyio.get_running_tasks()),
    )
    async with decode(source).tee(2, buffer=4) as branches:
        await anyio.wait_all_tasks_blocked()
        assert source.given <= 6
        for branch in branches:
            await branch.aclose()
        assert source.closed
    assert len(anyio.get_running_tasks()) == tasks


BLOCKS = [mcp.TextContent("a\n\u2028"), mcp.ImageContent("QUJD", "image/png")]


@pytest.mark.parametrize("name", ["sse", "ndjson"])
async def test_decode_as_reads_back_any_vocabulary_and_events(name):
    relayed = await listed(
        decode_as(outputs.encoder(name).feed(BLOCKS), mcp.ContentBlock) | stages.convert("parts") | stages.encode(name)
    )
    assert await listed(decode_as(relayed, parts.ContentPart)) == convert(BLOCKS, "parts").items
    assert await listed(decode_as(outputs.encoder(name).feed(EVENTS), events.Event)) == EVENTS


async def test_a_failed_relay_of_content_fails_the_next_service_too():
    relayed = await listed(decode(FRAMES[:8]) | stages.convert("mcp", on_warning=id) | stages.encode("ndjson"))
    with pytest.raises(TruncatedError):
        await listed(decode_as(relayed, mcp.ContentBlock))


@pytest.mark.parametrize(
    ("data", "type", "values"),
    [
        (b"1\n2", int, [1, 2]),
        (b"[1]\n[2,3]\n", list[int], [[1], [2, 3]]),
        (b'data: "\\ud83c"\n\ndata: [DONE]\n\nx', str, ["\ufffd"]),
    ],
)
async def test_decode_as_takes_any_msgspec_type(data, type, values):
    assert await listed(decode_as([bytes([byte]) for byte in data], type)) == values


@pytest.mark.parametrize(
    ("last", "error"),
    [(b'{"type":"text"}', MalformedError), (b'{"type":"te', TruncatedError), (b'{"error":"no"}', ProviderError)],
)
async def test_decode_as_yields_what_came_and_then_raises(last, error):
    stream = decode_as(msgspec.json.encode(BLOCKS[0]) + b"\n" + last, mcp.ContentBlock)
    assert await anext(stream) == BLOCKS[0]
    with pytest.raises(error):
        await anext(stream)


async def test_decode_as_skips_an_unknown_tag_with_a_warning_unless_strict():
    stream = decode_as(sse({"type": "scent"}, {"type": "text", "text": "a"}), mcp.ContentBlock)
    assert (await listed(stream), len(stream.response.warnings)) == ([mcp.TextContent("a")], 1)
    with pytest.raises(MalformedError, match="scent"):
        await listed(decode_as(sse({"type": "scent"}), mcp.ContentBlock, strict=True))
