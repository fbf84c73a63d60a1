"""Google's generateContent API, on the Gemini API and on Vertex AI."""

from partwise.codecs._common._json import Object
from partwise.codecs._common.echo_queries import EchoQueries


def recognizes(frame: Object) -> bool:
    """Return whether a frame is a generateContent response."""
    return "candidates" in frame or "promptFeedback" in frame or "usageMetadata" in frame


ECHO_QUERIES = EchoQueries(
    encrypted_reasoning_key="thought_signature",
    signs_other_reasoning=lambda payload: "thought_signature" in payload,
)
