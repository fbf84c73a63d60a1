"""Stands in for a model when none is set. Whatever it is asked, it looks at the sailings and offers to book."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from typing import Any

from upstream import FORMAT

from partwise.codecs.parts import Message, ToolResult
from partwise.stream.testing import ScriptedModel, call, think

PAUSE = 0.09  # seconds a word: slow enough to reload or stop in mid-answer
BOOKED = (
    "You have two seats on the 16:45. Be at the quay half an hour before. The crossing takes about three hours, and "
    "most of it is open sea, so sit near the middle of the boat if you are unsure of your sea legs. Towards the end, "
    "go up on deck: the island's cliffs rise straight out of the water, and there may be eagles over them."
)


def turn_after(history: list[Message]) -> list[object]:
    last, id = history[-1].content[-1], f"call_{len(history)}"
    if not isinstance(last, ToolResult):
        return [think("A gale would stop the ferry, so I should check the wind first."), call("sailings", id=id)]
    if last.name == "sailings":
        offer = "The wind is 9 m/s, so the ferry will sail. The next one leaves at 16:45. Shall I book two seats?"
        return [offer, call("book", {"departure": "16:45", "seats": 2}, id=id)]
    return ["I have booked nothing. Ask again if you change your mind." if last.is_error else BOOKED]


async def paced(frames: Iterable[bytes]) -> AsyncIterator[bytes]:
    for frame in frames:
        await asyncio.sleep(PAUSE)
        yield frame


async def send(history: list[Message], body: dict[str, Any]) -> AsyncIterator[bytes]:
    return paced(ScriptedModel(turn_after(history), format=FORMAT).reply(body))
