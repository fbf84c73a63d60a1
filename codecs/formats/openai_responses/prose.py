"""Reads a message or a reasoning item, whose parts become one block each.

The item's tokens (its id and ciphertext) are final only when it is done, so they go in the echo of its last block. The
blocks before that are marked `continued`, and the encoder puts them together again.
"""

from itertools import chain, count

from msgspec.structs import replace

from partwise.codecs._common import echo_keys
from partwise.codecs._common._json import Object, present, without
from partwise.codecs.formats._read_stream.blocks import Block, Blocks
from partwise.codecs.formats._read_stream.logprobs import parse_logprobs
from partwise.codecs.formats._read_stream.reader import to_struct
from partwise.codecs.formats.openai_responses import wire

DEFAULT_PARTS = {"message": "output_text", "reasoning": "summary_text"}
_KNOWN_PARTS = ("output_text", "text", "refusal", "reasoning_text", "summary_text")


def _is_commentary(fields: Object) -> bool:
    """Return whether a message's `phase` marks it as something other than the final answer.

    As in `parse_text` of openai/lib/_parsing/_responses.py, a phase of an unknown name is not the answer either.
    """
    return fields.get("phase") not in (None, "", "final_answer")


class OpenPart:
    """The part being streamed, with just enough of its text to tell whether a final value continues it."""

    __slots__ = ("annotations", "block", "index", "last", "length", "type")

    def __init__(self, type: str, index: int, block: Block) -> None:
        self.type, self.index, self.block = type, index, block
        self.length = 0
        self.last = ""
        self.annotations: list[Object] = []


