"""Generated runs, stopped at every point in every way, saved, loaded and carried on to their end.

Every history on the way must make a request that a provider takes. A tool must run at most once for a call, and only
if it was allowed. PARTWISE_AGENT_ROUNDS sets how many runs each mishap gets.
"""

import asyncio
import json
import os
import random
import re
from collections import Counter
from contextlib import suppress
from itertools import product

import anyio
import pytest

from partwise.codecs import history as histories
from partwise.codecs import parts, request
from partwise.codecs.parts import Message
from partwise.stream import StreamError, agent, stages
from partwise.stream.testing import ScriptedModel
from tests import synthetic
from tests.stream.agent.runs import check_sendable, run
from tests.support import Source, check_well_formed
from tests.synthetic import FORMATS, Answer, Call

pytestmark = pytest.mark.anyio

ROUNDS = int(os.environ.get("PARTWISE_AGENT_ROUNDS", 1))
MISHAPS = [
    *product(["break", "cancel", "fault", "retry", "fallback"], ["asyncio", "trio"]),
    ("native cancel", "asyncio"),
]
ALLOWED = ["plain", "failing", "reporting", "nesting", "granted"]
NAMES = [*ALLOWED, "refused", "denied", "client", "unknown"]
CLIENT = request.ToolDefinition("client")


def in_any_order(messages):
    """Eager results for an earlier run's calls stand in the response as they came."""
    first = messages[0]
    return sorted(map(repr, first.content)) if first.role == "tool" else first, messages[1:]


class Body(Source):
    async def aclose(self):
        self.closed = True  # at once, since no shield keeps asyncio's own cancellation out of a wait here


