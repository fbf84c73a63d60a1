"""Encodes partwise events as the AI SDK's UI message stream, which `useChat` reads."""

from typing import Any, assert_never

from partwise.codecs import _signals, content, events
from partwise.codecs._common import _json
from partwise.codecs._common._json import Object, present
from partwise.codecs._common.echo import OURS
from partwise.codecs._common.logprobs import without_logprobs
from partwise.codecs._errors.faults import INTERRUPTED, is_stop
from partwise.codecs.convert._ai_sdk import metadata_of, to_json
from partwise.codecs.convert._content import parse_input
from partwise.codecs.events import Event, ReasoningDelta, TextDelta
from partwise.codecs.formats._write_stream import browser
from partwise.codecs.formats._write_stream.output import SSE_HEADERS, OutputSettings, not_an_event
from partwise.codecs.formats.ai_sdk_ui import MESSAGE_PART, RESULT_PART
from partwise.codecs.formats.ai_sdk_ui.opening import CallState, opening_chunks

_PartEvent = (
    events.StartStep
    | events.TextStart
    | events.TextEnd
    | events.ReasoningStart
    | events.ReasoningEnd
    | events.ToolInputStart
    | events.ToolInputDelta
    | events.ToolInputEnd
    | events.ToolCall
    | events.ToolResult
    | events.ToolApprovalRequest
    | events.File
    | events.Source
    | events.Custom
)


