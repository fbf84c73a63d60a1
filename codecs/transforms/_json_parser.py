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
    """The parser's state, named for what it expects next."""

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

    Args:
        max_depth: The deepest nesting that is allowed.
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
        self._high_surrogate = ""  # held until the second half of its pair comes

    @property
    def started(self) -> bool:
        """Whether `value` has anything in it yet."""
        return bool(self._root)

    @property
    def value(self) -> Any:
        """The value so far, or None before it has started."""
        return self._root[0] if self._root else None

    def feed(self, text: str) -> None:
        """Parse more text, and grow `value` by it.

        Args:
            text: The next piece, which may end anywhere.

        Raises:
            ValueError: The text cannot be JSON, or nests too deeply. `value` keeps what came before the fault.
        """
        text, self._carry = self._carry + text, ""
        at = 0
        while at < len(text):
            at = self._step(text, at)

    def close(self) -> Any:
        """Return the complete value.

        Raises:
            ValueError: The text ends before the value does.
        """
        if self._expect is _Expect.SCALAR_END and len(self._stack) == 1:
            self._end_scalar()
        if self._expect is not _Expect.COMMA or len(self._stack) > 1:
            raise ValueError("the JSON ends before its value is whole")
        return self.value

    def _step(self, text: str, at: int) -> int:
        """Read one token, or one piece of a string or a scalar, from `at`, and return the new position."""
        if self._expect is _Expect.STRING_END or self._expect is _Expect.KEY_END:
            return self._read_string(text, at)
        if self._expect is _Expect.SCALAR_END:
            return self._read_scalar(text, at)
        if token := _TOKEN.search(text, at):
            self._read_token(token[0])
        return token.end() if token else len(text)

    def _read_token(self, token: str) -> None:
        """Handle one character of JSON's structure, or raise ValueError if it cannot come here."""
        expect, parent = self._expect, self._stack[-1]
        may_close = self._may_close or expect is _Expect.COMMA
        self._may_close = False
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
        """Start the string, list, object or scalar that this character opens."""
        if token == '"':
            self._store_value("")
            self._expect = _Expect.STRING_END
        elif token in "[{":
            if len(self._stack) > self._max_depth:
                raise ValueError(f"JSON is nested too deeply: max_depth is {self._max_depth}")
            container: Any = [] if token == "[" else {}
            self._store_value(container)
            self._stack.append(container)
            self._expect = _Expect.VALUE if token == "[" else _Expect.KEY
            self._may_close = True
        elif token in "-0123456789tfn":
            self._pieces, self._expect = [token], _Expect.SCALAR_END
        else:
            raise ValueError(f"unexpected {token!r} in JSON")

    def _store_value(self, value: Any) -> None:
        """Add a value to the innermost open list, or to the innermost open object under the current key."""
        parent = self._stack[-1]
        if type(parent) is list:
            parent.append(value)
        else:
            parent[self._key] = value

    def _read_scalar(self, text: str, at: int) -> int:
        """Buffer the characters of a number or a literal, store it if it ends, and return the new position."""
        end = _SCALAR_END.search(text, at)
        self._pieces.append(text[at : end.start() if end else None])
        if end or (len(self._pieces) <= len("false") and "".join(self._pieces) in _LITERALS):
            self._end_scalar()
        return end.start() if end else len(text)

    def _end_scalar(self) -> None:
        """Parse the buffered number or literal and store it, or raise ValueError."""
        token, self._pieces = "".join(self._pieces), []
        try:
            self._store_value(_json.loads(token))
        except ValueError:
            raise ValueError(f"unexpected {token[:40]!r} in JSON") from None
        self._expect = _Expect.COMMA

    def _read_string(self, text: str, at: int) -> int:
        """Decode the next piece of a string or a key, and return the new position. A split escape is carried over."""
        body = _STRING_BODY.match(text, at)
        assert body is not None
        end, piece = body.end(), body[0]
        if "\\" in piece or not piece.isprintable():
            piece = json.loads(f'"{piece}"')
        is_closed = text[end : end + 1] == '"'
        if self._high_surrogate or not piece.isascii():
            piece, self._high_surrogate = (
                (self._high_surrogate + piece, "")
                if is_closed
                else _json.split_trailing_surrogate(self._high_surrogate + piece)
            )
            piece = _json.fix_surrogates(piece)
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
        return end + 1 if is_closed else end

    def _extend_string(self, piece: str) -> None:
        """Append decoded text to the key or the string value that is being read."""
        if self._expect is _Expect.KEY_END:
            self._pieces.append(piece)
            return
        parent = self._stack[-1]
        key = -1 if type(parent) is list else self._key
        # CPython grows a string in place if a local is its only reference. That is what keeps a long one linear.
        text, parent[key] = parent[key], None
        text += piece
        parent[key] = text
