"""WebSockets of real libraries, on loopback."""

import json
import queue
import threading
from contextlib import asynccontextmanager, suppress

import aiohttp
import anyio
import openai
import pytest
import websockets.asyncio.client
import websockets.sync.client
import websockets.sync.server
from starlette.applications import Starlette
from starlette.routing import WebSocketRoute

from partwise.codecs import events
from partwise.codecs.assembler import assemble
from partwise.stream import TransportError, TruncatedError, decode, decode_sync
from tests import synthetic
from tests.loopback import PATIENCE, serving
from tests.support import sample_events

pytestmark = [pytest.mark.anyio, pytest.mark.parametrize("anyio_backend", ["asyncio"])]


def messages(format):
    return [payload if isinstance(payload, str) else json.dumps(payload) for payload in synthetic.payloads(format)]


RESPONSES = messages("openai-responses")
WHOLE = assemble(sample_events("openai-responses"))


@pytest.fixture
def peer():
    """Sends the messages that are put in `script`. A number closes with that code, and None waits for the client to."""

    def handle(socket):
        with suppress(websockets.ConnectionClosed):
            while isinstance(step := server.script.get(timeout=PATIENCE), str | bytes):
                socket.send(step)
            socket.close(step) if step else socket.recv(PATIENCE)
        server.client_left.set()

    with websockets.sync.server.serve(handle, "127.0.0.1", 0) as server:
        server.script, server.client_left = queue.Queue(), threading.Event()
        server.will = lambda *steps: [server.script.put(step) for step in steps]
        server.url = f"ws://127.0.0.1:{server.socket.getsockname()[1]}"
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.will(1000)


@pytest.fixture(params=["websockets", "websockets sync", "aiohttp", "openai", "openai sync"])
def connect(request, peer):
    options = {"api_key": "x", "base_url": peer.url.replace("ws", "http"), "websocket_base_url": peer.url}

    @asynccontextmanager
    async def opened():
        if request.param == "websockets":
            async with websockets.asyncio.client.connect(peer.url, proxy=None) as socket:
                yield socket
        elif request.param == "websockets sync":
            with websockets.sync.client.connect(peer.url, proxy=None) as socket:
                yield socket
        elif request.param == "aiohttp":
            async with aiohttp.ClientSession() as session, session.ws_connect(peer.url) as socket:
                yield socket
        elif request.param == "openai":
            async with openai.AsyncOpenAI(**options) as client, client.responses.connect() as socket:
                yield socket
        else:
            with openai.OpenAI(**options) as client, client.responses.connect() as socket:
                yield socket

    return opened


async def test_a_message_is_a_frame_as_text_or_binary(peer, connect):
    peer.will(*RESPONSES[:3], *map(str.encode, RESPONSES[3:]), None)
    async with connect() as socket:
        assert [event async for event in decode(socket)] == sample_events("openai-responses")


@pytest.mark.parametrize("connect", ["openai", "openai sync"], indirect=True)
async def test_openais_connection_carries_one_answer_after_another(peer, connect):
    chat = messages("openai-chat")
    peer.will(*RESPONSES, "[DONE]", *RESPONSES, *chat, *(f"data: {frame}" for frame in chat), None)
    async with connect() as socket:
        for format in ("openai-responses", "openai-responses", "openai-chat", "openai-chat"):
            assert [event async for event in decode(socket)] == sample_events(format)


@pytest.mark.parametrize("connect", ["websockets"], indirect=True)
async def test_another_socket_is_closed_with_its_stream_unless_only_its_iterator_was_given(peer, connect):
    peer.will(*RESPONSES, *RESPONSES, *RESPONSES)
    async with connect() as socket:
        assert (await decode(aiter(socket)).collect()).finish_reason == "tool-calls"
        assert (await decode(socket).collect()).finish_reason == "tool-calls"
        assert socket.close_code is not None


async def test_a_body_that_is_relayed_in_arbitrary_pieces_is_still_read(peer, connect):
    body = synthetic.body("gemini")
    peer.will(*(body[at : at + 50] for at in range(0, len(body), 50)), 1000)
    async with connect() as socket:
        assert [event async for event in decode(socket)] == sample_events("gemini")


@pytest.mark.parametrize(("code", "kind"), [(1000, TruncatedError), (1011, TransportError)])
async def test_a_socket_that_closes_in_the_middle_of_an_answer_is_a_fault(peer, connect, code, kind, recwarn):
    peer.will(*RESPONSES[:-1], code)
    async with connect() as socket:
        with pytest.raises(kind) as raised:
            await decode(socket).collect()
    assert (raised.value.retryable, raised.value.response.text) == (True, WHOLE.text)
    assert [str(warning.message) for warning in recwarn if "ConnectionClosed" in str(warning.message)] == []


async def test_a_socket_that_is_left_in_the_middle_of_an_answer_is_closed(peer, connect):
    peer.will(*RESPONSES[:-1], None)
    async with connect() as socket:
        async with decode(socket) as stream:
            async for event in stream:
                if isinstance(event, events.TextDelta):
                    break
        assert await anyio.to_thread.run_sync(peer.client_left.wait, PATIENCE / 4)


async def test_a_blocking_socket_needs_no_event_loop(peer):
    peer.will(*RESPONSES, None)
    with websockets.sync.client.connect(peer.url, proxy=None) as socket:
        assert decode_sync(socket).collect() == WHOLE


@pytest.mark.parametrize("reach", [lambda socket: socket, lambda socket: socket.iter_text()])
async def test_a_starlette_endpoint_reads_its_socket_and_can_answer_on_it(reach):
    async def endpoint(socket):
        await socket.accept()
        await socket.send_text((await decode(reach(socket)).collect()).text)

    with serving(Starlette(routes=[WebSocketRoute("/", endpoint)])) as url:
        async with websockets.asyncio.client.connect(url.replace("http", "ws"), proxy=None) as socket:
            for message in messages("openai-chat"):
                await socket.send(message)
            assert await socket.recv() == WHOLE.text
