"""Reads WebSockets, whose every message is a frame.

The stream owns its socket and closes it, as it does any source. But openai's connection is made to carry many answers,
and Starlette's belongs to its endpoint, so those stay open after an answer that has come to its end.
"""

import inspect
import threading
from collections import deque
from collections.abc import AsyncIterator, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import anyio
import anyio.lowlevel

from partwise.codecs._common._json import is_json
from partwise.codecs.framing.base import DONE, Chunk, as_bytes
from partwise.stream._sources.base import AsyncSource, ByteSource, close_all
from partwise.stream._sources.clients.iterators import BlockingIterable
from partwise.stream._sources.clients.parsed_items import as_frame
from partwise.stream._waiting import backend

_CLEAN_CLOSE_CODES = (None, 1000, 1001, 1005)
_CLOSE_TIMEOUT = 1.0


def is_socket(kind: type) -> bool:
    """Return whether the class is a WebSocket of openai, Starlette, aiohttp or `websockets`."""
    method_sets = (
        ["recv_bytes", "parse_event"],
        ["receive_text", "accept"],
        ["receive_str", "__aiter__"],
        ["recv", "ping"],
    )
    return any(all(hasattr(kind, name) for name in names) for names in method_sets)


def open_socket(socket: Any) -> ByteSource:
    """Return an async or a blocking ByteSource for the socket, whichever it needs."""
    receive = next(getattr(socket, name) for name in ("recv_bytes", "recv", "receive") if hasattr(socket, name))
    is_async = hasattr(socket, "__aiter__") or inspect.iscoroutinefunction(receive)
    return (_AsyncSocket if is_async else _BlockingSocket)(socket, None, _SocketReceiver(socket, receive))


class _SocketReceiver:
    """Holds a socket's `receive` method, and turns any library's messages into bytes."""

    def __init__(self, socket: Any, receive: Any) -> None:
        self.receive = receive
        self._socket = socket
        self._is_first = True

    def to_bytes(self, message: Any) -> bytes | None:
        """Return a message's bytes for the decoder, or None if it says that the socket has closed cleanly."""
        if isinstance(message, dict):  # ASGI
            if message["type"] == "websocket.disconnect":
                return self._check_close_code(message.get("code"))
            message = message.get("text") or message.get("bytes") or b""
        elif not isinstance(message, Chunk):  # aiohttp
            if message.type.name.startswith("CLOS"):
                return self._check_close_code(message.data or self._socket.close_code)
            message = message.data if message.type.name in ("TEXT", "BINARY") else as_frame(message)
        data = as_bytes(message)
        is_first, self._is_first = self._is_first, False
        if is_first and data.removeprefix(b"data:").strip() == DONE:  # left from the answer before
            return b""
        return data + b"\n\n" if _is_unterminated_sse_event(data) else data

    @staticmethod
    def _check_close_code(code: int | None) -> bytes | None:
        """Return None for a clean close, and raise ConnectionError for any other code."""
        if code not in _CLEAN_CLOSE_CODES:
            raise ConnectionError(f"the WebSocket was closed with code {code}")
        return None


def _is_unterminated_sse_event(data: bytes) -> bool:
    """Return whether the message is a whole SSE event that lacks only its closing blank line.

    JSON shows its own end and SSE does not. Any other message may be a piece of a relayed body, and stays as is.
    """
    if not data.startswith((b"data:", b"event:")):
        return False
    last = data.rpartition(b"\n")[2]
    payload = last.removeprefix(b"data:").strip()
    return last.startswith(b"data:") and (payload == DONE or (payload.startswith(b"{") and is_json(payload)))


@contextmanager
def _suppress_clean_close() -> Iterator[None]:
    """Suppress the exception with which `websockets` reports a normal close."""
    try:
        yield
    except Exception as exception:
        if type(exception).__name__ != "ConnectionClosedOK":
            raise


def _is_between_answers(source: ByteSource) -> bool:
    """Return whether the socket can carry more answers and this one has ended, so that it must stay open."""
    decoder = source.decoder
    is_shared = hasattr(source._source, "parse_event") or hasattr(source._source, "accept")
    return is_shared and decoder.ended and (decoder.error is None or decoder.error.kind == "provider")


class _AsyncSocket(AsyncSource):
    """Reads an async WebSocket."""

    @property
    def is_sync(self) -> bool:
        return False

    async def _open(self) -> AsyncIterator[Chunk]:
        """Return an async iterator over the source's chunks."""
        receiver = self._given
        with _suppress_clean_close():
            while (read := receiver.to_bytes(await receiver.receive())) is not None:
                yield read

    async def _close_shielded(self) -> None:
        """Close the source in a way that cancellation cannot cut short."""
        await backend().run_shielded(self._close())

    async def _close(self) -> None:
        """Close the socket within a timeout, unless it is to stay open for the next answer."""
        await close_all(*self._iterators)
        if not _is_between_answers(self):
            with anyio.move_on_after(_CLOSE_TIMEOUT):
                async with anyio.create_task_group() as group:
                    group.start_soon(self._drain)
                    await close_all(self._source)
                    group.cancel_scope.cancel()

    async def _drain(self) -> None:
        """Discard incoming messages. A client whose queue is full stops reading, and would never hear the close."""
        with suppress(Exception):
            async for _ in self._open():
                await anyio.lowlevel.checkpoint()


class _BlockingSocket(BlockingIterable):
    """Reads a synchronous WebSocket in a worker thread."""

    def items(self) -> Iterator[Any]:
        """Return the iterator that the worker thread reads."""
        receiver = self._given
        with _suppress_clean_close():
            while (read := receiver.to_bytes(receiver.receive())) is not None:
                yield read

    def close(self) -> None:
        """Close the socket, unless it is to carry another answer."""
        if _is_between_answers(self):
            self._source = None
        elif not self._closed:
            threading.Thread(target=self._drain, daemon=True).start()
        super().close()

    def _drain(self) -> None:
        """Discard incoming messages, so that the client can hear the other side close."""
        with suppress(Exception):
            deque(self.items(), maxlen=0)
