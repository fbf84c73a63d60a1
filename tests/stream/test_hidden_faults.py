"""A fault never looks like success, the server hears of it once, and nothing that was received is lost."""

import asyncio
import gc
import logging
import threading
import traceback

import anyio
import httpx
import openai
import pytest
import requests

from partwise.codecs import events, outputs
from partwise.codecs.parts import Message
from partwise.stream import (
    ProviderError,
    StreamError,
    TransportError,
    TruncatedError,
    agent,
    aio,
    decode,
    decode_sync,
    stages,
)
from partwise.stream.asgi import StreamResponse
from tests.loopback import PATIENCE
from tests.stream._core.test_closing import CALL, CALLING, FOREVER, WORDS, replying, unchanged
from tests.support import FINISH, Source, chat, sse, text_block

pytestmark = pytest.mark.anyio
on_asyncio = pytest.mark.parametrize("anyio_backend", ["asyncio"])
each_output = pytest.mark.parametrize("name", outputs.OUTPUTS)


async def stray_cancel(*_):
    future = asyncio.get_running_loop().create_future()
    future.cancel()
    await future


async def straying(items):
    async for item in items:
        yield item
        await stray_cancel()


async def listed(items):
    return [item async for item in items]


async def given(*items):
    for item in items:
        yield item


def run(send, *tools, **settings):
    return agent.run(send, "openai-chat", [Message.user("Tide?")], tools, **settings)


def raising(exception):
    async def send(body):
        raise exception

    return send


async def through_tee(stream):
    async with stream.tee(1) as (branch,):
        await branch.collect()


READERS = {
    "collect": lambda stream: stream.collect(),
    "tee": through_tee,
    "coalesce": lambda stream: (stream | stages.coalesce(interval=FOREVER)).collect(),
    "keep-alive": lambda stream: (stream | stages.encode("sse", keep_alive=FOREVER)).collect(),
    "aio.source": aio.source,
    "aio.pipe": lambda stream: aio.source(stream) | aio.pipe(stages.think_tags()),
    "aio.merge": lambda stream: aio.merge({"a": stream}),
}


@on_asyncio
@pytest.mark.parametrize("reader", READERS)
async def test_a_stray_cancel_in_a_stage_is_a_failure(anyio_backend, reader):
    source = Source(WORDS)
    with anyio.fail_after(PATIENCE), pytest.raises(RuntimeError, match="was not cancelled"):
        await READERS[reader](decode(source) | straying)
    assert source.closed


@on_asyncio
@pytest.mark.parametrize("idle_timeout", [None, FOREVER])
async def test_a_stray_cancel_in_a_source_is_a_transport_error(anyio_backend, idle_timeout):
    with pytest.raises(TransportError, match="was not cancelled") as failure:
        await decode(straying(Source(WORDS)), idle_timeout=idle_timeout).collect()
    assert failure.value.response.text == "Low "


@on_asyncio
async def test_a_stray_cancel_in_send_is_a_transport_error(anyio_backend):
    with pytest.raises(TransportError, match="was not cancelled"):
        await run(stray_cancel).collect()


@on_asyncio
async def test_a_stray_cancel_in_a_tool_spares_its_siblings(anyio_backend):
    async def tide():
        await stray_cancel()

    async def pay():
        await anyio.wait_all_tasks_blocked()
        return "paid"

    second = CALL | {"index": 1, "id": "c2", "function": {"name": "pay", "arguments": "{}"}}
    send = replying([CALLING[0], sse(chat({"tool_calls": [second]})), CALLING[1]], WORDS)
    results = (await run(send, tide, pay).collect()).messages[1].content
    assert [(result.is_error, result.content == "paid") for result in results] == [(True, False), (False, True)]


@on_asyncio
async def test_a_merge_raises_the_failure_of_a_stream_whose_items_are_not_events(anyio_backend):
    with pytest.raises(TruncatedError):
        await aio.merge({"cut": decode(WORDS[:2]) | stages.assemble(), "whole": decode(WORDS) | stages.assemble()})


def refuse_the_tide(said):
    if "tide" in str(said):
        raise KeyError("tide")
    return said if isinstance(said, str) else said[0]


