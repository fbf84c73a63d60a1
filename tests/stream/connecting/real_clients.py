"""Each real client, at an explicit address and with dummy credentials, and what `connect` is given beside it."""

import inspect
from contextlib import asynccontextmanager
from typing import NamedTuple

import aiohttp
import anthropic
import boto3
import httpx
import httpx2
import ollama
import openai
import pytest
from google import genai
from google.oauth2.credentials import Credentials

from partwise import connect

CLAUDE, GPT, GEMINI = "claude-sonnet-4-5", "gpt-5.2", "gemini-3-pro"
BEARER = {"authorization": "Bearer dummy"}
AWS = {"aws_access_key": "dummy", "aws_secret_key": "dummy", "aws_region": "us-east-1"}
ROUTES = {
    "openai-chat": ("/v1", GPT),
    "openai-responses": ("/v1/responses", GPT),
    "anthropic-messages": ("/v1/", CLAUDE),
    "gemini": ("/v1beta", GEMINI),
    "gemini-interactions": ("/v1beta", GEMINI),
    "ollama": ("/api/chat", "qwen3"),
    "bedrock-converse": (f"/model/{CLAUDE}/converse-stream", CLAUDE),
}


class Case(NamedTuple):
    make: object  # from the server's URL to a client
    model: str
    format: str | None = None
    path: str | None = None  # for an HTTP client
    needs_asyncio: bool = False


def gemini(url, vertex=False, **options):
    where = {"project": "p", "location": "l", "credentials": Credentials("dummy")} if vertex else {"api_key": "dummy"}
    return genai.Client(vertexai=vertex, http_options={"base_url": url, **options}, **where)


def gemini_async(url, vertex=False, **options):
    """It closes its `aio` when it is collected, so that keeps it."""
    client = gemini(url, vertex, **options)
    client.aio.owner = client
    return client.aio


def bedrock(url, service="bedrock-runtime", **keywords):
    keys = {"aws_access_key_id": "dummy", "aws_secret_access_key": "dummy"}
    return boto3.client(service, "us-east-1", endpoint_url=url, **keys, **keywords)


def _passing(request, call_next):
    assert request.json["model"] == CLAUDE
    return call_next(request)


def _both(module, name, keywords, *rest):
    """The synchronous client and the async one."""
    kinds = (getattr(module, name), getattr(module, f"Async{name}"))
    return [(kind.__name__, Case(lambda url, kind=kind: kind(**keywords(url)), *rest)) for kind in kinds]


def _cases():
    for format in (None, "openai-responses"):
        yield from _both(openai, "OpenAI", lambda url: {"base_url": f"{url}/v1", "api_key": "dummy"}, GPT, format)
        azure = {"api_key": "dummy", "api_version": "2025-04-01-preview"}
        yield from _both(openai, "AzureOpenAI", lambda url, azure=azure: azure | {"azure_endpoint": url}, GPT, format)
    for name in ("Anthropic", "AnthropicFoundry"):
        yield from _both(anthropic, name, lambda url: {"base_url": url, "api_key": "dummy"}, CLAUDE)
    for name in ("AnthropicBedrock", "AnthropicBedrockMantle"):
        yield from _both(anthropic, name, lambda url: AWS | {"base_url": url}, CLAUDE)
    yield from _both(anthropic, "AnthropicAWS", lambda url: AWS | {"base_url": url, "workspace_id": "w"}, CLAUDE)
    vertex = {"region": "l", "project_id": "p", "access_token": "dummy"}
    yield from _both(anthropic, "AnthropicVertex", lambda url: vertex | {"base_url": f"{url}/v1"}, CLAUDE)
    for kind, keys in ((anthropic.Anthropic, {"api_key": "dummy"}), (anthropic.AnthropicBedrock, AWS)):
        with_middleware = Case(
            lambda url, kind=kind, keys=keys: kind(base_url=url, middleware=[_passing], **keys), CLAUDE
        )
        yield f"{kind.__name__}-middleware", with_middleware
    for format in (None, "gemini-interactions"):
        yield "genai", Case(gemini, GEMINI, format)
        yield "genai-vertex", Case(lambda url: gemini(url, True), GEMINI, format)
        yield "genai.aio", Case(gemini_async, GEMINI, format, needs_asyncio=True)
        yield "genai.aio-vertex", Case(lambda url: gemini_async(url, True), GEMINI, format, needs_asyncio=True)
    yield (
        "genai-retrying",
        Case(lambda url: gemini(url, retry_options={"initial_delay": 0.001, "jitter": 0.001}), GEMINI),
    )
    on_httpx = Case(lambda url: gemini_async(url, httpx_async_client=httpx.AsyncClient()), GEMINI, needs_asyncio=True)
    yield "genai.aio-httpx", on_httpx
    for name, case in _both(ollama, "Client", lambda url: {"host": url, "headers": BEARER}, "qwen3"):
        yield f"ollama.{name}", case
    yield "boto3", Case(bedrock, f"us.anthropic.{CLAUDE}-20250929-v1:0")
    for format, (path, model) in ROUTES.items():
        yield "httpx.AsyncClient", Case(lambda url: httpx.AsyncClient(headers=BEARER), model, format, path)
    claude = (CLAUDE, "anthropic-messages", "/v1/messages")
    for kind in (httpx.Client, httpx2.Client, httpx2.AsyncClient):
        yield f"{kind.__module__}.{kind.__name__}", Case(lambda url, kind=kind: kind(headers=BEARER), *claude)
    yield "aiohttp", Case(lambda url: aiohttp.ClientSession(headers=BEARER, raise_for_status=True), *claude, True)


CASES = {"-".join(filter(None, (name, case.format))): case for name, case in _cases()}


def each(*names):
    """Parametrizes a test with `case`, on each loop that its client runs on."""
    rows = [
        pytest.param(CASES[name], backend, id=f"{name}-{backend}")
        for name in names or CASES
        for backend in (["asyncio"] if CASES[name].needs_asyncio else ["asyncio", "trio"])
    ]
    return pytest.mark.parametrize(("case", "anyio_backend"), rows)


@asynccontextmanager
async def connected(case, server, **keywords):
    client = case.make(server.url)
    try:
        yield connect(client, case.model, format=case.format, url=case.path and server.url + case.path, **keywords)
    finally:
        if inspect.isawaitable(closing := (getattr(client, "aclose", None) or client.close)()):
            await closing
