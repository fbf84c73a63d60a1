"""Encodes partwise events as the SSE of streamGenerateContent.

A client runs a call as soon as it sees one, whatever follows. So the calls, and all that comes after the first, wait
for the last chunk, and a stream that fails has none.
"""

from itertools import groupby

from partwise.codecs import events
from partwise.codecs._common import _json
from partwise.codecs._common._json import Object, field_of, present, without
from partwise.codecs._common.echo import own_payload
from partwise.codecs._common.media_types import split_data_url
from partwise.codecs.convert._content import parse_input
from partwise.codecs.events import Error, Event, ReasoningDelta, TextDelta
from partwise.codecs.formats._read_stream.endings import finish_reason
from partwise.codecs.formats._write_stream.gateway import Gateway
from partwise.codecs.formats._write_stream.output import OutputSettings
from partwise.codecs.formats._write_stream.reply import status_of
from partwise.codecs.formats.gemini.signatures import as_signature

_FINISH_REASONS = {"length": "MAX_TOKENS", "content-filter": "SAFETY", "other": "OTHER"}
# The words that are passed on as they came, from `FinishReason` in google-genai's types.py.
_OWN_REASONS = (
    *("RECITATION", "LANGUAGE", "BLOCKLIST", "PROHIBITED_CONTENT", "SPII", "MODEL_ARMOR", "ESCALATION", "OTHER"),
    *("IMAGE_SAFETY", "IMAGE_PROHIBITED_CONTENT", "IMAGE_RECITATION", "IMAGE_OTHER", "PUP_LIMITED_DISABLED"),
    "CONTINUATION",
)
# The HTTP mapping of google/rpc/code.proto.
_STATUS_NAMES = {
    400: "INVALID_ARGUMENT",
    401: "UNAUTHENTICATED",
    403: "PERMISSION_DENIED",
    404: "NOT_FOUND",
    409: "ABORTED",
    429: "RESOURCE_EXHAUSTED",
    499: "CANCELLED",
    500: "INTERNAL",
    501: "UNIMPLEMENTED",
    504: "DEADLINE_EXCEEDED",
}
_SPECIFIC_STATUS_NAMES = ("FAILED_PRECONDITION", "OUT_OF_RANGE")


