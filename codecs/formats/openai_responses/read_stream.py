"""Decodes Responses events into partwise's events."""

from collections.abc import Callable
from typing import Any, NoReturn, get_args

from partwise.codecs._common import _json
from partwise.codecs._common._json import Object, present
from partwise.codecs._common.echo import tag_of
from partwise.codecs.events import Usage
from partwise.codecs.formats._read_stream import reader
from partwise.codecs.formats._read_stream.blocks import Blocks
from partwise.codecs.formats._read_stream.counts import UsageTotals
from partwise.codecs.formats._read_stream.endings import REJECTED, UNFINISHED, finish_reason
from partwise.codecs.formats._read_stream.reader import to_struct
from partwise.codecs.formats._read_stream.speech import AudioBuffer
from partwise.codecs.formats.openai_responses import wire
from partwise.codecs.formats.openai_responses.calls import CALLS, CLIENT_CALLS, OUTPUTS, CallReader
from partwise.codecs.formats.openai_responses.items import ItemTracker, StreamedItem
from partwise.codecs.formats.openai_responses.prose import DEFAULT_PARTS, ProseReader

_REASONING_PARTS = ("reasoning_text", "summary_text")
_KEPT_IF_BLANK = ("id", "call_id", "name", "phase", "encrypted_content")


