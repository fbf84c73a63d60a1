"""Long replies, where the cost of a delta counts."""

from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

from benchmarks import readers
from benchmarks.timing import beside, race, row, table
from benchmarks.workloads import MAIN, MODES, Workload, generated, long_recordings, recorded
from tests.synthetic import FORMATS

_LOOP = {"hand-written loop": readers.loop}
_CLIENTS = {"lm15": readers.lm15, "official client": readers.official}
_FRAMEWORKS = {"pydantic-ai": readers.pydantic_ai, "LiteLLM": readers.litellm}
_NOTE = "Microseconds a frame; in brackets, the ratio to partwise. Live is one frame a read, and bulk is 64 KiB reads."


def _peers(options: Namespace) -> dict[str, Callable]:
    return _LOOP | _CLIENTS | (_FRAMEWORKS if options.frameworks else {})


async def compare(title: str, loads: list[Workload], peers: dict[str, Callable], rounds: int) -> dict:
    table(title, _NOTE, "workload", "frames", "reads", "partwise", *peers, "msgspec alone")
    results, linger = {}, readers.LITELLM_LINGER if "LiteLLM" in peers else 0
    for workload in loads:
        field = {name: make(workload) for name, make in {"partwise": readers.partwise, **peers}.items()}
        count = len(workload.frames)
        for mode in MODES:
            jobs = await readers.checked(workload, mode, field) | {"floor": readers.floor(workload)}
            times = {name: time / count for name, time in (await race(jobs, rounds, linger=linger)).items()}
            ours, least = times["partwise"], times.pop("floor")
            theirs = [beside(times[name], ours) for name in peers]
            row(workload.name, count, mode, f"{ours:.2f}", *theirs, f"{least:.2f}")
            results[workload.name, mode] = times
    return results


async def run(options: Namespace) -> None:
    loads = [*long_recordings(), *map(generated, MAIN)]
    results = await compare("Long replies", loads, _peers(options), options.rounds)
    if options.chart:
        draw(results, options.chart)


async def run_others(options: Namespace) -> None:
    loads = [generated(format, kind) for format in MAIN for kind in ("reasoning", "arguments")]
    loads += [generated(format) for format in FORMATS if format not in MAIN]
    await compare("Other deltas and formats", loads, _LOOP, options.rounds)


async def run_file(path: Path, options: Namespace) -> None:
    workload = recorded(path)
    if workload.fails:
        raise SystemExit(f"{path} ends in an error, so there is no answer to time")
    peers = _peers(options) if workload.format in MAIN and workload.kind == "text" else _LOOP
    await compare(f"A recording in {workload.format}", [workload], peers, options.rounds)


def draw(results: dict, path: Path) -> None:
    import matplotlib

    matplotlib.use("svg")
    matplotlib.rcParams |= {"svg.fonttype": "none", "svg.hashsalt": "partwise"}
    from matplotlib import pyplot

    figure, axes = pyplot.subplots(1, len(MAIN), figsize=(9, 2.8), sharex=True, layout="constrained")
    for format, axis in zip(MAIN, axes, strict=True):
        rates = {name: 1000 / time for name, time in results[f"{format} text", "live"].items()}
        names = sorted(rates, key=rates.get)
        colours = ["#1f6feb" if name == "partwise" else "#8b949e" for name in names]
        axis.bar_label(axis.barh(names, [rates[name] for name in names], color=colours), fmt="%.0f", padding=3)
        axis.set(title=format, xlabel="thousand frames a second, one frame a read")
        axis.margins(x=0.12)
        axis.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, metadata={"Date": None})
