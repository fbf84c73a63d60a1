"""Where the time goes, in a short reply and in a long one."""

import sys
from argparse import Namespace
from collections import Counter
from pathlib import PurePath
from types import FrameType

from benchmarks import readers
from benchmarks.timing import Job, race, row, table
from benchmarks.workloads import MAIN, MODES, Workload, generated, long_recordings, replies
from partwise.codecs.decoder import Decoder
from partwise.codecs.framing.sse import ServerSentEvents
from partwise.codecs.limits import Limits

# A call belongs to the first layer that its file's path fits.
_LAYERS = {
    "/codecs/framing/": "framing",
    "/codecs/assembler.py": "assembly",
    "/partwise/codecs/": "making events",
    "/partwise/stream/": "the stream",
    "/anyio/": "anyio and asyncio",
    "/asyncio/": "anyio and asyncio",
    "/httpx/": "httpx",
    "": "other",
}


class _Discard:
    read = id


def _median_reply(format: str) -> Workload:
    loads = sorted((load for load in replies(format)[1] if not load.fails), key=lambda load: len(load.frames))
    return loads[len(loads) // 2]


def _steps(workload: Workload, reads: list[bytes]) -> dict[str, Job]:
    """Jobs that each do a part of the work. A layer's time is the difference between two of them."""
    limits = Limits()

    async def source() -> None:
        response = readers.response(reads)
        async for _ in response.stream:
            pass
        await response.aclose()

    async def framing() -> None:
        feed = ServerSentEvents(_Discard(), limits).feed
        for read in reads:
            feed(read)

    async def decoding() -> None:
        decoder = Decoder(workload.format)
        for read in reads:
            decoder.feed(read)
        decoder.close()

    return {"source": source, "framing": framing, "parsing": readers.floor(workload), "decoding": decoding}


async def _calls(job: Job) -> Counter[str]:
    files = Counter[str]()

    def count(frame: FrameType, event: str, _: object) -> None:
        if event in ("call", "c_call"):
            files[frame.f_code.co_filename] += 1

    sys.setprofile(count)
    try:
        await job()
    finally:
        sys.setprofile(None)
    layers = Counter[str]()
    for file, calls in files.items():
        layers[next(layer for part, layer in _LAYERS.items() if part in PurePath(file).as_posix())] += calls
    return layers


async def run(options: Namespace) -> None:
    cases = [(_median_reply(format), "live") for format in (*MAIN, "openai-responses", "gemini")]
    cases += [(workload, mode) for workload in long_recordings() or map(generated, MAIN) for mode in MODES]
    note = (
        "Microseconds a reply, for the reply of median length in four formats, and for two long ones. The source is"
        " the httpx response, which every contestant pays for. Any parse but the lean one counts as making events."
    )
    parts = ("source", "framing", "lean parse", "making events", "stream and assembly")
    table("Where the time goes", note, "reply", "frames", "reads", "in all", *parts)
    counted = []
    for workload, mode in cases:
        jobs = await readers.checked(workload, mode, {"partwise": readers.partwise(workload)})
        times = await race(jobs | _steps(workload, workload.reads(mode)), options.rounds, sample=0.005)
        whole, source, framing, parsing, decoding = times.values()
        shares = (whole, source, framing, parsing, decoding - framing - parsing, whole - decoding - source)
        label = (
            f"{workload.format}: {workload.name.removeprefix(workload.format).strip()}",
            len(workload.frames),
            mode,
        )
        row(*label, *(f"{share:.0f}" for share in shares))
        counted.append((label, await _calls(jobs["partwise"])))
    layers = list(dict.fromkeys(_LAYERS.values()))
    note = "Calls a reply. A generator's every step is one, and a built-in's call counts for the layer that makes it."
    table("Calls", note, "reply", "frames", "reads", "in all", *layers)
    for label, calls in counted:
        row(*label, calls.total(), *(calls[layer] for layer in layers))
