"""The manual's pages, read as a newcomer reads them: programs, what they print, commands and links."""

import re
import shlex
from itertools import pairwise
from textwrap import dedent
from typing import NamedTuple

from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
_FENCE = re.compile(r"^ *```(\w*)[^\n]*\n(.*?)^ *```$", re.DOTALL | re.MULTILINE)
_APP = re.compile(r"^\w+ = (FastAPI|Starlette|get_[aw]sgi_application)\(", re.MULTILINE)


class Block(NamedTuple):
    name: str
    code: str
    output: str
    after: str  # the page from here to its next program

    @property
    def is_app(self):
        return bool(_APP.search(self.code))

    @property
    def served_as(self):
        """The `module:app` that the page gives to uvicorn."""
        named = re.search(r"uvicorn (\w+:\w+)", self.after)
        assert named, "say how the app is started, as in `uvicorn desk:app`"
        return named[1]

    @property
    def curls(self):
        """The method, path and body of each `curl` command that follows."""
        lines = self.after.replace("\\\n", " ")
        return [_request(shlex.split(line)) for line in re.findall(r"^curl (?:[^'\n]|'[^']*')*", lines, re.MULTILINE)]


def _request(words):
    values = dict(pairwise(words))
    (path,) = (word.removeprefix("localhost:8000") for word in words if word.startswith("localhost:8000"))
    return values.get("-X", "POST" if "--json" in values else "GET"), path, values.get("--json")


def blocks_of(name, text):
    programs = [fence for fence in _FENCE.finditer(text) if fence[1] in ("python", "py", "python3", "pycon")]
    for number, fence in enumerate(programs, 1):
        after = text[fence.end() : programs[number].start() if number < len(programs) else None]
        following = _FENCE.match(after.lstrip("\n"))
        output = dedent(following[2]) if following and following[1] == "text" else ""
        yield Block(f"{name}-{number}", dedent(fence[2]), output, after)


BLOCKS = {block.name: block for page in PAGES for block in blocks_of(page.stem, page.read_text(encoding="utf-8"))}


def _prose(page):
    return _FENCE.sub("", page.read_text(encoding="utf-8"))


def links_of(page):
    """The file and the anchor of each link within the project."""
    targets = re.findall(r"\]\((?!https?:)([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", _prose(page)))
    for file, _, anchor in (target.partition("#") for target in targets):
        yield page.parent / file if file else page, anchor


def anchors_of(page):
    """As GitHub spells them."""
    headings = re.findall(r"^#+ (.*)", _prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}
