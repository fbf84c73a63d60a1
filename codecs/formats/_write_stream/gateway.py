"""The base for writing any provider's events in one provider's protocol.

Those protocols want one tool call at a time, so whatever begins while a call is open waits until it is whole.
"""

from abc import abstractmethod
from collections import deque
from collections.abc import Iterable
from typing import Any, ClassVar

from msgspec.structs import replace

from partwise.codecs import _signals, events, formats
from partwise.codecs._common._json import Object, as_text, field_of, is_json
from partwise.codecs._common.echo import Echoing, own_payload, tag_of
from partwise.codecs.convert._content import parse_input
from partwise.codecs.events import Event, ReasoningDelta, TextDelta, ToolInputDelta
from partwise.codecs.formats._read_request.decoded import new_message_id
from partwise.codecs.formats._write_stream.output import (
    CANNOT_TAKE_BACK,
    ENDS_IN_A_CALL,
    Output,
    OutputSettings,
    not_an_event,
)
from partwise.codecs.formats._write_stream.refusals import translate_error
from partwise.codecs.formats._write_stream.sealing import Sealing

_SILENT = (events.TextStart, events.ToolInputEnd, events.FinishStep, events.ResponseMetadata)
_BAD_CALL = events.Error("provider", "a tool call that has been sent must not be run", retryable=True)


