"""Real replies, most of them short, where the cost of a stream counts."""

from argparse import Namespace
from collections import Counter
from statistics import median, quantiles

from benchmarks import readers
from benchmarks.timing import race, row, table
from benchmarks.workloads import Workload, replies
from tests.synthetic import FORMATS


async def obstacle(workload: Workload) -> str | None:
    """Why a reply cannot be raced. A wrong answer from partwise is no such reason: it stops the benchmark."""
    if workload.fails:
        return "ending in an error"
    await readers.checked(workload, "live", {"partwise": readers.partwise(workload)})
    try:
        got = await readers.loop(workload)(workload.frames)
    except (LookupError, TypeError, ValueError):
        return "crashing the loop"
    return None if got == workload.expected else "misread by the loop"


async def run(options: Namespace) -> None:
    note = (
        "One frame a read. Each figure is the median over a format's replies, and times are microseconds a reply."
        " The ratio is the hand-written loop's time over partwise's, reply by reply."
    )
    columns = ("format", "replies", "frames", "partwise", "hand-written loop", "ratio", "its quartiles", "left out")
    table("Short replies", note, *columns)
    for format in FORMATS:
        (origin, loads), left_out, results = replies(format), Counter[str](), []
        for workload in loads:
            if reason := await obstacle(workload):
                left_out[reason] += 1
                continue
            field = {"partwise": readers.partwise(workload), "loop": readers.loop(workload)}
            times = await race(await readers.checked(workload, "live", field), options.rounds, sample=0.0015)
            results.append((len(workload.frames), times["partwise"], times["loop"]))
        counts, ours, theirs = zip(*results, strict=True)
        low, ratio, high = quantiles([loop / partwise for _, partwise, loop in results], method="inclusive")
        row(
            format,
            f"{len(results)} {origin}",
            *(f"{median(column):.0f}" for column in (counts, ours, theirs)),
            f"{ratio:.2f}x",
            f"{low:.2f} to {high:.2f}",
            ", ".join(f"{count} {reason}" for reason, count in left_out.most_common()) or "none",
        )
