"""What holds on every store."""

import json
import subprocess
import sys
import tracemalloc

import anyio
import httpx
import msgspec
import pydantic
import pytest

from partwise.codecs import events
from partwise.codecs.assembler import assemble
from partwise.codecs.parts import Message
from partwise.stream import LimitError, TruncatedError, agent, decode, durable, stages
from partwise.stream.asgi import StreamResponse
from tests import synthetic
from tests.stream.durable.runs import END, START, Run, delta, eventually, read_to, rest_of, started
from tests.support import FINISH, ROOT, Source, chat, check_well_formed, sse

pytestmark = pytest.mark.anyio


async def test_a_run_goes_on_unread_and_is_replayed_whole(url, workers, key):
    one, other = await workers(url)
    body, saved = synthetic.frames("anthropic-messages"), []
    await one.start(key, decode(Source(body)), on_finish=saved.append, note={"id": ("m", 1)})
    await eventually(lambda: saved)
    expected = await decode(body).collect()
    assert (await (await other.attach(key)).collect(), saved) == (expected, [expected])
    stream = await other.attach(key)
    assert (stream.is_live, stream.note) == (False, {"id": ["m", 1]})
    check_well_formed(await rest_of(stream))


async def test_readers_get_each_event_as_it_comes_and_may_leave(url, workers, key):
    one, other = await workers(url)
    run = await started(one, key, START, delta("a"))
    readers = [await streams.attach(key) for streams in (one, other, other)]
    for text in "abc":
        for reader in readers:
            assert reader.is_live and (await read_to(reader, text))[-1] == delta(text)
        run.say(delta(chr(ord(text) + 1)))
    await readers.pop().aclose()
    run.finish()
    assert [(await reader.collect()).text for reader in readers] == ["abcd", "abcd"]


@pytest.mark.parametrize("odd", ["}{", "{a}b", "a b\n", "ø\ud800"])
async def test_any_text_is_a_key_of_its_own(url, workers, key, odd):
    one, other = await workers(url)
    assert (await other.attach(odd + key), await other.stop(odd + key)) == (None, False)
    (await started(one, odd + key, START, delta("a"))).finish()
    assert (await (await other.attach(odd + key)).collect()).text == "a"
    assert await other.attach(key) is None


async def test_every_event_id_resumes_with_nothing_lost_or_repeated(url, workers, key):
    one, other = await workers(url)
    run = await started(one, key, START)
    live, seen, ids = await other.attach(key), [], []
    for event in [None, *map(delta, "abc"), events.Data("d", 1), *map(delta, "de"), END, FINISH]:
        run.say(*[event] if event else [], *[StopAsyncIteration()] * (event is FINISH))
        seen.append(await anext(live))
        ids.append(live.last_event_id)
    for count, id in enumerate(ids[:-1], 1):
        joined = seen[:count] + await rest_of(await other.attach(key, id))
        check_well_formed(joined)
        assert (assemble(joined).text, joined.count(events.Data("d", 1))) == ("abcde", 1)
    assert await other.attach(key, ids[-1]) is None
    replay = await other.attach(key)
    assert ([await anext(replay), await anext(replay)], replay.last_event_id) == ([START, delta("abc")], ids[3])
    assert await rest_of(await other.attach(key, ids[0].replace("-", "-999"))) == [FINISH]
    assert await other.attach(f"not {key}", ids[0]) is None
    with pytest.raises(ValueError, match="not the id of an event"):
        await other.attach(key, "1-0")


async def body_of(stream, name, **arguments):
    transport = httpx.ASGITransport(StreamResponse(stream, name, **arguments))
    async with httpx.AsyncClient(transport=transport) as client:
        return (await client.get("http://127.0.0.1/")).content


@pytest.mark.parametrize("keep_alive", [None, 5])
async def test_sse_has_an_id_on_each_event_from_which_a_client_goes_on(url, workers, key, keep_alive):
    one, other = await workers(url)
    body = synthetic.frames("gemini")
    await one.start(key, decode(body))
    frames = (await body_of(await other.attach(key), "sse", keep_alive=keep_alive)).split(b"\n\n")[:-1]
    for count, frame in enumerate(frames[:-1], 1):
        id = frame.split(b"\n")[0].removeprefix(b"id: ").decode()
        rest = await body_of(await other.attach(key, id), "sse")
        whole = b"\n\n".join([*frames[:count], rest])
        assert await decode([whole], "partwise").collect() == await decode(body).collect()


