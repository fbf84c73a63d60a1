import subprocess
import sys

import pytest

from partwise.codecs import history as histories
from partwise.codecs import parts, request
from partwise.codecs.parts import Message
from partwise.stream import agent
from partwise.stream.testing import ScriptedModel, call, think
from tests.stream.agent.runs import check_sendable, results_in, run, seen_in
from tests.stream.agent.test_run import tide
from tests.support import kinds
from tests.synthetic import FORMATS

pytestmark = pytest.mark.anyio

LOCATE = request.ToolDefinition("locate")
TURN = [think("Hm."), call("book", id="b"), call("tide", {"at": "Vik"}, id="t"), call("locate", id="l")]


class Desk:
    def __init__(self):
        self.history, self.booked = [Message.user("Go")], 0

    def book(self) -> str:
        self.booked += 1
        return "booked"

    def run(self, *turns, **options):
        def approve(call):
            return agent.ASK if call.tool_name == "book" else True

        return run(ScriptedModel(*turns), self.book, tide, LOCATE, history=self.history, approve=approve, **options)


@pytest.fixture
def desk():
    return Desk()


async def test_the_other_calls_run_and_the_run_ends_with_those_that_wait(desk):
    stream = desk.run(TURN)
    seen = await seen_in(stream)
    assert kinds(seen[-4:]) == ["tool-result", "tool-approval-request", "finish-step", "finish"]
    assert (seen[-3].tool_call_id, [call.tool_call_id for call in stream.response.pending]) == ("b", ["b", "l"])
    assert (stream.response.finish_reason, results_in(desk.history), desk.booked) == ("tool-calls", ["low at Vik"], 0)


@pytest.mark.parametrize(
    ("verdict", "told"), [(True, "booked"), (False, "denied"), ("Too dear.", "Too dear."), (1, "denied")]
)
async def test_a_later_run_goes_on_with_the_decisions_and_the_clients_results(desk, verdict, told):
    await desk.run(TURN).collect()
    desk.history.append(Message("tool", [parts.ToolResult("l", "locate", "Vik")]))
    response = await desk.run("Done.", approvals={"b": verdict}).collect()
    assert told in results_in(desk.history)[-1]
    assert (desk.booked, response.pending, response.messages) == (verdict is True, [], desk.history[-2:])


RESUME = """
import anyio, sys
from partwise.codecs import history
from partwise.stream import agent
from partwise.stream.testing import ScriptedModel

def book() -> str:
    return "booked elsewhere"

messages, model = history.load(sys.argv[1]), ScriptedModel("Done.")
anyio.run(agent.run(model, "anthropic-messages", messages, [book], approvals={"b": True}).collect)
history.save(messages, sys.argv[1])
print(model.requests[0]["messages"][1]["content"][0]["signature"])
"""


@pytest.mark.parametrize("anyio_backend", ["asyncio"])
async def test_another_process_goes_on_from_the_saved_history(desk, tmp_path):
    await desk.run([think("Hm.", signature="c2ln"), TURN[1]], format="anthropic-messages").collect()
    histories.save(desk.history, path := tmp_path / "history.json")
    assert subprocess.check_output([sys.executable, "-c", RESUME, path], text=True).strip() == "c2ln"
    assert (results_in(histories.load(path)), desk.booked) == (["booked elsewhere"], 0)


@pytest.mark.parametrize("approvals", [None, {"other": True}])
async def test_an_invented_pending_call_is_not_run_and_is_not_said_to_have_never_run(desk, approvals):
    desk.history.append(Message("assistant", [parts.ToolUse("b", "book", {}), parts.ToolUse("t", "tide", {"at": "Å"})]))
    await desk.run("Done.", approvals=approvals).collect()
    assert (
        desk.booked,
        ["may have taken effect" in result and "not run" not in result for result in results_in(desk.history)],
    ) == (0, [True, True])


async def test_one_approval_does_not_serve_two_calls_or_two_runs_or_a_later_turn(desk):
    desk.history.append(Message("assistant", [parts.ToolUse("b", "book", {})] * 2))
    again = await desk.run(TURN[1], approvals={"b": True}).collect()
    assert (desk.booked, len(again.pending)) == (0, 1)
    for _ in range(2):
        await desk.run("Done.", approvals={"b": True}).collect()
    assert desk.booked == 1


async def test_a_call_whose_turn_failed_is_not_run_nor_called_broken(desk):
    desk.history.append(Message("assistant", [parts.ToolUse("b", "book", "{}", invalid=True)]))
    await desk.run("Done.", approvals={"b": True}).collect()
    assert (desk.booked, "turn that did not end well" in results_in(desk.history)[0]) == (0, True)


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("approvals", [{}, {"b": True}])
async def test_the_user_may_speak_while_a_call_waits(desk, format, approvals):
    await desk.run(TURN, format=format).collect()
    desk.history.append(Message.user("Well?"))
    await desk.run("Done.", format=format, approvals=approvals).collect()
    check_sendable([*desk.history, Message.user("So?")], format, [LOCATE])
    assert ("booked" in str(request.encode(desk.history, format).body)) == bool(approvals) == bool(desk.booked)


async def test_an_exception_from_approve_leaves_every_call_answered(desk):
    with pytest.raises(KeyError):
        await run(ScriptedModel(TURN), desk.book, history=desk.history, approve=_refuse).collect()
    assert (desk.booked, len(results_in(desk.history))) == (0, 3)


def _refuse(call):
    raise KeyError(call.tool_name)


async def test_usage_counts_the_run_that_an_approved_tool_makes():
    async def expert():
        return run(ScriptedModel("One two three."))

    history = [Message.user("Go")]
    await run(ScriptedModel(call("expert", id="e")), expert, history=history, approve=lambda _: agent.ASK).collect()
    response = await run(ScriptedModel("Done."), expert, history=history, approvals={"e": True}).collect()
    assert response.usage.output_tokens == 3 + 1
