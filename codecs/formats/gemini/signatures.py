"""Encodes an envelope as a `thoughtSignature`, and back. This is a stored format.

That field is bytes, which clients decode from base64 and encode again in either alphabet. So it has the envelope's
ASCII in base64.
"""

from base64 import b64decode, b64encode

_ENVELOPE_PREFIX = b64encode(
    b"partwise."
).decode()  # nine bytes, so every envelope begins with the same twelve characters


def as_signature(envelope: str) -> str:
    """Return an envelope encoded as a `thoughtSignature`."""
    return b64encode(envelope.encode()).decode()


def envelope_from_signature(signature: str) -> str | None:
    """Return the envelope in a signature, or None if the signature is Gemini's own.

    A damaged one comes back as an envelope that cannot be opened.
    """
    if not signature.startswith(_ENVELOPE_PREFIX):
        return None
    try:
        return b64decode(signature + "==", b"-_").decode("ascii")
    except ValueError:
        return signature
