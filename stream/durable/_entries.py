"""Parses the entries of a log. The first is a LogHeader, and each other is a JSON array of events."""

from collections.abc import Iterable, Iterator
from typing import Any

import msgspec

from partwise.codecs import events
from partwise.codecs._common import _json
from partwise.codecs.events import Event
from partwise.codecs.formats.relay.read_stream import END_OF

VERSION = 1
DELTAS = frozenset((events.TextDelta, events.ReasoningDelta, events.ToolInputDelta))
ENDINGS = frozenset((events.Finish, events.Error))

_decode = msgspec.json.Decoder(list[Event]).decode


class LogHeader(msgspec.Struct, frozen=True, rename="camel"):
    """The first entry of a log, as it is stored."""

    version: int
    may_reset: bool = False
    note: Any = None


def parse_header(entry: bytes) -> LogHeader:
    """Parse a log's first entry. Raises ValueError if it is invalid or of another version."""
    try:
        header = msgspec.json.decode(entry, type=LogHeader)
    except _json.DECODE_ERRORS as error:
        raise ValueError(f"the log's header cannot be read: {error}") from None
    if header.version != VERSION:
        raise ValueError(f"the log has version {header.version}, and this partwise reads version {VERSION}")
    return header


def parse_events(entry: bytes) -> list[Event]:
    """Parse an entry into its events. Raises ValueError."""
    try:
        return _decode(entry)
    except _json.DECODE_ERRORS as error:
        raise ValueError(f"this is not a valid event: {error}") from None


def merge_deltas(batch: list[Any], before: int) -> Iterator[tuple[int, Event]]:
    """Yield each event with its position in the log, joining adjacent deltas of a block.

    `before` counts the events before the batch. A joined delta has the position of its last piece.
    """
    pieces: list[str] = []
    event: Any
    following: Any
    for position, (event, following) in enumerate(zip(batch, [*batch[1:], None], strict=False), before + 1):
        if type(event) is type(following) and type(event) in DELTAS and event.id == following.id:
            pieces.append(event.delta)
        elif pieces:
            yield position, type(event)(event.id, "".join([*pieces, event.delta]))
            pieces.clear()
        else:
            yield position, event


class OpenBlocks:
    """Tracks which blocks have started and not ended, so that a stream can be ended well at any point."""

    def __init__(self) -> None:
        self._ends: dict[tuple[Any, str], None] = {}

    def track(self, batch: Iterable[Any]) -> None:
        """Note the blocks that these events start and end."""
        for event in batch:
            kind = type(event)
            if kind is events.ResetStep:
                self._ends.clear()
            elif kind not in DELTAS and (end := END_OF.get(kind)):
                if kind is end:
                    self._ends.pop((end, event.id), None)
                else:
                    self._ends[end, event.id] = None

    def end_events(self) -> list[Event]:
        """Return an end event for each block that is still open."""
        return [end(id) for end, id in self._ends]
