"""Reads the steps that the model writes for a person: its thoughts, and its output of text and media."""

from base64 import b64decode

from partwise.codecs._common import echo_keys
from partwise.codecs._common._json import Object, present, without
from partwise.codecs._common.media_types import OCTET_STREAM, data_url, essence, sniff_type
from partwise.codecs._errors.faults import malformed
from partwise.codecs.formats._read_stream.blocks import Block, Blocks
from partwise.codecs.formats._read_stream.reader import to_struct
from partwise.codecs.formats.gemini_interactions import wire

THOUGHT_DELTAS = ("thought_summary", "thought_signature")
ANNOTATION_DELTAS = ("text_annotation_delta", "image_annotation_delta")

_FILE_KEYS = ("data", "uri", "mime_type", "sample_rate", "rate", "channels", "annotations")
_SOURCE_KEYS = ("type", "url", "title", "name", "file_name", "source")


class StepReader:
    """Reads one step in progress. This base class ignores its step."""

    block: Block | None = None  # where a plain delta goes

    def __init__(self, blocks: Blocks) -> None:
        self.blocks = blocks

    def add(self, delta: Object) -> None:
        """Read a delta of the step."""

    def stop(self) -> None:
        """End the step, which is complete."""

    def cut_off(self) -> None:
        """End the step early, because the interaction ended in the middle of it."""

    def salvage(self) -> None:
        """Emit what is buffered and still of use, because the stream failed in the middle of the step."""


class ThoughtReader(StepReader):
    """Reads a `thought` step as a reasoning block."""

    def __init__(self, blocks: Blocks, step: Object) -> None:
        super().__init__(blocks)
        thought, fields = to_struct(step, wire.Thought), without(step, "type", "summary", "signature")
        self.block: Block = blocks.open_reasoning(echo_keys.with_extra_fields(present(**fields)))
        for content in thought.summary or ():
            self._append_summary(content)
        self._set_signature(thought.signature)

    def add(self, delta: Object) -> None:
        """Add a delta to the thought."""
        if delta.get("type") not in THOUGHT_DELTAS:
            self._append_summary(delta)
            return
        thought = to_struct(delta, wire.ThoughtDelta)
        if thought.content:
            self._append_summary(thought.content)
        self._set_signature(thought.signature)

    def _append_summary(self, raw: Object) -> None:
        """Append a summary's text to the reasoning, or emit any other content as a block marked as a thought's."""
        content = to_struct(raw, wire.Content)
        if content.type == "text" or (content.text and not content.type):
            self.blocks.append(self.block, content.text or "")
        else:
            _emit_content(self.blocks, content, raw, {"thought": True})

    def _set_signature(self, signature: str | None) -> None:
        """Store the signature in the echo. A signature comes whole, so a second one starts another reasoning block."""
        if not signature or self.block.echo.get("signature") == signature:
            return
        if "signature" in self.block.echo:
            self.blocks.close(self.block)
            self.block = self.blocks.open_reasoning()
        self.blocks.append_to_echo(self.block, "signature", signature)

    def stop(self) -> None:
        """End the thought's block."""
        if "signature" not in self.block.echo:
            self.block.echo["unsigned"] = True  # unlike one that was cut off, it can go back
        self.blocks.close(self.block)


