"""Amazon Bedrock's Converse API. A frame is `{"<event type>": <payload>}`."""

from partwise.codecs._common._json import Object

_KEYS = ("messageStart", "contentBlockStart", "contentBlockDelta", "contentBlockStop", "messageStop", "stopReason")


def recognizes(frame: Object) -> bool:
    return any(key in frame for key in _KEYS)
