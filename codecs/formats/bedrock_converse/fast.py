"""The fast path for a text, reasoning or tool-input delta on an open block."""

from collections.abc import Iterable

import msgspec

from partwise.codecs._common._json import DECODE_ERRORS
from partwise.codecs.events import ReasoningDelta, TextDelta, ToolInputDelta
from partwise.codecs.formats._read_stream.reader import CamelWire
from partwise.codecs.formats.bedrock_converse.read_stream import Reader


class _Strict(CamelWire, forbid_unknown_fields=True):
    """A struct that refuses unknown fields, so that a frame with one takes the general path."""


class _Reasoning(_Strict):
    text: str


class _Input(_Strict):
    input: str


class _Delta(_Strict):
    text: str | msgspec.UnsetType = msgspec.UNSET
    reasoning_content: _Reasoning | msgspec.UnsetType = msgspec.UNSET
    tool_use: _Input | msgspec.UnsetType = msgspec.UNSET


class _Event(CamelWire):
    content_block_index: int
    delta: _Delta
    start: None = None  # the general path checks its type, so a frame that has one goes there


class _Frame(_Strict):
    content_block_delta: _Event


_decode = msgspec.json.Decoder(_Frame).decode


class FastReader(Reader):
    """A Reader that decodes a plain delta straight into a lean struct."""

    def read(self, frames: Iterable[bytes]) -> None:
        """Decode the common deltas straight to events, and give any other frame to the general reader."""
        blocks = self.blocks
        for frame in frames:
            try:
                event = _decode(frame).content_block_delta
            except DECODE_ERRORS:
                pass
            else:
                block = self.open.get(event.content_block_index)
                kind = block and block.delta
                text, thought, call = event.delta.text, event.delta.reasoning_content, event.delta.tool_use
                if block and text and kind is TextDelta and not (thought or call):
                    blocks.append(block, text)
                    continue
                if block and thought and kind is ReasoningDelta and text is msgspec.UNSET and not call:
                    blocks.append(block, thought.text)
                    continue
                if block and call and kind is ToolInputDelta and text is msgspec.UNSET and not thought:
                    blocks.append(block, call.input)
                    continue
            self.read_frame(frame)
