"""Extracts the reasoning that a model writes between tags in its text."""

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
from partwise.codecs.transforms._base import ENDING_EVENTS, NON_INTERRUPTING, drop_echoes

_MAX_LEADING_SPACE = 1024


class _State(Enum):
    """The position in the text, relative to the tags and the answer."""

    BEFORE = auto()  # the answer has not begun, so a tag may come
    PRESUMED = auto()  # told to start inside; the model may write the tag all the same
    INSIDE = auto()
    ANSWER = auto()


_ANSWER = _State.ANSWER  # looking a member up costs as much as passing a delta on


class ThinkTags:
    """Turns `<think>…</think>` into reasoning events, wherever the tags are split.

    A tag counts only before the answer has begun, so one that the answer mentions stays text.

    Args:
        tag: The tag's name, without brackets.
        start_inside: Whether the text begins as reasoning, for models whose prompt template writes the opening tag.

    Raises:
        ValueError: `tag` is empty or begins with `<`.
    """

    def __init__(self, tag: str = "think", *, start_inside: bool = False) -> None:
        if not tag or tag.startswith("<"):
            raise ValueError(f"give the tag's name, such as 'think', not {tag!r}")
        self._opening, self._closing = f"<{tag}>", f"</{tag}>"
        self._initial_state = _State.PRESUMED if start_inside else _State.BEFORE
        self._state = self._initial_state
        self._held = ""
        self._id = ""  # of the latest text block
        self._watching = False  # whether that block is open and is being read for tags
        self._start_emitted = self._changed = self._is_commentary = False
        self._reasoning_id: str | None = None
        self._count = 0
        self._sources: list[Event] = []  # that came after a start which is still held
        self._out: list[Event] = []

    def feed(self, events: Iterable[Event]) -> list[Event]:
        """Consume events, and return those that are ready, with tagged text turned into reasoning.

        Args:
            events: The stream's next events.
        """
        out = self._out = []
        for event in events:
            if type(event) is TextDelta and self._state is _ANSWER:
                out.append(event)
            else:
                self._handle_event(event)
        return out

    def close(self) -> list[Event]:
        """Return the events that were still held back when the stream ended."""
        out = self._out = []
        self._flush()
        return out

    def _handle_event(self, event: Event) -> None:
        """Scan a text block's events for tags, and forward any other event after the text that came before it."""
        if isinstance(event, TextDelta) and self._watching and event.id == self._id:
            self._scan_delta(event.delta)
        elif isinstance(event, TextStart) and not self._watching and self._state is not _State.ANSWER:
            self._id = event.id
            self._watching = True
            self._start_emitted = self._changed = False
            self._is_commentary = event.commentary
        elif isinstance(event, TextEnd) and self._watching and event.id == self._id:
            self._end_text(event)
        elif isinstance(event, Source) and self._watching and not self._start_emitted:
            self._sources.append(event)
        else:
            if isinstance(event, ENDING_EVENTS):
                self._flush()
                self._state = self._initial_state
            elif isinstance(event, ReasoningStart) and self._state is _State.PRESUMED and not self._held:
                self._state = _State.BEFORE  # the server has split the reasoning off itself
            elif (
                self._watching
                and self._state is not _State.INSIDE
                and not isinstance(event, (*NON_INTERRUPTING, ReasoningDelta, ReasoningEnd))
            ):
                self._flush()  # so that the text keeps its place before this block
            self._out.append(event)

    def _scan_delta(self, delta: str) -> None:
        """Split a delta into reasoning and answer at the tags, holding back what may be the start of a tag."""
        text, at = self._held + delta, 0
        self._held = ""
        while self._state is not _State.ANSWER:
            if self._state is _State.INSIDE:
                end = text.find(self._closing, at)
                if end < 0:
                    partial = text.rfind("<", max(at, len(text) - len(self._closing)))
                    end = partial if partial >= 0 and self._closing.startswith(text[partial:]) else len(text)
                    self._emit_reasoning(text[at:end])
                    self._held = text[end:]
                    return
                self._emit_reasoning(text[at:end])
                self._end_reasoning()
                self._state, self._changed = _State.BEFORE, True
                at = end + len(self._closing)
                continue
            ahead = text[at : at + _MAX_LEADING_SPACE + len(self._opening)]
            first = ahead[:_MAX_LEADING_SPACE].lstrip() + ahead[_MAX_LEADING_SPACE:]
            if first.startswith(self._opening):
                at += len(ahead) - len(first) + len(self._opening)
                self._state, self._changed = _State.INSIDE, True
            elif self._opening.startswith(first):
                self._held = text[at:]
                return
            else:
                self._state = _State.INSIDE if self._state is _State.PRESUMED else _State.ANSWER
        self._emit_answer(text[at:])

    def _emit_reasoning(self, text: str) -> None:
        """Emit text as reasoning, starting a reasoning block if none is open."""
        if not text:
            return
        self._changed = True
        if self._reasoning_id is None:
            self._count += 1
            self._reasoning_id = f"{self._id}-think-{self._count}"
            self._out.append(ReasoningStart(self._reasoning_id))
        self._out.append(ReasoningDelta(self._reasoning_id, text))

    def _end_reasoning(self) -> None:
        """Emit the end of the open reasoning block, if there is one."""
        if self._reasoning_id is not None:
            self._out.append(ReasoningEnd(self._reasoning_id))
            self._reasoning_id = None

    def _emit_answer(self, text: str) -> None:
        """Emit text as the answer, after the block's start and sources if those were still held back."""
        if not self._start_emitted:
            self._start_emitted = True
            self._out += [TextStart(self._id, commentary=self._is_commentary), *self._sources]
            self._sources.clear()
        if text:
            self._out.append(TextDelta(self._id, text))

    def _end_text(self, end: TextEnd) -> None:
        """End the scanned text block, without its echoes if it was changed. One with only reasoning is left out."""
        if self._state is _State.PRESUMED and self._held:
            self._state, self._changed = _State.INSIDE, True
        if self._state is not _State.INSIDE:  # reasoning may go on in the next text block
            held, self._held = self._held, ""
            if held.strip():
                self._state = _State.ANSWER
            if held or not self._changed:
                self._emit_answer(held)
        *warnings, last = drop_echoes(end, "think_tags") if self._changed else [end]
        self._out += warnings
        if self._start_emitted or self._sources or not self._changed:
            self._emit_answer("")
            self._out.append(last)
        self._watching = False

    def _flush(self) -> None:
        """Emit the held text and stop looking for tags, since none can come any more."""
        held, self._held = self._held, ""
        if self._state in (_State.INSIDE, _State.PRESUMED):
            self._emit_reasoning(held)
            self._end_reasoning()
            held = ""
        if self._watching:
            self._emit_answer(held)
        self._state = _State.ANSWER
