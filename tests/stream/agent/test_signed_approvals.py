import json

import pytest

from partwise.codecs import outputs, request
from partwise.codecs.parts import Message, ToolUse
from partwise.stream import agent
from tests import synthetic

pytestmark = pytest.mark.anyio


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
