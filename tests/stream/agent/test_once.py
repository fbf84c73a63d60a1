"""Ways in which a tool could act twice without any page: by being forced again, or by a retry of the provider's own."""

import json

import pytest

from partwise.codecs import request
from partwise.codecs.parts import Message, ToolResult, ToolUse
from partwise.stream import agent
from partwise.stream.testing import ScriptedModel, call, cut
from tests.stream.agent.runs import run, seen_in

pytestmark = pytest.mark.anyio

FORCED = request.Options(tool_choice="required")


def book() -> str:
    return "booked"


def choices(model):
    return [body["tool_choice"] for body in model.requests]


async def test_a_correction_does_not_force_the_tool_again_in_this_run_or_the_next():
    model, history = ScriptedModel(call("book"), "two", ["2", cut()], "2"), [Message.user("Go")]
    for _ in range(2):
        await seen_in(run(model, book, history=history, output=int, options=FORCED))
    assert choices(model) == ["required", "auto", "auto", "auto"]


@pytest.mark.parametrize(
    ("later", "choice"),
    [
        ([Message.assistant(ToolUse("m", "mail", {}, provider_executed=True))], "auto"),
        ([Message.assistant(ToolUse("b", "book", {})), Message.user(ToolResult("b", "book", "booked"))], "auto"),
        ([Message.assistant(ToolUse("b", "book", {})), Message.user("Another.")], "required"),
    ],
)
async def test_a_tool_is_forced_anew_only_when_the_user_has_spoken(later, choice):
    await run(model := ScriptedModel("So."), book, history=[Message.user("Go"), *later], options=FORCED).collect()
    assert choices(model) == [choice]


def claude(type, name):
    block = {"type": type, "id": "p1", "name": name, "input": {}}
    result = {"type": f"{name}_tool_result", "tool_use_id": "p1", "content": []}
    yield {"type": "message_start", "message": {"id": "m", "usage": {"input_tokens": 5}}}
    for index, one in enumerate([block, result]):
        yield {"type": "content_block_start", "index": index, "content_block": one}
        yield {"type": "content_block_stop", "index": index}


def responses(type, name):
    item = {"type": type, "id": "p1", **({"name": name, "arguments": "{}"} if type == "mcp_call" else {})}
    yield {"type": "response.created", "response": {"id": "r"}}
    for stage in ("added", "done"):
        yield {"type": f"response.output_item.{stage}", "output_index": 0, "item": item}


def gemini(key, value):
    yield {"candidates": [{"content": {"parts": [{"text": "So."}]}}]}
    yield {"candidates": [{"content": {"parts": [{key: value}]}}]}


STEPS = {  # the format, its frames, and whether the call may have effects
    "mcp": ("anthropic-messages", [*claude("mcp_tool_use", "send_mail")], True),
    "mcp named as a search": ("anthropic-messages", [*claude("mcp_tool_use", "web_search")], True),
    "code": ("anthropic-messages", [*claude("server_tool_use", "bash_code_execution")], True),
    "unknown": ("anthropic-messages", [*claude("server_tool_use", "order_pizza")], True),
    "search": ("anthropic-messages", [*claude("server_tool_use", "web_search")], False),
    "mcp call": ("openai-responses", [*responses("mcp_call", "send_mail")], True),
    "list of tools": ("openai-responses", [*responses("mcp_list_tools", "")], False),
    "search call": ("openai-responses", [*responses("web_search_call", "")], False),
    "executable code": ("gemini", [*gemini("executableCode", {"language": "PYTHON", "code": "pay()"})], True),
    "google search": ("gemini", [*gemini("toolCall", {"toolType": "GOOGLE_SEARCH_WEB", "args": {}})], False),
}


async def no_calls(stream):
    async for event in stream:
        if not type(event).__name__.startswith("Tool"):
            yield event


@pytest.mark.parametrize("name", STEPS)
@pytest.mark.parametrize("is_asked_for", [False, True])
async def test_a_step_cut_at_any_point_is_repeated_only_if_the_provider_cannot_have_acted(name, is_asked_for):
    format, frames, has_effects = STEPS[name]
    for count in range(1, len(frames) + 1):
        sent, spare = [], ScriptedModel("Spare.")

        async def send(body, count=count, sent=sent):
            sent.append(body)
            return [f"data: {json.dumps(frame)}\n\n" for frame in frames[:count]]

        retry = agent.Retry(2, 0, repeat_provider_tools=is_asked_for)
        stages = [no_calls] * (count == len(frames))
        seen = await seen_in(
            run(send, format=format, retry=retry, fallback=[agent.Endpoint(spare, "ollama")], stages=stages)
        )
        if has_effects and count > 1 and not is_asked_for:
            assert (len(sent), spare.requests, seen[-1].retryable) == (1, [], False)
            assert "may have taken effect" in seen[-2].message
        else:
            assert (len(sent), len(spare.requests)) == (2, 1)


async def test_usage_is_counted_at_a_fallback_whether_that_answers_or_fails():
    async def cut_short(body):
        return [f"data: {json.dumps(next(claude('', '')))}\n\n"]

    failing = agent.Endpoint(cut_short, "anthropic-messages")
    for way in (agent.run, agent.call):
        alone = await seen_in(way(ScriptedModel("So."), "ollama", [Message.user("Go")]))
        for last, tokens in (
            (agent.Endpoint(ScriptedModel("So."), "ollama"), alone[-1].usage.input_tokens),
            (failing, 5),
        ):
            seen = await seen_in(way(cut_short, "anthropic-messages", [Message.user("Go")], fallback=[failing, last]))
            assert seen[-1].usage.input_tokens == 10 + tokens
