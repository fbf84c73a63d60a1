"""`before_step`, `checkpoint`, and a user who speaks in mid-step."""

import json

import anyio
import pytest
from msgspec.structs import replace

from partwise import Message, Options, agent, events, history, request
from partwise.stream.testing import ScriptedModel, call, fail
from tests.simulated_claude import Claude, working_for
from tests.stream.agent.runs import CHAT, check_sendable, results_in, run, seen_in
from tests.stream.agent.test_context import work

pytestmark = pytest.mark.anyio
CLAUDE = "anthropic-messages"


def wind() -> str:
    return "9 m/s"


def tide() -> str:
    return "low"


def roles(messages):
    return "".join(message.role[0] for message in messages)


async def test_a_step_has_its_number_the_usage_so_far_and_the_size_of_the_next_request():
    seen, claude = [], Claude(working_for(8))

    async def before_step(step):
        seen.append((step.number, step.usage.input_tokens, step.context_tokens))

    _, messages = await work(claude, before_step=before_step)
    assert [one[:2] for one in seen] == [(number, sum(claude.sizes[:number])) for number in range(8)]
    assert all(abs(guess - size) < 900 for (*_, guess), size in zip(seen, claude.sizes, strict=True))
    assert messages == (await work(Claude(working_for(8))))[1]


@pytest.mark.parametrize("at", [0, 2])
@pytest.mark.parametrize("output", [None, int])
async def test_stop_ends_the_run_normally(at, output):
    model, messages = ScriptedModel(*[call("wind")] * 5), [Message.user("Go")]
    stream = run(model, wind, history=messages, output=output, before_step=lambda s: s.number == at and s.stop())
    ending = (await seen_in(stream))[-1]
    assert (type(ending), ending.finish_reason, stream.response.output) == (events.Finish, "stop", None)
    assert (len(model.requests), roles(messages), stream.response.messages) == (at, "u" + "at" * at, messages[1:])


@pytest.mark.parametrize(
    "change", [lambda step: setattr(step, "tools", [tide]), lambda s: s.tools.__setitem__(0, tide)]
)
async def test_other_tools_hold_from_their_step_on_and_the_old_ones_do_not_run(change):
    model, messages, given = (
        ScriptedModel(call("wind"), call("wind"), call("tide"), "Done."),
        [Message.user("Go")],
        [wind],
    )
    await agent.run(model, CHAT, messages, given, before_step=lambda step: step.number == 1 and change(step)).collect()
    assert [body["tools"][0]["function"]["name"] for body in model.requests] == ["wind", "tide", "tide", "tide"]
    assert (results_in(messages)[::2], "no tool named" in results_in(messages)[1]) == (["9 m/s", "low"], True)
    assert given == [wind]


async def test_an_endpoint_and_options_hold_from_their_step_on_and_the_cache_stays():
    first, second = ScriptedModel(call("wind"), call("wind")), ScriptedModel(call("wind"), call("wind"), "Done.")

    def before_step(step):
        if step.number == 1:
            step.options = replace(step.options, max_tokens=200)
        if step.number == 2:
            step.endpoint = agent.Endpoint(second, CLAUDE, options=Options(max_tokens=300))
        if step.number == 3:
            step.options = Options(max_tokens=400)

    endpoint = agent.Endpoint(first, CLAUDE, options=Options(max_tokens=100))
    await endpoint.run("Go", [wind], before_step=before_step, route=lambda number: None).collect()
    bodies = first.requests + second.requests
    assert [body["max_tokens"] for body in bodies] == [100, 200, 300, 400, 400]
    assert all("cache_control" in json.dumps(body) for body in bodies)


@pytest.mark.parametrize(
    ("name", "value"), [("endpoint", "gemini"), ("endpoint", None), ("options", {"top_p": 1}), ("tools", [7])]
)
async def test_a_wrong_value_is_refused_where_it_is_assigned(name, value):
    with pytest.raises(TypeError):
        await run(ScriptedModel("Hi."), before_step=lambda step: setattr(step, name, value)).collect()


async def test_a_misspelt_name_is_not_taken_in_silence():
    with pytest.raises(AttributeError):
        await run(ScriptedModel("Hi."), before_step=lambda step: setattr(step, "model", "m")).collect()


@pytest.mark.parametrize("when", [events.TextDelta, events.ToolCall, events.ToolResult, events.FinishStep])
async def test_a_message_in_mid_step_is_filed_after_the_turn_and_its_results(when):
    model, messages = ScriptedModel(["Looking.", call("wind")], "Calm."), [Message.user("Go")]
    async with run(model, wind, history=messages) as stream:
        async for event in stream:
            if type(event) is when and roles(messages).count("u") == 1:
                messages.append(Message.user("And the tide?"))
    assert (roles(messages), model.requests[1]["messages"][-1]["content"]) == ("uatua", "And the tide?")


