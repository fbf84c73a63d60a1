"""Finds the JSON list in a model's text, which may have prose, a fence or an object around it. Internal.

Prose has brackets too, so a list is taken for the answer only once its first element fits, and only if it stands out:
it begins a line, follows a colon, a tag or (unless it is of whole numbers, as a citation is) a sentence, is a member of
an object, or is made of objects. Any other list, and an empty one, is the answer if the text ends with no rival to it.
"""

import re
from collections.abc import Callable
from typing import Any

import msgspec

from partwise.codecs.transforms._json_parser import JsonParser, _Want

Element = tuple[int, Any]
"""A hash of its JSON, and its value."""

_OPENING = re.compile(r"[\[{]")
_LINE = re.compile(r"[^\n]+\n?|\n")
_SETS_OFF, _ENDS_A_SENTENCE = "\n:>", ".!?。"
_canonical = msgspec.json.Encoder(order="sorted").encode


class _Parser(JsonParser):
    """Gives up the elements of a list that is the whole value, or a member of it."""

    @property
    def is_over(self) -> bool:
        return len(self._open) == 1

    @property
    def is_in_a_string(self) -> bool:
        return self._want is _Want.STRING_END or self._want is _Want.KEY_END

    @property
    def depth(self) -> int:
        """0 outside such a list, 1 in it, and more inside one of its elements."""
        depth = len(self._open) - (1 if type(self.value) is list else 2)
        return depth if depth > 0 and type(self._open[-depth]) is list else 0

    def take(self) -> list[Any]:
        """At depth 1: the element that has just become whole, if one has."""
        return [self._open[-1].pop()] if self._want is _Want.COMMA and self._open[-1] else []


class _List:
    def __init__(self, lead: str) -> None:
        self.lead = lead
        self.length = 0
        self.held: list[Element] = []
        self.is_rejected = False


class ListFinder:
    """Reads one answer. `feed` raises nothing: after a fault it gives no more, and `close` says why."""

    def __init__(self, convert: Callable[[Any], Any], max_depth: int) -> None:
        self._convert, self._max_depth = convert, max_depth
        self._parser: _Parser | None = None  # None in prose
        self._lead = "\n"  # the last character of prose, blanks aside
        self._skips_line = False
        self._list: _List | None = None  # that the parser is in
        self._answer: _List | None = None
        self._fault: str | None = None
        self._doubt: str | None = None  # what was wrong with the first list that stood out
        self._misfit: str | None = None  # and with the first that did not
        self._inline: list[list[Element]] = []
        self._has_empty = False
        self._out: list[Element] = []

    def feed(self, text: str) -> list[Element]:
        """The elements that this text completes."""
        for line in _LINE.findall(text) if "\n" in text else (text,):
            self._read_line(line)
        out, self._out = self._out, []
        return out

    def close(self) -> list[Element]:
        """The elements that only the end shows to be the answer's. Raises ValueError unless the list was whole."""
        self._break("the text ends before the list does")
        if reason := self._fault or (None if self._answer else self._doubt):
            raise ValueError(reason)
        if self._answer or (self._has_empty and not self._inline):
            return []
        if len(self._inline) != 1:
            raise ValueError("it has more than one list" if self._inline else self._misfit or "it has no JSON list")
        return self._inline[0]

    def _read_line(self, text: str) -> None:
        at = 0
        if self._parser:
            text, self._parser._carry = self._parser._carry + text, ""
        while at < len(text) and not (self._fault or self._skips_line):
            at = self._read_json(self._parser, text, at) if self._parser else self._read_prose(text, at)
        if self._skips_line and text.endswith("\n"):
            self._skips_line, self._lead = False, "\n"

    def _read_prose(self, text: str, at: int) -> int:
        opening = _OPENING.search(text, at)
        end = opening.start() if opening else len(text)
        self._lead = text[at:end].rstrip(" \t\r`")[-1:] or self._lead
        if opening:
            self._parser = _Parser(self._max_depth)
        return end

    def _read_json(self, parser: _Parser, text: str, at: int) -> int:
        try:
            end = parser._step(text, at)
        except ValueError as error:
            self._skips_line = parser.is_in_a_string  # where in it the fault is found depends on the chunks
            self._break("a string in it is not JSON" if self._skips_line else str(error))
            return at
        depth, found = parser.depth, self._list
        if found is None:
            self._list = _List(self._lead if type(parser.value) is list else ":") if depth else None
        elif depth == 1:
            for value in parser.take():
                self._add(found, value)
        elif depth == 0:
            self._has_empty |= not found.length
            self._inline += [found.held] if found.held and not found.is_rejected else []
            self._list = None
        if parser.is_over:
            self._parser, self._lead = None, "]"
        return end

    def _add(self, found: _List, value: Any) -> None:
        found.length += 1
        if found.is_rejected:
            return
        stands_out = found.length == 1 and (
            found.lead in _SETS_OFF
            or (found.lead in _ENDS_A_SENTENCE and type(value) is not int)
            or (type(value) is dict and not self._answer)
        )
        try:
            element = hash(_canonical(value)), self._convert(value)
        except ValueError as error:
            self._reject(found, f"element {found.length - 1} does not fit: {error}", stands_out)
            return
        if stands_out and self._answer:
            self._fault = "it has more than one list"
        elif stands_out or found is self._answer:
            self._answer = found
            self._out.append(element)
        elif not self._answer:
            found.held.append(element)

    def _break(self, reason: str) -> None:
        """What the parser has read is no JSON value."""
        if self._parser and (found := self._list):
            is_nested = self._parser.depth > 1
            self._reject(found, reason, is_nested)
            if is_nested and not self._answer and found.lead in _SETS_OFF:
                self._fault = self._fault or self._doubt  # or a list further inside would pass for the answer
        self._parser, self._list, self._lead = None, None, "]"

    def _reject(self, found: _List, reason: str, stands_out: bool) -> None:
        found.is_rejected = True
        if found is self._answer:
            self._fault = self._fault or reason
        elif stands_out or found.held:
            self._doubt = self._doubt or reason
        else:
            self._misfit = self._misfit or reason
