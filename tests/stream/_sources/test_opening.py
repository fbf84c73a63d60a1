"""Every kind of source, and faults, over a real socket."""

import asyncio
import gzip
import io
import itertools
import socket
import threading
import urllib.request

import aiohttp
import anthropic
import anyio
import httpx
import httpx2
import openai
import pytest
import requests

from partwise.codecs import events
from partwise.codecs.assembler import assemble
from partwise.stream import (
    ProviderError,
    StreamError,
    StreamTimeoutError,
    TransportError,
    TruncatedError,
    decode,
    decode_sync,
    stages,
)
from tests import synthetic
from tests.loopback import PATIENCE
from tests.support import sample_events

pytestmark = pytest.mark.anyio

FRAMES = synthetic.frames("openai-chat")
WHOLE = assemble(sample_events("openai-chat"))
BEGUN = FRAMES[:5]  # up to the first words of the text
ASKED = {"model": "m", "messages": [], "stream": True}


@pytest.fixture(params=["httpx", "httpx2", "aiohttp"])
async def fetch(request, server, anyio_backend):
    """Opens a response from a client whose pool has one connection, so a leaked one stops the next request."""
    if request.param == "aiohttp":
        if anyio_backend == "trio":
            pytest.skip("aiohttp needs asyncio")
        async with aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=1)) as session:
            yield lambda: session.get(server.url)
    else:
        library = httpx if request.param == "httpx" else httpx2
        async with library.AsyncClient(limits=library.Limits(max_connections=1), timeout=PATIENCE) as client:
            yield lambda: client.send(client.build_request("GET", server.url), stream=True)


async def check_next_request_works(server, fetch):
    server.will_reply(FRAMES)
    with anyio.fail_after(PATIENCE):
        assert await decode(await fetch()).collect() == WHOLE


async def test_a_response_is_decoded_and_its_connection_is_used_again(server, fetch):
    await check_next_request_works(server, fetch)
    await check_next_request_works(server, fetch)
    assert len({exchange.client_address for exchange in server.requests}) == 1


async def test_a_compressed_response_is_decoded(server, fetch):
    server.will_reply([gzip.compress(b"".join(FRAMES))], content_encoding="gzip")
    assert await decode(await fetch()).collect() == WHOLE


@pytest.mark.parametrize(("status", "retryable"), [(400, False), (429, True), (500, True), (503, True)])
async def test_an_error_status_is_a_provider_error(server, fetch, status, retryable):
    server.will_reply([b'{"error":{"message":"not now","type":"busy","code":"b1"}}'], status, retry_after="7")
    with pytest.raises(ProviderError, match=f"HTTP {status}: not now") as raised:
        await decode(await fetch(), "openai-chat").collect()
    error = raised.value.error
    assert (error.status, error.retry_after, error.provider_type, error.code) == (status, 7, "busy", "b1")
    assert raised.value.retryable == retryable
    await check_next_request_works(server, fetch)


@pytest.mark.parametrize(
    ("fault", "kind"),
    [("reset", TransportError), ("cut", TransportError), ("stall", StreamTimeoutError), ("end", TruncatedError)],
)
async def test_a_fault_keeps_what_came_and_frees_the_connection(server, fetch, fault, kind):
    received, seen = threading.Event(), []

    def fail(exchange):
        exchange.begin()
        exchange.write(*BEGUN)
        received.wait(PATIENCE)
        exchange.write(b"") if fault == "end" else getattr(exchange, fault)()

    server.script.append(fail)
    with pytest.raises(kind) as raised:
        async for event in decode(await fetch(), idle_timeout=0.3 if fault == "stall" else None):
            seen.append(event)
            if isinstance(event, events.TextDelta):
                received.set()
    assert (seen[-1], raised.value.retryable) == (raised.value.error, True)
    assert (raised.value.response.text, raised.value.response.reasoning) == ("Checking Bodø ", WHOLE.reasoning)
    assert (raised.value.__cause__ is None) == (fault == "end")
    await check_next_request_works(server, fetch)


@pytest.mark.parametrize("more", ["endless", "silence"])
async def test_a_server_that_goes_on_after_its_end_marker_cannot_hold_the_reader(server, fetch, more):
    def go_on(exchange):
        exchange.begin()
        exchange.write(*FRAMES, *itertools.repeat(b"x" * 10_000, 5_000 if more == "endless" else 0))
        exchange.stall()

    server.script.append(go_on)
    with anyio.fail_after(PATIENCE / 2):
        assert await decode(await fetch()).collect() == WHOLE
    await check_next_request_works(server, fetch)


