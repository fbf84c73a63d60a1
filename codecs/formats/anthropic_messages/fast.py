"""The fast path, which decodes well-formed events straight into structs and emits deltas of open blocks directly."""

from collections.abc import Iterable

import msgspec

from partwise.codecs._common._json import DECODE_ERRORS
from partwise.codecs.events import ReasoningDelta, TextDelta
from partwise.codecs.formats._read_stream.reader import Wire
from partwise.codecs.formats.anthropic_messages import wire
from partwise.codecs.formats.anthropic_messages.read_stream import Reader


class _Text(Wire, tag="text_delta", forbid_unknown_fields=True):
    text: str


class _Thinking(Wire, tag="thinking_delta", forbid_unknown_fields=True):
    text: str = msgspec.field(name="thinking")


class _Input(Wire, tag="input_json_delta", forbid_unknown_fields=True):
    text: str = msgspec.field(name="partial_json")


class _Delta(Wire, tag="content_block_delta"):
    index: int
    delta: _Text | _Thinking | _Input


class _Ping(Wire, tag="ping", forbid_unknown_fields=True):
    pass


_OtherEvent = wire.MessageStart | wire.MessageDelta | wire.MessageStop | wire.BlockStart | wire.BlockStop | _Ping
_decode = msgspec.json.Decoder(_Delta | _OtherEvent).decode


class FastReader(Reader):
    """A Reader with a fast path for well-formed events. Any other frame takes the general path."""

    def read_first(self, frame: bytes) -> bool:
        """Read the first frame if it is plainly this format's and has an id, and return whether it was."""
        try:
            event = _decode(frame)
        except DECODE_ERRORS:
            return False
        if not (type(event) is wire.MessageStart and event.message.id and type(event.message.id) is str):
            return False
        self.read_event(event)
        return True

    def read(self, frames: Iterable[bytes]) -> None:
        """Decode the common deltas straight to events, and give any other frame to the general reader."""
        blocks = self.blocks
        for frame in frames:
            try:
                event = _decode(frame)
            except DECODE_ERRORS:
                self.read_frame(frame)
                continue
            if type(event) is not _Delta:
                self.read_event(event)
                continue
            if block := self.open.get(event.index):
                delta, make = event.delta, block.delta
                if type(delta) is (_Text if make is TextDelta else _Thinking if make is ReasoningDelta else _Input):
                    text = delta.text
                    room = blocks.bytes_left - len(text)
                    if room < 0 or blocks.needs_slow_path or not text:
                        blocks.append(block, text)
                        continue
                    # All that `append` would do, without the call.
                    blocks.bytes_left = room
                    blocks.events.append(make(block.id, text))
                    if block.input is not None:
                        block.input += text.encode()
                    continue
            self.read_frame(frame)
