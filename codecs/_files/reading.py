"""Reads JSON values from a file as people save it, with the framers that read streams."""

from collections.abc import Iterable
from json import JSONDecodeError
from typing import Any

from partwise.codecs._common import _json
from partwise.codecs._errors.faults import ENDINGS, Fault, NotJson, error_for_ending, excerpt
from partwise.codecs._errors.reports import error_from_body
from partwise.codecs.events import Error
from partwise.codecs.framing.base import DONE, Chunk, as_bytes
from partwise.codecs.framing.sniff import NO_FRAMING, Sniffer
from partwise.codecs.limits import Limits

# A stored value wraps what a stream held, so it may be larger and deeper than any one frame.
MAX_FILE_DEPTH = 400
_LIMITS = Limits(max_frame_bytes=2**62, max_depth=MAX_FILE_DEPTH)


class _ValueSink:
    """Collects the JSON value of each frame that a framer finds."""

    def __init__(self) -> None:
        self.values: list[Any] = []

    def read(self, frames: Iterable[bytes]) -> None:
        """Parse each frame and keep its value. Raises NotJson with the text near the fault."""
        for frame in frames:
            try:
                if frame != DONE:
                    self.values.append(_json.loads(frame.decode().strip()))
            except UnicodeDecodeError as error:
                near = excerpt(frame[max(error.start - 30, 0) : error.start + 30])
                message = f"byte 0x{frame[error.start]:02X} is not valid UTF-8, near {near}; save the file as UTF-8"
                raise NotJson(Error("malformed", message)) from None
            except JSONDecodeError as error:
                near = error.doc[max(error.pos - 30, 0) : error.pos + 30]
                raise NotJson(Error("malformed", f"a value is not JSON: {error.msg}, near {near!r}")) from None
            except ValueError as error:
                raise NotJson(Error("malformed", f"a value is not JSON: {error}")) from None

    def read_error(self, payload: bytes) -> None:
        """Raise the Fault for an error frame in the file."""
        raise Fault(error_from_body(payload))


def read_values(data: Chunk) -> list[Any]:
    """Parse the elements of a JSON array, or consecutive JSON values. Raises ValueError with the cause and place."""
    sink = _ValueSink()
    sniffer = Sniffer(sink, _LIMITS)
    try:
        sniffer.feed(as_bytes(data))
        sniffer.close()
    except ENDINGS as fault:
        error = error_for_ending(fault)
        too_deep = f"JSON is nested more than {MAX_FILE_DEPTH} deep"
        raise ValueError(too_deep if error.kind == "limit" else error.message.replace(NO_FRAMING, "not JSON")) from None
    if sniffer.framer is None:
        raise ValueError("the input is empty")
    return sink.values
