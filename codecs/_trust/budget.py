"""A posted body as JSON, within the limits. They are checked on the bytes, before any memory is spent on values."""

import codecs
from typing import Any

import msgspec

from partwise.codecs._common import _json
from partwise.codecs._trust.allowance import Allowance, OverLimit
from partwise.codecs.limits import Limits

_WIDE = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32"}
_WIDE |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
_NOT_MARKS = bytes(set(range(256)) - set(b'",[]{}'))
_NOT_ESCAPES = _NOT_MARKS.translate(None, b"\\/bfnrtu")
_SHORT = 64  # bytes; so short a string costs less than the value that holds it
_ROOMY = 8 * 2**20  # a smaller body is harmless, whatever its text
_LISTS = {"content", "parts", "tool_calls", "toolCalls", "output", "summary", "reasoning_details", "thinking_blocks"}


class Budget(Allowance):
    """JSON inside a body's strings, such as a call's arguments, draws on the same budget as the body."""

    def __init__(self, limits: Limits) -> None:
        super().__init__(limits)
        self._values = limits.max_request_values
        self._parts = limits.max_request_parts
        self._bytes = limits.max_request_bytes

    def body(self, given: Any) -> Any:
        """Bytes, text, or values that were parsed already, as a copy made of JSON's own types."""
        if isinstance(given, str):
            self._check_size(len(given))
            given = given.encode(errors="surrogatepass")
        data = bytes(given) if isinstance(given, bytes | bytearray | memoryview) else _written(given)
        self._check_size(len(data))
        self._bytes -= len(data)
        self.earn(len(data))
        try:
            if encoding := next((name for mark, name in _WIDE.items() if data.startswith(mark)), None):
                data = data.decode(encoding).encode()
            if 0 in data[:4]:
                raise ValueError("it looks like UTF-16 or UTF-32 without a byte-order mark")
            return self.loads(data.removeprefix(codecs.BOM_UTF8))
        except OverLimit:
            raise
        except ValueError as error:
            raise ValueError(f"the request is not JSON: {error}") from None

    def _check_size(self, size: int) -> None:
        if size > self._limits.max_request_bytes:
            raise OverLimit("is too large", self._limits, "max_request_bytes")

    def loads(self, text: bytes | str) -> Any:
        """Raises OverLimit, or another ValueError for what is not JSON."""
        data = text if isinstance(text, bytes) else text.encode(errors="replace")
        # The search for escapes is the slow pass, so it gets only the bytes that one can be made of.
        marks = _unescaped(data.translate(None, _NOT_ESCAPES)) if b"\\" in data else data
        marks = marks.translate(None, _NOT_MARKS)
        # A value has at most two strings, its key and itself. With that bound, splitting at quotes is cheap.
        is_crowded = marks.count(b'"') > 4 * (self._values + 1)
        structure = b"" if is_crowded else b"".join(marks.split(b'"')[::2])
        closers = structure.count(b"]") + structure.count(b"}")
        self._values -= max(len(structure) - closers, closers)
        if is_crowded or self._values < 0:
            raise OverLimit("has too many JSON values", self._limits, "max_request_values")
        if _json.nests_deeper(structure, self._limits.max_depth):
            raise OverLimit("is nested too deeply", self._limits, "max_depth")
        if self._limits.max_request_bytes - self._bytes > _ROOMY and _swells(data):
            texts = _unescaped(data).split(b'"')
            self._bytes -= 3 * sum(len(one) for one in texts if len(one) > _SHORT and _swells(one))
            del texts
            if self._bytes < 0:
                raise OverLimit("has too much text, which counts fourfold", self._limits, "max_request_bytes")
        del marks
        return _json.loads(data)

    def count_parts(self, listed: Any, depth: int = 2) -> None:
        """Count messages or tools, with their parts and what those hold."""
        if not isinstance(listed, list):
            return
        self._parts -= len(listed)
        if self._parts < 0:
            raise OverLimit("has too many messages and parts", self._limits, "max_request_parts")
        for item in listed if depth else ():
            if type(item) is not dict or _LISTS.isdisjoint(item):
                continue
            for key in item:
                # A UI part's output is its tool's own.
                if key in _LISTS and type(item[key]) is list and (key != "output" or "state" not in item):
                    self.count_parts(item[key], depth - 1)


def _unescaped(text: bytes) -> bytes:
    """Each quote that is left begins or ends a string. Blanks take one pass over the bytes, and a removal two."""
    return text.replace(b"\\\\", b"  ").replace(b'\\"', b"  ")


def _swells(text: bytes) -> bool:
    """One emoji makes Python keep a whole string at four bytes a character. Quoting and unquoting cost as much."""
    return not text.isascii() or b"\x7f" in text or b"%" in text or (b"\\" in text and b"\\u" in text)


def _written(value: Any) -> bytes:
    try:
        return _json.encode(msgspec.to_builtins(value, enc_hook=_as_builtin))
    except (TypeError, RecursionError) as error:
        raise ValueError(f"the request is not JSON: {error}") from None


def _as_builtin(value: Any) -> Any:
    """A history for a vendor's client often has that client's own objects among its dicts."""
    if hasattr(value, "model_dump"):
        return value.model_dump(mode="json", by_alias=True, exclude_none=True)
    if hasattr(value, "keys"):
        return dict(value)
    raise TypeError(f"it holds a {type(value).__name__}")