@pytest.mark.parametrize(
    "stage", [stages.map_text(refuse_the_tide), stages.redact("Low|tide", refuse_the_tide, window=4)]
)
async def test_what_came_before_a_stages_exception_in_the_same_read_is_not_lost(stage):
    body = [WORDS[0] + sse(chat({"content": "    "})) + b"".join(WORDS[1:])]
    stream, sync = decode(body) | stage, decode_sync(body) | stage
    with pytest.raises(KeyError):
        await stream.collect()
    with pytest.raises(KeyError):
        sync.collect()
    assert (stream.response.text.strip(), sync.response.text.strip()) == ("Low", "Low")


@pytest.mark.parametrize("stage", [stages.redact("x"), stages.coalesce(99), stages.coalesce(interval=FOREVER)])
async def test_held_text_is_let_out_before_an_exception(stage):
    stream = stage(Source([*text_block(["Low"])[:-1], KeyError("bug")]))
    with pytest.raises(KeyError):
        await stream.collect()
    assert stream.response.text == "Low"


def test_held_text_is_let_out_before_an_exception_without_an_event_loop():
    def failing(items):
        yield from text_block(["Low"])[:-1]
        raise KeyError("bug")

    stream = decode_sync(WORDS) | failing | stages.redact("x")
    with pytest.raises(KeyError):
        stream.collect()
    assert stream.response.text == "Low"


def test_requests_delivers_an_unchunked_body_as_it_comes(server):
    def unchunked(exchange):
        exchange.wfile.write(b"HTTP/1.1 200 OK\r\nconnection: close\r\n\r\n" + WORDS[0])
        in_time.append(was_seen.wait(PATIENCE))
        exchange.wfile.write(b"".join(WORDS[1:]))
        exchange.cut()

    server.default, was_seen, in_time = unchunked, threading.Event(), []
    stream = decode_sync(requests.get(server.url, stream=True))
    next(stream)
    was_seen.set()
    assert (stream.collect().text, in_time) == ("Low tide.", [True])


async def test_a_vendors_stream_object_is_kept_alive_while_it_is_read(server):
    def slowly(exchange):
        exchange.begin()
        collected.wait(PATIENCE)
        exchange.write(*WORDS, b"")

    server.default, collected = slowly, threading.Event()
    create = openai.OpenAI(base_url=server.url, api_key="dummy").chat.completions.create
    stream = decode(create(model="m", messages=[], stream=True))
    del create
    gc.collect()
    collected.set()
    assert (await stream.collect()).text == "Low tide."


async def test_a_gate_that_lets_nothing_through_has_an_empty_response():
    async def gate(stream):
        async for event in stream:
            if event is None:
                yield event

    for stream in (decode(WORDS) | gate, decode(WORDS) | gate | stages.encode("sse", on_error=id)):
        assert (await stream.collect()).text == ""
    assert (decode_sync(WORDS) | (lambda items: filter(lambda _: False, items))).collect().text == ""


SECRETS = {
    "a transcript": [events.File("audio/pcm", "data:audio/pcm;base64,AAAA", transcript="It is 4711."), FINISH],
    "data": [events.Data("note", {"a": ["It is 4711."], "4711": 4711}), FINISH],
    "a warning": [events.Warning("cannot read '4711'"), FINISH],
    "an error": [events.Error("malformed", "a frame is not JSON: '4711'")],
    "a typed answer": [events.Finish("stop", provider_metadata={"partwise": {"output": {"code": "4711"}}})],
}


@pytest.mark.parametrize("place", SECRETS)
async def test_redaction_covers(place):
    shown = repr(await listed(stages.redact("4711")(given(*SECRETS[place]))))
    assert ("4711" in shown, "[redacted]" in shown) == (False, True)


@each_output
async def test_the_excerpt_of_a_broken_frame_is_redacted_for_a_client(name):
    stream = decode([WORDS[0], b"data: {4711\n\n"]) | stages.redact("4711")
    written = b"".join(await listed(stream | stages.encode(name, error_details=True, on_error=id)))
    assert (b"4711" in written, b"[redacted]" in written) == (False, True)


async def test_a_partial_value_does_not_show_the_first_half_of_a_secret():
    said = [*text_block(['{"code": "47', '11"}']), FINISH]
    shown = [repr(event) async for event in stages.partial_json(of="text")(given(*said)) | stages.redact("4711")]
    assert "47" not in "".join(shown)


async def served(stream, name, **settings):
    async def send(message):
        body.append(message.get("body", b""))

    body = []
    await StreamResponse(stream, name, **settings)({}, anyio.sleep_forever, send)
    return b"".join(body)


