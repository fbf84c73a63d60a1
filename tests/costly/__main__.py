"""Reads each costly body and writes it again, and prints the dearest. Fails if one passes a cap."""

import argparse
import asyncio
import gc
import json
import random
import resource
import signal
import time

from partwise.codecs import events, formats, outputs, request, transforms
from partwise.codecs._trust.allowance import Refused
from partwise.codecs._trust.budget import Budget
from partwise.codecs.limits import Limits
from partwise.stream import agent
from partwise.stream.testing import ScriptedModel
from tests.costly.generated import generated
from tests.costly.shapes import SHAPES

MEGABYTE = 10**6
TARGETS = [*formats.FORMATS, "page", "answer", "run"]
MOST_MODEL_CALLS = 9  # the answer, and the summaries that one step may make
PARAMETERS = "".join(f"<parameter={at:x}>1</parameter>" for at in range(200))
CALL_IN_TAGS = events.TextDelta("0", f"<tool_call><function=t>{PARAMETERS}</function></tool_call>")
ANSWER = [events.TextStart("0"), CALL_IN_TAGS, events.TextEnd("0"), events.Finish("stop")]


def largest(make, size):
    """The body of nearly this size, or the largest that is within the limits on parts and values."""

    def body(n):
        return json.dumps(make(n), separators=(",", ":")).encode()

    def count_for(most, measure):
        return 100 + (most - measure(small)) * 100 // max(measure(larger) - measure(small), 1)

    small, larger = body(100), body(200)
    values = count_for(Limits().max_request_values, lambda data: sum(map(data.count, b",[{")))
    n = max(min(count_for(size, len), values, size), 1)
    data = body(n)
    while n > 1 and (len(data) > size or is_too_many(data)):
        data = body(n := min(n * size // len(data), n * 9 // 10))
    return data


def is_too_many(data):
    try:
        value = (budget := Budget(Limits())).body(data)
        for listed in value.values() if isinstance(value, dict) else [value]:
            budget.count_parts(listed)
    except Refused as refusal:
        return "max_depth" not in str(refusal)
    return False


def write(asked, target):
    if target == "page":
        outputs.to_ui_messages(asked.messages, signer=request.Signer("dummy"))
    elif target == "answer":
        outputs.encoder(asked.format, request=asked).feed(transforms.ToolTags(asked.tools).feed(ANSWER))
    elif target == "run":
        model = ScriptedModel(*["So."] * MOST_MODEL_CALLS)
        run = agent.run(model, "anthropic-messages", list(asked.messages), context=agent.Context(20_000))
        asyncio.run(run.collect())
    else:
        request.encode(asked.messages, target, tools=asked.tools, options=asked.options)


def timed(seconds, errors, work, *arguments):
    """The CPU time, and the result or the error. The timer's signal ends the process."""
    signal.setitimer(signal.ITIMER_PROF, seconds)
    began = time.process_time()
    try:
        outcome = work(*arguments)
    except errors as error:
        outcome = error
    spent = time.process_time() - began
    signal.setitimer(signal.ITIMER_PROF, 0)
    return spent, outcome


def measure(name, format, make, targets, size):
    data = largest(make, size)
    cap = 2 + 5 * size / MEGABYTE  # far above what is measured, so that only a change in kind fails
    reading, asked = timed(cap, ValueError, request.decode, data, format)
    if isinstance(asked, ValueError):
        return [(reading, name, format, "nowhere", len(data), str(asked)[-60:])]
    writings = {target: timed(cap, Refused, write, asked, target) for target in targets}
    return [
        (reading + spent, name, format, to, len(data), str(why or "")[-60:]) for to, (spent, why) in writings.items()
    ]


def too_slow(*_):
    raise TimeoutError("the cap on CPU time was passed")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--everywhere", action="store_true", help="send each known shape to all, and generate in full")
    parser.add_argument("--rounds", type=int, default=0, help="how many bodies to generate")
    parser.add_argument("--size", type=int, default=MEGABYTE)
    parser.add_argument("--show", type=int, default=10)
    parser.add_argument("names", nargs="*", default=SHAPES, help="the known shapes to try")
    given = parser.parse_args()
    resource.setrlimit(resource.RLIMIT_AS, (2**30 + 32 * given.size,) * 2)
    signal.signal(signal.SIGPROF, too_slow)
    cases = [
        (name, format, make, TARGETS if given.everywhere else [target], given.size)
        for name, (format, make, target) in SHAPES.items()
        if name in given.names
    ]
    for seed in range(given.rounds):
        format, make = generated(random.Random(seed), formats.POSTED_FORMATS)
        cases.append((f"seed {seed}", format, make, TARGETS, given.size if given.everywhere else given.size // 20))
    rows = []
    gc.freeze()  # or each collection would walk all the modules
    for case in cases:
        try:
            measured = measure(*case)
        except Exception as failure:
            failure.add_note(f"in {case[0]}")
            raise
        rows += [max(row for row in measured if row[3] != "page")] if case[3] != ["page"] else []
        rows += [row for row in measured if row[3] == "page"]
    for to_page in (False, True):
        for row in sorted((row for row in rows if (row[3] == "page") == to_page), reverse=True)[: given.show]:
            print("{:.2f} s  {}, {} to {}, {:,} bytes  {}".format(*row))


main()
