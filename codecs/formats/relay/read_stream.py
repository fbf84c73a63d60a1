"""Passes events on as they are, and checks that they are well formed and within the limits."""

from typing import Any, NoReturn, cast

from partwise.codecs import events
from partwise.codecs._common import _json
from partwise.codecs._common._json import Object
from partwise.codecs._errors.faults import Ended, malformed
from partwise.codecs.events import Event, Usage
from partwise.codecs.formats._read_stream import reader
from partwise.codecs.formats._read_stream.blocks import Blocks
from partwise.codecs.formats.relay import EVENT_TYPES

_DELTAS = (events.TextDelta, events.ReasoningDelta, events.ToolInputDelta)
_ENDS = (events.TextEnd, events.ReasoningEnd, events.ToolInputEnd)
_STARTS = (events.TextStart, events.ReasoningStart, events.ToolInputStart)
END_OF: dict[type, Any] = dict(zip((*_STARTS, *_DELTAS, *_ENDS), _ENDS * 3, strict=True))


class Reader(reader.BaseStreamReader):
    """Reads partwise's own events back from JSON."""

    def __init__(self, blocks: Blocks, choice: int) -> None:
        super().__init__(blocks, choice)
        self.open: dict[tuple[Any, str], None] = {}  # the end that each open block awaits

    def read_object(self, frame: Object) -> None:
        """Turn one parsed frame into events."""
        if frame.get("type") not in EVENT_TYPES or frame["type"] == "error":
            self.check_error(frame)
            return
        event: Event = reader.to_struct(frame, cast(Any, Event))
        self.blocks.spend(len(event.delta) if isinstance(event, _DELTAS) else len(_json.encode(frame)))
        if isinstance(event, (*_STARTS, events.ToolResult, events.File, events.Source, events.Custom)):
            self.blocks.reserve()
        if isinstance(event, (*_STARTS, *_DELTAS, *_ENDS)):
            self._track_block(event, frame["type"])
        elif isinstance(event, events.ToolCall) and not (event.invalid or self.blocks.is_json(event.input)):
            raise malformed("a tool call's input is not JSON, and the call is not marked invalid")
        elif isinstance(event, events.Finish | events.ResetStep):
            self.salvage()
        self.blocks.emit(event)
        if isinstance(event, events.Finish):
            raise Ended

    def _track_block(self, event: Any, kind: str) -> None:
        """Record a block's start or end, and raise `malformed` for an event that comes out of order."""
        key = END_OF[type(event)], _json.fix_surrogates(event.id)
        if (key in self.open) == isinstance(event, _STARTS):
            raise malformed(
                f"{kind} came for block {key[1]!r}, which is {'already' if key in self.open else 'not'} open"
            )
        if isinstance(event, _ENDS):
            del self.open[key]
        else:
            self.open[key] = None

    def salvage(self) -> None:
        """Emit an end for each block that is still open."""
        for end, id in self.open:
            self.blocks.emit(end(id))
        self.open.clear()

    def usage(self) -> Usage:
        """Return the token counts that have been reported so far."""
        return Usage()

    def close(self) -> NoReturn:
        """Handle the end of the input: finish if the provider's ending came, or else raise `truncated`."""
        self.raise_truncated("a finish or an error event")
