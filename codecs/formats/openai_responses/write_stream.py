"""Encodes events as a stream of OpenAI's Responses API.

The provider's own items go out as they came. Another's neighbouring texts make one part of one message, since clients
take the last message for the answer, and parse each part by itself.
"""

import math
import time

from partwise.codecs import _signals, events
from partwise.codecs._common import echo_keys
from partwise.codecs._common._json import Object, field_of, present
from partwise.codecs._common.echo import ProviderEcho, own_payload
from partwise.codecs.convert._content import parse_input
from partwise.codecs.events import Event, ReasoningDelta, TextDelta
from partwise.codecs.formats._write_stream.gateway import Gateway, free_text_of, looks_runnable, url_citation
from partwise.codecs.formats._write_stream.output import OutputSettings
from partwise.codecs.formats.openai_chat.write_stream import OWN_LABELS, error_body
from partwise.codecs.formats.openai_responses import REPEATED_SETTINGS, qualified_name
from partwise.codecs.formats.openai_responses.write_items import CallWriter, ItemWriter, OutputList, ProseWriter

_INCOMPLETE = {"length": "max_output_tokens", "content-filter": "content_filter"}
_UNUSUAL_PARTS = {"message": "refusal", "reasoning": "reasoning_text"}


class StreamWriter(Gateway):
    """Writes events as the stream that a Responses client expects."""

    _own_labels = OWN_LABELS

    def __init__(self, settings: OutputSettings) -> None:
        super().__init__(settings)
        request = settings.request
        self._tools = {tool.name: own_payload(tool, settings.name) or {} for tool in request.tools} if request else {}
        self._head: Object = {}
        self._sequence = 0
        self._output = OutputList(self._send_event)
        self._hints: dict[tuple[str, str], Object] = {}  # each open block's hint, by its kind and id
        self._items: dict[tuple[str, str], ProseWriter] = {}  # the item that each block is written to
        self._continued: dict[object, ProseWriter] = {}  # the provider's own items that await their next part, by id
        self._message: ProseWriter | None = None  # for other providers' text, open until something else comes
        self._citations: list[Object] = []  # citations that wait for that text
        self._call: CallWriter | None = None  # None for a call that is held until it is whole
        self._has_invalid_text = False

    def _send_event(self, type: str, fields: Object) -> None:
        """Send one named event, with the next sequence number."""
        self._frames.append(b"event: %b\n" % type.encode())
        self._send({"type": type, "sequence_number": self._sequence, **fields})
        self._sequence += 1

    def _begin(self, id: str, model: str) -> None:
        """Begin the response, with its id and its model."""
        posted = self._request.context if self._request else {}
        self._head = {"id": id, "object": "response", "created_at": int(time.time()), "model": model}
        self._head |= {key: posted.get(key, default) for key, default in REPEATED_SETTINGS.items()}
        self._send_response("created", "in_progress")
        self._send_response("in_progress", "in_progress")

    def _write_keep_alive(self) -> None:
        """Write a frame that only keeps the connection open."""
        if not self._begun:  # the openai client wants `response.created` first, and its id to stay
            self._begin_response(events.ResponseMetadata())
        self._send_event("keepalive", {})

    def _send_response(self, event: str, status: str, **fields: object) -> None:
        """Send a `response.*` event that carries the whole response, with the items that are done."""
        output = [item.value for item in self._output.items if item.is_done]
        empty = dict.fromkeys(("error", "incomplete_details", "usage"))
        self._send_event(
            f"response.{event}", {"response": self._head | empty | fields | {"status": status, "output": output}}
        )

    def _write_text_delta(self, delta: TextDelta | ReasoningDelta) -> None:
        """Write a delta of text or of reasoning."""
        block = "message" if type(delta) is TextDelta else "reasoning", delta.id
        item = self._items.get(block)
        if item is None or item.is_done:
            item = self._select_item(block)
        if item.part is None:
            self._begin_part(item, block)
        item.write(delta.delta)

    def _select_item(self, block: tuple[str, str]) -> ProseWriter:
        """Return the item that a text or reasoning block is written to, continuing an open one or adding a new one."""
        kind, hint = block[0], self._hints.get(block, {})
        if kind == "message" and "id" not in hint:
            item = self._message = self._message or ProseWriter(self._output, kind, hint)
        else:
            self._end_message()
            earlier = self._continued.pop((kind, hint.get("id")), None)
            item = earlier or ProseWriter(self._output, kind, hint)
        self._items[block] = item
        return item

    def _begin_part(self, item: ProseWriter, block: tuple[str, str]) -> None:
        """Open a part in the item, of the type that the block's start hinted at."""
        item.begin_part(_unusual_part(block[0], self._hints.get(block, {})))

    def _end_message(self, status: str = "completed") -> None:
        """Finish the message that collects other providers' text, if one is open."""
        message, self._message = self._message, None
        if message:
            self._flush_citations(message)
            message.finish(status=status)

    def _flush_citations(self, item: ProseWriter) -> None:
        """Attach the waiting citations to the item, if its open part is text."""
        if self._citations and item.part == "output_text":
            citations, self._citations = self._citations, []
            for citation in citations:
                item.annotate(citation)

    def _end_prose(self, kind: str, end: events.TextEnd | events.ReasoningEnd) -> None:
        """End the part of a text or reasoning block, and finish its item unless more parts will follow."""
        block = kind, end.id
        envelope = self._envelope(end) if isinstance(end, events.ReasoningEnd) else None
        echo = {} if envelope else self._own_echo(end)
        if block not in self._items and (echo or envelope):
            self._hints[block] = present(id=echo.get("id"), phase=echo.get("phase"))
            self._select_item(block)
        hint, item = self._hints.pop(block, {}), self._items.get(block)
        if item is None:
            return
        is_native = item.has_provider_id and echo.get("id", item.value["id"]) == item.value["id"]
        if echo and not is_native:
            self._lose_echo(end, "the item is sent under another id than its last, so its tokens are left out")
        if item.is_done:
            return
        for annotation in field_of(echo, "annotations", list):
            if item.part is None:
                item.begin_part()
            item.annotate(annotation)
        is_refusal = any(metadata.get("refusal") for metadata in end.provider_metadata.values())
        part = _unusual_part(kind, {"part": "refusal"} if is_refusal else echo)
        if item is self._message and not part:
            return
        self._flush_citations(item)
        item.end_part(part)
        if echo.get("continued") and item.has_provider_id:
            self._continued[kind, hint.get("id")] = item
        elif item is not self._message:
            item.add_unknown_parts(field_of(echo, "other_parts", list))
            if kind == "message":
                item.finish(status=echo.get("status", "completed"), phase=echo.get("phase"))
            else:
                item.finish(encrypted_content=envelope or (echo.get("encrypted_content") if is_native else None))

    def _start_call(self, start: events.ToolInputStart) -> None:
        """Write the start of a tool call."""
        self._end_message()
        hint = self._start_metadata(start)
        tool = self._tool_echo(start.tool_name, hint)
        is_function = hint.get("type", "function_call") == "function_call" and not tool.keys() & {"custom", "whole"}
        self._call = self._add_call("function_call", start.id, start.tool_name, hint) if is_function else None

    def _tool_echo(self, name: str, hint: Object) -> Object:
        """Return the echo of the request's tool with this name, in the hint's namespace, or {} if there is none."""
        return self._tools.get(qualified_name(field_of(hint, "namespace", str), name), {})

    def _add_call(self, kind: str, id: str, name: str, hint: Object) -> CallWriter:
        """Add a call item, under the name and the namespace that the client declared, and return its writer."""
        tool = self._tool_echo(name, hint)
        namespace = field_of(tool, "namespace", dict).get("name") or hint.get("namespace")
        value = present(id=self._output.id_for(kind, hint.get("id")), type=kind, call_id=id, namespace=namespace)
        return CallWriter(self._output, value | {"name": tool.get("name", name), "status": "in_progress"})

    def _write_input(self, text: str) -> None:
        """Write a piece of the open call's input."""
        if self._call:
            self._call.write(text)

    def _write_whole_call(self, call: events.ToolCall) -> None:
        """Write a call that was held back until it was whole."""
        echo = own_payload(call, self._provider) or {}
        hint = field_of(echo, "item", dict) or echo_keys.extra_fields(echo) | present(id=echo.get("id"))
        self._write_now(events.ToolInputStart(call.tool_call_id, call.tool_name, False, {self._provider: hint}))
        self._complete_call(call)

    def _end_call(self, call: events.ToolCall) -> None:
        """End a tool call, now that it is whole."""
        echo = self._own_echo(call)
        item, self._call = self._call, None
        status = "incomplete" if call.invalid else "completed"
        if (call.invalid and item is None) or looks_runnable(call):  # it would be run
            self._has_invalid_text = True
        if item:
            item.finish(**echo_keys.extra_fields(echo) | {"arguments": call.input, "status": status})
            sent = {"id": item.value["id"], "call_id": call.tool_call_id}
            if "item" in echo or any(echo.get(key, id) != id for key, id in sent.items()):
                self._lose_echo(call, "the call is sent as a function call, under the ids that it began with")
        elif native := field_of(echo, "item", dict):
            self._write_native_call(native | {"status": status} if call.invalid else native, call)
        elif "whole" in self._tool_echo(call.tool_name, {}):
            search = {"id": self._output.id_for("tool_search_call"), "type": "tool_search_call", "execution": "client"}
            self._forward_item(
                search | {"call_id": call.tool_call_id, "arguments": parse_input(call)[0], "status": status}
            )
        else:
            item = self._add_call("custom_tool_call", call.tool_call_id, call.tool_name, {})
            item.write(free_text_of(call))
            item.finish(status=status)

    def _write_native_call(self, native: Object, call: events.ToolCall) -> None:
        """Write a call as the item that the provider gave, streaming the input of a client's custom tool."""
        if native.get("type") == "custom_tool_call" and not call.provider_executed:
            item = CallWriter(self._output, native | {"name": call.tool_name})
            item.write(free_text_of(call))
            item.finish()
        else:
            self._forward_item(native)

    def _forward_item(self, native: Object) -> None:
        """Send a whole item unchanged, as added and then done."""
        self._end_message()
        ItemWriter(self._output, native).finish()

    def _write_envelope(self, envelope: str) -> None:
        """Write an envelope of echoes where the client will post it back."""
        self._end_items()
        ProseWriter(self._output, "reasoning", {}).finish(encrypted_content=envelope)

    def _write_other(self, event: Event) -> bool:
        """Write an event that is neither a delta nor a client's call, and return whether it has a place."""
        match event:
            case events.TextStart() | events.ReasoningStart():
                block = "message" if isinstance(event, events.TextStart) else "reasoning", event.id
                self._hints[block] = hint = self._start_metadata(event)
                self._items.pop(block, None)
                if "id" in hint:
                    self._select_item(block)
            case events.TextEnd() | events.ReasoningEnd():
                self._end_prose("message" if isinstance(event, events.TextEnd) else "reasoning", event)
            case events.FinishStep():
                self._end_message()
            case events.Source() | events.File() | events.ToolResult() if echo_keys.is_carried(self._own_echo(event)):
                pass  # by its text, or by its call
            case events.Source(url=str()):
                self._citations.append({"type": "url_citation", **url_citation(event)})
            case events.ToolCall() | events.ToolResult() | events.Custom() if native := self._own_echo(event).get(
                "item"
            ):
                self._forward_item(native)
            case _:
                return False
        return True

    def _end_items(self, status: str = "completed") -> None:
        """Finish every message and reasoning item that is still open."""
        self._end_message(status)
        for item in self._output.items:
            if isinstance(item, ProseWriter) and not item.is_done:
                item.finish(status=status if item.value["type"] == "message" else None)

    def _end(self, finish: events.Finish) -> None:
        """Write what is still held back, and then the ending."""
        if finish.finish_reason in _INCOMPLETE:
            self._end_message("incomplete")
        super()._end(finish)

    def _finish(self, finish: events.Finish) -> None:
        """Write the response's ending, with its reason and its usage."""
        self._end_items()
        self._add_late_tokens(_signals.late_echoes(finish))
        if self._citations:
            self._lose("source", "no text follows it that could cite it, so it is left out")
        reason = _INCOMPLETE.get(finish.finish_reason, _INCOMPLETE["length"] if self._has_invalid_text else None)
        if not reason and finish.finish_reason == "other" and finish.raw_finish_reason:
            self._lose("finish.finish_reason", f"{finish.raw_finish_reason!r} is sent as 'completed'")
        status = "incomplete" if reason else "completed"
        details = {"reason": reason} if reason else None
        self._send_response(status, status, incomplete_details=details, usage=_encode_usage(finish.usage))

    def _add_late_tokens(self, late: dict[str, ProviderEcho]) -> None:
        """Add ciphertext that arrived after its reasoning ended to those items, for the final response."""
        for id, echo in late.items():
            item = self._items.get(("reasoning", id))
            tokens = echo.payload if isinstance(echo.payload, dict) else {}
            if item and echo.provider == self._provider and tokens.get("id") == item.value["id"]:
                item.value |= present(encrypted_content=tokens.get("encrypted_content"))

    def _fail(self, error: events.Error) -> None:
        """Send an `error` event and then a failed response.

        The openai client raises only for an event with `error`, and others read only the failed response.
        """
        if not self._begun:
            self._begin_response(events.ResponseMetadata())
        if error.reason == "context-overflow":  # report it in the stream, where Codex looks first
            self._answer_started = True
        self._end_items("incomplete")
        default = "rate_limit_exceeded" if error.status == 429 else "server_error"
        fault = {"code": error.code if isinstance(error.code, str) else default, "message": error.message}
        # Where Codex looks for the delay, once the real headers have gone.
        delay = {} if error.retry_after is None else {"headers": {"retry-after": str(math.ceil(error.retry_after))}}
        self._send_event("error", fault | {"param": None} | error_body(error) | delay)
        self._send_response("failed", "failed", error=fault | delay)

    def _error_body(self, error: events.Error) -> Object:
        """Return the JSON body that reports this error in the protocol's shape."""
        return error_body(error)

    def _whole_reply(self, payloads: list[Object]) -> Object:
        """Return the written frames as one JSON value, for a client that asked for no stream."""
        response: Object = payloads[-1]["response"]
        return response


def _unusual_part(kind: str, hint: Object) -> str | None:
    """Return the part type in a hint or an echo if it is a refusal or raw reasoning, or None for the default."""
    return _UNUSUAL_PARTS[kind] if hint.get("part") == _UNUSUAL_PARTS[kind] else None


def _encode_usage(usage: events.Usage) -> Object:
    """Return the token counts as Responses' `usage`. Clients need every count, so an unreported one is 0."""
    input, output = usage.input_tokens or 0, usage.output_tokens or 0
    cached = {"cached_tokens": usage.cache_read_tokens or 0, "cache_write_tokens": usage.cache_write_tokens or 0}
    return {
        "input_tokens": input,
        "input_tokens_details": cached,
        "output_tokens": output,
        "output_tokens_details": {"reasoning_tokens": usage.reasoning_tokens or 0},
        "total_tokens": input + output,
    }
