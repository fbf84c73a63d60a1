"""An approved call runs the tool that was offered, and `before_step` can force a tool at any step."""

import json
from functools import partial

import pytest
from msgspec.structs import replace

from partwise import Message, Options, agent, history, parts, request
from partwise.codecs import outputs
from partwise.stream.testing import ScriptedModel, call
from tests.stream.agent.runs import CHAT, results_in, run

pytestmark = pytest.mark.anyio
NOT_RUN = "The call was not run, because the tool that was offered is no longer there."


def book(*, dry: bool = False) -> str:
    return "dry" if dry else "real"


def look() -> str:
    return "seen"


DRY = partial(book, dry=True)
OTHER = request.ToolDefinition("other")


def ask(call):
    return agent.ASK if call.tool_name == "book" else True


def offering(by_step):
    def before_step(step):
        if (tools := by_step(step.number)) is not None:
            step.tools = [look, *tools]

    return before_step


def through_a_page(messages):
    return request.decode(json.dumps({"messages": outputs.to_ui_messages(messages).items}), "ai-sdk-ui").messages


async def approved(given, first, later, looks=2, saved=lambda messages: history.loads(history.dumps(messages))):
    """What comes of a booking that is asked for after so many steps, and approved in another run."""
    messages, model = [Message.user("Go")], ScriptedModel(*[call("look")] * looks, call("book"), "Done.")
    (waiting,) = (await run(model, look, *given, history=messages, approve=ask, before_step=first).collect()).pending
    messages, approvals = list(saved(messages)), {waiting.tool_call_id: True}
    await run(model, look, *given, history=messages, approvals=approvals, before_step=later).collect()
    return results_in(messages)[-1]


@pytest.mark.parametrize("saved", [lambda messages: history.loads(history.dumps(messages)), through_a_page])
@pytest.mark.parametrize(
    ("given", "by_step", "ran"),
    [
        ([book], lambda number: [DRY], "dry"),
        ([book], lambda number: [partial(book, dry=True)], "dry"),
        ([book], {1: [DRY]}.get, "dry"),
        ([book], lambda number: [DRY] if number == 2 else [book], "dry"),
        ([book], lambda number: [book] if number else [DRY], "real"),
        ([book], lambda number: [book] if number else [], "real"),
        ([book], lambda number: None, "real"),
        ([], {1: [book]}.get, "real"),
        ([], {0: [book], 2: [DRY]}.get, "dry"),
    ],
)
async def test_an_approval_runs_the_tool_of_the_step_that_made_the_call(given, by_step, ran, saved):
    assert await approved(given, offering(by_step), offering(by_step), saved=saved) == ran


@pytest.mark.parametrize("looks", [0, 2])
@pytest.mark.parametrize(
    ("first", "later"), [([DRY], None), ([DRY], "no hook"), ([book, OTHER], [DRY]), ([book, OTHER], [])]
)
async def test_if_that_tool_is_no_longer_offered_no_other_runs_in_its_place(first, later, looks):
    hook = None if later == "no hook" else offering(lambda number: later)
    assert await approved([book], offering(lambda number: first), hook, looks) == NOT_RUN


@pytest.mark.parametrize(("given", "early", "late", "ran"), [([], [book], [DRY], "dry"), ([book], [], [book], "real")])
async def test_tools_that_were_chosen_by_the_usage_are_found_again(given, early, late, ran):
    def before_step(step):
        step.tools = [look, *(late if step.usage.input_tokens else early)]

    assert await approved(given, before_step, before_step) == ran


async def test_tools_that_were_built_up_over_several_steps_are_found_again():
    def before_step(step):
        step.tools = {0: [look], 1: [*step.tools, DRY]}.get(step.number, step.tools)

    assert await approved([book], before_step, before_step) == "dry"


async def test_a_before_step_that_changes_no_tools_is_called_once_after_the_approved_call():
    messages, seen = [Message.user("Go")], []
    model, note = ScriptedModel(call("book", id="c"), "Done."), lambda step: seen.append(results_in(messages))
    for approvals in (None, {"c": True}):
        await run(model, book, history=messages, approve=ask, approvals=approvals, before_step=note).collect()
    assert seen == [[], ["real"]]


async def test_a_call_with_no_note_runs_the_tool_of_the_first_step():
    messages = [Message.user("Go"), Message.assistant(parts.ToolUse("c", "book", {}))]
    settings = {"approvals": {"c": True}, "before_step": offering(lambda number: [DRY])}
    await run(ScriptedModel("Done."), book, history=messages, **settings).collect()
    assert results_in(messages) == ["dry"]


def choices(model):
    return [
        one["function"]["name"] if isinstance(one, dict) else one
        for one in (body.get("tool_choice") for body in model.requests)
    ]


@pytest.mark.parametrize("choice", ["book", "required"])
@pytest.mark.parametrize("by", ["options", "endpoint"])
async def test_a_tool_that_is_forced_at_a_later_step_is_forced_until_it_is_called(choice, by):
    def before_step(step):
        if step.number == 1 and by == "options":
            step.options = replace(step.options, tool_choice=choice)
        elif step.number and by == "endpoint":
            step.endpoint = agent.Endpoint(model, CHAT, options=Options(tool_choice=choice))

    model = ScriptedModel(call("look"), call("book"), "Done.")
    await run(model, look, book, before_step=before_step).collect()
    assert choices(model) == [None, choice, "auto"]


@pytest.mark.parametrize("base", [None, Options(tool_choice="look")])
async def test_changing_another_option_does_not_force_a_tool_anew(base):
    def before_step(step):
        step.options = replace(base or step.options, temperature=0.5)

    model = ScriptedModel(call("look"), "Done.")
    await run(model, look, options=Options(tool_choice="look"), before_step=before_step).collect()
    assert choices(model) == ["look", "auto"]


async def test_an_approved_call_meets_the_choice_that_forced_it():
    def before_step(step):
        if not step.number:
            step.options = Options(tool_choice="book")

    messages, model = [Message.user("Go")], ScriptedModel(call("book", id="c"), "Done.")
    for approvals in (None, {"c": True}):
        await run(model, book, history=messages, approve=ask, approvals=approvals, before_step=before_step).collect()
    assert choices(model) == ["book", "auto"]
