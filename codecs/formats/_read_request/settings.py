"""A body's settings, parted into the Options and the rest."""

from typing import Any

from partwise.codecs._common._json import Object, merged, nested, without
from partwise.codecs.formats._options import EFFORTS, AsPosted, Options

_MAX_NAMED_KEYS = 16


class Settings:
    """Each option remembers the keys that it was read from, so that its own format gets them back as they came."""

    def __init__(self, body: Object) -> None:
        self._rest = {key: value for key, value in body.items() if value is not None}
        self._spellings: dict[str, tuple[Any, Object]] = {}
        self._ignored: list[str] = []
        self._opened: set[str] = set()  # the keys of the objects that have been looked into

    def peek(self, path: str) -> Any:
        found: Any = self._rest
        for key in path.split(".") if path else ():
            found = found.get(key) if isinstance(found, dict) else None
        return found

    def plain(self, option: str, kind: Any, *paths: str) -> None:
        """An option that is a value of this kind, at the first of these paths that has one."""
        for path in paths:
            if (value := self.peek(path)) is None:
                continue
            if option == "max_tokens" and isinstance(value, float) and value.is_integer():
                value = int(value)
            if not isinstance(value, kind) or (isinstance(value, bool) and kind is not bool):
                raise ValueError(f"{path} has the wrong type: {value!r:.80}")
            self.take(option, value, *paths)
            return

    def stop(self, path: str) -> None:
        value = self.peek(path)
        sequences = [value] if isinstance(value, str) else value
        if value is not None and not (isinstance(sequences, list) and all(isinstance(item, str) for item in sequences)):
            raise ValueError(f"{path} must be a string or a list of strings: {value!r:.80}")
        self.take("stop", sequences, path)

    def effort(self, path: str) -> None:
        if "reasoning" not in self._spellings and self.peek(path) in EFFORTS:
            self.take("reasoning", self.peek(path), path)

    def budget(self, path: str, *related_paths: str) -> None:
        if "reasoning" not in self._spellings and type(budget := self.peek(path)) is int and budget >= 0:
            self.take("reasoning", budget, *related_paths, path)

    def unneeded(self, path: str, *values: Any) -> None:
        """Housekeeping, which another format does without and no warning tells of. With `values`, only those are."""
        if (found := self.peek(path)) is not None and (not values or found in values):
            self._ignored.append(path)

    def section(self, key: str) -> None:
        """An object that only groups settings, so that a warning names those and never the group."""
        self._opened.add(key)

    def take(self, option: str, value: Any, *paths: str) -> None:
        """Set an option, unless `value` is None, to stand for all that is at these paths."""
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
        values = {option: value for option, (value, _) in self._spellings.items()}
        posted = AsPosted(format, self._rest, self._spellings, built_in_tools, self._paths_to_warn_of())
        return Options(**values, as_posted=posted)

    def _paths_to_warn_of(self) -> list[str]:
        """Where a part of an object is sent, or is not needed, the rest is named key by key."""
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
    key, _, rest = path.partition(".")
    inner = _without_path(value[key], rest) if rest else None
    return value | {key: inner} if inner else without(value, key)
