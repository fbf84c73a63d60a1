"""Picks the text out of a stream's items."""

from typing import Any

from partwise.codecs.content import Text
from partwise.codecs.events import ResetStep, StartStep, TextDelta
from partwise.stream._core.pipe import Converter, Pipe


class TextPicker:
    """Picks out the pieces of text, and puts a blank line between the texts of two steps or tries."""

    ended = False

    def __init__(self) -> None:
        self._answer_started = self._needs_gap = False

    def feed(self, items: list[Any], /) -> list[str]:
        """Return the pieces of text among these items."""
        texts = []
        for item in items:
            kind = type(item)
            if text := item.delta if kind is TextDelta else item.text if kind is Text else item if kind is str else "":
                texts.append(f"\n\n{text}" if self._needs_gap else text)
                self._answer_started, self._needs_gap = True, False
            elif kind is StartStep or kind is ResetStep:
                self._needs_gap = self._answer_started
        return texts


class TextPipe(Pipe):
    """Reads the text of another stream."""

    @property
    def converter(self) -> Converter:
        return TextPicker()
