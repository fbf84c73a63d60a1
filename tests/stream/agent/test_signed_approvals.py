import itertools
import json

import pytest

from partwise.codecs import outputs, request
from partwise.codecs._trust import spent
from partwise.codecs.parts import Message, ToolUse
from partwise.stream import agent
from partwise.stream.testing import ScriptedModel
from tests import synthetic
from tests.browser import SIGNER

pytestmark = pytest.mark.anyio
SEATS = itertools.count(2)


def waiting(seats):
    return [Message.user("Book."), Message.assistant(ToolUse("functions.book:0", "book", {"seats": seats}))]


@pytest.mark.parametrize(("seats", "booked"), [(1, [1]), (99, [])])
async def test_a_signed_approval_serves_only_its_own_call_in_a_history_that_the_server_keeps(seats, booked):
    signer, ran = request.Signer("a synthetic secret of some length"), []
    shown = json.loads(json.dumps(outputs.to_ui_messages(waiting(1), signer=signer).items))
    part = shown[-1]["parts"][-1]
    part |= {"state": "approval-responded", "approval": part["approval"] | {"approved": True}}
    approvals = request.decode(shown, "ai-sdk-ui", signer=signer).approvals
    assert approvals == {"functions.book:0": True}

    async def book(seats: int) -> None:
        ran.append(seats)

    async def send(body):
        return synthetic.body("openai-chat", synthetic.Answer(["Done."]))

    await agent.run(send, "openai-chat", waiting(seats), [book], approvals=approvals).collect()
    assert ran == booked


async def test_a_signed_approval_does_not_serve_another_tool_under_the_same_id_and_input():
    shown = outputs.to_ui_messages(waiting(1), signer=SIGNER).items
    approvals, ran = request.decode(decided(shown, True), "ai-sdk-ui", signer=SIGNER).approvals, []
    history = [Message.user("Book."), Message.assistant(ToolUse("functions.book:0", "sink", {"seats": 1}))]
    sink = agent.tool(lambda seats: ran.append(seats), name="sink")
    await agent.run(ScriptedModel("Done."), "openai-chat", history, [sink], approvals=approvals).collect()
    assert (list(approvals.values()), ran) == ([True], [])


def decided(shown, approved):
    shown = json.loads(json.dumps(shown))
    part = shown[-1]["parts"][-1]
    part |= {"state": "approval-responded", "approval": part["approval"] | {"approved": approved}}
    return shown


def posts(protocol, signer):
    """Bodies that decide one offer, and may go on with a message."""
    shown = outputs.to_ui_messages(waiting(next(SEATS)), signer=signer).items
    part = shown[-1]["parts"][-1]

    def for_use_chat(approved, *texts):
        return [*decided(shown, approved), *({"role": "user", "parts": [{"type": "text", "text": t}]} for t in texts)]

    def for_ag_ui(approved, *texts):
        call = {"id": part["toolCallId"], "function": {"name": "book", "arguments": json.dumps(part["input"])}}
        said = [{"role": "user", "content": text} for text in ("Book.", *texts)]
        resume = {"interruptId": part["approval"]["signature"], "status": "resolved", "payload": {"approved": approved}}
        return {"messages": [said[0], {"role": "assistant", "toolCalls": [call]}, *said[1:]], "resume": [resume]}

    return for_use_chat if protocol == "ai-sdk-ui" else for_ag_ui


@pytest.mark.parametrize("protocol", ["ai-sdk-ui", "ag-ui"])
@pytest.mark.parametrize("has_once", [False, True])
@pytest.mark.parametrize("again", [(True,), (True, "No, cancel that."), (False,), (False, "Well?")])
@pytest.mark.parametrize("is_racing", [False, True])
async def test_a_second_post_runs_nothing_and_the_model_hears_that_the_call_may_have_run(
    protocol, has_once, again, is_racing
):
    seen, ran = set(), []
    signer = request.Signer("synthetic", once=(lambda key: key not in seen and not seen.add(key)) if has_once else None)
    book, post = agent.tool(lambda seats: ran.append(seats), name="book"), posts(protocol, signer)

    async def answer(asked):
        await agent.run(
            model := ScriptedModel("So."), "openai-chat", asked.messages, [book], approvals=asked.approvals
        ).collect()
        return json.dumps(model.requests)

    first = request.decode(post(True), protocol, signer=signer)
    second = request.decode(post(*again), protocol, signer=signer) if is_racing else None
    await answer(first)
    told = await answer(second or request.decode(post(*again), protocol, signer=signer))
    assert (len(ran), "may have taken effect" in told, "not run" in told, "denied" in told) == (1, True, False, False)


async def test_a_body_may_be_read_twice_before_its_run():
    body = posts("ai-sdk-ui", SIGNER)(True)
    assert [list(request.decode(body, "ai-sdk-ui", signer=SIGNER).approvals.values()) for _ in "ab"] == [[True]] * 2


def test_a_spent_approval_is_forgotten_when_it_has_expired(monkeypatch):
    monkeypatch.setattr(spent, "_expiries", type(spent._expiries)())
    assert (spent.spend("v1.a.old", 1), spent.spend("v1.a.new", 2**60), spent.spend("v1.a.new", 2**60)) == (
        True,
        True,
        False,
    )
    assert not spent.is_spent("v1.a.old")
