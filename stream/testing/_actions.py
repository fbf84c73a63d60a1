"""Defines the actions that the turns of a ScriptedModel are made of."""

import re
from typing import Any, get_args

from msgspec import Struct

from partwise.codecs._common import _json
from partwise.codecs.events import ErrorReason
from partwise.codecs.formats._script import ScriptedBlock

_WORD = re.compile(r"\s*\S+\s*|\s+")
_INPUT_PIECE = re.compile(r".{1,8}", re.DOTALL)


class FailAction(Struct, frozen=True):
    """The action that `fail` returns, which ends a turn in a provider's error."""

    status: int | None
    message: str | None
    retry_after: float | None
    reason: ErrorReason | None


class CutAction(Struct, frozen=True):
    """The action that `cut` returns, which ends a turn's body early."""


Action = ScriptedBlock | FailAction | CutAction


def say(*pieces: str) -> ScriptedBlock:
    """Return an action in which the model writes text.

    Args:
        *pieces: The text. One string streams word by word, and several are one delta each.

    Raises:
        TypeError: If a piece is not a string.
    """
    return ScriptedBlock("text", _split_into_deltas(pieces))


def think(*pieces: str, signature: str = "") -> ScriptedBlock:
    """Return an action in which the model reasons.

    Args:
        *pieces: The reasoning. One string streams word by word, and several are one delta each.
        signature: Its signature, wherever the format has one; `ollama` has none. By default it is a synthetic one.

    Raises:
        TypeError: If a piece is not a string.
    """
    return ScriptedBlock("reasoning", _split_into_deltas(pieces), signature)


def call(name: str, input: Any = None, *, id: str = "") -> ScriptedBlock:
    """Return an action in which the model calls a tool.

    Args:
        name: The tool's name.
        input: Its arguments, or a string of raw JSON. That may be broken, except in `gemini` and `ollama`, whose inputs
            are objects.
        id: The call's id. By default, a script's calls are `call_1`, `call_2` and so on.

    Raises:
        TypeError: If `name` is not a string.
    """
    if not isinstance(name, str):
        raise TypeError(f"write the tool's name, as in call({getattr(name, '__name__', 'wind')!r}, {{...}})")
    return ScriptedBlock("call", tuple(_INPUT_PIECE.findall(_json.as_text({} if input is None else input))), id, name)


def fail(
    status: int | None = None,
    message: str | None = None,
    *,
    retry_after: float | None = None,
    reason: ErrorReason | None = None,
) -> FailAction:
    """Return an action in which the provider reports an error.

    Alone in its turn it is an HTTP status, and after other actions it is an error in the stream.

    Args:
        status: An HTTP status from 400 to 599. By default it is the vendor's for the `reason`, or else 500.
        message: The error's text. With a `reason`, it follows the vendor's words.
        retry_after: The seconds that the provider asks the client to wait.
        reason: Gives the error the status, the shape and the words that the format's vendor uses for this reason. Where
            a vendor is not known to have such an error, the words are synthetic.

    Raises:
        ValueError: For any other status, or an unknown reason.
    """
    if not (status is None or (isinstance(status, int) and 400 <= status < 600)):
        raise ValueError(f"write an HTTP status from 400 to 599 first, as in fail(503, 'Busy.'), not {status!r}")
    if reason is None and message is None:
        message = "The script says to fail."
    if reason not in (None, *get_args(ErrorReason)):
        raise ValueError(f"a reason is one of {', '.join(get_args(ErrorReason))}, not {reason!r}")
    return FailAction(status, message, retry_after, reason)


def cut() -> CutAction:
    """Return an action that ends the body before its current block is closed, which is a TruncatedError."""
    return CutAction()


def _split_into_deltas(pieces: tuple[str, ...]) -> tuple[str, ...]:
    """Split a single string into words, or return several strings as they are. Raises TypeError for other types."""
    for piece in pieces:
        if not isinstance(piece, str):
            raise TypeError(f"a model says only strings, not {piece!r:.80}; for JSON, write json.dumps(value)")
    return tuple(_WORD.findall(pieces[0])) if len(pieces) == 1 else pieces
