"""Detects the framing from the first bytes, after stripping what a saved response may have, such as HTTP headers.

Every decision rests on a fixed number of bytes, so it comes out the same however they arrive.
"""

import codecs
import re
from collections.abc import Callable

from partwise.codecs._common._json import is_complete_json
from partwise.codecs._errors.faults import Fault, excerpt, malformed, truncated
from partwise.codecs._errors.reports import ERROR_BODY_BYTES, error_from_body
from partwise.codecs.framing.base import Framer, Sink
from partwise.codecs.framing.event_stream import PRELUDE_BYTES, EventStream, is_prelude
from partwise.codecs.framing.json_values import JsonValues
from partwise.codecs.framing.sse import ServerSentEvents
from partwise.codecs.limits import Limits

NO_FRAMING = "not SSE, JSON or an AWS event stream"

_WIDE_ENCODINGS = [  # by byte-order mark, or else by the zeros around two ASCII characters
    (re.compile(rb"\xff\xfe\0\0|[^\0]\0\0\0"), "utf-32-le"),
    (re.compile(rb"\0\0\xfe\xff"), "utf-32-be"),
    (re.compile(rb"\xff\xfe|[\t-~]\0[\t-~]\0"), "utf-16-le"),
    (re.compile(rb"\xfe\xff|\0[\t-~]\0[\t-~]"), "utf-16-be"),
]
_COMPRESSED = {b"\x1f\x8b": "gzip", b"\x28\xb5\x2f\xfd": "zstd", b"\x78\x9c": "deflate", b"PK\x03\x04": "zip"}
_SSE_STARTS = (b"data:", b"event:", b"id:", b"retry:", b"error:", b":")
_UNDECIDED = {start[:n] for start in (*_SSE_STARTS, *_COMPRESSED, b"HTTP/", codecs.BOM_UTF8) for n in range(len(start))}
_FIELD_LINE = re.compile(rb"[a-z][a-z_-]*:")
_HEADERS_END = re.compile(rb"\r?\n\r?\n|\r\r")
_STATUS = re.compile(rb"HTTP/\S+ +(\d{3})")
_PADDING = re.compile(rb"[ \t\r\n]+|\xef\xbb\xbf")
_SNIFF_BYTES = 512


