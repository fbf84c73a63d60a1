"""Converts a stream to another vocabulary, item by item."""

from collections.abc import Iterable
from typing import Any

from partwise.codecs._common.format_names import Vocabulary
from partwise.codecs.events import Event, ResetStep
from partwise.codecs.loss import Losses, OnWarning
from partwise.codecs.transforms._assemble import Assemble


class Convert:
    """Converts items of any vocabulary to another. Events are assembled into Content first.

    Args:
        to: The target vocabulary: `parts`, `content`, `mcp` or `rich`.
        on_warning: Gets each loss. By default the `partwise` logger does.
        strict: Whether a loss raises LossyEncodeError instead.

    Raises:
        ValueError: `to` is not the name of a vocabulary.
    """

    def __init__(self, to: Vocabulary, *, on_warning: OnWarning | None = None, strict: bool = False) -> None:
        from partwise.codecs import convert  # loads two more vocabularies

        convert.check_vocabulary(to)
        self._convert = convert.convert_item
        self._to = to
        self._lose = Losses(strict, on_warning)
        self._assembler = Assemble()
        self._count = 0

    def feed(self, items: Iterable[Any]) -> list[Any]:
        """Consume events or items, and return the converted items that are ready.

        Args:
            items: The stream's next events, or items of any vocabulary.

        Raises:
            LossyEncodeError: Something would be lost, and `strict` is set.
            TypeError: An item belongs to no vocabulary.
        """
        out = []
        for item in items:
            out += self._convert_all(self._assembler.feed([item]) if isinstance(item, Event) else [item])
        return out

    def close(self) -> list[Any]:
        """Convert and return the blocks that were still held back when the items ended."""
        return self._convert_all(self._assembler.close())

    def _convert_all(self, items: Iterable[Any]) -> list[Any]:
        """Convert these items, dropping those that the target lacks and forwarding any ResetStep."""
        out: list[Any] = []
        for item in items:
            if isinstance(item, ResetStep):
                out.append(item)
                continue
            self._lose.at = f"items[{self._count}]"
            self._count += 1
            if (converted := self._convert(item, self._to, self._lose)) is not None:
                out.append(converted)
        return out
