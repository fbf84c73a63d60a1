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
from partwise.codecs._common.registry import MODEL_FORMATS, REGISTRY, formats_with, load

if TYPE_CHECKING:
    from partwise.codecs.formats._read_request.reader import BaseRequestReader
    from partwise.codecs.formats._read_stream.reader import BaseStreamReader
    from partwise.codecs.formats._script import Script
    from partwise.codecs.formats._sending import Needs
    from partwise.codecs.formats._write_request.encoder import Encoder
    from partwise.codecs.formats._write_stream.output import Output

FORMATS = MODEL_FORMATS
READABLE_FORMATS = formats_with("read_stream")
POSTED_FORMATS = formats_with("read_request")
OUTPUTS = formats_with("write_stream")


def check_format(format: str, known: tuple[str, ...], noun: str = "format") -> None:
    """Raise ValueError, with advice, unless the format is one of `known`."""
    if format not in known:
        from partwise.codecs._common.advice import unknown_name

        raise unknown_name(noun, format, known, REGISTRY)


def recognizes(format: str, frame: Object) -> bool:
    """Return whether the frame is one of this format's."""
    return bool(load(format).recognizes(frame))


def has_item_ids(format: str) -> bool:
    """Return whether the events that start this format's blocks carry the provider's ids for them."""
    return hasattr(load(format), "NAMES_ITEMS")


def detect(frame: Object) -> str | None:
    """Return the first format that recognizes the frame, or None."""
    return next((format for format in READABLE_FORMATS if recognizes(format, frame)), None)


def reader_for(format: str) -> "type[BaseStreamReader]":
    """Import and return the class that reads the format's stream."""
    reader: type[BaseStreamReader] = load(format, ".fast").FastReader
    return reader


def encoder_for(format: str) -> "type[Encoder]":
    """Import and return the class that writes the format's requests."""
    check_format(format, FORMATS)
    encoder: type[Encoder] = load(format, ".write_request").RequestEncoder
    return encoder


def needs_for(format: str) -> "type[Needs]":
    """Import and return the class that gives the path, extra keys and headers of the format's requests."""
    needs: type[Needs] = load(format, ".sending").Needs
    return needs


def script_for(format: str) -> "Script":
    """Import and return the module that writes a scripted model's turns in the format."""
    script: Script = load(format, ".script")
    return script


def request_reader_for(format: str) -> "type[BaseRequestReader]":
    """Import and return the class that reads the format's requests, the fast one if there is one."""
    check_format(format, POSTED_FORMATS)
    reader: type[BaseRequestReader] = load(format, ".read_request").RequestReader
    if "fast_request" in REGISTRY[format]:
        reader = load(format, ".fast_request").FastRequestReader
    return reader


def writer_for(format: str) -> "type[Output]":
    """Import and return the class that writes the format's stream."""
    check_format(format, OUTPUTS, "output")
    writer: type[Output] = load(format, ".write_stream").StreamWriter
    return writer
