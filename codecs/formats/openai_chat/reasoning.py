"""Reads reasoning from whichever field a server puts it in. The echo names the field, since it must go back there."""

from operator import attrgetter

from partwise.codecs._common._json import Object
from partwise.codecs.formats._read_stream.blocks import Block, Blocks
from partwise.codecs.formats._read_stream.reader import to_struct
from partwise.codecs.formats.openai_chat import REASONING_FIELDS, detail_text_key, wire

_PREFIX_LENGTH = 200  # characters

_reasoning_fields_of = attrgetter(*REASONING_FIELDS, "reasoning_details", "thinking_blocks", "reasoning_opaque")


class _TrackedBlock:
    """A reasoning block, with enough of its text to recognize it when the piece with its signature repeats it."""

    def __init__(self, block: Block, prefix: str = "") -> None:
        self.block = block
        self.prefix = prefix[:_PREFIX_LENGTH]
        self.length = None if prefix else 0  # unknown for a plain field, which the fast path adds to

    def add(self, text: str) -> None:
        """Record more of the block's text, keeping only its prefix and its length."""
        if self.length is not None:
            self.prefix += text[: _PREFIX_LENGTH - len(self.prefix)]
            self.length += len(text)

    def new_suffix(self, text: str) -> str | None:
        """Return what `text` adds to the block's text so far, or None if it does not begin with that text."""
        if not (self.prefix and text.startswith(self.prefix) and len(text) >= (self.length or 0)):
            return None
        return "" if self.length is None else text[self.length :]


class ReasoningReader:
    """Turns the reasoning fields of chat deltas into reasoning blocks and their echoes."""

    def __init__(self, blocks: Blocks) -> None:
        self.block: Block | None = None  # what more reasoning would be added to
        self.saw_empty_field = self.has_begun = False
        self._blocks = blocks
        self._awaiting_signature: _TrackedBlock | None = None  # the one that a signature would be for
        self._signed: dict[str, _TrackedBlock] = {}
        self._unsigned: Block | None = None  # kept open, since its signature may come after the answer has begun

    def read(self, delta: wire.Delta) -> bool:
        """Read all the reasoning fields of a delta, and return whether it had any reasoning text."""
        if delta.reasoning_content == "":
            self.saw_empty_field = True
        if not any(_reasoning_fields_of(delta)):
            return False
        details = delta.reasoning_details or []
        has_text = any(map(_detail_text, details))
        pieces = [] if has_text else delta.thinking_blocks or []
        has_text = has_text or any(piece.thinking for piece in pieces)
        plain = next((field for field in REASONING_FIELDS if getattr(delta, field)), None)
        if plain and not has_text:  # mirrored fields count once
            self.write(plain, getattr(delta, plain))
            has_text = True
        for piece in pieces:
            self._read_thinking_block(piece, plain or "thinking_blocks")
        for detail in details:
            self._read_detail(detail)
        if delta.reasoning_opaque:
            self._blocks.append_to_echo(
                self.block or self._open("reasoning_text"), "reasoning_opaque", delta.reasoning_opaque
            )
        return has_text

    def write(self, field: str, text: str) -> None:
        """Append text from a plain field to the current reasoning block, opening one if needed."""
        block = self.block
        if block is None:
            block = self._open(field)
            self._awaiting_signature = _TrackedBlock(block, text)
        self._blocks.append(block, text)

    def interrupt(self) -> None:
        """End the current block because other content has arrived. One that awaits its signature stays open."""
        if self.block is not self._unsigned:
            self._blocks.close(self.block)
        self.block = None

    def _open(self, field: str, detail: Object | None = None) -> Block:
        """Open a reasoning block for this field, and make it the current one."""
        hint: Object = {"field": field, "type": detail["type"]} if detail else {"field": field}
        self.block = self._blocks.open_reasoning({"field": field}, hint=hint)
        self.has_begun = True
        self._awaiting_signature = None
        return self.block

    def _add_redacted(self, echo: Object) -> None:
        """Emit a whole block of redacted reasoning, which has only an echo."""
        self.interrupt()
        self.has_begun = True
        self._awaiting_signature = None
        self._blocks.close(self._blocks.open_reasoning(echo, redacted=True))

    def _read_thinking_block(self, piece: wire.ThinkingBlock, field: str) -> None:
        """Read one entry of LiteLLM's `thinking_blocks`, skipping any text or signature that it repeats."""
        text, signature = piece.thinking or "", piece.signature
        tracked = self._awaiting_signature
        if piece.type == "redacted_thinking":
            if piece.data and not self._blocks.is_repeat(piece.data):
                redacted = {"type": piece.type, "data": piece.data}
                self._add_redacted({"field": "thinking_blocks", "thinking_block": redacted})
            return
        signed = self._signed.get(signature or "")
        if not (text or signature) or (signed and (not text or signed.new_suffix(text) == "")):
            return
        if tracked and signature and (rest := tracked.new_suffix(text)) is not None:
            text = rest
        # A signature alone may still be for a block that the answer has ended.
        if tracked is None or (text and tracked.block is not self.block):
            self.interrupt()
            tracked = self._awaiting_signature = _TrackedBlock(self._open(field))
        tracked.add(text)
        if text:
            self._blocks.append(tracked.block, text)
            if field != "thinking_blocks":
                tracked.block.echo["field"] = field
        if signature:
            self._blocks.update_echo(tracked.block, {"thinking_block": {"type": "thinking", "signature": signature}})
            self._signed[signature] = tracked
            self._awaiting_signature = None
            self.interrupt()
        else:
            tracked.block.echo["thinking_block"] = {"type": "thinking"}

    def _read_detail(self, detail: Object) -> None:
        """Read one entry of `reasoning_details` into the block that it continues, or into a new one."""
        key = detail_text_key(detail)
        if key is None:
            self._add_redacted({"field": "reasoning_details", "detail": detail})
            return
        text, signature = _detail_text(detail), detail.get("signature")
        block = next((block for block in (self.block, self._unsigned) if block and _continues(block, detail)), None)
        if block is None and not (text or signature):
            return
        if block is not self.block or block is None:
            self.interrupt()
        self.block = block = block or self._open("reasoning_details", detail)
        entry = block.echo.setdefault("detail", {})
        changes = {
            name: value for name, value in detail.items() if name != key and value not in (None, "", entry.get(name))
        }
        if changes:
            self._blocks.count_echo_value(changes, block)
            entry.update(changes)
        block.echo["field"] = "reasoning_details"
        self._blocks.append(block, text)
        if key == "text" and self._unsigned is not block:
            self._blocks.close(self._unsigned)
            self._unsigned = block
        if signature:
            self._blocks.close(block)
            self.block = None
            if self._unsigned is block:
                self._unsigned = None


def _detail_text(detail: Object) -> str:
    """Return the text of a `reasoning_details` entry, or "" if it has none."""
    key = detail_text_key(detail)
    return to_struct(detail[key], str) if key and detail.get(key) not in (None, [], {}) else ""


def _continues(block: Block, detail: Object) -> bool:
    """Return whether a `reasoning_details` entry belongs to this block, judging by its type and index."""
    entry = block.echo.get("detail")
    if entry is None:
        return True
    indexes = entry.get("index"), detail.get("index")
    return bool(entry["type"] == detail["type"] and (None in indexes or indexes[0] == indexes[1]))
