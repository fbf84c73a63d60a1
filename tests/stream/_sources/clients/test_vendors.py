"""The vendors' real clients, as they are normally called, against a loopback server."""

import gc
import inspect
import json
import re
import threading
from base64 import b64encode
from contextlib import asynccontextmanager, suppress
from functools import cache

import anthropic
import anyio
import boto3
import botocore.config
import ollama
import openai
import pytest
from google import genai

from partwise.codecs import events, parts
from partwise.codecs.assembler import assemble
from partwise.stream import ProviderError, StreamError, StreamTimeoutError, agent, decode, decode_sync
from tests import rich_streams, synthetic
from tests.loopback import PATIENCE, Server
from tests.support import chat, run_decoder, sample_events, sse
from tests.test_conformance import SHARED, recordings

pytestmark = pytest.mark.anyio

CHAT = {"model": "m", "messages": [{"role": "user", "content": "Hi"}]}
INPUT = {"model": "m", "input": "Hi"}
CLAUDE = CHAT | {"max_tokens": 1}
CONTENTS = {"model": "m", "contents": "Hi"}


@cache
def aws():
    return boto3.Session(aws_access_key_id="x", aws_secret_access_key="x", region_name="us-east-1")


def connect(vendor, url, is_async):
    if vendor == "boto3":
        config = botocore.config.Config(retries={"total_max_attempts": 1}, proxies={})
        return aws().client("bedrock-runtime", endpoint_url=url, config=config)
    if vendor == "google":
        return genai.Client(
            api_key="x", vertexai=False, http_options={"base_url": url, "retry_options": {"attempts": 1}}
        )
    if vendor == "ollama":
        return (ollama.AsyncClient if is_async else ollama.Client)(url)
    kinds = {
        "openai": (openai.OpenAI, openai.AsyncOpenAI),
        "anthropic": (anthropic.Anthropic, anthropic.AsyncAnthropic),
    }
    return kinds[vendor][is_async](api_key="x", base_url=url, max_retries=0)


def entered(manager):
    return manager.__aenter__() if hasattr(manager, "__aenter__") else manager.__enter__()


WAYS = {
    "chat": ("openai", "openai-chat", lambda c: c.chat.completions.create(**CHAT, stream=True)),
    "chat helper": ("openai", "openai-chat", lambda c: c.chat.completions.stream(**CHAT)),
    "chat helper, entered": ("openai", "openai-chat", lambda c: entered(c.chat.completions.stream(**CHAT))),
    "responses": ("openai", "openai-responses", lambda c: c.responses.create(**INPUT, stream=True)),
    "responses helper": ("openai", "openai-responses", lambda c: c.responses.stream(**INPUT)),
    "responses helper, entered": ("openai", "openai-responses", lambda c: entered(c.responses.stream(**INPUT))),
    "messages": ("anthropic", "anthropic-messages", lambda c: c.messages.create(**CLAUDE, stream=True)),
    "messages helper": ("anthropic", "anthropic-messages", lambda c: c.messages.stream(**CLAUDE)),
    "messages helper, entered": ("anthropic", "anthropic-messages", lambda c: entered(c.messages.stream(**CLAUDE))),
    "beta helper, entered": ("anthropic", "anthropic-messages", lambda c: entered(c.beta.messages.stream(**CLAUDE))),
    "gemini": ("google", "gemini", lambda c: c.models.generate_content_stream(**CONTENTS)),
    "interactions": ("google", "gemini-interactions", lambda c: c.interactions.create(**INPUT, stream=True)),
    "ollama": ("ollama", "ollama", lambda c: c.chat(**CHAT, stream=True)),
    "converse": ("boto3", "bedrock-converse", lambda c: c.converse_stream(modelId="m")),
    "converse's stream": ("boto3", "bedrock-converse", lambda c: c.converse_stream(modelId="m")["stream"]),
}
ITERABLE = [name for name in WAYS if not name.endswith("helper") and name != "converse"]


