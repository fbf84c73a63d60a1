"""Encodes partwise events as a stream of Anthropic's Messages API."""

from typing import Any

from partwise.codecs import events
from partwise.codecs._common import _json, echo_keys
from partwise.codecs._common._json import Object, field_of, present
from partwise.codecs.convert._content import parse_input
from partwise.codecs.events import Event, ReasoningDelta, TextDelta
from partwise.codecs.formats._write_stream.gateway import Gateway, looks_runnable
from partwise.codecs.formats._write_stream.output import OutputSettings

# The words that are passed on as they came. Whether a turn ends in `tool_use` depends on what was written.
_FINISH_REASONS: dict[str, events.FinishReason] = {
    "end_turn": "stop",
    "max_tokens": "length",
    "refusal": "content-filter",
    "stop_sequence": "stop",
    "model_context_window_exceeded": "length",
    "server_timeout": "length",
}
_STOP_REASONS = {"length": "max_tokens", "content-filter": "refusal"}
_ERROR_TYPES = {
    400: "invalid_request_error",
    401: "authentication_error",
    402: "billing_error",
    403: "permission_error",
    404: "not_found_error",
    413: "request_too_large",
    429: "rate_limit_error",
    529: "overloaded_error",
}
# Nearly every frame is one of these, and filling it in is much quicker than building it.
_DELTA_PREFIX = b'event: content_block_delta\ndata: {"type":"content_block_delta","index":%d,"delta":'
_PROSE_TEMPLATES = {
    "text": _DELTA_PREFIX + b'{"type":"text_delta","text":%b}}\n\n',
    "thinking": _DELTA_PREFIX + b'{"type":"thinking_delta","thinking":%b}}\n\n',
}
_EMPTY_BLOCKS = {
    "text": {"type": "text", "text": ""},
    "thinking": {"type": "thinking", "thinking": "", "signature": ""},
}


