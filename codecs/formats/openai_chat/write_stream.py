"""Encodes events as a stream of OpenAI chat chunks, or as one unstreamed completion."""

import time
from typing import Any

from partwise.codecs import events
from partwise.codecs._common import _json, echo_keys
from partwise.codecs._common._json import Object, field_of, present, without
from partwise.codecs._common.echo import ProviderEcho, own_payload
from partwise.codecs._common.media_types import split_data_url
from partwise.codecs.events import Event, ReasoningDelta, TextDelta
from partwise.codecs.formats._write_stream.gateway import Gateway, free_text_of, looks_runnable, url_citation
from partwise.codecs.formats._write_stream.output import OutputSettings
from partwise.codecs.formats.openai_chat import REASONING_FIELDS, detail_text_key

_FINISH_REASONS = {"length": "length", "content-filter": "content_filter"}
OWN_LABELS = (  # the other codes that Codex tells apart
    *("slow_down", "invalid_prompt", "bio_policy", "cyber_policy", "misalignment_policy_violation"),
    *("usage_limit_reached", "credit_balance_exhausted"),
    *("organization_spend_limit_exceeded", "project_spend_limit_exceeded"),
)
_CONCATENATED_KEYS = (
    "content",
    "reasoning_content",
    "reasoning",
    "reasoning_text",
    "arguments",
    "input",
    "text",
    "summary",
)
_INDEXED_KEYS = ("tool_calls", "reasoning_details")