async def test_what_cannot_resume_has_no_ids(workers, key):
    streams, _ = await workers(None)
    await streams.start(key, decode(synthetic.frames("gemini")))
    for name in ("ai-sdk-ui", "ndjson", "openai-chat"):
        assert b"id: " not in await body_of(await streams.attach(key), name)
    assert b"id: " not in await body_of(await streams.attach(key) | stages.drop_reasoning(), "sse")


async def test_a_stop_acts_while_the_model_is_silent_and_is_no_success(url, workers, key, caplog):
    one, other = await workers(url, lease=100)
    run = await started(one, key, events.ToolInputStart("c", "book"), START, delta("a"))
    stream = await other.attach(key)
    seen = await read_to(stream, "a")
    with anyio.fail_after(10):
        assert await other.stop(key)
    (saved,) = run.saved
    assert (run.closed, saved.text, saved.tool_calls, saved.error.code) == (True, "a", [], "stopped")
    check_well_formed(seen + await rest_of(stream))
    with pytest.raises(TruncatedError, match="stopped") as raised:
        await (await other.attach(key)).collect()
    assert raised.value.response == saved
    assert b'"code":"stopped"' in await body_of(await other.attach(key), "sse")
    assert (await other.stop(key), caplog.text) == (False, "")


async def test_a_stop_straight_after_the_start_is_not_missed(url, workers, key):
    one, other = await workers(url, lease=100)
    for _ in range(5):
        run = await started(one, key)
        with anyio.fail_after(10):
            assert await other.stop(key) and run.closed


async def test_a_stop_cancels_the_tool_of_a_run_with_a_timed_stage(url, workers, key):
    one, other = await workers(url)
    began, history, saved = anyio.Event(), [Message.user("Hi")], []

    async def wait() -> str:
        began.set()
        await anyio.sleep_forever()

    async def send(body):
        call = {"index": 0, "id": "c", "function": {"name": "wait", "arguments": "{}"}}
        return [sse(chat({"tool_calls": [call]}, "tool_calls"))]

    run = agent.run(send, "openai-chat", history, [wait]) | stages.coalesce(interval=0.01)
    await one.start(key, run, on_finish=saved.append)
    await began.wait()
    assert await other.stop(key)
    assert ([message.role for message in history], saved[0].error.code) == (["user", "assistant", "tool"], "stopped")


async def test_of_many_starts_at_once_one_wins_and_the_others_are_closed(url, workers, key):
    both, runs, refused = await workers(url), [Run() for _ in range(6)], []

    async def start(streams, run):
        try:
            await streams.start(key, run, on_finish=run.saved.append)
        except durable.KeyInUseError:
            refused.append(run)

    async with anyio.create_task_group() as group:
        for streams, run in zip(both * 3, runs, strict=True):
            group.start_soon(start, streams, run)
    assert len(refused) == 5 and [run for run in runs if run.closed] == sorted(refused, key=runs.index)
    await both[0].stop(key)
    assert [len(run.saved) for run in runs] == [run not in refused for run in runs]


async def test_a_key_starts_again_and_the_old_log_keeps_its_readers(url, workers, key):
    one, other = await workers(url)
    first = await started(one, key, START, delta("old"))
    old = await other.attach(key)
    await read_to(old, "old")
    id = old.last_event_id
    first.say(delta("er"))
    first.finish()
    await (await other.attach(key)).collect()
    (await started(other, key, START, delta("new"))).finish()
    assert (await (await one.attach(key)).collect()).text == "new"
    assert await rest_of(old) == await rest_of(await one.attach(key, id)) == [delta("er"), END, FINISH]


@pytest.mark.parametrize(
    ("last", "kind", "logged"),
    [
        (ConnectionResetError("cut"), "transport", "cut"),
        (KeyError("secret"), "transport", "secret"),
        (StopAsyncIteration(), "truncated", ""),
        ("secret", "transport", "must yield events, not str"),
        (events.Data("d", object()), "transport", "cannot be written as JSON"),
        (delta(None), "transport", "not a valid event"),
    ],
)
async def test_a_run_that_goes_wrong_ends_well_formed_and_is_saved(url, workers, key, caplog, last, kind, logged):
    one, other = await workers(url)
    run = await started(one, key, START, delta("a"), last)
    seen = await rest_of(await other.attach(key))
    check_well_formed(seen)
    assert (run.saved, run.closed, seen[-1].kind, assemble(seen).text) == ([assemble(seen)], True, kind, "a")
    assert logged in caplog.text and "secret" not in seen[-1].message


