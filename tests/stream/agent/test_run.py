import json
import re
import threading
from functools import partial
from typing import Annotated

import anyio
import httpx
import mcp
import msgspec
import openai
import pytest
from mcp.server.mcpserver import Image, MCPServer

from partwise.codecs import parts, request
from partwise.codecs.parts import Message
from partwise.stream import ProviderError, TransportError, TruncatedError, agent, stages
from partwise.stream.testing import ScriptedModel, call
from tests import rich_streams, synthetic
from tests.loopback import PATIENCE
from tests.support import Source, check_well_formed, kinds
from tests.synthetic import FORMATS, Answer, Call
from tests.vendors import JUDGES

pytestmark = pytest.mark.anyio


def turn(step, *calls):
    made = [Call(f"call_{step}_{n}", name, [json.dumps(input)]) for n, (name, input) in enumerate(calls)]
    return Answer([f"Step {step}."], [f"Thought {step}."], synthetic.signature(step), made, id=f"r{step}")


TURNS = [turn(0, ("tide", {"at": "Bodø"}), ("tide", {"at": "Vik"})), turn(1, *[("tide", {"at": "Å"})] * 2), turn(2)]


def tide(at: str) -> str:
    """Looks up the tide."""
    return f"low at {at}"


def signed_turns(format, body):
    """For each assistant turn, the thought and the signature that stand where this provider wants them."""
    if format == "openai-responses":
        items = body["input"]
        before = [items[at - 1] for at, item in enumerate(items) if item.get("role") == "assistant"]
        return [
            (item["summary"][0]["text"], item["encrypted_content"]) if "summary" in item else None for item in before
        ]
    if format == "gemini-interactions":
        steps = body["input"]
        before = [steps[at - 1] for at, step in enumerate(steps) if step["type"] == "model_output"]
        return [(step["summary"][0]["text"], step["signature"]) if "summary" in step else None for step in before]
    found = []
    for message in body.get("messages") or body["contents"]:
        match format, message:
            case "anthropic-messages", {"content": [{"thinking": text, "signature": signature}, *_]}:
                found.append((text, signature))
            case "openai-chat", {"reasoning_details": [{"text": text, "signature": signature}]}:
                found.append((text, signature))
            case "gemini", {"parts": [{"text": text, "thought": True}, _, {"thoughtSignature": signature}, second]}:
                found.append((text, signature if "thoughtSignature" not in second else None))
            case "ollama", {"thinking": text}:
                found.append((text, synthetic.signature(int(text[-2]))))  # Ollama signs nothing
            case "bedrock-converse", {"content": [{"reasoningContent": {"reasoningText": signed}}, *_]}:
                found.append((signed["text"], signed["signature"]))
            case _, {"role": "assistant" | "model"}:
                found.append(None)
    return found


class StrictProvider:
    """Plays TURNS in the format of each request's path, and answers 400 to a missing, altered or misplaced echo."""

    def __init__(self):
        self.formats = []

    def __call__(self, exchange):
        format, step = exchange.path[1:], len(self.formats)
        own = [TURNS[n] if earlier == format else None for n, earlier in enumerate(self.formats)]
        sent = json.dumps(exchange.body, ensure_ascii=False)
        try:
            JUDGES[format](exchange.body)
            assert signed_turns(format, exchange.body) == [t and (t.reasoning[0], t.signature) for t in own]
            assert [sent.count(t.signature) for t in TURNS[:step]] == [bool(t and format != "ollama") for t in own]
            assert re.findall(r"low at (\w+)", sent) == [call.input["at"] for t in TURNS[:step] for call in t.calls]
        except Exception as error:
            exchange.reply([json.dumps({"error": {"message": repr(error)}}).encode()], 400)
        else:
            self.formats.append(format)
            exchange.reply(synthetic.frames(format, TURNS[step]))


@pytest.fixture
async def sender(server):
    server.default = StrictProvider()
    async with httpx.AsyncClient(base_url=server.url, timeout=PATIENCE) as client:
        yield lambda format: lambda body: client.send(client.build_request("POST", format, json=body), stream=True)


@pytest.mark.parametrize("format", FORMATS)
async def test_three_steps_with_parallel_calls_satisfy_a_strict_provider(format, sender):
    history = [Message.user("Tides?")]
    stream = agent.run(sender(format), format, history, [tide])
    seen = [event async for event in stream]
    check_well_formed(seen)
    steps = [kind for kind in kinds(seen) if kind in ("start-step", "tool-result", "finish-step")]
    assert steps == ["start-step", "tool-result", "tool-result", "finish-step"] * 2 + ["start-step", "finish-step"]
    response = stream.response
    assert (response.finish_reason, response.usage.input_tokens, response.warnings) == ("stop", 3 * 31, [])
    assert (history[1:], history[-1], response.steps[-1].text) == (response.messages, response.message, "Step 2.")


async def test_a_run_may_change_provider_midway(sender, server):
    other = agent.Endpoint(sender("gemini"), "gemini")
    send, history = sender("anthropic-messages"), [Message.user("Tides?")]
    stream = agent.run(send, "anthropic-messages", history, [tide], route=lambda step: other if step == 1 else None)
    assert (await stream.collect()).warnings
    assert server.default.formats == ["anthropic-messages", "gemini", "anthropic-messages"]


