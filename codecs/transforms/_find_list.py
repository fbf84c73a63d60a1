"""Finds the JSON list in a model's text, which may have prose, a fence or an object around it. Internal.

The text must have just one list that could be the answer. No list is preferred to another for where it stands, but
`_Candidate.competes_with` passes over the brackets of prose. A list that is set off, by beginning a line or by
following a colon or a tag, is emitted as it comes. Any other is held until the text ends.
"""

import re
from collections.abc import Callable
from typing import Any

import msgspec

from partwise.codecs.transforms._json_parser import _SCALAR_END, JsonParser, _Expect

Element = tuple[int, Any]
"""A hash of its JSON, and its value."""

_BRACKET = re.compile(r"[\[\]{}]")
_LINE = re.compile(r"[^\n]+\n?|\n")
_SETS_OFF = "\n:>"
_canonical_json = msgspec.json.Encoder(order="sorted").encode


class _ElementParser(JsonParser):
    """A JsonParser that hands out the elements of a list, which is the whole value or a member of it."""

    @property
    def unclosed(self) -> int:
        """The number of brackets that are open."""
        return len(self._stack) - 1

    @property
    def is_in_a_string(self) -> bool:
        """Whether the parser is inside a string or a key."""
        return self._expect is _Expect.STRING_END or self._expect is _Expect.KEY_END

    @property
    def depth(self) -> int:
        """The depth relative to such a list: 0 outside it, 1 in it, and more inside one of its elements."""
        depth = len(self._stack) - (1 if type(self.value) is list else 2)
        return depth if depth > 0 and type(self._stack[-depth]) is list else 0

    def pop_element(self) -> list[Any]:
        """Remove and return the element that has just been completed, as a list of one or none. `depth` must be 1."""
        return [self._stack[-1].pop()] if self._expect is _Expect.COMMA and self._stack[-1] else []

    def unfinished(self) -> list[Any]:
        """Return the element that has begun and is not complete, as a list of one or none."""
        return list(self._stack[-self.depth]) if self.depth else []

    def _read_scalar(self, text: str, at: int) -> int:
        """Read a number or a literal, but end it only at the character after it."""
        if _SCALAR_END.search(text, at):
            return super()._read_scalar(text, at)
        self._pieces.append(text[at:])  # or "[nullable]" would have an element if a chunk ended after "null"
        return len(text)


class _Candidate:
    """A JSON list that was found in the text, and may be the answer."""

    def __init__(self, is_set_off: bool, is_foremost: bool = False) -> None:
        self.is_set_off = is_set_off  # whether it begins a line, follows a colon or a tag, or is an object's member
        self.is_foremost = is_foremost  # whether it stands by itself, before any list that has been given out
        self.length = 0
        self.kinds: set[type] = set()  # of the JSON of its elements
        self.held: list[Element] = []
        self.fault: str | None = None

    @property
    def may_be_a_citation(self) -> bool:
        """Whether the list is a single integer in mid-sentence, such as `[1]`."""
        return not self.is_set_off and self.length == 1 and self.kinds == {int}

    def competes_with(self, answer: "_Candidate") -> bool:
        """Return whether this list, even a faulty one, could be the answer just as well as `answer`."""
        if self.may_be_a_citation and answer.is_set_off and answer.length:
            return False
        if not self.fault or self.kinds & answer.kinds:
            return True
        if not self.kinds:  # words in brackets
            return self.is_foremost and not answer.length
        return self.kinds != {int} and (self.is_foremost or not answer.length)


