"""Reasoning, in whichever field a server puts it. The echo names the field, since it must go back in the same one."""

from partwise.codecs._json import Object
from partwise.codecs.formats._read_stream.blocks import Block, Blocks
from partwise.codecs.formats._read_stream.reader import shaped
from partwise.codecs.formats.openai_chat import REASONING_FIELDS, text_key, wire


class Reasoning:
    def __init__(self, blocks: Blocks) -> None:
        self.block: Block | None = None  # what more reasoning would be added to
        self._blocks = blocks
        self._unsigned: Block | None = None  # kept open, since its signature may come after the answer has begun

    def read(self, delta: wire.Delta) -> bool:
        """Returns whether the delta had any reasoning text."""
        details = delta.reasoning_details or []
        said = any(map(_text_of, details))
        for field in REASONING_FIELDS:  # mirrored fields count once
            if not said and (text := getattr(delta, field)):
                self.write(field, text)
                said = True
        for detail in details:
            self._read_detail(detail)
        if delta.reasoning_opaque:
            self._blocks.gather(self.block or self._open("reasoning_text"), "reasoning_opaque", delta.reasoning_opaque)
        return said

    def write(self, field: str, text: str) -> None:
        if text:
            self._blocks.append(self.block or self._open(field), text)

    def interrupt(self) -> None:
        """Something other than reasoning has come."""
        if self.block is not self._unsigned:
            self._blocks.close(self.block)
        self.block = None

    def _open(self, field: str, detail: Object | None = None) -> Block:
        hint: Object = {"field": field, "type": detail["type"]} if detail else {"field": field}
        self.block = self._blocks.open_reasoning({"field": field}, hint=hint)
        return self.block

    def _read_detail(self, detail: Object) -> None:
        key = text_key(detail)
        if key is None:
            self.interrupt()
            echo = {"field": "reasoning_details", "detail": detail}
            self._blocks.close(self._blocks.open_reasoning(echo, redacted=True))
            return
        text, signature = _text_of(detail), detail.get("signature")
        block = next((block for block in (self.block, self._unsigned) if block and _continues(block, detail)), None)
        if block is None and not (text or signature):
            return
        if block is not self.block or block is None:
            self.interrupt()
        self.block = block = block or self._open("reasoning_details", detail)
        entry = block.echo.setdefault("detail", {})
        news = {
            name: value for name, value in detail.items() if name != key and value not in (None, "", entry.get(name))
        }
        if news:
            self._blocks.keep(news, block)
            entry.update(news)
        block.echo["field"] = "reasoning_details"
        self._blocks.append(block, text)
        if key == "text" and self._unsigned is not block:
            self._blocks.close(self._unsigned)
            self._unsigned = block
        if signature:
            self._blocks.close(block)
            self.block = None
            self._unsigned = None if self._unsigned is block else self._unsigned


def _text_of(detail: Object) -> str:
    key = text_key(detail)
    return shaped(detail.get(key) or "", str) if key else ""


def _continues(block: Block, detail: Object) -> bool:
    entry = block.echo.get("detail")
    if entry is None:
        return True
    indexes = entry.get("index"), detail.get("index")
    return bool(entry["type"] == detail["type"] and (None in indexes or indexes[0] == indexes[1]))
