"""Every real client through `connect`, against a server on loopback."""

import json
import threading

import anyio
import anyio.to_thread
import pytest

from partwise import Options, StreamError, agent, connect, events
from tests.loopback import PATIENCE, wait_for_no_workers
from tests.stream.connecting import strict_vendor
from tests.stream.connecting.real_clients import CASES, connected, each
from tests.stream.connecting.strict_vendor import ANSWER, RESULT

pytestmark = pytest.mark.anyio

BLOCKING = ["OpenAI", "AnthropicBedrock", "genai", "ollama.Client", "boto3", "httpx.Client-anthropic-messages"]
ASYNC = ["AsyncOpenAI", "AsyncAnthropic", "genai.aio", "ollama.AsyncClient", "aiohttp-anthropic-messages"]
RETRYING = ["OpenAI", "AsyncAnthropic", "genai-retrying", "genai.aio-gemini-interactions", "boto3"]
CLEARING = {"context_management": {"edits": [{"type": "clear_tool_uses_20250919"}]}}


def wind(harbour: str) -> str:
    return RESULT


def overloaded(exchange):
    exchange.reply([b'{"error": {"message": "Busy."}, "message": "Busy."}'], 503, retry_after_ms="1")


async def is_set(event):
    return await anyio.to_thread.run_sync(event.wait, PATIENCE)


@each()
async def test_a_tool_loop_with_signed_reasoning_is_taken_by_a_strict_vendor(case, server):
    server.default = strict_vendor.answer
    async with connected(case, server, options=Options(reasoning="high")) as model:
        run = model.run("Will the ferry sail?", [wind], system="Be brief.")
        assert "".join([text async for text in run.text()]) == ANSWER
    assert [request.model for request in server.requests] == [case.model] * 2
    assert run.response.usage.output_tokens


@each("Anthropic", "AsyncAnthropicBedrock", "AsyncAnthropicVertex", "aiohttp-anthropic-messages")
async def test_a_field_in_beta_goes_with_its_beta_beside_the_clients_own(case, server):
    server.default = strict_vendor.answer
    own = {"Anthropic-Beta": "mine-1"}

    def make(url):
        client = case.make(url)
        return client.headers.update(own) or client if case.path else client.with_options(default_headers=own)

    async with connected(case._replace(make=make), server, extra=CLEARING) as model:
        await model.call("Hi").collect()
    (request,) = server.requests
    betas = request.body.get("anthropic_beta") or request.headers["anthropic-beta"].split(",")
    assert betas == ["mine-1", "context-management-2025-06-27"]


@each("Anthropic", "AsyncAnthropicBedrockMantle", "AsyncAnthropicVertex")
async def test_a_temperature_goes_in_a_version_of_the_api_that_takes_it(case, server):
    server.default = strict_vendor.answer
    async with connected(case, server, options=Options(temperature=0.2)) as model:
        await model.call("Hi").collect()
    assert server.requests[0].body["temperature"] == 0.2


@each(*BLOCKING, *ASYNC)
async def test_a_refusal_keeps_its_status_and_its_words(case, server):
    server.will_reply([b'{"error": {"message": "No such model."}, "message": "No such model."}'], 404)
    async with connected(case, server) as model:
        with pytest.raises(StreamError, match="No such model") as raised:
            await model.call("Hi").collect()
    assert (raised.value.error.kind, raised.value.error.status) == ("provider", 404)


@each(*BLOCKING, *ASYNC)
async def test_a_cancel_in_mid_answer_hangs_up(case, server):
    def stall(exchange):
        exchange.reply = lambda chunks, *status: (exchange.begin(), exchange.write(*chunks[:-1]), exchange.stall())
        strict_vendor.answer(exchange)

    server.default = stall
    async with connected(case, server, options=Options(reasoning="low")) as model:
        with anyio.CancelScope() as scope:
            async with model.call("Hi") as stream:
                async for event in stream:
                    if isinstance(event, events.ReasoningDelta):
                        scope.deadline = anyio.current_time() + 0.05  # by then a read is waiting
        assert scope.cancelled_caught
        assert await is_set(server.client_left)


@each(*BLOCKING)
async def test_a_synchronous_client_blocks_no_loop_and_an_answer_after_a_cancel_is_closed(case, server):
    asked, cancelled = threading.Event(), threading.Event()
    server.default = lambda exchange: (asked.set(), cancelled.wait(PATIENCE), exchange.begin(), exchange.stall())
    async with connected(case, server) as model:
        async with anyio.create_task_group() as group:
            group.start_soon(model.call("Hi").collect)
            assert await is_set(asked)
            group.cancel_scope.cancel()
        assert not server.client_left.is_set()
        cancelled.set()
        assert await is_set(server.client_left)


@each("OpenAI", "Anthropic", "genai", "ollama.Client", "httpx.Client-anthropic-messages")
@pytest.mark.parametrize("is_reused", [False, True])
async def test_a_cancel_hangs_up_before_the_headers_come_and_is_not_retried(case, server, is_reused):
    asked = threading.Event()
    server.script.extend([strict_vendor.answer] * is_reused)
    server.default = lambda exchange: (asked.set(), exchange.stall())
    async with connected(case, server, options=Options(reasoning="low")) as model:
        if is_reused:
            await model.call("Hi").collect()
        async with anyio.create_task_group() as group:
            group.start_soon(model.call("Hi").collect)
            assert await is_set(asked)
            group.cancel_scope.cancel()
        assert await anyio.to_thread.run_sync(server.client_left.wait, PATIENCE / 4)
        await anyio.to_thread.run_sync(wait_for_no_workers)
    assert len(server.requests) == 1 + is_reused


@each(*RETRYING)
async def test_a_client_retries_unless_the_run_does_and_is_left_as_it_was(case, server):
    server.default = overloaded
    async with connected(case, server, options=Options(reasoning="low")) as model:
        with pytest.raises(StreamError, match="Busy"):
            await model.call("Hi", retry=agent.Retry(attempts=2, delay=0), fallback=[model]).collect()
        assert len(server.requests) == 4
        server.script.extend([overloaded, strict_vendor.answer])
        assert (await model.call("Hi").collect()).finish_reason == "tool-calls"


@pytest.mark.parametrize("name", ["OpenAI", "AsyncOpenAI", "AsyncAnthropic", "genai.aio", "ollama.AsyncClient"])
def test_sync_works_call_after_call_with_one_client(name, server):
    server.default, case = strict_vendor.answer, CASES[name]
    model = connect(case.make(server.url), case.model)
    for _ in range(3):
        assert "".join(model.run("Will the ferry sail?", [wind]).text().sync()) == ANSWER
    assert len(server.requests) == 6


@each("genai", "genai.aio", "ollama.Client", "ollama.AsyncClient")
async def test_a_field_that_the_clients_types_lack_is_sent_and_read(case, server):
    frame = {"message": {"content": "Hi"}, "done": True, "candidates": [{"content": {"parts": [{"novel": {}}]}}]}
    frame["candidates"][0]["finishReason"] = "STOP"
    server.will_reply([json.dumps(frame).encode()])
    async with connected(case, server, extra={"novel": 1}) as model:
        response = await model.call("Hi").collect()
    assert server.requests[0].body["novel"] == 1
    assert response.text == "Hi" if model.format == "ollama" else "novel" in repr(response.content)
