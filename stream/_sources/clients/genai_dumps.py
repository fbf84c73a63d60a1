"""A chunk of google-genai that was dumped to a dict, with the client's own names or its URL-safe base64."""

from collections.abc import Mapping
from typing import Any

_MARKS = {"sdk_http_response", "sdkHttpResponse", "usage_metadata", "model_version", "response_id"}
_ADDED = ("sdkHttpResponse", "automaticFunctionCallingHistory", "parsed")
_FREE_FORM = ("args", "response", "partMetadata")
_BINARY = ("thoughtSignature", "continuationToken", "data")
_STANDARD = str.maketrans("-_", "+/")


def is_dumped(item: Mapping[str, Any]) -> bool:
    return ("candidates" in item or "prompt_feedback" in item or "usage_metadata" in item) and bool(_MARKS & {*item})


def as_on_the_wire(value: Any, key: str = "") -> Any:
    if key in _FREE_FORM:
        return value
    if isinstance(value, list):
        return [as_on_the_wire(inner) for inner in value]
    if isinstance(value, Mapping):
        named = ((_camel_case(name), inner) for name, inner in value.items() if inner is not None)
        return {name: as_on_the_wire(inner, name) for name, inner in named if name not in _ADDED}
    return value.translate(_STANDARD) if key in _BINARY and isinstance(value, str) else value


def _camel_case(name: str) -> str:
    first, *rest = name.split("_")
    return first + "".join(map(str.capitalize, rest))
