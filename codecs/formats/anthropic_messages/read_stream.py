"""Decodes Anthropic's stream events into partwise events."""

from typing import Any, NoReturn

from msgspec.structs import astuple, replace

from partwise.codecs._common import _json, echo_keys
from partwise.codecs._common._json import Object, field_of, present, without
from partwise.codecs._errors.faults import malformed
from partwise.codecs.events import ReasoningDelta, TextDelta, Usage
from partwise.codecs.formats._read_stream import reader
from partwise.codecs.formats._read_stream.blocks import Block, Blocks
from partwise.codecs.formats._read_stream.endings import REJECTED, UNFINISHED, finish_reason
from partwise.codecs.formats._read_stream.reader import to_struct, total
from partwise.codecs.formats.anthropic_messages import wire

_PAUSE_REASONS = ("pause_turn", "compaction")
_EMPTY_TEXT = {"type": "text", "text": ""}
_NO_COUNTS = wire.Usage()
_CALL_TYPES = ("tool_use", "server_tool_use", "mcp_tool_use")


class _BufferedBlock:
    """A block that is buffered until its stop and echoed unchanged: a tool's result, or a type unknown to us."""

    def __init__(self, block: Object) -> None:
        self.block = block
        self.pieces: dict[str, list[str]] = {}
        self.size = 0

    def charge_size(self, received: Object, blocks: Blocks) -> None:
        """Count the size of a received block or delta against the limit on buffered bytes."""
        size = len(_json.encode(received))
        self.size += size
        blocks.hold(size)


