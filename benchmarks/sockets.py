"""CPU a frame over real sockets, where the HTTP client and the event loop are paid for too."""

import asyncio
import subprocess
import sys
from argparse import Namespace
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from functools import partial
from statistics import median
from time import perf_counter, process_time
from typing import Any, NamedTuple

import aiohttp
import httpx
import httpx2
import openai

from benchmarks.loops import hand_written
from benchmarks.paced_server import PACE, REPLY, STREAMS
from benchmarks.readers import MESSAGES
from benchmarks.timing import check, row, table, tidy
from partwise.stream import decode

_BARE = "bare read"
_FRAMES = STREAMS * len(REPLY.frames)
_MOST_SECONDS = 60
_ROUNDS_A_RUN = 4  # a run takes over a second, so there are fewer of them


class Contestant(NamedTuple):
    client: str
    reader: str
    ask: Callable[[], AbstractAsyncContextManager[Any]]
    read: Callable[[Any], Awaitable[object]]


class Sample(NamedTuple):
    cpu_a_frame: float  # microseconds
    of_a_core: float
    reads: int  # known only of a bare read


async def _bare(response: Any) -> list[bytes]:
    reads = response.content.iter_any() if isinstance(response, aiohttp.ClientResponse) else response.aiter_raw()
    return [data async for data in reads]


async def _partwise(response: Any, idle_timeout: float | None = None) -> str:
    async with decode(response, REPLY.format, idle_timeout=idle_timeout) as stream:
        async for _ in stream:
            pass
    return stream.response.text


async def _official(stream: Any) -> str:
    return (await stream.get_final_completion()).choices[0].message.content


@asynccontextmanager
async def _contestants(url: str) -> AsyncIterator[list[Contestant]]:
    body = {"model": "m", "messages": MESSAGES, "stream": True}
    settings = {"trust_env": False, "timeout": _MOST_SECONDS}
    async with (
        aiohttp.ClientSession() as session,
        httpx.AsyncClient(**settings) as first,
        httpx2.AsyncClient(**settings) as second,
    ):
        asks = {
            "aiohttp": partial(session.post, url, json=body),
            "httpx": partial(first.stream, "POST", url, json=body),
            "httpx2": partial(second.stream, "POST", url, json=body),
        }
        reads = {_BARE: _bare, "partwise": _partwise, "partwise, `idle_timeout`": partial(_partwise, idle_timeout=30)}
        chat = openai.AsyncOpenAI(api_key="none", base_url=url, http_client=second, max_retries=0).chat.completions
        yield [
            *(Contestant(client, name, ask, read) for client, ask in asks.items() for name, read in reads.items()),
            Contestant("httpx", "hand-written loop", asks["httpx"], hand_written(REPLY.format, "text")),
            Contestant("httpx2", "official client", partial(chat.stream, model="m", messages=MESSAGES), _official),
        ]


async def _run_once(contestant: Contestant) -> Sample:
    """The clock runs from the last response's headers to the last close."""
    all_open = asyncio.Barrier(STREAMS + 1)

    async def one() -> object:
        async with contestant.ask() as response:
            await all_open.wait()
            return await contestant.read(response)

    tidy()
    async with asyncio.timeout(_MOST_SECONDS), asyncio.TaskGroup() as group:
        tasks = [group.create_task(one()) for _ in range(STREAMS)]
        await all_open.wait()
        cpu, wall = process_time(), perf_counter()
    cpu, wall = process_time() - cpu, perf_counter() - wall
    results, expected, reads = [task.result() for task in tasks], REPLY.expected, 0
    if contestant.reader == _BARE:
        results, expected, reads = [*map(b"".join, results)], b"".join(REPLY.frames), sum(map(len, results))
    for result in results:
        check(contestant.reader, f"a socket of {contestant.client}", result, expected)
    return Sample(cpu / _FRAMES * 1e6, cpu / wall, reads)


async def run(options: Namespace) -> None:
    runs, command = max(1, options.rounds // _ROUNDS_A_RUN), [sys.executable, "-m", "benchmarks.paced_server"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as server:
        async with _contestants(f"http://127.0.0.1:{int(server.stdout.readline())}") as field:
            samples = [[await _run_once(contestant) for contestant in field] for _ in range(runs)]
    note = (
        f"{STREAMS} chat streams of {len(REPLY.frames)} frames, each paced at {PACE * 1000:.0f} ms, over loopback from"
        f" another process, without TLS. Microseconds of CPU a frame, the median of {runs} interleaved runs; connecting"
        " is not counted. A bare read is `iter_any` or `aiter_raw`. A reader that falls behind, as on a busy machine,"
        " gets several frames a read, and so looks cheaper than it is."
    )
    columns = ("client", "reader", "CPU a frame", "range", "over the bare read", "the reader's share", "of a core")
    table("Over sockets", note, *columns)
    bare, results = {}, zip(field, zip(*samples, strict=True), strict=True)
    for (client, reader, *_), taken in sorted(results, key=lambda result: result[0].client):
        times, loads, reads = zip(*taken, strict=True)
        time = median(times)
        ratio = time / bare.setdefault(client, time)
        against = ("", "") if reader == _BARE else (f"{ratio:.2f}x", f"{1 - 1 / ratio:.0%}")
        label = f"{reader}, {_FRAMES / median(reads):.2f} frames a read" if reader == _BARE else reader
        row(client, label, f"{time:.1f}", f"{min(times):.1f} to {max(times):.1f}", *against, f"{median(loads):.0%}")