class Reader(reader.BaseStreamReader):
    """Reads the events of one response, or one unstreamed response."""

    def __init__(self, blocks: Blocks, choice: int) -> None:
        super().__init__(blocks, choice)
        self._items = ItemTracker()
        self.open = self._items.open
        self._early_input: dict[int | str, list[str]] = {}  # for calls that were never announced, by index or by id
        self._speech = AudioBuffer(blocks)
        self._has_reasoned = False
        self._calls = CallReader(blocks)
        self._counts = UsageTotals()
        self._id: object = None
        self._failure: str | None = None

    def read_object(self, frame: Object) -> None:
        """Turn one parsed frame into events."""
        kind = str(frame.get("type"))
        family, _, step = kind.rpartition(".")
        if struct := _STRUCTS.get(kind):
            HANDLERS[struct](self, to_struct(frame, struct))
        elif kind == "response.audio.delta":
            self._speech.add(to_struct(frame.get("delta"), bytes), None)
        elif family == "response" and step != "error" and "response" in frame:
            self.read_response(to_struct(frame["response"], wire.Response), step)
        elif frame.get("object") == "response":
            response = to_struct(frame, wire.Response)
            self.read_response(response, response.status or "completed")
        else:
            self.check_error(frame)

    def _read_part_done(self, event: wire.PartDone) -> None:
        """Complete a part of a message or of a reasoning item from its final value."""
        item = None if event.output_index is None else self.open.get(event.output_index)
        if item is None:
            is_thought = isinstance(event, wire.SummaryPartDone) or (event.part and event.part.type in _REASONING_PARTS)
            item = self._find_item("reasoning" if is_thought else "message", event)
        if event.part and item and item.prose:
            item.prose.complete_part(event.summary_index or event.content_index or 0, event.part)

    def _read_annotation(self, event: wire.AnnotationAdded) -> None:
        """Add an annotation, such as a citation, to its message."""
        if event.annotation and (item := self._find_item("message", event)) and item.prose:
            item.prose.annotate(event.annotation)

    def _read_transcript(self, event: wire.TranscriptDelta) -> None:
        """Buffer more of the transcript of the spoken answer."""
        self._speech.add(None, event.delta)

    def _find_item(self, kind: str, event: wire.ItemUpdate) -> StreamedItem | None:
        """Return the item of this kind that the event adds to, if it is known."""
        return self._items.find_for_update(kind, event.output_index, event.item_id or "", event.call_id or "")

    def _read_item(self, event: wire.ItemEvent) -> None:
        """Begin or finish the item of an `output_item` event. A repeated `done` can only add late ciphertext."""
        raw, index = event.item, event.output_index
        done = type(event) is wire.OutputItemDone
        if not raw:
            return
        item = (self._items.find_done if done else self._items.find_added)(raw, index) or self._begin_item(index, raw)
        if done and item.done:
            self._add_late_ciphertext(item, raw)
        elif done:
            self._finish_item(item, raw)

    def _begin_item(self, index: int | None, raw: Object) -> StreamedItem:
        """Start tracking a new item, and open its block if it is a message, reasoning or a call."""
        self.blocks.reserve()
        item = StreamedItem(raw, index)
        self._items.add(item)
        item.follows_reasoning = self._has_reasoned and item.kind != "reasoning"
        if item.kind == "reasoning":
            self._has_reasoned = True
        item.size = len(_json.encode(raw))
        self.blocks.hold(item.size)
        if item.kind in DEFAULT_PARTS:
            item.prose = ProseReader(item.kind, self.blocks, raw)
        elif item.kind in CALLS and item.kind != "tool_search_call":  # whose call id changes before it is done
            item.call = self._calls.start(item.kind, raw)
            for key in (index, item.id, item.call_id, "") if self._early_input else ():
                if key is not None and key in self._early_input:
                    early = "".join(self._early_input.pop(key))
                    self.blocks.release(len(early))
                    self.blocks.append(item.call, early)
                    break
        return item

    def _finish_item(self, item: StreamedItem, raw: Object) -> None:
        """Finish an item from its final form, `raw`, and emit its blocks with their echoes."""
        self.blocks.release(item.size)
        self._items.end(item, raw)
        has_all_tokens = item.kind != "reasoning" or raw.get("encrypted_content")
        for key in _KEPT_IF_BLANK:
            if key in item.initial and not raw.get(key) and item.initial[key]:
                raw = raw | {key: item.initial[key]}
        item.initial = {}
        # OpenAI refuses an item's id if the reasoning before it is not sent too.
        echo = {"follows_reasoning": True} if item.follows_reasoning and raw.get("id") else {}
        if item.prose:
            block = item.prose.finish(raw, echo)
            item.awaiting_ciphertext = None if has_all_tokens else block
        elif item.kind in CALLS:
            self._calls.finish(item.kind, raw, item.call or self._calls.start(item.kind, raw), echo)
        elif item.kind in OUTPUTS:
            self._calls.read_output(item.kind, raw)
        else:
            self.blocks.custom(item.kind, {"item": raw})
        item.prose = item.call = None

    def _add_late_ciphertext(self, item: StreamedItem, raw: Object) -> None:
        """Add ciphertext to the echo of finished reasoning, as some servers give it only in the final output.

        The ciphertext is bound to the id beside it, so the echo takes that id too.
        """
        if item.awaiting_ciphertext and raw.get("encrypted_content"):
            final = to_struct(raw, wire.ProseItem)
            self.blocks.update_echo(
                item.awaiting_ciphertext, present(id=final.id or None, encrypted_content=final.encrypted_content)
            )
            item.awaiting_ciphertext = None

    def _read_prose(self, event: wire.ProseDelta | wire.ProseDone) -> None:
        """Write a delta or a final text to its part, beginning the item if it was never announced."""
        part = event.part_type
        kind = "reasoning" if part in _REASONING_PARTS else "message"
        item = self._find_item(kind, event)
        if item is None or item.done:
            is_late = item or event.output_index in self.open or self._items.may_be_late_event(kind, event.output_index)
            if is_late and isinstance(event, wire.ProseDone):
                return
            item = self._begin_item(event.output_index, present(type=kind, item_id=event.item_id))
        at = (event.summary_index if part == "summary_text" else event.content_index) or 0
        if item.prose is None:
            return
        if isinstance(event, wire.ProseDone):
            item.prose.complete(part, at, event.text or event.refusal, event.logprobs)
        else:
            item.prose.write(part, at, event.delta or "", event.logprobs)

    def _read_input(self, event: wire.InputEvent) -> None:
        """Add a delta or the final arguments to a call's input. A delta for an unannounced call is buffered."""
        item = self._find_item(event.call_kind, event)
        if item and item.call and event.delta:
            self.blocks.append(item.call, event.delta)
        elif item and item.call and isinstance(event.arguments, str) and not item.call.free_text:
            self.blocks.complete_input(item.call, event.arguments)
        elif item is None and event.delta:
            self.blocks.hold(len(event.delta))
            key = (event.item_id or event.call_id or "") if event.output_index is None else event.output_index
            self._early_input.setdefault(key, []).append(event.delta)

    def read_response(self, response: wire.Response, status: str) -> None:
        """Read a snapshot of the whole response, and end the stream if its status is final."""
        self.blocks.announce(response.id, response.model)
        if status == "created":
            if self._items.all and self._id not in (None, response.id):
                self.raise_restarted()
            self._id = response.id
        self._counts.add(response.usage)
        if response.status == "in_progress" and status in ("created", "in_progress") and response.error is None:
            return
        if any(response.error.values()) if isinstance(response.error, dict) else response.error:
            self.check_error({"error": response.error})
        if "cancelled" in (status, response.status):
            self.check_error({"error": "the response is cancelled"})
        if "failed" in (status, response.status):
            self._failure = "the response is failed"  # Azure tells why only in the next event
        if self._failure or status not in ("completed", "incomplete", "done"):
            return
        is_incomplete = "incomplete" in (status, response.status)
        reason = response.incomplete_details.reason if is_incomplete and response.incomplete_details else None
        ending = finish_reason(reason)
        self.blocks.failed = ending in REJECTED
        self._reconcile_output(response.output or [], is_incomplete)
        self._calls.close_undecided()
        self.salvage()
        if is_incomplete:
            self.blocks.finish(ending if ending in UNFINISHED else "other", reason or "incomplete", self.usage())
        self.blocks.finish("stop", "completed", self.usage())

    def _reconcile_output(self, output: list[Object], is_incomplete: bool) -> None:
        """Finish, from the final output, the items that the events left open or never announced."""
        if self._items.already_covers(output):
            return
        for streamed, raw in self._items.match_output(output):
            item = streamed or self._begin_item(None, raw)
            if item.done:
                self._add_late_ciphertext(item, raw)
            else:
                status = raw.get("status") or ("completed" if item.kind == "function_call" else None)
                is_cut = is_incomplete and item.kind in CLIENT_CALLS and status != "completed"
                self._finish_item(item, raw | {"status": "incomplete"} if is_cut else raw)
        for item in self._items.all:
            if not item.done:
                is_streamed = item.kind in ("function_call", "custom_tool_call")
                is_cut = item.kind in CLIENT_CALLS and (is_incomplete or not is_streamed)
                self._finish_item(item, item.initial | {"status": "incomplete"} if is_cut else item.initial)

    def salvage(self) -> None:
        """Emit what was held back and is still of use, after the stream has failed."""
        self._speech.emit()

    def usage(self) -> Usage:
        """Return the token counts that have been reported so far."""
        return self._counts.usage()

    def close(self) -> NoReturn:
        """Handle the end of the input: finish if the provider's ending came, or else raise `truncated`."""
        self.check_error({"error": self._failure})
        self.raise_truncated("a response.completed or response.incomplete event")


_HANDLERS_BY_BASE: dict[type, Callable[[Reader, Any], None]] = {
    wire.ItemEvent: Reader._read_item,
    wire.ProseDelta: Reader._read_prose,
    wire.ProseDone: Reader._read_prose,
    wire.PartDone: Reader._read_part_done,
    wire.InputEvent: Reader._read_input,
    wire.AnnotationAdded: Reader._read_annotation,
    wire.TranscriptDelta: Reader._read_transcript,
}
HANDLERS = {
    struct: handler
    for struct in get_args(wire.Event)
    for base, handler in _HANDLERS_BY_BASE.items()
    if issubclass(struct, base)
}
_STRUCTS = {tag_of(struct): struct for struct in HANDLERS}
