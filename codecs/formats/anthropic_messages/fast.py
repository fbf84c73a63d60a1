"""The shortcut for a text, thinking or tool-input delta on an open block."""

from collections.abc import Iterable
from typing import Literal

import msgspec

from partwise.codecs._json import REFUSED
from partwise.codecs.events import ReasoningDelta, TextDelta
from partwise.codecs.formats._read_stream.reader import Wire
from partwise.codecs.formats.anthropic_messages.read_stream import Reader


class _Text(Wire, tag="text_delta", forbid_unknown_fields=True):
    text: str


class _Thinking(Wire, tag="thinking_delta", forbid_unknown_fields=True):
    text: str = msgspec.field(name="thinking")


class _Input(Wire, tag="input_json_delta", forbid_unknown_fields=True):
    text: str = msgspec.field(name="partial_json")


class _Frame(Wire):
    type: Literal["content_block_delta"]
    index: int
    delta: _Text | _Thinking | _Input


_decode = msgspec.json.Decoder(_Frame).decode
_MISSED = (*REFUSED, KeyError)


class FastReader(Reader):
    def read(self, frames: Iterable[bytes]) -> None:
        blocks = self.blocks
        for frame in frames:
            try:
                event = _decode(frame)
                block = self.open[event.index]
            except _MISSED:
                pass
            else:
                delta, make = event.delta, block.delta
                if type(delta) is (_Text if make is TextDelta else _Thinking if make is ReasoningDelta else _Input):
                    text = delta.text
                    room = blocks.room - len(text)
                    if room < 0 or blocks.careful or not text:
                        blocks.append(block, text)
                        continue
                    # All that `append` would do, without the call.
                    blocks.room = room
                    blocks.events.append(make(block.id, text))
                    if block.input is not None:
                        block.input += text.encode()
                    continue
            self.read_frame(frame)
