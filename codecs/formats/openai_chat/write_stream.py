"""Events as a stream of OpenAI chat chunks."""

import time

from partwise.codecs import events
from partwise.codecs._common import _json, echo_keys
from partwise.codecs._common._json import Object, field_of, present
from partwise.codecs._common.echo import ProviderEcho, own_payload
from partwise.codecs._common.media_types import split_data_url
from partwise.codecs.events import Event, ReasoningDelta, TextDelta
from partwise.codecs.formats._write_stream.gateway import Gateway, free_text_of, looks_runnable, url_citation
from partwise.codecs.formats._write_stream.output import Settings
from partwise.codecs.formats.openai_chat import REASONING_FIELDS, text_key
from partwise.codecs.formats.openai_chat.whole_reply import whole_reply

_FINISH_REASONS = {"length": "length", "content-filter": "content_filter"}
OWN_LABELS = (  # the other codes that Codex tells apart
    *("slow_down", "invalid_prompt", "bio_policy", "cyber_policy", "misalignment_policy_violation"),
    *("usage_limit_reached", "credit_balance_exhausted"),
    *("organization_spend_limit_exceeded", "project_spend_limit_exceeded"),
)


class StreamWriter(Gateway):
    _own_labels = OWN_LABELS

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        request = settings.request
        self._usage_chunk = bool(request and field_of(request.context, "stream_options", dict).get("include_usage"))
        tools = request.tools if request else ()
        self._free_text_tools = {
            tool.name for tool in tools if echo_keys.takes_free_text(own_payload(tool, settings.name) or {})
        }
        self._is_free_text = False  # of the call that is being written
        self._is_sealed = False  # whether that call has an envelope; a client would join two into one string
        self._call_id: str | None = None
        self._has_invalid_text = False
        self._head: Object = {}
        self._frame = b""
        self._call_index = -1
        self._reasoning: dict[str, Object] = {}  # for each open block, its field or its entry in `reasoning_details`
        self._detail_count = 0
        self._annotations: list[Object] = []

    def _begin(self, id: str, model: str) -> None:
        self._head = {"id": id, "object": "chat.completion.chunk", "created": int(time.time()), "model": model}
        head = _json.encode(self._head)[:-1].replace(b"%", b"%%")
        self._frame = b"data: " + head + b',"choices":[{"index":0,"delta":%b,"finish_reason":null}]}\n\n'
        self._delta({"role": "assistant"})

    def _sign_of_life(self) -> None:
        if self._begun:
            self._delta({})

    def _delta(self, delta: Object) -> None:
        self._frames.append(self._frame % _json.encode(delta))

    def _prose(self, delta: TextDelta | ReasoningDelta) -> None:
        if isinstance(delta, TextDelta):
            self._delta({"content": delta.delta})
            return
        place = self._reasoning.get(delta.id, {})
        if key := text_key(place):
            self._delta({"reasoning_content": delta.delta, "reasoning_details": [place | {key: delta.delta}]})
        else:
            self._delta({place.get("field", "reasoning_content"): delta.delta})

    def _start_call(self, start: events.ToolInputStart) -> None:
        self._call_index += 1
        self._call_id = start.id
        self._is_free_text, self._is_sealed = start.tool_name in self._free_text_tools, False
        if not self._is_free_text:
            function = {"name": start.tool_name, "arguments": ""}
            self._call(**present(id=start.id, type="function", function=function, extra_content=self._seal(start)))

    def _seal(self, start: events.ToolInputStart | None = None) -> Object | None:
        """The AI SDK's client, and so opencode, keeps only Google's signature, and only from a call's first chunk."""
        if not (self._sealing and (envelope := self._sealing.so_far(self._may_be_dropped, start))):
            return None
        self._is_sealed = True
        return {"google": {"thought_signature": envelope}}

    def _may_be_dropped(self, echo: ProviderEcho) -> bool:
        detail = field_of(echo.payload, "detail", dict) if isinstance(echo.payload, dict) else {}
        return echo.provider != self._provider or bool(detail.get("signature") or detail.get("data"))

    def _input(self, text: str) -> None:
        if not self._is_free_text:
            self._call(function={"arguments": text})

    def _end_call(self, call: events.ToolCall) -> None:
        echo = self._own(call)
        if self._is_free_text:
            self._has_invalid_text |= call.invalid  # unlike broken JSON, it would be run
            self._call(
                id=call.tool_call_id, type="custom", custom={"name": call.tool_name, "input": free_text_of(call)}
            )
        elif call.invalid:
            self._has_invalid_text |= not call.input.strip()  # it would be read as `{}`
            self._has_sent_bad_call |= looks_runnable(call)
        if not self._is_sealed and (extra := echo.get("extra_content") or (self._is_foreign(call) and self._seal())):
            self._call(function={"arguments": ""}, extra_content=extra)  # the openai client insists on `function`
        if echo.get("id", call.tool_call_id) != call.tool_call_id or ("type" in echo and not self._is_free_text):
            self._lose_echo(call, "the call is sent as a function call, under the id that it began with")

    def _carry(self, envelope: str) -> None:
        detail = {"type": "reasoning.encrypted", "data": envelope, "format": "partwise", "index": self._next_detail()}
        self._delta({"reasoning_details": [detail | present(id=self._call_id)]})  # pi keeps one that has a call's id

    def _call(self, **fields: object) -> None:
        self._delta({"tool_calls": [{"index": self._call_index, **fields}]})

    def _next_detail(self) -> int:
        # The openai client merges entries by index, so each needs its own.
        self._detail_count += 1
        return self._detail_count - 1

    def _other(self, event: Event) -> bool:
        match event:
            case events.TextEnd():
                self._own(event)
            case events.ReasoningStart():
                hint = self._hint(event)
                if text_key(hint):
                    self._reasoning[event.id] = {"type": hint["type"], "index": self._next_detail()}
                elif hint.get("field") in REASONING_FIELDS:
                    self._reasoning[event.id] = {"field": hint["field"]}
            case events.ReasoningEnd():
                self._end_reasoning(event)
            case events.Source(url=str()):
                self._own(event)
                self._annotations.append({"type": "url_citation", "url_citation": url_citation(event)})
            case events.File() if (id := self._own(event).get("audio_id")) and (inline := split_data_url(event.url)):
                self._delta({"audio": present(id=id, data=inline[1], transcript=event.transcript)})
            case _:
                return False
        return True

    def _end_reasoning(self, end: events.ReasoningEnd) -> None:
        place, echo = self._reasoning.pop(end.id, {}), self._own(end)
        if isinstance(detail := echo.get("detail"), dict):
            index = place["index"] if "index" in place else self._next_detail()
            self._delta({"reasoning_details": [detail | {"index": index}]})
        if echo.get("field") == "content" or "thinking_block" in echo:
            self._lose_echo(end, "reasoning that came in a block of its own is sent as `reasoning_content`")
        if opaque := echo.get("reasoning_opaque"):
            self._delta({"reasoning_opaque": opaque})

    def _finish(self, finish: events.Finish) -> None:
        reason = _FINISH_REASONS.get(finish.finish_reason, "tool_calls" if self._has_called else "stop")
        if finish.finish_reason == "other" and finish.raw_finish_reason:
            self._lose("finish.finish_reason", f"{finish.raw_finish_reason!r} is sent as {reason!r}")
        reason = "length" if self._has_invalid_text and reason != "content_filter" else reason
        if field := self._own(finish).get("empty_field"):
            self._delta({field: ""})
        # In one list, since the openai client cannot add to a list whose entries have no index.
        delta = present(annotations=self._annotations or None, extra_content=self._own(finish).get("extra_content"))
        last = self._head | {"choices": [{"index": 0, "delta": delta, "finish_reason": reason}]}
        usage = {} if finish.usage == events.Usage() and not self._usage_chunk else {"usage": _usage(finish.usage)}
        if self._usage_chunk:  # only a client that asked for it is ready for a chunk without choices
            self._send(last)
            last = self._head | {"choices": []}
        self._send(last | usage)
        self._frames.append(b"data: [DONE]\n\n")

    def _fail(self, error: events.Error) -> None:
        self._send(self._error_body(error))

    def _error_body(self, error: events.Error) -> Object:
        return error_body(error)

    def _whole(self, payloads: list[Object]) -> Object:
        return whole_reply(payloads)


def error_body(error: events.Error) -> Object:
    kind = error.provider_type or ("server_error" if error.retryable else error.kind)
    return {"error": present(message=error.message, type=kind, code=error.code, status_code=error.status)}


def _usage(usage: events.Usage) -> Object:
    input, output = usage.input_tokens or 0, usage.output_tokens or 0
    cached = present(cached_tokens=usage.cache_read_tokens, cache_write_tokens=usage.cache_write_tokens)
    return present(
        prompt_tokens=input,
        completion_tokens=output,
        total_tokens=input + output,
        prompt_tokens_details=cached or None,
        completion_tokens_details=present(reasoning_tokens=usage.reasoning_tokens) or None,
    )
