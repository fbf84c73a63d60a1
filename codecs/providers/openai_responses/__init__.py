"""OpenAI's Responses API, and the servers that copy it."""

from partwise.codecs._json import Object


def recognizes(frame: Object) -> bool:
    return str(frame.get("type")).startswith("response.") or frame.get("object") == "response"
