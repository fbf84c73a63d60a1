"""The base class of every output, which keeps the frames, the single ending and the warnings."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar

from msgspec import Struct
from msgspec.structs import replace

from partwise.codecs import _signals
from partwise.codecs._common import _json
from partwise.codecs._common._json import Object
from partwise.codecs._common.tool_names import truncated_names
from partwise.codecs._errors.faults import MAX_WARNINGS, NO_ENDING, SERVER_FAILED
from partwise.codecs._trust.signer import Signer
from partwise.codecs.content import ErrorTextOutput, ToolResult
from partwise.codecs.events import Error, Finish, ResetStep, StartStep, Warning
from partwise.codecs.formats._read_request.decoded import Decoded
from partwise.codecs.loss import Losses
from partwise.codecs.parts import Message
from partwise.codecs.transforms._rename import RenameTools

SSE_HEADERS = {"content-type": "text/event-stream", "cache-control": "no-cache", "x-accel-buffering": "no"}

# JSON may hold these raw, but a client that splits lines as `str.splitlines` does would take them for line ends.
_LINE_BREAKS = [(char.encode(), b"\\u%04x" % ord(char)) for char in "\x85\u2028\u2029"]
_PRELUDE = (StartStep, Warning, ResetStep, Error)  # what an agent run may yield before the model has said a word

CANNOT_TAKE_BACK = Error("provider", "the model failed in mid-answer, which cannot be taken back", retryable=True)
ENDS_IN_A_CALL = Error("truncated", "the events end inside a tool call")


def not_an_event(item: object) -> TypeError:
    """Return the TypeError for an item that is not an event."""
    return TypeError(f"this output takes events, not {type(item).__name__}")


class OutputSettings(Struct, frozen=True):
    """The arguments of `outputs.encoder`, as an output's constructor takes them."""

    name: str
    provider: str
    error_details: bool | None
    lose: Losses
    request: Decoded | None = None
    signer: Signer | None = None
    message_id: str | None = None
    history: tuple[Message, ...] | None = None

    @property
    def own_request(self) -> Decoded | None:
        """The request, if it was posted in this output's protocol."""
        return self.request if self.request and self.request.format == self.name else None


class Output(ABC):
    """Writes one response in one protocol. Get one from `encoder`."""

    headers: Mapping[str, str] = SSE_HEADERS
    """The HTTP response headers that go with the bytes."""
    keep_alive: bytes = b": keep-alive\n\n"
    """Bytes that the client ignores, to send between frames while the model is silent."""

    _shows_errors: ClassVar[bool] = True
    _has_whole_reply: ClassVar[bool] = False
    _can_resume = False  # whether it is SSE with one frame for each event, which depends on no other

    def __init__(self, settings: OutputSettings) -> None:
        self._provider = settings.provider
        self._losses = settings.lose
        self._error_details = self._shows_errors if settings.error_details is None else settings.error_details
        self._hides_own_faults = not settings.error_details
        self._frames: list[bytes] = []
        self._ended = False
        self._request = request = settings.request
        names = truncated_names(tool.name for tool in request.tools) if request else {}
        self._rename = RenameTools(names) if names else None
        # For a server that chooses its HTTP status by them.
        self._answer_started = False
        self._failure: Error | None = None
        self._gave_up = False  # whether it ended in an error although the events may go on
        self._reported: set[tuple[str, str]] = set()

    def feed(self, events: Iterable[Any]) -> bytes:
        """Encode events, and return their bytes. Anything after a Finish or an Error is ignored.

        Args:
            events: The next events of the response.

        Raises:
            LossyEncodeError: The protocol cannot carry something, and the output is `strict`.
            TypeError: An item is not an event, and the protocol takes only events.
        """
        if not self._ended:
            write = self._write
            for event in self._preprocess(events):
                kind = type(event)
                if not self._answer_started:
                    self._answer_started = kind not in _PRELUDE
                if kind is Error:
                    self._failure = event
                    write(self._client_error(event))
                else:
                    write(event)
                if kind is Finish or kind is Error or self._gave_up:
                    self._ended = True
                    if kind is Finish and event.finish_reason == "error":
                        self._failure = Error("provider", f"the model stopped on an error: {event.raw_finish_reason}")
                    break
        return self._flush()

    def _keep_alive(self) -> bytes:
        """Return the bytes to send while the model is silent.

        They are an empty event where the protocol has one, since some clients' idle timers see no comment.
        """
        self._answer_started = True
        if not self._ended:
            self._write_keep_alive()
        return self._flush() or self.keep_alive

    def _write_keep_alive(self) -> None:  # noqa: B027 - most protocols have none
        """Write an event that says nothing, if the protocol has one."""

    def _flush(self) -> bytes:
        """Return and clear the buffered frames, with Unicode line breaks escaped."""
        data = b"".join(self._frames)
        self._frames.clear()
        if not data.isascii():
            for raw, escaped in _LINE_BREAKS:
                data = data.replace(raw, escaped)
        return data

    def _preprocess(self, events: Iterable[Any]) -> Iterable[Any]:
        """Return the events to write, with the client's own tool names restored."""
        return self._rename.feed(events) if self._rename else events

    def _error_body(self, error: Error) -> Object:
        """Return the JSON body of an HTTP error."""
        return {"error": {"message": error.message, "type": error.kind}}

    def _whole_reply(self, payloads: list[Object]) -> Object:
        """Return one non-streaming reply made of the frames that were written, for a protocol that has such replies."""
        raise NotImplementedError

    def _client_error(self, error: Error) -> Error:
        """Return the error as the client may see it, without the details that are hidden from it."""
        if error.kind == "limit" and error.status == 400:  # of the client's own request
            return error
        # A fault that is neither the provider's nor passing is a bug or a wrong setting on this server.
        is_ours = error.kind == "transport" and not error.retryable and self._hides_own_faults
        if not self._error_details:
            return Error(error.kind, "An error occurred.", error.retryable)
        return SERVER_FAILED if is_ours else error

    def _client_result(self, result: ToolResult) -> ToolResult:
        """Return the result as the client may see it: a tool's exception is hidden unless error details are on."""
        if not self._error_details and _signals.has_raised(result):
            return replace(result, output=ErrorTextOutput("The tool failed."), exception=None, provider_metadata={})
        return result

    def close(self) -> bytes:
        """End the response, and return its last bytes. If the events have had no ending, those report an error."""
        return self.feed([NO_ENDING])

    @abstractmethod
    def _write(self, event: Any) -> None:
        """Buffer the frames for one event."""

    def _failure_of(self, finish: Finish) -> Error:
        """Return the error to write when the model stopped on one, which a client would take for a normal end."""
        reason = finish.raw_finish_reason if self._error_details else None
        return Error("provider", f"the model stopped on an error: {reason or 'no reason given'}")

    def _send(self, value: Any) -> None:
        """Buffer a JSON value as one SSE frame."""
        self._frames.append(b"data: %b\n\n" % _json.encode(value))

    def _lose(self, field: str, detail: str) -> None:
        """Report a loss, once for each kind and up to a limit."""
        if (field, detail) not in self._reported and len(self._reported) <= MAX_WARNINGS:
            self._reported.add((field, detail))
            is_last = len(self._reported) > MAX_WARNINGS  # a posted body could otherwise flood the log
            self._losses(f"{detail}; further warnings are not reported" if is_last else detail, field)
