"""Chooses which of a history's cache points are sent, and adds more to a copy of the finished body.

The places are pydantic-ai's: the end of the request, the end of the one before it, the system text and the tools. The
second is for a step of many blocks, since a provider looks back from a point by only some 20 for an earlier one.
"""

from collections.abc import Iterator, Sequence
from typing import Any

from partwise.codecs._common._json import Object, field_of
from partwise.codecs.formats._write_request.turns import Turn, in_sent_order
from partwise.codecs.formats.profiles import Profile
from partwise.codecs.parts import CacheControl, Thinking

MAX_CACHE_POINTS = 4
_TOOLS, _SYSTEM = -2, -1  # places before the messages, which count from 0
_MARKABLE_TYPES = ("text", "image", "document", "tool_use", "tool_result", "search_result", "image_url", "file")


def plan_history_points(turns: list[Turn]) -> dict[str, CacheControl]:
    """Return the history's cache points that are sent, by path: the last four, none outliving an earlier one."""
    marked = [
        place
        for turn in in_sent_order(turns)
        for place in turn.parts
        if (place.part.cache_control or place.cache) and type(place.part) is not Thinking
    ]
    points, shortest = {}, CacheControl("one_hour")
    for place in marked[-MAX_CACHE_POINTS:]:
        if (place.part.cache_control or place.cache) == CacheControl():
            shortest = CacheControl()
        points[place.path] = shortest
    return points


def may_precede_cache_point(block: Object) -> bool:
    """Return whether Converse takes a cache point directly after this block. A document must be a PDF."""
    return bool(field_of(block, "document", dict).get("format", "pdf") == "pdf")


def needs_cache_points(profile: Profile) -> bool:
    """Return whether the provider needs cache points. Any other caches by itself, or not at all."""
    return profile.cache in ("cache_control", "cachePoint") and profile.auto_cache != "none"


def with_text_as_blocks(written: Object) -> Object:
    """Return the body with each plain string content as a text block, which can hold a cache point.

    All are converted, marked or not, so that a message's shape never changes.
    """
    return written | {
        "messages": [_as_blocks(item) if type(item.get("content")) is str else item for item in written["messages"]]
    }


def with_cache_points(body: Object, profile: Profile, known: Sequence[object]) -> Object:
    """Return the body with cache points added, up to the limit. `known` is as in `Encoder.finish`."""
    request = _ConverseBody(body) if profile.cache == "cachePoint" else _CacheControlBody(body)
    own = request.points(known)
    last_long = max((place for place, point in own if point.get("ttl") == "1h"), default=_TOOLS - 1)
    taken = [place for place, _ in own]
    for place in _candidate_places(request.messages, profile.auto_cache):
        point = {"ttl": "1h"} if place < last_long else {}  # a longer life may not follow a shorter
        if len(taken) < MAX_CACHE_POINTS and place not in taken and request.add_point(place, point):
            taken.append(place)
    return request.body


def _candidate_places(messages: list[Object], where: str) -> Iterator[int]:
    """Yield the places for a cache point, the most useful first. `where` is the profile's `auto_cache`."""

    def last_with_role(role: str, end: int) -> int:
        """Return the index of the last message of this role before `end`, or -1."""
        return next((at for at in reversed(range(end)) if messages[at].get("role") == role), -1)

    count = len(messages)
    opens_with_system = bool(messages) and messages[0].get("role") == "system"
    if where == "before-the-end":
        if (question := last_with_role("user", count - 1)) >= 0:
            yield question
        elif opens_with_system:
            yield 0
        return
    if messages:
        yield count - 1
    yield 0 if opens_with_system else _SYSTEM
    if (answer := last_with_role("assistant", count)) > 0:
        yield answer - 1
    if where == "all":
        yield _TOOLS


class _CacheControlBody:
    """A copy of Anthropic's or chat's body, in which a cache point is a key of a block."""

    key = "cache_control"

    def __init__(self, body: Object) -> None:
        self.messages: list[Object] = list(body["messages"])
        self.body = body | {"messages": self.messages}

    def blocks(self, place: int) -> list[Any]:
        """Return the blocks at this place: a message's, the system text's or the tools."""
        blocks: list[Any] = field_of(*self._locate(place), list)
        return blocks

    def _locate(self, place: int) -> tuple[Object, str]:
        """Return the object and the key that hold the blocks at this place."""
        return (
            (self.messages[place], "content") if place >= 0 else (self.body, "tools" if place == _TOOLS else "system")
        )

    def set_blocks(self, place: int, blocks: list[Any]) -> None:
        """Replace the blocks at this place, leaving the original message unchanged."""
        holder, key = self._locate(place)
        if place >= 0:
            self.messages[place] = holder | {key: blocks}
        else:
            holder[key] = blocks

    def points(self, known: Sequence[object]) -> list[tuple[int, Object]]:
        """Return the cache points that the body has already, each with its place."""
        key, messages = self.key, enumerate([*known, *self.messages[len(known) :]])
        places = [_TOOLS, _SYSTEM, *[place for place, message in messages if type(message) is dict]]
        marked = [
            (place, block) for place in places for block in self.blocks(place) if type(block) is dict and key in block
        ]
        if key in self.body:
            marked.append((len(self.messages) - 1, self.body))
        return [(place, field_of(block, key, dict)) for place, block in marked]

    def add_point(self, place: int, point: Object) -> bool:
        """Put a cache point on the last block at this place that takes one. Return whether any did."""
        blocks = self.blocks(place)
        for at in reversed(range(len(blocks))):
            block = blocks[at]
            if place == _TOOLS:
                is_markable = not block.get("defer_loading")
            else:
                is_markable = block.get("type") in _MARKABLE_TYPES and block.get("text") != ""
            if is_markable:
                marked = block | {"cache_control": {"type": "ephemeral"} | point}
                self.set_blocks(place, [*blocks[:at], marked, *blocks[at + 1 :]])
                return True
        return False


def _as_blocks(message: Object) -> Object:
    """Return the message with its string content as a text block, unless it is empty or the assistant's."""
    if not (text := message["content"]) or message.get("role") == "assistant":
        return message
    return message | {"content": [{"type": "text", "text": text}]}


class _ConverseBody(_CacheControlBody):
    """A copy of Converse's body, in which a cache point is a block of its own."""

    key = "cachePoint"

    def __init__(self, body: Object) -> None:
        super().__init__(body | ({"toolConfig": dict(body["toolConfig"])} if "toolConfig" in body else {}))

    def _locate(self, place: int) -> tuple[Object, str]:
        return (field_of(self.body, "toolConfig", dict), "tools") if place == _TOOLS else super()._locate(place)

    def add_point(self, place: int, point: Object) -> bool:
        """Insert a cache point at this place in a Converse body."""
        blocks = self.blocks(place)
        for at in reversed(range(len(blocks))):
            if "reasoningContent" not in blocks[at] and may_precede_cache_point(blocks[at]):
                self.set_blocks(
                    place, [*blocks[: at + 1], {"cachePoint": {"type": "default"} | point}, *blocks[at + 1 :]]
                )
                return True
        return False