@pytest.mark.parametrize("way_out", ["break", "cancel"])
async def test_leaving_early_frees_the_connection(server, fetch, way_out):
    server.will_stall_after(BEGUN)
    with anyio.CancelScope() as scope:
        async with decode(await fetch()) as stream:
            async for event in stream:
                if isinstance(event, events.TextDelta):
                    if way_out == "break":
                        break
                    scope.cancel()
    assert stream.response.text == "Checking Bodø "
    await check_next_request_works(server, fetch)


async def test_the_official_clients_raw_responses_are_sources(server):
    server.will_reply(FRAMES)
    server.will_reply(FRAMES)
    server.will_reply(synthetic.frames("anthropic-messages"))
    async with openai.AsyncOpenAI(api_key="x", base_url=server.url) as client:
        async with client.chat.completions.with_streaming_response.create(**ASKED) as response:
            assert await decode(response).collect() == WHOLE
        assert await decode(await client.chat.completions.create(**ASKED)).collect() == WHOLE
    client = anthropic.AsyncAnthropic(api_key="x", base_url=server.url)
    async with client, client.messages.with_streaming_response.create(max_tokens=1, **ASKED) as response:
        assert (await decode(response).collect()).text == WHOLE.text


async def test_an_anyio_byte_stream_is_a_source():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        source = await anyio.connect_tcp(*listener.getsockname())
        with listener.accept()[0] as peer:
            peer.sendall(b"".join(FRAMES))
            assert await decode(source).collect() == WHOLE
    with pytest.raises(anyio.ClosedResourceError):
        await source.receive()


def test_an_asyncio_reader_is_not_read_by_lines():
    async def main():
        reader = asyncio.StreamReader()
        reader.feed_data(synthetic.body("ollama", synthetic.Answer(text=["x" * 200_000])))
        return await decode(reader).collect()

    assert len(asyncio.run(main()).text) == 200_000


@pytest.mark.parametrize(
    "make",
    [
        list,
        b"".join,
        lambda f: [frame.decode() for frame in f],
        lambda f: map(memoryview, f),
        lambda f: io.BytesIO(b"".join(f)),
    ],
)
async def test_plain_iterables_are_sources_for_both_iterators(make):
    assert await decode(make(FRAMES)).collect() == decode_sync(make(FRAMES)).collect() == WHOLE


async def test_a_synchronous_response_is_read_off_the_event_loop(server):
    server.will_reply(FRAMES)
    with httpx.stream("GET", server.url) as response:
        assert await decode(response).collect() == WHOLE
        assert response.is_closed


async def test_a_stalled_synchronous_response_times_out_without_blocking_the_loop(server):
    released = threading.Event()
    server.script.append(
        lambda exchange: (exchange.begin(), exchange.write(*BEGUN), released.wait(PATIENCE), released.set())
    )
    with pytest.raises(StreamTimeoutError):
        await decode(urllib.request.urlopen(server.url), idle_timeout=0.1).collect()
    assert not released.is_set()
    released.set()


def test_the_synchronous_iterator_reads_real_responses_through_stages(server):
    server.will_reply(FRAMES)
    server.will_reply([b"<title>Bad  Gateway</title>"], 502, retry_after="Thu, 01 Jan 2026 00:00:00 GMT")
    with openai.OpenAI(api_key="x", base_url=server.url).chat.completions.with_streaming_response.create(
        **ASKED
    ) as raw:
        assert list(decode_sync(raw) | stages.think_tags() | stages.assemble()) == WHOLE.content
    with (
        httpx.stream("GET", server.url) as response,
        pytest.raises(StreamError, match="HTTP 502: Bad Gateway") as raised,
    ):
        decode_sync(response).collect()
    assert raised.value.error.retry_after == 0


@pytest.mark.parametrize("library", [httpx, requests])
def test_a_raised_error_status_keeps_its_retry_delay(server, library):
    def chunks():
        response = library.get(server.url)
        response.raise_for_status()
        yield response.content

    server.will_reply([b'{"error":{"message":"not now"}}'], 429, retry_after="7")
    with pytest.raises(ProviderError, match="HTTP 429: not now") as raised:
        decode_sync(chunks()).collect()
    assert raised.value.error.retry_after == 7


async def test_what_is_no_source_is_refused_with_a_hint():
    async with httpx.AsyncClient() as client:
        with pytest.raises(TypeError, match="async with"):
            decode(client.stream("GET", "http://127.0.0.1"))
    with pytest.raises(TypeError, match="a dict or a pydantic model, not int"):
        await decode([7]).collect()
    with pytest.raises(TypeError, match="asynchronous"):
        decode_sync(decode([]))
