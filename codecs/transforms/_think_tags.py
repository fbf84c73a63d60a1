"""Reasoning that a model writes between tags in its text."""

from collections.abc import Iterable
from enum import Enum, auto

from partwise.codecs.events import (
    Event,
    ReasoningDelta,
    ReasoningEnd,
    ReasoningStart,
    Source,
    TextDelta,
    TextEnd,
    TextStart,
)
from partwise.codecs.transforms._base import ASIDES, ENDINGS, drop_echoes

_MOST_LEADING_SPACE = 1024


class _Place(Enum):
    BEFORE = auto()  # the answer has not begun, so a tag may come
    PRESUMED = auto()  # told to start inside; the model may write the tag all the same
    INSIDE = auto()
    ANSWER = auto()


_ANSWER = _Place.ANSWER  # looking a member up costs as much as passing a delta on


class ThinkTags:
    """Turns `<think>…</think>` into reasoning events, wherever the tags are split.

    A tag counts only before the answer has begun, so one that the answer mentions stays text. `start_inside` is for
    models whose prompt template writes the opening tag.
    """

    def __init__(self, tag: str = "think", *, start_inside: bool = False) -> None:
        if not tag or tag.startswith("<"):
            raise ValueError(f"give the tag's name, such as 'think', not {tag!r}")
        self._opening, self._closing = f"<{tag}>", f"</{tag}>"
        self._first_place = _Place.PRESUMED if start_inside else _Place.BEFORE
        self._place = self._first_place
        self._held = ""
        self._id = ""  # of the latest text block
        self._watching = False  # whether that block is open and is being read for tags
        self._start_is_out = self._changed = self._is_commentary = False
        self._reasoning_id: str | None = None
        self._count = 0
        self._sources: list[Event] = []  # that came after a start which is still held
        self._out: list[Event] = []

    def feed(self, events: Iterable[Event]) -> list[Event]:
        """What these events complete."""
        out = self._out = []
        for event in events:
            if type(event) is TextDelta and self._place is _ANSWER:
                out.append(event)
            else:
                self._take(event)
        return out

    def close(self) -> list[Event]:
        """What was still held back when the events ended."""
        out = self._out = []
        self._settle()
        return out

    def _take(self, event: Event) -> None:
        if isinstance(event, TextDelta) and self._watching and event.id == self._id:
            self._read(event.delta)
        elif isinstance(event, TextStart) and not self._watching and self._place is not _Place.ANSWER:
            self._id, self._watching, self._start_is_out, self._changed = event.id, True, False, False
            self._is_commentary = event.commentary
        elif isinstance(event, TextEnd) and self._watching and event.id == self._id:
            self._end_text(event)
        elif isinstance(event, Source) and self._watching and not self._start_is_out:
            self._sources.append(event)
        else:
            if isinstance(event, ENDINGS):
                self._settle()
                self._place = self._first_place
            elif isinstance(event, ReasoningStart) and self._place is _Place.PRESUMED and not self._held:
                self._place = _Place.BEFORE  # the server has split the reasoning off itself
            elif (
                self._watching
                and self._place is not _Place.INSIDE
                and not isinstance(event, (*ASIDES, ReasoningDelta, ReasoningEnd))
            ):
                self._settle()  # so that the text keeps its place before this block
            self._out.append(event)

    def _read(self, delta: str) -> None:
        text, at = self._held + delta, 0
        self._held = ""
        while self._place is not _Place.ANSWER:
            if self._place is _Place.INSIDE:
                end = text.find(self._closing, at)
                if end < 0:
                    partial = text.rfind("<", max(at, len(text) - len(self._closing)))
                    end = partial if partial >= 0 and self._closing.startswith(text[partial:]) else len(text)
                    self._reason(text[at:end])
                    self._held = text[end:]
                    return
                self._reason(text[at:end])
                self._end_reasoning()
                self._place, at, self._changed = _Place.BEFORE, end + len(self._closing), True
                continue
            ahead = text[at : at + _MOST_LEADING_SPACE + len(self._opening)]
            first = ahead[:_MOST_LEADING_SPACE].lstrip() + ahead[_MOST_LEADING_SPACE:]
            if first.startswith(self._opening):
                at += len(ahead) - len(first) + len(self._opening)
                self._place, self._changed = _Place.INSIDE, True
            elif self._opening.startswith(first):
                self._held = text[at:]
                return
            else:
                self._place = _Place.INSIDE if self._place is _Place.PRESUMED else _Place.ANSWER
        self._answer(text[at:])

    def _reason(self, text: str) -> None:
        if not text:
            return
        self._changed = True
        if self._reasoning_id is None:
            self._count += 1
            self._reasoning_id = f"{self._id}-think-{self._count}"
            self._out.append(ReasoningStart(self._reasoning_id))
        self._out.append(ReasoningDelta(self._reasoning_id, text))

    def _end_reasoning(self) -> None:
        if self._reasoning_id is not None:
            self._out.append(ReasoningEnd(self._reasoning_id))
            self._reasoning_id = None

    def _answer(self, text: str) -> None:
        if not self._start_is_out:
            self._start_is_out = True
            self._out += [TextStart(self._id, commentary=self._is_commentary), *self._sources]
            self._sources.clear()
        if text:
            self._out.append(TextDelta(self._id, text))

    def _end_text(self, end: TextEnd) -> None:
        if self._place is _Place.PRESUMED and self._held:
            self._place, self._changed = _Place.INSIDE, True
        if self._place is not _Place.INSIDE:  # reasoning may go on in the next text block
            held, self._held = self._held, ""
            self._place = _Place.ANSWER if held.strip() else self._place
            if held or not self._changed:
                self._answer(held)
        *warnings, last = drop_echoes(end, "think_tags") if self._changed else [end]
        self._out += warnings
        if self._start_is_out or self._sources or not self._changed:
            self._answer("")
            self._out.append(last)
        self._watching = False

    def _settle(self) -> None:
        """No tag can come any more."""
        held, self._held = self._held, ""
        if self._place in (_Place.INSIDE, _Place.PRESUMED):
            self._reason(held)
            self._end_reasoning()
            held = ""
        if self._watching:
            self._answer(held)
        self._place = _Place.ANSWER
