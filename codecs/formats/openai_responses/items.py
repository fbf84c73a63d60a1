"""Which item an event is about: the one at its index, else with its item id, else with its call id.

No one of them will do. Copilot changes the ids on every event, and llama.cpp has no index and ends its items late.
"""

from collections import Counter, deque
from collections.abc import Iterator

from partwise.codecs._common import _json
from partwise.codecs._common._json import Object
from partwise.codecs.formats._read_stream.blocks import Block
from partwise.codecs.formats.openai_responses.prose import Prose


class Item:
    def __init__(self, first: Object, index: int | None) -> None:
        self.kind = str(first.get("type"))
        self.first = first
        self.index = index
        self.id, self.call_id = names_of(first)
        self.prose: Prose | None = None
        self.call: Block | None = None
        self.unsealed: Block | None = None  # the last block of reasoning that was done without its ciphertext
        self.done = False
        self.size = 0  # of `first`, which counts against the limits while it is held
        self.digest: int | None = None
        self.follows_reasoning = False

    def may_be(self, kind: str, call_id: str) -> bool:
        is_final = self.done or kind != "tool_search_call"  # whose call id changes before it is done
        return kind == self.kind and not (is_final and call_id and self.call_id and call_id != self.call_id)


def names_of(raw: Object) -> tuple[str, str]:
    return str(raw.get("id") or raw.get("item_id") or ""), str(raw.get("call_id") or "")


def _digest(raw: Object) -> int:
    return hash(_json.encode({"id": None, "status": None} | raw | {"id": None, "status": None}))


class Items:
    def __init__(self) -> None:
        self.open: dict[int, Item] = {}
        self.all: list[Item] = []
        self._last_at: dict[int, Item] = {}
        self._named: dict[tuple[str, str], Item] = {}
        self._of_kind: dict[str, deque[Item]] = {}  # from the oldest that is open

    def add(self, item: Item) -> None:
        self.all.append(item)
        self._of_kind.setdefault(item.kind, deque()).append(item)
        self._name(item, item.id, item.call_id)
        if item.index is not None:
            self.open[item.index] = self._last_at[item.index] = item

    def end(self, item: Item, raw: Object) -> None:
        id, call_id = names_of(raw)
        self._name(item, id, call_id)
        item.done, item.digest = True, _digest(raw)
        item.call_id = call_id or item.call_id
        if item.index is not None and self.open.get(item.index) is item:
            del self.open[item.index]
        queue = self._of_kind[item.kind]
        while queue and queue[0].done:
            queue.popleft()

    def _name(self, item: Item, id: str, call_id: str) -> None:
        if id:
            self._named[item.kind, id] = item
        if call_id:
            self._named[item.kind, call_id] = item

    def _by_name(self, kind: str, id: str, call_id: str) -> Item | None:
        for name in (id, call_id):
            if (item := self._named.get((kind, name))) and item.may_be(kind, call_id):
                return item
        return None

    def written_to(self, kind: str, index: int | None, id: str, call_id: str) -> Item | None:
        """The item of an event that adds to one. It may be done."""
        here = None if index is None else self._last_at.get(index)
        if here and not here.done and (here.kind == kind or (here.call and kind.endswith("_call"))):
            return here
        named = self._by_name(kind, id, call_id)
        if named and (index in (None, named.index) or not named.done):
            return named
        if here and here.kind == kind:
            return here
        latest = queue[-1] if (queue := self._of_kind.get(kind)) else None
        if latest is None or None not in (index, latest.index):
            return None
        # Input under a strange id is another call's, and must not get into this one.
        return None if latest.call and ((id and latest.id) or not latest.may_be(kind, call_id)) else latest

    def has_had(self, kind: str, index: int | None) -> bool:
        """Whether an event that matches nothing may be a late one, for an item whose id has changed."""
        return index is None and kind in self._of_kind

    def announced(self, raw: Object, index: int | None) -> Item | None:
        """The item, if an `added` event is not the first to tell of it."""
        if not self.all:
            return None
        kind, (id, call_id) = str(raw.get("type")), names_of(raw)
        here = None if index is None else self.open.get(index)
        if here and here.kind == kind and here.prose and (here.prose.part is None or here.first.get("id", id) == id):
            return here  # its deltas may have come first
        named = self._by_name(kind, id, call_id)
        if named is None or named.id != id or (index is not None and index != named.index):
            return None
        return named if call_id or not named.done else None

    def ended(self, raw: Object, index: int | None) -> Item | None:
        """The item of a `done` event. It is done already if the event is a repeat."""
        kind, (id, call_id) = str(raw.get("type")), names_of(raw)
        named = self._by_name(kind, id, call_id)
        if named and (None in (index, named.index) or index == named.index):
            return named
        here = None if index is None else self._last_at.get(index)
        if here and here.kind == kind and (not here.done or here.digest == _digest(raw)):
            return here
        if named and (not named.done or (call_id and named.digest == _digest(raw))):
            return named
        oldest = queue[0] if (queue := self._of_kind.get(kind)) else None
        return oldest if oldest and None in (index, oldest.index) and oldest.may_be(kind, call_id) else None

    def has_all_of(self, output: list[Object]) -> bool:
        """Whether the final output only repeats, in order, items that need nothing more. It nearly always does."""
        if len(output) != len(self.all):
            return False
        for item, raw in zip(self.all, output, strict=True):
            is_same = (
                raw.get("id") == item.id and raw.get("type") == item.kind and raw.get("call_id", "") == item.call_id
            )
            if not (is_same and item.done) or (item.unsealed and raw.get("encrypted_content")):
                return False
        return True

    def pair(self, output: list[Object]) -> Iterator[tuple[Item | None, Object]]:
        """Each item of the final output, with the streamed one that it repeats.

        Positions there need not match `output_index`, so those with new ids are matched in order, kind by kind.
        """
        once = {_json.encode(raw) if any(names_of(raw)) else at: raw for at, raw in enumerate(output)}.values()
        unmatched = dict.fromkeys(self.all)
        pairs: list[tuple[Item | None, Object]] = []
        uses = Counter((item.kind, item.id, item.call_id) for item in self.all)  # some gateways have one id for all
        for raw in once:
            item = self._by_name(str(raw.get("type")), *names_of(raw))
            if item is not None and item in unmatched and uses[item.kind, item.id, item.call_id] == 1:
                del unmatched[item]
                pairs.append((item, raw))
            else:
                pairs.append((None, raw))
        rest: dict[str, deque[Item]] = {}
        for item in unmatched:
            rest.setdefault(item.kind, deque()).append(item)
        for item, raw in pairs:
            queue = rest.get(str(raw.get("type")))
            yield item or (queue.popleft() if queue else None), raw