class Sniffer:
    """Buffers the first reads until the framing is known. Then `framer` is set, and can be fed directly."""

    def __init__(self, sink: Sink, limits: Limits, *, unwrap_arrays: bool = True, objects_only: bool = False) -> None:
        self.framer: Framer | None = None
        self.transcoder: codecs.IncrementalDecoder | None = None
        self._sink = sink
        self._limits = limits
        self._unwrap_arrays = unwrap_arrays
        self._objects_only = objects_only
        self._buffer = bytearray()
        self._offset = 0
        self._searched = 0
        self._encoding_known = False
        self._failure: Callable[[bytes], Fault] | None = None  # set by an HTTP error status

    def feed(self, data: bytes, final: bool = False) -> None:
        """Give the bytes to the framer, or buffer them until there is one. `final` says that no more will come."""
        if self.transcoder:
            data = self._transcode(self.transcoder, data)
        elif not (self._encoding_known or self._buffer) and data.startswith((b"data:", b"event:")):  # nearly every time
            self.framer = ServerSentEvents(self._sink, self._limits, objects_only=self._objects_only)
            self._encoding_known = True
        if self.framer:
            self.framer.feed(data)
            return
        self._buffer += data
        if not self._encoding_known and not self._find_encoding(final):
            return
        if framer := self._find_framer(final):
            self.framer = framer
            data = bytes(self._buffer)
            self._buffer.clear()
            framer.feed(data)

    def close(self) -> None:
        """End the input: decide on a framer with what there is, and close it."""
        if not self.framer:
            self.feed(b"", final=True)
        if self.framer:
            self.framer.close()
        elif self._buffer:
            raise truncated(f"the input ends before its first frame: {excerpt(self._buffer)}")

    @staticmethod
    def _transcode(transcoder: codecs.IncrementalDecoder, data: bytes) -> bytes:
        """Convert UTF-16 or UTF-32 bytes to UTF-8."""
        return transcoder.decode(data).encode(errors="surrogateescape")

    def _find_encoding(self, final: bool) -> bool:
        """Detect UTF-16 or UTF-32, and set up a transcoder for it. Return False if more bytes are needed."""
        head = bytes(self._buffer[:PRELUDE_BYTES])
        if len(head) < (PRELUDE_BYTES if head[:1] < b"\t" else 4) and not final:
            return False
        self._encoding_known = True
        if head[:1] < b"\t" and len(head) == PRELUDE_BYTES and is_prelude(head):
            return True
        for pattern, encoding in _WIDE_ENCODINGS if head[:1] >= b"\xfe" or 0 in head else ():
            if pattern.match(head):
                self.transcoder = codecs.getincrementaldecoder(encoding)("partwise-mark-invalid")
                self._buffer[:] = self._transcode(self.transcoder, bytes(self._buffer))
                break
        return True

    def _find_framer(self, final: bool) -> Framer | None:
        """Skip padding and HTTP headers, and return the framer for what follows, or None if more bytes are needed."""
        buffer = self._buffer
        while True:
            if self._failure:
                if final or len(buffer) >= ERROR_BODY_BYTES:
                    raise self._failure(bytes(buffer[:ERROR_BODY_BYTES]))
                return None
            if padding := _PADDING.match(buffer):
                self._drop(padding.end())
            elif not buffer.startswith(b"HTTP/"):
                return self._choose_framer(bytes(buffer[:_SNIFF_BYTES]), final)
            elif not self._drop_headers():
                return None

    def _drop(self, count: int) -> None:
        """Discard this many bytes from the start of the buffer."""
        del self._buffer[:count]
        self._offset += count

    def _drop_headers(self) -> bool:
        """Discard a block of HTTP headers, and note an error status. Return False if the block is not whole yet."""
        end = _HEADERS_END.search(self._buffer, max(self._searched - 3, 0), ERROR_BODY_BYTES)
        if not end:
            self._searched = len(self._buffer)
            if self._searched >= ERROR_BODY_BYTES:
                raise malformed("the input begins with HTTP headers that never end", self._offset)
            return False
        block = bytes(self._buffer[: end.end()])
        self._drop(len(block))
        self._searched = 0
        if (status := _STATUS.match(block)) and int(status[1]) >= 400:
            fields = (line.decode("latin-1").partition(":") for line in block.splitlines())
            headers = {name.lower(): value.strip() for name, _, value in fields}
            self._failure = lambda body: Fault(error_from_body(body, int(status[1]), headers))
        return True

    def _choose_framer(self, head: bytes, final: bool) -> Framer | None:
        """Return the framer for input that begins so, or None if it is too early to tell. Raise if none fits."""
        if head in _UNDECIDED:
            return None
        if head.startswith(_SSE_STARTS) or _FIELD_LINE.match(head):
            return ServerSentEvents(self._sink, self._limits, self._offset, objects_only=self._objects_only)
        if head[0] in b'{["\x1e' or self._is_scalar_line(head, final):
            return JsonValues(self._sink, self._limits, self._offset, unwrap_arrays=self._unwrap_arrays)
        if head[0] < 9:
            return EventStream(self._sink, self._limits, self._offset)
        for magic, name in _COMPRESSED.items():
            if head.startswith(magic):
                raise malformed(f"the input looks like {name} data; decompress it first", self._offset)
        if len(head) < _SNIFF_BYTES and not final:
            return None
        if head.startswith(b"<"):
            message = error_from_body(head).message[:120]
            raise malformed(f"the input looks like an HTML or XML page, not a stream: {message!r}", self._offset)
        raise malformed(f"the input is {NO_FRAMING}: {excerpt(head)}", self._offset)

    @staticmethod
    def _is_scalar_line(head: bytes, final: bool) -> bool:
        """Return whether the first line is complete, and is a whole JSON value."""
        line, ended, _ = head.partition(b"\n")
        return bool(ended or final) and is_complete_json(line)


def _mark_invalid(error: UnicodeError) -> tuple[str, int]:
    """Replace undecodable input with a marker, as a codec's error handler."""
    # This becomes the byte 0xFF, so broken UTF-16 gets the same warning as broken UTF-8.
    assert isinstance(error, UnicodeDecodeError)
    return "\udcff", error.end


codecs.register_error("partwise-mark-invalid", _mark_invalid)
