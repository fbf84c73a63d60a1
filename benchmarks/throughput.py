"""Bytes to an assembled answer, beside other ways to do it: `python -m benchmarks.throughput [RECORDING ...]`."""

import argparse
import asyncio
import gc
import os
import platform
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from time import perf_counter

from benchmarks import readers, workloads
from benchmarks.readers import Read
from benchmarks.workloads import Workload
from partwise.codecs.decoder import Decoder
from partwise.codecs.framing.sniff import Sniffer
from partwise.codecs.framing.sse import ServerSentEvents
from partwise.codecs.limits import Limits
from partwise.stream import decode, stages

_MAIN = ("openai-chat", "anthropic-messages")
_OTHERS = ("openai-responses", "gemini", "ollama", "bedrock-converse")
_RECORDINGS = ("openai-chat/ai-openai-text-*.sse", "anthropic-messages/ai-anthropic-compaction-1-*.sse")
_SHARED = Path(__file__).resolve().parents[2] / "shared" / "recordings"
_SAMPLE_SECONDS = 0.02


async def race(workload: Workload, mode: str, field: dict[str, Read], rounds: int) -> dict[str, float]:
    """Each reader's microseconds a frame in its best round. The rounds are interleaved, and all must read the same."""
    reads, repeats, samples = workload.reads(mode), {}, {name: [] for name in field}
    expected = await readers.partwise(workload)(reads)
    for name, read in field.items():
        if (got := await read(reads)) is not None and got != expected:
            raise SystemExit(f"{name} read {got[:60]!r} from {workload.name}, but partwise read {expected[:60]!r}")
        began = perf_counter()
        await read(reads)
        repeats[name] = max(1, round(_SAMPLE_SECONDS / (perf_counter() - began)))
    for _ in range(rounds):
        for name, read in field.items():
            gc.collect()
            gc.freeze()  # so that no reader pays for walking the others' modules
            began = perf_counter()
            for _ in range(repeats[name]):
                await read(reads)
            samples[name].append((perf_counter() - began) / repeats[name] / len(workload.frames) * 1e6)
    return {name: min(times) for name, times in samples.items()}


def floor(workload: Workload) -> Read:
    """msgspec alone, on the payloads already split, with the lean struct of the format's fast path."""

    class Payloads(list):
        read = list.extend

    payloads, plain = Payloads(), []
    Sniffer(payloads, Limits()).feed(b"".join(workload.frames))
    parse = import_module(f"partwise.codecs.formats.{workload.format.replace('-', '_')}.fast")._decode
    for payload in payloads:
        try:
            parse(payload)
            plain.append(payload)
        except ValueError:
            pass

    async def read(reads: list[bytes]) -> None:
        for payload in plain:
            parse(payload)

    return read


def staged(workload: Workload, *steps: Callable) -> Read:
    async def read(reads: list[bytes]) -> str:
        stream = decode(readers.response(reads), workload.format)
        for step in steps:
            stream |= step
        response = await stream.collect()
        return response.text

    return read


def header(title: str, *columns: str) -> None:
    print(f"\n{title}\n\n| {' | '.join(columns)} |\n|{'---|' * len(columns)}")


async def compare(title: str, loads: list[Workload], peers: dict[str, Callable], rounds: int) -> dict:
    header(title, "workload", "reads", "partwise, µs", *peers, "floor, µs")
    results = {}
    for workload in loads:
        field = {name: make(workload) for name, make in {"partwise": readers.partwise, **peers, "floor": floor}.items()}
        for mode in ("live", "bulk"):
            times = results[workload.name, mode] = await race(workload, mode, field, rounds)
            ours, least = times["partwise"], times.pop("floor")
            cells = " | ".join(f"{times[name]:.1f} ({times[name] / ours:.1f}x)" for name in peers)
            print(f"| {workload.name} | {mode} | {ours:.2f} | {cells} | {least:.2f} |", flush=True)
    return results


async def time_stages(rounds: int) -> None:
    think, keep, drop = stages.think_tags(), stages.map_text(str), stages.drop_reasoning()
    pipelines = {
        "think_tags, drop_reasoning, map_text": (think, drop, keep),
        "think_tags, redact, map_text": (think, stages.redact(r"sk-[\w-]{20,}"), keep),
    }
    header("Stages, on text that they leave alone", "workload", "reads", "decoding, µs", *pipelines, "to ai-sdk-ui")
    for workload in map(workloads.generated, _MAIN):
        field = {"alone": staged(workload), **{name: staged(workload, *steps) for name, steps in pipelines.items()}}
        field["relay"] = staged(workload, stages.encode("ai-sdk-ui"))
        for mode in ("live", "bulk"):
            times = await race(workload, mode, field, rounds)
            added = " | ".join(f"+{times[name] - times['alone']:.2f}" for name in pipelines)
            print(f"| {workload.name} | {mode} | {times['alone']:.2f} | {added} | {times['relay']:.2f} in all |")


