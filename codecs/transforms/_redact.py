"""Replaces the matches of regular expressions in text that arrives in pieces, and in events that come whole."""

import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import msgspec
from msgspec.structs import replace

from partwise.codecs import _signals
from partwise.codecs.events import (
    Custom,
    Data,
    Error,
    Event,
    File,
    Finish,
    ReasoningDelta,
    ReasoningEnd,
    ReasoningStart,
    TextDelta,
    TextEnd,
    TextStart,
    ToolInputStart,
    Warning,
)
from partwise.codecs.transforms._base import NON_INTERRUPTING, drop_echoes, drop_logprobs, echo_warning, edit_summary

Pattern = str | re.Pattern[str]
Substitute = Callable[[str], str]


class _TextRun:
    """A buffer of the text that is matched as one: a block, and the blocks of its kind that directly follow it.

    Providers split one sentence over blocks, around a citation or a signature.
    """

    __slots__ = ("at", "changed", "delta", "ended", "id", "ids", "text")

    def __init__(self, delta: type[TextDelta] | type[ReasoningDelta]) -> None:
        self.delta = delta
        self.id = ""  # of the last block
        self.text = ""  # what is held back, after some of what is out, for the patterns to look behind at
        self.at = 0  # where the held text begins
        self.ended: deque[tuple[int, TextEnd | ReasoningEnd]] = deque()  # held ends, by their place in the text
        self.changed: set[str] = set()
        self.ids: set[str] = set()

    @property
    def owner(self) -> str:
        """The id of the block that the first held character belongs to."""
        return self.ended[0][1].id if self.ended else self.id

    def release(self, until: int, out: list[Event]) -> None:
        """Emit the held text before `until` unchanged, with the ends of the blocks that finish in it."""
        while self.ended and self.ended[0][0] <= until:
            self._emit_text(self.ended[0][0], out)
            self._emit_end(out)
        self._emit_text(until, out)

    def replace(self, end: int, replacement: str, out: list[Event]) -> None:
        """Emit `replacement` in place of the held text before `end`, and mark the blocks it spans as changed."""
        if replacement:
            out.append(self.delta(self.owner, replacement))
        self.changed.add(self.owner)
        while self.ended and self.ended[0][0] < end:
            self._emit_end(out)
            if not self.ended or self.ended[0][0] > self.at:
                self.changed.add(self.owner)
        self.at = end

    def _emit_text(self, until: int, out: list[Event]) -> None:
        """Emit the held text before `until` as one delta."""
        if until > self.at:
            out.append(self.delta(self.owner, self.text[self.at : until]))
            self.at = until

    def _emit_end(self, out: list[Event]) -> None:
        """Emit the first held end event, without its echoes if its block was changed."""
        self.at, end = self.ended.popleft()
        out += drop_echoes(end, "redact") if end.id in self.changed else [end]
        self.changed.discard(end.id)

    def trim(self, keep: int) -> None:
        """Discard the text that has been emitted, except the last `keep` characters."""
        if (cut := self.at - keep) > 0:
            self.text, self.at = self.text[cut:], keep
            if self.ended:
                self.ended = deque((place - cut, end) for place, end in self.ended)


