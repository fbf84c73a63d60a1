"""Our own events as JSON, so that one service can relay a stream to the next."""

from typing import get_args

from partwise.codecs._common._json import Object
from partwise.codecs._common.echo import tag_of
from partwise.codecs.events import Event

EVENT_TYPES = tuple(tag_of(event) for event in get_args(Event))


def recognizes(frame: Object) -> bool:
    """Return whether this frame is one of partwise's events. An error is told from a vendor's by its `kind`."""
    return frame.get("type") in EVENT_TYPES and ("kind" in frame or frame["type"] != "error")
