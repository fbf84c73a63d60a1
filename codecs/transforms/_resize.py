"""Transformers that change where deltas are cut, and nothing else."""

import re
from collections.abc import Iterable
from typing import Literal

from partwise.codecs.events import Event, ReasoningDelta, TextDelta, ToolInputDelta

Delta = TextDelta | ReasoningDelta | ToolInputDelta

# Thai, Lao, Tibetan, Myanmar, Khmer, and the Chinese and Japanese scripts with their punctuation.
_UNSPACED = r"\u0e00-\u109f\u1780-\u17ff\u3001-\u30ff\u3400-\u9fff\uf900-\ufaff\uff01-\uff9f\U00020000-\U0003ffff"
_COMBINING_MARKS = (  # which belong to the character before them
    r"\u0e31\u0e33-\u0e3a\u0e47-\u0e4e\u0eb1\u0eb3-\u0ebc\u0ec8-\u0ecd"
    r"\u0f71-\u0fbc\u102b-\u103e\u17b4-\u17d3\u3099\u309a"
)
_UNITS = {  # what ends one, and how long it may grow without that
    "word": (rf"\s+|[{_UNSPACED}][{_COMBINING_MARKS}]*", 64),
    "line": (r"\n+", 4096),
}


class _DeltaBuffer:
    """A base class that buffers the pieces of one delta. Any other event flushes them first, so the order stays."""

    def __init__(self) -> None:
        self._first: Delta | None = None
        self._pieces: list[str] = []
        self._size = 0

    @property
    def holding(self) -> bool:
        """Whether any text is held back."""
        return self._first is not None

    def close(self) -> list[Event]:
        """Flush the buffer, and return its text as one delta, if it has any. Feeding may go on afterwards."""
        first, text = self._first, "".join(self._pieces)
        self._first, self._pieces, self._size = None, [], 0
        return [type(first)(first.id, text)] if first and text else []

    def _interrupts(self, event: Event) -> bool:
        """Return whether text is buffered and this event is not another delta of the same block."""
        first = self._first
        return first is not None and not (isinstance(event, type(first)) and event.id == first.id)

    def _hold(self, event: Delta, text: str) -> None:
        """Add text from this delta to the buffer."""
        self._first = self._first or event
        self._pieces.append(text)
        self._size += len(text)


class Coalesce(_DeltaBuffer):
    """Merges neighbouring deltas of a block into larger ones.

    Args:
        size: The number of characters at which a merged delta is emitted. With None, only another event or `close` ends
            one.

    Raises:
        ValueError: `size` is less than 1.
    """

    def __init__(self, size: int | None) -> None:
        if size is not None and size < 1:
            raise ValueError(f"size must be at least 1, not {size}")
        super().__init__()
        self._min_size = size or float("inf")

    def feed(self, events: Iterable[Event]) -> list[Event]:
        """Consume events, and return those that are ready, with their deltas merged.

        Args:
            events: The stream's next events.
        """
        out: list[Event] = []
        for event in events:
            if self._interrupts(event):
                out += self.close()
            if isinstance(event, Delta):
                self._hold(event, event.delta)
                if self._size >= self._min_size:
                    out += self.close()
            else:
                out.append(event)
        return out


class Rechunk(_DeltaBuffer):
    """Cuts text and reasoning into one delta for each word or line.

    Args:
        by: `word` or `line`. In a script without spaces, a character is a word.

    Raises:
        ValueError: `by` is neither.
    """

    def __init__(self, by: Literal["word", "line"] = "word") -> None:
        if by not in _UNITS:
            raise ValueError(f"by must be 'word' or 'line', not {by!r}")
        super().__init__()
        self._boundary, self._max_size = re.compile(_UNITS[by][0]), _UNITS[by][1]

    def feed(self, events: Iterable[Event]) -> list[Event]:
        """Consume events, and return those that are ready, with a delta for each word or line.

        Args:
            events: The stream's next events.
        """
        out: list[Event] = []
        for event in events:
            if self._interrupts(event):
                out += self.close()
            if not isinstance(event, TextDelta | ReasoningDelta):
                out.append(event)
                continue
            at = 0
            for boundary in self._boundary.finditer(event.delta):
                self._hold(event, event.delta[at : boundary.end()])
                out += self.close()
                at = boundary.end()
            if at < len(event.delta):
                self._hold(event, event.delta[at:])
            if self._size >= self._max_size:
                out += self.close()
        return out