class Redact:
    """Replaces the matches of regular expressions in text and reasoning, even where they span deltas.

    Transcripts, summaries of old turns, the keys and values of Data, a run's typed answer, and the messages of errors
    and warnings are redacted too. A typed value with a match becomes plain JSON values. Tool input, tool results,
    sources and echoes are not redacted. A changed block loses its echo, with a warning, and no log probabilities are
    passed on.

    Args:
        patterns: One regular expression or several. The leftmost match wins, and then the first pattern.
        replacement: A literal string, or a function of the match.
        window: The most characters that are held back. For matches no longer than that, the result is that of one
            substitution on the whole text, across neighbouring blocks of one kind too. A longer match may be missed or
            replaced only in part, so set it above your longest secret.
        reasoning: Whether reasoning is redacted too.

    Raises:
        ValueError: `window` is less than 1, or a pattern matches empty text.
    """

    def __init__(
        self,
        patterns: Pattern | Iterable[Pattern],
        replacement: str | Callable[[re.Match[str]], str] = "[redacted]",
        *,
        window: int = 128,
        reasoning: bool = True,
    ) -> None:
        compiled = [
            re.compile(pattern) for pattern in ([patterns] if isinstance(patterns, str | re.Pattern) else patterns)
        ]
        if window < 1:
            raise ValueError(f"window must be at least 1, not {window}")
        for pattern in compiled:
            if pattern.match(""):
                raise ValueError(f"the pattern {pattern.pattern!r} matches empty text")
        self._searches = [pattern.search for pattern in compiled]
        self._replacement = replacement
        self._window = window
        self._reasoning = reasoning
        self._texts: dict[str, _TextRun] = {}
        self._thoughts: dict[str, _TextRun] = {}
        self._parked: _TextRun | None = None  # a run whose last block has ended, and which the next may continue

    def feed(self, events: Iterable[Event]) -> list[Event]:
        """Consume events, and return the redacted events that are ready.

        Args:
            events: The stream's next events.
        """
        out: list[Event] = []
        window = self._window
        for event in events:
            if type(event) is TextDelta:
                run = self._texts.get(event.id)
            elif type(event) is ReasoningDelta:
                run = self._thoughts.get(event.id)
            else:
                for bare in drop_logprobs(event, "redact"):
                    self._handle_event(bare, out)
                continue
            if run is None:
                out.append(event)
                continue
            run.text = text = run.text + event.delta
            at, until = run.at, len(text) - window
            if until <= at:
                continue
            for search in self._searches:
                if run.ended or search(text, at) is not None:
                    self._release(run, until, out)
                    break
            else:
                make = run.delta
                out.append(make(event.id, text[at:until]))
                run.at = until
            if at > 4 * window:
                run.trim(window)
        return out

    def close(self) -> list[Event]:
        """Redact and return what was still held back when the events ended."""
        out: list[Event] = []
        self._flush_parked(out)
        for run in (*self._thoughts.values(), *self._texts.values()):
            self._release(run, len(run.text), out)
        return out

    def _handle_event(self, event: Event, out: list[Event]) -> None:
        """Handle an event that is not a text or reasoning delta: start or end a run, or redact the event whole."""
        is_text = isinstance(event, TextStart | TextEnd)
        runs, delta = (self._texts, TextDelta) if is_text else (self._thoughts, ReasoningDelta)
        if isinstance(event, TextEnd | ReasoningEnd) and (run := runs.pop(event.id, None)):
            self._flush_parked(out)
            run.ended.append((len(run.text), event))
            self._parked = run
            return
        if isinstance(event, TextStart | ToolInputStart):  # reasoning that awaits its signature must not come after
            for thought in self._thoughts.values():
                self._release(thought, len(thought.text), out)
        if isinstance(event, TextStart) or (isinstance(event, ReasoningStart) and self._reasoning):
            if self._parked and (self._parked.delta is not delta or event.id in self._parked.ids):
                self._flush_parked(out)
            runs[event.id], self._parked = self._parked or _TextRun(delta), None
            runs[event.id].id = event.id
            runs[event.id].ids.add(event.id)
        elif not isinstance(event, NON_INTERRUPTING):
            self._flush_parked(out)
        out += redact_event(event, self._substitute, self._window)

    def _substitute(self, text: str) -> str:
        """Return a complete text with every match replaced."""
        pieces, at = [], 0
        for match in self._find_matches(text, 0, len(text)):
            pieces += [text[at : match.start()], self._replacement_for(match)]
            at = match.end()
        return "".join([*pieces, text[at:]])

    def _replacement_for(self, match: re.Match[str]) -> str:
        return self._replacement if isinstance(self._replacement, str) else self._replacement(match)

    def _flush_parked(self, out: list[Event]) -> None:
        """Emit the rest of the run whose last block has ended, since no block will continue it."""
        run, self._parked = self._parked, None
        if run:
            self._release(run, len(run.text), out)

    def _release(self, run: _TextRun, until: int, out: list[Event]) -> None:
        """Emit the run's text before `until`, with every match that begins there replaced."""
        for match in self._find_matches(run.text, run.at, until):
            replacement = self._replacement_for(match)
            if replacement == match[0]:
                run.release(match.end(), out)
            else:
                run.release(match.start(), out)
                run.replace(match.end(), replacement, out)
        run.release(max(until, run.at), out)

    def _find_matches(self, text: str, at: int, until: int) -> Iterator[re.Match[str]]:
        """Yield the non-overlapping matches of all the patterns that begin from `at` and before `until`, in order."""
        found = [search(text, at) for search in self._searches]
        while (match := min(filter(None, found), key=lambda m: m.start(), default=None)) and match.start() < until:
            if match[0]:
                yield match
            at = max(match.end(), match.start() + 1)
            found = [
                search(text, at) if earlier and earlier.start() < at else earlier
                for search, earlier in zip(self._searches, found, strict=True)
            ]


def redact_event(event: Event, substitute: Substitute, window: int) -> list[Event]:
    """Redact an event that comes whole, such as an error, a transcript or Data, and return it after any warning."""
    if isinstance(event, Error | Warning):  # either may quote a frame
        return [replace(event, message=substitute(event.message))]
    if (
        isinstance(event, File)
        and event.transcript
        and (transcript_text := substitute(event.transcript)) != event.transcript
    ):
        warnings = [echo_warning("of audio", "redact")] if event.provider_echoes else []
        return [*warnings, replace(event, transcript=transcript_text, provider_echoes=())]
    if isinstance(event, Custom):
        return edit_summary(event, substitute, "redact")
    if isinstance(event, Data):
        plain = msgspec.to_builtins(event.value, enc_hook=_as_builtin)
        value = _redact_value(plain, substitute)
        if event.name == "partial-json":
            value = _without_tail(value, window)
        return [event if value == plain else replace(event, value=value)]
    if isinstance(event, Finish) and (output := _signals.typed_output(event.typed_output, event.provider_metadata)):
        (answer,) = redact_event(Data("output", output.value), substitute, window)
        assert isinstance(answer, Data)
        return [event if answer.value is output.value else _signals.with_output(event, answer.value)]
    return [event]


def _as_builtin(value: Any) -> Any:
    """Convert a value that msgspec does not know: a pydantic model to a dict, and anything else to a string."""
    return value.model_dump(by_alias=True) if hasattr(value, "model_dump") else str(value)


def _redact_value(value: Any, substitute: Substitute) -> Any:
    """Return a copy of a JSON value with its keys and values redacted. A number with a match becomes a string."""
    if isinstance(value, dict):
        return {_redact_value(key, substitute): _redact_value(inner, substitute) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(_redact_value(inner, substitute) for inner in value)
    if value is None or isinstance(value, bool):
        return value
    return value if (text := substitute(str(value))) == str(value) else text


def _without_tail(value: Any, window: int) -> Any:
    """Cut `window` characters off a partial value's last string, which may end in the first half of a match."""
    if isinstance(value, str):
        return value[:-window]
    if isinstance(value, dict | list) and value:
        last = next(reversed(value)) if isinstance(value, dict) else -1
        value[last] = _without_tail(value[last], window)
    return value
