"""Ollama's native chat and generate endpoints."""

from partwise.codecs._common._json import Object


def recognizes(frame: Object) -> bool:
    """Return whether this frame is a record of Ollama's."""
    return "done" in frame or ("model" in frame and "type" not in frame and isinstance(frame.get("message"), dict))
