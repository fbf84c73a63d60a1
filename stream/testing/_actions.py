"""What a turn of a script is made of."""

import re
from typing import Any, get_args

from msgspec import Struct

from partwise.codecs._common import _json
from partwise.codecs.events import ErrorReason
from partwise.codecs.formats._script import Block

_WORD = re.compile(r"\s*\S+\s*|\s+")
_INPUT_PIECE = re.compile(r".{1,8}", re.DOTALL)


class FailAction(Struct, frozen=True):
    status: int | None
    message: str | None
    retry_after: float | None
    reason: ErrorReason | None


class CutAction(Struct, frozen=True):
    pass


Action = Block | FailAction | CutAction


def say(*pieces: str) -> Block:
    """Text. One string streams word by word, and several are one delta each."""
    return Block("text", _split_into_deltas(pieces))


def think(*pieces: str, signature: str = "") -> Block:
    """Reasoning, which streams as text does. Without a `signature`, it gets a synthetic one of its own."""
    return Block("reasoning", _split_into_deltas(pieces), signature)


def call(name: str, input: Any = None, *, id: str = "") -> Block:
    """A tool call. `input` is its arguments, or a string of raw JSON, which may be broken.

    Without an `id`, a script's calls are `call_1`, `call_2` and so on.
    """
    if not isinstance(name, str):
        raise TypeError(f"write the tool's name, as in call({getattr(name, '__name__', 'wind')!r}, {{...}})")
    return Block("call", tuple(_INPUT_PIECE.findall(_json.as_text({} if input is None else input))), id, name)


def fail(
    status: int | None = None,
    message: str | None = None,
    *,
    retry_after: float | None = None,
    reason: ErrorReason | None = None,
) -> FailAction:
    """A provider's error: alone in its turn, an HTTP status, and after other actions, an error in the stream.

    With a `reason`, it has the status, the shape and the words that the format's vendor uses, and `message` follows
    those words. Without one, the status is 500 unless given.
    """
    if not (status is None or (isinstance(status, int) and 400 <= status < 600)):
        raise ValueError(f"write an HTTP status from 400 to 599 first, as in fail(503, 'Busy.'), not {status!r}")
    if reason is None and message is None:
        message = "The script says to fail."
    if reason not in (None, *get_args(ErrorReason)):
        raise ValueError(f"a reason is one of {', '.join(get_args(ErrorReason))}, not {reason!r}")
    return FailAction(status, message, retry_after, reason)


def cut() -> CutAction:
    """The body ends here, before the block in hand is closed."""
    return CutAction()


def _split_into_deltas(pieces: tuple[str, ...]) -> tuple[str, ...]:
    for piece in pieces:
        if not isinstance(piece, str):
            raise TypeError(f"a model says only strings, not {piece!r:.80}; for JSON, write json.dumps(value)")
    return tuple(_WORD.findall(pieces[0])) if len(pieces) == 1 else pieces