class StreamWriter(Gateway):
    """Writes events as generateContent chunks, and buffers tool calls until the last one."""

    keep_alive = b"\n\n"  # neither of Google's clients skips a comment
    _own_labels = ("UNAUTHENTICATED",)

    def __init__(self, settings: OutputSettings) -> None:
        super().__init__(settings)
        self._response_fields: Object = {}
        self._frame_template = b""
        self._buffered_parts: list[Object] = []
        self._last_part: Object = {}  # the part that was written last
        self._last_block_id = ""  # the id of the prose that it belongs to
        self._is_first_delta = False
        self._has_own_calls = self._has_invalid_call = False
        self._grounding_chunks: list[Object] = []

    def _begin(self, id: str, model: str) -> None:
        """Begin the response, with its id and its model."""
        self._response_fields = {"modelVersion": model, "responseId": id}
        tail = _json.encode(self._response_fields)[1:].replace(b"%", b"%%")
        self._frame_template = (
            b'data: {"candidates":[{"content":{"role":"model","parts":[%b]},"index":0}],' + tail + b"\n\n"
        )

    def _write_part(self, part: Object) -> None:
        """Write a part as a chunk, or buffer it for the last chunk if it is a call or follows one."""
        self._last_part, self._last_block_id = part, ""
        if self._buffered_parts or "functionCall" in part:
            self._buffered_parts.append(part)
        else:
            self._frames.append(self._frame_template % _json.encode(part))

    def _write_text_delta(self, delta: TextDelta | ReasoningDelta) -> None:
        """Write a delta of text or of reasoning."""
        self._is_first_delta = delta.id != self._last_block_id
        self._write_part({"text": delta.delta} if type(delta) is TextDelta else {"text": delta.delta, "thought": True})
        self._last_block_id = delta.id

    def _end_prose(self, end: events.TextEnd | events.ReasoningEnd) -> None:
        """Write the thought signature of a text or reasoning block that has ended, if it has one."""
        echo, is_thought = self._own_echo(end), isinstance(end, events.ReasoningEnd)
        if is_thought and not echo and self._sealing:  # clients drop thoughts, which another provider wants back
            self._sealing.needs_turn = True
        if not (signature := echo.get("thought_signature")):
            return
        # Gemini's signed part is a block of one delta, and is one part again unless that delta has left already.
        if self._last_block_id == end.id and self._is_first_delta and (self._buffered_parts or self._frames):
            (self._buffered_parts or self._frames).pop()
            self._write_part(self._last_part | {"thoughtSignature": signature})
        else:
            self._write_part(present(text="", thought=is_thought or None, thoughtSignature=signature))

    def _start_call(self, start: events.ToolInputStart) -> None:
        """Do nothing, since a call is written whole at its end."""

    def _write_input(self, text: str) -> None:
        """Do nothing, since a call is written whole at its end."""

    def _complete_call(self, call: events.ToolCall) -> None:
        """Write what is still missing of a call that is now whole."""
        self._active = None
        if not call.provider_executed:
            self._end_call(call)
        elif not self._write_other(call):
            self._lose("tool-call", "the protocol has no place for it, so it is left out")

    def _end_call(self, call: events.ToolCall) -> None:
        """End a tool call, now that it is whole."""
        echo = self._own_echo(call)
        if echo:
            self._has_own_calls = True
        if call.invalid:
            self._has_invalid_call = True
            self._lose("tool-call.invalid", "the protocol takes only whole arguments, so the call is left out")
            return
        if not isinstance(input := parse_input(call)[0], dict):
            self._lose("tool-call.input", "the protocol takes only an object, so the input is wrapped under 'input'")
            input = {"input": input}
        # Where Gemini gave no id, none may come back to it: Vertex AI refuses the field.
        id = echo.get("id") if self._has_own_calls else call.tool_call_id
        self._write_part(_with_signature({"functionCall": present(id=id, name=call.tool_name, args=input)}, echo))

    def _decline(self) -> None:
        """Drop the buffered calls, which have not been sent yet and must not be run."""
        if any("functionCall" in part for part in self._buffered_parts):
            self._lose("tool-call", "it must not be run, so it is left out")
            self._buffered_parts = [part for part in self._buffered_parts if "functionCall" not in part]
        self._has_invalid_call, self._last_block_id = False, ""

    def _end(self, finish: events.Finish) -> None:
        """Write what is still held back, and then the ending."""
        if finish.finish_reason == "content-filter":
            self._decline()
        super()._end(finish)

    def _write_other(self, event: Event) -> bool:
        """Write an event that is neither a delta nor a client's call, and return whether it has a place."""
        match event:
            case events.ReasoningStart():
                pass
            case events.TextEnd() | events.ReasoningEnd():
                self._end_prose(event)
            case events.File():
                self._write_part(_with_signature(_encode_file(event), self._own_echo(event)))
            case events.Source():
                self._own_echo(event)
                self._grounding_chunks.append(_grounding_chunk(event))
            case events.ToolCall() | events.ToolResult() | events.Custom() if "part" in (
                own_payload(event, self._provider) or {}
            ):
                echo = self._own_echo(event)
                self._write_part(_with_signature(field_of(echo, "part", dict), echo))
            case _:
                return False
        return True

    def _write_envelope(self, envelope: str) -> None:
        """Send the turn's envelope as the signature of the first call if that has none, or else in a part of its own.

        Of all parts, gemini-cli keeps the signature of a call alone. Other clients also keep a part with no data.
        """
        signed = {"thoughtSignature": as_signature(envelope)}
        if self._buffered_parts and "thoughtSignature" not in self._buffered_parts[0]:
            self._buffered_parts[0] |= signed
        else:
            self._buffered_parts.append(signed)

    def _finish(self, finish: events.Finish) -> None:
        """Write the response's ending, with its reason and its usage."""
        known = finish.provider_metadata.get(self._provider, {})
        grounding = field_of(known, "grounding", dict) | present(groundingChunks=self._grounding_chunks or None)
        candidate = present(
            content={
                "role": "model",
                "parts": self._buffered_parts or [{"text": ""}],
            },  # a chat drops a turn with an empty chunk
            finishReason=self._encode_finish_reason(finish),
            finishMessage=known.get("finish_message"),
            safetyRatings=known.get("safety_ratings"),
            groundingMetadata=grounding or None,
            urlContextMetadata=known.get("url_context"),
            continuationToken=self._own_echo(finish).get("continuation_token"),
            index=0,
        )
        notes = present(promptFeedback=known.get("prompt_feedback"), usageMetadata=_encode_usage(finish.usage))
        self._send({"candidates": [candidate]} | notes | self._response_fields)

    def _encode_finish_reason(self, finish: events.Finish) -> str:
        """Return Gemini's `finishReason` for a Finish."""
        raw = finish.raw_finish_reason
        if raw in _OWN_REASONS and finish_reason(raw) == finish.finish_reason:
            return raw
        if self._has_invalid_call and finish.finish_reason not in ("length", "content-filter"):
            return "MALFORMED_FUNCTION_CALL"
        reason = "MAX_TOKENS" if finish.paused else _FINISH_REASONS.get(finish.finish_reason, "STOP")
        if raw and (finish.paused or finish.finish_reason == "other"):
            self._lose("finish.finish_reason", f"{raw!r} is sent as {reason!r}")
        return reason

    def _fail(self, error: events.Error) -> None:
        """Write the error twice: in an SSE frame, and as bare JSON, as Google sends it.

        The JS client passes over an error in a frame, and raises only at a bare one.
        """
        body = self._error_body(error)
        self._send(body)
        self._frames.append(_json.encode(body) + b"\n")

    def _error_body(self, error: events.Error) -> Object:
        """Return the JSON body that reports this error in the protocol's shape."""
        return _encode_error(error)

    def _whole_reply(self, payloads: list[Object]) -> Object:
        """Return the written frames as one JSON value, for a client that asked for no stream."""
        return assemble_reply(payloads)


