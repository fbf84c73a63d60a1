"""Turns an item that a client has parsed back into the frame that it was on the wire."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from partwise.codecs._common import _json
from partwise.codecs.framing.base import Chunk, as_bytes

# What a `.stream()` helper yields beside the wire's events, to say the same again. The first row is anthropic's.
_HELPER_EVENT_TYPES = {
    *("text", "input_json", "citation", "thinking", "signature", "compaction"),
    *("content.delta", "content.done", "refusal.delta", "refusal.done"),
    *("tool_calls.function.arguments.delta", "tool_calls.function.arguments.done"),
    *("logprobs.content.delta", "logprobs.content.done", "logprobs.refusal.delta", "logprobs.refusal.done"),
}
# Fields that clients add to the wire's, by the end of the name of the class that declares them.
_CLIENT_FIELDS = {
    "Event": ("snapshot", "parsed"),
    "MessageStopEvent": ("message",),
    "ContentBlockStopEvent": ("content_block",),
    "GenerateContentResponse": ("sdk_http_response", "automatic_function_calling_history", "parsed"),
}
_PARSED_FIELDS = ("parsed", "parsed_arguments", "parsed_output")
_TAG_FIELDS = ("type", "event_type", "object")
# On the wire, whose order shows where an object becomes the text of a call's input.
_LEADING_FIELDS = (
    "type",
    "language",
)
_GENAI_MARKER_KEYS = {"sdk_http_response", "sdkHttpResponse", "usage_metadata", "model_version", "response_id"}
_GENAI_CLIENT_KEYS = ("sdkHttpResponse", "automaticFunctionCallingHistory", "parsed")
_GENAI_FREE_FORM_KEYS = ("args", "response", "partMetadata")
_GENAI_BINARY_KEYS = ("thoughtSignature", "continuationToken", "data")
_TO_STANDARD_BASE64 = str.maketrans("-_", "+/")


def as_frame(item: object) -> bytes:
    """Encode a parsed item as one line of JSON, or as no bytes if it was never on the wire.

    Raises TypeError for an item that is no frame.
    """
    if isinstance(item, Mapping):
        value: Any = _unwrap_mapping(item)
    elif is_pydantic_model(type(item)):
        value = _unwrap_helper_event(item)
    elif hasattr(item, "data") and hasattr(item, "extra"):
        value = _aiohttp_message_data(item)
    else:
        raise TypeError(f"expected raw bytes or str, a dict or a pydantic model, not {type(item).__name__}")
    if value is None:
        return b""
    return (as_bytes(value) if isinstance(value, Chunk) else _json.encode(_to_builtins(value))) + b"\n"


def is_pydantic_model(kind: type) -> bool:
    """Return whether the class is a pydantic model, without importing pydantic."""
    return hasattr(kind, "model_fields_set")


def _unwrap_mapping(item: Mapping[str, Any]) -> Any:
    """Return the frame in a dict, without the wrapper or the extra keys that a client has given it."""
    chunk, kind = item.get("chunk"), item.get("type")
    if kind == "chunk" and "snapshot" in item:  # an event of openai's chat helper, as a dict
        return chunk
    if isinstance(chunk, dict) and isinstance(chunk.get("bytes"), bytes):  # Bedrock's InvokeModel
        return chunk["bytes"]
    if kind in ("websocket.receive", "websocket.disconnect"):  # ASGI
        return item.get("text") or item.get("bytes")
    if _is_genai_dump(item):
        return _genai_dump_to_wire(item)
    return _json.without(dict(item), "ResponseMetadata") if "ResponseMetadata" in item else item  # boto3's own


def _unwrap_helper_event(model: Any) -> Any:
    """Return the wire's event for a model that a `.stream()` helper yields, or None if it only repeats one."""
    if ".lib.streaming" not in type(model).__module__:
        return model
    kind = getattr(model, "type", None)
    if kind == "chunk":
        return model.chunk
    return None if kind in _HELPER_EVENT_TYPES else model