class StreamWriter(browser.BrowserOutput):
    """Writes events as the chunks of one UI message."""

    headers = SSE_HEADERS | {"x-vercel-ai-ui-message-stream": "v1"}

    def __init__(self, settings: OutputSettings) -> None:
        super().__init__(settings)
        self._opening, self._calls = opening_chunks(settings)
        self._in_step = self._has_stepped = self._step_is_empty = False
        self._calls_of_step: dict[str, CallState] = {}
        self._open_prose: dict[tuple[str, str], None] = {}  # the kind and id of each block of prose
        self._reasoning: dict[str, tuple[int, bool]] = {}  # its number in the step, and whether it is redacted
        self._reasoning_count = 0
        self._last_part = ""  # the call's id, if the latest part is a call

    def _send_chunk(self, type: str, **fields: Any) -> None:
        """Write a chunk with those fields that are not None."""
        self._send({"type": type, **present(**fields)})

    def _write(self, event: Any) -> None:
        """Write the frames for one event."""
        if type(event) is TextDelta or type(event) is ReasoningDelta:
            self._send(event)  # the event's JSON is the chunk's
            return
        if not isinstance(event, Event):
            raise not_an_event(event)
        for chunk in self._opening:
            self._send(chunk)
        self._opening = []
        self._track_offerable(event)
        match event:
            case events.Finish() | events.Error():
                self._end_stream(event)
            case events.FinishStep():
                self._finish_step(event)
            case events.Warning():
                self._lose(event.field or "warning", event.message)
            case events.Data():
                fields = present(id=event.id, transient=event.transient or None)
                self._send({"type": f"data-{event.name}", "data": event.value, **fields})
            case events.ResetStep():
                self._reset_step()
            case events.ToolResult(provider_executed=False):
                self._write_result(event)  # it starts no step, since a resumed run's belong to the step before
            case events.ResponseMetadata() | TextDelta() | ReasoningDelta():
                pass
            case _:
                self._start_step()
                self._step_is_empty = isinstance(event, events.StartStep)
                self._write_part(event)

    def _reset_step(self) -> None:
        """Tell the client to discard the current step, if any of it was written."""
        if self._in_step:  # otherwise nothing of it was written, and the client would drop the step before
            self._send_chunk("reset-step")
            self._clear_step()

    def _start_step(self) -> None:
        """Write `start-step`, unless a step is open."""
        if not self._in_step:
            self._in_step = self._has_stepped = True
            self._clear_step()
            self._send_chunk("start-step")

    def _clear_step(self) -> None:
        """Reset the state that is kept for each step."""
        self._calls_of_step, self._open_prose, self._reasoning = {}, {}, {}
        self._last_part, self._step_is_empty, self._reasoning_count = "", True, 0

    def _finish_step(self, ending: events.Finish | events.FinishStep) -> None:
        """Write the turn's echoes in a custom part if it has any, and then `finish-step`."""
        # An empty answer is a step too. Without one, useChat finds its tool results unanswered, and posts them again.
        self._start_step()
        late = _signals.late_echoes(ending)
        numbered = [(self._reasoning[id][0], echo) for id, echo in late.items() if id in self._reasoning]
        if ending.provider_echoes or numbered:
            self._send_custom(MESSAGE_PART, echoes=ending.provider_echoes, **present(lateEchoes=numbered or None))
        self._calls |= self._calls_of_step
        self._in_step, self._calls_of_step = False, {}
        self._send_chunk("finish-step")

    def _end_stream(self, event: events.Finish | events.Error) -> None:
        """End the stream with a `finish`, `abort` or `error` chunk, and then `[DONE]`."""
        if isinstance(event, events.Error):
            self._abort_open_parts()
        elif self._in_step or not self._has_stepped:
            self._finish_step(event)
        if isinstance(event, events.Error) and is_stop(event):
            self._send_chunk("abort")
            # Without this reason, a page that sends its results by itself would start the run again.
            self._send_chunk("finish", finishReason="interrupted")
        elif isinstance(event, events.Error):
            self._send_chunk("error", errorText=event.message)
        elif event.finish_reason == "error":
            self._send_chunk("error", errorText=self._failure_of(event).message)
        else:
            usage = {} if event.usage == events.Usage() else {"usage": event.usage}
            # useChat sees a step only once something follows its start, and empty metadata is enough for that.
            metadata = usage if usage or self._step_is_empty else None
            self._send_chunk("finish", finishReason=event.finish_reason, messageMetadata=metadata)
        self._frames.append(b"data: [DONE]\n\n")

    def _abort_open_parts(self) -> None:
        """End open text and fail unfinished calls, so that nothing seems under way and a retry runs nothing twice."""
        for kind, id in self._open_prose:
            self._send_chunk(f"{kind}-end", id=id)
        for id, call in (self._calls | self._calls_of_step).items():
            if call.state == "streaming":
                metadata = {OURS: {"unfinished": True}}
                self._send_chunk(
                    "tool-output-error", toolCallId=id, errorText=browser.UNFINISHED, providerMetadata=metadata
                )
            elif call.state == "running" or (
                call.state == "called" and self._in_agent_run and id in self._calls_of_step
            ):
                self._send_chunk("tool-output-error", toolCallId=id, errorText=INTERRUPTED)

    def _send_custom(self, kind: str, **ours: Any) -> None:
        """Write a custom chunk whose `providerMetadata.partwise` holds these keywords."""
        self._send_chunk("custom", kind=kind, providerMetadata={OURS: ours})

    def _write_part(self, event: _PartEvent) -> None:
        """Write the chunk for an event that starts, extends or ends a part of the message."""
        if isinstance(event, events.TextStart | events.ReasoningStart | events.File | events.Source | events.Custom):
            self._last_part = ""
        match event:
            case events.TextStart():
                self._open_prose["text", event.id] = None
                self._send_chunk("text-start", id=event.id)
            case events.TextEnd():
                self._open_prose.pop(("text", event.id), None)
                self._send_chunk("text-end", id=event.id, providerMetadata=metadata_of(without_logprobs(event)))
            case events.ReasoningStart():
                self._open_prose["reasoning", event.id] = None
                self._reasoning[event.id] = self._reasoning_count, event.redacted
                self._reasoning_count += 1
                self._send_chunk("reasoning-start", id=event.id)
            case events.ReasoningEnd():
                self._open_prose.pop(("reasoning", event.id), None)
                metadata = metadata_of(without_logprobs(event), redacted=self._reasoning.get(event.id, (0, False))[1])
                self._send_chunk("reasoning-end", id=event.id, providerMetadata=metadata)
            case events.ToolInputStart():
                self._calls_of_step[event.id], self._last_part = CallState("streaming"), event.id
                by_provider = event.provider_executed or None
                self._send_chunk(
                    "tool-input-start", toolCallId=event.id, toolName=event.tool_name, providerExecuted=by_provider
                )
            case events.ToolInputDelta():
                self._send_chunk("tool-input-delta", toolCallId=event.id, inputTextDelta=event.delta)
            case events.ToolCall():
                self._write_call(event)
            case events.ToolResult():
                self._write_result(event)
            case events.ToolApprovalRequest(tool_call_id=id):
                self._calls_of_step[id] = CallState("asked", f"approval-{id}")
                signature = self._sign_offer(id)[0]
                self._send_chunk(
                    "tool-approval-request", approvalId=f"approval-{id}", toolCallId=id, signature=signature
                )
            case events.File():
                metadata = metadata_of(event, transcript=event.transcript)
                self._send_chunk("file", url=event.url, mediaType=event.media_type, providerMetadata=metadata)
            case events.Source():
                fields = _json.without(to_json(event, self._losses), "type", "sourceType", "id")
                self._send_chunk(f"source-{event.source_type}", sourceId=event.id, **fields)
            case events.Custom():
                if _signals.declines(event):
                    self._decline_calls()
                self._send_chunk(
                    "custom", kind=event.kind, providerMetadata=metadata_of(event, declines=event.declines)
                )
            case events.StartStep() | events.ToolInputEnd():
                pass
            case _:
                assert_never(event)

    def _decline_calls(self) -> None:
        """Fail the step's calls, as their model has declined.

        They are marked as run by the provider, so the page neither waits for them nor posts their results by itself.
        """
        for id, call in self._calls_of_step.items():
            if call.state in ("called", "invalid"):
                call.state = "answered"
                fields = {"errorText": browser.DECLINED, "providerMetadata": {OURS: {"declined": True}}}
                self._send_chunk("tool-output-error", toolCallId=id, providerExecuted=True, **fields)

    def _write_call(self, call: events.ToolCall) -> None:
        """Write a whole call as `tool-input-available`, or as `tool-input-error` if its input is invalid."""
        if call.tool_call_id not in self._calls_of_step:
            self._last_part = call.tool_call_id
        input, invalid = parse_input(call)
        self._calls_of_step[call.tool_call_id] = CallState(
            "answered" if call.provider_executed else "invalid" if invalid else "called"
        )
        chunk: Object = present(
            type="tool-input-error" if invalid else "tool-input-available",
            toolCallId=call.tool_call_id,
            toolName=call.tool_name,
            errorText=browser.why_invalid(call.input) if invalid else None,
            providerExecuted=call.provider_executed or None,
            providerMetadata=metadata_of(without_logprobs(call), invalid=invalid),
        )
        self._send(chunk | {"input": input})

    def _write_result(self, result: events.ToolResult) -> None:
        """Write a result as its call's output, error or denial, and as a custom part if it does not follow its call."""
        result = self._client_result(result)
        id, result_json = result.tool_call_id, to_json(result, self._losses)
        call, metadata = self._calls_of_step.get(id) or self._calls.get(id), result_json.get("providerMetadata")
        # So that the text is read back as JSON.
        if result_json.get("isError") and not isinstance(result_json["result"], str):
            metadata = metadata_of(result, output={"type": "error-json"})
        # The client folds a result into its call's part. One that stood elsewhere, or whose call is in an earlier
        # message, also gets a part of its own, since its provider wants it back in its place.
        if call is None or (result.provider_executed and id != self._last_part):
            if not result.preliminary:
                self._send_custom(RESULT_PART, result=result_json)
            self._last_part, metadata = "", {OURS: {"placed": True}}
        if call is None:
            return
        previous_state = call.state
        call.state = "running" if result.preliminary else "answered"
        fields = present(toolCallId=id, providerExecuted=result.provider_executed or None)
        if not result_json.get("isError"):
            fields |= present(providerMetadata=metadata, preliminary=result.preliminary or None)
            self._send({"type": "tool-output-available", "output": result_json["result"], **fields})
        elif previous_state == "asked" or (call.is_replayed and isinstance(result.output, content.ExecutionDenied)):
            self._send_denial(id, call, _json.as_text(result_json["result"]))
        elif previous_state != "denied":
            # The server's own denial goes this way too: `output-denied` needs an approval, and it offers none.
            text = _json.as_text(result_json["result"])
            self._send_chunk("tool-output-error", errorText=text, providerMetadata=metadata, **fields)

    def _send_denial(self, id: str, call: CallState, reason: str) -> None:
        """Write the unsigned approval chunks that show a call as denied: one left undecided, or one in a replay."""
        if call.approval_id is None:
            self._send_chunk("tool-approval-request", approvalId=f"approval-{id}", toolCallId=id)
        approval_id = call.approval_id or f"approval-{id}"
        self._send_chunk("tool-approval-response", approvalId=approval_id, approved=False, reason=reason or None)
        self._send_chunk("tool-output-denied", toolCallId=id)
