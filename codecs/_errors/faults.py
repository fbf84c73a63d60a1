"""Defines the exceptions that end a stream inside the decoder, and the Error event for each kind of fault.

An ending is raised, so that no loop has to ask after every frame whether it may go on. Decoder catches it.
"""

from msgspec.structs import replace

from partwise.codecs._common import _json
from partwise.codecs.events import Error
from partwise.codecs.limits import Limits

MAX_WARNINGS = 100

# Outputs, agent runs and durable runs share these, so that they word them alike.
NO_ENDING = Error("truncated", "the events end without a finish", retryable=True)
SERVER_FAILED = Error("transport", "the server failed")
STOPPED = Error("truncated", "the run was stopped", code="stopped")
INTERRUPTED = "The call was interrupted, and may or may not have taken effect."
NO_RESULT = "The tool call got no result. It may have taken effect."

_LIMIT_MESSAGES = {
    "max_frame_bytes": "a frame is too large",
    "max_response_bytes": "the response is too large",
    "max_depth": "JSON is nested too deeply",
    "max_blocks": "the response has too many blocks",
}


class Ended(Exception):
    """Raised once the last event has been emitted, so that the rest of the input is discarded."""


class Fault(Exception):
    """Raised when the stream cannot go on. `error` is the event to end it with."""

    def __init__(self, error: Error) -> None:
        self.error = error

    def locate(self, offset: int) -> None:
        """Add the byte offset, which only the framer knows, to the error of a malformed frame."""
        if self.error.kind == "malformed" and self.error.offset is None:
            self.error = replace(self.error, offset=offset, message=f"{self.error.message} (at byte {offset})")


class NotJson(Fault):
    """Raised when a frame did not parse as JSON, so nothing was done with it."""


# Recursion runs out only if `max_depth` was raised past what Python can follow.
ENDINGS = (Ended, Fault, RecursionError, _json.TooDeep)


def error_for_ending(ending: Exception) -> Error:
    """Return the Error event of a Fault, or a `limit` error for an exception caused by too deep nesting."""
    return ending.error if isinstance(ending, Fault) else Error("limit", f"{_json.TooDeep()}: lower Limits.max_depth")


def malformed(message: str, offset: int | None = None) -> Fault:
    """Return the Fault for input that breaks its format, at the byte `offset` if that is known."""
    fault = Fault(Error("malformed", message))
    if offset is not None:
        fault.locate(offset)
    return fault


def truncated(message: str) -> Fault:
    """Return the retryable Fault for a stream that ended too early."""
    return Fault(Error("truncated", message, retryable=True))


def over_limit(limits: Limits, setting: str) -> Fault:
    """Return the Fault for a response that exceeds the field of Limits that `setting` names."""
    return Fault(Error("limit", f"{_LIMIT_MESSAGES[setting]}: Limits.{setting} is {getattr(limits, setting)}"))


def is_stop(error: Error) -> bool:
    """Return whether the error says that somebody stopped the run, as `durable.Streams.stop` does."""
    return error.kind == STOPPED.kind and error.code == STOPPED.code


def excerpt(data: bytes | bytearray) -> str:
    """Return the first 80 bytes of the data, quoted for an error message."""
    return repr(data.strip()[:80].decode(errors="replace"))
