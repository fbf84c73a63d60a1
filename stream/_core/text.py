"""A stream's text alone."""

from typing import Any

from partwise.codecs.content import Text
from partwise.codecs.events import ResetStep, StartStep, TextDelta
from partwise.stream._core.supply import Step, Supply


class Texts:
    ended = False

    def __init__(self) -> None:
        self._has_spoken = self._needs_gap = False

    def feed(self, items: list[Any], /) -> list[str]:
        texts = []
        for item in items:
            kind = type(item)
            if text := item.delta if kind is TextDelta else item.text if kind is Text else item if kind is str else "":
                texts.append(f"\n\n{text}" if self._needs_gap else text)
                self._has_spoken, self._needs_gap = True, False
            elif kind is StartStep or kind is ResetStep:
                self._needs_gap = self._has_spoken
        return texts


class TextSupply(Supply):
    @property
    def step(self) -> Step:
        return Texts()
