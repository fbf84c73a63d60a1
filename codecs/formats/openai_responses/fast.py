"""The shortcut: a tidy event goes straight into its struct, and a delta on an open part or call straight out."""

from collections.abc import Iterable

import msgspec

from partwise.codecs._common._json import REFUSED
from partwise.codecs.formats.openai_responses import wire
from partwise.codecs.formats.openai_responses.read_stream import HANDLERS, INPUT_EVENTS, PROSE_EVENTS, Reader


class _Event(wire.Event):
    """The None fields are traps: a frame that has one of them takes the general path."""

    error: None = None
    object: None = None
    logprobs: tuple[()] | None = None


_decode = msgspec.json.Decoder(_Event).decode
_PARTS = {f"{family}.delta": part for family, (_, part) in PROSE_EVENTS.items()}
_INPUTS = {f"{family}.delta" for family in INPUT_EVENTS}
_STATUSES = {f"response.{status}": status for status in ("created", "in_progress", "completed")}
_OPENINGS = ("response.content_part.added", "response.reasoning_summary_part.added")  # their first delta does that


class FastReader(Reader):
    def read_first(self, frame: bytes) -> bool:
        try:
            event = _decode(frame)
        except REFUSED:
            return False
        if not (event.type in _STATUSES and event.response and event.response.id and type(event.response.id) is str):
            return False
        self.read_response(event.response, _STATUSES[event.type])
        return True

    def read(self, frames: Iterable[bytes]) -> None:
        blocks = self.blocks
        for frame in frames:
            try:
                event = _decode(frame)
            except REFUSED:
                self.read_frame(frame)
                continue
            if (text := event.delta) and (item := self.open.get(event.output_index)):  # type: ignore[arg-type]
                if item.prose is not None:
                    part = item.prose.part
                    if part is not None and part.type == _PARTS.get(event.type):
                        at = event.summary_index if part.type == "summary_text" else event.content_index
                        if (at or 0) == part.index:
                            part.length += len(text)
                            part.last = text
                            blocks.append(part.block, text)
                            continue
                elif item.call is not None and event.type in _INPUTS:
                    blocks.append(item.call, text)
                    continue
            if handle := HANDLERS.get(event.type):
                handle(self, event)
            elif event.response and event.type in _STATUSES:
                self.read_response(event.response, _STATUSES[event.type])
            elif event.type not in _OPENINGS:
                self.read_frame(frame)
