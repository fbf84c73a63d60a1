"""The wire formats, one folder each. Internal.

A folder has one file for each direction that its format goes in, and that file is imported when first used:

    read_stream.py    bytes to events     `Reader`; `fast.py` has the `FastReader` that shortcuts the common delta
    write_request.py  history to body     `RequestEncoder`
    read_request.py   body to history     `RequestReader`; `fast_request.py`, where there is one, shortcuts the common
                                          message in a `FastRequestReader`
    write_stream.py   events to bytes     `StreamWriter`
    sending.py        body to request     `Needs`: the path, and the keys and headers that no history says
    script.py         a script to frames  a `Script`, in a model's format, for `partwise.stream.testing`

What the formats share for a direction is in the folder of that name with a leading underscore.
"""

from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Any

from partwise.codecs._common._json import Object

if TYPE_CHECKING:
    from partwise.codecs.formats._read_request.reader import Reader as RequestReader
    from partwise.codecs.formats._read_stream.reader import Reader
    from partwise.codecs.formats._script import Script
    from partwise.codecs.formats._sending import Needs
    from partwise.codecs.formats._write_request.encoder import Encoder
    from partwise.codecs.formats._write_stream.output import Output

_MODEL = ("read_stream", "write_request")
_CLIENT = ("read_request", "write_stream")

# Each format's folder and directions. A stream's format is detected in this order.
_REGISTRY = {
    "ai-sdk-ui": ("ai_sdk_ui", *_CLIENT),
    "ag-ui": ("ag_ui", *_CLIENT),
    "openai-chat": ("openai_chat", *_MODEL, *_CLIENT, "fast_request"),
    "anthropic-messages": ("anthropic_messages", *_MODEL, *_CLIENT, "fast_request"),
    "openai-responses": ("openai_responses", *_MODEL, *_CLIENT, "fast_request"),
    "gemini": ("gemini", *_MODEL, *_CLIENT, "fast_request"),
    "gemini-interactions": ("gemini_interactions", *_MODEL),
    "ollama": ("ollama", *_MODEL),
    "bedrock-converse": ("bedrock_converse", *_MODEL),
    "partwise": ("relay", "read_stream"),
    "sse": ("relay", "write_stream"),
    "ndjson": ("relay", "write_stream"),
}


def _having(direction: str) -> tuple[str, ...]:
    return tuple(format for format, (_, *directions) in _REGISTRY.items() if direction in directions)


FORMATS = _having("write_request")
READABLE_FORMATS = _having("read_stream")
POSTED_FORMATS = _having("read_request")
OUTPUTS = _having("write_stream")


@cache
def _load(format: str, module: str = "") -> Any:
    return import_module(f"{__name__}.{_REGISTRY[format][0]}{module}")


def check_format(format: str, known: tuple[str, ...], noun: str = "format") -> None:
    if format not in known:
        from partwise.codecs._common.advice import unknown_name

        raise unknown_name(noun, format, known, _REGISTRY)


def recognizes(format: str, frame: Object) -> bool:
    return bool(_load(format).recognizes(frame))


def names_items(format: str) -> bool:
    """Whether the events that start its blocks have the provider's ids for them."""
    return hasattr(_load(format), "NAMES_ITEMS")


def detect(frame: Object) -> str | None:
    return next((format for format in READABLE_FORMATS if recognizes(format, frame)), None)


def reader_for(format: str) -> "type[Reader]":
    reader: type[Reader] = _load(format, ".fast").FastReader
    return reader


def encoder_for(format: str) -> "type[Encoder]":
    check_format(format, FORMATS)
    encoder: type[Encoder] = _load(format, ".write_request").RequestEncoder
    return encoder


def needs_for(format: str) -> "type[Needs]":
    needs: type[Needs] = _load(format, ".sending").Needs
    return needs


def script_for(format: str) -> "Script":
    script: Script = _load(format, ".script")
    return script


def request_reader_for(format: str) -> "type[RequestReader]":
    check_format(format, POSTED_FORMATS)
    reader: type[RequestReader] = _load(format, ".read_request").RequestReader
    if "fast_request" in _REGISTRY[format]:
        reader = _load(format, ".fast_request").FastRequestReader
    return reader


def writer_for(format: str) -> "type[Output]":
    check_format(format, OUTPUTS, "output")
    writer: type[Output] = _load(format, ".write_stream").StreamWriter
    return writer
