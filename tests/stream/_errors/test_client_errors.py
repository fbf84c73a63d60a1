"""The exceptions that real clients raise, against a server on loopback."""

import asyncio
import json
import socket
import ssl
import urllib.request
from contextlib import closing

import aiohttp
import anthropic
import boto3
import botocore.config
import httpx
import httpx2
import ollama
import openai
import pytest
import requests
from google import genai

from partwise.codecs.parts import Message
from partwise.stream import ProviderError, agent, decode_sync
from partwise.stream._errors.client_errors import error_from_exception, is_fault
from tests import synthetic
from tests.loopback import PATIENCE
from tests.support import sse

pytestmark = pytest.mark.filterwarnings("ignore:Inheritance class AiohttpClientSession")  # in google-genai

ASKED = {"model": "m", "messages": [{"role": "user", "content": "Hi"}]}


def with_openai(url, timeout):
    with openai.OpenAI(api_key="x", base_url=url, max_retries=0, timeout=timeout) as client:
        list(client.chat.completions.create(stream=True, **ASKED))


def with_anthropic(url, timeout):
    with anthropic.Anthropic(api_key="x", base_url=url, max_retries=0, timeout=timeout) as client:
        list(client.messages.create(stream=True, max_tokens=9, **ASKED))


def google(url, timeout):
    options = {"base_url": url, "timeout": int(timeout * 1000), "retry_options": {"attempts": 1}}
    return genai.Client(api_key="x", vertexai=False, http_options=options)


def with_genai(url, timeout):
    with google(url, timeout) as client:
        list(client.models.generate_content_stream(model="m", contents="Hi"))


def with_async_genai(url, timeout):
    async def ask():
        async with google(url, timeout).aio as client:
            return [chunk async for chunk in await client.models.generate_content_stream(model="m", contents="Hi")]

    asyncio.run(ask())


def with_ollama(url, timeout):
    list(ollama.Client(url, timeout=timeout).chat(stream=True, **ASKED))


def with_botocore(url, timeout):
    config = botocore.config.Config(retries={"total_max_attempts": 1}, read_timeout=timeout)
    keys = {"aws_access_key_id": "x", "aws_secret_access_key": "x", "region_name": "us-east-1"}
    with closing(boto3.client("bedrock-runtime", endpoint_url=url, config=config, **keys)) as client:
        list(client.converse_stream(modelId="m", messages=[])["stream"])


def with_httpx(url, timeout):
    httpx.get(url, timeout=timeout).raise_for_status()


def with_httpx2(url, timeout):
    httpx2.get(url, timeout=timeout).raise_for_status()


def with_unread_httpx(url, timeout):
    with httpx.stream("GET", url, timeout=timeout) as response:
        response.raise_for_status().read()


def with_requests(url, timeout):
    requests.get(url, timeout=timeout).raise_for_status()


def with_urllib(url, timeout):
    with urllib.request.urlopen(url, timeout=timeout) as response:
        response.read()


def with_aiohttp(url, timeout):
    async def ask():
        async with aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(timeout)) as session:
            await (await session.post(url, raise_for_status=True)).read()

    asyncio.run(ask())


CLIENTS = [value for name, value in list(globals().items()) if name.startswith("with_")]
WITHOUT_BODY = (with_aiohttp, with_unread_httpx)
each_client = pytest.mark.parametrize("ask", CLIENTS)


def raised_by(ask, url, timeout=PATIENCE):
    with pytest.raises(Exception) as raised:
        ask(url, timeout)
    return raised.value


def fault_of(ask, url, timeout=PATIENCE):
    exception = raised_by(ask, url, timeout)
    assert is_fault(exception), repr(exception)
    return error_from_exception(exception)


@each_client
@pytest.mark.parametrize(("status", "retryable"), [(401, False), (429, True), (503, True)])
def test_an_error_status_is_a_provider_error_from_any_client(server, ask, status, retryable):
    report = {"message": "not now"} if ask is with_botocore else {"error": {"message": "not now"}}
    server.will_reply([json.dumps(report).encode()], status, content_type="application/json", Retry_After="7")
    error = fault_of(ask, server.url)
    assert (error.kind, error.status, error.retryable) == ("provider", status, retryable)
    assert error.retry_after == (None if ask is with_ollama else 7)
    assert error.message == f"HTTP {status}: not now" or (ask in WITHOUT_BODY and server.url not in error.message)


@each_client
def test_a_proxys_page_is_a_provider_error_from_any_client(server, ask):
    server.will_reply([b"<title>Bad Gateway</title>"], 502, content_type="text/html")
    error = fault_of(ask, server.url)
    assert (error.kind, error.status, error.retryable, "Bad Gateway" in error.message) == ("provider", 502, True, True)


@pytest.mark.parametrize("ask", [with_genai, with_async_genai, with_openai, with_urllib])
def test_advice_in_the_body_survives_the_client(server, ask):
    report = {"code": 429, "status": "RESOURCE_EXHAUSTED", "message": "Quota.", "details": [{"retryDelay": "58s"}]}
    server.will_reply([json.dumps({"error": report}).encode()], 429, content_type="application/json")
    error = fault_of(ask, server.url)
    assert (error.provider_type, error.retry_after) == ("RESOURCE_EXHAUSTED", 58)


@pytest.mark.parametrize("ask", [ask for ask in CLIENTS if ask not in WITHOUT_BODY])
def test_the_reason_survives_the_client(server, ask):
    words = "prompt is too long"
    report = {"message": words} if ask is with_botocore else {"error": {"message": words}}
    server.will_reply([json.dumps(report).encode()], 400, content_type="application/json")
    assert fault_of(ask, server.url).reason == "context-overflow"


