"""Answers questions about an echo whose keys are private to a format, by asking the formats.

An echo names its provider, which may be any string, and not its format. So each question goes to every format that has
an answer to it, as `ECHO_QUERIES` in its `__init__.py`.
"""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

from msgspec import Struct

from partwise.codecs._common import registry
from partwise.codecs._common._json import Object, field_of
from partwise.codecs._common.echo import Echoing

Test = Callable[[Object], bool]


class EchoQueries(Struct, frozen=True, kw_only=True):
    """What one format can tell of its payloads. Each function below says what its field means."""

    encrypted_reasoning_key: str | None = None
    compaction_summary: Callable[[Object], str | None] | None = None
    signs_other_reasoning: Test | None = None
    needs_whole_result: Test | None = None
    is_mcp_call: Test | None = None
    depends_on_other_turns: Test | None = None
    needs_its_next_item: Test | None = None


def encrypted_reasoning_length(part: Echoing) -> int:
    """Return how many characters of encrypted reasoning the part's echoes hold."""
    keys = _answers("encrypted_reasoning_key")
    return sum(len(field_of(payload, key, str)) for payload in payloads(part) for key in keys)


def compaction_summary(payload: Object) -> str | None:
    """Return the summary in a vendor's compaction. It is empty if encrypted, and None if failed or no compaction."""
    summaries = (summary_in(payload) for summary_in in _answers("compaction_summary"))
    return next((summary for summary in summaries if summary is not None), None)


def signs_other_reasoning(part: Echoing) -> bool:
    """Return whether a text or a call carries the signature of the reasoning that led to it."""
    return any(_holds("signs_other_reasoning", payload) for payload in payloads(part))


def needs_whole_result(call: Echoing) -> bool:
    """Return whether the provider takes no text in place of this call's result."""
    return any(_holds("needs_whole_result", payload) for payload in payloads(call))


def is_mcp_call(payload: Object) -> bool:
    """Return whether an echo's payload, or a start's metadata, is that of a call to an MCP server."""
    return _holds("is_mcp_call", payload)


def depends_on_other_turns(payload: Object) -> bool:
    """Return whether how this part is written depends on the rest of the request."""
    return _holds("depends_on_other_turns", payload)


def needs_its_next_item(reasoning: Echoing) -> bool:
    """Return whether the provider takes this reasoning back only directly before the item that followed it."""
    return any(_holds("needs_its_next_item", payload) for payload in payloads(reasoning))


def payloads(holder: Echoing) -> Iterator[Object]:
    """Yield those payloads of the echoes that are objects."""
    return (echo.payload for echo in holder.provider_echoes if isinstance(echo.payload, dict))


def _holds(question: str, payload: Object) -> bool:
    """Return whether any format's test of this name, a field of EchoQueries, is true of the payload."""
    return any(test(payload) for test in _answers(question))


@cache
def _answers(question: str) -> tuple[Any, ...]:
    """Return the distinct values that the formats give for this field of EchoQueries."""
    given = (getattr(registry.load(format), "ECHO_QUERIES", EchoQueries()) for format in registry.MODEL_FORMATS)
    return tuple(dict.fromkeys(filter(None, (getattr(queries, question) for queries in given))))
