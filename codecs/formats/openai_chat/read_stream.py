"""Decodes chat chunks into events."""

from itertools import compress
from typing import NoReturn

from msgspec.structs import astuple

from partwise.codecs._common import _json
from partwise.codecs._common._json import Object, present, without
from partwise.codecs._common.media_types import OCTET_STREAM, guess_type, split_data_url
from partwise.codecs.events import ReasoningDelta, TextDelta, Usage
from partwise.codecs.formats._read_stream import logprobs, reader
from partwise.codecs.formats._read_stream.blocks import Block, Blocks
from partwise.codecs.formats._read_stream.counts import UsageTotals
from partwise.codecs.formats._read_stream.endings import REJECTED, UNFINISHED, finish_reason
from partwise.codecs.formats._read_stream.reader import to_struct
from partwise.codecs.formats._read_stream.speech import AudioBuffer
from partwise.codecs.formats.openai_chat import REASONING_FIELDS, wire
from partwise.codecs.formats.openai_chat.calls import CallAssembler
from partwise.codecs.formats.openai_chat.reasoning import ReasoningReader

_REASONING_KEYS = (*REASONING_FIELDS, "reasoning_opaque", "reasoning_details", "thinking_blocks")
# The fields of a whole message that can only repeat what a delta's field has streamed.
_REPEATED_BY = {
    **dict.fromkeys(_REASONING_KEYS, _REASONING_KEYS),
    **dict.fromkeys(("content", "refusal"), ("content", "refusal", *_REASONING_KEYS)),
    **dict.fromkeys(("tool_calls", "function_call"), ("tool_calls", "function_call")),
}
_BLANK_DELTAS = (wire.Delta(), wire.Delta(""))