class Gateway(Output):
    """An output in a provider's protocol. It puts the events in order, and a subclass writes each one's frames."""

    _has_whole_reply = True
    _own_labels: ClassVar[tuple[str, ...]] = ()  # of errors that its clients know, besides those of its script

    def __init__(self, settings: OutputSettings) -> None:
        super().__init__(settings)
        self._format = settings.name
        self._begun = False
        self._in_agent_run = False
        self._step_has_results = False  # of tools that the server ran, which the model has yet to see
        self._has_called = False
        self._has_sent_bad_call = False  # one that must not be run, and that the client cannot tell from a good one
        self._unanswered: dict[str, events.ToolCall] = {}  # of an agent run; those left at its end are the client's
        self._sealing = Sealing() if settings.request else None
        self._active: str | None = None  # the call that is being written
        self._sent_name = ""
        self._sent: list[str] = []  # its input so far
        self._waiting: deque[list[Event]] = deque()  # each call's events together, in the order in which they began
        self._waiting_calls: dict[str, list[Event]] = {}

    @abstractmethod
    def _begin(self, id: str, model: str) -> None:
        """Write the frames that open the response."""

    @abstractmethod
    def _write_text_delta(self, delta: TextDelta | ReasoningDelta) -> None:
        """Write a delta of text or of reasoning."""

    @abstractmethod
    def _start_call(self, start: events.ToolInputStart) -> None:
        """Write the start of a call that the client is to run."""

    @abstractmethod
    def _write_input(self, text: str) -> None:
        """Write a piece of the open call's input."""

    @abstractmethod
    def _end_call(self, call: events.ToolCall) -> None:
        """Write the end of the open call."""

    @abstractmethod
    def _write_other(self, event: Event) -> bool:
        """Write any other event, and return whether the protocol has a place for it."""

    @abstractmethod
    def _write_envelope(self, envelope: str) -> None:
        """Write the envelope of the whole turn, in a block of its own that the client sends back."""

    @abstractmethod
    def _finish(self, finish: events.Finish) -> None:
        """Write the frames that end a response which did not fail."""

    @abstractmethod
    def _fail(self, error: events.Error) -> None:
        """Write an error. One that has a reason comes with the protocol's own status, type, code and words."""

    def _decline(self) -> None:
        """Note that another model takes over, so the calls that were sent so far must not be run."""
        if self._has_called:
            self._has_sent_bad_call = True

    def _client_error(self, error: events.Error) -> events.Error:
        """Return the error as the client may be told it."""
        if error.reason and not self._error_details:  # a reason gives away no more than a status does
            error = replace(error, message=super()._client_error(error).message, provider_type=None, code=None)
        else:
            error = super()._client_error(error)
        return translate_error(error, formats.script_for(self._format), self._own_labels)

    def _preprocess(self, events: Iterable[Any]) -> Iterable[Any]:
        events = super()._preprocess(events)
        if self._sealing:
            self._sealing.add_batch(events := list(events))
        return events

    def _own_echo(self, holder: Echoing) -> Object:
        """Return the payload of this provider's echo, or an empty object.

        Any other echo is sealed or reported as lost.
        """
        if self._is_foreign(holder):
            self._lose_echo(holder, "the protocol has no place for another provider's echo")
        return own_payload(holder, self._provider) or {}

    def _is_foreign(self, holder: Echoing) -> bool:
        """Return whether the holder has another provider's echo."""
        return any(echo.provider != self._provider for echo in holder.provider_echoes)

    def _lose_echo(self, holder: Echoing, detail: str) -> None:
        """Have an echo that has no place carried in the turn's envelope, or warn if there are no envelopes."""
        if self._sealing:
            self._sealing.needs_turn = True
        else:
            self._lose(f"{tag_of(holder)}.provider_echoes", detail)

    def _envelope(self, end: events.ReasoningEnd) -> str | None:
        """Return what to write as the signature of another provider's reasoning, if anything."""
        return self._sealing.seal_reasoning(end) if self._sealing and self._is_foreign(end) else None

    def _start_metadata(self, start: events.ToolInputStart | events.ReasoningStart | events.TextStart) -> Object:
        """Return this provider's metadata on a start event."""
        return start.provider_metadata.get(self._provider, {})

    def _write(self, event: Any) -> None:
        """Write one event, or queue it while another call's input is being written."""
        if self._begun and self._active is None and (type(event) is TextDelta or type(event) is ReasoningDelta):
            self._write_text_delta(event)
            return
        if self._sealing:
            self._sealing.track(event)
        if isinstance(event, events.Error):
            self._fail(event)
        elif isinstance(event, events.ResetStep):
            self._gave_up = True
            self._abort(CANNOT_TAKE_BACK)
        elif isinstance(event, events.StartStep):
            self._in_agent_run = True
            self._step_has_results = False
            self._unanswered = {}
        elif isinstance(event, events.Warning):
            self._lose(event.field or "warning", event.message)
        elif not isinstance(event, Event):
            raise not_an_event(event)
        else:
            if not self._begun:
                self._begin_response(event if isinstance(event, events.ResponseMetadata) else events.ResponseMetadata())
            if isinstance(event, events.ToolResult) and not event.provider_executed:
                self._step_has_results = True
            if isinstance(event, events.ToolResult | events.ToolApprovalRequest):
                self._unanswered.pop(event.tool_call_id, None)
            if _signals.declines(event):
                self._unanswered.clear()
                self._decline()
            self._write_or_queue(event)

    def _begin_response(self, known: events.ResponseMetadata) -> None:
        """Begin the response with the id, model and usage that are known so far."""
        self._begun = True
        self._early_usage = known.usage or events.Usage()
        asked = self._request and self._request.model
        self._begin(known.id or new_message_id(), asked or known.model or "unknown")

    def _write_or_queue(self, event: Event) -> None:
        """Write the event now, or queue it if another call is open."""
        if isinstance(event, events.Finish):
            self._end(event)
        elif isinstance(event, events.ToolInputStart) and (event.provider_executed is not False or self._in_agent_run):
            pass  # maybe not for the client to run, so it is written whole or not at all
        elif self._active is None or self._active == (id := _call_id(event)):
            self._write_now(event)
            self._drain()
        elif id in self._waiting_calls:
            self._waiting_calls[id].append(event)
        elif not isinstance(event, ToolInputDelta):
            self._waiting.append([event])
            if isinstance(event, events.ToolInputStart):
                self._waiting_calls[event.id] = self._waiting[-1]

    def _drain(self) -> None:
        """Write the queued events, until one leaves a call open."""
        while self._waiting and self._active is None:
            for event in self._waiting.popleft():
                self._write_now(event)

    def _write_now(self, event: Event) -> None:
        """Write an event whose turn has come, by the method for its type."""
        match event:
            case TextDelta() | ReasoningDelta():
                self._write_text_delta(event)
            case events.ToolInputStart():
                self._waiting_calls.pop(event.id, None)
                self._active = event.id
                self._sent = []
                self._has_called = True
                self._sent_name = event.tool_name
                self._start_call(event)
            case ToolInputDelta():
                if event.id == self._active:
                    self._sent.append(event.delta)
                    self._write_input(event.delta)
            case events.ToolCall() if event.tool_call_id == self._active:
                self._complete_call(event)
            case events.ToolCall(provider_executed=False) if self._in_agent_run:
                self._unanswered[event.tool_call_id] = event
            case events.ToolCall(provider_executed=False):
                self._write_whole_call(event)
            case _ if not self._write_other(event) and not isinstance(event, _SILENT):
                self._lose(tag_of(event), "the protocol has no place for it, so it is left out")
                if self._sealing and isinstance(event, Echoing) and event.provider_echoes:
                    self._sealing.needs_turn = True

    def _write_whole_call(self, call: events.ToolCall) -> None:
        """Write a call of the client's that was held back until it was whole."""
        self._write_now(events.ToolInputStart(call.tool_call_id, call.tool_name))
        self._complete_call(call)

    def _complete_call(self, call: events.ToolCall) -> None:
        """Write the rest of the open call's input and its end, and warn if it differs from what was sent."""
        sent, self._active = "".join(self._sent), None
        if not call.input.startswith(sent if sent.strip() else ""):
            self._lose("tool-call.input", "the final input differs from the deltas, which have been sent")
        elif rest := call.input[len(sent) :] if sent.strip() else call.input:
            self._write_input(rest)
        if call.tool_name != self._sent_name:
            self._lose("tool-call.tool_name", f"the call was sent as {self._sent_name!r}, before its name was whole")
        if call.provider_executed:
            self._lose("tool-call.provider_executed", "the call was sent before it was known that the provider runs it")
        self._end_call(call)

    def _abort(self, error: events.Error) -> None:
        """Record the error as the response's failure, and write it."""
        self._failure = error
        self._fail(error)

    def _end(self, finish: events.Finish) -> None:
        """Write the calls that are left for the client, the turn's envelope, and then the ending or an error."""
        if finish.finish_reason == "error":
            self._abort(self._failure_of(finish))
            return
        if self._active is not None:
            self._abort(ENDS_IN_A_CALL)
            return
        for call in self._unanswered.values():
            self._write_whole_call(call)
        self._own_echo(finish)
        if self._sealing and (envelope := self._sealing.seal_turn()):
            self._write_envelope(envelope)
        if self._has_sent_bad_call and finish.finish_reason != "content-filter":  # which rejects the calls by itself
            self._abort(_BAD_CALL)
            return
        is_cut_off = self._is_cut_off(finish)
        self._finish(
            replace(finish, finish_reason="length", raw_finish_reason=None, paused=False) if is_cut_off else finish
        )

    def _is_cut_off(self, finish: events.Finish) -> bool:
        """Return whether an agent run ends where the model would have gone on, with no call for the client."""
        if not self._in_agent_run or self._has_called or finish.finish_reason == "content-filter":
            return False
        return self._step_has_results or finish.paused or finish.finish_reason == "tool-calls"


def _call_id(event: Event) -> str | None:
    """Return the id of the call that the event is a part of, or None."""
    if isinstance(event, events.ToolInputStart | ToolInputDelta | events.ToolInputEnd):
        return event.id
    return event.tool_call_id if isinstance(event, events.ToolCall) else None


def looks_runnable(call: events.ToolCall) -> bool:
    """Return whether a call is invalid although its name and its JSON are whole."""
    return call.invalid and bool(call.tool_name) and is_json(call.input.encode(errors="replace"))


def url_citation(source: events.Source) -> Object:
    """Return a source as OpenAI's protocols cite one."""
    known = next(iter(source.provider_metadata.values()), {})
    span = {key: field_of(known, key, int) for key in ("start_index", "end_index")}
    return {"url": source.url, "title": source.title or "", **span}


def free_text_of(call: events.ToolCall) -> str:
    """Return the input of a tool that takes free text, which a provider without such tools gives under `input`."""
    value = parse_input(call)[0]
    return as_text(value["input"] if isinstance(value, dict) and value.keys() == {"input"} else value)
