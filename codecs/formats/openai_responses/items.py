"""Finds the item that an event is about: the one at its index, else with its item id, else with its call id.

No one of them will do. Copilot changes the ids on every event, and llama.cpp has no index and ends its items late.
"""

from collections import Counter, deque
from collections.abc import Iterator

from partwise.codecs._common import _json
from partwise.codecs._common._json import Object
from partwise.codecs.formats._read_stream.blocks import Block
from partwise.codecs.formats.openai_responses.prose import ProseReader


class StreamedItem:
    """The state of one output item while it is read. `initial` is the item as it was first announced."""

    def __init__(self, initial: Object, index: int | None) -> None:
        self.kind = str(initial.get("type"))
        self.initial = initial
        self.index = index
        self.id, self.call_id = ids_of(initial)
        self.prose: ProseReader | None = None
        self.call: Block | None = None
        self.awaiting_ciphertext: Block | None = (
            None  # the last block of reasoning that was done without its ciphertext
        )
        self.done = False
        self.size = 0  # of `first`, which counts against the limits while it is held
        self.digest: int | None = None
        self.follows_reasoning = False

    def matches(self, kind: str, call_id: str) -> bool:
        """Return whether an event with this item type and call id could be about this item."""
        is_final = self.done or kind != "tool_search_call"  # whose call id changes before it is done
        return kind == self.kind and not (is_final and call_id and self.call_id and call_id != self.call_id)


def ids_of(raw: Object) -> tuple[str, str]:
    """Return a raw item's id and call id, with "" for one that is missing."""
    return str(raw.get("id") or raw.get("item_id") or ""), str(raw.get("call_id") or "")


def _digest(raw: Object) -> int:
    """Return a hash of an item without its id and status, by which a repeat of it is recognized."""
    return hash(_json.encode({"id": None, "status": None} | raw | {"id": None, "status": None}))


