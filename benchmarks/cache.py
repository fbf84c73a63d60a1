"""What a long run pays for its input, against the tests' simulation of Claude."""

import random
from argparse import Namespace

from benchmarks.timing import row, table
from benchmarks.workloads import tokens
from partwise import ContextOverflowError, Options, agent
from tests.simulated_claude import MODEL, Claude, working_for

STEPS, WINDOW, LIMIT = 400, 100_000, 90_000


async def read(page: int) -> str:
    return "".join(tokens(words := random.Random(page).choice([50, 200, 400, 1200]), words))


async def run(options: Namespace) -> None:
    note = (
        f"A synthetic run of {STEPS} steps against a simulated Claude with a window of {WINDOW:,} tokens. The price is"
        " that of the input, as a share of the same tokens with no cache: a read costs 0.1 and a write 1.25."
    )
    table("A long run's cache", note, "run", "steps", "refusals", "shortenings", "input from the cache", "price")
    settings = {
        "no context, no cache points": {"options": Options(cache="off")},
        f"`Context(tokens={LIMIT:_})`": {"context": agent.Context(LIMIT)},
        "`Context()`": {"context": agent.Context()},
    }
    for name, chosen in settings.items():
        claude = Claude(working_for(STEPS), WINDOW)
        stream = agent.Endpoint(claude, "anthropic-messages", model=MODEL).run(
            "Read.", [read], max_steps=STEPS, **chosen
        )
        try:
            await stream.collect()
        except ContextOverflowError:
            name += " (ends in an overflow)"
        shortenings = sum(warning.field == "context" for warning in stream.response.warnings)
        shares = f"{claude.read / claude.input:.1%}", f"{claude.price:.2f}"
        row(name, len(claude.sizes), len(claude.refused), shortenings, *shares)
