"""Transformers that hold nothing back."""

from collections.abc import Callable, Iterable

from partwise.codecs.events import Custom, Event, ReasoningDelta, ReasoningEnd, ReasoningStart, TextDelta, TextEnd
from partwise.codecs.transforms._base import drop_echoes, drop_logprobs, echo_warning, edit_summary

_REASONING = frozenset((ReasoningStart, ReasoningDelta, ReasoningEnd))


class DropReasoning:
    """Leaves out all reasoning, and warns if an echo goes with it."""

    def __init__(self) -> None:
        self._has_dropped = False

    def feed(self, events: Iterable[Event]) -> list[Event]:
        """Return these events without those of reasoning.

        Args:
            events: The stream's next events.
        """
        out: list[Event] = []
        for event in events:
            if type(event) in _REASONING:
                self._has_dropped = True
                if type(event) is ReasoningEnd and event.provider_echoes:
                    out.append(echo_warning(event.id, "drop_reasoning"))
            elif self._has_dropped and type(event) is not TextDelta:
                out += drop_logprobs(event, "drop_reasoning")
            else:
                out.append(event)
        return out

    def close(self) -> list[Event]:
        """Return an empty list, since nothing is ever held back."""
        return []


class MapText:
    """Applies a function to each text delta.

    A block that comes out different loses its echo, with a warning. No log probabilities are passed on.

    Args:
        function: Takes a delta's text and returns the new text. It also gets the summaries of old turns.
    """

    def __init__(self, function: Callable[[str], str]) -> None:
        self._function = function
        self._changed: set[str] = set()

    def feed(self, events: Iterable[Event]) -> list[Event]:
        """Return these events with the function applied to their text.

        Args:
            events: The stream's next events.
        """
        out: list[Event] = []
        function = self._function
        for event in events:
            if type(event) is TextDelta:
                text = function(event.delta)
                if text == event.delta:
                    out.append(event)
                    continue
                self._changed.add(event.id)
                if text:
                    out.append(TextDelta(event.id, text))
            elif type(event) is TextEnd and event.id in self._changed:
                self._changed.remove(event.id)
                out += drop_echoes(event, "map_text")
            elif type(event) is Custom:
                out += edit_summary(event, function, "map_text")
            else:
                out += drop_logprobs(event, "map_text")
        return out

    def close(self) -> list[Event]:
        """Return an empty list, since nothing is ever held back."""
        return []
