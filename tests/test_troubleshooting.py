"""The troubleshooting page quotes only what the product says, and gives each vendor's wording its true reason."""

import asyncio
import gzip
import json
import re
import socket
import sqlite3
import sys

import httpx
import openai
import pytest

from partwise import Message, Options, Response, agent, connect, decode, decode_sync, history, parts, request, stages
from partwise.codecs.limits import Limits
from partwise.stream import ContextOverflowError, ProviderError, StreamError
from partwise.stream.testing import ScriptedModel, call, cut, think
from tests.support import ROOT

PAGE = (ROOT / "docs" / "troubleshooting.md").read_text(encoding="utf-8")
OURS = [line for block in re.findall(r"```text\n(.*?)```", PAGE, re.DOTALL) for line in block.splitlines()]
VENDORS = [
    (row.split(" | ")[1].removesuffix(" |"), reason)
    for rows, reason in re.findall(r"\| from \| message \|\n.*\n((?:\|.*\n)+)\nThe reason is `(.*?)`", PAGE)
    for row in rows.splitlines()
]

HI = Message.user("hi")
CALLED = Message.assistant(parts.ToolUse("1", "wind", {}))
CHAT = b'data: {"choices": [{"delta": {"content": "Low"}}]}\n\ndata: [DONE]\n\n'


def wind(): ...


def lookup(db: sqlite3.Connection): ...


def model(*turns, name="demo", format="openai-chat"):
    return connect(ScriptedModel(*turns or ["Calm seas."], format=format), name)


def finish(run):
    return run.sync().collect()


async def silent():
    await asyncio.sleep(60)
    yield b""


async def await_the_stream():
    await model().run("hi")


async def read_twice():
    run = model().run("hi")
    await run.text().collect()
    await run.collect()


async def read_on_after_leaving():
    async with model().run("hi") as run:
        await anext(run)
    await run.collect()


async def loop_without_async_with():
    async for _ in model().run("hi") | stages.coalesce(interval=1):
        pass


def with_unawaited(coroutine, use):
    try:
        use(coroutine)
    finally:
        coroutine.close()


def call_a_server_that_is_down():
    with socket.socket() as ours, httpx.Client(trust_env=False) as client:
        ours.bind(("127.0.0.1", 0))  # and never listens
        url = f"http://127.0.0.1:{ours.getsockname()[1]}/v1"
        finish(connect(client, "demo", url=url, format="openai-chat").run("hi"))


def with_httpx(use):
    with httpx.Client(transport=httpx.MockTransport(lambda _: httpx.Response(200, content=CHAT))) as client:
        use(client)


def change_provider():
    messages = [HI]
    finish(model([think("Hm."), call("wind")], "Calm.", format="anthropic-messages").run(messages, [wind]))
    return finish(model(format="gemini").run([*messages, HI], [wind]))


def approve_by_name():
    paused, messages = model(call("wind"), "Calm."), [HI]
    finish(paused.run(messages, [wind], approve=lambda _: agent.ASK))
    return finish(paused.run(messages, [wind], approvals={"wind": True}))


