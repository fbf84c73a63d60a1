"""Finds the calls in a text that comes in pieces.

The grammar is written as generators that yield when they need more text. Each character is read once, or twice if a
stray backtick came before it, and all that is carried from one piece to the next unread is the beginning of a tag.
"""

import re
from collections.abc import Generator
from typing import Any, NamedTuple, TypeVar

from partwise.codecs._common import _json
from partwise.codecs.transforms._tool_tags.quoting import QuoteTracker, is_indented
from partwise.codecs.transforms._tool_tags.schemas import ToolSchemas, try_parse_json

_T = TypeVar("_T")
_Parse = Generator[None, None, _T]

_CALL, _CALL_END = "<tool_call>", "</tool_call>"
_FUNCTION, _FUNCTION_END = "<function=", "</function>"
_PARAMETER, _PARAMETER_END = "<parameter=", "</parameter>"

_SPACE = re.compile(r"\s*")
_NO_TAG = re.compile(r"[^<]*")
_NAME = re.compile(r"[^<>\s]*")
_KEY = re.compile(r"[^<>\n]*")
_BACKTICKS = re.compile(r"`*")
_NO_BACKTICK = re.compile(r"[^`\n]*")
_OUTSIDE_STRING = re.compile(r"""[^<"']*""")
_INSIDE_STRING = re.compile(r"""[^<"'\\\n]*""")
_OPEN_PARAMETER = re.compile(r"<parameter=[^<>\n]+>")
_NAMED = re.compile(r"""<tool_call>[\s\[]*\{\s*["']name["']\s*:\s*["']([^"'\\]+)["']""")
_ARGUMENTS = ("arguments", "parameters")


class ParsedCall(NamedTuple):
    """A tool call that was found in the text. `input` is JSON text, or the raw text if the call is invalid."""

    name: str
    input: str
    invalid: bool = False


class Span(NamedTuple):
    """A stretch of `size` characters, which are text if `calls` is None, and otherwise stand for those calls."""

    size: int
    calls: list[ParsedCall] | None = None


