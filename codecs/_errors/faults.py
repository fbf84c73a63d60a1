"""How a stream ends inside the decoder, and the Error event for each kind of fault.

An ending is raised, so that no loop has to ask after every frame whether it may go on. Decoder catches it.
"""

from msgspec.structs import replace

from partwise.codecs._common import _json
from partwise.codecs.events import Error
from partwise.codecs.limits import Limits

MOST_WARNINGS = 100

# What outputs, agent runs and durable runs must say alike.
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
    """The last event is out, and the rest of the input is to be discarded."""


class Fault(Exception):
    """The stream cannot go on."""

    def __init__(self, error: Error) -> None:
        self.error = error

    def locate(self, offset: int) -> None:
        """Give a malformed frame its place, which only the framer knows."""
        if self.error.kind == "malformed" and self.error.offset is None:
            self.error = replace(self.error, offset=offset, message=f"{self.error.message} (at byte {offset})")


class NotJson(Fault):
    """A frame did not parse, so nothing was done with it."""


# Recursion runs out only if `max_depth` was raised past what Python can follow.
ENDINGS = (Ended, Fault, RecursionError, _json.TooDeep)


def error_of(ending: Exception) -> Error:
    return ending.error if isinstance(ending, Fault) else Error("limit", f"{_json.TooDeep()}: lower Limits.max_depth")


def malformed(message: str, offset: int | None = None) -> Fault:
    fault = Fault(Error("malformed", message))
    if offset is not None:
        fault.locate(offset)
    return fault


def truncated(message: str) -> Fault:
    return Fault(Error("truncated", message, retryable=True))


def over_limit(limits: Limits, setting: str) -> Fault:
    return Fault(Error("limit", f"{_LIMIT_MESSAGES[setting]}: Limits.{setting} is {getattr(limits, setting)}"))


def is_stop(error: Error) -> bool:
    """Whether somebody stopped the run, as `durable.Streams.stop` says it."""
    return error.kind == STOPPED.kind and error.code == STOPPED.code


def excerpt(data: bytes | bytearray) -> str:
    return repr(data.strip()[:80].decode(errors="replace"))
