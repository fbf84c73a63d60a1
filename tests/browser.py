"""A chat server as an app would write it, and the npm clients that talk to it."""

import json
import subprocess

from starlette.applications import Starlette
from starlette.routing import Route

from partwise.codecs import request
from partwise.stream import agent
from partwise.stream.asgi import StreamResponse
from tests.loopback import PATIENCE
from tests.support import ROOT

SIGNER = request.Signer("synthetic secret", scope="ann")
EXACT = {"seats": 2**60 + 1, "price": 1.0}  # JavaScript changes both


def node(script, **given):
    command = ["node", ROOT / "tests" / "node" / script]
    return json.loads(subprocess.check_output(command, input=json.dumps(given).encode(), timeout=PATIENCE))


def places(value):
    """Each holder and key in a JSON value."""
    for key, inner in value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ():
        yield value, key
        yield from places(inner)


class Chat:
    """Runs `model` on what is posted, or with `keeps` on its own history. `replay` answers a page that resumes."""

    def __init__(self, name):
        self.name = name
        routes = [Route("/", self.post, methods=["POST"]), Route("/chat/stream", lambda _: self.replay())]
        self.app = Starlette(routes=routes)

    def plays(self, model, /, format="anthropic-messages", keeps=False, **options):
        self.model, self.format, self.keeps, self.options = model, format, keeps, options
        self.asked, self.history, self.booked = [], [], []

    async def post(self, posted):
        self.asked.append(asked := request.decode(await posted.body(), self.name, signer=SIGNER))
        if not self.keeps:
            self.history = list(asked.messages)
        elif asked.messages[-1].role == "user":
            self.history.append(asked.messages[-1])
        run = self.run(asked.approvals, asked.tools or [request.ToolDefinition("locate")])
        saved = self.history if self.keeps else None
        return StreamResponse(run, self.name, request=asked, signer=SIGNER, history=saved, on_error=id, on_warning=id)

    def run(self, approvals, client_tools=()):
        def book(seats: int, price: float) -> str:
            self.booked.append({"seats": seats, "price": price})
            return "booked"

        async def wind():
            yield "measuring"
            yield {"speed": 9}

        def approve(call):
            return {"book": agent.ASK, "sink": "Never."}.get(call.tool_name, True)

        def sink() -> str:
            raise AssertionError

        tools = [book, wind, sink, *client_tools]
        return agent.run(
            self.model, self.format, self.history, tools, approve=approve, approvals=approvals, **self.options
        )
