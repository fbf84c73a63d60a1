"""The wire formats, one folder each. Internal.

A folder's `__init__` has `recognizes(frame)` and nothing heavy. `wire` has its structs, `decode` its Reader,
`fast` the FastReader that shortcuts the common delta, and `encode` its Encoder. Each is imported when first used.
"""

from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Any

from partwise.codecs._json import Object

if TYPE_CHECKING:
    from partwise.codecs.providers.encoder import Encoder
    from partwise.codecs.providers.reader import Reader

_REGISTRY = {
    "openai-chat": "openai_chat",
    "anthropic-messages": "anthropic_messages",
    "openai-responses": "openai_responses",
    "gemini": "gemini",
    "ollama": "ollama",
    "bedrock-converse": "bedrock_converse",
}
_READABLE = _REGISTRY | {"partwise": "relay"}  # our own events can be decoded, but take no request

FORMATS = tuple(_REGISTRY)
READABLE_FORMATS = tuple(_READABLE)


@cache
def _load(format: str, module: str = "") -> Any:
    return import_module(f"{__name__}.{_READABLE[format]}{module}")


def check_format(format: str, known: tuple[str, ...]) -> None:
    if format not in known:
        raise ValueError(f"unknown format {format!r}; choose one of {', '.join(known)}")


def recognizes(format: str, frame: Object) -> bool:
    return bool(_load(format).recognizes(frame))


def detect(frame: Object) -> str | None:
    return next((format for format in _READABLE if recognizes(format, frame)), None)


def reader_for(format: str) -> "type[Reader]":
    reader: type[Reader] = _load(format, ".fast").FastReader
    return reader


def encoder_for(format: str) -> "type[Encoder]":
    check_format(format, FORMATS)
    encoder: type[Encoder] = _load(format, ".encode").RequestEncoder
    return encoder
