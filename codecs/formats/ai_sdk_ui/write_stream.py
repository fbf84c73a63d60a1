"""Events as the AI SDK's UI message stream, which `useChat` reads.

What the stream has no field for rides in `providerMetadata.partwise`, or in a custom part of ours, so that
`from_ui_messages` can put the turn together again.
"""

from typing import Any

from partwise.codecs import _json, events
from partwise.codecs._echo import OURS
from partwise.codecs._json import Object, present
from partwise.codecs.convert._ai_sdk import metadata_of, to_json
from partwise.codecs.convert._content import parse_input
from partwise.codecs.events import Event, ReasoningDelta, TextDelta
from partwise.codecs.formats._write_stream.output import SSE_HEADERS, Output, Settings
from partwise.codecs.formats.ai_sdk_ui import MESSAGE_PART, RESULT_PART


class StreamWriter(Output):
    headers = SSE_HEADERS | {"x-vercel-ai-ui-message-stream": "v1"}
    _shows_errors = False

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._begun = self._in_step = self._has_stepped = self._step_is_empty = False
        self._redacted: set[str] = set()
        self._calls: set[str] = set()
        self._calls_of_step: set[str] = set()
        self._last_part = ""  # the call's id, if the latest part is a call

    def _chunk(self, type: str, **fields: Any) -> None:
        self._send({"type": type, **present(**fields)})

    def _write(self, event: Any) -> None:
        if type(event) is TextDelta or type(event) is ReasoningDelta:
            self._send(event)  # spelled alike
            return
        if not isinstance(event, Event):
            raise TypeError(f"this output takes events, not {type(event).__name__}")
        if not self._begun:
            self._begun = True
            self._chunk("start")
        if isinstance(event, events.Finish | events.Error):
            self._end(event)
        elif isinstance(event, events.FinishStep):
            self._finish_step(event)
        elif isinstance(event, events.Warning):
            self._lose(event.field or "warning", event.message)
        elif isinstance(event, events.Data):
            fields = present(id=event.id, transient=event.transient or None)
            self._send({"type": f"data-{event.name}", "data": event.value, **fields})
        elif isinstance(event, events.ResetStep):
            self._reset()
        elif not isinstance(event, events.ResponseMetadata):
            self._start_step()
            self._step_is_empty = isinstance(event, events.StartStep)
            self._write_part(event)

    def _reset(self) -> None:
        if self._in_step:  # otherwise nothing of it was written, and the client would drop the step before
            self._chunk("reset-step")
            self._calls -= self._calls_of_step
            self._last_part, self._step_is_empty = "", True

    def _start_step(self) -> None:
        if not self._in_step:
            self._in_step = self._has_stepped = self._step_is_empty = True
            self._calls_of_step = set()
            self._chunk("start-step")

    def _finish_step(self, ending: events.Finish | events.FinishStep) -> None:
        # An empty answer is a step too. Without one, useChat finds its tool results unanswered, and posts them again.
        self._start_step()
        if ending.provider_echoes:
            self._custom(MESSAGE_PART, echoes=ending.provider_echoes)
        self._in_step = False
        self._chunk("finish-step")

    def _end(self, event: events.Finish | events.Error) -> None:
        if isinstance(event, events.Finish) and (self._in_step or not self._has_stepped):
            self._finish_step(event)
        if isinstance(event, events.Error):
            self._chunk("error", errorText=event.message)
        elif event.finish_reason == "error":
            self._chunk("error", errorText=self._failure_of(event).message)
        else:
            usage = {} if event.usage == events.Usage() else {"usage": event.usage}
            # useChat sees a step only once something follows its start, and empty metadata is enough for that.
            metadata = usage if usage or self._step_is_empty else None
            self._chunk("finish", finishReason=event.finish_reason, messageMetadata=metadata)
        self._frames.append(b"data: [DONE]\n\n")

    def _custom(self, kind: str, **ours: Any) -> None:
        self._chunk("custom", kind=kind, providerMetadata={OURS: ours})

    def _write_part(self, event: Event) -> None:
        if isinstance(event, events.TextStart | events.ReasoningStart | events.File | events.Source | events.Custom):
            self._last_part = ""
        match event:
            case events.TextStart():
                self._chunk("text-start", id=event.id)
            case events.TextEnd():
                self._chunk("text-end", id=event.id, providerMetadata=metadata_of(event))
            case events.ReasoningStart():
                self._redacted.update([event.id] if event.redacted else [])
                self._chunk("reasoning-start", id=event.id)
            case events.ReasoningEnd():
                metadata = metadata_of(event, redacted=event.id in self._redacted)
                self._chunk("reasoning-end", id=event.id, providerMetadata=metadata)
            case events.ToolInputStart():
                self._note_call(event.id)
                by_provider = event.provider_executed or None
                self._chunk(
                    "tool-input-start", toolCallId=event.id, toolName=event.tool_name, providerExecuted=by_provider
                )
            case events.ToolInputDelta():
                self._chunk("tool-input-delta", toolCallId=event.id, inputTextDelta=event.delta)
            case events.ToolCall():
                self._write_call(event)
            case events.ToolResult():
                self._write_result(event)
            case events.ToolApprovalRequest(tool_call_id=id):
                self._chunk("tool-approval-request", approvalId=f"approval-{id}", toolCallId=id)
            case events.File():
                metadata = metadata_of(event, transcript=event.transcript)
                self._chunk("file", url=event.url, mediaType=event.media_type, providerMetadata=metadata)
            case events.Source():
                fields = _json.without(to_json(event, self._losses), "type", "sourceType", "id")
                self._chunk(f"source-{event.source_type}", sourceId=event.id, **fields)
            case events.Custom():
                self._chunk("custom", kind=event.kind, providerMetadata=metadata_of(event))

    def _note_call(self, id: str) -> None:
        self._calls_of_step |= {id} - self._calls
        self._calls.add(id)
        self._last_part = id

    def _write_call(self, call: events.ToolCall) -> None:
        if call.tool_call_id not in self._calls:
            self._note_call(call.tool_call_id)
        input, invalid = parse_input(call)
        chunk: Object = present(
            type="tool-input-error" if invalid else "tool-input-available",
            toolCallId=call.tool_call_id,
            toolName=call.tool_name,
            errorText="The tool call's input is not whole JSON." if invalid else None,
            providerExecuted=call.provider_executed or None,
            providerMetadata=metadata_of(call, invalid=invalid),
        )
        self._send(chunk | {"input": input})

    def _write_result(self, result: events.ToolResult) -> None:
        id, whole = result.tool_call_id, to_json(result, self._losses)
        metadata = whole.get("providerMetadata")
        if whole.get("isError") and not isinstance(whole["result"], str):  # so that the text is read back as JSON
            metadata = metadata_of(result, output={"type": "error-json"})
        # The client folds a result into its call's part. One that stood elsewhere, or whose call came in an earlier
        # response, also gets a part of its own, since its provider wants it back in its place.
        if id not in self._calls or (result.provider_executed and id != self._last_part):
            self._custom(RESULT_PART, result=whole)
            self._last_part, metadata = "", {OURS: {"placed": True}}
        if id not in self._calls:
            return
        fields = present(toolCallId=id, providerExecuted=result.provider_executed or None)
        if whole.get("isError"):
            # A denial goes this way too: the SDK's own `output-denied` needs an approval that the browser gave.
            text = _json.as_text(whole["result"])
            if "exception" in result.provider_metadata.get(OURS, {}) and not self._error_details:
                text, metadata = "The tool failed.", None
            self._chunk("tool-output-error", errorText=text, providerMetadata=metadata, **fields)
        else:
            fields |= present(providerMetadata=metadata, preliminary=result.preliminary or None)
            self._send({"type": "tool-output-available", "output": whole["result"], **fields})
