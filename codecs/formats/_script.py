"""What a scripted model says in one turn. Each model format's `script.py` writes it as that format's frames."""

from collections.abc import Iterator
from typing import Any, Literal, Protocol

from msgspec import Struct

from partwise.codecs._common import _json
from partwise.codecs.events import ErrorReason

MODEL = "scripted-model"
BREAK: _json.Object = {}
"""Follows a block's deltas among the frames, and is never sent: a turn that fails or is cut stops at the last one."""

Frames = Iterator[_json.Object]


class Block(Struct, frozen=True):
    """`token` is a call's id, or the signature of reasoning. `name` is the tool's."""

    kind: Literal["text", "reasoning", "call"]
    pieces: tuple[str, ...]
    token: str = ""
    name: str = ""

    @property
    def text(self) -> str:
        return "".join(self.pieces)

    @property
    def input(self) -> Any:
        """For a format that sends a call's input whole, and so cannot send broken JSON."""
        try:
            return _json.loads(self.text)
        except ValueError:
            raise ValueError(
                f"this format sends a call's input as an object, so it cannot send {self.text!r}"
            ) from None


class Turn(Struct, frozen=True):
    id: str
    blocks: list[Block]
    input_tokens: int

    @property
    def output_tokens(self) -> int:
        return sum(len(block.pieces) for block in self.blocks)

    @property
    def has_calls(self) -> bool:
        return any(block.kind == "call" for block in self.blocks)


class Refusal(Struct, frozen=True):
    """An error as a format's vendor says it. `label` is its type or code.

    `words` are what clients look for in the message, if that has more, such as figures that a gateway cannot know.
    """

    status: int
    label: str
    message: str
    retry_after: float | None = None
    words: str = ""

    def report(self, **fields: Any) -> _json.Object:
        return _json.present(**fields, message=self.message, retry_after=self.retry_after)


Refusals = dict[ErrorReason, Refusal]


class Script(Protocol):
    """A format's `script.py`."""

    REFUSALS: Refusals

    def frames(self, turn: Turn) -> Frames: ...

    def error_body(self, refusal: Refusal) -> _json.Object:
        """What comes with an HTTP status."""

    def error_frame(self, refusal: Refusal) -> _json.Object:
        """What comes in mid-stream."""
