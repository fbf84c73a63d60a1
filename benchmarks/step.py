"""A whole step of an agent, from the history to the tool's result, and a run of many."""

from argparse import Namespace
from collections.abc import Callable
from functools import partial

from benchmarks import agents, transcript
from benchmarks.timing import check, race, row, table
from tests import synthetic

_LATER_STEPS = 4
LENGTHS = (50, 500)


class _Contestant:
    def __init__(self, name: str, make: Callable[[agents.Provider], agents.Steps], turns: int) -> None:
        self.name, self._provider = name, agents.Provider(turns)
        self._go = make(self._provider)
        self.between_requests = float("inf")  # microseconds, on average, in its best run

    async def run(self, steps: int, is_cold: bool = False) -> str:
        asked_at = self._provider.asked_at = []
        self._provider.is_cold = is_cold
        result = await self._go(steps)
        if steps > 1:
            self.between_requests = min(self.between_requests, (asked_at[-1] - asked_at[0]) / (steps - 1) * 1e6)
        return result

    async def check(self, steps: int) -> None:
        last = self._provider.turns + steps - 1
        check(self.name, "the tool's result", await self.run(steps), transcript.result(last))
        transcript.check_request(self.name, self._provider.last_body, last)


async def run(options: Namespace) -> None:
    size = len(synthetic.dumps(transcript.body(transcript.TURNS))) // 1024
    note = (
        f"A synthetic history of {transcript.TURNS} turns with signed thinking and {len(transcript.TOOLS)} tools"
        f" ({size} KiB) is sent to a transport in memory. Its reply of {len(agents.reply(0))} frames is read, and the"
        " tool is run. A step in the middle of a run is the time from one request to the next, over the"
        f" {_LATER_STEPS} steps after the first. A first step is a whole run of one step: on an endpoint that sent"
        " the conversation's last request, or on a new one, which must write it all. Times are milliseconds; in"
        " brackets, the ratio to partwise on the same client."
    )
    table(
        "An agent's step",
        note,
        "client",
        "agent",
        "in the middle of a run",
        "first of the next run",
        "first on a new endpoint",
    )
    fields = {
        "httpx": {"partwise": agents.partwise_on_httpx, "hand-written loop": agents.loop},
        "anthropic": {"partwise": agents.partwise_on_anthropic, "its own `stream`": agents.official}
        | ({"pydantic-ai": agents.pydantic_ai} if options.frameworks else {}),
    }
    for client, field in fields.items():
        contestants = [_Contestant(name, make, transcript.TURNS) for name, make in field.items()]
        for one in contestants:
            await one.check(1)
            await one.check(1 + _LATER_STEPS)
        first = await race({one.name: partial(one.run, 1) for one in contestants}, options.rounds)
        cold = await race({one.name: partial(one.run, 1, is_cold=True) for one in contestants}, options.rounds)
        await race({one.name: partial(one.run, 1 + _LATER_STEPS) for one in contestants}, options.rounds)
        middle = {one.name: one.between_requests for one in contestants}
        for name in field:
            row(client, name, *(_cell(times, name) for times in (middle, first, cold)))


def _cell(times: dict[str, float], name: str) -> str:
    return f"{times[name] / 1e3:.2f}" + ("" if name == "partwise" else f" ({times[name] / times['partwise']:.2f}x)")


async def run_long(options: Namespace) -> None:
    (few, many), rounds = LENGTHS, min(options.rounds, 2)
    note = (
        f"A run through httpx that begins with one question, and gains a turn of that history at each step. Times are"
        f" milliseconds, the best of {rounds + 1}. If a step's cost did not grow with the history, the ratio would be"
        f" {many // few}. But each request has the whole history, so the bytes that are sent grow with its square."
    )
    table("A long run", note, "agent", f"{few} steps", f"{many} steps", "ratio")
    for name, make in {"partwise": agents.partwise_on_httpx, "hand-written loop": agents.loop}.items():
        contestant = _Contestant(name, make, 0)
        for steps in LENGTHS:
            await contestant.check(steps)
        short, long = (await race({str(steps): partial(contestant.run, steps) for steps in LENGTHS}, rounds)).values()
        row(name, f"{short / 1e3:.0f}", f"{long / 1e3:.0f}", f"{long / short:.1f}")