async def test_readers_get_the_ending_after_on_finish_even_if_it_fails(url, workers, key, caplog):
    one, other = await workers(url)
    saved = []

    async def save(response):
        await anyio.sleep(0.05)
        saved.append((await other.attach(key)).is_live)
        raise OSError("the disk is full")

    (await started(one, key, START, on_finish=save)).finish()
    assert (await (await other.attach(key)).collect()).finish_reason == "stop"
    assert saved == [True] and "on_finish failed: the disk is full" in caplog.text


async def test_on_finish_gets_the_response_and_nothing_else(workers, key):
    streams, _ = await workers(None)
    calls = []
    await started(
        streams, key, on_finish=lambda response, number="unset", *more, **named: calls.append((number, more, named))
    )
    await streams.stop(key)
    assert calls == [("unset", (), {})]


@pytest.mark.parametrize("halt", ["stop", "shutdown"])
async def test_a_run_that_has_given_its_ending_keeps_it(url, key, halt):
    async with durable.Streams(url) as streams:
        run = await started(streams, key, START, END, FINISH)  # and its iterator stays open
        stream = await streams.attach(key)
        assert [await anext(stream), await anext(stream)] == [START, END]
        if halt == "stop":
            await streams.stop(key)
            assert await rest_of(stream) == [FINISH]
    assert [(response.finish_reason, response.error) for response in run.saved] == [("stop", None)]


async def test_an_old_runs_expiry_leaves_the_live_run_of_its_key(url, workers, key):
    one, other = await workers(url, keep=0.05)
    await started(one, key, START)
    old = (await other.attach(key)).last_event_id
    await other.stop(key)
    await started(one, key, START, note="new")
    with anyio.fail_after(20):
        while await other.attach(key, old):
            await anyio.sleep(0.01)
    assert (await other.attach(key)).note == "new" and await other.stop(key)


async def test_a_start_whose_request_is_cancelled_still_runs(url, workers, key):
    one, other = await workers(url)
    run = Run(START, delta("a"))
    run.finish()
    with anyio.move_on_after(0):
        await one.start(key, run, on_finish=run.saved.append)
    await eventually(lambda: run.saved)
    assert (await (await other.attach(key)).collect()).text == "a"


class Booking(pydantic.BaseModel):
    seats: int


class Ticket(msgspec.Struct):
    seats: int


@pytest.mark.parametrize("type", [Booking, Ticket])
async def test_a_retry_and_a_typed_answer_pass_through(url, workers, key, type):
    one, other = await workers(url)
    replies, saved = [[sse(chat({"content": "cut"}))], [sse(chat({"content": '{"seats": 2}'}, "stop"))]], []

    async def send(body):
        return replies.pop(0)

    run = agent.run(send, "openai-chat", [Message.user("Hi")], output=type, retry=agent.Retry(delay=0))
    await one.start(key, run, on_finish=saved.append)
    seen = await rest_of(await other.attach(key))
    assert events.ResetStep() in seen
    assert (assemble(seen).output, saved[0].output) == ({"seats": 2}, type(seats=2))
    assert [block.text async for block in await other.attach(key) | stages.assemble()] == ['{"seats": 2}']


async def test_a_run_ends_at_the_size_limit(url, workers, key, caplog):
    one, other = await workers(url, max_bytes=1000)
    run = await started(one, key, START, *[delta("a" * 300)] * 5)
    with pytest.raises(LimitError, match="max_bytes") as raised:
        await (await other.attach(key)).collect()
    assert (run.saved, run.closed, len(run.saved[0].text)) == ([raised.value.response], True, 600)
    assert "max_bytes" in caplog.text


async def test_a_cut_ends_just_the_blocks_that_the_log_has_open(workers, key):
    streams, _ = await workers(None, max_bytes=1000)
    await started(streams, key, events.ReasoningStart("r"), START, END, events.TextStart("too long" * 200))
    *seen, error = await rest_of(await streams.attach(key))
    assert (seen, error.kind) == ([events.ReasoningStart("r"), START, END, events.ReasoningEnd("r")], "limit")