class Caller:
    def __init__(self, server, vendor, format, ask, is_async=False):
        self.server, self.format, self.is_async, self._ask = server, format, is_async, ask
        self.client = connect(vendor, server.url, is_async)
        self._face = self.client.aio if vendor == "google" and is_async else self.client

    async def ask(self, body=None):
        if body is not None:
            self.server.will_reply([body])
        asked = self._ask(self._face)
        return await asked if inspect.isawaitable(asked) else asked

    async def close(self):
        if inspect.isawaitable(closing := (getattr(self._face, "aclose", None) or self._face.close)()):
            await closing


@asynccontextmanager
async def calling(server, way, is_async=False):
    caller = Caller(server, *way, is_async)
    try:
        yield caller
    finally:
        await caller.close()


def forms(names):
    """Each way's blocking form, and its async one, with the clients shared out between the event loops."""
    blocking = [(name, False, "asyncio") for name in names]
    loops = {"openai": "trio", "anthropic": "asyncio", "ollama": "trio", "google": "asyncio"}
    others = [(name, True, loops[WAYS[name][0]]) for name in names if WAYS[name][0] in loops]
    return pytest.mark.parametrize(("name", "is_async", "anyio_backend"), blocking + others)


@pytest.fixture
async def caller(server, name, is_async, anyio_backend):
    async with calling(server, WAYS[name], is_async) as caller:
        yield caller


async def events_from(source, format=None, **options):
    seen = []
    with suppress(StreamError):
        async for event in decode(source, format, **options):
            seen.append(event)
    return seen


async def wrapped_async(stream):
    async for item in stream:
        yield item


def wrapped(stream):
    """As code that logs or filters chunks leaves a stream: only its parsed items can be reached."""
    return wrapped_async(stream) if hasattr(stream, "__aiter__") else (item for item in stream)


def escaped(body, format):
    """Ollama escapes U+2028, and its client could not read it otherwise."""
    return body.replace("\u2028".encode(), rb"\u2028") if format == "ollama" else body


def without_ids(body, format):
    """The types of Ollama's client have no place for a call's id, or for the count of cached tokens."""
    return re.sub(rb'"id":"\w+",|,"prompt_eval_cached_count":\d+', b"", body) if format == "ollama" else body


def rich(format):
    """Without what a client that parses its frames has no type for."""
    if format == "ollama":  # the sample is of the generate endpoint
        return synthetic.body(format, synthetic.Answer(text=["Low tide"]))
    body = rich_streams.body(format)
    return re.sub(rb',?\{"hologram":\{.*?\}[^{}]*\}', b"", body) if format == "gemini" else body


def begun(format):
    frames = synthetic.frames(format)
    has_text = (any(isinstance(e, events.TextDelta) for e in run_decoder(frames[:n])) for n in range(len(frames)))
    return frames[: list(has_text).index(True)]


def failing(format):
    if format == "bedrock-converse":
        headers = {":message-type": "exception", ":exception-type": "throttlingException"}
        return synthetic.aws_message(headers, b'{"message":"not now"}')
    report = {"error": "not now" if format == "ollama" else {"message": "not now", "code": 429}}
    tags = {"gemini-interactions": {"event_type": "error"}, "anthropic-messages": {"type": "error"}}
    return synthetic.frame(format, report | (tags | {"openai-responses": {"type": "error"}}).get(format, {}))


@forms(WAYS)
async def test_a_client_gives_the_events_of_the_raw_bytes(caller):
    for body in (synthetic.body(caller.format), rich(caller.format)):
        body = without_ids(escaped(body, caller.format), caller.format)
        expected = run_decoder([body])
        assert await events_from(await caller.ask(body)) == expected
        if not caller.is_async:
            assert list(decode_sync(await caller.ask(body), caller.format)) == expected

    body = without_ids(escaped(synthetic.body(caller.format), caller.format), caller.format)
    whole = assemble(run_decoder([body]))
    assert await agent.call(lambda _: caller.ask(body), caller.format, [parts.Message.user("Hi")]).collect() == whole

    caller.server.will_reply([*begun(caller.format), failing(caller.format)])
    with pytest.raises(ProviderError, match="not now") as raised:
        await decode(await caller.ask()).collect()
    assert raised.value.response.text == "Checking Bodø "

    caller.server.script.append(lambda out: (out.begin(), out.write(*begun(caller.format)), out.cut()))
    error = (await events_from(await caller.ask()))[-1]
    assert (error.kind, error.retryable) == ("transport", True)

    assert (await events_from(await caller.ask(b"".join(begun(caller.format)))))[-1].kind == "truncated"