class Reader(reader.BaseStreamReader):
    """Reads the chunks of one chat response, or one unstreamed completion."""

    def __init__(self, blocks: Blocks, choice: int) -> None:
        super().__init__(blocks, choice)
        self.text: Block | None = None
        self.reasoning = ReasoningReader(blocks)
        self.calls = CallAssembler(blocks)
        self._finish_reason: str | None = None
        self.counts = UsageTotals()
        self._streamed_fields: set[str] = set()
        self._cited_urls: set[str] = set()
        self._executed_call_ids: dict[int, str] = {}
        self._speech = AudioBuffer(blocks)
        self.is_unstreamed = False

    def read_object(self, frame: Object) -> None:
        """Turn one parsed frame into events."""
        try:
            self.read_chunk(to_struct(frame, wire.Chunk))
        finally:
            self.check_error(frame, "choices")  # the report outranks any fault of the frame that holds it

    def read_chunk(self, chunk: wire.Chunk) -> None:
        """Read a chunk's usage, metadata and sources, and the choice that is being decoded."""
        if chunk.x_groq:
            self.counts.add(chunk.x_groq.usage)
        if chunk.usage is not None:
            self.counts.add(chunk.usage)
        self.blocks.announce(chunk.id, chunk.model, None if chunk.usage is None else self.usage)
        if chunk.search_results or chunk.citations:
            self._read_sources(chunk)
        for position, choice in enumerate(chunk.choices or ()):
            if choice.index == self.choice or self.is_chosen(choice.index, position):
                self._read_choice(choice)
                self.is_unstreamed = chunk.object == "chat.completion" and choice.delta is None and bool(choice.message)
        if chunk.x_groq:
            self.check_error({"error": chunk.x_groq.error})

    def _read_choice(self, choice: wire.Choice) -> None:
        """Read a choice's delta or whole message, and then its error or finish reason."""
        if choice.usage is not None:
            self.counts.add(choice.usage)
        if isinstance(choice.logprobs, dict):
            self._expect_logprobs(choice.logprobs, choice)
        reason, delta = choice.finish_reason, choice.delta
        if choice.native_finish_reason is not None:
            reason = _effective_finish_reason(reason, choice.native_finish_reason)
        if delta is not None and delta not in _BLANK_DELTAS:
            self._read_delta(delta)
            self._record_streamed_fields(delta)
        if choice.message is not None and (choice.delta is None or reason):
            repeats = (repeat for field in self._streamed_fields for repeat in _REPEATED_BY.get(field, (field,)))
            message = to_struct(without(to_struct(choice.message, dict), *repeats), wire.Delta)
            self._read_delta(message)
            if reason:
                self._record_streamed_fields(message)
        elif choice.delta is None and isinstance(choice.text, str | int | float):
            self._append_text(_json.as_text(choice.text))
        if choice.error:
            self.check_error({"error": choice.error})
        if reason:
            self._end_choice(reason)

    def read_plain_choice(self, text: str | None, reason: str | None) -> None:
        """Read a choice whose delta has nothing but `content`, for the fast path."""
        self.is_unstreamed = False
        if self._append_text(text):
            self._streamed_fields.add("content")
        if reason:
            self._end_choice(reason)

    def _end_choice(self, reason: str) -> None:
        """Record a finish reason, and close the calls that are complete."""
        if not self.blocks.failed:  # a plain stop after a fault or a filter does not undo it
            self._finish_reason = reason
            self.blocks.failed = finish_reason(reason) in REJECTED
        self.calls.close_complete()

    def _expect_logprobs(self, reported: Object, choice: wire.Choice) -> None:
        """Queue a choice's log probabilities for the blocks that its delta will write to.

        Their `content` covers whatever the model wrote, which on some servers is reasoning or a call too.
        """
        whole = choice.message if isinstance(choice.message, dict) else {}
        text = choice.delta.content if choice.delta else whole.get("content")
        written = logprobs.parse_logprobs(reported.get("content")) or logprobs.from_completions(reported)
        self.blocks.expect_logprobs(written, TextDelta if text and isinstance(text, str) else None)
        self.blocks.expect_logprobs(logprobs.parse_logprobs(reported.get("refusal")), TextDelta)
        # DeepSeek.
        self.blocks.expect_logprobs(logprobs.parse_logprobs(reported.get("reasoning_content")), ReasoningDelta)

    def _record_streamed_fields(self, delta: wire.Delta) -> None:
        """Remember which fields this delta has set, so that a final whole message does not repeat them."""
        self._streamed_fields.update(compress(delta.__struct_fields__, astuple(delta)))

    def _read_delta(self, delta: wire.Delta) -> None:
        """Read every field of a delta: reasoning, text, citations, media and tool calls."""
        if self.reasoning.read(delta) or self.reasoning.block:
            self._end_text()
        if isinstance(delta.content, list):
            for piece in delta.content:
                self._read_content_piece(piece)
        elif delta.content:
            self._append_text(delta.content)
        if delta.refusal and (block := self._append_text(delta.refusal)):
            block.metadata["refusal"] = True
        for annotation in delta.annotations or ():
            if link := to_struct(annotation, wire.Annotation).url_citation:
                self._emit_source(link)
            else:
                self.blocks.custom(annotation.get("type"), {"annotation": annotation})
        for image in delta.images or ():
            if image.image_url and (url := image.image_url.url):
                self._end_text_and_reasoning()
                inline = split_data_url(url)
                self.blocks.file(url, inline[0] if inline else guess_type(url) or OCTET_STREAM)
        for tool in delta.executed_tools or ():
            self._read_executed_tool(tool)
        if delta.audio:
            self._speech.add(delta.audio.data, delta.audio.transcript, delta.audio.id)
        if delta.extra_content:
            self.blocks.echo["extra_content"] = delta.extra_content
        if delta.tool_calls or delta.function_call:
            self.calls.read(
                delta.tool_calls or [wire.ToolCall(function=delta.function_call)], self._end_text_and_reasoning
            )

    def _append_text(self, text: str | None) -> Block | None:
        """Append to the text block, opening it if needed, and return the block. Return None for empty text."""
        if not text:
            return None
        self.reasoning.interrupt()
        self.text = self.text or self.blocks.open_text()
        self.blocks.append(self.text, text)
        return self.text

    def _end_text(self) -> None:
        """Close the text block, if one is open."""
        if self.text:
            self.blocks.close(self.text)
            self.text = None

    def _end_text_and_reasoning(self) -> None:
        """End the current text and reasoning, before a block of another kind begins."""
        self._end_text()
        self.reasoning.interrupt()

    def _read_content_piece(self, piece: Object) -> None:
        """Read one element of a list-valued `content`: text, thinking, or an unknown block that is kept whole."""
        if piece.get("type") == "text":
            self._append_text(to_struct(piece, wire.ContentPiece).text)
        elif piece.get("type") == "thinking":
            thinking = to_struct(piece, wire.ContentPiece).thinking or ""
            for part in [{"text": thinking}] if isinstance(thinking, str) else thinking:
                self._read_thinking_piece(part)
        else:
            self._end_text_and_reasoning()
            self.blocks.custom(piece.get("type"), {"block": piece})

    def _read_thinking_piece(self, part: Object) -> None:
        """Read one element of a `thinking` piece as reasoning, or keep it whole if it is not text."""
        if part.get("type", "text") != "text":
            self._end_text_and_reasoning()
            self.blocks.custom("thinking", {"block": {"type": "thinking", "thinking": [part]}})
        elif text := to_struct(part, wire.ContentPiece).text:
            self._end_text()
            self.reasoning.write("content", text)

    def _read_executed_tool(self, tool: wire.ExecutedTool) -> None:
        """Emit the call of a tool that Groq ran, once, and its result when that arrives."""
        name = tool.name or tool.type
        if tool.index not in self._executed_call_ids:
            self._end_text_and_reasoning()
            call = self.blocks.open_call(None, name, provider_executed=True)
            self.blocks.close(call, _json.as_text(tool.arguments or {}))
            self._executed_call_ids[tool.index] = call.id
        if tool.output is not None:
            self.blocks.result(self._executed_call_ids[tool.index], name, tool.output)

    def _read_sources(self, chunk: wire.Chunk) -> None:
        """Emit each of the chunk's sources that is new. Perplexity repeats its whole list on every chunk."""
        for listed in (*(chunk.search_results or ()), *(chunk.citations or ())):
            link = wire.Link(listed) if isinstance(listed, str) else listed
            if link.url and link.url not in self._cited_urls:
                self._cited_urls.add(link.url)
                self._emit_source(link)

    def _emit_source(self, link: wire.Link) -> None:
        """Emit a Source for a cited link."""
        metadata = present(snippet=link.content or link.snippet, start_index=link.start_index, end_index=link.end_index)
        self.blocks.source(link.url, link.title, metadata)

    def salvage(self) -> None:
        """Emit what was held back and is still of use, after the stream has failed."""
        self._speech.emit()

    def usage(self) -> Usage:
        """Return the token counts that have been reported so far."""
        return self.counts.usage()

    def done(self) -> NoReturn:
        """Handle the `[DONE]` marker, which ends the stream."""
        reason = finish_reason(self._finish_reason)
        self.calls.close_all(was_cut=reason in UNFINISHED)
        if self.reasoning.saw_empty_field and not self.reasoning.has_begun:
            self.blocks.echo["empty_field"] = "reasoning_content"  # DeepSeek and Kimi want it back even so
        self.salvage()
        self.blocks.finish(reason, self._finish_reason, self.usage())

    def close(self) -> NoReturn:
        """Handle the end of the input: finish if the provider's ending came, or else raise `truncated`."""
        if not (self.is_unstreamed or (self._finish_reason and not self.calls.began_after_finish_reason)):
            self.raise_truncated("a finish reason or [DONE]")
        self.done()


def _effective_finish_reason(reason: str | None, native: object) -> str | None:
    """Return the finish reason to trust: the stated one, or the upstream's if that shows the answer broke off.

    OpenRouter can report a plain stop in that case.
    """
    if not isinstance(native, str) or finish_reason(native) not in UNFINISHED:
        return reason
    stated = finish_reason(reason)
    hides_error = finish_reason(native) == "error" and stated != "error"
    return native if stated not in UNFINISHED or hides_error else reason
