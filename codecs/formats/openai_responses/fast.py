"""The fast path, which decodes a well-typed event straight into its struct and appends a plain delta directly."""

from collections.abc import Callable, Iterable
from typing import Any

import msgspec

from partwise.codecs._common._json import DECODE_ERRORS
from partwise.codecs.formats.openai_responses import wire
from partwise.codecs.formats.openai_responses.read_stream import HANDLERS, Reader

# Typed as Any because the loop looks up each event's class, and mypy cannot narrow a union by that.
_decode: Callable[[bytes], Any] = msgspec.json.Decoder(wire.Event).decode
_PART_TYPES = {struct: struct.part_type for struct in HANDLERS if issubclass(struct, wire.ProseDelta)}
_INPUT_DELTAS = {wire.FunctionArgumentsDelta, wire.CustomInputDelta, wire.McpArgumentsDelta}


class FastReader(Reader):
    """A Reader that decodes frames as the tagged union `wire.Event`, and leaves any other to the general path."""

    def read_first(self, frame: bytes) -> bool:
        """Read the first frame if it is plainly this format's and has an id, and return whether it was."""
        try:
            event = _decode(frame)
        except DECODE_ERRORS:
            return False
        if not (isinstance(event, wire.ResponseEvent) and event.response.id and type(event.response.id) is str):
            return False
        self.read_response(event.response, event.status)
        return True

    def read(self, frames: Iterable[bytes]) -> None:
        """Decode the common deltas straight to events, and give any other frame to the general reader."""
        blocks = self.blocks
        for frame in frames:
            try:
                event = _decode(frame)
            except DECODE_ERRORS:  # also for an event of an unknown type
                self.read_frame(frame)
                continue
            struct = type(event)
            if part_type := _PART_TYPES.get(struct):
                if (text := event.delta) and (item := self.open.get(event.output_index)) and item.prose is not None:
                    part = item.prose.part
                    if part is not None and part.type == part_type and not event.logprobs:
                        at = event.summary_index if part_type == "summary_text" else event.content_index
                        if (at or 0) == part.index:
                            part.length += len(text)
                            part.last = text
                            blocks.append(part.block, text)
                            continue
            elif struct in _INPUT_DELTAS and (text := event.delta):
                item = self.open.get(event.output_index)
                if item is not None and item.call is not None:
                    blocks.append(item.call, text)
                    continue
            if handle := HANDLERS.get(struct):
                handle(self, event)
            elif isinstance(event, wire.ResponseEvent):
                self.read_response(event.response, event.status)
