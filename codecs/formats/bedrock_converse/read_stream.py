"""Decodes Converse's events into partwise's. Text and reasoning have no start event: their first delta opens them."""

from binascii import a2b_base64
from typing import Any, NoReturn

from partwise.codecs._common import _json, echo_keys
from partwise.codecs._common._json import Object, present
from partwise.codecs._common.media_types import data_url, to_base64
from partwise.codecs._errors.faults import malformed
from partwise.codecs.events import ReasoningDelta, TextDelta, Usage
from partwise.codecs.formats._read_stream import reader
from partwise.codecs.formats._read_stream.blocks import Block, Blocks, Delta
from partwise.codecs.formats._read_stream.endings import REJECTED, UNFINISHED, finish_reason
from partwise.codecs.formats._read_stream.reader import to_struct, total
from partwise.codecs.formats.bedrock_converse import wire


class _BufferedBlock:
    """A block that is emitted at its stop: a tool's result, an image, or a type unknown to us."""

    def __init__(self, kind: str) -> None:
        self.kind = kind
        self.pieces: list[Any] = []
        self.size = 0


class Reader(reader.BaseStreamReader):
    """Reads the events of one Converse stream, or one unstreamed reply."""

    def __init__(self, blocks: Blocks, choice: int) -> None:
        super().__init__(blocks, choice)
        self.open: dict[int, Block] = {}
        self._buffered: dict[int, _BufferedBlock] = {}
        self._tool_names: dict[str, str] = {}
        self._call_id_at: dict[int, str | None] = {}
        self._repeating: set[int] = set()
        self._has_content = False
        self._stop_reason: str | None = None
        self._usage: wire.Usage | None = None

    def read_object(self, frame: Object) -> None:
        """Turn one parsed frame into events."""
        self.check_error(frame)
        if "stopReason" in frame:
            self._read_summary(to_struct(frame, wire.Summary))
            self.close()
        for kind, body in frame.items():
            if body is None:
                continue
            if kind == "messageStart" and self._has_content:
                self.raise_restarted()
            elif kind in ("contentBlockStart", "contentBlockDelta", "contentBlockStop"):
                event = to_struct(body, wire.BlockEvent)
                if kind == "contentBlockStop" or (kind == "contentBlockStart" and not self._is_same_call(event)):
                    self._close_block(event.content_block_index)
                for block_kind, value in ((event.delta if kind == "contentBlockDelta" else event.start) or {}).items():
                    self._read_block(event.content_block_index, block_kind, value)
            elif kind in ("messageStop", "metadata"):
                self._read_summary(to_struct(body, wire.Summary))
                if self._stop_reason and self._usage:
                    self.close()
            elif kind.endswith("Exception"):
                self.check_error({"error": {**to_struct(body, dict), "type": kind}})

    def _is_same_call(self, event: wire.BlockEvent) -> bool:
        """Return whether a start event only repeats the call that was already announced at its index."""
        id = to_struct((event.start or {}).get("toolUse") or {}, wire.ToolUse).tool_use_id
        return bool(id) and self._call_id_at.get(event.content_block_index) == id

    def _read_summary(self, summary: wire.Summary) -> None:
        """Read the stop reason, the usage and the metadata, and the whole content of an unstreamed reply."""
        ending = finish_reason(summary.stop_reason)
        if ending in REJECTED:
            self.blocks.failed = True
        message = summary.output.message if summary.output and not self._has_content else None
        content = (message.content if message else None) or ()
        for number, block in enumerate(content, 1):
            for kind, value in block.items():
                self._read_block(-1, kind, value)
            if number == len(content) and ending in UNFINISHED and block.get("toolUse") and -1 in self.open:
                self.blocks.cut_off(self.open[-1])  # its input is an object, which cannot show that it is cut
            self._close_block(-1)
        self._stop_reason = summary.stop_reason or self._stop_reason
        self._usage = summary.usage or self._usage
        extra = summary.additional_model_response_fields
        self.blocks.metadata |= present(metrics=summary.metrics, trace=summary.trace, additional_fields=extra)

    def _read_block(self, index: int, kind: str, value: Any) -> None:
        """Read a block's start, a delta of it, or all of it, since the three have much the same shape."""
        if value is None:
            return
        self._has_content = True
        if kind == "text":
            self.blocks.append(self._ensure_prose_block(index, TextDelta), to_struct(value, str))
        elif kind == "citation":
            self._add_citation(self._ensure_prose_block(index, TextDelta), to_struct(value, dict))
        elif kind == "citationsContent":
            cited = to_struct(value, wire.CitedText)
            block = self._ensure_prose_block(index, TextDelta)
            self.blocks.append(block, "".join(piece.text for piece in cited.content or ()))
            for citation in cited.citations or ():
                self._add_citation(block, citation)
        elif kind == "reasoningContent":
            self._read_reasoning(index, to_struct(value, wire.Reasoning))
        elif kind == "toolUse":
            self._read_tool_use(index, to_struct(value, wire.ToolUse))
        else:
            if index not in self._buffered:
                self.blocks.reserve()
            buffered = self._buffered.setdefault(index, _BufferedBlock(kind))
            size = len(_json.encode(value))
            self.blocks.hold(size)
            buffered.size += size
            buffered.pieces.append(value)

    def _ensure_prose_block(self, index: int, kind: Delta, redacted: bool = False) -> Block:
        """Return the text or reasoning block at this index, first opening one if none of that kind is open."""
        if index not in self.open or self.open[index].delta is not kind:
            self._close_block(index)
            blocks = self.blocks
            self.open[index] = blocks.open_text() if kind is TextDelta else blocks.open_reasoning(redacted=redacted)
        return self.open[index]

    def _read_reasoning(self, index: int, reasoning: wire.Reasoning) -> None:
        """Add text, a signature or redacted content to the reasoning block at this index."""
        reasoning = reasoning.reasoning_text or reasoning
        block = self._ensure_prose_block(index, ReasoningDelta, bool(reasoning.redacted_content))
        self.blocks.append(block, reasoning.text or "")
        if reasoning.signature:
            self.blocks.append_to_echo(block, "signature", reasoning.signature)
        if reasoning.redacted_content:
            self.blocks.append_to_echo(block, "redacted_content", reasoning.redacted_content)

    def _read_tool_use(self, index: int, call: wire.ToolUse) -> None:
        """Open a call or append to its input. A call that is sent again after its stop is skipped."""
        if call.tool_use_id and index >= 0 and self._call_id_at.get(index) == call.tool_use_id:  # announced again
            if index not in self.open:
                self._repeating.add(index)
        elif call.name or call.tool_use_id:
            self._close_block(index)
            self._call_id_at[index] = call.tool_use_id
            echo = {"type": call.type} if call.type == "server_tool_use" else None
            self.open[index] = self.blocks.open_call(call.tool_use_id, call.name, echo, provider_executed=bool(echo))
            self._tool_names[self.open[index].id] = call.name
        if index in self._repeating:
            return
        if index not in self.open or self.open[index].input is None:
            raise malformed(f"tool input came for block {index}, which is not an open tool call")
        self.blocks.append(self.open[index], "" if call.input is None else _json.as_text(call.input))

    def _add_citation(self, block: Block, citation: Object) -> None:
        """Keep a citation in its text block's echo, and emit it as a Source."""
        cited = to_struct(citation, wire.Citation)
        location = next(iter((cited.location or {}).values()), wire.CitationLocation())
        snippet = "".join(piece.text for piece in cited.source_content or ()) or None
        self.blocks.count_echo_value(citation, block)
        block.echo.setdefault("citations", []).append(citation)
        self.blocks.source(
            location.url, cited.title, present(snippet=snippet), echo_keys.CARRIED, location.document_index
        )

    def _close_block(self, index: int) -> None:
        """Close the open block at this index, or emit the buffered one."""
        self._repeating.discard(index)
        if block := self.open.pop(index, None):
            if "=" in block.echo.get("redacted_content", "").rstrip("="):
                block.echo["redacted_content"] = _join_base64(block.echo["redacted_content"])
            self.blocks.close(block)
        if buffered := self._buffered.pop(index, None):
            self.blocks.release(buffered.size)
            self._emit_buffered(buffered)

    def _emit_buffered(self, buffered: _BufferedBlock) -> None:
        """Emit a buffered block as a tool result, a file, or a Custom block."""
        first, *rest = buffered.pieces
        if buffered.kind == "toolResult":
            result = to_struct(first, wire.ToolResult)
            content = [*(result.content or ()), *(item for piece in rest for item in to_struct(piece, list[Object]))]
            values = [item.get("json", item.get("text", item)) for item in content]
            name = self._tool_names.get(result.tool_use_id, "")
            value = values[0] if len(values) == 1 else values
            echo = {"block": {"toolResult": first | {"content": content}}}
            self.blocks.result(result.tool_use_id, name, value, echo, failed=result.status == "error")
            return
        if buffered.kind == "image":
            images = to_struct(buffered.pieces, list[wire.Image])
            sources = [image.source for image in images if image.source]
            media_type = f"image/{images[0].format}"
            stored = next((source.s3_location.get("uri") for source in sources if source.s3_location), None)
            data = b"".join(source.bytes or b"" for source in sources)
            if stored or data:
                self.blocks.file(stored or data_url(media_type, data), media_type)
                return
        self.blocks.custom(buffered.kind, {"block": {buffered.kind: _merge_deltas(buffered.pieces)}})

    def usage(self) -> Usage:
        """Return the token counts that have been reported so far."""
        counts = self._usage or wire.Usage()
        read = counts.cache_read_input_token_count or counts.cache_read_input_tokens
        written = counts.cache_write_input_token_count or counts.cache_write_input_tokens
        return Usage(
            total(counts.input_tokens, read, written), total(counts.output_tokens), total(read), total(written)
        )

    def close(self) -> NoReturn:
        """Handle the end of the input: finish if the provider's ending came, or else raise `truncated`."""
        if not (reason := self._stop_reason):
            self.raise_truncated("a messageStop event")
        for index in [*self.open, *self._buffered]:
            self._close_block(index)
        self.blocks.finish(finish_reason(reason), reason, self.usage())


def _join_base64(pieces: str) -> str:
    """Re-encode several padded base64 texts, run together, as one. Invalid input is returned unchanged."""
    try:
        return to_base64(b"".join(a2b_base64(piece + "==") for piece in pieces.split("=") if piece))
    except ValueError:
        return pieces


def _merge_deltas(pieces: list[Any]) -> Any:
    """Merge the deltas of an unknown block: strings and lists are joined, and objects are merged key by key."""
    if all(isinstance(piece, str) for piece in pieces):
        return "".join(pieces)
    if all(isinstance(piece, list) for piece in pieces):
        return [item for piece in pieces for item in piece]
    if len(pieces) == 1 or not all(isinstance(piece, dict) for piece in pieces):
        return pieces[-1]
    by_key: dict[str, list[Any]] = {}
    for piece in pieces:
        for key, value in piece.items():
            by_key.setdefault(key, []).append(value)
    return dict(zip(by_key, map(_merge_deltas, by_key.values()), strict=True))
