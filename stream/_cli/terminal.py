"""Writes to a terminal or a pipe, so that a model's text cannot control the terminal."""

import json
import os
import re
import sys
from typing import TextIO

# Control characters but tab and line feed, and the marks that reorder text.
_CONTROL_CHARACTERS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_NOT_ASCII = re.compile("[^\x00-\x7f]")


def escape_controls(text: str) -> str:
    """Replace control characters and the marks that reorder text with backslash escapes."""
    return _CONTROL_CHARACTERS.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def _json_escape(match: re.Match[str]) -> str:
    """Return the JSON escape for the matched character."""
    return "\\u007f" if match[0] == "\x7f" else json.dumps(match[0])[1:-1]


class Terminal:
    """Writes to standard output or standard error, which may also be a pipe, and flushes each write."""

    def __init__(self, file: TextIO | None) -> None:
        if file is None:
            raise ValueError("standard output is closed")
        self._file = file
        self.is_terminal = file.isatty()
        self._has_colour = self.is_terminal and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"
        # A pipe gets UTF-8 whatever the locale, so that nothing is lost.
        self._encoding = file.encoding if self.is_terminal else "utf-8"

    def write_text(self, text: str) -> None:
        """Write text exactly to a pipe, and with its control characters escaped to a terminal."""
        self._write(escape_controls(text) if self.is_terminal else text)

    def write_styled(self, text: str, style: str = "") -> None:
        """Write text with its control characters escaped, in the ANSI (SGR) `style` if colour is on."""
        self._write(
            f"\x1b[{style}m{escape_controls(text)}\x1b[0m" if style and self._has_colour else escape_controls(text)
        )

    def write_json(self, data: bytes) -> None:
        """Write JSON lines or frames. On a terminal, what it cannot safely show becomes JSON's own escapes."""
        text = data.decode()
        if self.is_terminal:
            text = _CONTROL_CHARACTERS.sub(_json_escape, text)
            text = text if self._encoding.lower() in ("utf-8", "utf8") else _NOT_ASCII.sub(_json_escape, text)
        self._write(text)

    def _write(self, text: str) -> None:
        self._file.buffer.write(text.encode(self._encoding, "backslashreplace"))
        self._file.buffer.flush()


def print_diagnostic(message: str) -> None:
    """Print a warning or an error on standard error, after the program's name."""
    if sys.stderr:
        Terminal(sys.stderr).write_styled(f"partwise: {message}\n")