async def test_news_that_comes_after_a_logs_end_does_not_revive_it(workers, key):
    streams, _ = await workers(None)
    await started(streams, key, START)
    await streams.stop(key)
    tails = streams._registry
    with tails.tail_for((await tails.store.latest(key)).run) as tail:
        await eventually(lambda: tail.is_ended)
        tail.listener.on_append(2, b"keep", 0, b"")  # a server's news and its replies come on two connections
        assert tail.is_ended


async def test_a_silent_run_outlives_lease_and_keep_and_then_expires(url, workers, key):
    one, other = await workers(url, lease=0.4, keep=0.1)
    run = await started(one, key, START)
    stream, unread = await other.attach(key), await other.attach(key)
    async with anyio.create_task_group() as group:
        group.start_soon(stream.collect)
        await anyio.sleep(0.55)
        run.finish()
    await anyio.sleep(0.12)
    assert await other.attach(key) is None
    seen = await rest_of(unread)
    check_well_formed(seen)
    assert seen[-1].code == "expired"


async def test_a_slow_reader_holds_nobody_up_and_nothing_piles_up_for_it(url, workers, key):
    one, other = await workers(url)
    run = await started(one, key, START, delta("a"))
    slow, quick = await other.attach(key), await other.attach(key)
    await read_to(slow, "a")
    run.say(delta("b"))
    await read_to(slow, "b")  # it is at the live end now
    await read_to(quick, "b")
    sizes = [100_000 if number == 5 else 10_000 for number in range(200)]
    tracemalloc.start()
    try:
        for number, size in enumerate(sizes):
            run.say(events.Data(str(number), "x" * size))
            assert (await anext(quick)).name == str(number)
        read = tracemalloc.take_snapshot().filter_traces([tracemalloc.Filter(True, "*/durable/_entries.py")])
    finally:
        tracemalloc.stop()
    assert 0 < sum(trace.size for trace in read.traces) < sum(sizes) / 3
    run.finish()
    await quick.collect()
    assert [len(event.value) for event in (await rest_of(slow))[:-2]] == sizes


async def test_a_run_that_never_waits_comes_out_in_order(url, workers, key):
    one, other = await workers(url)
    pieces = [f"{number} " for number in range(5000)]

    async def run():
        for event in (START, *map(delta, pieces), END, FINISH):
            yield event

    await one.start(key, run())
    assert (await (await other.attach(key)).collect()).text == "".join(pieces)


async def test_a_saved_log_still_opens_and_a_new_one_is_written_the_same(workers, key):
    saved = json.loads((ROOT / "tests" / "pinned" / "durable_log.json").read_bytes())
    stream = msgspec.convert([event for entry in saved[1:] for event in entry], list[events.Event])
    streams, _ = await workers(None)
    await started(streams, key, *stream, StopAsyncIteration(), note=saved[0]["note"])
    await rest_of(await streams.attach(key))
    (log,) = streams._registry.store._logs.values()
    assert list(map(json.loads, log)) == [saved[0], *([event] for entry in saved[1:] for event in entry)]
    log[:] = [json.dumps(entry).encode() for entry in saved]
    assert await (await streams.attach(key)).collect() == assemble(stream)
    log[0] = b'{"version": 2}'
    with pytest.raises(ValueError, match="version 2"):
        await streams.attach(key)


async def test_a_mistake_is_named_and_its_run_closed():
    with pytest.raises(ValueError, match="lease"):
        durable.Streams(lease=0)
    with pytest.raises(ValueError, match="grace"):
        durable.Streams(grace=-1)
    runs = [Run(), Run(), Run()]
    with pytest.raises(RuntimeError, match="async with"):
        await durable.Streams().start("k", runs[0])
    async with durable.Streams() as streams:
        with pytest.raises(TypeError, match="must be a str"):
            await streams.start(7, runs[1])
        with pytest.raises(TypeError, match="JSON"):
            await streams.start("k", runs[2], note=object())
        assert await streams.attach("k") is None
    assert all(run.closed for run in runs)


def test_the_memory_store_imports_no_redis_client():
    program = (
        "import asyncio, sys; from partwise.stream import durable\n"
        "async def main():\n async with durable.Streams(): print('coredis' in sys.modules)\n"
        "asyncio.run(main())"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "False\n"
