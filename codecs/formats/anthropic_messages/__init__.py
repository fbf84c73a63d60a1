"""Anthropic's Messages API."""

from partwise.codecs._common._json import Object

_TYPES = ("message", "message_start", "message_delta", "message_stop")


def recognizes(frame: Object) -> bool:
    return frame.get("type") in _TYPES or str(frame.get("type")).startswith("content_block_")
