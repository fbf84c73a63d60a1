"""Turns tool arguments that stream as values at JSON paths into JSON text, as they come."""

import re
from typing import Any

from partwise.codecs._common import _json
from partwise.codecs._errors.faults import malformed, over_limit
from partwise.codecs.formats.gemini.wire import PartialArg
from partwise.codecs.limits import Limits

_STEP = re.compile(r"""\.([^.\[]+)|\[(\d{1,9})\]|\['([^']*)'\]|\["([^"]*)"\]""")

Path = tuple[str | int, ...]


class _StringPieces(list[str]):
    """The pieces of a string value."""


class PartialArguments:
    """Builds one call's JSON input from Gemini's `partialArgs`.

    Text can be streamed only while the paths come in document order. `final_json` is right in any order.
    """

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._root: dict[str, Any] = {}
        self._path: Path = ()
        self._string: _StringPieces | None = None  # the string whose closing quote is not written yet
        self._pending_surrogate = ""  # of a surrogate pair
        self._in_order = True
        self.will_continue = False  # whether the last value is to go on

    @property
    def started(self) -> bool:
        """Whether any argument has been added."""
        return bool(self._root)

    def add_whole(self, arguments: dict[str, Any]) -> None:
        """Merge in arguments that came as a whole object, after which no more text is streamed."""
        self._root |= arguments
        self._in_order = False

    def add(self, argument: PartialArg) -> str:
        """Add a streamed value, and return the JSON text that it adds, which is empty once the order is broken."""
        self.will_continue = bool(argument.will_continue)
        path, piece = self._parse_path(argument.json_path), argument.string_value
        if piece is not None and self._string is not None and path == self._path:
            self._string.append(piece)
            return self._escape(piece) if self._in_order else ""
        value: Any = argument.bool_value if argument.number_value is None else argument.number_value
        if piece is not None:
            value = _StringPieces([piece])
        shared = next((at for at, (a, b) in enumerate(zip(path, self._path, strict=False)) if a != b), 0)
        text = self._closing_text(shared + 1) + ("," if self._path else "{")
        self._string = self._store(path, value, shared)
        self._path = path
        for depth, step in enumerate(path[shared:]):
            if depth > 0:
                text += "[" if isinstance(step, int) else "{"
            if not isinstance(step, int):
                text += f"{_json.dumps(step)}:"
        text += _json.dumps(value) if piece is None else '"' + self._escape(piece)
        return text if self._in_order else ""

    def closing_json(self) -> str:
        """Return the JSON text that ends the streamed input."""
        return (self._closing_text(0) if self._path else "{}") if self._in_order else ""

    def final_json(self) -> str | None:
        """Return the whole input as JSON if it differs from the streamed text, and otherwise None."""
        return None if self._in_order else _json.dumps(_join_strings(self._root))

    def _escape(self, piece: str) -> str:
        """Return a piece of a string escaped for JSON, holding back a trailing half of a surrogate pair."""
        piece, self._pending_surrogate = _json.split_trailing_surrogate(self._pending_surrogate + piece)
        return _json.dumps(piece)[1:-1]

    def _closing_text(self, depth: int) -> str:
        """Return the quote and brackets that close the current path from `depth` down."""
        quote = "" if self._string is None else '\ufffd"' if self._pending_surrogate else '"'
        self._pending_surrogate = ""
        return quote + "".join("]" if isinstance(step, int) else "}" for step in reversed(self._path[depth:]))

    def _parse_path(self, text: str) -> Path:
        """Parse a JSON path such as `$.a[0]` into its keys and indices. Raise if it is malformed or too deep."""
        steps: list[str | int] = []
        at = 1
        while step := _STEP.match(text, at):
            steps.append(int(step[2]) if step[2] else step[step.lastindex or 0])
            at = step.end()
            if len(steps) > self._limits.max_depth:
                raise over_limit(self._limits, "max_depth")
        if not text.startswith("$") or at != len(text) or not steps:
            raise malformed(f"a streamed argument has the unreadable path {text[:80]!r}")
        return tuple(steps)

    def _store(self, path: Path, value: Any, shared: int) -> _StringPieces | None:
        """Store the value at `path`, and return the stored string's pieces if it is a string.

        Past the `shared` steps, a place that already exists means that the order is broken.
        """
        holder: Any = self._root
        for depth, step in enumerate(path):
            is_last = depth == len(path) - 1
            fresh = value if is_last else [] if isinstance(path[depth + 1], int) else {}
            if not _insert_if_absent(holder, step, fresh) and depth >= shared:
                self._in_order = False
                if is_last and isinstance(value, _StringPieces) and isinstance(holder[step], _StringPieces):
                    holder[step] += value
                elif is_last:
                    holder[step] = value
            holder = holder[step]
        return holder if isinstance(holder, _StringPieces) else None


def _insert_if_absent(holder: Any, step: str | int, fresh: Any) -> bool:
    """Put `fresh` at the key or index `step` unless something is there, and return whether it was put."""
    if type(holder) is dict and isinstance(step, str):
        is_new = step not in holder
        holder.setdefault(step, fresh)
        return is_new
    if type(holder) is list and isinstance(step, int) and step <= len(holder):
        is_new = step == len(holder)
        if is_new:
            holder.append(fresh)
        return is_new
    raise malformed(f"a streamed argument's path has the step {step!r}, which does not fit the arguments before it")


def _join_strings(value: Any) -> Any:
    """Return a copy of the value with the pieces of each string joined."""
    if isinstance(value, _StringPieces):
        return "".join(value)
    if isinstance(value, dict):
        return dict(zip(value, map(_join_strings, value.values()), strict=True))
    return list(map(_join_strings, value)) if isinstance(value, list) else value