@forms(WAYS)
async def test_leaving_early_frees_the_clients_connection(caller):
    caller.server.will_stall_after(begun(caller.format))
    source = await caller.ask()
    async with decode(source) as stream:
        async for event in stream:
            if isinstance(event, events.TextDelta):
                break
    if caller.format == "gemini" and caller.is_async:  # its client leaves the connection to the garbage collector
        await anyio.wait_all_tasks_blocked()
        gc.collect()
    assert await anyio.to_thread.run_sync(caller.server.client_left.wait, PATIENCE / 4)


@forms(["chat", "responses helper", "messages helper, entered", "interactions", "converse"])
async def test_a_timeout_frees_the_connection_while_the_server_is_silent(caller):
    await check_a_timeout_frees_the_connection(caller)


@pytest.mark.parametrize(("name", "is_async", "anyio_backend"), [("ollama", True, "trio"), ("gemini", True, "asyncio")])
async def test_a_timeout_frees_the_connection_of_a_clients_async_generator(caller):
    await check_a_timeout_frees_the_connection(caller)


async def check_a_timeout_frees_the_connection(caller):
    caller.server.will_stall_after(begun(caller.format))
    assert (await events_from(await caller.ask(), idle_timeout=0.5))[-1].kind == "timeout"
    assert await anyio.to_thread.run_sync(caller.server.client_left.wait, PATIENCE / 4)


async def test_a_generator_that_calls_a_client_is_in_a_thread_from_its_first_item(server):
    def chunks():
        assert threading.current_thread() is not threading.main_thread()
        yield from ollama.Client(server.url).chat(**CHAT, stream=True)

    server.will_reply([rich("ollama")])
    assert (await decode(chunks()).collect()).text == "Low tide"


async def test_a_generator_that_waits_for_a_client_and_gives_text_stays_in_a_thread(server):
    def lines():
        for chunk in ollama.Client(server.url).chat(**CHAT, stream=True):
            assert threading.current_thread() is not threading.main_thread()
            yield chunk.model_dump_json(exclude_none=True)

    server.will_reply([rich("ollama")])
    assert (await decode(lines()).collect()).text == "Low tide"


@pytest.mark.parametrize("anyio_backend", ["asyncio"])
async def test_the_generator_of_googles_chat_sends_its_request_in_a_thread(server):
    threads = []
    hooks = {"event_hooks": {"request": [lambda _: threads.append(threading.current_thread())]}}
    options = {"base_url": server.url, "client_args": hooks}
    with genai.Client(api_key="x", vertexai=False, http_options=options) as client:
        server.will_reply([synthetic.body("gemini", synthetic.Answer(text=["Low tide"]))])
        assert (await decode(client.chats.create(model="m").send_message_stream("Hi")).collect()).text == "Low tide"
    assert threads and threading.current_thread() not in threads


@pytest.mark.parametrize("anyio_backend", ["asyncio"])
async def test_closing_runs_no_function_that_googles_client_would_call_by_itself(server):
    called = []

    async def tide() -> str:
        called.append("tide")
        return "low"

    call = {"candidates": [{"content": {"role": "model", "parts": [{"functionCall": {"name": "tide", "args": {}}}]}}]}
    way = ("google", "gemini", lambda c: c.models.generate_content_stream(**CONTENTS, config={"tools": [tide]}))
    async with calling(server, way, is_async=True) as caller:
        for is_read_on in (False, True):
            server.will_stall_after([b"".join([*begun("gemini"), sse(call)])])
            async with decode(await caller.ask()) as stream:
                async for event in stream:
                    if isinstance(event, events.ToolInputStart if is_read_on else events.TextDelta):
                        break
            assert called == ["tide"] * is_read_on