def _altered(said):
    return [
        msgspec.structs.replace(part, text="Other 1.") if isinstance(part, parts.Thinking) else part for part in said
    ]


@pytest.mark.parametrize(
    "spoil", [lambda said: said[1:], _altered, lambda said: said[::-1]], ids=["missing", "altered", "misplaced"]
)
@pytest.mark.parametrize(
    "format", ["anthropic-messages", "openai-responses", "gemini", "gemini-interactions", "bedrock-converse"]
)
async def test_the_strict_provider_does_refuse(format, spoil, sender):
    history = [Message.user("Tides?")]
    await agent.run(sender(format), format, history, [tide], max_steps=1).collect()
    history[1] = Message("assistant", spoil(history[1].content))
    with pytest.raises(ProviderError, match="HTTP 400"):
        await agent.run(sender(format), format, history, [tide]).collect()


def playing(*replies, format="anthropic-messages"):
    """For what ScriptedModel cannot do: a `send` that gives exact frames, from a source that notes its closing."""
    script = iter(replies)

    async def send(body):
        send.bodies.append(body)
        reply = next(script)
        send.source = Source(synthetic.frames(format, reply) if isinstance(reply, Answer) else reply)
        return send.source

    send.bodies = []
    return send


async def results_of(tools, *calls, **options):
    history = [Message.user("Go")]
    model = ScriptedModel([call(name, input) for name, input in calls], "Done.")
    await agent.run(model, "anthropic-messages", history, tools, **options).collect()
    return history[2].content


def check_valid_to_send(history):
    assert request.encode([*history, Message.user("Go on")], "anthropic-messages").warnings == []


async def test_calls_run_concurrently_and_their_results_stand_in_call_order():
    second_ran, barrier = anyio.Event(), threading.Barrier(2, timeout=PATIENCE)

    async def first() -> str:
        await second_ran.wait()
        return "first"

    async def second() -> str:
        second_ran.set()
        return "second"

    def blocking() -> str:
        barrier.wait()
        return "met"

    calls = [(name, {}) for name in ("first", "second", "blocking", "blocking")]
    assert [r.content for r in await results_of([first, second, blocking], *calls)] == ["first", "second", "met", "met"]


async def test_whatever_goes_wrong_with_a_call_becomes_an_error_result():
    def broken(politely: bool) -> None:
        raise agent.ToolError("try later") if politely else KeyError("k")

    calls = [("nothing", {}), ("tide", {"at": 7}), ("broken", {"politely": True}), ("broken", {"politely": False})]
    verdicts = {"Vik": "not Vik", "Å": None}
    results = await results_of(
        [tide, broken], *calls, ("tide", {"at": "Vik"}), ("tide", {"at": "Å"}),
        approve=lambda call: verdicts.get(call.parse().get("at"), True),
    )  # fmt: skip
    said = ["no tool named 'nothing'", "Expected `str`, got `int`", "try later", "KeyError", "not Vik", "denied"]
    assert [result.is_error and words in result.content for words, result in zip(said, results, strict=True)] == [
        True
    ] * 6


async def test_a_tools_exception_is_kept_from_the_browser():
    def leaky() -> None:
        raise OSError("password=hunter2")

    send = ScriptedModel(call("leaky"), "Done.")
    stream = agent.run(send, "anthropic-messages", [Message.user("Go")], [leaky]) | stages.encode("ai-sdk-ui")
    assert b"hunter2" not in b"".join([data async for data in stream])
    assert "hunter2" in str(send.requests[1])


async def test_invalid_and_provider_run_calls_are_never_run():
    ran, history = [], [Message.user("Go")]
    cut = [
        frame for frame in synthetic.frames("anthropic-messages", turn(0, ("now", {}))) if b"partial_json" not in frame
    ]
    cut = [frame.replace(b'"stop_reason":"tool_use"', b'"stop_reason":"max_tokens"') for frame in cut]
    tools = [agent.tool(partial(lambda name: ran.append(name), name=n), name=n) for n in ("now", "web_search")]
    send = playing(cut, [rich_streams.body("anthropic-messages")], turn(2))
    await agent.run(send, "anthropic-messages", history, tools).collect()
    assert (ran, history[2].content[0].is_error, send.bodies[2]["container"]) == (["now"], True, "container_1")


async def test_a_paused_turn_is_continued_and_the_step_limit_holds():
    paused = [frame.replace(b"end_turn", b"pause_turn") for frame in synthetic.frames("anthropic-messages", turn(0))]
    send, history = playing(paused, TURNS[1], TURNS[2]), [Message.user("Go")]
    response = await agent.run(send, "anthropic-messages", history, [tide], max_steps=2).collect()
    assert [body["messages"][-1]["role"] for body in send.bodies] == ["user", "assistant"]
    assert (response.finish_reason, history[-1].role) == ("tool-calls", "tool")