class ListFinder:
    """Extracts the list's elements from one answer. `feed` stops silently at a fault, and `close` says why."""

    def __init__(self, convert: Callable[[Any], Any], max_depth: int) -> None:
        self._convert, self._max_depth = convert, max_depth
        self._parser: _ElementParser | None = None  # None in prose
        self._last_prose_char = "\n"  # the last character of prose, blanks aside
        self._size = 0  # of the text that the parser has read
        self._skips_line = False
        self._lists: list[_Candidate] = []
        self._first_in_value = 0  # the index in `_lists` of the first list in the parser's value
        self._list: _Candidate | None = None  # that the parser is in
        self._answer: _Candidate | None = None  # whose elements are given out
        self._unclosed: list[int] = []  # for each open bracket of broken JSON, the number of lists before it
        self._enclosed: list[range] = []  # the lists inside such brackets
        self._out: list[Element] = []

    def feed(self, text: str) -> list[Element]:
        """Consume more text, and return the elements that it completes."""
        for line in _LINE.findall(text) if "\n" in text else (text,):
            self._read_line(line)
        out, self._out = self._out, []
        return out

    def close(self, is_cut: bool = False) -> list[Element]:
        """Return the elements that were held back. Raises ValueError unless the text had exactly one complete list."""
        if self._parser:
            self._abandon_json(self._parser, "the text ends before the JSON does")
        lists = self._lists
        fitting = sorted(
            (candidate for candidate in lists if not candidate.fault), key=lambda candidate: candidate.may_be_a_citation
        )
        answer = self._answer or next(iter(fitting), None)
        if answer is None:
            faults = (candidate.fault for candidate in lists if candidate.kinds or candidate.is_set_off)
            raise ValueError(next(faults, "it has no JSON list"))
        if answer.fault:
            raise ValueError(answer.fault)
        for other in lists:
            if other is not answer and other.competes_with(answer):
                raise ValueError(other.fault or "it has more than one list")
        position = lists.index(answer)
        if any(position in inside for inside in self._enclosed):
            raise ValueError("its list is inside something that is not JSON")
        if is_cut and not self._answer:
            raise ValueError("the text ends before it shows which list is the answer")
        return answer.held

    def _read_line(self, text: str) -> None:
        """Read a line, or a piece of one, switching between prose and JSON as brackets open and close."""
        at = 0
        if self._parser:
            text, self._parser._carry = self._parser._carry + text, ""
        while at < len(text) and not self._skips_line:
            at = self._read_json(self._parser, text, at) if self._parser else self._read_prose(text, at)
        if self._skips_line and text.endswith("\n"):
            self._skips_line, self._last_prose_char = False, "\n"

    def _read_prose(self, text: str, at: int) -> int:
        """Skip prose up to the next bracket, start a parser if that opens JSON, and return the new position."""
        bracket = _BRACKET.search(text, at)
        end = bracket.start() if bracket else len(text)
        self._last_prose_char = text[at:end].rstrip(" \t\r`")[-1:] or self._last_prose_char
        if bracket and bracket[0] in "]}":
            if self._unclosed:
                self._enclosed.append(range(self._unclosed.pop(), len(self._lists)))
            self._last_prose_char = "]"
            return end + 1
        if bracket:
            self._parser = _ElementParser(self._max_depth)
            self._first_in_value = len(self._lists)
            self._size = 0
        return end

    def _read_json(self, parser: _ElementParser, text: str, at: int) -> int:
        """Parse one token of JSON, record any list or element that it begins or ends, and return the new position."""
        try:
            end = parser._step(text, at)
        except ValueError as error:
            self._skips_line = parser.is_in_a_string  # where in it the fault is found depends on the chunks
            self._abandon_json(parser, "a string in it is not JSON" if self._skips_line else str(error))
            return at
        self._size += end - at
        depth = parser.depth
        if not depth:
            self._list = None
            if not parser.unclosed:
                self._end_value(parser.value)
        elif self._list is None:
            is_member = type(parser.value) is dict
            is_set_off = self._last_prose_char in _SETS_OFF
            self._list = _Candidate(is_member or is_set_off, is_set_off and not (is_member or self._answer))
            self._lists.append(self._list)
        elif depth == 1:
            for value in parser.pop_element():
                self._add_element(self._list, value)
        return end

    def _add_element(self, found: _Candidate, value: Any) -> None:
        """Convert a finished element, and emit it if its list is the answer, or hold it while no list is."""
        found.length += 1
        found.kinds.add(type(value))
        if found.fault:
            return
        try:
            element = hash(_canonical_json(value)), self._convert(value)
        except ValueError as error:
            found.fault = f"element {found.length - 1} does not fit: {error}"
            return
        if not self._answer and found.is_set_off and not self._unclosed:
            self._answer = found
        if found is self._answer:
            self._out.append(element)
        elif not self._answer:
            found.held.append(element)

    def _end_value(self, value: Any) -> None:
        """Go back to prose after a complete JSON value, rejecting a check box or an element that is in no list."""
        members = self._lists[self._first_in_value :]
        if type(value) is list:
            if self._size == len("[ ]") and not (members[0].length or members[0].is_set_off):
                self._lists.pop()  # Markdown's check box
        elif self._is_element(value, members):
            self._lists.append(stray := _Candidate(is_set_off=True))
            # In mid-sentence, it may be an example.
            stray.kinds.add(dict if self._last_prose_char in _SETS_OFF else object)
            self._mark_faulty("it has an element that is in no list")
        self._parser, self._last_prose_char = None, "]"

    def _is_element(self, value: dict[str, Any], members: list[_Candidate]) -> bool:
        """Return whether an object is meant as an element of the type, so that any list in it is its own field."""
        if members and value.keys() == {"value"}:  # a run asks for that wrapper
            return False
        keys = (key for key, member in value.items() if type(member) is list)
        # The type has such a field.
        if any(self._conversion_error({key: []}) != self._conversion_error({key: 0}) for key in keys):
            return True
        looks_like_a_wrapper = members and (len(value) == 1 or any(dict in candidate.kinds for candidate in members))
        # It means little to fit a type that any object fits.
        if looks_like_a_wrapper and not self._conversion_error({}):
            return False
        return not self._conversion_error(value)

    def _conversion_error(self, value: Any) -> str | None:
        """Return the error from converting the value to the element type, or None if it fits."""
        try:
            self._convert(value)
        except Exception as error:  # a user's validator may raise anything for what is not an element
            return repr(error)
        return None

    def _abandon_json(self, parser: _ElementParser, reason: str) -> None:
        """Go back to prose, since what the parser has read is not a JSON value."""
        if self._list:
            self._list.kinds.update(map(type, parser.unfinished()))
        self._mark_faulty(reason)
        self._unclosed += [len(self._lists)] * parser.unclosed
        self._parser, self._list, self._last_prose_char = None, None, "]"

    def _mark_faulty(self, reason: str) -> None:
        """Mark every list in the current JSON value as faulty, unless it has a fault already."""
        for found in self._lists[self._first_in_value :]:
            found.fault = found.fault or reason
