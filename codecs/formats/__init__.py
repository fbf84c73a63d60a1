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

from typing import TYPE_CHECKING

from partwise.codecs._common._json import Object
from partwise.codecs._common.registry import MODEL_FORMATS, REGISTRY, having, load

if TYPE_CHECKING:
    from partwise.codecs.formats._read_request.reader import Reader as RequestReader
    from partwise.codecs.formats._read_stream.reader import Reader
    from partwise.codecs.formats._script import Script
    from partwise.codecs.formats._sending import Needs
    from partwise.codecs.formats._write_request.encoder import Encoder
    from partwise.codecs.formats._write_stream.output import Output

FORMATS = MODEL_FORMATS
READABLE_FORMATS = having("read_stream")
POSTED_FORMATS = having("read_request")
OUTPUTS = having("write_stream")


def check_format(format: str, known: tuple[str, ...], noun: str = "format") -> None:
    if format not in known:
        from partwise.codecs._common.advice import unknown_name

        raise unknown_name(noun, format, known, REGISTRY)


def recognizes(format: str, frame: Object) -> bool:
    return bool(load(format).recognizes(frame))


def names_items(format: str) -> bool:
    """Whether the events that start its blocks have the provider's ids for them."""
    return hasattr(load(format), "NAMES_ITEMS")


def detect(frame: Object) -> str | None:
    return next((format for format in READABLE_FORMATS if recognizes(format, frame)), None)


def reader_for(format: str) -> "type[Reader]":
    reader: type[Reader] = load(format, ".fast").FastReader
    return reader


def encoder_for(format: str) -> "type[Encoder]":
    check_format(format, FORMATS)
    encoder: type[Encoder] = load(format, ".write_request").RequestEncoder
    return encoder


def needs_for(format: str) -> "type[Needs]":
    needs: type[Needs] = load(format, ".sending").Needs
    return needs


def script_for(format: str) -> "Script":
    script: Script = load(format, ".script")
    return script


def request_reader_for(format: str) -> "type[RequestReader]":
    check_format(format, POSTED_FORMATS)
    reader: type[RequestReader] = load(format, ".read_request").RequestReader
    if "fast_request" in REGISTRY[format]:
        reader = load(format, ".fast_request").FastRequestReader
    return reader


def writer_for(format: str) -> "type[Output]":
    check_format(format, OUTPUTS, "output")
    writer: type[Output] = load(format, ".write_stream").StreamWriter
    return writer