def with_only_its_interface(stream):
    """As a later version of the client may have it, with its private attributes renamed."""

    def attribute(self, name):
        if name.startswith("_") or name == "response":
            raise AttributeError(name)
        return getattr(stream, name)

    walk = "__aiter__" if hasattr(stream, "__aiter__") else "__iter__"
    members = {"__module__": type(stream).__module__, "__getattr__": attribute, walk: lambda _: getattr(stream, walk)()}
    return type(type(stream).__name__, (), members)()


@forms(["chat helper, entered", "responses helper, entered", "messages helper, entered", "converse's stream"])
async def test_a_stream_without_the_private_attributes_that_we_know_is_read_by_its_parsed_items(caller):
    body = synthetic.body(caller.format)
    assert await events_from(with_only_its_interface(await caller.ask(body))) == run_decoder([body])


@forms(ITERABLE)
async def test_a_clients_parsed_items_give_the_events_of_the_raw_bytes(server, name, is_async):
    async with calling(server, WAYS[name], is_async) as caller:
        body = synthetic.body(caller.format)
        if name == "ollama":  # its types have no place for a call's id
            body = synthetic.body("ollama", synthetic.Answer(reasoning=["Hm"], text=["Low ", "tide"]))
        assert await events_from(wrapped(await caller.ask(body))) == run_decoder([body])
        server.will_reply([*begun(caller.format), failing(caller.format)])
        error = (await events_from(wrapped(await caller.ask())))[-1]
        assert (error.kind, "not now" in error.message) == ("provider", True)


def naming_a_client(stream):
    for item in stream:
        assert not isinstance(item, openai.OpenAIError)
        yield item


@pytest.mark.parametrize("wrap", [lambda source: source, naming_a_client])
@pytest.mark.parametrize("name", ["gemini", "ollama", "chat", "converse's stream", "messages helper, entered"])
async def test_a_silent_blocking_client_leaves_the_loop_free_and_is_closed_when_its_read_returns(server, name, wrap):
    released = threading.Event()

    def answer(exchange):
        exchange.begin()
        released.wait(PATIENCE)
        exchange.write(*begun(caller.format))
        exchange.stall()

    async with calling(server, WAYS[name]) as caller:
        server.script.append(answer)
        with anyio.fail_after(PATIENCE / 2), pytest.raises(StreamTimeoutError):
            await decode(wrap(await caller.ask()), idle_timeout=0.1).collect()
        released.set()
        if wrap is not naming_a_client:  # a wrapper need not close what it wraps
            assert await anyio.to_thread.run_sync(server.client_left.wait, PATIENCE / 4)


@forms(["chat helper", "messages helper", "gemini", "ollama"])
async def test_a_refusal_that_comes_at_the_first_read_is_a_provider_error(server, name, is_async):
    async with calling(server, WAYS[name], is_async) as caller:
        server.will_reply([b'{"error":{"message":"not now","code":429}}'], 429, content_type="application/json")
        (error,) = await events_from(await caller.ask())
        assert (error.kind, error.status, error.retryable) == ("provider", 429, True)


@pytest.mark.parametrize("name", ["gemini", "ollama"])
async def test_a_frame_that_the_client_cannot_parse_is_malformed(server, name):
    async with calling(server, WAYS[name]) as caller:
        body = b"".join([*begun(caller.format), b'data: {"a" 1}\n\n'])
        assert (await events_from(await caller.ask(body)))[-1].kind == "malformed"


@pytest.mark.filterwarnings("error::RuntimeWarning", "error::pytest.PytestUnraisableExceptionWarning")
async def test_a_helper_that_is_closed_unread_sends_nothing(server):
    async with calling(server, WAYS["messages helper"], is_async=True) as caller:
        await decode(await caller.ask()).aclose()
    assert not server.requests


