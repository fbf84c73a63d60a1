"""Invariants 12, 14 and 15 in runs that shorten, with a fault, a kill or a save and load at every point."""

import json
import random
import re
from collections import Counter
from contextlib import suppress
from itertools import count, pairwise

import anyio
import pytest

from partwise import Message, StreamError, agent, history
from partwise.codecs import outputs
from tests import synthetic
from tests.codecs.formats._write_request.test_properties import prefix_of
from tests.simulated_claude import MODEL, Claude
from tests.stream.agent.test_context import prose, records

pytestmark = pytest.mark.anyio
STEPS, TOKENS = 9, 700
LOADS = {
    "json": lambda messages: history.loads(history.dumps(messages)),
    "page": lambda messages: outputs.from_ui_messages(outputs.to_ui_messages(messages).items).items,
}


def policy(claude, body):
    """Goes by the request alone, so a step that was lost is made again with the same calls."""
    step = max(map(int, re.findall(r"Step (\d+)", json.dumps(body))), default=-1) + 1
    calls = [synthetic.Call(f"toolu_{step}_{n}", "act", [f'{{"key": "{step}.{n}"}}']) for n in range(1 + step % 2)]
    return f"Step {step}. {prose(200, step)}", calls * (step + 1 < STEPS)


class World:
    """The `point`th thing that happens sets off the `mishap`."""

    def __init__(self, seed, mishap, point):
        self.seed, self.mishap, self.point, self.ticks = seed, mishap, point, 0
        self.claude, self.ran = Claude(policy, window=TOKENS + 100), Counter()
        self.saved = [Message.user("Go")]

    async def tick(self, *mishaps):
        self.ticks += self.mishap in mishaps
        if self.mishap not in mishaps or self.ticks != self.point:
            return
        if self.mishap == "fault":
            raise ConnectionResetError
        self.scope.cancel()
        await anyio.sleep(0)

    async def send(self, body):
        await self.tick("kill", "fault")
        reply = await self.claude(body)
        await self.tick("kill", "fault")
        return reply

    async def act(self, key: str) -> str:
        await self.tick("kill")
        self.ran[key] += 1
        await self.tick("kill")
        return prose(random.Random(f"{self.seed} {key}").choice([20, 300, 600, 5000]))

    async def save(self, messages):
        await self.tick("kill", "fault")
        assert messages[: len(self.saved)] == self.saved, "the history has not only grown"
        self.saved = messages
        await self.tick("kill")

    async def live(self, load):
        endpoint = agent.Endpoint(self.send, "anthropic-messages", model=MODEL)
        while f"Step {STEPS - 1}" not in self.saved[-1].text:
            messages = self.saved = load(self.saved)
            messages, steps = list(messages), self.point if self.mishap == "stop" else 99
            options = {"context": agent.Context(TOKENS), "checkpoint": self.save, "max_steps": steps}
            with anyio.CancelScope() as self.scope, suppress(StreamError, ConnectionResetError):
                await endpoint.run(messages, [self.act], system="Work.", **options).collect()
            if not self.scope.cancel_called:  # a killed process leaves only its checkpoint
                assert messages[: len(self.saved)] == self.saved
                self.saved = messages


@pytest.mark.parametrize("load", LOADS)
@pytest.mark.parametrize("mishap", ["fault", "kill", "stop"])
async def test_a_long_run_goes_on_from_any_point(mishap, load, anyio_backend):
    seed = f"{load} {anyio_backend}"
    for point in count(1):
        world = World(seed, mishap, point)
        await world.live(LOADS[load])
        claude, kept = world.claude, records(world.saved)
        assert (claude.refused, set(world.ran.values())) == ([], {1})
        assert any(record.summary for record in kept)
        blocks = [list(prefix_of(body)) for body in claude.bodies]
        changes = sum(later[: len(earlier)] != earlier for earlier, later in pairwise(blocks))
        assert changes <= sum(record.changes_the_prefix for record in kept) + (mishap == "kill")
        told = {part.tool_use_id: part.content for one in world.saved if one.role == "tool" for part in one.content}
        for id, result in told.items():
            assert "not run" not in result or not world.ran[id.removeprefix("toolu_").replace("_", ".")]
        if point > (STEPS if mishap == "stop" else world.ticks):
            return
