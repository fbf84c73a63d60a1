"""The types of a scripted model's turn. Each model format's `script.py` writes one as that format's frames."""

from collections.abc import Iterator
from typing import Any, Literal, Protocol

from msgspec import Struct

from partwise.codecs._common import _json
from partwise.codecs.events import ErrorReason

MODEL = "scripted-model"
BREAK: _json.Object = {}
"""Follows a block's deltas among the frames, and is never sent: a turn that fails or is cut stops at the last one."""

Frames = Iterator[_json.Object]


class ScriptedBlock(Struct, frozen=True):
    """One text, reasoning or call of a scripted turn.

    `token` is a call's id, or the signature of reasoning. `name` is the tool's.
    """

    kind: Literal["text", "reasoning", "call"]
    pieces: tuple[str, ...]
    token: str = ""
    name: str = ""

    @property
    def text(self) -> str:
        return "".join(self.pieces)

    @property
    def input(self) -> Any:
        """The call's parsed input, for a format that sends it whole. Broken JSON raises ValueError."""
        try:
            return _json.loads(self.text)
        except ValueError:
            raise ValueError(
                f"this format sends a call's input as an object, so it cannot send {self.text!r}"
            ) from None


class ScriptedTurn(Struct, frozen=True):
    """One whole answer of a scripted model."""

    id: str
    blocks: list[ScriptedBlock]
    input_tokens: int

    @property
    def output_tokens(self) -> int:
        """The token count to report, which is one for each piece."""
        return sum(len(block.pieces) for block in self.blocks)

    @property
    def has_calls(self) -> bool:
        return any(block.kind == "call" for block in self.blocks)


class Refusal(Struct, frozen=True):
    """An error as a format's vendor words it. `label` is its type or code.

    `words` are what clients look for in the message, if that has more, such as figures that a gateway cannot know.
    """

    status: int
    label: str
    message: str
    retry_after: float | None = None
    words: str = ""

    def report(self, **fields: Any) -> _json.Object:
        """Return an error object with these fields, the message, and the retry delay if there is one."""
        return _json.present(**fields, message=self.message, retry_after=self.retry_after)


Refusals = dict[ErrorReason, Refusal]


class Script(Protocol):
    """The interface of a format's `script.py` module."""

    REFUSALS: Refusals

    def frames(self, turn: ScriptedTurn) -> Frames:
        """Yield the frames that stream this turn."""

    def error_body(self, refusal: Refusal) -> _json.Object:
        """Return the JSON body that goes with an HTTP error status."""

    def error_frame(self, refusal: Refusal) -> _json.Object:
        """Return the frame that reports the error in mid-stream."""