class CallScanner:
    """Splits a text that comes in pieces into spans of plain text and spans of tool calls."""

    def __init__(self, schemas: ToolSchemas) -> None:
        self.is_in_call = False
        self._schemas = schemas
        self._quoting = QuoteTracker()
        self._text, self._at = "", 0
        self._looked_to = 0  # in `_text`, by the last look ahead
        self._nested = 0  # calls that are open inside the JSON that is being read
        self._at_end = False
        self._consumed: list[str] = []  # read, and not yet in a span
        self._spans: list[Span] = []
        self._parser = self._parse_prose()

    def feed(self, text: str) -> list[Span]:
        """Consume more text, and return the spans that are now certain."""
        self._looked_to -= self._at
        self._text, self._at, self._spans = self._text[self._at :] + text, 0, []
        next(self._parser, None)
        return self._spans

    def flush(self) -> list[Span]:
        """Return the spans of the held text, as if the text ended here. Feeding may go on afterwards."""
        self._at_end = True
        spans = self.feed("")
        self._at_end, self._parser = False, self._parse_prose()
        return spans

    def _parse_prose(self) -> _Parse[None]:
        """Parse the whole text: emit prose as text spans, and parse calls at each opening tag that is not quoted."""
        while True:
            self._consume_buffered(_NO_TAG)
            self._emit_text_span()
            if self._at < len(self._text):
                if self._quoting.is_quoted() or not (yield from self._peek(_CALL, _FUNCTION)):
                    self._advance(1)
                elif not (self._quoting.strays and (yield from self._skip_code_span())):
                    yield from self._parse_calls()
            elif self._at_end:
                return
            else:
                yield

    def _skip_code_span(self) -> _Parse[bool]:
        """Read to the end of a code span that a stray backtick began, and return whether the tag here stays text.

        If the paragraph ends first, it reads nothing.
        """
        if self._at < self._looked_to:  # to look again for each of many strays would not be linear
            return bool(self._advance(1))
        self.is_in_call = True
        is_span = yield from self._find_closing_backticks(self._quoting.strays)
        self.is_in_call = False
        if not is_span:
            self._quoting.strays.clear()
            self._rewind()
        return is_span

    def _find_closing_backticks(self, strays: set[str]) -> _Parse[bool]:
        """Read until a run of backticks in `strays` or the paragraph's end, and return whether it found a run."""
        while True:
            yield from self._read_while(_NO_BACKTICK)
            if backticks := (yield from self._read_while(_BACKTICKS)):
                if backticks in strays:
                    return True
            elif not self._advance(1) or "\n" in (yield from self._read_while(_SPACE)):
                return False

    def _rewind(self) -> None:
        """Put the consumed text back to be read again, and remember how far the lookahead went."""
        text = "".join(self._consumed)
        self._consumed.clear()
        if len(text) > self._at:
            self._text, self._at = text + self._text[self._at :], len(text)
        self._looked_to, self._at = self._at, self._at - len(text)

    def _parse_calls(self) -> _Parse[None]:
        """Parse consecutive calls into spans, dropping white space between them or after the last at the text's end."""
        gap = ""
        while tag := (yield from self._peek(_CALL, _FUNCTION)):
            if is_indented(gap.partition("\n")[2].rpartition("\n")[2]):
                return
            self.is_in_call = True
            calls = yield from (self._parse_tool_call_tag() if tag == _CALL else self._parse_function_tag())
            self.is_in_call = False
            if not calls:
                return
            raw = "".join(self._consumed)
            self._emit_call_span([call._replace(input=raw[len(gap) :]) if call.invalid else call for call in calls])
            self._quoting.skip_call()
            gap = yield from self._read_while(_SPACE)
            if tag == _FUNCTION and (yield from self._accept(_CALL_END)):  # Qwen often drops only the opening tag
                self._emit_call_span([])
                gap = yield from self._read_while(_SPACE)
        if self._at == len(self._text):
            self._emit_call_span([])

    def _parse_tool_call_tag(self) -> _Parse[list[ParsedCall]]:
        """Parse a `<tool_call>` element into its calls, one invalid call if broken, or none if it names no tool."""
        self._advance(len(_CALL))
        start = len(self._consumed) - 1
        yield from self._read_while(_SPACE)
        found: list[ParsedCall] = []
        if (yield from self._peek("{", "[")):
            found = self._parse_hermes_body((yield from self._read_json(_CALL_END)))
        else:
            while (yield from self._peek(_FUNCTION)):
                found += (yield from self._parse_function_tag()) or [ParsedCall("", "", True)]
                yield from self._read_while(_SPACE)
            if not any(call.name for call in found):
                return []
        is_closed = yield from self._accept(_CALL_END)
        if is_closed and found and not any(call.invalid for call in found):
            return found
        if self._at_end:
            self._advance(len(self._text))  # what came of the closing tag
        named = _NAMED.match("".join(self._consumed[start:]))
        name = next((call.name for call in found if call.name), named and self._schemas.original_name(named[1]))
        return [ParsedCall(name, "", True)] if name else []

    def _parse_hermes_body(self, body: str) -> list[ParsedCall]:
        """Return the calls in Hermes's JSON, an object or a list of objects, or none if one of them has no name."""
        value = try_parse_json(body)
        calls = []
        for entry in value if isinstance(value, list) else [value]:
            name = entry.get("name") if isinstance(entry, dict) else None
            if not (name and isinstance(name, str)):
                return []
            arguments = [entry[key] for key in _ARGUMENTS if key in entry]
            has_unexpected_keys = len(arguments) > 1 or (not arguments and entry.keys() - {"name", "id", "type"})
            input = arguments[0] if arguments and arguments[0] not in (None, "") else {}
            calls.append(
                self._make_call(
                    name, None if has_unexpected_keys else try_parse_json(input) if isinstance(input, str) else input
                )
            )
        return calls

    def _make_call(self, name: str, input: Any) -> ParsedCall:
        """Return the call, which is invalid unless its input is an object that JSON keeps unchanged, unlike 1e999."""
        name = self._schemas.original_name(name)
        if isinstance(input, dict) and _json.loads(text := _json.dumps(input)) == _json.fix_surrogates(input):
            return ParsedCall(name, text)
        return ParsedCall(name, "", True)

    def _parse_function_tag(self) -> _Parse[list[ParsedCall]]:
        """Parse Qwen's `<function=…>` element and return its call, or none if the tag is only mentioned."""
        self._advance(len(_FUNCTION))
        name = (yield from self._read_while(_NAME)).strip("\"'")
        if not (name and (yield from self._accept(">"))):
            return []
        yield from self._read_while(_SPACE)
        first = yield from self._peek(_PARAMETER, _FUNCTION_END, "{")
        if not first:
            return []
        input = (
            try_parse_json((yield from self._read_json(_FUNCTION_END)))
            if first == "{"
            else (yield from self._parse_parameters(name))
        )
        return [self._make_call(name, input if (yield from self._accept(_FUNCTION_END)) else None)]

    def _parse_parameters(self, name: str) -> _Parse[_json.Object | None]:
        """Parse the `<parameter=…>` elements of a call to tool `name` into its input, or None if one is broken."""
        input: _json.Object = {}
        is_broken = False
        while (yield from self._accept(_PARAMETER)):
            key = (yield from self._read_while(_KEY)).strip("\"' ")
            is_named = yield from self._accept(">")
            text = yield from self._read_parameter_value()
            # A parameter that opens inside a value shows that the value's own closing tag is missing.
            if text is None or not is_named or key in input or _OPEN_PARAMETER.search(text.split(_PARAMETER_END)[-1]):
                is_broken = True
            else:
                input[key] = self._schemas.parse_value(name, key, _strip_tag_newlines(text))
        return None if is_broken else input

    def _read_parameter_value(self) -> _Parse[str | None]:
        """Read a parameter's value through its closing tag, and return it, or None if the text ends first.

        A closing tag ends it only where the call goes on from there, so a value may hold one, or a whole call.
        """
        start, nested = len(self._consumed), 0
        while True:
            yield from self._read_while(_NO_TAG)
            end = len(self._consumed)
            tag = yield from self._accept(_PARAMETER_END, _FUNCTION, _FUNCTION_END)
            if tag == _FUNCTION:
                yield from self._read_while(_NAME)
                yield from self._accept(">")
                yield from self._read_while(_SPACE)
                if (yield from self._peek(_PARAMETER, _FUNCTION_END)):
                    nested += 1
            elif tag == _FUNCTION_END:
                nested = max(nested - 1, 0)
            elif tag and not nested:
                yield from self._read_while(_SPACE)
                if (yield from self._peek(_PARAMETER, _FUNCTION_END, _CALL_END)):
                    return "".join(self._consumed[start:end])
            elif not (tag or self._advance(1)):
                return None

    def _read_json(self, closing: str) -> _Parse[str]:
        """Read and return possibly broken JSON, up to a closing tag or a next call that is not among the arguments."""
        start = len(self._consumed)
        depth = self._nested = 0
        last = ""  # the last character that is not blank
        while True:
            plain = yield from self._read_while(_OUTSIDE_STRING)
            depth += plain.count("{") + plain.count("[") - plain.count("}") - plain.count("]")
            last = plain.rstrip()[-1:] or last
            is_whole = depth <= 0 and last in ("}", "]")
            tag = yield from self._peek(closing, _CALL_END, _CALL)
            if tag and (is_whole or not (self._nested or tag == _CALL)):
                break
            if not (first := (yield from self._read_char_or_tag())):
                break
            if first == '"' or (first == "'" and last in ("{", "[", "(", ",", ":", "=")):
                yield from self._skip_string(first, closing)
            last = first
        return "".join(self._consumed[start:])

    def _skip_string(self, quote: str, closing: str) -> _Parse[None]:
        """Read to the end of a quoted string, or to the closing tag if the string's last quote is missing."""
        last = ""
        while True:
            last = (yield from self._read_while(_INSIDE_STRING)).rstrip()[-1:] or last
            step = yield from self._read_char_or_tag()
            if step == "\\":
                yield from self._accept(quote, "\\")
            elif step in (quote, ""):
                return
            elif step == "\n" and last in ("}", "]") and (yield from self._peek(closing)):
                return  # no string has a line break: its quote is missing

    def _read_char_or_tag(self) -> _Parse[str]:
        """Read and return one character, or a call's tag, which is counted in `_nested`."""
        tag = yield from self._accept(_CALL, _FUNCTION, _CALL_END, _FUNCTION_END)
        if tag:
            self._nested = max(self._nested + (1 if tag in (_CALL, _FUNCTION) else -1), 0)
        return tag or self._advance(1)

    def _peek(self, *words: str) -> _Parse[str]:
        """Return which of these words comes next, or an empty string, without consuming it. Wait if it is unclear."""
        while True:
            for word in words:
                if self._text.startswith(word, self._at):
                    return word
            left = len(self._text) - self._at
            if self._at_end or not any(left < len(w) and w.startswith(self._text[self._at :]) for w in words):
                return ""
            yield

    def _accept(self, *words: str) -> _Parse[str]:
        """Consume and return whichever of these words comes next, or return an empty string."""
        return self._advance(len((yield from self._peek(*words))))

    def _read_while(self, pattern: re.Pattern[str]) -> _Parse[str]:
        """Read and return text while the pattern matches, up to a character that does not or the text's end."""
        start = len(self._consumed)
        self._consume_buffered(pattern)
        while self._at == len(self._text) and not self._at_end:
            yield
            self._consume_buffered(pattern)
        return "".join(self._consumed[start:])

    def _consume_buffered(self, pattern: re.Pattern[str]) -> None:
        """Consume what the pattern matches in the text that has arrived, without waiting for more."""
        if match := pattern.match(self._text, self._at):
            self._advance(match.end() - self._at)

    def _advance(self, size: int) -> str:
        """Consume and return up to `size` characters."""
        if text := self._text[self._at : self._at + size]:
            self._consumed.append(text)
            self._at += len(text)
        return text

    def _emit_text_span(self) -> None:
        """Emit the consumed text as a text span, merged with the previous span if that is text too."""
        if text := "".join(self._consumed):
            self._consumed.clear()
            self._quoting.feed(text)
            earlier = self._spans.pop().size if self._spans and self._spans[-1].calls is None else 0
            self._spans.append(Span(earlier + len(text)))

    def _emit_call_span(self, calls: list[ParsedCall]) -> None:
        """Emit the consumed text as a span that stands for these calls. With no calls, the text is just dropped."""
        self._spans.append(Span(sum(map(len, self._consumed)), calls))
        self._consumed.clear()


def _strip_tag_newlines(text: str) -> str:
    """Strip the one line break next to each tag, which is the template's. Other white space is the value's."""
    newline = "\r\n" if text.startswith("\r\n") else "\n"
    return text.removeprefix(newline).removesuffix(newline)