class StreamWriter(Gateway):
    """Writes events as the chunks that a chat client expects."""

    _own_labels = OWN_LABELS

    def __init__(self, settings: OutputSettings) -> None:
        super().__init__(settings)
        request = settings.request
        self._wants_usage_chunk = bool(
            request and field_of(request.context, "stream_options", dict).get("include_usage")
        )
        tools = request.tools if request else ()
        self._free_text_tools = {
            tool.name for tool in tools if echo_keys.takes_free_text(own_payload(tool, settings.name) or {})
        }
        self._is_free_text = False  # of the call that is being written
        self._call_has_envelope = False  # whether that call has an envelope; a client would join two into one string
        self._call_id: str | None = None
        self._has_invalid_text = False
        self._head: Object = {}
        self._chunk_template = b""
        self._call_index = -1
        self._reasoning_targets: dict[
            str, Object
        ] = {}  # for each open block, its field or its entry in `reasoning_details`
        self._detail_count = 0
        self._annotations: list[Object] = []

    def _begin(self, id: str, model: str) -> None:
        """Begin the response, with its id and its model."""
        self._head = {"id": id, "object": "chat.completion.chunk", "created": int(time.time()), "model": model}
        head = _json.encode(self._head)[:-1].replace(b"%", b"%%")
        self._chunk_template = b"data: " + head + b',"choices":[{"index":0,"delta":%b,"finish_reason":null}]}\n\n'
        self._send_delta({"role": "assistant"})

    def _write_keep_alive(self) -> None:
        """Write a frame that only keeps the connection open."""
        if self._begun:
            self._send_delta({})

    def _send_delta(self, delta: Object) -> None:
        """Send a chunk with this delta."""
        self._frames.append(self._chunk_template % _json.encode(delta))

    def _write_text_delta(self, delta: TextDelta | ReasoningDelta) -> None:
        """Write a delta of text or of reasoning."""
        if isinstance(delta, TextDelta):
            self._send_delta({"content": delta.delta})
            return
        target = self._reasoning_targets.get(delta.id, {})
        if key := detail_text_key(target):
            self._send_delta({"reasoning_content": delta.delta, "reasoning_details": [target | {key: delta.delta}]})
        else:
            self._send_delta({target.get("field", "reasoning_content"): delta.delta})

    def _start_call(self, start: events.ToolInputStart) -> None:
        """Write the start of a tool call."""
        self._call_index += 1
        self._call_id = start.id
        self._is_free_text = start.tool_name in self._free_text_tools
        self._call_has_envelope = False
        if not self._is_free_text:
            function = {"name": start.tool_name, "arguments": ""}
            self._send_call_delta(
                **present(
                    id=start.id, type="function", function=function, extra_content=self._envelope_as_signature(start)
                )
            )

    def _envelope_as_signature(self, start: events.ToolInputStart | None = None) -> Object | None:
        """Return `extra_content` with the turn's envelope so far as Google's signature, or None if there is none.

        The AI SDK's client, and so opencode, keeps only Google's signature, and only from a call's first chunk.
        """
        if not (self._sealing and (envelope := self._sealing.seal_partial_turn(self._may_be_dropped, start))):
            return None
        self._call_has_envelope = True
        return {"google": {"thought_signature": envelope}}

    def _may_be_dropped(self, echo: ProviderEcho) -> bool:
        """Return whether a client might not send this echo back: it is another provider's, or a signed detail."""
        detail = field_of(echo.payload, "detail", dict) if isinstance(echo.payload, dict) else {}
        return echo.provider != self._provider or bool(detail.get("signature") or detail.get("data"))

    def _write_input(self, text: str) -> None:
        """Write a piece of the open call's input."""
        if not self._is_free_text:
            self._send_call_delta(function={"arguments": text})

    def _end_call(self, call: events.ToolCall) -> None:
        """End a tool call, now that it is whole."""
        echo = self._own_echo(call)
        if self._is_free_text:
            if call.invalid:  # unlike broken JSON, it would be run
                self._has_invalid_text = True
            self._send_call_delta(
                id=call.tool_call_id, type="custom", custom={"name": call.tool_name, "input": free_text_of(call)}
            )
        elif call.invalid:
            if not call.input.strip():  # it would be read as `{}`
                self._has_invalid_text = True
            if looks_runnable(call):
                self._has_sent_bad_call = True
        if not self._call_has_envelope:
            extra = echo.get("extra_content")
            if not extra and self._is_foreign(call):
                extra = self._envelope_as_signature()
            if extra:  # the openai client insists on `function`
                self._send_call_delta(function={"arguments": ""}, extra_content=extra)
        if echo.get("id", call.tool_call_id) != call.tool_call_id or ("type" in echo and not self._is_free_text):
            self._lose_echo(call, "the call is sent as a function call, under the id that it began with")

    def _write_envelope(self, envelope: str) -> None:
        """Write an envelope of echoes where the client will post it back."""
        detail = {
            "type": "reasoning.encrypted",
            "data": envelope,
            "format": "partwise",
            "index": self._next_detail_index(),
        }
        # pi keeps one that has a call's id.
        self._send_delta({"reasoning_details": [detail | present(id=self._call_id)]})

    def _send_call_delta(self, **fields: object) -> None:
        """Send a chunk that adds these fields to the current tool call."""
        self._send_delta({"tool_calls": [{"index": self._call_index, **fields}]})

    def _next_detail_index(self) -> int:
        """Return a new index for an entry of `reasoning_details`. The openai client merges entries that share one."""
        # The openai client merges entries by index, so each needs its own.
        self._detail_count += 1
        return self._detail_count - 1

    def _write_other(self, event: Event) -> bool:
        """Write an event that is neither a delta nor a client's call, and return whether it has a place."""
        match event:
            case events.TextEnd():
                self._own_echo(event)
            case events.ReasoningStart():
                hint = self._start_metadata(event)
                if detail_text_key(hint):
                    self._reasoning_targets[event.id] = {"type": hint["type"], "index": self._next_detail_index()}
                elif hint.get("field") in REASONING_FIELDS:
                    self._reasoning_targets[event.id] = {"field": hint["field"]}
            case events.ReasoningEnd():
                self._end_reasoning(event)
            case events.Source(url=str()):
                self._own_echo(event)
                self._annotations.append({"type": "url_citation", "url_citation": url_citation(event)})
            case events.File() if (id := self._own_echo(event).get("audio_id")) and (
                inline := split_data_url(event.url)
            ):
                self._send_delta({"audio": present(id=id, data=inline[1], transcript=event.transcript)})
            case _:
                return False
        return True

    def _end_reasoning(self, end: events.ReasoningEnd) -> None:
        """Send the tokens in a finished reasoning block's echo, and warn of those that chat has no place for."""
        target = self._reasoning_targets.pop(end.id, {})
        echo = self._own_echo(end)
        if isinstance(detail := echo.get("detail"), dict):
            index = target["index"] if "index" in target else self._next_detail_index()
            self._send_delta({"reasoning_details": [detail | {"index": index}]})
        if echo.get("field") == "content" or "thinking_block" in echo:
            self._lose_echo(end, "reasoning that came in a block of its own is sent as `reasoning_content`")
        if opaque := echo.get("reasoning_opaque"):
            self._send_delta({"reasoning_opaque": opaque})

    def _finish(self, finish: events.Finish) -> None:
        """Write the response's ending, with its reason and its usage."""
        reason = _FINISH_REASONS.get(finish.finish_reason, "tool_calls" if self._has_called else "stop")
        if finish.finish_reason == "other" and finish.raw_finish_reason:
            self._lose("finish.finish_reason", f"{finish.raw_finish_reason!r} is sent as {reason!r}")
        if self._has_invalid_text and reason != "content_filter":
            reason = "length"
        if field := self._own_echo(finish).get("empty_field"):
            self._send_delta({field: ""})
        # In one list, since the openai client cannot add to a list whose entries have no index.
        delta = present(
            annotations=self._annotations or None, extra_content=self._own_echo(finish).get("extra_content")
        )
        last = self._head | {"choices": [{"index": 0, "delta": delta, "finish_reason": reason}]}
        usage = (
            {}
            if finish.usage == events.Usage() and not self._wants_usage_chunk
            else {"usage": _encode_usage(finish.usage)}
        )
        if self._wants_usage_chunk:  # only a client that asked for it is ready for a chunk without choices
            self._send(last)
            last = self._head | {"choices": []}
        self._send(last | usage)
        self._frames.append(b"data: [DONE]\n\n")

    def _fail(self, error: events.Error) -> None:
        """Write an error as the last frame of the stream."""
        self._send(self._error_body(error))

    def _error_body(self, error: events.Error) -> Object:
        """Return the JSON body that reports this error in the protocol's shape."""
        return error_body(error)

    def _whole_reply(self, payloads: list[Object]) -> Object:
        """Return the written frames as one JSON value, for a client that asked for no stream."""
        return _merge_chunks(payloads)


