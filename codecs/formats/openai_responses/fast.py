"""The shortcut for a delta on the open part of a message or a reasoning item, or on an open call."""

from collections.abc import Iterable

import msgspec

from partwise.codecs._json import REFUSED
from partwise.codecs.formats._read_stream.reader import Wire
from partwise.codecs.formats.openai_responses.read_stream import INPUT_EVENTS, PROSE_EVENTS, Reader


class _Frame(Wire):
    type: str
    output_index: int
    delta: str
    content_index: int = 0
    summary_index: int = 0


_decode = msgspec.json.Decoder(_Frame).decode
_PARTS = {f"{family}.delta": part for family, (_, part) in PROSE_EVENTS.items()}
_INPUTS = {f"{family}.delta" for family in INPUT_EVENTS}


class FastReader(Reader):
    def read(self, frames: Iterable[bytes]) -> None:
        blocks, open = self.blocks, self.open
        for frame in frames:
            try:
                event = _decode(frame)
                item = open[event.output_index]
            except (*REFUSED, KeyError):
                pass
            else:
                text = event.delta
                if item.prose is not None:
                    part = item.prose.part
                    if text and part is not None and part.type == _PARTS.get(event.type):
                        at = event.summary_index if part.type == "summary_text" else event.content_index
                        if at == part.index:
                            part.length += len(text)
                            part.last = text
                            blocks.append(part.block, text)
                            continue
                elif item.call is not None and text and event.type in _INPUTS:
                    blocks.append(item.call, text)
                    continue
            self.read_frame(frame)
