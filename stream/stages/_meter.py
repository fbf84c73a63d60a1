"""Provides the Meter stage, which measures how fast a model answers."""

from collections.abc import Iterable
from time import perf_counter

from partwise.codecs.events import Error, Event, Finish, ReasoningDelta, ResetStep, TextDelta, ToolInputDelta
from partwise.stream._core.stream import Stage
from partwise.stream.stages._plain import TransformerPipe, drive_sync

_DELTAS = (TextDelta, ReasoningDelta, ToolInputDelta)


class _Timing:
    """A transformer that records when the first delta and the last event pass."""

    def __init__(self) -> None:
        self.began = perf_counter()
        self.first_token: float | None = None
        self.ended: float | None = None
        self.tokens: int | None = None

    def feed(self, events: Iterable[Event]) -> list[Event]:
        """Record the times of the first delta and of the end, and return the events unchanged."""
        events = list(events)
        if any(type(event) is ResetStep for event in events):
            self.first_token = None
        had_begun = self.first_token is not None
        if not had_begun and any(type(event) in _DELTAS for event in events):
            self.first_token = perf_counter()
        if had_begun and events and isinstance(last := events[-1], Finish | Error):
            self.ended, self.tokens = perf_counter(), last.usage.output_tokens
        return events

    def close(self) -> list[Event]:
        return []


class Meter(Stage[Event, Event]):
    """A stage that times one stream and changes nothing.

    Its clock starts when it is made, so make it before you send the request, and use it for one call of the model.
    """

    def __init__(self) -> None:
        self._timing = timing = _Timing()
        super().__init__(
            lambda upstream, _: TransformerPipe(upstream, timing),
            edits_text=False,
            run_sync=lambda items: drive_sync(items, timing),
        )

    @property
    def time_to_first_token(self) -> float | None:
        """The seconds until the first delta of text, reasoning or tool input. None before it."""
        first = self._timing.first_token
        return None if first is None else first - self._timing.began

    @property
    def tokens_per_second(self) -> float | None:
        """The reported output tokens, over the time from the first delta to the end. None if all came in one read."""
        first, ended, tokens = self._timing.first_token, self._timing.ended, self._timing.tokens
        return None if first is None or ended is None or tokens is None or ended <= first else tokens / (ended - first)
