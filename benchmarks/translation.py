"""A gateway's two halves, each alone: a long request from one format to another, and a stream back."""

import json
from argparse import Namespace
from collections.abc import AsyncIterator
from functools import partial
from typing import Any

import msgspec

from benchmarks import gateway, readers, transcript
from benchmarks.timing import beside, check, race, row, table
from benchmarks.workloads import tokens
from partwise.codecs import request
from partwise.codecs.parts import Message
from partwise.stream import decode, stages
from tests import synthetic

POSTED = ("anthropic-messages", "openai-chat", "openai-responses", "gemini")
_parse, _dump = msgspec.json.Decoder().decode, msgspec.json.Encoder().encode


def posted(format: str) -> bytes:
    if format == transcript.FORMAT:
        return _dump(transcript.body(transcript.TURNS))
    history = [Message.system(transcript.SYSTEM), *transcript.history(transcript.TURNS, format)]
    return _dump(request.encode(history, format, tools=transcript.TOOLS).body)


def _check_chat(who: str, sent: bytes) -> None:
    body = json.loads(sent)
    got = [
        (one["role"], one["content"], [json.loads(call["function"]["arguments"]) for call in one.get("tool_calls", ())])
        for one in body["messages"]
    ]
    wanted = [("system", transcript.SYSTEM, []), ("user", transcript.QUESTION, [])]
    for turn in range(transcript.TURNS):
        answer = transcript.answer(turn)
        wanted += [("assistant", "".join(answer.text), [answer.calls[0].input]), ("tool", transcript.result(turn), [])]
    check(who, "the number of messages", len(got), len(wanted))
    for number, (one, other) in enumerate(zip(got, wanted, strict=True)):
        check(who, f"messages[{number}]", one, other)
    tools = [(tool["function"]["name"], tool["function"]["parameters"]) for tool in body["tools"]]
    check(who, "the tools", tools, [(tool.name, tool.parameters) for tool in transcript.TOOLS])


async def _measure_request(format: str, rounds: int) -> None:
    data = posted(format)

    async def read() -> request.Decoded:
        return request.decode(data, format)

    async def translate() -> bytes:
        asked = await read()
        return _dump(request.encode(asked.messages, "openai-chat", tools=asked.tools, options=asked.options).body)

    async def copy() -> bytes:
        return _dump(_parse(data))

    _check_chat(f"partwise, from {format},", await translate())
    reading, whole, least = (await race({"read": read, "translate": translate, "copy": copy}, rounds)).values()
    row(format, len(data) // 1024, *(f"{time / 1e3:.2f}" for time in (reading, whole, least)), f"{whole / least:.1f}x")


async def run_requests(options: Namespace) -> None:
    note = (
        f"The agent's request after {transcript.TURNS} turns is read from its bytes and written as the bytes of a chat"
        " request. msgspec only parses the same bytes and dumps them again. Times are milliseconds."
    )
    columns = ("posted as", "KiB", "reading", "reading and writing", "msgspec's parse and dump", "cost beside it")
    table("A gateway's request", note, *columns)
    for format in POSTED:
        await _measure_request(format, options.rounds)


async def partwise(reads: list[bytes]) -> list[bytes]:
    async with decode(readers.response(reads), "openai-chat") | stages.encode("anthropic-messages") as written:
        return [data async for data in written]


async def linguafranca(reads: list[bytes]) -> list[bytes]:
    """It takes and gives dicts. The framing is that of its README, with msgspec in place of the slower `json`."""
    import linguafranca

    async def frames() -> AsyncIterator[Any]:
        async for line in readers.response(reads).aiter_lines():
            if line.startswith("data: ") and line != "data: [DONE]":
                yield _parse(line[6:])

    names = linguafranca.FormatName
    events = linguafranca.aconvert_response_stream(
        frames(), source_format=names.OPENAI_CHAT_COMPLETIONS, target_format=names.ANTHROPIC_MESSAGES
    )
    return [b"event: %b\ndata: %b\n\n" % (event["type"].encode(), _dump(event)) async for event in events]


async def run_streams(options: Namespace) -> None:
    note = (
        "A synthetic chat reply, text and then a call, comes one frame a read and is written as Anthropic's bytes."
        " Microseconds a frame; in brackets, the ratio to partwise."
    )
    table("A gateway's stream", note, "frames", "partwise", "martian-linguafranca")
    for deltas in (15, 300, 1000):
        answer = synthetic.Answer(text=tokens(deltas), calls=[gateway.CALL])
        reads = synthetic.frames("openai-chat", answer)
        jobs = {"partwise": partial(partwise, reads), "linguafranca": partial(linguafranca, reads)}
        for name, job in jobs.items():
            await gateway.check_answer(name, await job(), answer)
        ours, theirs = (time / len(reads) for time in (await race(jobs, options.rounds)).values())
        row(len(reads), f"{ours:.1f}", beside(theirs, ours))
