"""Frames AWS's binary event stream: a prelude of two lengths and a CRC32, headers, a payload and a second CRC32.

A message becomes the frame `{"<event type>": <payload>}`, which is also how boto3 shows it.
"""

import binascii
import struct
from functools import lru_cache
from zlib import crc32

from partwise.codecs._common import _json
from partwise.codecs._errors.faults import malformed, truncated
from partwise.codecs.framing.base import Framer, Sink
from partwise.codecs.limits import Limits

PRELUDE_BYTES = 12

_unpack_prelude = struct.Struct(">III").unpack_from
_unpack_checksum = struct.Struct(">I").unpack_from
_VALUE_SIZES = {0: 0, 1: 0, 2: 1, 3: 2, 4: 4, 5: 8, 8: 8, 9: 16}  # by header type; 6 and 7 state their own size
_CACHED_HEADER_BYTES = 256


def is_prelude(data: bytes) -> bool:
    """Return whether the data begins with a prelude whose checksum is right."""
    return bool(_unpack_prelude(data)[2] == crc32(data[:8]))


def _parse_headers(data: bytes) -> dict[str, str]:
    """Return a message's string headers. Raise LookupError if the header block is broken."""
    headers = {}
    at = 0
    while at < len(data):
        name_end = at + 1 + data[at]
        name, kind = data[at + 1 : name_end], data[name_end]
        at = name_end + 1
        if kind in (6, 7):
            size = int.from_bytes(data[at : at + 2])
            at += 2
            headers[name.decode(errors="replace")] = data[at : at + size].decode(errors="replace")
        else:
            size = _VALUE_SIZES[kind]
        at += size
    if at > len(data):
        raise IndexError(at)
    return headers


@lru_cache(maxsize=64)
def _frame_prefix(headers: bytes) -> bytes | None:
    """Return the start of the frame for an ordinary event, or None for an error or a wrapped chunk.

    It is cached, since a stream repeats a handful of header blocks.
    """
    parsed = _parse_headers(headers)
    event = parsed.get(":event-type", "")
    if parsed.get(":message-type", "event") != "event" or event == "chunk":
        return None
    return b"{%b:" % _json.encode(event)


class EventStream(Framer):
    """The framer for AWS's binary event stream."""

    def __init__(self, sink: Sink, limits: Limits, offset: int = 0) -> None:
        super().__init__(sink, limits, offset)
        self._pending = bytearray()
        self._needed = PRELUDE_BYTES

    def feed(self, data: bytes) -> None:
        """Take more bytes, and pass on each AWS message that they complete."""
        if self._pending:
            self._pending += data
            if len(self._pending) < self._needed:
                return
            data = bytes(self._pending)
            self._pending.clear()
        at = 0
        while len(data) - at >= (needed := PRELUDE_BYTES):
            needed, header_bytes, prelude_checksum = _unpack_prelude(data, at)
            if crc32(data[at : at + 8]) != prelude_checksum:
                raise malformed("an event stream prelude fails its checksum", self.offset)
            if header_bytes > needed - 16:
                raise malformed("an event stream message is shorter than its headers", self.offset)
            self.check_size(needed)
            end = at + needed - 4
            if end + 4 > len(data):
                break
            if crc32(data[at:end]) != _unpack_checksum(data, end)[0]:
                raise malformed("an event stream message fails its checksum", self.offset)
            body = at + PRELUDE_BYTES + header_bytes
            self._read_message(data[at + PRELUDE_BYTES : body], data[body:end])
            at += needed
            self.offset += needed
        self._needed = needed
        self._pending += data[at:]

    def _read_message(self, headers: bytes, payload: bytes) -> None:
        """Turn one message into a frame, and deliver it."""
        try:
            prefix = (
                _frame_prefix(headers) if len(headers) <= _CACHED_HEADER_BYTES else _frame_prefix.__wrapped__(headers)
            )
        except LookupError:
            raise malformed("an event stream message has broken headers", self.offset) from None
        frame = (
            prefix + (payload or b"{}") + b"}"
            if prefix
            else self._error_or_chunk_frame(_parse_headers(headers), payload)
        )
        self.check_depth(frame)
        self.deliver(frame, self.offset)

    def _error_or_chunk_frame(self, headers: dict[str, str], payload: bytes) -> bytes:
        """Return the frame for an error message, or the frame that a `chunk` event wraps."""
        try:
            fields = dict(_json.loads(payload))
        except (ValueError, TypeError):
            fields = {"message": headers.get(":error-message") or payload.decode(errors="replace")}
        if headers.get(":event-type") != "chunk":
            kind = headers.get(":exception-type") or headers.get(":error-code")
            return _json.encode({"error": {**_json.plain(fields), "type": kind}})
        try:  # InvokeModelWithResponseStream wraps each frame of the model's own format
            return binascii.a2b_base64(fields["bytes"])
        except (KeyError, TypeError, ValueError):
            raise malformed("an event stream chunk has no base64 `bytes`", self.offset) from None

    def close(self) -> None:
        """Handle the end of the input, which must not fall inside a message."""
        if self._pending:
            raise truncated(f"the input ends inside an event stream message that begins at byte {self.offset}")
