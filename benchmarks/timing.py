"""The stopwatch, the check of a result, and the tables."""

import asyncio
import gc
from collections.abc import Awaitable, Callable
from time import process_time

Job = Callable[[], Awaitable[object]]


def check(who: str, what: str, got: object, expected: object) -> None:
    if got != expected:
        raise SystemExit(f"{who} is wrong on {what}: {got!r:.300} instead of {expected!r:.300}")


def tidy() -> None:
    gc.collect()
    gc.freeze()  # so that no contestant pays for walking the others' modules


async def race(field: dict[str, Job], rounds: int, *, sample: float = 0.02, linger: float = 0) -> dict[str, float]:
    """Each job's microseconds of CPU in its best round. The rounds are interleaved, and the jobs must be warm.

    A round repeats a job for about `sample` seconds. It then waits `linger` seconds with the clock running, so that
    work left to a task or a thread is charged to the job that left it.
    """

    async def once(job: Job, repeats: int) -> float:
        tidy()
        began = process_time()
        for _ in range(repeats):
            await job()
        await asyncio.sleep(linger)
        return (process_time() - began) / repeats

    await asyncio.sleep(linger)
    best = {name: await once(job, 1) for name, job in field.items()}
    for _ in range(rounds):
        for name, job in field.items():
            best[name] = min(best[name], await once(job, max(1, round(sample / best[name]))))
    return {name: seconds * 1e6 for name, seconds in best.items()}


def table(title: str, note: str, *columns: str) -> None:
    print(f"\n## {title}\n\n{note}\n")
    row(*columns)
    print("|" + "---|" * len(columns))


def row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def beside(theirs: float, ours: float) -> str:
    return f"{theirs:.1f} ({theirs / ours:.1f}x)"
