"""A gateway from end to end: an Anthropic request comes in, and a chat upstream's stream goes out as Anthropic's."""

import asyncio
import json
from argparse import Namespace
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any

import httpx2

from benchmarks import readers
from benchmarks.history import TOOLS
from benchmarks.timing import beside, check, race, row, table
from benchmarks.workloads import tokens
from partwise.codecs import request
from partwise.stream import decode
from partwise.stream.asgi import StreamResponse
from tests import synthetic

Gateway = Callable[[bytes], Awaitable[list[bytes]]]

_MODEL = "gpt-4o"
_SYSTEM, _QUESTION, _RESULT = "You plan ferry trips.", "Will the ferry sail from Bodø?", "Wind 9 m/s."
_USE = {"type": "tool_use", "id": "call_0", "name": TOOLS[0].name, "input": {"harbour": "Bodø"}}
_POSTED = {
    "model": _MODEL,
    "max_tokens": 4096,
    "stream": True,
    "system": _SYSTEM,
    "tools": [{"name": tool.name, "description": tool.description, "input_schema": tool.parameters} for tool in TOOLS],
    "messages": [
        {"role": "user", "content": _QUESTION},
        {"role": "assistant", "content": [_USE]},
        {"role": "user", "content": [{"type": "tool_result", "tool_use_id": _USE["id"], "content": _RESULT}]},
    ],
}
CALL = synthetic.Call("call_1", TOOLS[1].name, ['{"harbour"', ':"Vær', 'øy"}'])


def partwise(upstream: readers.Official) -> Gateway:
    async def serve(posted: bytes) -> list[bytes]:
        asked = request.decode(posted, "anthropic-messages")
        encoded = request.encode(asked.messages, "openai-chat", tools=asked.tools, options=asked.options)
        body = encoded.body | {"model": asked.model, "stream": True, "stream_options": {"include_usage": True}}
        sending = upstream.http.build_request("POST", f"{readers.NOWHERE}/chat/completions", json=body)
        stream = decode(await upstream.http.send(sending, stream=True), "openai-chat")
        written = []

        async def send(message: Any) -> None:
            written.append(message.get("body", b""))

        never_leaves: Any = asyncio.Event().wait
        await StreamResponse(stream, "anthropic-messages", request=asked)({"type": "http"}, never_leaves, send)
        return written

    return serve


def litellm(upstream: readers.Official) -> Gateway:
    """The function behind its proxy's /v1/messages, without the proxy's own routing, keys and hooks."""
    litellm = readers.offline_litellm()
    litellm.use_chat_completions_url_for_anthropic_messages = True  # or it would ask the Responses API

    async def serve(posted: bytes) -> list[bytes]:
        body = json.loads(posted)
        body["model"] = f"openai/{body['model']}"
        stream = await litellm.anthropic.messages.acreate(
            **body, client=upstream.client, api_key="none", api_base=readers.NOWHERE
        )
        return [data async for data in stream]

    return serve


def _check_request(who: str, sent: httpx2.Request) -> None:
    body = json.loads(sent.content)
    roles, messages = (
        [message["role"] for message in body["messages"]],
        json.dumps(body["messages"], ensure_ascii=False),
    )
    check(who, "the upstream's path", sent.url.path, "/chat/completions")
    check(who, "the roles sent upstream", roles, ["system", "user", "assistant", "tool"])
    check(who, "what it left out", [text for text in (_SYSTEM, _QUESTION, _RESULT) if text not in messages], [])
    check(who, "the tools", [tool["function"]["name"] for tool in body["tools"]], [tool.name for tool in TOOLS])


async def check_answer(who: str, written: list[bytes], answer: synthetic.Answer) -> None:
    """As the anthropic client reads it."""
    reader = readers.Official("anthropic-messages")
    reader.reads = written
    async with reader.client.messages.stream(model="m", max_tokens=9, messages=readers.MESSAGES) as stream:
        message = await stream.get_final_message()
    blocks = [block.text if block.type == "text" else (block.id, block.name, block.input) for block in message.content]
    check(who, "the answer", blocks, ["".join(answer.text), (CALL.id, CALL.name, CALL.input)])
    ending = (message.stop_reason, message.usage.input_tokens, message.usage.output_tokens)
    check(who, "the ending", ending, ("tool_use", synthetic.INPUT_TOKENS, synthetic.OUTPUT_TOKENS))


async def run(options: Namespace) -> None:
    note = (
        f"A request with {len(TOOLS)} tools is read, translated and sent to an httpx2 transport in memory, whose reply,"
        " text and then a call, comes one frame a read and is written as Anthropic's bytes. Microseconds of CPU for"
        " all of that, over the upstream's frames."
    )
    table("A gateway", note, "frames", "partwise", "LiteLLM", "partwise, ms a request", "LiteLLM, ms a request")
    upstream, posted = readers.Official("openai-chat"), json.dumps(_POSTED).encode()
    jobs = {"partwise": partial(partwise(upstream), posted), "LiteLLM": partial(litellm(upstream), posted)}
    for deltas in (15, 300, 1000):
        answer = synthetic.Answer(text=tokens(deltas), calls=[CALL])
        upstream.reads = synthetic.frames("openai-chat", answer)
        for name, job in jobs.items():
            await check_answer(name, await job(), answer)
            _check_request(name, upstream.last_request)
        ours, theirs = (await race(jobs, options.rounds, linger=readers.LITELLM_LINGER)).values()
        count = len(upstream.reads)
        row(
            count,
            f"{ours / count:.1f}",
            beside(theirs / count, ours / count),
            f"{ours / 1e3:.2f}",
            f"{theirs / 1e3:.1f}",
        )
