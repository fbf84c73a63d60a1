"""Events as the SSE of streamGenerateContent.

A client runs a call as soon as it sees one, whatever follows. So the calls, and all that comes after the first, wait
for the last chunk, and a stream that fails has none.
"""

from partwise.codecs import events
from partwise.codecs._common import _json
from partwise.codecs._common._json import Object, field_of, present
from partwise.codecs._common.echo import own_payload
from partwise.codecs._common.media_types import split_data_url
from partwise.codecs.convert._content import parse_input
from partwise.codecs.events import Event, ReasoningDelta, TextDelta
from partwise.codecs.formats._read_stream.endings import finish_reason
from partwise.codecs.formats._write_stream.gateway import Gateway
from partwise.codecs.formats._write_stream.output import Settings
from partwise.codecs.formats.gemini.signatures import as_signature
from partwise.codecs.formats.gemini.whole_reply import whole_reply
from partwise.codecs.formats.gemini.write_error import error_body

_FINISH_REASONS = {"length": "MAX_TOKENS", "content-filter": "SAFETY", "other": "OTHER"}
# The words that are passed on as they came, from `FinishReason` in google-genai's types.py.
_OWN_REASONS = (
    *("RECITATION", "LANGUAGE", "BLOCKLIST", "PROHIBITED_CONTENT", "SPII", "MODEL_ARMOR", "ESCALATION", "OTHER"),
    *("IMAGE_SAFETY", "IMAGE_PROHIBITED_CONTENT", "IMAGE_RECITATION", "IMAGE_OTHER", "PUP_LIMITED_DISABLED"),
    "CONTINUATION",
)


