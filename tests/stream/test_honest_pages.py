"""Generated visits by the real useChat, which stops, reloads, resends and opens a second tab, to a server that stores
no chat. A tool runs at most once for a call, and the model is never told that one which has run did not.
"""

import itertools
import random
from collections import Counter

import anyio
import pytest
from starlette.applications import Starlette
from starlette.responses import JSONResponse
from starlette.routing import Route

from partwise.codecs import request
from partwise.stream import agent
from partwise.stream.asgi import StreamResponse
from partwise.stream.testing import ScriptedModel, call
from tests.browser import node
from tests.loopback import serving

pytestmark = pytest.mark.node

AFTER = ["say", "resend", "regenerate", "approve", "deny", "reload", "switchTab", "approveAndStop"]
KNOWN = [
    ["ask", "approveAndStop", "say", "say"],
    ["ask", "approveAndStop", "reload", "resend", "say"],
    ["ask", "copyTab", "approve", "switchTab", "approve", "say"],
    ["ask", "copyTab", "approve", "switchTab", "deny", "say"],
    ["ask", "copyTab", "approve", "switchTab", "resend", "say"],
]


def visit(seed):
    chance, actions = random.Random(seed), []
    for _ in range(3):
        actions += ["ask", "copyTab", chance.choice(["approve", "approveAndStop"]), *chance.choices(AFTER, k=4)]
    return actions


class Desk:
    def __init__(self, has_once):
        self.booked, self.lies, self.denied, self.ids, used = Counter(), [], set(), itertools.count(), set()
        self.signer = request.Signer(
            "synthetic", once=(lambda key: key not in used and not used.add(key)) if has_once else None
        )
        begun = Route("/chat/begun", lambda _: JSONResponse(self.booked.total()))
        self.app = Starlette(routes=[Route("/chat", self.post, methods=["POST"]), begun])

    async def book(self, id: str):
        self.booked[id] += 1
        await anyio.sleep(0.1)

    async def send(self, body):
        for told in (message for message in body["messages"] if message["role"] == "tool"):
            id, is_denial = told["tool_call_id"], "denied" in told["content"] or "not run" in told["content"]
            if is_denial and not self.booked[id]:
                self.denied.add(id)  # which was true when it was said
            elif is_denial and id not in self.denied:
                self.lies.append(told)
        id = f"call_{next(self.ids)}"
        return await ScriptedModel(
            call("book", {"id": id}, id=id) if "Book it." in str(body["messages"][-1]) else "So."
        )(body)

    async def post(self, posted):
        asked = request.decode(await posted.body(), "ai-sdk-ui", signer=self.signer)
        run = agent.run(
            self.send,
            "openai-chat",
            asked.messages,
            [self.book],
            approve=lambda _: agent.ASK,
            approvals=asked.approvals,
        )
        return StreamResponse(run, "ai-sdk-ui", request=asked, signer=self.signer, on_warning=id)


@pytest.mark.parametrize("has_once", [False, True])
@pytest.mark.parametrize("actions", [*KNOWN, *map(visit, range(5))], ids=range(10))
def test_a_tool_acts_once_and_the_model_is_told_the_truth(actions, has_once):
    desk = Desk(has_once)
    with serving(desk.app) as url:
        node("tabs.mjs", api=f"{url.rstrip('/')}/chat", actions=actions)
    assert (max(desk.booked.values()), desk.lies) == (1, [])
