"""What stages add to decoding, and what the import costs."""

import statistics
import subprocess
import sys
from argparse import Namespace
from collections.abc import Callable
from functools import partial

from benchmarks import readers
from benchmarks.timing import check, race, row, table
from benchmarks.workloads import MAIN, MODES, Workload, generated
from partwise.stream import decode, stages

_IMPORT = "import {}, time; began = time.perf_counter(); import {}; print(time.perf_counter() - began)"


def _staged(workload: Workload, *steps: Callable) -> readers.Read:
    async def read(reads: list[bytes]) -> str:
        stream = decode(readers.response(reads), workload.format)
        for step in steps:
            stream |= step
        return (await stream.collect()).text

    return read


async def _relay(format: str, reads: list[bytes]) -> list[bytes]:
    async with decode(readers.response(reads), format) | stages.encode("ai-sdk-ui") as stream:
        return [data async for data in stream]


async def run(options: Namespace) -> None:
    think, keep, drop = stages.think_tags(), stages.map_text(str), stages.drop_reasoning()
    pipelines = {
        "think_tags, drop_reasoning, map_text": (think, drop, keep),
        "think_tags, redact, map_text": (think, stages.redact(r"sk-[\w-]{20,}"), keep),
    }
    note = "Microseconds a frame, on text that the stages leave alone."
    table("Stages", note, "workload", "reads", "decoding", *pipelines, "to ai-sdk-ui")
    for workload in map(generated, MAIN):
        field = {name: _staged(workload, *steps) for name, steps in {"alone": (), **pipelines}.items()}
        for mode in MODES:
            jobs = await readers.checked(workload, mode, field)
            jobs["relay"] = partial(_relay, workload.format, workload.reads(mode))
            sent = await readers.sse_values(await jobs["relay"]())
            text = "".join(chunk["delta"] for chunk in sent if chunk["type"] == "text-delta")
            check("the relay", workload.name, text, workload.expected)
            times = {name: time / len(workload.frames) for name, time in (await race(jobs, options.rounds)).items()}
            added = [f"{times[name] - times['alone']:+.2f}" for name in pipelines]
            row(workload.name, mode, f"{times['alone']:.2f}", *added, f"{times['relay']:.2f} in all")


async def run_import(options: Namespace) -> None:
    runs = min(options.rounds, 9)
    table("Import", f"The median of {runs} new processes.", "module", "after", "ms")
    for before in ("msgspec, anyio", "sys"):
        command = [sys.executable, "-c", _IMPORT.format(before, "partwise.stream")]
        seconds = statistics.median(float(subprocess.check_output(command)) for _ in range(runs))
        row("`partwise.stream`", "nothing" if before == "sys" else before, f"{seconds * 1000:.0f}")