def error_body(error: events.Error) -> Object:
    """Return an error as the JSON object that OpenAI's clients expect."""
    kind = error.provider_type or ("server_error" if error.retryable else error.kind)
    return {"error": present(message=error.message, type=kind, code=error.code, status_code=error.status)}


def _encode_usage(usage: events.Usage) -> Object:
    """Return the token counts as chat's `usage` object."""
    input, output = usage.input_tokens or 0, usage.output_tokens or 0
    cached = present(cached_tokens=usage.cache_read_tokens, cache_write_tokens=usage.cache_write_tokens)
    return present(
        prompt_tokens=input,
        completion_tokens=output,
        total_tokens=input + output,
        prompt_tokens_details=cached or None,
        completion_tokens_details=present(reasoning_tokens=usage.reasoning_tokens) or None,
    )


def _merge_chunks(chunks: list[Object]) -> Object:
    """Merge the chunks that were written into one completion, for a request that did not ask for a stream."""
    choices = [choice for chunk in chunks for choice in chunk["choices"]]
    message = {"content": None, "refusal": None} | _merge_deltas([choice["delta"] for choice in choices])
    if calls := message.get("tool_calls"):
        message["tool_calls"] = [without(call, "index") for call in calls]
    choice = {"index": 0, "message": message, "logprobs": None, "finish_reason": choices[-1]["finish_reason"]}
    head = without(chunks[0], "choices") | {"object": "chat.completion"}
    return head | present(choices=[choice], usage=chunks[-1].get("usage"))


def _merge_deltas(deltas: list[Object]) -> Object:
    """Merge deltas into one object, key by key."""
    pieces: dict[str, list[Any]] = {}
    for delta in deltas:
        for key, value in delta.items():
            pieces.setdefault(key, []).append(value)
    return {key: _merge_values(key, values) for key, values in pieces.items()}


def _merge_values(key: str, pieces: list[Any]) -> Any:
    """Merge the values that successive deltas had under one key. For most keys the last one wins."""
    if key in _CONCATENATED_KEYS and all(isinstance(piece, str) for piece in pieces):
        return "".join(pieces)
    if key in _INDEXED_KEYS:
        entries: dict[int, list[Object]] = {}
        for entry in (entry for piece in pieces for entry in piece):
            entries.setdefault(entry["index"], []).append(entry)
        return list(map(_merge_deltas, entries.values()))
    if key == "thinking_blocks":
        return [block for piece in pieces for block in piece]
    return _merge_deltas(pieces) if key in ("function", "custom") else pieces[-1]
