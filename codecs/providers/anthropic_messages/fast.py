"""The shortcut for a text, thinking or tool-input delta on an open block."""

from collections.abc import Iterable
from typing import Literal

import msgspec

from partwise.codecs._json import REFUSED
from partwise.codecs.events import ReasoningDelta, TextDelta, ToolInputDelta
from partwise.codecs.providers.anthropic_messages.decode import Reader
from partwise.codecs.providers.reader import Wire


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
_EVENTS = {_Text: TextDelta, _Thinking: ReasoningDelta, _Input: ToolInputDelta}


class FastReader(Reader):
    def read(self, frames: Iterable[bytes]) -> None:
        blocks, open = self.blocks, self.open
        for frame in frames:
            try:
                event = _decode(frame)
            except REFUSED:
                pass
            else:
                delta = event.delta
                block = open.get(event.index)
                if block is not None and block.delta is _EVENTS[type(delta)]:
                    blocks.append(block, delta.text)
                    continue
            self.read_frame(frame)
