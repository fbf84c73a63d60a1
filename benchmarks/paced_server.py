"""A model on loopback, for `sockets`. It prints its port, and serves until its standard input is closed."""

import asyncio
import re
import sys
from contextlib import suppress

from benchmarks.workloads import generated

STREAMS = 40
PACE = 0.008
REPLY = generated("openai-chat", count=150)

_HEAD = b"HTTP/1.1 200 OK\r\ncontent-type: text/event-stream\r\ntransfer-encoding: chunked\r\nconnection: close\r\n\r\n"
_CHUNKS = [b"%x\r\n%b\r\n" % (len(frame), frame) for frame in REPLY.frames]
_LEAD = 0.1  # seconds for the client to take in the last headers


async def _play(writers: list[asyncio.StreamWriter]) -> None:
    """The streams take turns, evenly spread, so that every client meets the same pattern."""
    clock = asyncio.get_running_loop().time
    due = clock() + _LEAD
    for chunk in _CHUNKS:
        for writer in writers:
            due += PACE / STREAMS
            if due > clock():
                await asyncio.sleep(due - clock())
            writer.write(chunk)
    for writer in writers:
        writer.write(b"0\r\n\r\n")
        writer.close()


async def main() -> None:
    waiting: list[asyncio.StreamWriter] = []

    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        head = await reader.readuntil(b"\r\n\r\n")
        await reader.readexactly(int(re.search(rb"(?i)content-length: (\d+)", head)[1]))
        writer.write(_HEAD)
        waiting.append(writer)
        if len(waiting) == STREAMS:
            writers = waiting.copy()
            waiting.clear()
            await _play(writers)

    server = await asyncio.start_server(serve, "127.0.0.1", 0)
    print(server.sockets[0].getsockname()[1], flush=True)
    await asyncio.to_thread(sys.stdin.read)
    server.close()


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):
        asyncio.run(main())
