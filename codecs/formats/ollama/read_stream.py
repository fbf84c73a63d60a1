"""Decodes Ollama's records into events."""

from typing import NoReturn

from partwise.codecs._common import _json
from partwise.codecs._common._json import Object
from partwise.codecs._common.media_types import data_url
from partwise.codecs.events import ReasoningDelta, TextDelta, Usage
from partwise.codecs.formats._read_stream import logprobs, reader
from partwise.codecs.formats._read_stream.blocks import Block, Blocks
from partwise.codecs.formats._read_stream.endings import REJECTED, finish_reason
from partwise.codecs.formats._read_stream.reader import to_struct, total
from partwise.codecs.formats.ollama import wire

_IMAGE_MAGIC = {"/9j/": "image/jpeg", "R0lG": "image/gif", "UklG": "image/webp"}  # as base64


class Reader(reader.BaseStreamReader):
    """Reads the records of one response from Ollama's chat or generate endpoint."""

    def __init__(self, blocks: Blocks, choice: int) -> None:
        super().__init__(blocks, choice)
        self.prose: Block | None = None
        self._usage = Usage()

    def read_object(self, frame: Object) -> None:
        """Turn one parsed frame into events."""
        self.check_error(frame, "done")
        if "type" in frame and "done" not in frame:
            return  # a gateway's own event
        record = to_struct(frame, wire.Record)
        self.blocks.announce(None, record.model)
        ending = to_struct(frame, wire.Ending) if record.done else None
        self.blocks.failed = ending is not None and finish_reason(ending.done_reason) in REJECTED
        images = [record.image] if record.image else None
        message = record.message or wire.Message(record.response, record.thinking, images, record.tool_calls)
        if record.logprobs:
            self.blocks.expect_logprobs(
                logprobs.parse_logprobs(record.logprobs), TextDelta if message.content else None
            )
        self._append_prose(message.thinking, is_thought=True)
        self._append_prose(message.content, is_thought=False)
        for image in message.images or ():
            self._end_prose()
            media_type = _IMAGE_MAGIC.get(image[:4], "image/png")
            self.blocks.file(data_url(media_type, image), media_type)
        for call in message.tool_calls or ():
            if call.id and self.blocks.is_repeat(call):
                continue
            self._end_prose()
            block = self.blocks.open_call(call.id, call.function.name)
            self.blocks.close(block, _json.as_text(call.function.arguments or {}))
        if ending is not None:
            counts = ending.prompt_eval_count, ending.eval_count, ending.prompt_eval_cached_count
            self._usage = Usage(*map(total, counts))
            self.blocks.metadata |= {key: value for key, value in frame.items() if key.endswith("_duration")}
            self.blocks.metadata |= _json.present(context=ending.context)
            reason = ending.done_reason or None
            self.blocks.finish(finish_reason(reason or "stop"), reason, self._usage)

    def _append_prose(self, text: str | None, is_thought: bool) -> None:
        """Append text or reasoning to the open block, first starting a new one if the kind has changed."""
        if not text:
            return
        if self.prose and is_thought != (self.prose.delta is ReasoningDelta):
            self._end_prose()
        if self.prose is None:
            # The echo marks the reasoning as Ollama's own, which is the only kind that goes back.
            self.prose = self.blocks.open_reasoning({"field": "thinking"}) if is_thought else self.blocks.open_text()
        self.blocks.append(self.prose, text)

    def _end_prose(self) -> None:
        """Close the open text or reasoning block, if there is one."""
        self.blocks.close(self.prose)
        self.prose = None

    def usage(self) -> Usage:
        """Return the token counts that have been reported so far."""
        return self._usage

    def close(self) -> NoReturn:
        """Handle the end of the input: finish if the provider's ending came, or else raise `truncated`."""
        self.raise_truncated("a record whose `done` is true")
