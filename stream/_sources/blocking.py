"""Sources that may wait for the network. Each is read in a thread of its own, from its first read to its close."""

from collections import deque
from collections.abc import AsyncIterator, Iterator
from contextlib import suppress
from contextvars import copy_context
from functools import partial
from typing import Any

import anyio

from partwise.codecs.framing.base import Chunk
from partwise.stream._sources.base import MOMENT_SECONDS, ByteSource, close_all
from partwise.stream._waiting import backend
from partwise.stream._waiting.threads import Signal, Worker, start_thread

_READ_AHEAD_BYTES = 64 * 1024
_CHUNK_OVERHEAD_BYTES = 64


class BlockingSource(ByteSource):
    """Reads a synchronous HTTP response, such as that of `requests`. Subclasses read the other blocking kinds."""

    _worker: Worker | None = None
    _is_in_a_read = False
    _is_closing = False

    def _open(self) -> AsyncIterator[Chunk]:
        """Return an async iterator over the source's chunks."""
        return self._read_ahead(self.chunks()) if self.status else self._read_on_demand(self.chunks())

    async def _read_on_demand(self, chunks: Iterator[Chunk]) -> AsyncIterator[Chunk]:
        """Read only what is asked for, since a socket or a user's generator may go on with another answer."""
        worker = self._worker = Worker()
        while (chunk := await worker.call(partial(self._next, chunks))) is not None:
            yield chunk

    async def _read_ahead(self, chunks: Iterator[Chunk]) -> AsyncIterator[Chunk]:
        """Let the thread read on into a bounded buffer, so that all that has come costs one hop between threads."""
        worker, context = Worker(), copy_context()
        self._worker = worker
        arrived: deque[Chunk | BaseException | None] = deque()  # None: the buffer is full, and the thread has paused
        waiting: deque[Signal] = deque()

        def deliver(item: Chunk | BaseException | None) -> None:
            """Add an item to the buffer, and wake the task if it waits."""
            arrived.append(item)
            while waiting:
                waiting.popleft().set()

        def fill() -> None:
            """Read in the worker's thread until the buffer is full or the source ends."""
            size = 0
            try:
                while size < _READ_AHEAD_BYTES:
                    if (chunk := self._next(chunks)) is None:
                        raise StopAsyncIteration
                    deliver(chunk)
                    size += _CHUNK_OVERHEAD_BYTES + (len(chunk) if isinstance(chunk, Chunk) else 0)
                deliver(None)
            except BaseException as raised:
                deliver(raised)

        arrived.append(None)
        while True:
            while not arrived:
                waiting.append(signal := Signal())
                if not arrived:
                    await signal.wait()
            if (item := arrived.popleft()) is None:
                worker.submit(partial(context.run, fill))
            elif isinstance(item, StopAsyncIteration):
                return
            elif isinstance(item, BaseException):
                raise item
            else:
                yield _joined(item, arrived)

    def _next(self, chunks: Iterator[Chunk]) -> Chunk | None:
        """Read one chunk in the worker's thread. Returns None at the end, and once the source is being closed."""
        self._is_in_a_read = True
        try:
            return None if self._is_closing else next(chunks, None)
        finally:
            self._is_in_a_read = False

    def hang_up(self) -> bool:
        """Shut the connection down without blocking, and return whether that was possible."""
        # Closing a socket neither wakes a thread that waits on it nor tells the server, which goes on generating.
        response = getattr(self._source, "raw", self._source)
        with suppress(Exception):  # it has ended, or it has no socket
            if hasattr(response, "shutdown"):  # urllib3's
                response.shutdown()
            else:
                shut_down(response.fileno())
            return True
        return False

    def close(self) -> None:
        """Close the source, and first hang up if another thread is reading it."""
        if not self._closed and any(getattr(iterator, "gi_running", False) for iterator in self._iterators):
            self.hang_up()  # another thread is reading it
        super().close()

    async def _close_shielded(self) -> None:
        """Close the source in a way that cancellation cannot cut short."""
        await backend().run_shielded(self._close_in_thread())

    async def _close_in_thread(self) -> None:
        """Have the worker close the source after its read, since a generator cannot be closed while it runs."""
        self._is_closing, closed, context = True, Signal(), copy_context()

        def close() -> None:
            """Close the source, even if an earlier try has failed, and wake the task."""
            self._closed = False
            context.copy().run(self.close)
            closed.set()

        if self._worker is None or (self._is_in_a_read and not self.hang_up()):
            try:
                start_thread(close, is_cleanup=True)  # which may also end that read
            except RuntimeError:
                close()
        if self._worker:
            self._worker.submit(close)
            self._worker.stop()
        with anyio.move_on_after(MOMENT_SECONDS):
            await closed.wait()
        await close_all(*(iterator for iterator in self._iterators if hasattr(iterator, "aclose")))


def shut_down(descriptor: int) -> None:
    """Shut a socket down in both directions, and leave it open for its owner to close."""
    import socket  # slow to import, and only a client that has it already gets here

    borrowed = socket.socket(fileno=descriptor)
    try:
        borrowed.shutdown(socket.SHUT_RDWR)
    finally:
        borrowed.detach()


def _joined(first: Chunk, arrived: deque[Any]) -> Chunk:
    """Return the first chunk together with the bytes that have arrived right after it."""
    if type(first) is not bytes:
        return first
    pieces = [first]
    while arrived and type(arrived[0]) is bytes:
        pieces.append(arrived.popleft())
    return b"".join(pieces)
