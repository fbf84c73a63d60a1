"""Frames server-sent events whose data is JSON.

This departs from the standard where real servers do. A data line that is whole JSON is a frame at once, blank line
or not. Bare JSON and `error:` lines, which the standard skips, are read, since that is how some errors arrive.
"""

import re
from functools import lru_cache
from io import BytesIO
from itertools import repeat
from operator import length_hint

from partwise.codecs._common._json import is_complete_json
from partwise.codecs._errors.faults import Fault, excerpt, malformed, truncated
from partwise.codecs.framing.base import DONE, Framer, Sink
from partwise.codecs.framing.json_values import JsonValues
from partwise.codecs.limits import Limits

_FIELD = re.compile(rb"([\w-]+)(?:: ?|\Z)")
_LF, _CR, _BRACE = b"\n\r{"
_BATCH_LINES = 384  # lines: a whole number of events, with names or without
_BLANK = (b"\n", b"\r\n")
_MAX_NAME_BYTES = 100
# A stream has only a handful of names.
_is_plain_name = lru_cache(maxsize=256)(re.compile(rb"event: (?!error)[^\r\n]+\r?\n").fullmatch)


class ServerSentEvents(Framer):
    """The framer for SSE. With `objects_only`, a named event whose data is no object is skipped."""

    def __init__(self, sink: Sink, limits: Limits, offset: int = 0, *, objects_only: bool = False) -> None:
        super().__init__(sink, limits, offset)
        self._objects_only = objects_only
        self._partial = bytearray()  # a line without its end
        self._after_cr = False
        self._name = b""
        self._data = bytearray()
        self._data_offset = 0
        self._bare_json: JsonValues | None = None
        self._prefix = b"data: "  # what came before the frame in the latest read that the live path took
        self._is_idle = True  # whether nothing is held

    def feed(self, data: bytes) -> None:
        """Deliver the completed frames, with a fast path for a read that is one whole event with one line of data."""
        if (rest := data.removeprefix(self._prefix)) is data:
            rest = self._strip_new_prefix(data)
        frame, _, end = rest.partition(b"\n")
        if end == b"\r\n":
            frame, end = frame.removesuffix(b"\r"), b"\n"
        if (
            end == b"\n"
            and self._is_idle
            and ((frame and frame[0] == _BRACE and _CR not in frame) or frame == DONE)
            and (
                (size := len(data)) <= self.max_unchecked_bytes
                or (size <= self.limits.max_frame_bytes and self.fits(frame))
            )
        ):
            try:
                self.sink.read((frame,))
            except Fault as fault:
                fault.locate(self.offset + len(self._prefix) - len(b"data: "))
                raise
            self.offset += size
        elif data:
            self._feed_lines(data)

    def _strip_new_prefix(self, data: bytes) -> bytes:
        """Return what follows `data: `, and remember the prefix for the next read.

        Return no bytes unless the read begins with its data, or with a plain event name and then its data.
        """
        head, field, rest = data.partition(b"data: ")
        if not field or (head and not (len(head) < _MAX_NAME_BYTES and _is_plain_name(head))):
            return b""
        self._prefix = head + field
        return rest

    def _feed_lines(self, data: bytes) -> None:
        """Split a read into lines and process them, buffering an unfinished last line."""
        # BytesIO finds line ends three times as fast as splitlines, but knows only LF.
        lines = data.splitlines(keepends=True) if _CR in data else BytesIO(data).readlines()
        tail = b"" if data[-1] in b"\r\n" else lines.pop()
        lines_end = self.offset + len(self._partial) + len(data) - len(tail)
        if self._after_cr and data[0] == _LF:
            self.offset += len(lines.pop(0))
        self._after_cr = data[-1] == _CR
        if self._partial and lines:
            lines[0] = bytes(self._partial) + lines[0]
            self._partial.clear()
        at = 0
        while at < len(lines):
            if not (self._name or self._data or self._bare_json):
                start, at = at, self._read_plain_events(lines, at, lines_end)
                if at > start:
                    continue
            if at < len(lines):
                self._read_line(lines[at].rstrip(b"\r\n"))
                self.offset += len(lines[at])
                at += 1
        self._partial += tail
        self.check_size(len(self._partial))
        self._is_idle = not (self._partial or self._after_cr or self._name or self._data or self._bare_json)

    def _read_plain_events(self, lines: list[bytes], start: int, lines_end: int) -> int:
        """Deliver in one call the consecutive events that are each one object. This is the fast path for many lines.

        Returns the index of the first line that it left for the general path.
        """
        frames = []
        max_unchecked_bytes = self.max_unchecked_bytes
        is_named = lines[start].startswith(b"event")
        known = b""
        # A slice of the rest for every run would be quadratic, so a long list is taken a stretch at a time.
        unread = iter(lines[start : start + _BATCH_LINES])
        for name, line, blank in zip(unread if is_named else repeat(known), unread, unread, strict=False):
            if is_named and name != known:
                if (
                    not name.startswith(b"event: ")
                    or name.startswith(b"event: error")
                    or len(name) > max_unchecked_bytes
                ):
                    break
                known = name
            frame = line.removeprefix(b"data: ")
            if frame is line or blank not in _BLANK or frame[0] != _BRACE:
                break
            if len(line) > max_unchecked_bytes and not self.fits(line):
                break
            frames.append(frame)
        if not frames:
            return start
        stride = 3 if is_named else 2
        unread = iter(frames)
        try:
            self.sink.read(unread)
        except Fault as fault:
            failed = start + (len(frames) - length_hint(unread)) * stride - 2
            fault.locate(self.offset + sum(map(len, lines[start:failed])))
            raise
        end = start + len(frames) * stride
        if len(lines) - end < end - start:  # add up whichever side is shorter
            self.offset = lines_end - sum(map(len, lines[end:]))
        else:
            self.offset += sum(map(len, lines[start:end]))
        return end

    def _read_line(self, line: bytes) -> None:
        """Process one line of any kind. This is the general path."""
        self.check_size(len(line))
        if self._bare_json or line.startswith((b"{", b"[{")) or line == b"[":
            self._read_bare_json(line + b"\n")
        elif not line or line.isspace():
            self._dispatch()
            self._name = b""
        elif field := _FIELD.match(line):
            self._read_field(field[1], line[field.end() :])
        elif line == DONE:
            self.deliver(line, self.offset)
        elif not line.startswith(b":"):
            self._dispatch()
            raise malformed(f"text outside any SSE field: {excerpt(line)}", self.offset)

    def _read_field(self, name: bytes, value: bytes) -> None:
        """Process one `name: value` line, and dispatch the event as soon as its data is whole JSON."""
        if name == b"data" and self._data:
            self._data += b"\n" + value
            self.check_size(len(self._data))
        elif name == b"data" and value.strip():
            self._data += value
            self._data_offset = self.offset
            self.check_depth(value)
            if value.rstrip() == DONE or is_complete_json(value):
                self._dispatch()
        elif name == b"event":
            self._name = value.rstrip()
        elif name.lower() == b"error" and value:
            self.sink.read_error(value)

    def _read_bare_json(self, line: bytes) -> None:
        """Process a line of JSON that stands outside any SSE field."""
        self._dispatch()
        bare = self._bare_json or JsonValues(self.sink, self.limits)
        bare.offset = self.offset
        bare.scan(line)
        self._bare_json = bare if bare.unfinished else None

    def _dispatch(self) -> None:
        """Deliver the buffered event's data, as a frame or as an error."""
        if not self._data:
            return
        payload, name = bytes(self._data).strip(), self._name
        self._data.clear()
        self._name = b""
        self.check_depth(payload)
        if name == b"error":
            self.sink.read_error(payload)
        elif (
            name in (b"", b"message")
            or payload.startswith((b"{", DONE))
            or (not self._objects_only and is_complete_json(payload))
        ):
            self.deliver(payload, self._data_offset)
        # What is left is a named event with something else in it, which is how some gateways keep a connection alive.

    def close(self) -> None:
        """Handle the end of the input: pass on a last event that has no blank line, or raise if it is cut."""
        line = bytes(self._partial)
        if line and (b"data: ".startswith(line) or b"event: ".startswith(line)):
            raise truncated(f"the input ends inside an SSE line that begins at byte {self.offset}")
        if line.startswith((b"{", b"[{")) or self._bare_json:
            self._read_bare_json(line)
        elif line:
            self._read_line(line)
        if self._bare_json:
            self._bare_json.close()
        if self._data and (self._name == b"error" or is_complete_json(bytes(self._data))):
            self._dispatch()
        if self._data or self._name not in (b"", b"ping"):
            raise truncated("the input ends inside an SSE event")
