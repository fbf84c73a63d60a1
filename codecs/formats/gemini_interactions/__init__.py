"""Google's Interactions API."""

from partwise.codecs._common._json import Object


def recognizes(frame: Object) -> bool:
    kind = frame.get("event_type")
    if isinstance(kind, str):
        return kind == "error" or kind.startswith(("interaction.", "step."))
    return frame.get("object") == "interaction" or ("status" in frame and isinstance(frame.get("steps"), list))
