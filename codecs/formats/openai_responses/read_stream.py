"""Responses events to ours. Items are matched by `output_index`, since their ids can change on every event."""

from collections import Counter
from typing import NoReturn

from partwise.codecs import _json
from partwise.codecs._json import Object
from partwise.codecs.events import FinishReason, Usage
from partwise.codecs.formats._read_stream import reader
from partwise.codecs.formats._read_stream.blocks import Block, Blocks
from partwise.codecs.formats._read_stream.reader import shaped, total
from partwise.codecs.formats._read_stream.speech import Speech
from partwise.codecs.formats.openai_responses import wire
from partwise.codecs.formats.openai_responses.calls import CALLS, CLIENT_CALLS, OUTPUTS, Calls
from partwise.codecs.formats.openai_responses.prose import DEFAULT_PARTS, Prose

PROSE_EVENTS = {  # the item and the part that each family of events writes to
    "response.output_text": ("message", "output_text"),
    "response.refusal": ("message", "refusal"),
    "response.reasoning_summary_text": ("reasoning", "summary_text"),
    "response.reasoning_text": ("reasoning", "reasoning_text"),
    "response.reasoning": ("reasoning", "reasoning_text"),
}
INPUT_EVENTS = ("response.function_call_arguments", "response.custom_tool_call_input", "response.mcp_call_arguments")
_KEPT_IF_BLANK = ("id", "call_id", "name", "phase", "encrypted_content")
_INCOMPLETE: dict[str | None, FinishReason] = {
    "max_output_tokens": "length",
    "max_tokens": "length",
    "content_filter": "content-filter",
}


class Item:
    def __init__(self, kind: str, first: Object) -> None:
        self.kind = kind
        self.first = first
        self.prose: Prose | None = None
        self.call: Block | None = None
        self.done = False
        self.follows_reasoning = False


