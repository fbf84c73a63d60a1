"""The fast path for a text, summary or arguments delta on an open block."""

from collections.abc import Iterable
from typing import Literal

import msgspec

from partwise.codecs._common._json import DECODE_ERRORS
from partwise.codecs.events import ReasoningDelta, TextDelta, ToolInputDelta
from partwise.codecs.formats._read_stream.reader import Wire
from partwise.codecs.formats.gemini_interactions import wire
from partwise.codecs.formats.gemini_interactions.read_stream import Reader


class _Text(Wire, tag="text", forbid_unknown_fields=True):
    text: str


class _Summary(Wire, tag="thought_summary", forbid_unknown_fields=True):
    content: _Text


class _Arguments(Wire, tag="arguments_delta", forbid_unknown_fields=True):
    text: str = msgspec.field(name="arguments")


class _Frame(Wire):
    event_type: Literal["step.delta"]
    index: int
    delta: _Text | _Summary | _Arguments
    metadata: wire.Metadata | None = None
    # A frame that has one of these takes the general path.
    interaction: None = None
    step: None = None
    usage: None = None


_decode = msgspec.json.Decoder(_Frame).decode
_FALLBACK_ERRORS = (*DECODE_ERRORS, KeyError)
_DELTA_EVENTS = {_Text: TextDelta, _Summary: ReasoningDelta, _Arguments: ToolInputDelta}


class FastReader(Reader):
    """A Reader with a fast path for plain deltas. Any other frame takes the general path."""

    def read(self, frames: Iterable[bytes]) -> None:
        """Decode the common deltas straight to events, and give any other frame to the general reader."""
        append, steps = self.blocks.append, self.open
        for frame in frames:
            try:
                event = _decode(frame)
                block = steps[event.index].block
            except _FALLBACK_ERRORS:
                pass
            else:
                delta = event.delta
                if block and block.delta is _DELTA_EVENTS[type(delta)]:
                    if event.metadata:
                        self.update_usage(event.metadata.total_usage)
                    append(block, delta.content.text if isinstance(delta, _Summary) else delta.text)
                    continue
            self.read_frame(frame)
