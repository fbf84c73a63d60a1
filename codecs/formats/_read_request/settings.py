"""Splits a posted body's settings into the Options and the rest."""

from typing import Any

from partwise.codecs._common._json import Object, merged, nested, without
from partwise.codecs.formats._options import EFFORTS, AsPosted, Options

_MAX_NAMED_KEYS = 16


class PostedSettings:
    """A posted body's settings, from which a reader takes the options by dotted path.

    Each option remembers the keys that it was read from, so that its own format gets them back as they came.
    """

    def __init__(self, body: Object) -> None:
        self._rest = {key: value for key, value in body.items() if value is not None}
        self._spellings: dict[str, tuple[Any, Object]] = {}
        self._ignored: list[str] = []
        self._opened: set[str] = set()  # the keys of the objects that have been looked into

    def peek(self, path: str) -> Any:
        """Return the value at this dotted path without taking it, or None."""
        found: Any = self._rest
        for key in path.split(".") if path else ():
            found = found.get(key) if isinstance(found, dict) else None
        return found

    def take_value(self, option: str, kind: Any, *paths: str) -> None:
        """Take an option from the first of these paths that has a value. Raise ValueError if it is not of this type."""
        for path in paths:
            if (value := self.peek(path)) is None:
                continue
            if option == "max_tokens" and isinstance(value, float) and value.is_integer():
                value = int(value)
            if not isinstance(value, kind) or (isinstance(value, bool) and kind is not bool):
                raise ValueError(f"{path} has the wrong type: {value!r:.80}")
            self.take(option, value, *paths)
            return

    def take_stop(self, path: str) -> None:
        """Take the stop sequences from this path, which may hold one string or a list."""
        value = self.peek(path)
        sequences = [value] if isinstance(value, str) else value
        if value is not None and not (isinstance(sequences, list) and all(isinstance(item, str) for item in sequences)):
            raise ValueError(f"{path} must be a string or a list of strings: {value!r:.80}")
        self.take("stop", sequences, path)

    def take_effort(self, path: str) -> None:
        """Take the reasoning effort from this path, if it is a known one and reasoning is not set yet."""
        if "reasoning" not in self._spellings and self.peek(path) in EFFORTS:
            self.take("reasoning", self.peek(path), path)

    def take_budget(self, path: str, *related_paths: str) -> None:
        """Take the reasoning's token budget from this path, with `related_paths`, unless reasoning is set already."""
        if "reasoning" not in self._spellings and type(budget := self.peek(path)) is int and budget >= 0:
            self.take("reasoning", budget, *related_paths, path)

    def ignore(self, path: str, *values: Any) -> None:
        """Mark a setting as housekeeping, which another format drops without a warning.

        With `values`, that holds only if it has one of them.
        """
        if (found := self.peek(path)) is not None and (not values or found in values):
            self._ignored.append(path)

    def mark_section(self, key: str) -> None:
        """Mark an object as one that only groups settings, so that a warning names those and never the group."""
        self._opened.add(key)

    def take(self, option: str, value: Any, *paths: str) -> None:
        """Set an option, unless `value` is None, and take the keys at these paths, which it stands for."""
        if value is None:
            return
        spelling: Object = {}
        for path in paths:
            if (found := self.peek(path)) is not None:
                spelling = merged(spelling, nested(path, found))
                self._rest = _without_path(self._rest, path)
                self._opened.add(path.partition(".")[0])
        self._spellings[option] = value, spelling

    def options(self, format: str, built_in_tools: list[tuple[int, Object]]) -> Options:
        """Return the Options that were taken, with everything else in `as_posted`."""
        values = {option: value for option, (value, _) in self._spellings.items()}
        posted = AsPosted(format, self._rest, self._spellings, built_in_tools, self._paths_to_warn_of())
        return Options(**values, as_posted=posted)

    def _paths_to_warn_of(self) -> list[str]:
        """Return the paths of the settings that another format would lose.

        Where a part of an object is sent, or is not needed, the rest is named key by key.
        """
        opened = self._opened | {path.partition(".")[0] for path in self._ignored}
        rest = self._rest
        for path in self._ignored:
            rest = _without_path(rest, path)
        missed: list[str] = []
        for key, value in rest.items():
            is_opened = key in opened and isinstance(value, dict) and len(value) <= _MAX_NAMED_KEYS
            missed += [f"{key}.{inner}" for inner in value if value[inner] is not None] if is_opened else [key]
        return missed


def _without_path(value: Object, path: str) -> Object:
    """Return a copy without the key at this dotted path, or any object that this leaves empty."""
    key, _, rest = path.partition(".")
    inner = _without_path(value[key], rest) if rest else None
    return value | {key: inner} if inner else without(value, key)