class Reader(reader.Reader):
    def __init__(self, blocks: Blocks, choice: int) -> None:
        super().__init__(blocks, choice)
        self.open: dict[int, Item] = {}
        self._items: list[Item] = []
        self._done: dict[int, tuple[str, object]] = {}  # the kind and the id of the last item done at each index
        self._early_input: dict[int, list[str]] = {}  # for calls that were never announced
        self._speech = Speech(blocks)
        self._latest_index = 0
        self._has_reasoned = False
        self._calls = Calls(blocks)
        self._usage = wire.Usage()

    def read_object(self, frame: Object) -> None:
        kind = frame.get("type")
        family, _, step = str(kind).rpartition(".")
        if family in PROSE_EVENTS and step in ("delta", "done"):
            self._write(*PROSE_EVENTS[family], shaped(frame, wire.Event), final=step == "done")
        elif kind in ("response.content_part.done", "response.reasoning_summary_part.done"):
            event = shaped(frame, wire.Event)
            if event.part and (item := self.open.get(self._index(event))) and item.prose:
                item.prose.complete_part(event.summary_index or event.content_index or 0, event.part)
        elif kind == "response.audio.delta":
            self._speech.add(shaped(frame.get("delta"), bytes), None)
        elif kind == "response.audio.transcript.delta":
            self._speech.add(None, shaped(frame, wire.Event).delta)
        elif family in INPUT_EVENTS and step in ("delta", "done"):
            self._write_input(shaped(frame, wire.Event))
        elif family == "response.output_item" and step in ("added", "done"):
            self._read_item(shaped(frame, wire.Event), done=step == "done")
        elif kind == "response.output_text.annotation.added":
            event = shaped(frame, wire.Event)
            if event.annotation and (item := self.open.get(self._index(event))) and item.prose:
                item.prose.annotate(event.annotation)
        elif family == "response" and step != "error" and "response" in frame:
            self._read_response(shaped(frame["response"], wire.Response), step)
        elif frame.get("object") == "response":
            response = shaped(frame, wire.Response)
            self._read_response(response, response.status or "completed")
        else:
            self.check_error(frame)

    def _index(self, event: wire.Event) -> int:
        return self._latest_index if event.output_index is None else event.output_index

    def _read_item(self, event: wire.Event, done: bool) -> None:
        raw, index = event.item or {}, self._index(event)
        item, identity = self.open.get(index), (str(raw.get("type")), raw.get("call_id") or raw.get("id"))
        if done and item is None and identity[1] and self._done.get(index) == identity:
            return  # said twice
        if item and not done and item.kind == raw.get("type") and event.output_index is not None and item.prose:
            return  # its deltas came first
        if item is None or not done or item.kind != raw.get("type"):
            item = self._begin(index, raw)
        if done:
            del self.open[index]
            self._done[index] = identity
            self._finish(item, raw)

    def _begin(self, index: int, raw: Object) -> Item:
        self.blocks.reserve()
        item = self.open[index] = Item(str(raw.get("type")), raw)
        self._items.append(item)
        self._latest_index = index
        item.follows_reasoning = self._has_reasoned and item.kind != "reasoning"
        self._has_reasoned |= item.kind == "reasoning"
        self.blocks.hold(len(_json.encode(raw)))
        if item.kind in DEFAULT_PARTS:
            item.prose = Prose(item.kind, self.blocks)
        elif item.kind in CALLS and item.kind != "tool_search_call":  # whose call id changes before it is done
            item.call = self._calls.start(item.kind, raw)
            early = "".join(self._early_input.pop(index, ()))
            self.blocks.release(len(early))
            self.blocks.append(item.call, early)
        return item

    def _finish(self, item: Item, raw: Object) -> None:
        self.blocks.release(len(_json.encode(item.first)))
        raw = raw | {key: item.first[key] for key in _KEPT_IF_BLANK if item.first.get(key) and not raw.get(key)}
        item.done, item.first = True, {}
        # OpenAI refuses an item's id if the reasoning before it is not sent too.
        echo = {"follows_reasoning": True} if item.follows_reasoning and raw.get("id") else {}
        if item.prose:
            item.prose.finish(raw, echo)
        elif item.kind in CALLS:
            self._calls.finish(item.kind, raw, item.call or self._calls.start(item.kind, raw), echo)
        elif item.kind in OUTPUTS:
            self._calls.read_output(item.kind, raw)
        else:
            self.blocks.custom(item.kind, {"item": raw})
        item.prose = item.call = None

    def _write(self, kind: str, part: str, event: wire.Event, final: bool) -> None:
        index = self._index(event)
        item = self.open.get(index)
        if item is None or item.kind != kind:
            if final and (item or self._done.get(index, ("",))[0] == kind):
                return
            item = self._begin(index, {"type": kind})
        at = (event.summary_index if part == "summary_text" else event.content_index) or 0
        if item.prose and final:
            item.prose.complete(part, at, event.text or event.refusal)
        elif item.prose:
            item.prose.write(part, at, event.delta or "")

    def _write_input(self, event: wire.Event) -> None:
        item = self.open.get(self._index(event))
        if item and item.call and event.delta:
            self.blocks.append(item.call, event.delta)
        elif item and item.call and isinstance(event.arguments, str) and not item.call.free_text:
            self.blocks.complete_input(item.call, event.arguments)
        elif item is None and event.delta:
            self.blocks.hold(len(event.delta))
            self._early_input.setdefault(self._index(event), []).append(event.delta)

    def _read_response(self, response: wire.Response, status: str) -> None:
        self.blocks.announce(response.id, response.model)
        self._usage = response.usage or self._usage
        if response.error or {status, response.status} & {"failed", "cancelled"}:
            self.check_error({"error": response.error or f"the response is {response.status or status}"})
        if status not in ("completed", "incomplete", "done"):
            return
        is_incomplete = "incomplete" in (status, response.status)
        self._fill_in(response.output or [], is_incomplete)
        self._calls.decide()
        self.salvage()
        if is_incomplete:
            reason = response.incomplete_details.reason if response.incomplete_details else None
            self.blocks.finish(_INCOMPLETE.get(reason, "other"), reason or "incomplete", self.usage())
        self.blocks.finish("stop", "completed", self.usage())

    def _fill_in(self, output: list[Object], is_incomplete: bool) -> None:
        """Finish from the final output what the events left open or never told of.

        Positions there need not match `output_index`, so the nth item of a kind is matched with the nth streamed one.
        """
        streamed: dict[str, list[Item]] = {}
        for item in self._items:
            streamed.setdefault(item.kind, []).append(item)
        seen: Counter[str] = Counter()
        for raw in output:
            kind = str(raw.get("type"))
            candidates = streamed.get(kind, [])
            item = candidates[seen[kind]] if seen[kind] < len(candidates) else self._begin(-1, raw)
            seen[kind] += 1
            if not item.done:
                is_cut = is_incomplete and kind in CLIENT_CALLS and raw.get("status") != "completed"
                self._finish(item, raw | {"status": "incomplete"} if is_cut else raw)
        for item in self._items:
            if not item.done:
                is_cut = item.kind in CLIENT_CALLS and (is_incomplete or item.kind != "custom_tool_call")
                self._finish(item, item.first | {"status": "incomplete"} if is_cut else item.first)

    def salvage(self) -> None:
        self._speech.emit()

    def usage(self) -> Usage:
        input = self._usage.input_tokens_details or wire.TokenDetails()
        output = self._usage.output_tokens_details or wire.TokenDetails()
        counts = self._usage.input_tokens, self._usage.output_tokens, input.cached_tokens, input.cache_write_tokens
        return Usage(*(total(count) for count in (*counts, output.reasoning_tokens)))

    def close(self) -> NoReturn:
        self.cut_short("a response.completed or response.incomplete event")