class StreamWriter(Gateway):
    """Writes events as Messages SSE, with one content block open at a time."""

    _own_labels = ("request_too_large", "billing_error")

    def __init__(self, settings: OutputSettings) -> None:
        super().__init__(settings)
        self._index = -1
        self._has_invalid_call = False
        self._is_incomplete = False  # whether the open block is an invalid call that looks whole
        self._open: tuple[str, str] | None = None  # the kind and the id of the block that is open on the wire
        self._is_object: bool | None = None  # whether the open call's input is one; None until it shows

    def _send_event(self, type: str, **fields: Any) -> None:
        """Write an SSE frame whose `event:` line and JSON both have this type."""
        self._frames.append(b"event: %b\n" % type.encode())
        self._send({"type": type, **fields})

    def _begin(self, id: str, model: str) -> None:
        """Begin the response, with its id and its model."""
        empty: Object = {"content": [], "stop_reason": None, "stop_sequence": None}
        usage = _encode_usage(self._early_usage)  # 0 from the providers that count only at the end
        message = {"id": id, "type": "message", "role": "assistant", "model": model, **empty, "usage": usage}
        self._send_event("message_start", message=message)

    def _write_keep_alive(self) -> None:
        """Write a frame that only keeps the connection open."""
        self._send_event("ping")

    def _start_block(self, block: Object, id: str = "") -> None:
        """Stop the open block, and write `content_block_start` for this one."""
        # The anthropic client removes an incomplete block, and then loses count of the blocks that follow it.
        if self._is_incomplete:
            self._has_sent_bad_call = True
        self._is_incomplete = False
        self._stop_block()
        self._index += 1
        self._open = str(block.get("type")), id
        self._send_event("content_block_start", index=self._index, content_block=block)

    def _stop_block(self) -> None:
        """Write `content_block_stop` for the open block, if there is one."""
        if self._open:
            self._open = None
            self._send_event("content_block_stop", index=self._index, **present(incomplete=self._is_incomplete or None))

    def _send_delta(self, type: str, **fields: Any) -> None:
        """Write a `content_block_delta` for the open block."""
        self._send_event("content_block_delta", index=self._index, delta={"type": type, **fields})

    def _ensure_block_open(self, kind: str, id: str) -> None:
        """Start this text or thinking block unless it is open.

        Blocks cannot overlap, so an interrupted one restarts.
        """
        if self._open != (kind, id):
            self._start_block(_EMPTY_BLOCKS[kind], id)

    def _write_text_delta(self, delta: TextDelta | ReasoningDelta) -> None:
        """Write a delta of text or of reasoning."""
        kind = "text" if isinstance(delta, TextDelta) else "thinking"
        self._ensure_block_open(kind, delta.id)
        self._frames.append(_PROSE_TEMPLATES[kind] % (self._index, _json.encode(delta.delta)))

    def _start_call(self, start: events.ToolInputStart) -> None:
        """Write the start of a tool call."""
        self._is_object = None
        fields = echo_keys.extra_fields(self._start_metadata(start))
        self._start_block({"type": "tool_use", "id": start.id, "name": start.tool_name, "input": {}, **fields})

    def _write_input(self, text: str) -> None:
        """Write a piece of the open call's input."""
        if self._is_object is None and text.strip():
            self._is_object = text.lstrip().startswith("{")
        if self._is_object:
            self._send_delta("input_json_delta", partial_json=text)

    def _end_call(self, call: events.ToolCall) -> None:
        """End a tool call, now that it is whole."""
        self._own_echo(call)
        if call.invalid:  # the anthropic client would complete the JSON, and its caller would run the call
            self._has_invalid_call = True
            self._lose("tool-call.invalid", "the protocol cannot mark a call, so the turn ends as at the token limit")
        if self._is_object is False:
            self._lose("tool-call.input", "the protocol takes only an object, so the input is wrapped under 'input'")
            self._send_delta("input_json_delta", partial_json=_json.dumps({"input": parse_input(call)[0]}))
        self._is_incomplete = looks_runnable(call)
        if not self._is_incomplete:  # else its stop waits, since only the last block can be marked
            self._stop_block()

    def _decline(self) -> None:
        """Forget the invalid calls so far. The `fallback` block itself tells the client that they do not count."""
        self._has_invalid_call = self._has_sent_bad_call = self._is_incomplete = False

    def _write_envelope(self, envelope: str) -> None:
        """Write an envelope of echoes where the client will post it back."""
        self._start_block({"type": "redacted_thinking", "data": envelope})

    def _write_other(self, event: Event) -> bool:
        """Write an event that is neither a delta nor a client's call, and return whether it has a place."""
        match event:
            case events.ReasoningStart():
                return True
            case events.ReasoningEnd() if envelope := self._envelope(event):
                self._end_prose(event, {"signature": envelope})
                return True
            case events.TextEnd() | events.ReasoningEnd():
                self._end_prose(event, self._own_echo(event))
                return True
            case events.Source():
                return echo_keys.is_carried(self._own_echo(event))  # by its text
            case events.ToolCall(provider_executed=True) if fields := echo_keys.extra_fields(self._own_echo(event)):
                self._start_block({"id": event.tool_call_id, "name": event.tool_name, "input": {}, **fields})
                self._send_delta("input_json_delta", partial_json=event.input)
            case events.ToolResult() | events.Custom() if block := field_of(self._own_echo(event), "block", dict):
                self._start_block(block)
            case _:
                return False
        self._stop_block()
        return True

    def _end_prose(self, end: events.TextEnd | events.ReasoningEnd, echo: Object) -> None:
        """Write the citations, signature or redacted data in the echo of a text or thinking block, and stop it."""
        kind = "text" if isinstance(end, events.TextEnd) else "thinking"
        for citation in field_of(echo, "citations", list):
            self._ensure_block_open("text", end.id)
            self._send_delta("citations_delta", citation=citation)
        if signature := echo.get("signature"):
            self._ensure_block_open("thinking", end.id)
            self._send_delta("signature_delta", signature=signature)
        if data := echo.get("data"):
            self._start_block({"type": "redacted_thinking", "data": data})
        if data or self._open == (kind, end.id):
            self._stop_block()

    def _finish(self, finish: events.Finish) -> None:
        """Write the response's ending, with its reason and its usage."""
        self._stop_block()
        raw, known = finish.raw_finish_reason or "", finish.provider_metadata.get(self._provider, {})
        reason = _STOP_REASONS.get(finish.finish_reason, "tool_use" if self._has_called else "end_turn")
        if finish.paused or _FINISH_REASONS.get(raw) == finish.finish_reason:
            reason = "pause_turn" if finish.paused and raw != "compaction" else raw
        elif finish.finish_reason == "other" and raw:
            self._lose("finish.finish_reason", f"{raw!r} is sent as {reason!r}")
        if self._has_invalid_call and reason not in ("refusal", "server_timeout"):
            reason = "max_tokens"
        delta = {"stop_reason": reason, "stop_sequence": known.get("stop_sequence")}
        delta |= present(container=self._container_of(finish), stop_details=known.get("stop_details"))
        self._send_event("message_delta", delta=delta, usage=_encode_usage(finish.usage))
        self._send_event("message_stop")

    def _container_of(self, finish: events.Finish) -> Object | None:
        """Return the `container` for the final delta, or None if it lacks the id or expiry that clients require."""
        id = self._own_echo(finish).get("container")
        whole: Object = field_of(finish.provider_metadata.get(self._provider, {}), "container", dict)
        if field_of(whole, "id", str) and field_of(whole, "expires_at", str):
            return whole
        if id or whole:
            self._lose("finish.container", "clients refuse a container without `expires_at`, so it is left out")
        return None

    def _fail(self, error: events.Error) -> None:
        """Write an error as the last frame of the stream."""
        self._send_event(**self._error_body(error))

    def _error_body(self, error: events.Error) -> Object:
        """Return the JSON body that reports this error in the protocol's shape."""
        is_ours = error.provider_type in _ERROR_TYPES.values()
        kind = error.provider_type if is_ours else _ERROR_TYPES.get(error.status or 0, "api_error")
        return {"type": "error", "error": {"type": kind, "message": error.message}}

    def _whole_reply(self, payloads: list[Object]) -> Object:
        """Return the written frames as one JSON value, for a client that asked for no stream."""
        return assemble_reply(payloads)


