"""An item that a client has parsed, as the frame that it was on the wire."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from partwise.codecs._common import _json
from partwise.codecs.framing.base import Chunk, as_bytes
from partwise.stream._sources.clients import genai_dumps

# What a `.stream()` helper yields beside the wire's events, to say the same again. The first row is anthropic's.
_RETOLD = {
    *("text", "input_json", "citation", "thinking", "signature", "compaction"),
    *("content.delta", "content.done", "refusal.delta", "refusal.done"),
    *("tool_calls.function.arguments.delta", "tool_calls.function.arguments.done"),
    *("logprobs.content.delta", "logprobs.content.done", "logprobs.refusal.delta", "logprobs.refusal.done"),
}
# Fields that clients add to the wire's, by the end of the name of the class that declares them.
_ADDED = {
    "Event": ("snapshot", "parsed"),
    "MessageStopEvent": ("message",),
    "ContentBlockStopEvent": ("content_block",),
    "GenerateContentResponse": ("sdk_http_response", "automatic_function_calling_history", "parsed"),
}
_ADDED_BY_PARSING = ("parsed", "parsed_arguments", "parsed_output")
_TAGS = ("type", "event_type", "object")
_FIRST = ("type", "language")  # on the wire, whose order shows where an object becomes the text of a call's input


def as_frame(item: object) -> bytes:
    """One line of JSON, or nothing for an item that was never on the wire. Raises TypeError for what is no frame."""
    if isinstance(item, Mapping):
        value: Any = _unwrapped(item)
    elif is_model(type(item)):
        value = _without_helper(item)
    elif hasattr(item, "data") and hasattr(item, "extra"):
        value = _content_of(item)
    else:
        raise TypeError(f"expected raw bytes or str, a dict or a pydantic model, not {type(item).__name__}")
    if value is None:
        return b""
    return (as_bytes(value) if isinstance(value, Chunk) else _json.encode(_plain(value))) + b"\n"


def is_model(kind: type) -> bool:
    return hasattr(kind, "model_fields_set")


def _unwrapped(item: Mapping[str, Any]) -> Any:
    chunk, kind = item.get("chunk"), item.get("type")
    if kind == "chunk" and "snapshot" in item:  # an event of openai's chat helper, as a dict
        return chunk
    if isinstance(chunk, dict) and isinstance(chunk.get("bytes"), bytes):  # Bedrock's InvokeModel
        return chunk["bytes"]
    if kind in ("websocket.receive", "websocket.disconnect"):  # ASGI
        return item.get("text") or item.get("bytes")
    if genai_dumps.is_dumped(item):
        return genai_dumps.as_on_the_wire(item)
    return _json.without(dict(item), "ResponseMetadata") if "ResponseMetadata" in item else item  # boto3's own


def _without_helper(model: Any) -> Any:
    if ".lib.streaming" not in type(model).__module__:
        return model
    kind = getattr(model, "type", None)
    return model.chunk if kind == "chunk" else None if kind in _RETOLD else model


def _content_of(message: Any) -> Any:
    """Of a message of aiohttp's WebSocket."""
    if isinstance(message.data, Exception):
        raise ConnectionError(f"the WebSocket failed: {message.data}") from message.data
    return message.data if getattr(message.type, "name", None) in ("TEXT", "BINARY") else None


def _plain(value: Any) -> Any:
    """Bytes stay, for msgspec to write as standard base64. pydantic's own JSON would have the URL-safe kind."""
    if value is None or isinstance(value, int | float | bytes):
        return value
    if isinstance(value, str):
        return str.__str__(value)  # of an enum, or of the subclass that a client has for a value unknown to it
    if isinstance(value, Mapping):
        return {key: _plain(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(inner) for inner in value]
    return _fields(value) if is_model(type(value)) else value


def _fields(model: Any) -> Any:
    kind: Any = type(model)
    names, stands_for = _study(kind)
    if stands_for:
        return _plain(getattr(model, stands_for))
    given, values = model.model_fields_set, vars(model)
    if kind.__module__.startswith("google."):  # its wire has no nulls, but its client sets some fields to None
        given = {name for name in given if values.get(name) is not None}
    return {
        # A field of type float has made 3.0 of the wire's 3.
        key: int(value) if isinstance(value, float) and value.is_integer() else _plain(value)
        for name, key in names.items()
        if ((value := values.get(name)) is not None and name in _TAGS) or name in given
    } | _plain(model.model_extra or {})


@lru_cache(maxsize=1024)
def _study(kind: Any) -> tuple[dict[str, str], str | None]:
    """The wire's name for each field that it has, and the field that is the whole value, if the class only wraps it."""
    fields, title = kind.model_fields, kind.__name__.partition("[")[0]
    added = [name for ending, names in _ADDED.items() if title.endswith(ending) for name in names]
    added += _ADDED_BY_PARSING if title.startswith("Parsed") else ()
    ordered = sorted(fields, key=lambda name: name not in _FIRST)
    names = {name: fields[name].serialization_alias or fields[name].alias or name for name in ordered}
    if "is_unknown" in fields and "raw" in fields:  # google-genai's, for a variant that it does not know
        return names, "raw"
    if list(fields) == ["root"] or (title, *fields) == ("Image", "value"):  # the second is ollama's
        return names, next(iter(fields))
    return _json.without(names, *added), None