class Reader(reader.BaseStreamReader):
    """Decodes a Messages stream, or a whole message, into calls on `Blocks`."""

    def __init__(self, blocks: Blocks, choice: int) -> None:
        super().__init__(blocks, choice)
        self.open: dict[int, Block] = {}
        self._buffered: dict[int, _BufferedBlock] = {}
        self._start_inputs: dict[int, str] = {}
        self._tool_names: dict[str, str] = {}
        self._stop_reason: str | None = None
        self._counts = _NO_COUNTS
        self._start_event: wire.Message | None = None
        self._thinking: set[Block] = set()
        self._call_ids_by_index: dict[int, str | None] = {}  # for each index so far, the id of its call if it has one
        self._repeating: set[int] = set()
        self._restarted = False

    def read_object(self, frame: Object) -> None:
        """Turn one parsed frame into events."""
        if shape := wire.EVENTS.get(str(frame.get("type"))):
            self.read_event(to_struct(frame, shape))
        elif frame.get("type") == "message":
            whole = to_struct(frame, wire.Message)
            self._read_message(
                replace(whole, content=None, incomplete_content=None) if self._call_ids_by_index else whole
            )
            self.close()
        else:
            self.check_error(frame)

    def read_event(self, event: Any) -> None:
        """Dispatch a typed event to its handler."""
        kind = type(event)  # each miss of a class pattern would cost as much as a whole delta
        if kind is wire.BlockDelta:
            self._read_delta(event.index, event.delta or {})
        elif kind is wire.BlockStart:
            self._start_block(event.index, event.content_block or {})
        elif kind is wire.BlockStop:
            (self._cut_off_block if event.incomplete else self._stop_block)(event.index)
        elif kind is wire.MessageStart:
            self._read_message_start(event.message)
        elif kind is wire.MessageDelta:
            self._read_message(event.delta or wire.Message())
            self._update_usage(event.usage)
            if event.input_transformations:
                self._read_transformations(event.input_transformations)
            if event.context_management is not None:
                self.blocks.metadata["context_management"] = event.context_management
        elif kind is wire.MessageStop:
            self.close()

    def _read_message_start(self, message: wire.Message) -> None:
        """Handle `message_start`. A second one with another id means that a gateway restarted the answer."""
        if self._start_event is None:
            self._start_event = message
            self._read_message(message)
        elif message.id != self._start_event.id:
            self.raise_restarted()
        else:
            self._restarted = bool(self._call_ids_by_index)  # harmless, unless the blocks come again too

    def _read_message(self, message: wire.Message) -> None:
        """Read the usage, stop reason, content and metadata of a message or of a `message_delta`."""
        self._update_usage(message.usage)
        self.blocks.announce(message.id, message.model, self.usage)
        if message.stop_reason:
            self._stop_reason = message.stop_reason
            if finish_reason(message.stop_reason) in REJECTED:
                self.blocks.failed = True
        if message.content or message.incomplete_content:
            self._read_content(message)
        if message.stop_sequence is not None or message.stop_details is not None:
            self.blocks.metadata.update(present(stop_sequence=message.stop_sequence, stop_details=message.stop_details))
        if message.container and (container := to_struct(message.container, wire.Container).id):
            self.blocks.echo["container"] = container
            self.blocks.metadata["container"] = message.container
        if message.input_transformations:
            self._read_transformations(message.input_transformations)

    def _read_content(self, message: wire.Message) -> None:
        """Read the blocks of a message that came whole.

        A block that was cut is in `incomplete_content` if the message has that field, and is otherwise the last of
        `content` (`resumption` in anthropic's types/beta/message_create_params.py). A call's input is an object
        there, which cannot show that it is cut.
        """
        content = message.content or ()
        may_be_cut = message.incomplete_content is None and finish_reason(message.stop_reason) in UNFINISHED
        for number, block in enumerate(content, 1):
            self._start_block(-1, block)
            is_cut = may_be_cut and number == len(content) and block.get("type") == "tool_use"
            (self._cut_off_block if is_cut else self._stop_block)(-1)
        for block in message.incomplete_content or ():
            kind = str(block.get("type")).removeprefix("incomplete_")
            id = present(id=block.get("tool_use_id"))
            self._start_block(-1, without(block, "tool_use_id", "partial_json") | id | {"type": kind})
            if kind in _CALL_TYPES:
                self._read_delta(-1, {"type": "input_json_delta", "partial_json": block.get("partial_json")})
            self._cut_off_block(-1)

    def _read_transformations(self, reported: Any) -> None:
        """Store `input_transformations` as metadata, and warn if the provider dropped thinking from the history."""
        self.blocks.metadata["input_transformations"] = reported
        listed = [item for item in reported if isinstance(item, dict)] if isinstance(reported, list) else []
        if dropped := [item for item in listed if item.get("type") == "thinking_dropped"]:
            where = f"from {dropped[0].get('path')!r:.80} on: {dropped[0].get('reason')!r:.80}"
            self.blocks.warn(f"the provider dropped {len(dropped)} block(s) of the history's thinking, {where}")

    def _update_usage(self, usage: Object | None) -> None:
        """Merge reported token counts into those so far. They are running totals, so the latest of each wins."""
        if not usage:
            return
        counts = to_struct(usage, wire.Usage)
        if self._counts is not _NO_COUNTS:
            pairs = zip(astuple(self._counts), astuple(counts), strict=True)
            counts = wire.Usage(*[old if new is None else new for old, new in pairs])
        self._counts = counts
        for key in ("server_tool_use", "iterations"):
            if usage.get(key):
                self.blocks.metadata[key] = usage[key]

    def _start_block(self, index: int, block: Object) -> None:
        """Open the block at `index`, stopping any earlier one there. A repeated start of a call is ignored."""
        kind = block.get("type")
        id = to_struct(block, wire.ToolUse).id if kind in _CALL_TYPES else None
        if self._restarted and index in self._call_ids_by_index:
            self.raise_restarted()
        if id and index >= 0 and self._call_ids_by_index.get(index) == id:  # the same call, announced again
            if index not in self.open:
                self._repeating.add(index)
            return
        if index in self._call_ids_by_index:
            self._stop_block(index)
        self._call_ids_by_index[index] = id
        if kind == "text":
            self.open[index] = self.blocks.open_text()
            if block != _EMPTY_TEXT:
                self._append_prose(self.open[index], to_struct(block, wire.Prose))
        elif kind == "thinking":
            self.open[index] = self.blocks.open_reasoning()
            self._thinking.add(self.open[index])
            self._append_prose(self.open[index], to_struct(block, wire.Prose))
        elif kind == "redacted_thinking":
            echo = present(data=to_struct(block, wire.Prose).data)
            self.open[index] = self.blocks.open_reasoning(echo, redacted=True)
        elif kind in _CALL_TYPES:
            self._start_call(index, block)
        elif kind == "fallback":
            self._stop_all_blocks(was_cut=True)
            self.blocks.emit_model_switch(kind, {"block": block}, field_of(block, "to", dict).get("model"))
        else:
            self.blocks.reserve()
            self._buffered[index] = _BufferedBlock(block)
            self._buffered[index].charge_size(block, self.blocks)

    def _start_call(self, index: int, block: Object) -> None:
        """Open a tool call, and keep any input from its start in case no deltas follow."""
        call = to_struct(block, wire.ToolUse)
        by_provider = block["type"] != "tool_use"
        fields = present(**without(block, "id", "name", "input", *(() if by_provider else ("type",))))
        echo = echo_keys.with_extra_fields(fields)
        opened = self.blocks.open_call(call.id, call.name, echo, provider_executed=by_provider, hint=echo)
        self.open[index] = opened
        self._tool_names[opened.id] = call.name
        if call.input:
            self._start_inputs[index] = _json.dumps(call.input)
            self.blocks.spend(len(self._start_inputs[index]), opened)

    def _read_delta(self, index: int, delta: Object) -> None:
        """Apply a `content_block_delta` to the block at `index`."""
        kind = delta.get("type")
        if buffered := self._buffered.get(index):
            buffered.charge_size(delta, self.blocks)
            for key, value in without(delta, "type").items():
                if isinstance(value, str):
                    buffered.pieces.setdefault(key, []).append(value)
                elif value is not None:
                    buffered.block[key] = value
        elif kind == "input_json_delta" and index not in self._repeating:
            call = self.open.get(index)
            if call is None or call.input is None:
                raise malformed(f"tool input came for block {index}, which is not an open tool call")
            self.blocks.append(call, to_struct(delta, wire.InputDelta).partial_json or "")
        elif kind in ("text_delta", "citations_delta", "thinking_delta", "signature_delta"):
            is_text = kind in ("text_delta", "citations_delta")
            if index not in self.open or self.open[index].delta is not (TextDelta if is_text else ReasoningDelta):
                self._start_block(index, {"type": "text" if is_text else "thinking"})  # some gateways send no start
            self._append_prose(self.open[index], to_struct(delta, wire.Prose))

    def _append_prose(self, block: Block, prose: wire.Prose) -> None:
        """Add text, a signature and citations to an open text or thinking block, and emit a source per citation."""
        self.blocks.append(block, (prose.text if block.delta is TextDelta else prose.thinking) or "")
        if prose.signature:
            self.blocks.append_to_echo(block, "signature", prose.signature)
        for citation in prose.citations or ([prose.citation] if prose.citation else ()):
            cited = to_struct(citation, wire.Citation)
            self.blocks.count_echo_value(citation, block)
            block.echo.setdefault("citations", []).append(citation)
            url = cited.url or (cited.source if str(cited.source).startswith("http") else None)
            where = {key: value for key, value in citation.items() if key.startswith(("start_", "end_"))}
            title, metadata = cited.title or cited.document_title, present(snippet=cited.cited_text, **where)
            self.blocks.source(url, title, metadata, echo_keys.CARRIED, cited.document_index)

    def _stop_all_blocks(self, was_cut: bool) -> None:
        """Close every open block. If `was_cut`, thinking without a signature gets no echo."""
        if was_cut:
            self._thinking.clear()  # a signature may have been on its way
        for index in [*self.open, *self._buffered]:
            self._stop_block(index)

    def _stop_block(self, index: int) -> None:
        """Close the block at `index` if it is open, or emit it if it was buffered."""
        self._repeating.discard(index)
        if block := self.open.pop(index, None):
            if block in self._thinking and not block.echo:
                block.echo["unsigned"] = True  # a server that signs nothing may still want its thinking back
            self._thinking.discard(block)
            start_input = self._start_inputs.pop(index, None)
            self.blocks.close(block, None if block.input else start_input)
        elif buffered := self._buffered.pop(index, None):
            self._emit_buffered(buffered)

    def _cut_off_block(self, index: int) -> None:
        """End a block that is incomplete. A call is invalid, and only text and the client's calls keep their echoes.

        Anthropic takes no such block back (anthropic's types/beta/beta_message.py). The client's call goes back as any
        invalid one does, so that its result can tell the model.
        """
        if buffered := self._buffered.pop(index, None):
            self._emit_buffered(buffered, is_cut=True)
        elif block := self.open.get(index):
            self._thinking.discard(block)
            if block.delta is ReasoningDelta or block.provider_executed:
                block.echo.clear()
            if block.input is not None:
                self.blocks.append(block, "" if block.input else self._start_inputs.get(index, ""))
                self.blocks.cut_off(block)
        self._stop_block(index)

    def _emit_buffered(self, buffered: _BufferedBlock, is_cut: bool = False) -> None:
        """Join a buffered block's deltas, and emit it as a provider's tool result or as a Custom block."""
        self.blocks.release(buffered.size)
        block = buffered.block
        for key, pieces in buffered.pieces.items():
            text = "".join(pieces)
            if key != "partial_json":
                block[key] = block[key] + text if isinstance(block.get(key), str) else text
            elif text.strip():
                block["input"] = _json.loads(text) if self.blocks.is_json(text) else text
        kind = str(block.get("type"))
        if is_cut or not (kind.endswith("_tool_result") and "tool_use_id" in block):
            self.blocks.custom(kind, {"incomplete_block" if is_cut else "block": block})
            return
        result = to_struct(block, wire.ToolResult)
        name = self._tool_names.get(result.tool_use_id) or kind.removesuffix("_tool_result")
        failed = isinstance(result.content, dict) and str(result.content.get("type")).endswith("_error")
        self.blocks.result(
            result.tool_use_id, name, result.content, {"block": block}, failed=failed or bool(result.is_error)
        )

    def usage(self) -> Usage:
        """Return the token counts that have been reported so far."""
        return _total_usage(self._counts)

    def close(self) -> NoReturn:
        """Handle the end of the input: finish if the provider's ending came, or else raise `truncated`."""
        if not (raw := self._stop_reason):
            self.raise_truncated("a stop reason")
        reason = finish_reason(raw)
        self._stop_all_blocks(was_cut=reason in UNFINISHED)
        if passes := [iteration for iteration in self._counts.iterations or () if iteration.type == "message"]:
            last = _convert_usage(passes[-1])
            self.blocks.context_tokens = total(last.input_tokens, last.output_tokens)
        self.blocks.finish(reason, raw, self.usage(), paused=raw in _PAUSE_REASONS)


def _total_usage(counts: wire.Usage) -> Usage:
    """Return the response's usage, including its compaction iterations."""
    usage = _convert_usage(counts)
    for step in counts.iterations or ():
        if step.type == "compaction":  # the top level leaves these out
            usage = usage + _convert_usage(step)
    return usage


def _convert_usage(counts: wire.Usage) -> Usage:
    """Convert Anthropic's counts to a Usage, whose input tokens include cache reads and writes."""
    read, written = counts.cache_read_input_tokens, counts.cache_creation_input_tokens
    thinking = counts.output_tokens_details.thinking_tokens if counts.output_tokens_details else None
    input = total(counts.input_tokens, read, written)
    return Usage(input, total(counts.output_tokens), total(read), total(written), total(thinking))
