"""Durable streams under load, across processes and on a real Valkey: `python -m benchmarks.durable --help`.

Each delta has its number and the time at which it was due, so a loss, a repeat and all lateness show, that of the
producer's own event loop included. A stream's two readers are in different processes, unless `--readers` is 1.
"""

import argparse
import asyncio
import multiprocessing
import statistics
import tempfile
import time
from collections.abc import AsyncIterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from threading import Barrier
from typing import Any, NamedTuple

import psutil

from partwise.codecs import events
from partwise.stream import StreamError, durable
from tests import valkeys


class Report(NamedTuple):
    cpu: float
    connections: int
    delays: list[float]
    lost: int
    repeated: int


class Worker:
    """One process. It waits for the others when the runs have started, and again when the readers are attached."""

    def __init__(self, settings: argparse.Namespace, url: str, barrier: Barrier) -> None:
        self._settings, self._url, self._barrier = settings, url, barrier
        self._deltas = round(settings.rate * settings.seconds)
        self._delays: list[float] = []
        self._lost = self._repeated = 0

    def run(self, produces: range, reads: list[int]) -> Report:
        return asyncio.run(self._run(produces, reads))

    async def _run(self, produces: range, reads: list[int]) -> Report:
        go, saved = asyncio.Event(), asyncio.Semaphore(0)
        async with durable.Streams(self._url) as streams, asyncio.TaskGroup() as readers:
            for number in produces:
                await streams.start(f"chat:{number}", self._model(number, go), on_finish=lambda _: saved.release())
            await asyncio.to_thread(self._barrier.wait)
            reading = [readers.create_task(self._read(await streams.attach(f"chat:{number}"))) for number in reads]
            await asyncio.to_thread(self._barrier.wait)
            go.set()
            cpu = time.process_time()
            await asyncio.gather(*reading, *(saved.acquire() for _ in produces))
            cpu = time.process_time() - cpu
            connections = len(psutil.Process().net_connections("tcp"))
        return Report(cpu, connections, self._delays, self._lost, self._repeated)

    async def _model(self, number: int, go: asyncio.Event) -> AsyncIterator[events.Event]:
        yield events.TextStart("0")
        await go.wait()
        gap = 1 / self._settings.rate
        first = time.monotonic() + 0.2 + gap * number / self._settings.streams  # one clock for all processes
        for count in range(self._deltas):
            due = first + count * gap
            await asyncio.sleep(due - time.monotonic())
            yield events.TextDelta("0", f"{count},{due:.4f} ")
        yield events.TextEnd("0")
        yield events.Finish("stop")

    async def _read(self, stream: Any) -> None:
        numbers = []
        with suppress(StreamError):
            async for event in stream:
                if type(event) is events.TextDelta:
                    now = time.monotonic()
                    for piece in event.delta.split():
                        count, due = piece.split(",")
                        numbers.append(int(count))
                        self._delays.append(now - float(due))
        if numbers != sorted(numbers):
            raise SystemExit("a stream came out of order")
        self._lost += self._deltas - len(set(numbers))
        self._repeated += len(numbers) - len(set(numbers))


def _server_cpu(nodes: list[valkeys.Node]) -> float:
    return sum(sum(psutil.Process(node.process.pid).cpu_times()[:2]) for node in nodes)


def _server_memory(nodes: list[valkeys.Node]) -> int:
    return sum(node("INFO", "memory")["used_memory"] for node in nodes)


def measure(settings: argparse.Namespace, nodes: list[valkeys.Node]) -> None:
    count, context = settings.streams, multiprocessing.get_context("spawn")
    roles = [(range(at, count, settings.producers), []) for at in range(settings.producers)]
    wanted = [number for number in range(count) for _ in range(2)]
    roles += [(range(0), wanted[at :: settings.readers]) for at in range(settings.readers)]
    with context.Manager() as manager, ProcessPoolExecutor(len(roles), context) as pool:
        barrier = manager.Barrier(len(roles) + 1, timeout=120)
        working = [pool.submit(Worker(settings, nodes[0].url, barrier).run, *role) for role in roles]
        barrier.wait()
        barrier.wait()
        cpu, memory = _server_cpu(nodes), _server_memory(nodes)
        reports = [future.result() for future in working]
        cpu, memory = _server_cpu(nodes) - cpu, _server_memory(nodes) - memory
    appends = sum(node("INFO", "commandstats")["cmdstat_xadd"]["calls"] for node in nodes if node("DBSIZE"))
    deltas = count * round(settings.rate * settings.seconds)
    lost, repeated = sum(report.lost for report in reports), sum(report.repeated for report in reports)
    delays = statistics.quantiles((delay for report in reports for delay in report.delays), n=100)
    producing = sum(report.cpu for report in reports[: settings.producers])
    reading = sum(report.cpu for report in reports[settings.producers :])
    print(
        f"{count:,} durable streams, two readers each, {settings.rate:g} deltas a second for {settings.seconds:g} s",
        f"processes: {settings.producers} producing, {settings.readers} reading, {len(nodes)} of Valkey",
        f"deltas read: {2 * deltas:,}; lost: {lost}; repeated: {repeated}",
        f"added latency: {delays[49] * 1e3:.1f} ms at the 50th percentile, {delays[98] * 1e3:.1f} ms at the 99th",
        f"connections: at most {max(report.connections for report in reports)} a process",
        f"CPU for a delta: {producing / deltas * 1e6:.0f} µs to produce, {reading / deltas / 2 * 1e6:.0f} µs a reader",
        f"Valkey's CPU: {cpu / settings.seconds:.0%} of a core, {appends:,} appends of {cpu / appends * 1e6:.0f} µs",
        f"Valkey's memory: {memory / 2**20:.1f} MiB of logs, {memory / deltas:.0f} bytes a delta",
        sep="\n  ",
    )
    if lost or repeated:
        raise SystemExit("events were lost or repeated")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("--streams", type=int, default=500, help="live at once")
    parser.add_argument("--rate", type=float, default=20, help="deltas a second, in each stream")
    parser.add_argument("--seconds", type=float, default=20, help="the length of each stream")
    parser.add_argument("--producers", type=int, default=1, help="processes that produce")
    parser.add_argument("--readers", type=int, default=2, help="processes that read")
    parser.add_argument("--nodes", type=int, default=1, help="Valkey servers; more than one are a cluster")
    settings = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, valkeys.running(folder, settings.nodes) as nodes:
        measure(settings, nodes)


if __name__ == "__main__":
    main()
