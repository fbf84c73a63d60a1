"""Frames a sequence of JSON values: one a line, indented, back to back, or as the elements of an array."""

import re
from io import BytesIO
from operator import length_hint

from partwise.codecs._common._json import is_complete_json
from partwise.codecs._errors.faults import Fault, NotJson, excerpt, malformed, over_limit, truncated
from partwise.codecs.framing.base import DONE, Framer, Sink
from partwise.codecs.limits import Limits

# The repeats are bounded because the regex engine keeps state for each turn of a group.
_TO_BRACKET = re.compile(rb'[^"\[\]{}]*(?:"[^"\\]*"[^"\[\]{}]*){0,64}')
_TO_QUOTE = re.compile(rb'[^"\\]*(?:\\.[^"\\]*){0,256}', re.DOTALL)
_TO_VALUE = re.compile(rb"[\s,\x1e]*")
_TO_SCALAR_END = re.compile(rb"[^\r\n,\]]*")
_SECOND_RECORD = re.compile(rb"[^\[,:\s][ \t\r]*\n\{")
_QUOTE, _BACKSLASH = b'"\\'


def _skip(pattern: re.Pattern[bytes], data: bytes, at: int) -> int:
    """Return the position after the pattern's match at `at`."""
    match = pattern.match(data, at)
    return match.end() if match else at


class JsonValues(Framer):
    """The framer for NDJSON and other sequences of JSON values."""

    def __init__(self, sink: Sink, limits: Limits, offset: int = 0, *, unwrap_arrays: bool = True) -> None:
        super().__init__(sink, limits, offset)
        self._unwrap_arrays = unwrap_arrays
        self._in_array = False
        self._pending = bytearray()  # the value so far
        self._start = 0
        self._depth = 0
        self._in_string = self._escaped = self._in_scalar = False

    @property
    def unfinished(self) -> bool:
        """Whether a value or an array is still open."""
        return bool(self._pending) or self._in_array

    def feed(self, data: bytes) -> None:
        """Deliver the completed frames. A line that looks like an object is scanned only if it fails to parse as one.

        That saves a pass over each frame, which would cost more than decoding it.
        """
        if self._in_array:
            self.scan(data)
            return
        if (
            0 < len(data) <= self.max_unchecked_bytes
            and data[0] == 123
            and data.find(10) == len(data) - 1
            and not self._pending
        ):
            self._deliver_line(data)  # a live read
            return
        lines = BytesIO(data).readlines()
        if lines and self._pending:
            self.scan(lines.pop(0))
        tail = lines.pop() if lines and lines[-1][-1] != 10 else b""
        if lines:
            if self.unfinished or not self._all_look_like_objects(lines):
                self.scan(b"".join(lines))
            else:
                self._deliver_lines(lines)
        if tail:
            self.scan(tail)

    def _all_look_like_objects(self, lines: list[bytes]) -> bool:
        """Return whether each line begins with a brace and is within the limits."""
        max_unchecked_bytes = self.max_unchecked_bytes
        for line in lines:  # noqa: SIM110 - a generator would double the cost
            if line[0] != 123 or (len(line) > max_unchecked_bytes and not self.fits(line)):
                return False
        return True

    def _deliver_line(self, line: bytes) -> None:
        """Deliver a line as one frame, or scan it if it turns out not to be whole JSON."""
        try:
            self.sink.read((line,))
        except NotJson:
            self.scan(line)
        except Fault as fault:
            fault.locate(self.offset)
            raise
        else:
            self.offset += len(line)

    def _deliver_lines(self, lines: list[bytes]) -> None:
        """Deliver each line as a frame, and scan the rest from the first that is not whole JSON."""
        unread = iter(lines)
        try:
            self.sink.read(unread)
        except Fault as fault:
            failed = len(lines) - length_hint(unread) - 1
            self.offset += sum(map(len, lines[:failed]))
            if not isinstance(fault, NotJson):
                fault.locate(self.offset)
                raise
            self.scan(b"".join(lines[failed:]))
        else:
            self.offset += sum(map(len, lines))

    def scan(self, data: bytes) -> None:
        """Deliver values by following strings and brackets to the end of each. This is the general path."""
        at = 0
        while at < len(data):
            if not self._pending:
                at = _skip(_TO_VALUE, data, at)
                if at == len(data):
                    break
                if data[at] == ord("]" if self._in_array else "[") and self._unwrap_arrays:
                    self._in_array = not self._in_array
                    at += 1
                    continue
                self._start = self.offset + at
                self._in_scalar = data[at] not in b'{["'
            end = self._find_end(data, at)
            self._pending += data[at:end]
            self.check_size(len(self._pending))
            if end is None:
                break
            self._deliver_pending()
            at = end
        self.offset += len(data)

    def _find_end(self, data: bytes, at: int) -> int | None:
        """Return the position after the current value, or None if it does not end in this data."""
        if self._in_scalar:
            end = _skip(_TO_SCALAR_END, data, at if self._pending else at + 1)
            return end if end < len(data) else None
        stop = min(len(data), at + self.limits.max_frame_bytes - len(self._pending))
        while at < stop:
            if self._escaped:
                self._escaped = False
            elif self._in_string:
                at = _skip(_TO_QUOTE, data, at)
                if at >= stop:
                    break
                self._escaped = data[at] == _BACKSLASH
                self._in_string = self._escaped
            else:
                at = _skip(_TO_BRACKET, data, at) if self._depth else at
                if at >= stop:
                    break
                self._in_string = data[at] == _QUOTE
                self._depth += (data[at] in b"[{") - (data[at] in b"]}")
                if self._depth > self.limits.max_depth:
                    raise over_limit(self.limits, "max_depth")
            at += 1
            if not (self._depth or self._in_string):
                return at
        return None

    def _deliver_pending(self) -> None:
        """Deliver the buffered value as a frame."""
        frame = bytes(self._pending)
        self._pending.clear()
        self.deliver(DONE if self._in_array and frame == b"DONE" else frame, self._start)  # it looks like an array

    def close(self) -> None:
        """Handle the end of the input: pass on a last value that has no line end, or raise if it is cut."""
        if self._pending and self._in_scalar and is_complete_json(bytes(self._pending)):
            self._deliver_pending()
        if _SECOND_RECORD.search(self._pending):
            raise malformed(f"a JSON value is never closed: {excerpt(self._pending)}", self._start)
        if self._pending:
            raise truncated(f"the input ends inside a JSON value that begins at byte {self._start}")
        if self._in_array:
            raise truncated("the input ends inside a JSON array")