class StreamWriter(Gateway):
    keep_alive = b"\n\n"  # neither of Google's clients skips a comment
    _own_labels = ("UNAUTHENTICATED",)

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._head: Object = {}
        self._frame = b""
        self._held: list[Object] = []
        self._latest: Object = {}  # the part that was written last
        self._block = ""  # the id of the prose that it belongs to
        self._is_whole_block = False
        self._has_own_calls = self._has_invalid_call = False
        self._grounds: list[Object] = []

    def _begin(self, id: str, model: str) -> None:
        self._head = {"modelVersion": model, "responseId": id}
        tail = _json.encode(self._head)[1:].replace(b"%", b"%%")
        self._frame = b'data: {"candidates":[{"content":{"role":"model","parts":[%b]},"index":0}],' + tail + b"\n\n"

    def _part(self, part: Object) -> None:
        self._latest, self._block = part, ""
        if self._held or "functionCall" in part:
            self._held.append(part)
        else:
            self._frames.append(self._frame % _json.encode(part))

    def _prose(self, delta: TextDelta | ReasoningDelta) -> None:
        self._is_whole_block = delta.id != self._block
        self._part({"text": delta.delta} if type(delta) is TextDelta else {"text": delta.delta, "thought": True})
        self._block = delta.id

    def _end_prose(self, end: events.TextEnd | events.ReasoningEnd) -> None:
        echo, is_thought = self._own(end), isinstance(end, events.ReasoningEnd)
        if is_thought and not echo and self._sealing:  # clients drop thoughts, which another provider wants back
            self._sealing.needs_turn = True
        if not (signature := echo.get("thought_signature")):
            return
        # Gemini's signed part is a block of one delta, and is one part again unless that delta has left already.
        if self._block == end.id and self._is_whole_block and (self._held or self._frames):
            (self._held or self._frames).pop()
            self._part(self._latest | {"thoughtSignature": signature})
        else:
            self._part(present(text="", thought=is_thought or None, thoughtSignature=signature))

    def _start_call(self, start: events.ToolInputStart) -> None:
        """A call is written whole."""

    def _input(self, text: str) -> None:
        """A call is written whole."""

    def _complete(self, call: events.ToolCall) -> None:
        self._active = None
        if not call.provider_executed:
            self._end_call(call)
        elif not self._other(call):
            self._lose("tool-call", "the protocol has no place for it, so it is left out")

    def _end_call(self, call: events.ToolCall) -> None:
        echo = self._own(call)
        self._has_own_calls |= bool(echo)
        if call.invalid:
            self._has_invalid_call = True
            self._lose("tool-call.invalid", "the protocol takes only whole arguments, so the call is left out")
            return
        if not isinstance(input := parse_input(call)[0], dict):
            self._lose("tool-call.input", "the protocol takes only an object, so the input is wrapped under 'input'")
            input = {"input": input}
        # Where Gemini gave no id, none may come back to it: Vertex AI refuses the field.
        id = echo.get("id") if self._has_own_calls else call.tool_call_id
        self._part(_signed({"functionCall": present(id=id, name=call.tool_name, args=input)}, echo))

    def _decline(self) -> None:
        """The calls have not been sent yet, so they are left out."""
        if any("functionCall" in part for part in self._held):
            self._lose("tool-call", "it must not be run, so it is left out")
            self._held = [part for part in self._held if "functionCall" not in part]
        self._has_invalid_call, self._block = False, ""

    def _end(self, finish: events.Finish) -> None:
        if finish.finish_reason == "content-filter":
            self._decline()
        super()._end(finish)

    def _other(self, event: Event) -> bool:
        match event:
            case events.ReasoningStart():
                pass
            case events.TextEnd() | events.ReasoningEnd():
                self._end_prose(event)
            case events.File():
                self._part(_signed(_media(event), self._own(event)))
            case events.Source():
                self._own(event)
                self._grounds.append(_ground(event))
            case events.ToolCall() | events.ToolResult() | events.Custom() if "part" in (
                own_payload(event, self._provider) or {}
            ):
                echo = self._own(event)
                self._part(_signed(field_of(echo, "part", dict), echo))
            case _:
                return False
        return True

    def _carry(self, envelope: str) -> None:
        """Of all parts, gemini-cli keeps the signature of a call alone. Other clients also keep a part with no data."""
        signed = {"thoughtSignature": as_signature(envelope)}
        if self._held and "thoughtSignature" not in self._held[0]:
            self._held[0] |= signed
        else:
            self._held.append(signed)

    def _finish(self, finish: events.Finish) -> None:
        known = finish.provider_metadata.get(self._provider, {})
        grounding = field_of(known, "grounding", dict) | present(groundingChunks=self._grounds or None)
        candidate = present(
            content={"role": "model", "parts": self._held or [{"text": ""}]},  # a chat drops a turn with an empty chunk
            finishReason=self._reason(finish),
            finishMessage=known.get("finish_message"),
            safetyRatings=known.get("safety_ratings"),
            groundingMetadata=grounding or None,
            urlContextMetadata=known.get("url_context"),
            continuationToken=self._own(finish).get("continuation_token"),
            index=0,
        )
        notes = present(promptFeedback=known.get("prompt_feedback"), usageMetadata=_usage(finish.usage))
        self._send({"candidates": [candidate]} | notes | self._head)

    def _reason(self, finish: events.Finish) -> str:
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
        """The JS client passes over an error in a frame, and raises only at a bare one, as Google sends it."""
        body = self._error_body(error)
        self._send(body)
        self._frames.append(_json.encode(body) + b"\n")

    def _error_body(self, error: events.Error) -> Object:
        return error_body(error)

    def _whole(self, payloads: list[Object]) -> Object:
        return whole_reply(payloads)


def _signed(part: Object, echo: Object) -> Object:
    return part | present(thought=echo.get("thought"), thoughtSignature=echo.get("thought_signature"))


def _media(file: events.File) -> Object:
    if inline := split_data_url(file.url):
        return {"inlineData": {"mimeType": file.media_type, "data": inline[1]}}
    return {"fileData": {"mimeType": file.media_type, "fileUri": file.url}}


def _ground(source: events.Source) -> Object:
    snippet = next(iter(source.provider_metadata.values()), {}).get("snippet")
    if source.url:
        return {"web": present(uri=source.url, title=source.title)}
    return {"retrievedContext": present(title=source.title, text=snippet)}


def _usage(usage: events.Usage) -> Object:
    input, output = usage.input_tokens or 0, usage.output_tokens or 0
    return present(
        promptTokenCount=input,
        candidatesTokenCount=max(output - (usage.reasoning_tokens or 0), 0),
        totalTokenCount=input + output,
        cachedContentTokenCount=usage.cache_read_tokens,
        thoughtsTokenCount=usage.reasoning_tokens,
    )
