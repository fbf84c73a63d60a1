"""Keeps what a stream has yielded, and assembles it only now and then, so that a yield costs one append."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, get_args

from msgspec import Struct

from partwise.codecs import events
from partwise.codecs.assembler import Assembler, Response

if TYPE_CHECKING:
    from partwise.codecs.request import ToolDefinition

FLUSH_AT = 40

EVENT_TYPES = frozenset(get_args(events.Event))
_SUMMARY = (events.ResponseMetadata, events.Warning, events.Finish, events.Error)


class RunHints(Struct, frozen=True):
    """What an agent run tells the stages on its streams, since no event does."""

    may_reset: bool = False
    tools: "Sequence[ToolDefinition]" = ()
    wraps_answer: bool = False  # whether the model is asked for `{"value": answer}`


_NO_HINTS = RunHints()


class Recorder:
    """Collects a stream's items, and gives the Response that they make.

    The response of a stream whose items are not events is `upstream_response()`. With `of_events` None, the items tell
    which it is, and until one does, the response is empty.
    """

    __slots__ = ("_assembler", "_is_other", "_upstream_response", "hints", "is_complete", "keep", "log", "of_events")

    def __init__(
        self,
        keep: bool,
        upstream_response: Callable[[], Response] = Response,
        of_events: bool | None = True,
        hints: RunHints = _NO_HINTS,
    ) -> None:
        self.log: list[Any] = []
        self.keep = keep
        self.hints = hints
        self.is_complete = False  # whether the stream ran to its end
        self._upstream_response = upstream_response
        self.of_events = of_events
        self._is_other = of_events is False
        self._assembler = Assembler()

    def downstream(self, of_events: bool | None) -> "Recorder":
        """Return a new recorder for a stream that reads this one's stream."""
        return Recorder(self.keep, self.response, of_events, _NO_HINTS if of_events is False else self.hints)

    def flush(self) -> None:
        """Pass the items that have piled up to the assembler, and forget them."""
        log = self.log
        if self.of_events is None and log:
            kinds = set(map(type, log))
            self.of_events = True if kinds & events.NOT_CONTENT else None
            self._is_other = not self.of_events and (self._is_other or not kinds <= EVENT_TYPES)
        if log and not self._is_other:
            self._assembler._apply(log if self.keep else [event for event in log if type(event) in _SUMMARY])
        log.clear()

    def response(self) -> Response:
        """Return the response so far."""
        self.flush()
        return self._upstream_response() if self._is_other else self._assembler.response

    def has_ended(self) -> bool:
        """Return whether the stream has come to its own end, or has yielded its last event."""
        return bool(self.is_complete or (response := self.response()).finish_reason or response.error)

    def check_not_cut_short(self) -> None:
        """Raise RuntimeError if the stream, which is closed, had not come to its end."""
        if not self.has_ended():
            raise RuntimeError("this stream was closed or cancelled before its end, and cannot be read on")
