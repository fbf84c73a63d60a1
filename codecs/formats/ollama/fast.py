"""The fast path for a record that only adds to the open text or thinking.

A field typed None is a guard: any other value fails the decode, and the record takes the general path.
"""

from collections.abc import Iterable

import msgspec

from partwise.codecs._common._json import DECODE_ERRORS
from partwise.codecs.events import TextDelta
from partwise.codecs.formats._read_stream.reader import Wire
from partwise.codecs.formats.ollama.read_stream import Reader


class _Message(Wire):
    content: str = ""
    thinking: str = ""
    images: None = None
    tool_calls: None = None


class _Record(Wire):
    done: bool
    message: _Message | None = None
    response: str = ""
    thinking: str = ""
    image: None = None
    tool_calls: None = None
    logprobs: None = None
    error: None = None


_decode = msgspec.json.Decoder(_Record).decode


class FastReader(Reader):
    """A Reader that decodes a plain delta straight into a lean struct."""

    def read(self, frames: Iterable[bytes]) -> None:
        """Decode the common deltas straight to events, and give any other frame to the general reader."""
        blocks = self.blocks
        for frame in frames:
            try:
                record = _decode(frame)
            except DECODE_ERRORS:
                pass
            else:
                message, block = record.message, self.prose
                if message is None:
                    text, thought = record.response, record.thinking
                else:
                    text, thought = message.content, message.thinking
                if block is not None and not (record.done or (thought if block.delta is TextDelta else text)):
                    blocks.append(block, text or thought)
                    continue
            self.read_frame(frame)