def _with_signature(part: Object, echo: Object) -> Object:
    """Return the part with the echo's `thought` flag and signature."""
    return part | present(thought=echo.get("thought"), thoughtSignature=echo.get("thought_signature"))


def _encode_file(file: events.File) -> Object:
    """Return the `inlineData` or `fileData` part for a File event."""
    if inline := split_data_url(file.url):
        return {"inlineData": {"mimeType": file.media_type, "data": inline[1]}}
    return {"fileData": {"mimeType": file.media_type, "fileUri": file.url}}


def _grounding_chunk(source: events.Source) -> Object:
    """Return the grounding chunk for a Source event."""
    snippet = next(iter(source.provider_metadata.values()), {}).get("snippet")
    if source.url:
        return {"web": present(uri=source.url, title=source.title)}
    return {"retrievedContext": present(title=source.title, text=snippet)}


def _encode_usage(usage: events.Usage) -> Object:
    """Convert a Usage to `usageMetadata`, which counts thoughts apart from the candidates."""
    input, output = usage.input_tokens or 0, usage.output_tokens or 0
    return present(
        promptTokenCount=input,
        candidatesTokenCount=max(output - (usage.reasoning_tokens or 0), 0),
        totalTokenCount=input + output,
        cachedContentTokenCount=usage.cache_read_tokens,
        thoughtsTokenCount=usage.reasoning_tokens,
    )


def _encode_error(error: Error) -> Object:
    """Return an error as Google's `Status`.

    Clients go by `code`, in a stream too, and gemini-cli takes its delay from the RetryInfo.
    """
    code = status_of(error)
    name = _STATUS_NAMES.get(code, "UNAVAILABLE" if code >= 500 else _STATUS_NAMES[400])
    if error.provider_type in _SPECIFIC_STATUS_NAMES:
        name = error.provider_type
    status: Object = {"code": code, "message": error.message, "status": name}
    if error.retry_after is not None:
        delay = f"{error.retry_after:.3f}".rstrip("0").removesuffix(".")
        status["details"] = [{"@type": "type.googleapis.com/google.rpc.RetryInfo", "retryDelay": f"{delay}s"}]
    return {"error": status}


def assemble_reply(chunks: list[Object]) -> Object:
    """Combine the chunks that we wrote into one generateContent reply, with neighbouring plain texts joined."""
    parts: list[Object] = []
    streamed = (part for chunk in chunks for part in chunk["candidates"][0]["content"]["parts"])
    for kind, alike in groupby(streamed, lambda part: without(part, "text")):
        if kind not in ({}, {"thought": True}):
            parts += alike
        elif text := "".join(part["text"] for part in alike):
            parts.append({"text": text} | kind)
    chunks[-1]["candidates"][0]["content"]["parts"] = parts or [{"text": ""}]
    return chunks[-1]