def layers(workload: Workload) -> dict[str, Read]:
    """Readers that each do one more layer's work than the one before."""

    class Discard:
        read = id

    async def framing(reads: list[bytes]) -> None:
        feed = ServerSentEvents(Discard(), Limits()).feed
        for read in reads:
            feed(read)

    async def decoding(reads: list[bytes]) -> None:
        feed = Decoder(workload.format).feed
        for read in reads:
            feed(read)

    return {"framing": framing, "decoding": decoding, "all": readers.partwise(workload), "floor": floor(workload)}


async def profile(loads: list[Workload], rounds: int) -> None:
    header("Where the time goes", "workload", "reads", "framing", "msgspec", "making events", "async and assembly")
    for workload in loads:
        for mode in ("live", "bulk"):
            framing, decoding, whole, least = (await race(workload, mode, layers(workload), rounds)).values()
            shares = (framing, least, decoding - framing - least, whole - decoding)
            print(f"| {workload.name} | {mode} | {' | '.join(f'{share:.2f}' for share in shares)} |")
    shortest = workloads.generated(_MAIN[0], count=1)
    (each,) = (await race(shortest, "bulk", {"all": readers.partwise(shortest)}, rounds)).values()
    print(f"\nA whole stream with one delta: {each * len(shortest.frames):.0f} µs")


def time_import() -> None:
    code = (
        "import msgspec, anyio, time; t = time.perf_counter(); import partwise.stream; print(time.perf_counter() - t)"
    )
    with tempfile.TemporaryDirectory() as cache:  # with bytecode, as an installed package has
        environment = os.environ | {"PYTHONPYCACHEPREFIX": cache, "PYTHONDONTWRITEBYTECODE": ""}
        runs = [float(subprocess.check_output([sys.executable, "-c", code], env=environment)) for _ in range(10)][1:]
    print(f"\n`import partwise.stream`, after msgspec and anyio: {statistics.median(runs) * 1000:.0f} ms")


def draw(results: dict, path: Path) -> None:
    import matplotlib

    matplotlib.use("svg")
    matplotlib.rcParams |= {"svg.fonttype": "none", "svg.hashsalt": "partwise"}
    from matplotlib import pyplot

    figure, axes = pyplot.subplots(1, len(_MAIN), figsize=(9, 2.8), sharex=True, layout="constrained")
    for format, axis in zip(_MAIN, axes, strict=True):
        rates = {name: 1000 / time for name, time in results[f"{format} text", "live"].items()}
        names = sorted(rates, key=rates.get)
        colours = ["#1f6feb" if name == "partwise" else "#8b949e" for name in names]
        axis.bar_label(axis.barh(names, [rates[name] for name in names], color=colours), fmt="%.0f", padding=3)
        axis.set(title=format, xlabel="thousand frames a second, one frame a read")
        axis.margins(x=0.12)
        axis.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, metadata={"Date": None})


async def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", nargs="*", type=Path, help="time only these")
    parser.add_argument("--rounds", type=int, default=21)
    parser.add_argument("--frameworks", action="store_true", help="add pydantic-ai and LiteLLM")
    parser.add_argument("--chart", type=Path, help="draw the main result to this SVG file")
    options = parser.parse_args()
    print(f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} cores.", end=" ")
    print(f"Microseconds a frame, the best of {options.rounds} rounds; in brackets, the ratio to partwise.")
    loop = {"hand-written loop": readers.loop}
    peers = loop | {"lm15": readers.lm15, "official client": readers.official}
    if options.frameworks:
        peers |= {"pydantic-ai": readers.pydantic_ai, "LiteLLM": readers.litellm}
    for workload in map(workloads.recorded, options.recordings):
        await compare(workload.format, [workload], peers if workload.format in _MAIN else loop, options.rounds)
    if options.recordings:
        return
    recorded = [workloads.recorded(path) for pattern in _RECORDINGS for path in _SHARED.glob(pattern)]
    results = await compare("Text", [*map(workloads.generated, _MAIN), *recorded], peers, options.rounds)
    rest = [workloads.generated(format, kind) for format in _MAIN for kind in ("reasoning", "arguments")]
    await compare("Other deltas and formats", [*rest, *map(workloads.generated, _OTHERS)], loop, options.rounds)
    await profile(recorded or [*map(workloads.generated, _MAIN)], options.rounds)
    await time_stages(options.rounds)
    time_import()
    if options.chart:
        draw(results, options.chart)


if __name__ == "__main__":
    asyncio.run(main())
