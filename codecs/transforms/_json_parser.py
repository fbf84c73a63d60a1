"""A JSON parser whose value can be read while its text still arrives."""

import json
import re
from enum import Enum, auto
from typing import Any

from partwise.codecs._common import _json

_STRING_BODY = re.compile(r'[^"\\]*(?:(?:\\u[0-9a-fA-F]{4}|\\[^u])[^"\\]*){0,256}')
_CUT_ESCAPE = re.compile(r"\\(?:u[0-9a-fA-F]{0,3})?")
_TOKEN = re.compile(r"[^ \t\r\n]")
_SCALAR_END = re.compile(r"[^0-9a-zA-Z+.-]")
_LITERALS = ("true", "false", "null")


class _Expect(Enum):
    VALUE = auto()
    KEY = auto()
    COLON = auto()
    COMMA = auto()
    STRING_END = auto()
    KEY_END = auto()
    SCALAR_END = auto()


class JsonParser:
    """Parses one JSON value from pieces, with work in proportion to each piece.

    `value` is the same dict or list throughout, and grows in place: copy it to keep a snapshot. A string shows as
    far as it has come; a number or a literal, once it is whole.
    """

    def __init__(self, max_depth: int = 256) -> None:
        self._max_depth = max_depth
        self._root: list[Any] = []
        self._stack: list[Any] = [self._root]
        self._expect = _Expect.VALUE
        self._may_close = False
        self._key = ""
        self._pieces: list[str] = []  # of a key or a scalar
        self._carry = ""  # an escape that is not whole yet
        self._high_surrogate = ""  # of a surrogate pair

    @property
    def started(self) -> bool:
        """Whether `value` has anything in it yet."""
        return bool(self._root)

    @property
    def value(self) -> Any:
        """The value so far. None before it has started."""
        return self._root[0] if self._root else None

    def feed(self, text: str) -> None:
        """Take more text. Raises ValueError if it cannot be JSON, or nests too deeply; `value` stays as it was."""
        text, self._carry, at = self._carry + text, "", 0
        while at < len(text):
            at = self._step(text, at)

    def close(self) -> Any:
        """The whole value. Raises ValueError if the text is not whole."""
        if self._expect is _Expect.SCALAR_END and len(self._stack) == 1:
            self._end_scalar()
        if self._expect is not _Expect.COMMA or len(self._stack) > 1:
            raise ValueError("the JSON ends before its value is whole")
        return self.value

    def _step(self, text: str, at: int) -> int:
        if self._expect is _Expect.STRING_END or self._expect is _Expect.KEY_END:
            return self._read_string(text, at)
        if self._expect is _Expect.SCALAR_END:
            return self._read_scalar(text, at)
        if token := _TOKEN.search(text, at):
            self._read_token(token[0])
        return token.end() if token else len(text)

    def _read_token(self, token: str) -> None:
        expect, parent = self._expect, self._stack[-1]
        may_close, self._may_close = self._may_close or expect is _Expect.COMMA, False
        if parent is not self._root and may_close and token == ("]" if type(parent) is list else "}"):
            self._stack.pop()
            self._expect = _Expect.COMMA
        elif expect is _Expect.VALUE:
            self._begin_value(token)
        elif expect is _Expect.KEY and token == '"':
            self._expect = _Expect.KEY_END
        elif expect is _Expect.COLON and token == ":":
            self._expect = _Expect.VALUE
        elif expect is _Expect.COMMA and token == "," and parent is not self._root:
            self._expect = _Expect.VALUE if type(parent) is list else _Expect.KEY
        else:
            raise ValueError(f"unexpected {token!r} in JSON")

    def _begin_value(self, token: str) -> None:
        if token == '"':
            self._store_value("")
            self._expect = _Expect.STRING_END
        elif token in "[{":
            if len(self._stack) > self._max_depth:
                raise ValueError(f"JSON is nested too deeply: max_depth is {self._max_depth}")
            container: Any = [] if token == "[" else {}
            self._store_value(container)
            self._stack.append(container)
            self._expect, self._may_close = _Expect.VALUE if token == "[" else _Expect.KEY, True
        elif token in "-0123456789tfn":
            self._pieces, self._expect = [token], _Expect.SCALAR_END
        else:
            raise ValueError(f"unexpected {token!r} in JSON")

    def _store_value(self, value: Any) -> None:
        parent = self._stack[-1]
        if type(parent) is list:
            parent.append(value)
        else:
            parent[self._key] = value

    def _read_scalar(self, text: str, at: int) -> int:
        end = _SCALAR_END.search(text, at)
        self._pieces.append(text[at : end.start() if end else None])
        if end or (len(self._pieces) <= len("false") and "".join(self._pieces) in _LITERALS):
            self._end_scalar()
        return end.start() if end else len(text)

    def _end_scalar(self) -> None:
        token, self._pieces = "".join(self._pieces), []
        try:
            self._store_value(_json.loads(token))
        except ValueError:
            raise ValueError(f"unexpected {token[:40]!r} in JSON") from None
        self._expect = _Expect.COMMA

    def _read_string(self, text: str, at: int) -> int:
        body = _STRING_BODY.match(text, at)
        assert body is not None
        end, piece = body.end(), body[0]
        if "\\" in piece or not piece.isprintable():
            piece = json.loads(f'"{piece}"')
        is_closed = text[end : end + 1] == '"'
        if self._high_surrogate or not piece.isascii():
            piece, self._high_surrogate = (
                (self._high_surrogate + piece, "") if is_closed else _json.hold_half(self._high_surrogate + piece)
            )
            piece = _json.mend(piece)
        self._extend_string(piece)
        if is_closed and self._expect is _Expect.KEY_END:
            self._key, self._pieces, self._expect = "".join(self._pieces), [], _Expect.COLON
        elif is_closed:
            self._expect = _Expect.COMMA
        elif _CUT_ESCAPE.fullmatch(text, end):
            self._carry = text[end:]
            return len(text)
        elif end == at:
            raise ValueError(f"unexpected {text[at : at + 6]!r} in a JSON string")
        return end + is_closed

    def _extend_string(self, piece: str) -> None:
        if self._expect is _Expect.KEY_END:
            self._pieces.append(piece)
            return
        parent = self._stack[-1]
        key = -1 if type(parent) is list else self._key
        # CPython grows a string in place if a local is its only reference. That is what keeps a long one linear.
        text, parent[key] = parent[key], None
        text += piece
        parent[key] = text