async def test_after_a_break_at_any_point_the_history_is_valid_and_the_source_closed():
    for point in range(1, 60):
        send, history = playing(*TURNS), [Message.user("Go")]
        async with agent.run(send, "anthropic-messages", history, [tide]) as stream:
            for _ in range(point):
                await anext(stream, None)
        check_valid_to_send(history)
        assert not send.bodies or send.source.closed
    assert len(history) == 6


async def test_a_cancel_among_the_tools_leaves_no_call_without_a_result():
    async def stuck() -> None:
        await anyio.wait_all_tasks_blocked()
        scope.cancel()
        await anyio.sleep_forever()

    async def quick() -> str:
        return "done"

    history, tasks = [Message.user("Go")], len(anyio.get_running_tasks())
    with anyio.CancelScope() as scope:
        await agent.run(
            ScriptedModel([call("stuck"), call("quick")]), "anthropic-messages", history, [stuck, quick]
        ).collect()
    assert [(result.is_error, result.content[:24]) for result in history[2].content] == [
        (True, "The call was interrupted"),
        (False, "done"),
    ]
    assert len(anyio.get_running_tasks()) == tasks
    check_valid_to_send(history)


async def test_a_fault_ends_the_run_with_its_error_and_a_valid_history():
    history, seen = [Message.user("Go")], []
    send = playing(TURNS[0], synthetic.frames("anthropic-messages", TURNS[1])[:-3])
    with pytest.raises(TruncatedError) as raised:
        async for event in agent.run(send, "anthropic-messages", history, [tide]):
            seen.append(event)
    check_well_formed(seen)
    check_valid_to_send(history)
    assert (len(history), raised.value.response.text, raised.value.response.usage.input_tokens) == (
        3,
        "Step 0.Step 1.",
        62,
    )


async def test_an_exception_from_send_is_the_error_that_it_stands_for(server):
    server.will_reply([b'{"error":{"message":"slow down"}}'], 429, retry_after="2")
    server.script.append(lambda exchange: exchange.cut())
    async with openai.AsyncOpenAI(api_key="x", base_url=server.url, max_retries=0) as client:
        for kind, said in ((ProviderError, "HTTP 429: slow down"), (TransportError, "APIConnectionError")):
            send = lambda body: client.chat.completions.create(model="m", stream=True, **body)  # noqa: E731
            with pytest.raises(kind, match=said) as raised:
                await agent.run(send, "openai-chat", [Message.user("Go")]).collect()
            assert raised.value.retryable and isinstance(raised.value.__cause__, openai.APIError)


class Stop(msgspec.Struct):
    name: str


async def test_a_functions_signature_gives_the_schema_and_checks_the_arguments():
    def plan(user: str, stops: list[Stop], days: Annotated[int, msgspec.Meta(ge=1, description="How long")] = 1):
        """Plans a trip."""
        return {"user": user, "first": stops[0], "days": days}

    bound = agent.tool(partial(plan, user="ada"))
    schema = bound.definition.parameters
    assert (bound.definition.name, bound.definition.description, schema["required"]) == (
        "plan",
        "Plans a trip.",
        ["stops"],
    )
    assert (schema["properties"]["days"]["description"], list(schema["$defs"])) == ("How long", ["Stop"])
    stops = {"stops": [{"name": "Vik"}]}
    good, bad = await results_of([bound], ("plan", stops), ("plan", stops | {"user": "eve"}))
    assert (good.content, bad.is_error) == ({"user": "ada", "first": {"name": "Vik"}, "days": 1}, True)
    with pytest.raises(TypeError, match="named"):
        agent.tool(lambda *anything: None)


@pytest.mark.parametrize(
    ("ui", "is_offered"),
    [
        *[({"visibility": listed}, True) for listed in (["model"], ["app", "model"], "model", None)],
        *[({"visibility": listed}, False) for listed in (["app"], [], "app", {"model": False})],
        ({"resourceUri": "ui://harbour/page"}, True),
        ("not an object", True),
    ],
)
async def test_an_mcp_tool_is_offered_and_run_only_if_it_is_visible_to_the_model(ui, is_offered):
    harbour = MCPServer("harbour")
    harbour.tool(meta={"ui": ui})(tide)
    async with mcp.Client(harbour) as client:
        tools = await agent.mcp_tools(client)
        (result,) = await results_of(tools, ("tide", {"at": "Vik"}))
    assert (bool(tools), result.content == "low at Vik") == (is_offered, is_offered)


async def test_a_real_mcp_servers_tools_plug_in():
    harbour = MCPServer("harbour")
    harbour.tool()(tide)

    @harbour.tool(structured_output=False)
    def chart() -> list:
        return ["Here.", Image(data=b"png", format="png")]

    async with mcp.Client(harbour) as client:
        for session in (client, client.session):
            tools = await agent.mcp_tools(session, prefix="h_")
            text, image, wrong = await results_of(tools, ("h_tide", {"at": "Vik"}), ("h_chart", {}), ("h_tide", {}))
            assert (tools[0].definition.description, text.content, wrong.is_error) == (
                "Looks up the tide.",
                "low at Vik",
                True,
            )
            assert (image.content, image.attachments) == ("Here.", [parts.Image.from_data(b"png", "image/png")])
