"""Collects audio that streams in pieces into one file."""

from partwise.codecs._common._json import present
from partwise.codecs._common.media_types import data_url
from partwise.codecs.formats._read_stream.blocks import Blocks

_MAGIC = {b"RIFF": "audio/wav", b"ID3": "audio/mpeg", b"fLaC": "audio/flac", b"OggS": "audio/ogg"}


class AudioBuffer:
    """A buffer for streamed audio and its transcript."""

    def __init__(self, blocks: Blocks) -> None:
        self._blocks = blocks
        self._id: str | None = None
        self._data = bytearray()
        self._transcript: list[str] = []

    def add(self, data: bytes | None, transcript: str | None, id: str | None = None) -> None:
        """Buffer a piece of audio or of its transcript, counting it against the limit."""
        self._blocks.hold(len(data or b"") + len(transcript or ""))
        self._id = id or self._id
        self._data += data or b""
        if transcript:
            self._transcript.append(transcript)

    def emit(self) -> None:
        """Emit what is buffered as one File, if there is anything, and empty the buffer."""
        if self._id or self._data or self._transcript:
            id, data, transcript = self._id, self._data, "".join(self._transcript)
            self._id, self._data, self._transcript = None, bytearray(), []
            known = (kind for magic, kind in _MAGIC.items() if data.startswith(magic))
            media_type = next(known, "audio/pcm")  # the only kind that OpenAI streams
            self._blocks.release(len(data) + len(transcript))
            self._blocks.file(data_url(media_type, data), media_type, present(audio_id=id), transcript or None)
