"""The contestants. Each takes a workload's reads, from memory, and returns the string that it assembled."""

import os
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import suppress
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

import httpx
import httpx2
import httpx_sse

from benchmarks.loops import hand_written
from benchmarks.timing import Job, check
from benchmarks.workloads import Workload, string_of
from partwise.codecs._common._json import DECODE_ERRORS
from partwise.codecs.framing.sniff import Sniffer
from partwise.codecs.limits import Limits
from partwise.stream import decode

Read = Callable[[list[bytes]], Awaitable[str]]

HEADERS = {"content-type": "text/event-stream"}
MESSAGES: Any = [{"role": "user", "content": "Hello"}]
NOWHERE = "http://127.0.0.1:9"  # never connected to: every client gets a transport that answers from memory
LITELLM_LINGER = 0.02  # seconds for its logging, which goes on in the background


class Body(httpx.AsyncByteStream, httpx2.AsyncByteStream):
    def __init__(self, reads: list[bytes]) -> None:
        self.reads = reads

    async def __aiter__(self) -> AsyncIterator[bytes]:
        for read in self.reads:
            yield read


def response(reads: list[bytes]) -> httpx.Response:
    return httpx.Response(200, headers=HEADERS, stream=Body(reads))


async def sse_values(reads: list[bytes]) -> list[Any]:
    """For checking what a contestant wrote."""
    events = httpx_sse.EventSource(response(reads)).aiter_sse()
    return [event.json() async for event in events if event.data != "[DONE]"]


def partwise(workload: Workload) -> Read:
    async def read(reads: list[bytes]) -> str:
        async with decode(response(reads), workload.format) as stream:
            async for _ in stream:
                pass
        return string_of(stream.response, workload.kind)

    return read


def loop(workload: Workload) -> Read:
    read = hand_written(workload.format, workload.kind)
    return lambda reads: read(response(reads))


def floor(workload: Workload) -> Job:
    """msgspec alone, on the payloads already split, with the lean struct of the format's fast path."""

    class Payloads(list):
        read = list.extend

    payloads, plain = Payloads(), []
    Sniffer(payloads, Limits()).feed(b"".join(workload.frames))
    parse = import_module(f"partwise.codecs.formats.{workload.format.replace('-', '_')}.fast")._decode
    for payload in payloads:
        with suppress(*DECODE_ERRORS):
            parse(payload)
            plain.append(payload)

    async def job() -> None:
        for payload in plain:
            parse(payload)

    return job


async def checked(workload: Workload, mode: str, field: dict[str, Read]) -> dict[str, Job]:
    """Each reader as a job, once it has read the workload rightly."""
    jobs = {name: partial(read, workload.reads(mode)) for name, read in field.items()}
    for name, job in jobs.items():
        check(name, workload.name, await job(), workload.expected)
    return jobs


class Official:
    """The provider's own client, answered from `reads`."""

    def __init__(self, format: str) -> None:
        import anthropic
        import openai

        self.reads: list[bytes] = []
        self.http = httpx2.AsyncClient(transport=httpx2.MockTransport(self._answer))
        make = openai.AsyncOpenAI if format == "openai-chat" else anthropic.AsyncAnthropic
        self.client: Any = make(api_key="none", base_url=NOWHERE, http_client=self.http)

    def _answer(self, request: httpx2.Request) -> httpx2.Response:
        self.last_request = request
        return httpx2.Response(200, headers=HEADERS, stream=Body(self.reads))


def official(workload: Workload) -> Read:
    source = Official(workload.format)

    async def read_openai(reads: list[bytes]) -> str:
        source.reads = reads
        async with source.client.chat.completions.stream(model="m", messages=MESSAGES) as stream:
            return (await stream.get_final_completion()).choices[0].message.content

    async def read_anthropic(reads: list[bytes]) -> str:
        source.reads = reads
        async with source.client.messages.stream(model="m", max_tokens=9, messages=MESSAGES) as stream:
            return await stream.get_final_text()

    return read_openai if workload.format == "openai-chat" else read_anthropic


def lm15(workload: Workload) -> Read:
    import lm15
    from lm15.providers.async_base import AsyncAnthropicLM, AsyncOpenAIChatLM
    from lm15.result import amaterialize_response
    from lm15.transports import AsyncTransportResponse

    class Transport:
        reads: list[bytes]

        def stream(self, request: object) -> AsyncTransportResponse:
            chunks, headers = aiter(Body(self.reads)), list(HEADERS.items())
            return AsyncTransportResponse(
                status=200, reason="OK", headers=headers, http_version="1.1", chunks=chunks, release=self.release
            )

        async def release(self, consumed: bool) -> None:
            pass

    transport = Transport()
    make = AsyncOpenAIChatLM if workload.format == "openai-chat" else AsyncAnthropicLM
    model = make(api_key="none", base_url=NOWHERE, transport=transport)
    request = lm15.Request(model="m", messages=(lm15.Message.user("Hello"),))

    async def read(reads: list[bytes]) -> str:
        transport.reads = reads
        return (await amaterialize_response(model.stream(request), request)).text

    return read


def pydantic_ai(workload: Workload) -> Read:
    """Through `direct`, which is the model alone, without an agent."""
    from pydantic_ai import ModelRequest, TextPart
    from pydantic_ai.direct import model_request_stream
    from pydantic_ai.models.anthropic import AnthropicModel
    from pydantic_ai.models.openai import OpenAIChatModel
    from pydantic_ai.providers.anthropic import AnthropicProvider
    from pydantic_ai.providers.openai import OpenAIProvider

    source = Official(workload.format)
    if workload.format == "openai-chat":
        model = OpenAIChatModel("m", provider=OpenAIProvider(openai_client=source.client))
    else:
        model = AnthropicModel("m", provider=AnthropicProvider(anthropic_client=source.client))

    async def read(reads: list[bytes]) -> str:
        source.reads = reads
        async with model_request_stream(model, [ModelRequest.user_text_prompt("Hello")]) as stream:
            async for _ in stream:
                pass
        return "".join(part.content for part in stream.get().parts if isinstance(part, TextPart))

    return read


def offline_litellm() -> ModuleType:
    for table in ("MODEL_COST_MAP", "ANTHROPIC_BETA_HEADERS", "AUTOROUTER_PRESETS", "BLOG_POSTS", "POLICY_TEMPLATES"):
        os.environ[f"LITELLM_LOCAL_{table}"] = "True"  # or it would fetch them
    os.environ["LITELLM_MODE"] = "PRODUCTION"  # or it would load a .env file
    os.environ["LITELLM_TELEMETRY_DISABLED"] = "True"
    import litellm

    litellm.suppress_debug_info = True
    return litellm


def litellm(workload: Workload) -> Read:
    """Joins the deltas itself, which is faster than LiteLLM's `stream_chunk_builder`."""
    litellm = offline_litellm()
    from litellm.llms.custom_httpx.http_handler import AsyncHTTPHandler

    source = Official(workload.format)
    model, client = "openai/gpt-4o", source.client
    if workload.format != "openai-chat":
        model, client = "anthropic/claude-sonnet-4-5", AsyncHTTPHandler()
        client.client = httpx.AsyncClient(transport=httpx.MockTransport(lambda _: response(source.reads)))

    async def read(reads: list[bytes]) -> str:
        source.reads = reads
        stream = await litellm.acompletion(
            model, MESSAGES, stream=True, client=client, api_key="none", api_base=NOWHERE
        )
        return "".join([chunk.choices[0].delta.content or "" async for chunk in stream if chunk.choices])

    return read
