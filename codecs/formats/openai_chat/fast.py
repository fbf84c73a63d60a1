"""The fast path for a chunk that only adds to the open text, reasoning or tool input, or only ends the answer.

A field typed None, `_Empty` or `_Blank` is a guard: any other value fails the decode, and the chunk takes the general
path.
"""

from collections.abc import Iterable
from typing import Any, Literal

import msgspec
from msgspec.structs import replace

from partwise.codecs._common._json import DECODE_ERRORS
from partwise.codecs.formats._read_stream.counts import ReportedUsage
from partwise.codecs.formats._read_stream.reader import Wire
from partwise.codecs.formats.openai_chat import wire
from partwise.codecs.formats.openai_chat.read_stream import Reader
from partwise.codecs.framing.base import DONE

_Empty = tuple[()] | None
_Blank = Literal[""] | None


class _FunctionDelta(Wire):
    arguments: str
    name: _Blank = None


class _CallDelta(Wire):
    index: int
    function: _FunctionDelta
    id: _Blank = None
    custom: None = None
    extra_content: None = None


class _DetailDelta(Wire, forbid_unknown_fields=True):
    type: Literal["reasoning.text"]
    text: str
    index: int | None = None
    format: str | None = None


class _Delta(Wire):
    content: str | None = None
    refusal: _Blank = None
    reasoning_content: str | None = None
    reasoning: str | None = None
    tool_calls: list[_CallDelta] | None = None
    reasoning_details: list[_DetailDelta] | None = None
    reasoning_text: None = None
    reasoning_opaque: None = None
    thinking_blocks: None = None
    function_call: None = None
    executed_tools: None = None
    annotations: _Empty = None
    audio: None = None
    images: None = None
    extra_content: None = None


class _NoLogprobs(Wire, forbid_unknown_fields=True):
    content: _Empty = None
    refusal: _Empty = None


class _Choice(Wire):
    delta: _Delta
    index: int = 0
    logprobs: _NoLogprobs | None = None
    finish_reason: str | None = None
    message: Any = None
    native_finish_reason: _Blank = None
    usage: None = None
    error: None = None


class _Chunk(Wire):
    """A chunk with exactly one choice, and with nothing that needs the general path."""

    choices: tuple[_Choice]
    usage: ReportedUsage | None = None
    error: None = None
    x_groq: None = None
    citations: None = None
    search_results: None = None


class _FullChunk(wire.Chunk, kw_only=True):
    """Any well-typed chunk that is not an error report."""

    choices: list[wire.Choice]
    error: None = None


_NO_DELTA = _Delta()
_decode = msgspec.json.Decoder(_Chunk).decode
_decode_full = msgspec.json.Decoder(_FullChunk).decode


class FastReader(Reader):
    """A Reader that decodes the common chunks straight into lean structs."""

    def read_first(self, frame: bytes) -> bool:
        """Read the first frame if it is plainly this format's and has an id, and return whether it was."""
        try:
            chunk = _decode_full(frame)
        except DECODE_ERRORS:
            return False
        if not (chunk.id and type(chunk.id) is str):
            return False
        self.read_chunk(chunk)
        return True

    def read(self, frames: Iterable[bytes]) -> None:
        """Decode the common deltas straight to events, and give any other frame to the general reader."""
        blocks, chosen = self.blocks, self.choice
        for frame in frames:
            try:
                chunk = _decode(frame)
            except DECODE_ERRORS:
                self._read_full_chunk(frame)
                continue
            (choice,) = chunk.choices
            if choice.index == chosen and not choice.finish_reason:
                delta = choice.delta
                block, text, thought = None, delta.content, delta.reasoning_content
                if thought is not None and not thought:
                    self.reasoning.saw_empty_field = True
                if text:
                    if not (thought or delta.reasoning or delta.tool_calls or delta.reasoning_details):
                        block = self.text
                elif not delta.tool_calls:
                    block, text = self.reasoning.block, thought or delta.reasoning
                    if delta.reasoning_details and block is not None:
                        text = _continued_text(block.echo.get("detail"), delta.reasoning_details)
                elif not (thought or delta.reasoning or delta.reasoning_details):
                    call = delta.tool_calls[0]
                    if len(delta.tool_calls) == 1 and call.index == self.calls.latest_index:
                        block, text = self.calls.streaming, call.function.arguments
                if block is not None and text and not self.is_unstreamed:
                    if chunk.usage is not None:
                        self.counts.add(chunk.usage)
                    room = blocks.bytes_left - len(text)
                    if room < 0 or blocks.needs_slow_path:
                        blocks.append(block, text)
                        continue
                    # All that `append` would do, without the call.
                    blocks.bytes_left, make_delta = room, block.delta
                    blocks.events.append(make_delta(block.id, text))
                    if block.input is not None:
                        block.input += text.encode()
                    continue
            is_plain = choice.message is None and replace(choice.delta, content=None) == _NO_DELTA
            if is_plain and choice.index == chosen and blocks.announced:  # the first text, or the finish reason
                self.counts.add(chunk.usage)
                self.read_plain_choice(choice.delta.content, choice.finish_reason)
            else:
                self._read_full_chunk(frame)

    def _read_full_chunk(self, frame: bytes) -> None:
        """Read a chunk that is not a plain delta, still decoding it straight into its struct if it is well typed."""
        if frame == DONE:
            self.done()
        try:
            chunk = _decode_full(frame)
        except DECODE_ERRORS:
            self.read_frame(frame)
        else:
            self.read_chunk(chunk)


def _continued_text(entry: dict[str, object] | None, details: list[_DetailDelta]) -> str | None:
    """Return the text of `details` if they change nothing else about the open entry, or else None."""
    detail = details[0]
    if entry and len(details) == 1 and entry["type"] == detail.type and entry.get("index") == detail.index:
        return detail.text if entry.get("format") == detail.format else None
    return None