def test_amazons_headers_survive_botocore(server):
    headers = {"x_amzn_errortype": "ModelStreamErrorException", "x_amz_retry_after": "1500"}
    server.will_reply([b'{"message": "Broke."}'], 424, **headers)
    error = fault_of(with_botocore, server.url)
    assert (error.provider_type, error.retryable, error.retry_after) == ("ModelStreamErrorException", True, 1.5)


def amazons(kind):
    return synthetic.aws_message({":message-type": "exception", ":exception-type": kind}, b'{"message": "not now"}')


def anthropics(kind):
    return b"event: error\n" + sse({"type": "error", "error": {"type": kind, "message": "not now"}})


GOOGLES = sse({"error": {"code": 503, "status": "UNAVAILABLE", "message": "not now"}})


@pytest.mark.parametrize(
    ("ask", "format", "frame", "retryable"),
    [
        (with_openai, "openai-chat", sse({"error": {"type": "server_error", "message": "not now"}}), True),
        (with_openai, "openai-chat", sse({"error": {"code": 429, "message": "not now"}}), True),
        (with_openai, "openai-chat", sse({"error": "not now"}), False),
        (with_anthropic, "anthropic-messages", anthropics("overloaded_error"), True),
        (with_anthropic, "anthropic-messages", anthropics("invalid_request_error"), False),
        (with_genai, "gemini", GOOGLES, True),
        (with_async_genai, "gemini", GOOGLES, True),
        (with_ollama, "ollama", b'{"error": "not now"}\n', False),
        (with_botocore, "bedrock-converse", amazons("modelStreamErrorException"), True),
        (with_botocore, "bedrock-converse", amazons("throttlingException"), True),
        (with_botocore, "bedrock-converse", amazons("validationException"), False),
    ],
    ids=lambda value: "frame" if isinstance(value, bytes) else None,
)
def test_an_error_inside_a_stream_means_the_same_from_a_client_as_from_bytes(server, ask, format, frame, retryable):
    frames = [synthetic.frames(format)[0], frame]
    server.will_reply(frames)
    error = fault_of(ask, server.url)
    with pytest.raises(ProviderError) as raised:
        decode_sync(frames, format).collect()
    ours = raised.value.error
    assert (error.kind, error.retryable, error.message.endswith("not now")) == ("provider", retryable, True)
    assert (error.provider_type, error.code, error.status) == (ours.provider_type, ours.code, ours.status)


@each_client
def test_a_refused_connection_is_a_retryable_transport_error(ask):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        error = fault_of(ask, f"http://127.0.0.1:{unheard.getsockname()[1]}")
    assert (error.kind, error.retryable) == ("transport", True)
    assert not error.message.endswith("Connection error.")


@each_client
def test_a_cut_body_is_a_retryable_transport_error(server, ask):
    server.default = lambda exchange: (exchange.begin(), exchange.cut())
    error = fault_of(ask, server.url)
    assert (error.kind, error.retryable) == ("transport", True)


@each_client
def test_a_stalled_body_is_a_timeout(server, ask):
    server.will_stall_after([])
    error = fault_of(ask, server.url, timeout=0.1)
    assert (error.kind, error.retryable) == ("timeout", True)


def test_a_bad_certificate_is_a_fault_that_lasts_however_it_is_wrapped():
    wrapped = httpx.ConnectError("no")
    wrapped.__cause__ = ssl.SSLCertVerificationError("self-signed")
    for exception in (wrapped, urllib.error.URLError(wrapped.__cause__)):
        error = error_from_exception(exception)
        assert (is_fault(exception), error.retryable, "self-signed" in error.message) == (True, False, True)


@pytest.mark.parametrize("bug", [KeyError("model"), TypeError("no"), ValueError(), FileNotFoundError("key.txt")])
def test_a_bug_is_no_fault(bug):
    bug.__context__ = ConnectionResetError()  # as in an `except` block
    assert (is_fault(bug), error_from_exception(bug).retryable) == (False, False)


@pytest.mark.parametrize("ask", [with_httpx, with_requests, with_urllib, with_aiohttp])
def test_a_url_without_a_scheme_is_no_fault(ask):
    exception = raised_by(ask, "/v1")
    assert (is_fault(exception), error_from_exception(exception).retryable) == (False, False)


def test_a_wrapper_stands_for_the_fault_that_it_was_raised_from():
    wrapper = RuntimeError("gave up")
    wrapper.__cause__ = ollama.ResponseError("not now", 503)
    assert (is_fault(wrapper), error_from_exception(wrapper).status) == (True, 503)


def test_a_group_is_as_bad_as_its_worst_member_and_names_the_others():
    busy, reset = ollama.ResponseError("not now", 503), ConnectionResetError("gone")
    faults = ExceptionGroup("tasks", [reset, ExceptionGroup("inner", [busy])])
    assert (is_fault(faults), error_from_exception(faults).message) == (
        True,
        "HTTP 503: not now (also ConnectionResetError: gone)",
    )
    mixed = ExceptionGroup("tasks", [busy, KeyError("model")])
    assert (is_fault(mixed), error_from_exception(mixed).retryable) == (False, False)
    assert error_from_exception(mixed).message.startswith("KeyError: 'model'")


@pytest.mark.anyio
async def test_a_run_reports_the_error_inside_a_group(server):
    async def send(body):
        raise ExceptionGroup("tasks", [raised_by(with_openai, server.url)])

    server.will_reply([b'{"error": {"message": "not now"}}'], 503, x_should_retry="false")
    with pytest.raises(ProviderError, match="HTTP 503: not now") as raised:
        await agent.run(send, "openai-chat", [Message.user("Hi")]).collect()
    assert not raised.value.retryable