async def test_only_a_finish_reason_ends_chunks_whose_done_the_client_has_swallowed(server):
    unended, ended = (sse(chat({"content": "Hi"}, reason)) + b"data: [DONE]\n\n" for reason in (None, "stop"))
    async with calling(server, WAYS["chat"]) as caller:
        assert isinstance((await events_from(await caller.ask(unended)))[-1], events.Finish)
        assert (await events_from(wrapped(await caller.ask(unended))))[-1].kind == "truncated"
        assert (await events_from(wrapped(await caller.ask(ended))))[-1].finish_reason == "stop"


@pytest.mark.parametrize("reach", [lambda result: result, lambda result: wrapped(result["body"])])
async def test_bedrocks_invoke_model_stream_is_the_models_own_format(server, reach):
    headers = {":event-type": "chunk", ":message-type": "event", ":content-type": "application/json"}
    pieces = (b64encode(synthetic.dumps(payload)) for payload in synthetic.payloads("anthropic-messages"))
    server.will_reply([synthetic.aws_message(headers, b'{"bytes":"%b"}' % piece) for piece in pieces])
    result = connect("boto3", server.url, False).invoke_model_with_response_stream(modelId="m", body=b"{}")
    assert await events_from(reach(result)) == sample_events("anthropic-messages")


UNSTREAMED = [
    ("openai", "openai-chat", lambda c: c.chat.completions.create(**CHAT)),
    ("openai", "openai-responses", lambda c: c.responses.create(**INPUT)),
    ("openai", "openai-responses", lambda c: c.responses.parse(**INPUT)),
    ("anthropic", "anthropic-messages", lambda c: c.messages.create(**CLAUDE)),
    ("google", "gemini", lambda c: c.models.generate_content(**CONTENTS)),
    ("google", "gemini-interactions", lambda c: c.interactions.create(**INPUT)),
    ("ollama", "ollama", lambda c: c.chat(**CHAT)),
    ("boto3", "bedrock-converse", lambda c: c.converse(modelId="m")),
    ("boto3", "anthropic-messages", lambda c: c.invoke_model(modelId="m", body=b"{}")),
]


@pytest.mark.parametrize("way", UNSTREAMED, ids=lambda way: f"{way[0]} {way[1]}")
async def test_an_unstreamed_reply_is_a_source(server, way):
    answer = synthetic.Answer(text=["Low tide"]) if way[0] == "ollama" else synthetic.SAMPLE
    body = json.dumps(synthetic.unstreamed(way[1], answer)).encode()
    async with calling(server, way) as caller:
        server.will_reply([body], content_type="application/json")
        got, expected = assemble(await events_from(await caller.ask())), assemble(run_decoder([body]))
        assert (got.message, got.usage, got.finish_reason) == (expected.message, expected.usage, expected.finish_reason)


@pytest.mark.skipif(not SHARED.exists(), reason="the recordings are not part of the project")
@pytest.mark.parametrize("name", ["chat helper", "responses helper", "messages helper", "gemini", "ollama", "converse"])
@pytest.mark.parametrize("anyio_backend", ["asyncio"])
async def test_a_client_gives_the_events_of_each_recording(name):
    with Server() as server:
        async with calling(server, WAYS[name]) as caller:
            for path in recordings(caller.format):
                if caller.format in ("gemini", "ollama") and "quirks" in path.parts:
                    continue  # these clients parse the frames themselves, and refuse what no real server sends
                body = without_ids(path.read_bytes(), caller.format)
                if caller.format == "gemini":  # what redacting the recordings did: URL-safe tokens and sorted keys
                    body = re.sub(rb"signature_REDACTED_", b"signature/REDACTED/", body)
                    body = re.sub(rb'("code":"(?:[^"\\]|\\.)*"(?:,"id":"\w+")?),("language":"\w+")', rb"\2,\1", body)
                assert await events_from(await caller.ask(body)) == run_decoder([body]), path
