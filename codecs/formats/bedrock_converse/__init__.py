"""Amazon Bedrock's Converse API. A frame is `{"<event type>": <payload>}`."""

from partwise.codecs._common._json import Object
from partwise.codecs._common.echo_queries import EchoQueries

_KEYS = ("messageStart", "contentBlockStart", "contentBlockDelta", "contentBlockStop", "messageStop", "stopReason")


def recognizes(frame: Object) -> bool:
    """Return whether this frame is a Converse event or a whole Converse reply."""
    return any(key in frame for key in _KEYS)


ECHO_QUERIES = EchoQueries(encrypted_reasoning_key="signature")
