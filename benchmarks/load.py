"""Many streams in one process: `python -m benchmarks.load`. Each has its own text, so a mix-up or a loss shows."""

import asyncio
import gc
import resource
import tracemalloc
from collections.abc import AsyncIterator
from time import perf_counter

from benchmarks.setting import describe
from partwise.stream import decode
from tests import synthetic

_MARK = "0000000"  # replaced by the number of each stream, which leaves out AWS frames with their checksums
_DELTAS = 150


def _answer(mark: str, deltas: int) -> synthetic.Answer:
    return synthetic.Answer(text=[f"{mark}.{number} " for number in range(deltas)])


class Replies:
    """Writes each stream's frames as it is read, so that they do not count as the stream's memory."""

    def __init__(self, deltas: int, formats: tuple[str, ...] = synthetic.FORMATS[:-1]) -> None:
        self._deltas = deltas
        self._frames = [synthetic.frames(format, _answer(_MARK, deltas)) for format in formats]

    def text(self, number: int) -> str:
        return "".join(_answer(f"{number:07}", self._deltas).text)

    async def frames(self, number: int, pause: asyncio.Barrier | None = None) -> AsyncIterator[bytes]:
        frames = self._frames[number % len(self._frames)]
        for position, frame in enumerate(frames):
            if pause and position == self._deltas - number % 64:
                await pause.wait()
                await pause.wait()
            yield frame.replace(f"{_MARK}.".encode(), b"%07d." % number)

    async def check(self, number: int, source: object) -> None:
        if (await decode(source).collect()).text != self.text(number):
            raise SystemExit(f"stream {number} came out wrong")


def _traced() -> int:
    gc.collect()
    return tracemalloc.get_traced_memory()[0]


async def open_at_once(count: int = 10_000) -> None:
    replies, pause = Replies(_DELTAS), asyncio.Barrier(count + 1)
    await asyncio.gather(*(replies.check(number, replies.frames(number)) for number in range(9)))  # loads the formats
    tracemalloc.start()
    before = _traced()
    async with asyncio.TaskGroup() as group:
        for number in range(count):
            group.create_task(replies.check(number, replies.frames(number, pause)))
        await pause.wait()
        each = (_traced() - before) / count
        tracemalloc.stop()
        await pause.wait()
    print(f"{count:,} streams open at once, all right: {each / 1024:.1f} KiB each, with its task, source and text")


async def over_sockets(count: int = 1_000) -> None:
    replies, all_connected = Replies(_DELTAS), asyncio.Barrier(count)
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, 4 * count) if most > 0 else 4 * count, most))

    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        number = int(await reader.readline())
        await all_connected.wait()
        async for frame in replies.frames(number):
            writer.write(frame)
            await asyncio.sleep(0)
        writer.close()

    async def ask(number: int) -> None:
        reader, writer = await asyncio.open_connection(*server.sockets[0].getsockname())
        writer.write(b"%d\n" % number)
        await replies.check(number, reader)
        writer.close()

    async with await asyncio.start_server(serve, "127.0.0.1", 0, backlog=count) as server, asyncio.timeout(120):
        began = perf_counter()
        await asyncio.gather(*map(ask, range(count)))
    print(
        f"{count:,} streams at once over loopback sockets, all right: {perf_counter() - began:.1f} s, server included"
    )


async def in_a_row(count: int = 100_000) -> None:
    replies, held = Replies(5), []
    tracemalloc.start()
    for number in range(count):
        await replies.check(number, replies.frames(number))
        if number + 1 in (count // 100, count):
            held.append(_traced())
    tracemalloc.stop()
    print(f"{count:,} streams in a row: memory grew by {held[1] - held[0]:,} bytes after the first {count // 100:,}")


if __name__ == "__main__":
    describe()
    for scenario in (open_at_once, over_sockets, in_a_row):
        asyncio.run(scenario())