class World:
    """A model, tools and a user. The `point`th of the things that they do sets off the `mishap`."""

    def __init__(self, seed, mishap=None, point=None):
        chance = random.Random(seed)
        self.format, self.other = FORMATS[seed % len(FORMATS)], chance.choice(FORMATS)
        names = chance.sample(NAMES, 5)
        self.turns = [names[:3], names[3:], []]
        self.as_text = seed % 3 == 2
        self.options = {"eager_results": chance.random() < 0.5, "max_concurrency": chance.choice([None, 1, 2])}
        self.options["stages"] = [stages.tool_tags()] if self.as_text else []
        self.mishap, self.point, self.ticks = mishap, point, 0
        self.history, self.ran, self.sources, self.granted = [Message.user("Go")], Counter(), [], set()
        self.tools = [self.tool(name) for name in NAMES[:-2]]
        self.cancel, self.sent = None, []

    def tick(self, *mishaps):
        """Whether it happens now. Only a place where it can happen counts."""
        self.ticks += self.mishap in mishaps
        return self.mishap in mishaps and self.ticks == self.point

    def may_cancel(self):
        if self.tick("cancel", "native cancel"):
            self.cancel()

    def tool(self, name):
        async def call(input):
            self.ran[name, input["key"] if name != "granted" or input["key"] in self.granted else "too early"] += 1
            self.may_cancel()
            await anyio.sleep(0)
            self.may_cancel()
            if name == "failing":
                raise agent.ToolError("No.")
            return run(ScriptedModel("Inner.")) if name == "nesting" else "done"

        async def report(input):
            yield "begun"
            yield await call(input)

        return agent.Tool(request.ToolDefinition(name), report if name == "reporting" else call)

    async def approve(self, call):
        self.may_cancel()
        await anyio.sleep(0)
        return agent.ASK if call.tool_name in ("granted", "refused") else call.tool_name != "denied"

    def answer(self, step):
        calls = [Call(f"call_{name}", name, [json.dumps({"key": f"key_{name}"})]) for name in self.turns[step]]
        written = [f'<tool_call>{{"name": "{call.name}", "arguments": {call.text}}}</tool_call>' for call in calls]
        text, calls = (written, []) if self.as_text else ([], calls)
        return Answer([f"Step {step}.", *text], ["Hm."], synthetic.signature(step), calls, f"r{step}")

    def sender(self, format):
        def reads(step):
            for frame in synthetic.frames(format, self.answer(step)):
                self.may_cancel()
                if self.tick("fault", "retry", "fallback"):
                    yield ConnectionResetError()
                yield frame

        async def send(body):
            self.sent.append((format, list(self.history)))
            self.may_cancel()
            await anyio.sleep(0)
            source = Body if self.mishap == "native cancel" else Source
            self.sources.append(source(reads(len(re.findall(r"Step \d", json.dumps(body))))))
            return self.sources[-1]

        return send

    async def read(self, approvals):
        retry = agent.Retry(delay=0) if self.mishap == "retry" else None
        fallback = [agent.Endpoint(self.sender(self.other), self.other)] if self.mishap == "fallback" else []
        options = self.options | {"retry": retry, "fallback": fallback, "approve": self.approve, "approvals": approvals}
        stream = agent.run(self.sender(self.format), self.format, self.history, [CLIENT, *self.tools], **options)
        seen, before = [], len(self.history)
        with suppress(StreamError):
            async with stream:
                async for event in stream:
                    seen.append(event)
                    self.may_cancel()
                    if self.tick("break"):
                        return
        check_well_formed(seen)
        if stream.response.error:
            assert self.mishap == "fault"
        else:
            assert in_any_order(stream.response.messages) == in_any_order(self.history[before:])
            assert {call.tool_call_id for call in stream.response.pending} == {use.id for use in self.waiting()}

    async def read_until_cancelled(self, approvals):
        if self.mishap == "native cancel":
            task = asyncio.create_task(self.read(approvals))
            self.cancel = task.cancel
            with suppress(asyncio.CancelledError):
                await task
        else:
            with anyio.CancelScope() as scope:
                self.cancel = scope.cancel
                await self.read(approvals)

    def parts(self, kind):
        return [part for message in self.history for part in message.content if isinstance(part, kind)]

    def waiting(self):
        answered = [result.tool_use_id for result in self.parts(parts.ToolResult)]
        assert len(set(answered)) == len(answered)
        return [use for use in self.parts(parts.ToolUse) if use.id not in answered]

    async def live(self):
        approvals, tasks = {}, len(anyio.get_running_tasks())
        for _ in range(6):
            await self.read_until_cancelled(approvals)
            assert len(anyio.get_running_tasks()) == tasks and all(source.closed for source in self.sources)
            self.history = histories.loads(histories.dumps(self.history))
            self.sent += [(format, [*self.history, Message.user("Go on")]) for format in (self.format, self.other)]
            if any("Step 2." in part.text for part in self.parts(parts.Text)):
                break
            for use in self.waiting():  # approvals pile up, so the old ones are given again
                assert use.name in ("client", "granted", "refused")
                if use.name == "client":
                    self.history.append(Message("tool", [parts.ToolResult(use.id, use.name, "here")]))
                approvals[use.id] = use.name == "granted"
                self.granted.add(use.input["key"])
        for format, history in self.sent:
            check_sendable(history, format, [CLIENT, *(tool.definition for tool in self.tools)])
        called = [name for turn in self.turns for name in turn]
        assert ([use.name for use in self.parts(parts.ToolUse)], self.waiting()) == (called, [])
        allowed = Counter((name, f"key_{name}") for name in called if name in ALLOWED)
        assert self.ran <= allowed if self.mishap in ("break", "cancel", "native cancel") else self.ran == allowed


@pytest.mark.parametrize(
    ("seed", "mishap", "anyio_backend"), [(seed, *mishap) for seed, mishap in enumerate(MISHAPS * ROUNDS)]
)
async def test_whatever_happens_at_any_point_the_history_is_taken_and_a_tool_runs_once(seed, mishap, anyio_backend):
    await (calm := World(seed, mishap)).live()
    assert calm.ticks > 5
    for point in range(1, calm.ticks + 1):
        await World(seed, mishap, point).live()