MISTAKES = [
    lambda: finish(model(["Calm seas.", cut()]).run("hi")),
    lambda: with_httpx(lambda client: decode_sync(client.get("http://127.0.0.1").iter_lines()).collect()),
    lambda: decode_sync([]).collect(),
    lambda: decode_sync([b"<!DOCTYPE html><html>"]).collect(),
    lambda: decode_sync([b'{"hello": "world"}']).collect(),
    lambda: decode_sync([CHAT], "anthropic-messages").collect(),
    lambda: decode_sync([gzip.compress(CHAT)]).collect(),
    lambda: finish(decode(silent(), idle_timeout=0.01)),
    call_a_server_that_is_down,
    lambda: decode_sync([CHAT], limits=Limits(max_frame_bytes=5)).collect(),
    lambda: finish(model("No.", "No.", "No.").run("hi", output=list[int])),
    lambda: finish(model(call("wind")).run("hi", [wind], max_steps=1, output=list[int])),
    lambda: finish(model(call("wind")).run("hi", [wind])),
    lambda: list(model().run("hi")),
    lambda: asyncio.run(await_the_stream()),
    lambda: with_unawaited(model().run("hi").collect(), lambda response: response.text),
    lambda: asyncio.run(read_twice()),
    lambda: asyncio.run(read_on_after_leaving()),
    lambda: model().run("hi", temperature=0.2),
    lambda: model().run("hi", options={"temperature": 0.2}),
    lambda: model().run([{"role": "user", "content": "hi"}]),
    lambda: model().run([HI, Response()]),
    lambda: Message("user", "hi"),
    lambda: history.loads('[{"role": "user", "content": "hi"}]'),
    lambda: json.dumps([HI]),
    lambda: model().run("hi", [lookup]),
    lambda: connect(openai.OpenAI, "demo"),
    lambda: connect("openai", "demo"),
    lambda: with_httpx(lambda client: connect(client, "demo")),
    lambda: decode([], "openai"),
    lambda: with_unawaited(ScriptedModel("Calm.")({}), decode),
    lambda: with_httpx(lambda client: decode_sync(client.stream("POST", "http://127.0.0.1"))),
    lambda: decode_sync(silent()),
    lambda: decode([]) | stages.think_tags,
    lambda: model().run("hi").sync() | stages.smooth(),
    lambda: asyncio.run(loop_without_async_with()),
    change_provider,
    lambda: finish(model(name="claude-opus-4-7", format="anthropic-messages").run("hi", options=Options(top_p=0.5))),
    lambda: finish(model(name="gpt-5.6").run("hi", [wind], options=Options(reasoning="high"))),
    lambda: finish(model(name="gpt-6-astra").run("hi", [wind])),
    lambda: finish(model().call([HI, CALLED, HI])),
    approve_by_name,
    lambda: finish(model().run("a long task " * 300, context=agent.Context(tokens=100))),
]


@pytest.fixture(scope="module")
def said():
    lines = []
    for mistake in MISTAKES:
        try:
            lines += [f"Warning: {warning.message}" for warning in mistake().warnings]
        except Exception as error:
            lines.append(f"{type(error).__name__}: {error}")
    return lines


def test_every_table_of_wordings_is_read():
    tables = re.findall(r"^\|---\|---\|\n((?:\|.*\n)+)", PAGE, re.MULTILINE)
    assert len(VENDORS) == "".join(tables).count("\n") > 0
    assert OURS


@pytest.mark.parametrize("quoted", OURS)
def test_a_mistake_gives_the_message_that_is_quoted(quoted, said):
    if "'await' expression" in quoted and sys.version_info >= (3, 14):
        pytest.skip("these are Python's own words, which differ by version")
    pattern = ".+".join(map(re.escape, quoted.split("…")))
    assert any(re.fullmatch(pattern, line) for line in said), "\n".join(said)


@pytest.mark.parametrize(("wording", "reason"), VENDORS)
def test_a_vendors_wording_has_the_reason_that_is_stated(wording, reason):
    kind, _, text = re.fullmatch(r"(?:the (code|status) )?(`+) ?(.*)\2", wording).groups()
    report = {"code": text} if kind == "code" else {} if kind else {"message": text.replace("…", "8192")}
    refusal = httpx.Response(int(text) if kind == "status" else 400, json={"error": {"message": ""} | report})
    with pytest.raises(StreamError) as raised:
        decode_sync(refusal).collect()
    assert str(raised.value.error.reason) == reason
    assert type(raised.value) is (ContextOverflowError if reason == "context-overflow" else ProviderError)


def test_the_cure_for_a_vendors_dicts_reads_them():
    assert request.decode([{"role": "user", "content": "hi"}], "openai-chat").messages == [HI]
