"""Finds the calls in a text that comes in pieces.

The grammar is written as generators that yield when they need more text. Each character is read once, or twice if a
stray backtick came before it, and all that is carried from one piece to the next unread is the beginning of a tag.
"""

import re
from collections.abc import Generator
from typing import Any, NamedTuple, TypeVar

from partwise.codecs._common import _json
from partwise.codecs.transforms._tool_tags.quoting import Quoting, is_indented
from partwise.codecs.transforms._tool_tags.schemas import Schemas, loaded

_T = TypeVar("_T")
_Reading = Generator[None, None, _T]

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


class Call(NamedTuple):
    name: str
    input: str
    invalid: bool = False


class Span(NamedTuple):
    """The next `size` characters. They are text if `calls` is None, and otherwise stand for those calls."""

    size: int
    calls: list[Call] | None = None


class Scanner:
    def __init__(self, schemas: Schemas) -> None:
        self.is_in_call = False
        self._schemas = schemas
        self._quoting = Quoting()
        self._text, self._at = "", 0
        self._looked_to = 0  # in `_text`, by the last look ahead
        self._nested = 0  # calls that are open inside the JSON that is being read
        self._is_over = False
        self._read: list[str] = []  # and not yet in a span
        self._spans: list[Span] = []
        self._reading = self._prose()

    def feed(self, text: str) -> list[Span]:
        self._looked_to -= self._at
        self._text, self._at, self._spans = self._text[self._at :] + text, 0, []
        next(self._reading, None)
        return self._spans

    def flush(self) -> list[Span]:
        """What is held, as if the text ended here. Feeding may go on afterwards."""
        self._is_over = True
        spans = self.feed("")
        self._is_over, self._reading = False, self._prose()
        return spans

    def _prose(self) -> _Reading[None]:
        while True:
            self._take(_NO_TAG)
            self._as_text()
            if self._at < len(self._text):
                if self._quoting.is_quoted() or not (yield from self._ahead(_CALL, _FUNCTION)):
                    self._advance(1)
                elif not (self._quoting.strays and (yield from self._code_span())):
                    yield from self._calls()
            elif self._is_over:
                return
            else:
                yield

    def _code_span(self) -> _Reading[bool]:
        """Reads to the end of the span that a stray backtick began. If the paragraph ends first, it reads nothing."""
        if self._at < self._looked_to:  # to look again for each of many strays would not be linear
            return bool(self._advance(1))
        self.is_in_call = True
        is_span = yield from self._closes(self._quoting.strays)
        self.is_in_call = False
        if not is_span:
            self._quoting.strays.clear()
            self._unread()
        return is_span

    def _closes(self, strays: set[str]) -> _Reading[bool]:
        while True:
            yield from self._run(_NO_BACKTICK)
            if backticks := (yield from self._run(_BACKTICKS)):
                if backticks in strays:
                    return True
            elif not self._advance(1) or "\n" in (yield from self._run(_SPACE)):
                return False

    def _unread(self) -> None:
        text = "".join(self._read)
        self._read.clear()
        if len(text) > self._at:
            self._text, self._at = text + self._text[self._at :], len(text)
        self._looked_to, self._at = self._at, self._at - len(text)

    def _calls(self) -> _Reading[None]:
        """Calls in a row. White space between them, or after the last at the end of the text, is left out."""
        gap = ""
        while tag := (yield from self._ahead(_CALL, _FUNCTION)):
            if is_indented(gap.partition("\n")[2].rpartition("\n")[2]):
                return
            self.is_in_call = True
            calls = yield from (self._tagged() if tag == _CALL else self._function())
            self.is_in_call = False
            if not calls:
                return
            raw = "".join(self._read)
            self._leave_out([call._replace(input=raw[len(gap) :]) if call.invalid else call for call in calls])
            self._quoting.pass_call()
            gap = yield from self._run(_SPACE)
            if tag == _FUNCTION and (yield from self._accept(_CALL_END)):  # Qwen often drops only the opening tag
                self._leave_out([])
                gap = yield from self._run(_SPACE)
        if self._at == len(self._text):
            self._leave_out([])

    def _tagged(self) -> _Reading[list[Call]]:
        self._advance(len(_CALL))
        start = len(self._read) - 1
        yield from self._run(_SPACE)
        found: list[Call] = []
        if (yield from self._ahead("{", "[")):
            found = self._hermes((yield from self._json(_CALL_END)))
        else:
            while (yield from self._ahead(_FUNCTION)):
                found += (yield from self._function()) or [Call("", "", True)]
                yield from self._run(_SPACE)
            if not any(call.name for call in found):
                return []
        is_closed = yield from self._accept(_CALL_END)
        if is_closed and found and not any(call.invalid for call in found):
            return found
        if self._is_over:
            self._advance(len(self._text))  # what came of the closing tag
        named = _NAMED.match("".join(self._read[start:]))
        name = next((call.name for call in found if call.name), named and self._schemas.name(named[1]))
        return [Call(name, "", True)] if name else []

    def _hermes(self, body: str) -> list[Call]:
        value = loaded(body)
        calls = []
        for one in value if isinstance(value, list) else [value]:
            name = one.get("name") if isinstance(one, dict) else None
            if not (name and isinstance(name, str)):
                return []
            given = [one[key] for key in _ARGUMENTS if key in one]
            has_strays = len(given) > 1 or (not given and one.keys() - {"name", "id", "type"})
            input = given[0] if given and given[0] not in (None, "") else {}
            calls.append(self._call(name, None if has_strays else loaded(input) if isinstance(input, str) else input))
        return calls

    def _call(self, name: str, input: Any) -> Call:
        """Invalid too if writing the input would change it, as it would 1e999."""
        name = self._schemas.name(name)
        if isinstance(input, dict) and _json.loads(text := _json.dumps(input)) == _json.mend(input):
            return Call(name, text)
        return Call(name, "", True)

    def _function(self) -> _Reading[list[Call]]:
        """No call if the tag is only mentioned."""
        self._advance(len(_FUNCTION))
        name = (yield from self._run(_NAME)).strip("\"'")
        if not (name and (yield from self._accept(">"))):
            return []
        yield from self._run(_SPACE)
        first = yield from self._ahead(_PARAMETER, _FUNCTION_END, "{")
        if not first:
            return []
        input = loaded((yield from self._json(_FUNCTION_END))) if first == "{" else (yield from self._parameters(name))
        return [self._call(name, input if (yield from self._accept(_FUNCTION_END)) else None)]

    def _parameters(self, name: str) -> _Reading[_json.Object | None]:
        input: _json.Object = {}
        is_broken = False
        while (yield from self._accept(_PARAMETER)):
            key = (yield from self._run(_KEY)).strip("\"' ")
            is_named = yield from self._accept(">")
            text = yield from self._value()
            # A parameter that opens inside a value shows that the value's own closing tag is missing.
            if text is None or not is_named or key in input or _OPEN_PARAMETER.search(text.split(_PARAMETER_END)[-1]):
                is_broken = True
            else:
                input[key] = self._schemas.value(name, key, _unwrapped(text))
        return None if is_broken else input

    def _value(self) -> _Reading[str | None]:
        """A closing tag ends it only where the call goes on from there, so a value may hold one, or a whole call."""
        start, nested = len(self._read), 0
        while True:
            yield from self._run(_NO_TAG)
            end = len(self._read)
            tag = yield from self._accept(_PARAMETER_END, _FUNCTION, _FUNCTION_END)
            if tag == _FUNCTION:
                yield from self._run(_NAME)
                yield from self._accept(">")
                yield from self._run(_SPACE)
                nested += bool((yield from self._ahead(_PARAMETER, _FUNCTION_END)))
            elif tag == _FUNCTION_END:
                nested = max(nested - 1, 0)
            elif tag and not nested:
                yield from self._run(_SPACE)
                if (yield from self._ahead(_PARAMETER, _FUNCTION_END, _CALL_END)):
                    return "".join(self._read[start:end])
            elif not (tag or self._advance(1)):
                return None

    def _json(self, closing: str) -> _Reading[str]:
        """Up to the closing tag, or the next call, that is not among the arguments. The JSON may be broken."""
        start, depth, last, self._nested = len(self._read), 0, "", 0
        while True:
            plain = yield from self._run(_OUTSIDE_STRING)
            depth += plain.count("{") + plain.count("[") - plain.count("}") - plain.count("]")
            last = plain.rstrip()[-1:] or last
            is_whole = depth <= 0 and last in ("}", "]")
            tag = yield from self._ahead(closing, _CALL_END, _CALL)
            if tag and (is_whole or not (self._nested or tag == _CALL)):
                break
            if not (first := (yield from self._step())):
                break
            if first == '"' or (first == "'" and last in ("{", "[", "(", ",", ":", "=")):
                yield from self._string(first, closing)
            last = first
        return "".join(self._read[start:])

    def _string(self, quote: str, closing: str) -> _Reading[None]:
        last = ""
        while True:
            last = (yield from self._run(_INSIDE_STRING)).rstrip()[-1:] or last
            step = yield from self._step()
            if step == "\\":
                yield from self._accept(quote, "\\")
            elif step in (quote, ""):
                return
            elif step == "\n" and last in ("}", "]") and (yield from self._ahead(closing)):
                return  # no string has a line break: its quote is missing

    def _step(self) -> _Reading[str]:
        """One character, or a call's tag, which is counted."""
        tag = yield from self._accept(_CALL, _FUNCTION, _CALL_END, _FUNCTION_END)
        if tag:
            self._nested = max(self._nested + (1 if tag in (_CALL, _FUNCTION) else -1), 0)
        return tag or self._advance(1)

    def _ahead(self, *words: str) -> _Reading[str]:
        """Which of these comes next, if any."""
        while True:
            for word in words:
                if self._text.startswith(word, self._at):
                    return word
            left = len(self._text) - self._at
            if self._is_over or not any(left < len(w) and w.startswith(self._text[self._at :]) for w in words):
                return ""
            yield

    def _accept(self, *words: str) -> _Reading[str]:
        return self._advance(len((yield from self._ahead(*words))))

    def _run(self, pattern: re.Pattern[str]) -> _Reading[str]:
        """Afterwards there is a next character, unless the text is over."""
        start = len(self._read)
        self._take(pattern)
        while self._at == len(self._text) and not self._is_over:
            yield
            self._take(pattern)
        return "".join(self._read[start:])

    def _take(self, pattern: re.Pattern[str]) -> None:
        if match := pattern.match(self._text, self._at):
            self._advance(match.end() - self._at)

    def _advance(self, size: int) -> str:
        if text := self._text[self._at : self._at + size]:
            self._read.append(text)
            self._at += len(text)
        return text

    def _as_text(self) -> None:
        if text := "".join(self._read):
            self._read.clear()
            self._quoting.feed(text)
            earlier = self._spans.pop().size if self._spans and self._spans[-1].calls is None else 0
            self._spans.append(Span(earlier + len(text)))

    def _leave_out(self, calls: list[Call]) -> None:
        self._spans.append(Span(sum(map(len, self._read)), calls))
        self._read.clear()


def _unwrapped(text: str) -> str:
    """The line breaks next to the tags are the template's. Any other white space is the value's."""
    newline = "\r\n" if text.startswith("\r\n") else "\n"
    return text.removeprefix(newline).removesuffix(newline)