class ProseReader:
    """Turns the parts of one message or reasoning item into text or reasoning blocks."""

    def __init__(self, kind: str, blocks: Blocks, initial: Object) -> None:
        self.kind = kind
        self.part: OpenPart | None = None
        self._blocks = blocks
        self._seen: set[tuple[str, int]] = set()
        self._hint = {key: initial[key] for key in ("id", "phase") if isinstance(initial.get(key), str)}
        self._block = self._open()  # at once, to hold the item's place

    def _open(self, type: str | None = None) -> Block:
        """Open and return a text or reasoning block for a part of this type."""
        hint = self._hint | present(part=type)
        if self.kind == "message":
            return self._blocks.open_text(hint=hint, commentary=_is_commentary(hint))
        return self._blocks.open_reasoning(hint=hint)

    def _switch_to_part(self, type: str, index: int) -> OpenPart:
        """Return the part with this type and index, first closing the open part if that is another one."""
        if self.part and (self.part.type, self.part.index) == (type, index):
            return self.part
        if self.part:
            self._close({"continued": True})
            self._block = self._open(type)
        self._seen.add((type, index))
        self.part = OpenPart(type, index, self._block)
        return self.part

    def write(self, type: str, index: int, text: str, logprobs: object = None) -> None:
        """Append a delta's text and log probabilities to the part with this type and index."""
        if logprobs:
            self._blocks.add_logprobs(parse_logprobs(logprobs), self._switch_to_part(type, index).block)
        if text:
            part = self._switch_to_part(type, index)
            part.length += len(text)
            part.last = text
            self._blocks.append(part.block, text)

    def complete(self, type: str, index: int, text: str | None, logprobs: object) -> None:
        """Append whatever a part's final text has beyond its deltas, and warn if it contradicts them."""
        if type == "refusal" and self.part and self.part.index == index and self._equals_streamed_text(text):
            self.part.type = type  # a gateway learns that text is a refusal only once it has streamed it
        part = self.part if self.part and (self.part.type, self.part.index) == (type, index) else None
        if not text or (part is None and (type, index) in self._seen):
            return
        if logprobs:
            block = self._switch_to_part(type, index).block
            self._blocks.add_logprobs(parse_logprobs(logprobs)[len(block.metadata.get("logprobs", ())) :], block)
        if part is None or text[: part.length].endswith(part.last):
            self.write(type, index, text[part.length :] if part else text)
        elif not self._blocks.may_hold_surrogates:  # a split pair counts as two, so the lengths would be off
            self._blocks.warn("a text's final value differs from its deltas, which were kept")

    def annotate(self, annotation: Object) -> None:
        """Add an annotation to the open part, and emit it as a Source."""
        cited = to_struct(annotation, wire.Annotation)
        (self.part or self._switch_to_part("output_text", 0)).annotations.append(annotation)
        title = cited.title or cited.filename or cited.file_id
        metadata = without(annotation, "url", "title")
        self._blocks.source(cited.url, title, metadata, echo_keys.CARRIED)

    def finish(self, item: Object, echo: Object) -> Block:
        """Complete the parts from the final item, and close and return the last block, which has the item's tokens."""
        final = to_struct(item, wire.ProseItem)
        unknown = self._complete_parts(final) if final.content or final.summary else None
        tokens = present(id=final.id, encrypted_content=final.encrypted_content or None, phase=final.phase)
        if self.kind == "message" and final.status == "incomplete":
            tokens["status"] = final.status
        if unknown:
            tokens["other_parts"] = unknown
        self._close(tokens | echo)
        return self._block

    def _complete_parts(self, final: wire.ProseItem) -> list[Object]:
        """Complete the summary and the content from the final item, and return its parts of unknown types."""
        content = [{"text": final.content}] if isinstance(final.content, str) else final.content or ()
        unknown: list[Object] = []
        known: list[wire.Part] = []
        for part in content:
            if part.get("type", "text") in _KNOWN_PARTS:
                known.append(to_struct(part, wire.Part))
            else:
                unknown.append(part)
        if final.summary:
            self._complete_in_order([replace(summary, type="summary_text") for summary in final.summary], True)
        self._complete_in_order(known, False)
        return unknown

    def _complete_in_order(self, parts: list[wire.Part], are_summaries: bool) -> None:
        """Complete the nth streamed part from the nth final one, as positions need not match the events' indexes."""
        streamed = sorted([index for type, index in self._seen if (type == "summary_text") == are_summaries])
        indexes = chain(streamed, count(streamed[-1] + 1 if streamed else 0))
        for part in parts:
            if part.text or part.refusal:
                self.complete_part(next(indexes), part)

    def complete_part(self, index: int, final: wire.Part) -> None:
        """Add whatever text and annotations a finished part has beyond those that were streamed."""
        if self.kind == "reasoning":
            type = "summary_text" if final.type == "summary_text" else "reasoning_text"
        else:
            type = "refusal" if final.refusal else "output_text"
        # Some servers stream reasoning as a summary and then report it as content.
        if (
            type == "reasoning_text"
            and self.part
            and self.part.type == "summary_text"
            and self._equals_streamed_text(final.text)
        ):
            return
        self.complete(type, index, final.refusal or final.text, final.logprobs)
        if self.part and (self.part.type, self.part.index) == (type, index):
            for annotation in (final.annotations or ())[len(self.part.annotations) :]:
                self.annotate(annotation)

    def _equals_streamed_text(self, text: str | None) -> bool:
        """Return whether `text` repeats the open part's text, judging by its length and its last delta."""
        return bool(self.part and text and len(text) == self.part.length and text.endswith(self.part.last))

    def _close(self, echo: Object) -> None:
        """Close the current block with this echo, to which the part's type and annotations are added."""
        part, block = self.part, self._block
        if part and part.type != DEFAULT_PARTS[self.kind]:
            echo["part"] = part.type
        if part and part.annotations:
            echo["annotations"] = part.annotations
        block.echo = echo
        block.is_late_commentary = self.kind == "message" and _is_commentary(echo) and not _is_commentary(self._hint)
        if "phase" in echo or "part" in echo:
            block.metadata |= present(phase=echo.get("phase"), refusal=echo.get("part") == "refusal" or None)
        self._blocks.close(self._block)
