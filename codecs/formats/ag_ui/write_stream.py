"""Encodes partwise events as AG-UI events.

Each block of reasoning has its echoes as its encrypted value. Where a turn has more than that to bring back, its last
assistant message gets the envelope of the whole turn.
"""

from typing import Any, assert_never

from partwise.codecs import _signals, events, parts
from partwise.codecs._common import _json
from partwise.codecs._common._json import Object, present, without
from partwise.codecs._common.echo import OURS, tag_of
from partwise.codecs._errors.faults import INTERRUPTED, is_stop
from partwise.codecs._trust import envelope
from partwise.codecs.assembler import Assembler
from partwise.codecs.events import Event, ReasoningDelta, TextDelta, ToolInputDelta
from partwise.codecs.formats._read_request.decoded import new_message_id
from partwise.codecs.formats._write_stream import browser
from partwise.codecs.formats._write_stream.output import CANNOT_TAKE_BACK, ENDS_IN_A_CALL, OutputSettings, not_an_event
from partwise.codecs.formats.ag_ui import DISPLAY_ONLY
from partwise.codecs.formats.ag_ui.transcript import Transcript
from partwise.codecs.formats.ag_ui.write_values import encode_interrupt, encode_result, encode_usage


class StreamWriter(browser.BrowserOutput):
    """Writes events as one AG-UI run."""

    def __init__(self, settings: OutputSettings) -> None:
        super().__init__(settings)
        request = settings.own_request
        context = request.context if request else {}
        id = settings.message_id or (request.message_id if request else None) or new_message_id()
        self._run = {"threadId": context.get("threadId") or id, "runId": context.get("runId") or id}
        self._parent_run = context.get("parentRunId")
        self._can_discard_step = request is not None
        self._transcript = Transcript(id, request.as_posted if request else [])
        self._begun = False
        self._model: str | None = None
        self._step_name: str | None = None
        self._interrupts: list[Object] = []
        self._approved_ids = [id for id, verdict in request.approvals.items() if verdict is True] if request else []
        self._unanswered_provider_calls: dict[str, None] = {}
        self._pending: dict[str, Object] = {}  # the whole calls that have no result, by id
        self._begun_calls: dict[str, None] = {}
        self._clear_step()

    def _clear_step(self) -> None:
        """Reset the state that is kept for each step."""
        self._assembler = Assembler()
        self._needs_envelope = False
        self._open_prose: dict[tuple[type, str], tuple[Object, list[str]]] = {}  # open messages, with their text so far
        self._redacted: set[str] = set()
        self._inputs: dict[str, tuple[Object, list[str]]] = {}  # open calls, with their input so far
        self._calls: dict[str, Object] = {}

    def _send_event(self, type: str, **fields: Any) -> None:
        """Write an AG-UI event with those fields that are not None."""
        self._send({"type": type, **present(**fields)})

    def _write(self, event: Any) -> None:
        """Write the frames for one event."""
        if not isinstance(event, Event):
            raise not_an_event(event)
        if not self._begun:
            self._begun = True
            self._send_event("RUN_STARTED", **self._run, parentRunId=self._parent_run, protocolVersion="1.0")
        if type(event) is TextDelta or type(event) is ReasoningDelta:
            self._write_delta(event)
            self._assembler.add(event)
            return
        self._track_offerable(event)
        self._assembler.add(event)
        match event:
            case ToolInputDelta():
                self._write_input(event.id, event.delta)
            case events.TextStart() | events.ReasoningStart():
                self._start_prose(event)
            case events.TextEnd():
                self._end_prose(TextDelta, event.id)
            case events.ReasoningEnd():
                self._end_prose(ReasoningDelta, event.id, event.provider_echoes)
            case events.ToolInputStart():
                self._start_call(event.id, event.tool_name)
            case events.ToolCall():
                self._end_call(event)
            case events.ToolResult():
                self._write_result(self._client_result(event))
            case events.ToolApprovalRequest(tool_call_id=id):
                self._interrupts.append(encode_interrupt(self._transcript.wire_id(id) or id, *self._sign_offer(id)))
            case events.File() | events.Source() | events.Custom():
                self._write_custom(event)
            case events.Data():
                metadata = present(id=event.id, transient=event.transient or None)
                self._send(
                    {"type": "CUSTOM", "name": event.name, "value": event.value} | present(metadata=metadata or None)
                )
            case events.ResponseMetadata():
                self._model = event.model or self._model
            case events.Warning():
                self._lose(event.field or "warning", event.message)
            case events.StartStep():
                self._start_step()
            case events.ResetStep():
                self._reset_step()
            case events.FinishStep():
                self._finish_step(event)
            case events.Finish():
                self._finish(event)
            case events.Error():
                self._fail(event)
            case TextDelta() | ReasoningDelta() | events.ToolInputEnd():
                pass
            case _:
                assert_never(event)

    def _start_prose(self, start: events.TextStart | events.ReasoningStart) -> None:
        """Start a text or reasoning message."""
        if isinstance(start, events.TextStart):
            message = self._transcript.add("assistant")
            self._open_prose[TextDelta, start.id] = message, []
            self._send_event("TEXT_MESSAGE_START", messageId=message["id"], role="assistant")
        else:
            message = self._transcript.add("reasoning")
            self._open_prose[ReasoningDelta, start.id] = message, []
            if start.redacted:
                self._redacted.add(start.id)
            self._send_event("REASONING_START", messageId=message["id"])
            self._send_event("REASONING_MESSAGE_START", messageId=message["id"], role="reasoning")

    def _write_delta(self, delta: TextDelta | ReasoningDelta) -> None:
        """Write a text or reasoning delta, starting its message if needed."""
        is_text = type(delta) is TextDelta
        if (key := (type(delta), delta.id)) not in self._open_prose:  # a stage dropped the start
            self._start_prose(events.TextStart(delta.id) if is_text else events.ReasoningStart(delta.id))
        if delta.delta:
            message, pieces = self._open_prose[key]
            pieces.append(delta.delta)
            kind = "TEXT_MESSAGE_CONTENT" if is_text else "REASONING_MESSAGE_CONTENT"
            self._send({"type": kind, "messageId": message["id"], "delta": delta.delta})

    def _end_prose(self, kind: type, id: str, echoes: tuple[parts.ProviderEcho, ...] = ()) -> None:
        """End a text or reasoning message. Reasoning gets its echoes as its encrypted value."""
        if (kind, id) not in self._open_prose:
            if echoes:
                self._needs_envelope = True
            return
        message, pieces = self._open_prose.pop((kind, id))
        message["content"] = "".join(pieces)
        if kind is TextDelta:
            self._send_event("TEXT_MESSAGE_END", messageId=message["id"])
            return
        self._send_event("REASONING_MESSAGE_END", messageId=message["id"])
        if echoes or id in self._redacted:
            self._set_encrypted_value(message, envelope.seal_reasoning(echoes, id in self._redacted))
        self._send_event("REASONING_END", messageId=message["id"])

    def _set_encrypted_value(self, holder: Object, value: str) -> None:
        """Set the `encryptedValue` of a message or a call, in the transcript and at the client."""
        holder["encryptedValue"] = value
        subtype = "message" if "role" in holder else "tool-call"
        self._send_event("REASONING_ENCRYPTED_VALUE", subtype=subtype, entityId=holder["id"], encryptedValue=value)

    def _start_call(self, id: str, name: str) -> None:
        """Add a call to the transcript, and write `TOOL_CALL_START`."""
        call, message = self._transcript.add_call(id, name)
        self._inputs[id], self._calls[id] = (call, []), call
        self._begun_calls[id] = None
        self._send_event("TOOL_CALL_START", toolCallId=call["id"], toolCallName=name, parentMessageId=message["id"])

    def _write_input(self, id: str, text: str) -> None:
        """Write a piece of an open call's arguments."""
        if text and id in self._inputs:
            call, pieces = self._inputs[id]
            pieces.append(text)
            self._send_event("TOOL_CALL_ARGS", toolCallId=call["id"], delta=text)

    def _end_call(self, event: events.ToolCall) -> None:
        """Write the rest of a call's input and end it. It ends only when whole, since a client may then run it."""
        if (id := event.tool_call_id) not in self._inputs:
            self._start_call(id, event.tool_name)
        call, pieces = self._inputs[id]
        sent = "".join(pieces).lstrip()
        if event.input.lstrip().startswith(sent):
            self._write_input(id, event.input.lstrip()[len(sent) :])
        else:
            self._lose("tool-call.input", "the final input differs from the deltas, which have been sent")
        if event.tool_name != (name := call["function"]["name"]):
            self._lose("tool-call.tool_name", f"the call was sent as {name!r}, before its name was whole")
        call["function"]["arguments"] = "".join(self._inputs.pop(id)[1])
        self._send_event("TOOL_CALL_END", toolCallId=call["id"])
        if event.provider_executed:
            self._unanswered_provider_calls[id] = None
            self._set_encrypted_value(call, DISPLAY_ONLY)
        else:
            self._pending[id] = call

    def _write_result(self, result: events.ToolResult) -> None:
        """Write a tool's result: a final one as the call's result, and a preliminary one as a `CUSTOM` event."""
        id, fields = result.tool_call_id, encode_result(result.output)
        if result.preliminary:  # the protocol has one result for a call
            value = {"toolCallId": self._transcript.wire_id(id) or id, "content": fields["content"]}
            self._send_event("CUSTOM", name="partwise.preliminary-result", value=value)
            return
        if not result.provider_executed and result.provider_echoes:
            self._lose("tool-result.provider_echoes", "the protocol has no place for them")
        if result.provider_executed and id in self._pending:  # some calls show it only by their result
            self._set_encrypted_value(self._pending[id], DISPLAY_ONLY)
        if not result.provider_executed or id in self._pending or id in self._unanswered_provider_calls:
            self._send_result(id, **fields)

    def _send_result(self, id: str, **fields: Any) -> None:
        """Write `TOOL_CALL_RESULT` with these fields, and mark the call as answered."""
        self._pending.pop(id, None)
        self._unanswered_provider_calls.pop(id, None)
        self._approved_ids = [other for other in self._approved_ids if other != id]
        message = self._transcript.add("tool", toolCallId=self._transcript.wire_id(id) or id, **fields)
        self._send_event("TOOL_CALL_RESULT", messageId=message["id"], **without(message, "id"))

    def _write_custom(self, block: events.File | events.Source | events.Custom) -> None:
        """Write a file, source or custom block as a `CUSTOM` event.

        One that declines first answers the step's calls.
        """
        if _signals.declines(block):
            self._needs_envelope = True
            for id in [id for id in self._pending if id in self._calls]:
                self._set_encrypted_value(self._calls[id], DISPLAY_ONLY)
                self._send_result(id, content=browser.DECLINED)
        value = without(_json.plain(block), "type", "provider_echoes")
        self._send_event("CUSTOM", name=f"partwise.{tag_of(block)}", value=value)

    def _start_step(self) -> None:
        """Close any open step, and write `STEP_STARTED`."""
        self._close_step()
        self._step_name = f"step-{self._transcript.step}"
        self._send_event("STEP_STARTED", stepName=self._step_name)

    def _close_step(self) -> None:
        """End the open messages, write `STEP_FINISHED` if a step was started, and move on to the next step."""
        self._close_prose()
        if self._step_name:
            self._send_event("STEP_FINISHED", stepName=self._step_name)
        if self._step_name or self._transcript.step_messages or not self._transcript.step:
            self._transcript.next_step()
        self._step_name = None
        self._clear_step()

    def _close_prose(self) -> None:
        """End every open text and reasoning message."""
        for kind, id in list(self._open_prose):
            self._end_prose(kind, id)

    def _finish_step(self, ending: events.FinishStep | events.Finish) -> None:
        """Write the turn's envelope if it needs one, and close the step."""
        if _signals.late_echoes(ending):
            self._needs_envelope = True
        self._write_turn_envelope()
        self._close_step()

    def _write_turn_envelope(self) -> None:
        """Put the turn's envelope on its last assistant message, if the messages alone would lose part of the turn."""
        self._close_prose()
        turn = self._assembler.response.message
        if self._needs_envelope or turn.provider_echoes or not all(map(_needs_no_envelope, turn.content)):
            if (message := self._transcript.last("assistant")) is None:
                self._start_prose(events.TextStart(""))
                message = self._transcript.step_messages[-1]
                self._close_prose()
            self._set_encrypted_value(message, envelope.seal_turn(turn, keep_all_parts=True))

    def _reset_step(self) -> None:
        """Undo the current step with a `MESSAGES_SNAPSHOT`, or fail the run if the client's messages are unknown."""
        if self._transcript.step_messages and not self._can_discard_step:
            self._gave_up = True
            self._failure = CANNOT_TAKE_BACK
            self._fail(self._client_error(self._failure))
            return
        if self._transcript.step_messages:
            self._close_prose()
            for id in self._calls:
                if id in self._pending or id in self._unanswered_provider_calls or id in self._inputs:
                    # Or the client would go on counting it as pending.
                    self._send_result(id, content=browser.UNFINISHED)
            self._send_event("MESSAGES_SNAPSHOT", messages=self._transcript.discard_step())
            for call, _ in self._inputs.values():  # only now, when the client no longer has it to run
                self._send_event("TOOL_CALL_END", toolCallId=call["id"])
        self._clear_step()

    def _finish(self, finish: events.Finish) -> None:
        """Answer the calls that the client must not run, and write `RUN_FINISHED`, or an error if the ending is bad."""
        for call in self._assembler.response.tool_calls if self._pending else ():
            if call.invalid and call.tool_call_id in self._pending:  # or the client would take it for one to run
                why = browser.why_invalid(call.input)
                self._send_result(call.tool_call_id, content=why, metadata={OURS: {"isError": True}})
        if finish.finish_reason == "error":
            self._fail(self._failure_of(finish))
            return
        if self._inputs:
            self._failure = ENDS_IN_A_CALL
            self._fail(self._client_error(self._failure))
            return
        for id in list(self._unanswered_provider_calls):
            self._send_result(id, content="")  # or the client would take it for its own to run
        if self._step_name or not self._in_agent_run:
            self._finish_step(finish)
        pending = [self._pending[id]["id"] for id in self._begun_calls if id in self._pending]
        outcome = present(type="success", pendingToolCallIds=pending or None)
        self._send_event(
            "RUN_FINISHED",
            **self._run,
            outcome={"type": "interrupt", "interrupts": self._interrupts} if self._interrupts else outcome,
            usage=encode_usage(finish.usage, self._model),
            metadata={"finishReason": finish.finish_reason},
        )

    def _fail(self, error: events.Error) -> None:
        """Answer the interrupted calls, and end the run with `RUN_ERROR`, or as cancelled if it was stopped."""
        for call, _ in self._inputs.values():
            self._set_encrypted_value(call, DISPLAY_ONLY)
        for id in dict.fromkeys([*self._approved_ids, *(self._pending if self._in_agent_run else ())]):
            self._send_result(id, content=INTERRUPTED, metadata={OURS: {"isError": True}})
        self._write_turn_envelope()
        usage = encode_usage(error.usage, self._model)
        if is_stop(error) and not self._inputs:  # a run cannot finish without ending its calls
            self._close_step()
            self._send_event("RUN_FINISHED", **self._run, outcome={"type": "cancelled"}, usage=usage)
        else:
            code = "stopped" if is_stop(error) else error.kind
            self._send_event("RUN_ERROR", message=error.message, code=code, usage=usage)


def _needs_no_envelope(part: parts.ContentPart) -> bool:
    """Return whether AG-UI's own messages bring this part back in full."""
    is_plain = isinstance(part, parts.Text) or (isinstance(part, parts.ToolUse) and not part.provider_executed)
    return not part.provider_echoes if is_plain else isinstance(part, parts.Thinking | parts.RedactedThinking)