async def encoded(stream, name, **settings):
    async with stream | stages.encode(name, **settings) as written:
        return b"".join(await listed(written))


each_server = pytest.mark.parametrize("serve", [served, encoded])


def logged(caplog):
    records = [record for record in caplog.records if record.levelno >= logging.ERROR]
    assert {record.name for record in records} <= {"partwise"}
    return ["".join(traceback.format_exception(record.exc_info[1])) for record in records]


@each_server
@each_output
@pytest.mark.parametrize("keep_alive", [None, FOREVER])
async def test_an_upstreams_refusal_is_logged_once(serve, name, keep_alive, caplog):
    await serve(decode(httpx.Response(401, json={"error": {"message": "Bad key."}})), name, keep_alive=keep_alive)
    (record,) = logged(caplog)
    assert ("Traceback" in record, "Bad key." in record) == (True, True)


@each_server
@each_output
@pytest.mark.parametrize("wrap", [lambda bug: bug, lambda bug: ExceptionGroup("both", [ConnectionError(), bug])])
async def test_a_bug_in_send_is_logged_with_its_traceback_and_never_reaches_a_client(serve, name, wrap, caplog):
    written = await serve(run(raising(wrap(KeyError("API_KEY"))), retry=agent.Retry(delay=0)), name)
    (record,) = logged(caplog)
    assert ("API_KEY" in record, "in send" in record) == (True, True)
    assert (b"API_KEY" in written, b"error" in written) == (False, True)


@each_server
async def test_on_error_takes_the_place_of_the_log_and_of_raising(serve, caplog):
    heard = []
    await serve(decode(WORDS[:1]), "sse", on_error=heard.append)
    await serve(decode(WORDS) | stages.map_text(refuse_the_tide), "sse", on_error=heard.append)
    assert (list(map(type, heard)), logged(caplog)) == ([TruncatedError, KeyError], [])


@each_server
async def test_if_on_error_fails_the_log_gets_both_exceptions(serve, caplog):
    await serve(decode(WORDS[:1]), "sse", on_error=lambda _: 1 / 0)
    assert [record.splitlines()[-1].partition(":")[0].rpartition(".")[2] for record in logged(caplog)] == [
        "ZeroDivisionError",
        "TruncatedError",
    ]


@each_server
async def test_a_stages_bug_is_raised_to_the_server_and_not_logged_as_well(serve, caplog):
    with pytest.raises(KeyError):
        await serve(decode(WORDS) | unchanged | stages.map_text(refuse_the_tide), "sse")
    assert logged(caplog) == []


async def test_a_client_that_leaves_on_reading_an_error_does_not_keep_it_from_the_log(caplog):
    async with run(raising(KeyError("API_KEY"))) | stages.encode("ai-sdk-ui") as written:
        while b'"error"' not in await anext(written):
            pass
    with decode_sync([b"data: {\n\n"], "openai-chat") | stages.encode("sse") as sync:
        next(sync)
    first, second = logged(caplog)
    assert ("API_KEY" in first, "MalformedError" in second) == (True, True)


@each_server
@pytest.mark.parametrize("name", ["openai-chat", "anthropic-messages", "ai-sdk-ui"])
async def test_a_model_that_stops_on_an_error_is_no_normal_end(serve, name, caplog):
    written = await serve(decode([WORDS[0], sse(chat(finish="error"))]), name)
    assert len(logged(caplog)) == 1
    if name == "ai-sdk-ui":
        assert b'"type":"error"' in written
    else:
        with pytest.raises(ProviderError):
            await decode(written).collect()


async def test_a_tools_exception_is_logged_once_and_the_user_chooses_what_the_model_is_told(caplog):
    def tide():
        raise KeyError("API_KEY")

    response = await run(replying(CALLING, WORDS), tide, on_tool_error=lambda call, error: "No tide.").collect()
    (record,) = logged(caplog)
    assert ("in tide" in record, response.messages[1].content[0].content) == (True, "No tide.")


async def test_an_exception_group_keeps_its_cause():
    group = ExceptionGroup("reading", [ConnectionResetError("by the peer")])
    for stream in (decode(Source([WORDS[0], group])), run(raising(group))):
        with pytest.raises(StreamError, match="by the peer") as failure:
            await stream.collect()
        assert (failure.value.__cause__, failure.value.retryable) == (group, True)