class ItemTracker:
    """Tracks the output items of one response by index, by id and by kind."""

    def __init__(self) -> None:
        self.open: dict[int, StreamedItem] = {}
        self.all: list[StreamedItem] = []
        self._last_at: dict[int, StreamedItem] = {}
        self._by_id: dict[tuple[str, str], StreamedItem] = {}
        self._of_kind: dict[str, deque[StreamedItem]] = {}  # from the oldest that is open

    def add(self, item: StreamedItem) -> None:
        """Start tracking a new item."""
        self.all.append(item)
        self._of_kind.setdefault(item.kind, deque()).append(item)
        self._register_ids(item, item.id, item.call_id)
        if item.index is not None:
            self.open[item.index] = self._last_at[item.index] = item

    def end(self, item: StreamedItem, raw: Object) -> None:
        """Mark an item as done, and record the ids in its final form, `raw`."""
        id, call_id = ids_of(raw)
        self._register_ids(item, id, call_id)
        item.done = True
        item.digest = _digest(raw)
        item.call_id = call_id or item.call_id
        if item.index is not None and self.open.get(item.index) is item:
            del self.open[item.index]
        queue = self._of_kind[item.kind]
        while queue and queue[0].done:
            queue.popleft()

    def _register_ids(self, item: StreamedItem, id: str, call_id: str) -> None:
        """Make an item findable by each of these ids that is not empty."""
        if id:
            self._by_id[item.kind, id] = item
        if call_id:
            self._by_id[item.kind, call_id] = item

    def _find_by_id(self, kind: str, id: str, call_id: str) -> StreamedItem | None:
        """Return the item of this kind that has this id, or else this call id, if there is one."""
        for name in (id, call_id):
            if (item := self._by_id.get((kind, name))) and item.matches(kind, call_id):
                return item
        return None

    def find_for_update(self, kind: str, index: int | None, id: str, call_id: str) -> StreamedItem | None:
        """Return the item that a delta or another update is for, if any. The item may be done already."""
        at_index = None if index is None else self._last_at.get(index)
        if at_index and not at_index.done and (at_index.kind == kind or (at_index.call and kind.endswith("_call"))):
            return at_index
        by_id = self._find_by_id(kind, id, call_id)
        if by_id and (index in (None, by_id.index) or not by_id.done):
            return by_id
        if at_index and at_index.kind == kind:
            return at_index
        latest = queue[-1] if (queue := self._of_kind.get(kind)) else None
        if latest is None or None not in (index, latest.index):
            return None
        # Input under a strange id is another call's, and must not get into this one.
        return None if latest.call and ((id and latest.id) or not latest.matches(kind, call_id)) else latest

    def may_be_late_event(self, kind: str, index: int | None) -> bool:
        """Return whether an event that matches nothing may be a late one, for an item whose id has changed."""
        return index is None and kind in self._of_kind

    def find_added(self, raw: Object, index: int | None) -> StreamedItem | None:
        """Return the known item that an `output_item.added` event is about, or None if the item is new."""
        if not self.all:
            return None
        kind = str(raw.get("type"))
        id, call_id = ids_of(raw)
        at_index = None if index is None else self.open.get(index)
        if (
            at_index
            and at_index.kind == kind
            and at_index.prose
            and (at_index.prose.part is None or at_index.initial.get("id", id) == id)
        ):
            return at_index  # its deltas may have come first
        by_id = self._find_by_id(kind, id, call_id)
        if by_id is None or by_id.id != id or (index is not None and index != by_id.index):
            return None
        return by_id if call_id or not by_id.done else None

    def find_done(self, raw: Object, index: int | None) -> StreamedItem | None:
        """Return the known item that an `output_item.done` event is about. It is done already if this is a repeat."""
        kind = str(raw.get("type"))
        id, call_id = ids_of(raw)
        by_id = self._find_by_id(kind, id, call_id)
        if by_id and (None in (index, by_id.index) or index == by_id.index):
            return by_id
        at_index = None if index is None else self._last_at.get(index)
        if at_index and at_index.kind == kind and (not at_index.done or at_index.digest == _digest(raw)):
            return at_index
        if by_id and (not by_id.done or (call_id and by_id.digest == _digest(raw))):
            return by_id
        oldest = queue[0] if (queue := self._of_kind.get(kind)) else None
        return oldest if oldest and None in (index, oldest.index) and oldest.matches(kind, call_id) else None

    def already_covers(self, output: list[Object]) -> bool:
        """Return whether the final output only repeats, in order, items that need nothing more, as is usual."""
        if len(output) != len(self.all):
            return False
        for item, raw in zip(self.all, output, strict=True):
            is_same = (
                raw.get("id") == item.id and raw.get("type") == item.kind and raw.get("call_id", "") == item.call_id
            )
            if not (is_same and item.done) or (item.awaiting_ciphertext and raw.get("encrypted_content")):
                return False
        return True

    def match_output(self, output: list[Object]) -> Iterator[tuple[StreamedItem | None, Object]]:
        """Yield `(streamed, raw)` for each item of the final output, where `streamed` is None if it is new.

        Positions there need not match `output_index`, so items with new ids are matched in order, kind by kind.
        """
        unique = {_json.encode(raw) if any(ids_of(raw)) else at: raw for at, raw in enumerate(output)}.values()
        unmatched = dict.fromkeys(self.all)
        pairs: list[tuple[StreamedItem | None, Object]] = []
        uses = Counter((item.kind, item.id, item.call_id) for item in self.all)  # some gateways have one id for all
        for raw in unique:
            item = self._find_by_id(str(raw.get("type")), *ids_of(raw))
            if item is not None and item in unmatched and uses[item.kind, item.id, item.call_id] == 1:
                del unmatched[item]
                pairs.append((item, raw))
            else:
                pairs.append((None, raw))
        rest: dict[str, deque[StreamedItem]] = {}
        for item in unmatched:
            rest.setdefault(item.kind, deque()).append(item)
        for item, raw in pairs:
            queue = rest.get(str(raw.get("type")))
            yield item or (queue.popleft() if queue else None), raw