def _aiohttp_message_data(message: Any) -> Any:
    """Return the text or bytes of an aiohttp WebSocket message, or None. Raises ConnectionError for an error."""
    if isinstance(message.data, Exception):
        raise ConnectionError(f"the WebSocket failed: {message.data}") from message.data
    return message.data if getattr(message.type, "name", None) in ("TEXT", "BINARY") else None


def _to_builtins(value: Any) -> Any:
    """Convert models, enums and containers to built-in values, at any depth.

    Bytes stay, for msgspec to write as standard base64. pydantic's own JSON would have the URL-safe kind.
    """
    if value is None or isinstance(value, int | float | bytes):
        return value
    if isinstance(value, str):
        return str.__str__(value)  # of an enum, or of the subclass that a client has for a value unknown to it
    if isinstance(value, Mapping):
        return {key: _to_builtins(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [_to_builtins(inner) for inner in value]
    return _dump_model(value) if is_pydantic_model(type(value)) else value


def _dump_model(model: Any) -> Any:
    """Return the fields that a pydantic model had on the wire, under their names there."""
    kind: Any = type(model)
    names, root_field = _wire_layout(kind)
    if root_field:
        return _to_builtins(getattr(model, root_field))
    set_fields, values = model.model_fields_set, vars(model)
    if kind.__module__.startswith("google."):  # its wire has no nulls, but its client sets some fields to None
        set_fields = {name for name in set_fields if values.get(name) is not None}
    return {
        # A field of type float has made 3.0 of the wire's 3.
        key: int(value) if isinstance(value, float) and value.is_integer() else _to_builtins(value)
        for name, key in names.items()
        if ((value := values.get(name)) is not None and name in _TAG_FIELDS) or name in set_fields
    } | _to_builtins(model.model_extra or {})


@lru_cache(maxsize=1024)
def _wire_layout(kind: Any) -> tuple[dict[str, str], str | None]:
    """Return the wire's name for each of a model's fields, and the field that is the whole value of a wrapper."""
    fields, class_name = kind.model_fields, kind.__name__.partition("[")[0]
    added = [name for ending, names in _CLIENT_FIELDS.items() if class_name.endswith(ending) for name in names]
    if class_name.startswith("Parsed"):
        added += _PARSED_FIELDS
    ordered = sorted(fields, key=lambda name: name not in _LEADING_FIELDS)
    names = {name: fields[name].serialization_alias or fields[name].alias or name for name in ordered}
    if "is_unknown" in fields and "raw" in fields:  # google-genai's, for a variant that it does not know
        return names, "raw"
    if list(fields) == ["root"] or (class_name, *fields) == ("Image", "value"):  # the second is ollama's
        return names, next(iter(fields))
    return _json.without(names, *added), None


def _is_genai_dump(item: Mapping[str, Any]) -> bool:
    """Return whether the dict is a dumped chunk of google-genai, with the client's names or its URL-safe base64."""
    return ("candidates" in item or "prompt_feedback" in item or "usage_metadata" in item) and bool(
        _GENAI_MARKER_KEYS & {*item}
    )


def _genai_dump_to_wire(value: Any, key: str = "") -> Any:
    """Restore a dumped chunk of google-genai to camelCase and standard base64, without nulls or the client's keys."""
    if key in _GENAI_FREE_FORM_KEYS:
        return value
    if isinstance(value, list):
        return [_genai_dump_to_wire(inner) for inner in value]
    if isinstance(value, Mapping):
        named = ((_camel_case(name), inner) for name, inner in value.items() if inner is not None)
        return {name: _genai_dump_to_wire(inner, name) for name, inner in named if name not in _GENAI_CLIENT_KEYS}
    return value.translate(_TO_STANDARD_BASE64) if key in _GENAI_BINARY_KEYS and isinstance(value, str) else value


def _camel_case(name: str) -> str:
    first, *rest = name.split("_")
    return first + "".join(map(str.capitalize, rest))
