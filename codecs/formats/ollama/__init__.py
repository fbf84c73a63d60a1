"""Ollama's native chat and generate endpoints."""

from partwise.codecs._common._json import Object


def recognizes(frame: Object) -> bool:
    return "done" in frame or ("model" in frame and "type" not in frame and isinstance(frame.get("message"), dict))
