"""The fast path for a chunk that only adds unsigned text or thought to the open block.

A field of type None makes a chunk that has it fail to decode, and so take the general path.
"""

from collections.abc import Iterable
from typing import Any

import msgspec

from partwise.codecs._common._json import DECODE_ERRORS
from partwise.codecs.events import ReasoningDelta
from partwise.codecs.formats._read_stream.reader import CamelWire
from partwise.codecs.formats.gemini import wire
from partwise.codecs.formats.gemini.read_stream import Reader


class _Part(CamelWire, forbid_unknown_fields=True):
    text: str
    thought: bool = False


class _Content(CamelWire):
    parts: tuple[_Part]


class _Empty(CamelWire, forbid_unknown_fields=True):
    pass


class _Candidate(CamelWire):
    content: _Content
    index: int = 0
    safety_ratings: Any = None
    grounding_metadata: _Empty | None = None
    finish_reason: None = None
    finish_message: None = None
    continuation_token: None = None
    citation_metadata: None = None
    url_context_metadata: None = None
    logprobs_result: _Empty | None = None


class _Chunk(CamelWire):
    candidates: tuple[_Candidate]
    usage_metadata: wire.Usage = msgspec.field(default_factory=wire.Usage)
    prompt_feedback: None = None
    error: None = None


class _GeneralChunk(wire.Chunk, kw_only=True):
    """Any other well-formed chunk, which is still decoded straight into its struct."""

    candidates: list[wire.Candidate]
    error: None = None


_decode = msgspec.json.Decoder(_Chunk).decode
_decode_general = msgspec.json.Decoder(_GeneralChunk).decode


class FastReader(Reader):
    """A Reader with a fast path for plain text and thought chunks."""

    def read_first(self, frame: bytes) -> bool:
        """Read the first frame if it is plainly this format's and has an id, and return whether it was."""
        try:
            chunk = _decode_general(frame)
        except DECODE_ERRORS:
            return False
        if not (chunk.response_id and type(chunk.response_id) is str):
            return False
        self.read_chunk(chunk)
        return True

    def read(self, frames: Iterable[bytes]) -> None:
        """Decode the common deltas straight to events, and give any other frame to the general reader."""
        blocks = self.blocks
        for frame in frames:
            try:
                chunk = _decode(frame)
            except DECODE_ERRORS:
                pass
            else:
                candidate, block = chunk.candidates[0], self.prose
                part = candidate.content.parts[0]
                if block and part.thought is (block.delta is ReasoningDelta) and candidate.index == self.choice:
                    usage = chunk.usage_metadata
                    if usage.prompt_token_count is not None or usage != wire.NO_USAGE:
                        self.counts = usage
                    blocks.append(block, part.text)
                    if candidate.safety_ratings is not None:
                        blocks.metadata["safety_ratings"] = candidate.safety_ratings
                    continue
            try:
                general = _decode_general(frame)
            except DECODE_ERRORS:
                self.read_frame(frame)
            else:
                self.read_chunk(general)
