"""Reasoning, in whichever field a server puts it. The echo names the field, since it must go back in the same one."""

from operator import attrgetter

from partwise.codecs._common._json import Object
from partwise.codecs.formats._read_stream.blocks import Block, Blocks
from partwise.codecs.formats._read_stream.reader import shaped
from partwise.codecs.formats.openai_chat import REASONING_FIELDS, text_key, wire

_HEAD = 200  # characters

_all_reasoning = attrgetter(*REASONING_FIELDS, "reasoning_details", "thinking_blocks", "reasoning_opaque")


class _Thought:
    """A block, and enough of its text to know it when a signing piece repeats it."""

    def __init__(self, block: Block, head: str = "") -> None:
        self.block = block
        self.head = head[:_HEAD]
        self.length = None if head else 0  # unknown for a plain field, which the fast path adds to

    def add(self, text: str) -> None:
        if self.length is not None:
            self.head += text[: _HEAD - len(self.head)]
            self.length += len(text)

    def rest_of(self, text: str) -> str | None:
        """What `text` adds, if it begins with all that has come."""
        if not (self.head and text.startswith(self.head) and len(text) >= (self.length or 0)):
            return None
        return "" if self.length is None else text[self.length :]


class Reasoning:
    def __init__(self, blocks: Blocks) -> None:
        self.block: Block | None = None  # what more reasoning would be added to
        self.came_empty = self.has_begun = False
        self._blocks = blocks
        self._thought: _Thought | None = None  # the one that a signature would be for
        self._signed: dict[str, _Thought] = {}
        self._unsigned: Block | None = None  # kept open, since its signature may come after the answer has begun

    def read(self, delta: wire.Delta) -> bool:
        """Returns whether the delta had any reasoning text."""
        self.came_empty |= delta.reasoning_content == ""
        if not any(_all_reasoning(delta)):
            return False
        details = delta.reasoning_details or []
        said = any(map(_text_of, details))
        pieces = [] if said else delta.thinking_blocks or []
        said = said or any(piece.thinking for piece in pieces)
        plain = next((field for field in REASONING_FIELDS if getattr(delta, field)), None)
        if plain and not said:  # mirrored fields count once
            self.write(plain, getattr(delta, plain))
            said = True
        for piece in pieces:
            self._read_thinking_block(piece, plain or "thinking_blocks")
        for detail in details:
            self._read_detail(detail)
        if delta.reasoning_opaque:
            self._blocks.gather(self.block or self._open("reasoning_text"), "reasoning_opaque", delta.reasoning_opaque)
        return said

    def write(self, field: str, text: str) -> None:
        block = self.block
        if block is None:
            block = self._open(field)
            self._thought = _Thought(block, text)
        self._blocks.append(block, text)

    def interrupt(self) -> None:
        """Something other than reasoning has come."""
        if self.block is not self._unsigned:
            self._blocks.close(self.block)
        self.block = None

    def _open(self, field: str, detail: Object | None = None) -> Block:
        hint: Object = {"field": field, "type": detail["type"]} if detail else {"field": field}
        self.block = self._blocks.open_reasoning({"field": field}, hint=hint)
        self.has_begun, self._thought = True, None
        return self.block

    def _add_redacted(self, echo: Object) -> None:
        self.interrupt()
        self.has_begun, self._thought = True, None
        self._blocks.close(self._blocks.open_reasoning(echo, redacted=True))

    def _read_thinking_block(self, piece: wire.ThinkingBlock, field: str) -> None:
        text, signature, thought = piece.thinking or "", piece.signature, self._thought
        if piece.type == "redacted_thinking":
            if piece.data and not self._blocks.is_repeat(piece.data):
                redacted = {"type": piece.type, "data": piece.data}
                self._add_redacted({"field": "thinking_blocks", "thinking_block": redacted})
            return
        signed = self._signed.get(signature or "")
        if not (text or signature) or (signed and (not text or signed.rest_of(text) == "")):
            return
        if thought and signature and (rest := thought.rest_of(text)) is not None:
            text = rest
        # A signature alone may still be for a block that the answer has ended.
        if thought is None or (text and thought.block is not self.block):
            self.interrupt()
            thought = self._thought = _Thought(self._open(field))
        thought.add(text)
        if text:
            self._blocks.append(thought.block, text)
            if field != "thinking_blocks":
                thought.block.echo["field"] = field
        if signature:
            self._blocks.amend(thought.block, {"thinking_block": {"type": "thinking", "signature": signature}})
            self._signed[signature], self._thought = thought, None
            self.interrupt()
        else:
            thought.block.echo["thinking_block"] = {"type": "thinking"}

    def _read_detail(self, detail: Object) -> None:
        key = text_key(detail)
        if key is None:
            self._add_redacted({"field": "reasoning_details", "detail": detail})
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
    return shaped(detail[key], str) if key and detail.get(key) not in (None, [], {}) else ""


def _continues(block: Block, detail: Object) -> bool:
    entry = block.echo.get("detail")
    if entry is None:
        return True
    indexes = entry.get("index"), detail.get("index")
    return bool(entry["type"] == detail["type"] and (None in indexes or indexes[0] == indexes[1]))
