"""Places cache points in a finished body, beside those that it has. The body that is given stays as it is.

The places are pydantic-ai's: the end of the request, the end of the one before it, the system text and the tools. The
second is for a step of many blocks, since a provider looks back from a point by only some 20 for an earlier one.
"""

from collections.abc import Iterator
from typing import Any

from partwise.codecs._common._json import Object, field_of
from partwise.codecs.formats.profiles import Profile

MOST_POINTS = 4
_TOOLS, _SYSTEM = -2, -1  # places before the messages, which count from 0
_TAKE_POINTS = ("text", "image", "document", "tool_use", "tool_result", "search_result", "image_url", "file")


def with_cache_points(body: Object, profile: Profile) -> Object:
    if profile.cache not in ("cache_control", "cachePoint") or profile.auto_cache == "none":
        return body  # the provider caches by itself, or not at all
    request = _Converse(body) if profile.cache == "cachePoint" else _Marked(body)
    own = list(request.points())
    room = MOST_POINTS - len(own)
    last_long = max((place for place, point in own if point.get("ttl") == "1h"), default=_TOOLS - 1)
    for place in _places(request.messages, profile.auto_cache):
        if room > 0 and all(place != taken for taken, _ in own):
            point = {"ttl": "1h"} if place < last_long else {}  # a longer life may not follow a shorter
            if request.mark(place, point):
                room -= 1
                own.append((place, point))
    return request.body


def _places(messages: list[Object], where: str) -> Iterator[int]:
    """The most useful first."""
    roles = [message.get("role") for message in messages]
    if where == "before-the-end":
        yield from [at for at in range(len(roles) - 1) if roles[at] == "user"][-1:] or [0] * (roles[:1] == ["system"])
        return
    answer = next((at for at in reversed(range(len(roles))) if roles[at] == "assistant"), 0)
    yield from [len(roles) - 1] * bool(roles)
    yield 0 if roles[:1] == ["system"] else _SYSTEM
    yield from [answer - 1] * (answer > 0)
    yield from [_TOOLS] * (where == "all")


class _Marked:
    """Anthropic's body or chat's, where a point is a key of a block."""

    def __init__(self, body: Object) -> None:
        self.messages: list[Object] = [_as_blocks(message) for message in body["messages"]]
        self.body = body | {"messages": self.messages}

    def blocks(self, place: int) -> list[Any]:
        blocks: list[Any] = field_of(*self._holder(place), list)
        return blocks

    def _holder(self, place: int) -> tuple[Object, str]:
        return (
            (self.messages[place], "content") if place >= 0 else (self.body, "tools" if place == _TOOLS else "system")
        )

    def put(self, place: int, blocks: list[Any]) -> None:
        holder, key = self._holder(place)
        if place >= 0:
            self.messages[place] = holder | {key: blocks}
        else:
            holder[key] = blocks

    def points(self) -> Iterator[tuple[int, Object]]:
        for place in range(_TOOLS, len(self.messages)):
            for block in self.blocks(place):
                if "cache_control" in block:
                    yield place, field_of(block, "cache_control", dict)
        if "cache_control" in self.body:
            yield len(self.messages) - 1, field_of(self.body, "cache_control", dict)

    def mark(self, place: int, point: Object) -> bool:
        blocks = self.blocks(place)
        for at in reversed(range(len(blocks))):
            block = blocks[at]
            is_markable = block.get("type") in _TAKE_POINTS and block.get("text") != ""
            if not block.get("defer_loading") if place == _TOOLS else is_markable:
                marked = block | {"cache_control": {"type": "ephemeral"} | point}
                self.put(place, [*blocks[:at], marked, *blocks[at + 1 :]])
                return True
        return False


def _as_blocks(message: Object) -> Object:
    """Chat's lone text has no place for a point. Each is made a block, so that its shape never changes."""
    if type(text := message.get("content")) is not str or not text or message.get("role") == "assistant":
        return message
    return message | {"content": [{"type": "text", "text": text}]}


class _Converse(_Marked):
    """A point is a block of its own."""

    def __init__(self, body: Object) -> None:
        super().__init__(body | ({"toolConfig": dict(body["toolConfig"])} if "toolConfig" in body else {}))

    def _holder(self, place: int) -> tuple[Object, str]:
        return (field_of(self.body, "toolConfig", dict), "tools") if place == _TOOLS else super()._holder(place)

    def points(self) -> Iterator[tuple[int, Object]]:
        for place in range(_TOOLS, len(self.messages)):
            for block in self.blocks(place):
                if "cachePoint" in block:
                    yield place, field_of(block, "cachePoint", dict)

    def mark(self, place: int, point: Object) -> bool:
        blocks = self.blocks(place)
        for at in reversed(range(len(blocks))):
            block = blocks[at]  # of documents, only a PDF may stand before a point
            if "reasoningContent" not in block and field_of(block, "document", dict).get("format", "pdf") == "pdf":
                self.put(place, [*blocks[: at + 1], {"cachePoint": {"type": "default"} | point}, *blocks[at + 1 :]])
                return True
        return False
