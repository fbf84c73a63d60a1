"""Events as AG-UI's.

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
from partwise.codecs.formats._write_stream.output import CANNOT_TAKE_BACK, ENDS_IN_A_CALL, Settings, not_an_event
from partwise.codecs.formats.ag_ui import DISPLAY_ONLY
from partwise.codecs.formats.ag_ui.transcript import Transcript
from partwise.codecs.formats.ag_ui.write_values import encode_interrupt, encode_result, encode_usage


class StreamWriter(browser.BrowserOutput):
    def __init__(self, settings: Settings) -> None:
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
        self._unanswered_provider_calls: dict[str, None] = {}  # calls that the provider ran
        self._pending: dict[str, Object] = {}  # the whole calls that have no result, by id
        self._begun_calls: dict[str, None] = {}
        self._clear_step()

    def _clear_step(self) -> None:
        self._assembler = Assembler()
        self._needs_envelope = False
        self._open_prose: dict[tuple[type, str], tuple[Object, list[str]]] = {}  # open messages, with their text so far
        self._redacted: set[str] = set()
        self._inputs: dict[str, tuple[Object, list[str]]] = {}  # open calls, with their input so far
        self._calls: dict[str, Object] = {}

    def _send_event(self, type: str, **fields: Any) -> None:
        self._send({"type": type, **present(**fields)})

    def _write(self, event: Any) -> None:
        if not isinstance(event, Event):
            raise not_an_event(event)
        if not self._begun:
            self._begun = True
            self._send_event("RUN_STARTED", **self._run, parentRunId=self._parent_run, protocolVersion="1.0")
        if type(event) is TextDelta or type(event) is ReasoningDelta:
            self._write_delta(event)
            self._assembler.add(event)
            return
        self._watch(event)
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
                self._write_result(self._as_shown(event))
            case events.ToolApprovalRequest(tool_call_id=id):
                self._interrupts.append(encode_interrupt(self._transcript.wire_id(id) or id, *self._signed(id)))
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
        if isinstance(start, events.TextStart):
            message = self._transcript.add("assistant")
            self._open_prose[TextDelta, start.id] = message, []
            self._send_event("TEXT_MESSAGE_START", messageId=message["id"], role="assistant")
        else:
            message = self._transcript.add("reasoning")
            self._open_prose[ReasoningDelta, start.id] = message, []
            self._redacted.update([start.id] * start.redacted)
            self._send_event("REASONING_START", messageId=message["id"])
            self._send_event("REASONING_MESSAGE_START", messageId=message["id"], role="reasoning")

    def _write_delta(self, delta: TextDelta | ReasoningDelta) -> None:
        is_text = type(delta) is TextDelta
        if (key := (type(delta), delta.id)) not in self._open_prose:  # a stage dropped the start
            self._start_prose(events.TextStart(delta.id) if is_text else events.ReasoningStart(delta.id))
        if delta.delta:
            message, pieces = self._open_prose[key]
            pieces.append(delta.delta)
            kind = "TEXT_MESSAGE_CONTENT" if is_text else "REASONING_MESSAGE_CONTENT"
            self._send({"type": kind, "messageId": message["id"], "delta": delta.delta})

    def _end_prose(self, kind: type, id: str, echoes: tuple[parts.ProviderEcho, ...] = ()) -> None:
        if (kind, id) not in self._open_prose:
            self._needs_envelope |= bool(echoes)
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
        holder["encryptedValue"] = value
        subtype = "message" if "role" in holder else "tool-call"
        self._send_event("REASONING_ENCRYPTED_VALUE", subtype=subtype, entityId=holder["id"], encryptedValue=value)

    def _start_call(self, id: str, name: str) -> None:
        call, message = self._transcript.add_call(id, name)
        self._inputs[id], self._calls[id] = (call, []), call
        self._begun_calls[id] = None
        self._send_event("TOOL_CALL_START", toolCallId=call["id"], toolCallName=name, parentMessageId=message["id"])

    def _write_input(self, id: str, text: str) -> None:
        if text and id in self._inputs:
            call, pieces = self._inputs[id]
            pieces.append(text)
            self._send_event("TOOL_CALL_ARGS", toolCallId=call["id"], delta=text)

    def _end_call(self, event: events.ToolCall) -> None:
        """A call ends only here, when it is whole, since a client may run it at its end."""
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
        self._pending.pop(id, None)
        self._unanswered_provider_calls.pop(id, None)
        self._approved_ids = [other for other in self._approved_ids if other != id]
        message = self._transcript.add("tool", toolCallId=self._transcript.wire_id(id) or id, **fields)
        self._send_event("TOOL_CALL_RESULT", messageId=message["id"], **without(message, "id"))

    def _write_custom(self, block: events.File | events.Source | events.Custom) -> None:
        if _signals.declines(block):
            self._needs_envelope = True
            for id in [id for id in self._pending if id in self._calls]:
                self._set_encrypted_value(self._calls[id], DISPLAY_ONLY)
                self._send_result(id, content=browser.DECLINED)
        value = without(_json.plain(block), "type", "provider_echoes")
        self._send_event("CUSTOM", name=f"partwise.{tag_of(block)}", value=value)

    def _start_step(self) -> None:
        self._close_step()
        self._step_name = f"step-{self._transcript.step}"
        self._send_event("STEP_STARTED", stepName=self._step_name)

    def _close_step(self) -> None:
        self._close_prose()
        if self._step_name:
            self._send_event("STEP_FINISHED", stepName=self._step_name)
        if self._step_name or self._transcript.step_messages or not self._transcript.step:
            self._transcript.next_step()
        self._step_name = None
        self._clear_step()

    def _close_prose(self) -> None:
        for kind, id in list(self._open_prose):
            self._end_prose(kind, id)

    def _finish_step(self, ending: events.FinishStep | events.Finish) -> None:
        self._needs_envelope |= bool(_signals.late_echoes(ending))
        self._write_turn_envelope()
        self._close_step()

    def _write_turn_envelope(self) -> None:
        self._close_prose()
        turn = self._assembler.response.message
        if self._needs_envelope or turn.provider_echoes or not all(map(_needs_no_envelope, turn.content)):
            if (message := self._transcript.last("assistant")) is None:
                self._start_prose(events.TextStart(""))
                message = self._transcript.step_messages[-1]
                self._close_prose()
            self._set_encrypted_value(message, envelope.seal_turn(turn, keeps_all=True))

    def _reset_step(self) -> None:
        if self._transcript.step_messages and not self._can_discard_step:
            self._gave_up = True
            self._failure = CANNOT_TAKE_BACK
            self._fail(self._told(self._failure))
            return
        if self._transcript.step_messages:
            self._close_prose()
            for id in self._calls:
                if id in self._pending or id in self._unanswered_provider_calls or id in self._inputs:
                    self._send_result(
                        id, content=browser.UNFINISHED
                    )  # or the client would go on counting it as pending
            self._send_event("MESSAGES_SNAPSHOT", messages=self._transcript.discard_step())
            for call, _ in self._inputs.values():  # only now, when the client no longer has it to run
                self._send_event("TOOL_CALL_END", toolCallId=call["id"])
        self._clear_step()

    def _finish(self, finish: events.Finish) -> None:
        for call in self._assembler.response.tool_calls if self._pending else ():
            if call.invalid and call.tool_call_id in self._pending:  # or the client would take it for one to run
                why = browser.why_invalid(call.input)
                self._send_result(call.tool_call_id, content=why, metadata={OURS: {"isError": True}})
        if finish.finish_reason == "error":
            self._fail(self._failure_of(finish))
            return
        if self._inputs:
            self._failure = ENDS_IN_A_CALL
            self._fail(self._told(self._failure))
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
    is_plain = isinstance(part, parts.Text) or (isinstance(part, parts.ToolUse) and not part.provider_executed)
    return not part.provider_echoes if is_plain else isinstance(part, parts.Thinking | parts.RedactedThinking)
