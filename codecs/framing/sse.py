"""Server-sent events whose data is JSON.

This departs from the standard where real servers do. A data line that is whole JSON is a frame at once, blank line
or not. Bare JSON and `error:` lines, which the standard skips, are read, since that is how some errors arrive.
"""

import re
from collections.abc import Iterator
from io import BytesIO
from operator import length_hint

from partwise.codecs._faults import Fault, excerpt, malformed, truncated
from partwise.codecs._json import is_whole
from partwise.codecs.framing.base import DONE, Framer, Sink
from partwise.codecs.framing.json_values import JsonValues
from partwise.codecs.limits import Limits

_FIELD = re.compile(rb"([\w-]+)(?:: ?|\Z)")
_LF, _CR = b"\n\r"
_BLANK = (b"\n", b"\r\n")


class ServerSentEvents(Framer):
    def __init__(self, sink: Sink, limits: Limits, offset: int = 0) -> None:
        super().__init__(sink, limits, offset)
        self._partial = bytearray()  # a line without its end
        self._after_cr = False
        self._name = b""
        self._data = bytearray()
        self._data_offset = 0
        self._bare: JsonValues | None = None
        self._idle = True  # between events, with nothing held

    def feed(self, data: bytes) -> None:
        if self._idle and _CR not in data and len(data) <= self.small:
            # A live read is most often one plain event, and this spares it a split and two loops.
            line, _, rest = data.partition(b"\n")
            if b"event: " < line < b"event:!" and line[7:12] != b"error":
                line, _, rest = rest.partition(b"\n")
            if rest == b"\n" and b"data: {" <= line < b"data: |":
                try:
                    self.sink.read((line[6:],))
                except Fault as fault:
                    fault.locate(self.offset + len(data) - len(line) - 2)
                    raise
                self.offset += len(data)
                return
        self._feed_lines(data)

    def _feed_lines(self, data: bytes) -> None:
        if not data:
            return
        # BytesIO finds line ends three times as fast as splitlines, but knows only LF.
        lines = data.splitlines(keepends=True) if _CR in data else BytesIO(data).readlines()
        if self._after_cr and data[0] == _LF:
            self.offset += len(lines.pop(0))
        self._after_cr = data[-1] == _CR
        tail = b"" if data[-1] in b"\r\n" else lines.pop()
        if self._partial and lines:
            lines[0] = bytes(self._partial) + lines[0]
            self._partial.clear()
        at = 0
        while at < len(lines):
            if not (self._name or self._data or self._bare):
                at = self._read_plain_events(lines, at)
            if at < len(lines):
                self._read_line(lines[at].rstrip(b"\r\n"))
                self.offset += len(lines[at])
                at += 1
        self._partial += tail
        self.check_size(len(self._partial))
        self._idle = not (self._partial or self._after_cr or self._name or self._data or self._bare)

    def _read_plain_events(self, lines: list[bytes], start: int) -> int:
        """The fast path: deliver in one call the run of events that are a name at most, one object and a blank line.

        Returns the index of the first line that it left for the general path.
        """
        frames = []
        small = self.small
        unread: Iterator[bytes] = iter(lines)
        unread.__setstate__(start)  # type: ignore[attr-defined]  # a slice would copy the rest for every run
        named = lines[start].startswith(b"event")
        if named:
            known = b""
            for name, line, blank in zip(unread, unread, unread, strict=False):
                if name != known:
                    if not b"event: " < name < b"event:!" or name[7:12] == b"error" or len(name) > small:
                        break
                    known = name
                if blank not in _BLANK or line[:7] != b"data: {" or (len(line) > small and not self.fits(line)):
                    break
                frames.append(line[6:])
        else:
            for line, blank in zip(unread, unread, strict=False):
                if blank not in _BLANK or line[:7] != b"data: {" or (len(line) > small and not self.fits(line)):
                    break
                frames.append(line[6:])
        if not frames:
            return start
        stride = 3 if named else 2
        unread = iter(frames)
        try:
            self.sink.read(unread)
        except Fault as fault:
            failed = start + (len(frames) - length_hint(unread)) * stride - 2
            fault.locate(self.offset + sum(map(len, lines[start:failed])))
            raise
        end = start + len(frames) * stride
        self.offset += sum(map(len, lines[start:end]))
        return end

    def _read_line(self, line: bytes) -> None:
        """The general path."""
        self.check_size(len(line))
        if self._bare or line.startswith((b"{", b"[{")) or line == b"[":
            self._read_bare(line + b"\n")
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
        if name == b"data" and self._data:
            self._data += b"\n" + value
            self.check_size(len(self._data))
        elif name == b"data" and value.strip():
            self._data += value
            self._data_offset = self.offset
            self.check_depth(value)
            if value.rstrip() == DONE or is_whole(value):
                self._dispatch()
        elif name == b"event":
            self._name = value.rstrip()
        elif name.lower() == b"error" and value:
            self.sink.read_error(value)

    def _read_bare(self, line: bytes) -> None:
        self._dispatch()
        bare = self._bare or JsonValues(self.sink, self.limits)
        bare.offset = self.offset
        bare.scan(line)
        self._bare = bare if bare.unfinished else None

    def _dispatch(self) -> None:
        if not self._data:
            return
        payload, name = bytes(self._data).strip(), self._name
        self._data.clear()
        self._name = b""
        self.check_depth(payload)
        if name == b"error":
            self.sink.read_error(payload)
        elif name in (b"", b"message") or payload.startswith((b"{", b"[")) or is_whole(payload):
            self.deliver(payload, self._data_offset)
        # What is left is a named event with plain text, which is how some gateways keep a connection alive.

    def close(self) -> None:
        line = bytes(self._partial)
        if line and (b"data: ".startswith(line) or b"event: ".startswith(line)):
            raise truncated(f"the input ends inside an SSE line that begins at byte {self.offset}")
        if line.startswith((b"{", b"[{")) or self._bare:
            self._read_bare(line)
        elif line:
            self._read_line(line)
        if self._bare:
            self._bare.close()
        if self._name == b"error" or is_whole(bytes(self._data)):
            self._dispatch()
        if self._data or self._name not in (b"", b"ping"):
            raise truncated("the input ends inside an SSE event")
