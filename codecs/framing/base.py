"""The base class of the framers, and the protocol of the sink that they deliver to."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Protocol

from partwise.codecs._common._json import nests_deeper
from partwise.codecs._errors.faults import Fault, over_limit
from partwise.codecs.limits import Limits

DONE = b"[DONE]"

Chunk = bytes | bytearray | memoryview | str


def as_bytes(chunk: Chunk, otherwise: Callable[[object], bytes] | None = None) -> bytes:
    """Convert a chunk to bytes. Any other type goes to `otherwise`, or raises TypeError."""
    if isinstance(chunk, str):
        return chunk.encode(errors="surrogatepass")
    if isinstance(chunk, bytes | bytearray | memoryview):
        return bytes(chunk)
    if otherwise:
        return otherwise(chunk)
    raise TypeError(f"expected the response's raw bytes or str, not {type(chunk).__name__}")


class Sink(Protocol):
    """The receiver of a framer's frames."""

    def read(self, frames: Iterable[bytes]) -> None:
        """Take frames one by one, so that after a fault the iterator shows which frame it was."""

    def read_error(self, payload: bytes) -> None:
        """Take a payload that the framing marks as an error. It need not be JSON."""


class Framer(ABC):
    """Splits the bytes of one framing into frames, and delivers them to a sink."""

    def __init__(self, sink: Sink, limits: Limits, offset: int = 0) -> None:
        self.sink = sink
        self.limits = limits
        self.offset = offset  # of the next byte to be fed
        # Each level of nesting takes two brackets, so a frame no longer than this needs no check at all.
        self.max_unchecked_bytes = min(limits.max_frame_bytes, 2 * limits.max_depth)

    @abstractmethod
    def feed(self, data: bytes) -> None:
        """Deliver the frames that these bytes complete."""

    @abstractmethod
    def close(self) -> None:
        """Deliver a last frame, or raise if the input may not end here."""

    def fits(self, frame: bytes) -> bool:
        """Return whether the frame is within the limits of size and depth."""
        return len(frame) <= self.limits.max_frame_bytes and not nests_deeper(frame, self.limits.max_depth)

    def check_size(self, size: int) -> None:
        """Raise a `limit` fault if a frame of this size is too large."""
        if size > self.limits.max_frame_bytes:
            raise over_limit(self.limits, "max_frame_bytes")

    def check_depth(self, frame: bytes) -> None:
        """Raise a `limit` fault if the frame nests too deeply."""
        if len(frame) > self.max_unchecked_bytes and nests_deeper(frame, self.limits.max_depth):
            raise over_limit(self.limits, "max_depth")

    def deliver(self, frame: bytes, offset: int) -> None:
        """Give one frame to the sink, and put its byte offset on any fault that it causes."""
        try:
            self.sink.read((frame,))
        except Fault as fault:
            fault.locate(offset)
            raise