class OutputReader(StepReader):
    """Reads a `model_output` step as text and files.

    Neighbouring steps go back as one, unless the first block of one has `begins` in its echo.
    """

    def __init__(self, blocks: Blocks, step: Object, follows_output: bool) -> None:
        super().__init__(blocks)
        fields = {key: value for key, value in without(step, "type", "content", "error").items() if value}
        self._first_echo: Object = {"begins": fields} if fields or follows_output else {}
        self._thought: ThoughtReader | None = None
        self._audio: tuple[wire.Content, Object, bytearray] | None = None
        for content in to_struct(step, wire.Output).content or ():
            self._end_block()
            self.add(content)

    def add(self, delta: Object) -> None:
        """Add a delta to the model's output."""
        if delta.get("type") in THOUGHT_DELTAS:
            if not self._thought:
                self._end_block()
                self._thought = ThoughtReader(self.blocks, {})
            self._thought.add(delta)
            return
        content = to_struct(delta, wire.Content)
        if content.type == "text":
            if content.text and not self.block:
                self._end_block()
                self.block = self.blocks.open_text(self._take_first_echo())
            if self.block:
                self.blocks.append(self.block, content.text or "")
        elif content.type == "audio" and content.data:
            self._buffer_audio(content, delta)
        elif content.type not in ANNOTATION_DELTAS:
            self._end_block()
            _emit_content(self.blocks, content, delta, self._take_first_echo())
            return
        _emit_annotations(self.blocks, content, None if content.type == "image_annotation_delta" else self.block)

    def _take_first_echo(self) -> Object:
        """Return the echo for the step's first block, and an empty one for each later block."""
        echo, self._first_echo = self._first_echo, {}
        return echo

    def _buffer_audio(self, content: wire.Content, raw: Object) -> None:
        """Buffer a piece of audio. Speech comes in short pieces, which make one file."""
        try:
            data = b64decode(f"{content.data}==", b"-_")
        except ValueError:
            raise malformed("a piece of audio is not base64") from None
        if not self._audio or content.mime_type not in (None, self._audio[0].mime_type):
            self._end_block()
            self._audio = content, raw, bytearray()
        self.blocks.hold(len(data))
        self._audio[2].extend(data)

    def _end_block(self) -> None:
        """Close the open text or thought, and emit any buffered audio."""
        self.blocks.close(self.block)
        if self._thought:
            self._thought.stop()
        self.block = self._thought = None
        self.salvage()

    stop = cut_off = _end_block

    def salvage(self) -> None:
        """Emit what was held back, after the stream has failed."""
        if self._audio:
            (content, raw, data), self._audio = self._audio, None
            self.blocks.release(len(data))
            _emit_file(self.blocks, content, raw, data, self._take_first_echo())


def _emit_content(blocks: Blocks, content: wire.Content, raw: Object, echo: Object) -> None:
    """Emit content that is not text: media as a file with its annotations, and an unknown type as a Custom block."""
    if content.type in wire.MEDIA and (content.data or content.uri):
        _emit_file(blocks, content, raw, content.data, echo)
        _emit_annotations(blocks, content, None)
    elif content.type not in wire.MEDIA:
        blocks.custom(content.type or "content", echo | {"content": raw})


def _emit_file(blocks: Blocks, content: wire.Content, raw: Object, data: str | bytearray | None, echo: Object) -> None:
    """Emit media as a file, with a data URL if it is inline, and a guessed type if it states none."""
    unknown = OCTET_STREAM if content.type == "document" else f"{content.type}/*"
    media_type = content.mime_type or sniff_type(content.data or "") or unknown
    if media_type.lower() == essence(media_type):  # a player needs these, as raw audio does not state them
        parameters = present(rate=content.sample_rate or None, channels=content.channels or None)
        media_type += "".join(f";{name}={value}" for name, value in parameters.items())
    url = data_url(media_type, data) if data else content.uri or ""
    blocks.file(url, media_type, echo | {echo_keys.FIELDS: present(**without(raw, *_FILE_KEYS))})


def _emit_annotations(blocks: Blocks, content: wire.Content, text: Block | None) -> None:
    """Emit the content's citations as sources, and keep every annotation in an echo.

    An open text keeps them in its own echo. A file is out already, so each of its annotations gets a block.
    """
    for raw in content.annotations or ():
        note = to_struct(raw, wire.Annotation)
        if text:
            blocks.count_echo_value(raw, text)
            text.echo.setdefault("annotations", []).append(raw)
        echo = echo_keys.CARRIED if text else {"annotation": raw}
        if note.url or note.type.endswith("_citation"):
            url = note.url or (note.document_uri if (note.document_uri or "").startswith("http") else None)
            metadata = present(**without(raw, *_SOURCE_KEYS) | {"snippet": note.source})
            blocks.source(url, note.title or note.name or note.file_name, metadata, echo)
        elif not text:
            blocks.custom(note.type or "annotation", echo)
