"""Matches a model's name, as any host spells it, to a row of a table."""

import re
from collections.abc import Iterable
from functools import lru_cache

from msgspec import Struct

_MAX_NAME_LENGTH = 300  # a client may post any name
_FINE_TUNE = re.compile(r"^ft:([^:]*).*")
_BEDROCK_REVISION = re.compile(r"(-v?\d)?:\d(:\w+)?$")
_ROUTED = re.compile(r"[/:]|^[a-z-]+\.[a-z]|^(databricks|openai|zai)-")
_OPAQUE_ARN = re.compile(r"arn:(?!.*:(inference-profile|foundation-model|custom-model)/)")
_VERSION = re.compile(
    r"""(?<!\d)(?<!\d\.)(\d)
    (?: \.(\d\d?) | [p_-](\d)(?![a-z\d]) | (?<=[3-9])(\d)(?![a-z\d]) )?  # 4.5, or 4-5 and 4p5, or 45
    (?! \d | [\d.]*[bx] )  # a date or a size, such as 8b, is no version""",
    re.VERBOSE,
)
_WORD = re.compile(r"[a-z]+|\d+b\b|\d{4}(?:-\d\d-\d\d)?")
_RESPELLED = (
    (re.compile(r"(^|openai[.:-])o(?=\d)"), "oseries-"),  # an "o" further on is some other name's
    (re.compile(r"grok-4[.-]20(?!\d)"), "grok-4.2"),  # it came before 4.3
)


class ModelName(Struct, frozen=True):
    """A model's name, parsed into its words and its version."""

    words: frozenset[str]
    version: tuple[int, int] | None
    is_routed: bool  # spelled as a router or another host does, and not as the vendor's own service does


@lru_cache(maxsize=1024)
def _parse(model: str) -> ModelName:
    """Parse a lower-case model name, ignoring a host's path, a fine-tune's suffix and Bedrock's revision."""
    model = _FINE_TUNE.sub(r"\1", model)
    *path, own = model.split("/")
    own = _BEDROCK_REVISION.sub("", _FINE_TUNE.sub(r"\1", path[1] if ":custom-model/" in model else own))
    for pattern, spelling in _RESPELLED:
        own = pattern.sub(spelling, own)
    found = _VERSION.search(own)
    version = (int(found[1]), int(found[2] or found[3] or found[4] or 0)) if found else None
    return ModelName(frozenset(_WORD.findall(own)), version, bool(_ROUTED.search(model)))


def resolve(model: str | None) -> ModelName | None:
    """Parse a model's name. Return None if it identifies no model, as with the ARN of an application's profile."""
    return _parse(model[:_MAX_NAME_LENGTH].lower()) if model and not _OPAQUE_ARN.match(model) else None


def find(name: ModelName, rows: Iterable[str]) -> str | None:
    """Return the newest row that is no newer than the name and has only its words; of several, the most exact.

    A row without a version is for the names that have none, and for those older than all other rows. Failing such a
    row, a name without a version gets the newest.
    """

    def rank(row: str) -> tuple[bool, tuple[int, int], int]:
        """Return the sort key by which the best of the rows that fit is chosen."""
        own = _parse(row)
        return (own.version is None) == (name.version is None), own.version or (0, 0), len(own.words)

    def fits(row: str) -> bool:
        """Return whether the row's words are all in the name, and its version is no newer."""
        own = _parse(row)
        return own.words <= name.words and not (own.version and name.version and own.version > name.version)

    return max(filter(fits, rows), key=rank, default=None)
