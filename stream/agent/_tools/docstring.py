"""Reads what a docstring says of each argument, in Google's, NumPy's or Sphinx's style."""

import re
from collections.abc import Iterator

_TITLES = r"(?:(?:keyword|other) )?(?:args|arguments|parameters|params)"
_HEADING = re.compile(rf"{_TITLES}:?", re.IGNORECASE)
_UNDERLINE = re.compile(r"-{3,}|={3,}")
_GOOGLE = re.compile(r"(?:[-*] )?`?(\w+)`?\s*(?:\(.*?\))?\s*(?::| --? )(.*)")
_NUMPY = re.compile(r"(\w+(?:, *\w+)*)\s*(?::.*)?")
_SPHINX = re.compile(r"[:@](?:param|parameter|arg|argument|key|keyword) +(?:[^:]* )?(\w+) *:(.*)")


def argument_descriptions(docstring: str) -> dict[str, str]:
    """Return the description of each argument in a docstring, by its name."""
    lines = docstring.splitlines()
    found: dict[str, str] = {}
    for at, line in enumerate(lines):
        if field := _SPHINX.fullmatch(line.strip()):
            found[field[1]] = _joined(field[2], *_under(lines, at))
        elif _HEADING.fullmatch(line.strip()):
            found |= _numpy(lines, at) if _is_underlined(lines, at) else _google(lines, at)
    return {name: text for name, text in found.items() if text}


def _google(lines: list[str], heading: int) -> Iterator[tuple[str, str]]:
    """Yield the name and description of each entry under a heading in Google's style."""
    for at in _entries(lines, heading + 1):
        is_flush = _indent(lines[at]) <= _indent(lines[heading])  # as when the heading is the docstring's first line
        entry = _GOOGLE.fullmatch(lines[at].strip())
        if is_flush and not (entry and entry[1].islower()):
            return
        if entry:
            yield entry[1], _joined(entry[2], *_under(lines, at))


def _numpy(lines: list[str], heading: int) -> Iterator[tuple[str, str]]:
    """Yield the name and description of each entry under a heading in NumPy's style."""
    for at in _entries(lines, heading + 2):
        if _is_underlined(lines, at):
            return
        if entry := _NUMPY.fullmatch(lines[at].strip()):
            yield from ((name.strip(), _joined(*_under(lines, at))) for name in entry[1].split(","))


def _entries(lines: list[str], start: int) -> Iterator[int]:
    """Yield the indexes of the lines from `start` on that are indented as the first is, until one is indented less."""
    filled = [at for at in range(start, len(lines)) if lines[at].strip()]
    for at in filled:
        if _indent(lines[at]) < _indent(lines[filled[0]]):
            return
        if _indent(lines[at]) == _indent(lines[filled[0]]):
            yield at


def _under(lines: list[str], at: int) -> Iterator[str]:
    """Yield the lines that continue the line at this index, which are those indented more."""
    for line in lines[at + 1 :]:
        if line.strip() and _indent(line) <= _indent(lines[at]):
            return
        yield line


def _is_underlined(lines: list[str], at: int) -> bool:
    return at + 1 < len(lines) and bool(_UNDERLINE.fullmatch(lines[at + 1].strip()))


def _indent(line: str) -> int:
    return len(line) - len(line.lstrip())


def _joined(*lines: str) -> str:
    """Return the lines as one, with single spaces."""
    return " ".join(" ".join(lines).split())
