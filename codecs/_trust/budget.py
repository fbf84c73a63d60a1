"""Parses a posted body as JSON within the limits, which are checked on the bytes before values take any memory."""

import codecs
from typing import Any

import msgspec

from partwise.codecs._common import _json
from partwise.codecs._trust.allowance import Allowance, OverLimit
from partwise.codecs.limits import Limits

_ENCODING_BY_BOM = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32"}
_ENCODING_BY_BOM |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
_NOT_PUNCTUATION = bytes(set(range(256)) - set(b'",[]{}'))
_NOT_ESCAPES = _NOT_PUNCTUATION.translate(None, b"\\/bfnrtu")
_SHORT_STRING = 64  # bytes; so short a string costs less than the value that holds it
_LARGE_BODY = 8 * 2**20  # a smaller body is harmless, whatever its text
_PART_LIST_KEYS = {
    "content",
    "parts",
    "tool_calls",
    "toolCalls",
    "output",
    "summary",
    "reasoning_details",
    "thinking_blocks",
}


class Budget(Allowance):
    """Tracks the bytes, JSON values and parts that one posted request may still use.

    JSON inside the body's strings, such as a call's arguments, draws on the same budget as the body.
    """

    def __init__(self, limits: Limits) -> None:
        super().__init__(limits)
        self._values_left = limits.max_request_values
        self._parts_left = limits.max_request_parts
        self._bytes_left = limits.max_request_bytes

    def body(self, posted: Any) -> Any:
        """Parse a body (bytes, text or already parsed values) into a fresh copy of JSON types. Raises ValueError."""
        if isinstance(posted, str):
            self._check_size(len(posted))
            posted = posted.encode(errors="surrogatepass")
        data = bytes(posted) if isinstance(posted, bytes | bytearray | memoryview) else _encode_body(posted)
        self._check_size(len(data))
        self._bytes_left -= len(data)
        self.add_input(len(data))
        try:
            if encoding := next((name for bom, name in _ENCODING_BY_BOM.items() if data.startswith(bom)), None):
                data = data.decode(encoding).encode()
            if 0 in data[:4]:
                raise ValueError("it looks like UTF-16 or UTF-32 without a byte-order mark")
            return self.loads(data.removeprefix(codecs.BOM_UTF8))
        except OverLimit:
            raise
        except ValueError as error:
            raise ValueError(f"the request is not JSON: {error}") from None

    def _check_size(self, size: int) -> None:
        """Raise OverLimit if the body is larger than `max_request_bytes`."""
        if size > self._limits.max_request_bytes:
            raise OverLimit("is too large", self._limits, "max_request_bytes")

    def loads(self, text: bytes | str) -> Any:
        """Charge JSON text to the budget, and parse it. Raises OverLimit, or another ValueError if it is not JSON."""
        data = text if isinstance(text, bytes) else text.encode(errors="replace")
        # The search for escapes is the slow pass, so it gets only the bytes that one can be made of.
        punctuation = _blank_escapes(data.translate(None, _NOT_ESCAPES)) if b"\\" in data else data
        punctuation = punctuation.translate(None, _NOT_PUNCTUATION)
        # A value has at most two strings, its key and itself. With that bound, splitting at quotes is cheap.
        has_too_many_strings = punctuation.count(b'"') > 4 * (self._values_left + 1)
        structure = b"" if has_too_many_strings else b"".join(punctuation.split(b'"')[::2])
        closers = structure.count(b"]") + structure.count(b"}")
        self._values_left -= max(len(structure) - closers, closers)
        if has_too_many_strings or self._values_left < 0:
            raise OverLimit("has too many JSON values", self._limits, "max_request_values")
        if _json.nests_deeper(structure, self._limits.max_depth):
            raise OverLimit("is nested too deeply", self._limits, "max_depth")
        if self._limits.max_request_bytes - self._bytes_left > _LARGE_BODY and _may_expand_in_memory(data):
            texts = _blank_escapes(data).split(b'"')
            self._bytes_left -= 3 * sum(
                len(string) for string in texts if len(string) > _SHORT_STRING and _may_expand_in_memory(string)
            )
            del texts
            if self._bytes_left < 0:
                raise OverLimit("has too much text, which counts fourfold", self._limits, "max_request_bytes")
        del punctuation
        return _json.loads(data)

    def count_parts(self, items: Any, depth: int = 2) -> None:
        """Charge a list of messages or tools, and their parts down to `depth`, to the budget. Raises OverLimit."""
        if not isinstance(items, list):
            return
        self._parts_left -= len(items)
        if self._parts_left < 0:
            raise OverLimit("has too many messages and parts", self._limits, "max_request_parts")
        for item in items if depth else ():
            if type(item) is not dict or _PART_LIST_KEYS.isdisjoint(item):
                continue
            for key in item:
                # A UI part's output is its tool's own.
                if key in _PART_LIST_KEYS and type(item[key]) is list and (key != "output" or "state" not in item):
                    self.count_parts(item[key], depth - 1)


def _blank_escapes(text: bytes) -> bytes:
    """Replace escaped quotes and backslashes with spaces, so that each remaining quote begins or ends a string.

    Blanking takes one pass over the bytes, and a removal would take two.
    """
    return text.replace(b"\\\\", b"  ").replace(b'\\"', b"  ")


def _may_expand_in_memory(text: bytes) -> bool:
    """Return whether the text may take about four times its size once it is parsed.

    One emoji makes Python keep a whole string at four bytes a character. URL quoting and unquoting cost as much.
    """
    return not text.isascii() or b"\x7f" in text or b"%" in text or (b"\\" in text and b"\\u" in text)


def _encode_body(value: Any) -> bytes:
    """Encode an already parsed body as JSON bytes, so that the same checks apply. Raises ValueError."""
    try:
        return _json.encode(msgspec.to_builtins(value, enc_hook=_as_builtin))
    except (TypeError, RecursionError) as error:
        raise ValueError(f"the request is not JSON: {error}") from None


def _as_builtin(value: Any) -> Any:
    """Convert a pydantic model or a mapping to a dict. Histories often hold a vendor client's own objects."""
    if hasattr(value, "model_dump"):
        return value.model_dump(mode="json", by_alias=True, exclude_none=True)
    if hasattr(value, "keys"):
        return dict(value)
    raise TypeError(f"it holds a {type(value).__name__}")