def _encode_usage(usage: events.Usage) -> Object:
    """Convert a Usage to Anthropic's counts, whose `input_tokens` leaves out cache reads and writes."""
    read, written = usage.cache_read_tokens, usage.cache_write_tokens
    return present(
        input_tokens=max((usage.input_tokens or 0) - (read or 0) - (written or 0), 0),
        output_tokens=usage.output_tokens or 0,
        cache_read_input_tokens=read,
        cache_creation_input_tokens=written,
        output_tokens_details=present(thinking_tokens=usage.reasoning_tokens) or None,
    )


def assemble_reply(events: list[Object]) -> Object:
    """Combine the events that we wrote into one message, for a request that did not ask for a stream."""
    message: Object = events[0]["message"]
    pieces: dict[str, list[str]] = {}
    for event in events[1:]:
        match event["type"], event.get("delta", {}):
            case "content_block_start", _:
                message["content"].append(event["content_block"])
            case "content_block_delta", {"citation": citation}:
                message["content"][-1].setdefault("citations", []).append(citation)
            case "content_block_delta", delta:
                for key, piece in _json.without(delta, "type").items():
                    pieces.setdefault(key, []).append(piece)
            case "content_block_stop", _:
                if not event.get("incomplete"):
                    _fill_block(message["content"][-1], {key: "".join(texts) for key, texts in pieces.items()})
                pieces = {}
            case "message_delta", delta:
                message |= delta | {"usage": event["usage"]}
    return message


def _fill_block(block: Object, texts: dict[str, str]) -> None:
    """Set a block's text, signature or input from its joined deltas."""
    input = texts.pop("partial_json", "").encode()
    block |= texts
    if _json.is_json(input):  # a call that was cut keeps its empty input, and the turn ends in `max_tokens`
        block["input"] = _json.loads(input)