@pytest.mark.parametrize("when", [events.TextDelta, events.FinishStep])
@pytest.mark.parametrize(("max_steps", "filed"), [(5, "uaua"), (1, "uau")])
async def test_a_message_during_the_last_answer_is_answered_if_a_step_is_left(when, max_steps, filed):
    model, messages = ScriptedModel(fail(503), "Calm.", "Low."), [Message.user("Go")]
    async with run(model, history=messages, max_steps=max_steps, retry=agent.Retry(delay=0)) as stream:
        async for event in stream:
            if type(event) is when and roles(messages).count("u") == 1:
                messages.append(Message.user("And the tide?"))
    assert (roles(messages), len(model.requests)) == (filed, 1 + filed.count("a"))


async def test_a_turn_finds_its_place_in_a_history_that_was_trimmed_meanwhile():
    messages = [Message.user("Old"), Message.assistant("Yes."), Message.user("Go")]
    async with run(ScriptedModel("Calm.", "Low."), history=messages) as stream:
        async for event in stream:
            if type(event) is events.TextDelta and messages[0].text == "Old":
                messages[:] = [messages[-1], Message.user("And?")]
    assert [message.text for message in messages] == ["Go", "Calm.", "And?", "Low."]


async def test_the_checkpoint_is_awaited_before_the_tools_and_after_their_results():
    log = []

    def book() -> str:
        log.append("book")
        return "booked"

    async def save(messages):
        await anyio.sleep(0.001)
        log.append(roles(messages))
        messages.clear()

    await run(ScriptedModel(call("book"), call("unknown"), "Done."), book, checkpoint=save).collect()
    assert log == ["ua", "book", "uat", "uatat", "uatata"]


async def test_if_the_checkpoint_fails_no_tool_runs():
    ran, messages = [], [Message.user("Go")]

    def save(_):
        raise OSError("the disk is full")

    book = agent.Tool(request.ToolDefinition("book"), ran.append)
    with pytest.raises(OSError, match="disk"):
        await run(ScriptedModel(call("book")), book, history=messages, checkpoint=save).collect()
    assert (ran, results_in(messages)) == ([], ["The call was not run, because the run had stopped."])
    check_sendable(messages, CHAT, [book.definition])


async def test_no_approval_repeats_a_call_from_a_checkpoint_and_what_is_known_is_said():
    ran, saved, messages = [], [], [Message.user("Go")]
    tools = [agent.Tool(request.ToolDefinition(name), lambda _, name=name: ran.append(name)) for name in "abc"]
    options = {"approve": lambda call: {"a": True, "b": "No.", "c": agent.ASK}[call.tool_name]}
    model = ScriptedModel([call(name, id=name) for name in "abc"], "Done.")
    await run(model, *tools, history=messages, checkpoint=saved.append, **options).collect()
    await run(model, *tools, history=messages, checkpoint=saved.append, approvals={"c": True}).collect()
    told = []
    for checkpoint in saved[:4]:
        ran.clear()
        loaded = history.loads(history.dumps(checkpoint))
        await run(ScriptedModel("On."), *tools, history=loaded, approvals=dict.fromkeys("abc", True)).collect()
        told.append(("".join(ran), ["may have taken effect" in str(result) for result in results_in(loaded)]))
    assert told == [("c", [True, False, False]), ("c", [False] * 3), ("", [False, False, True]), ("", [False] * 3)]


async def test_no_approval_repeats_a_later_call_that_has_the_same_id():
    ran, saved, messages = [], [], [Message.user("Go")]
    book = agent.Tool(request.ToolDefinition("book"), ran.append)
    model = ScriptedModel(call("book", id="call_0"), call("book", id="call_0"), "Done.")
    await run(model, book, history=messages, approve=lambda _: agent.ASK).collect()
    await run(model, book, history=messages, checkpoint=saved.append, approvals={"call_0": True}).collect()
    for checkpoint in saved:
        await run(ScriptedModel("On."), book, history=checkpoint, approvals={"call_0": True}).collect()
    assert len(ran) == 2


async def test_the_checkpoint_has_a_correction_before_it_is_sent():
    saved = []
    await run(ScriptedModel("No JSON.", "[1]"), output=list[int], checkpoint=saved.append).collect()
    assert list(map(roles, saved)) == ["ua", "uau", "uaua"]
