"""The contestants. Each takes a workload's reads, from memory, and returns the string that it assembled."""

import json
import os
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import Any

import httpx
import httpx2
import httpx_sse
from botocore.eventstream import EventStreamBuffer

from benchmarks.workloads import Workload
from partwise.stream import decode

Read = Callable[[list[bytes]], Awaitable[str]]

_HEADERS = {"content-type": "text/event-stream"}
_MESSAGES: Any = [{"role": "user", "content": "Hello"}]
_NOWHERE = "http://127.0.0.1:9"  # never connected to: every client gets a transport that answers from memory


class _Body(httpx.AsyncByteStream, httpx2.AsyncByteStream):
    def __init__(self, reads: list[bytes]) -> None:
        self.reads = reads

    async def __aiter__(self) -> AsyncIterator[bytes]:
        for read in self.reads:
            yield read


def response(reads: list[bytes]) -> httpx.Response:
    return httpx.Response(200, headers=_HEADERS, stream=_Body(reads))


def partwise(workload: Workload) -> Read:
    async def read(reads: list[bytes]) -> str:
        async with decode(response(reads), workload.format) as stream:
            async for _ in stream:
                pass
        answer = stream.response
        return answer.tool_calls[0].input if workload.kind == "arguments" else getattr(answer, workload.kind)

    return read


# What a hand-written loop does with each parsed `frame`. It is pasted into the loop, which so pays for no call.
_PICK = {
    ("openai-chat", "text"): "frame['choices'] and frame['choices'][0]['delta'].get('content')",
    ("openai-chat", "reasoning"): "frame['choices'] and frame['choices'][0]['delta'].get('reasoning_content')",
    ("openai-chat", "arguments"): "frame['choices'] and (calls := frame['choices'][0]['delta'].get('tool_calls'))"
    " and calls[0]['function']['arguments']",
    ("anthropic-messages", "text"): "frame['type'] == 'content_block_delta' and frame['delta'].get('text')",
    ("anthropic-messages", "reasoning"): "frame['type'] == 'content_block_delta' and frame['delta'].get('thinking')",
    ("anthropic-messages", "arguments"): "frame['type'] == 'content_block_delta'"
    " and frame['delta'].get('partial_json')",
    ("openai-responses", "text"): "frame['type'] == 'response.output_text.delta' and frame['delta']",
    (
        "gemini",
        "text",
    ): "not (part := frame['candidates'][0]['content']['parts'][0]).get('thought') and part.get('text')",
    ("ollama", "text"): "frame['message']['content']",
    ("bedrock-converse", "text"): "frame.get('delta', {}).get('text')",
}
_SSE_LOOP = """
async def read(reads):
    pieces = []
    async for event in httpx_sse.EventSource(response(reads)).aiter_sse():
        if event.data == "[DONE]":
            break
        frame = json.loads(event.data)
        if piece := PICK:
            pieces.append(piece)
    return "".join(pieces)
"""
_LOOPS = {
    "ollama": """
async def read(reads):
    pieces = []
    async for line in response(reads).aiter_lines():
        frame = json.loads(line)
        if piece := PICK:
            pieces.append(piece)
    return "".join(pieces)
""",
    "bedrock-converse": """
async def read(reads):
    pieces, buffer = [], EventStreamBuffer()
    async for data in response(reads).aiter_bytes():
        buffer.add_data(data)
        for message in buffer:
            frame = json.loads(message.payload)
            if piece := PICK:
                pieces.append(piece)
    return "".join(pieces)
""",
}


def loop(workload: Workload) -> Read:
    names = {"json": json, "httpx_sse": httpx_sse, "response": response, "EventStreamBuffer": EventStreamBuffer}
    exec(_LOOPS.get(workload.format, _SSE_LOOP).replace("PICK", _PICK[workload.format, workload.kind]), names)
    return names["read"]


class _Official:
    """The provider's own client, answered from `reads`."""

    def __init__(self, format: str) -> None:
        import anthropic
        import openai

        self.reads: list[bytes] = []
        transport = httpx2.MockTransport(lambda _: httpx2.Response(200, headers=_HEADERS, stream=_Body(self.reads)))
        make = openai.AsyncOpenAI if format == "openai-chat" else anthropic.AsyncAnthropic
        self.client: Any = make(api_key="none", base_url=_NOWHERE, http_client=httpx2.AsyncClient(transport=transport))


def official(workload: Workload) -> Read:
    source = _Official(workload.format)

    async def read_openai(reads: list[bytes]) -> str:
        source.reads = reads
        async with source.client.chat.completions.stream(model="m", messages=_MESSAGES) as stream:
            return (await stream.get_final_completion()).choices[0].message.content

    async def read_anthropic(reads: list[bytes]) -> str:
        source.reads = reads
        async with source.client.messages.stream(model="m", max_tokens=9, messages=_MESSAGES) as stream:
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
            chunks, headers = aiter(_Body(self.reads)), list(_HEADERS.items())
            return AsyncTransportResponse(
                status=200, reason="OK", headers=headers, http_version="1.1", chunks=chunks, release=self.release
            )

        async def release(self, consumed: bool) -> None:
            pass

    transport = Transport()
    make = AsyncOpenAIChatLM if workload.format == "openai-chat" else AsyncAnthropicLM
    model = make(api_key="none", base_url=_NOWHERE, transport=transport)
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

    source = _Official(workload.format)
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


def litellm(workload: Workload) -> Read:
    """Joins the deltas itself, which is faster than LiteLLM's `stream_chunk_builder`."""
    for table in ("MODEL_COST_MAP", "ANTHROPIC_BETA_HEADERS"):  # or it would fetch them
        os.environ[f"LITELLM_LOCAL_{table}"] = "True"
    import litellm
    from litellm.llms.custom_httpx.http_handler import AsyncHTTPHandler

    litellm.suppress_debug_info = True
    source = _Official(workload.format)
    model, client = "openai/gpt-4o", source.client
    if workload.format != "openai-chat":
        model, client = "anthropic/claude-sonnet-4-5", AsyncHTTPHandler()
        client.client = httpx.AsyncClient(transport=httpx.MockTransport(lambda _: response(source.reads)))

    async def read(reads: list[bytes]) -> str:
        source.reads = reads
        stream = await litellm.acompletion(
            model, _MESSAGES, stream=True, client=client, api_key="none", api_base=_NOWHERE
        )
        return "".join([chunk.choices[0].delta.content or "" async for chunk in stream if chunk.choices])

    return read
