"""Decodes the bytes of a response into events, with no I/O."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import NoReturn

from msgspec.structs import replace

from partwise.codecs import formats
from partwise.codecs._common import _json
from partwise.codecs._common.format_names import ReadableFormat
from partwise.codecs._errors.faults import ENDINGS, Ended, Fault, error_for_ending, excerpt, malformed, truncated
from partwise.codecs._errors.reports import error_from_body, is_error, provider_error
from partwise.codecs.events import Error, Event
from partwise.codecs.formats import FORMATS
from partwise.codecs.formats._read_stream.blocks import Blocks
from partwise.codecs.formats._read_stream.reader import BaseStreamReader, as_object, parse_frame
from partwise.codecs.framing.base import DONE, Chunk, as_bytes
from partwise.codecs.framing.sniff import Sniffer
from partwise.codecs.limits import Limits

__all__ = ["FORMATS", "Decoder"]

_DEFAULT_LIMITS = Limits()


class Decoder:
    """Decodes one response. A fault in the stream becomes its last event, an Error, and is never raised.

    Args:
        format: The wire format. By default it is detected from the first frames.
        provider: The name that is put on echoes, by default the format's.
        limits: The bounds on what the response may cost. Past one, the last event is a `limit` error.
        choice: Which of several choices or candidates to decode, counting from 0. Any other gives a warning.
        keep_response: False promises that the caller keeps no text. Only what the decoder itself holds, such as a
            tool's input, then counts against `Limits.max_response_bytes`.

    Raises:
        ValueError: The format is unknown.
        TypeError: `limits` is not a Limits.
    """

    _as_frame: Callable[[object], bytes] | None = None  # for a driver whose source may give parsed items

    def __init__(
        self,
        format: ReadableFormat | None = None,
        *,
        provider: str | None = None,
        limits: Limits | None = None,
        choice: int = 0,
        keep_response: bool = True,
    ) -> None:
        if format is not None:
            formats.check_format(format, formats.READABLE_FORMATS)
        if limits and not isinstance(limits, Limits):
            from partwise.codecs._common.advice import wrong_type

            raise wrong_type("limits", limits, "Limits(max_frame_bytes=2**20)")
        limits = limits or _DEFAULT_LIMITS
        self._blocks = Blocks(provider or format or "", limits, keep_response)
        self._detector = _FormatDetector(format, self._blocks, choice)
        self._sniffer: Sniffer | None = Sniffer(self._detector, limits, objects_only=True)
        self._feed: Callable[[bytes], None] = self._feed_first
        self.ended = False
        """Whether the last event is out. Input after that is discarded."""
        self.error: Error | None = None
        """The last event, if it was an Error."""

    @property
    def format(self) -> str | None:
        """The format that was named or has been detected, or None until it is known."""
        return self._detector.format

    def feed(self, chunk: Chunk) -> list[Event]:
        """Decode the next chunk, and return all the events that it completes.

        Args:
            chunk: The next bytes or text of the response, which may be split anywhere.

        Raises:
            TypeError: The chunk is neither bytes nor text.
        """
        feed, blocks = self._feed, self._blocks
        try:
            feed(chunk if type(chunk) is bytes else as_bytes(chunk, self._as_frame))
        except ENDINGS as ending:
            self._end(ending)
        events = blocks.events
        blocks.events = []
        return events

    def close(self, error: Error | None = None) -> list[Event]:
        """End the input, and return the remaining events. The last is an Error if the response was not whole.

        Args:
            error: The fault of the transport that ended the input, if one did.
        """
        try:
            if self._sniffer and error:
                raise Fault(error)
            if self._sniffer:
                self._sniffer.close()
                self._detector.close()
        except ENDINGS as ending:
            self._end(ending)
        return self.feed(b"")

    def _feed_first(self, data: bytes) -> None:
        """Feed the sniffer, and connect the framer straight to the reader once the framing and format are known."""
        sniffer, detector = self._sniffer, self._detector
        if sniffer is None:
            return
        sniffer.feed(data)
        if sniffer.framer and detector.reader and detector.recognized:
            sniffer.framer.sink = detector.reader
            self._feed = sniffer.feed if sniffer.transcoder else sniffer.framer.feed

    def _end(self, ending: Exception) -> None:
        """Stop decoding. Unless the response finished, emit what can be salvaged and then the error."""
        self._sniffer = None
        self._feed = _discard
        self.ended = True
        reader, self._detector.reader = self._detector.reader, None
        if isinstance(ending, Ended):
            return
        error = error_for_ending(ending)
        if reader:
            with suppress(*ENDINGS):  # what would pass a limit is given up
                reader.salvage()
            error = replace(error, usage=error.usage + reader.usage())
        self._blocks.fail(error)
        self.error = _json.fix_surrogates(error)


def _discard(data: bytes) -> None:
    pass


class _FormatDetector:
    """A sink that takes the first frames, until one of them shows which format this is."""

    def __init__(self, format: str | None, blocks: Blocks, choice: int) -> None:
        self.format = format
        self.reader: BaseStreamReader | None = formats.reader_for(format)(blocks, choice) if format else None
        self.recognized = False
        self._blocks = blocks
        self._choice = choice
        self._unknown_frame = ""  # the first frame of no known format

    def read(self, frames: Iterable[bytes]) -> None:
        """Look at frames until one shows the format, and then pass them to its reader."""
        unread = iter(frames)
        while not self.recognized and (frame := next(unread, None)) is not None:
            self._detect(frame)
        if self.reader:
            self.reader.read(unread)

    def read_error(self, payload: bytes) -> None:
        raise Fault(error_from_body(payload))

    def _detect(self, frame: bytes) -> None:
        """Start the reader if this frame shows the format. Raise if it is an error, or of another format."""
        if self.reader and self.reader.read_first(frame):
            self.recognized = True
            return
        if frame == DONE:
            if self.reader and not self._unknown_frame:
                self.reader.done()
            self.close()
        if (parsed := parse_frame(frame, self._blocks)) is None:
            return
        value = as_object(parsed, frame)
        found = self.format if self.format and formats.recognizes(self.format, value) else formats.detect(value)
        if found and self.format in (None, found):
            self._start_reader(found, value, frame)
        elif is_error(value):
            raise Fault(provider_error(value))
        elif found:
            raise malformed(f"the stream looks like {found}, not {self.format}")
        elif value.get("type") not in ("ping", "keepalive"):
            self._unknown_frame = self._unknown_frame or excerpt(frame)

    def _start_reader(self, format: str, value: _json.Object, frame: bytes) -> None:
        """Create the format's reader if there is none yet, and give it the frame that was recognized."""
        self.format, self.recognized = format, True
        self._blocks.provider = self._blocks.provider or format
        self._blocks.set_id_seed(value)
        self.reader = self.reader or formats.reader_for(format)(self._blocks, self._choice)
        self.reader.read_value(value, frame)

    def close(self) -> NoReturn:
        """End the input by raising: the reader's own ending, or a fault that says why no format was found."""
        if self.reader and self.recognized:
            self.reader.close()
        if self._unknown_frame:
            wanted = self.format or "any known format"
            raise malformed(f"the input is JSON, but not {wanted}: {self._unknown_frame}", 0)
        raise truncated("the body is empty: it ends before its first frame")
