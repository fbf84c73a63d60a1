"""The fast path for a relayed delta on an open block."""

from collections.abc import Iterable

import msgspec

from partwise.codecs._common._json import DECODE_ERRORS
from partwise.codecs.events import ReasoningDelta, TextDelta, ToolInputDelta
from partwise.codecs.formats.relay.read_stream import END_OF, Reader

_decode = msgspec.json.Decoder(TextDelta | ReasoningDelta | ToolInputDelta).decode


class FastReader(Reader):
    """A Reader that decodes a delta straight into its event."""

    def read(self, frames: Iterable[bytes]) -> None:
        """Decode the common deltas straight to events, and give any other frame to the general reader."""
        blocks = self.blocks
        for frame in frames:
            try:
                event = _decode(frame)
            except DECODE_ERRORS:
                pass
            else:
                if (END_OF[type(event)], event.id) in self.open:
                    blocks.spend(len(event.delta))
                    blocks.events.append(event)
                    continue
            self.read_frame(frame)
