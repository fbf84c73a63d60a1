"""Puts right the harmless ways in which a frame can miss its wire struct. Only a frame that did miss comes here."""

from functools import cache
from typing import Any

from msgspec import inspect

from partwise.codecs._common import _json

# Cloudflare parses each token as JSON, so that "4" and "true" arrive as 4 and true.
_TEXTS = (
    *("content", "text", "delta", "response", "transcript", "partial_json", "input", "string_value"),
    *("thinking", "reasoning", "reasoning_content", "reasoning_text"),
)
_LABELS = ("id", "call_id", "item_id", "tool_use_id", "title", "refusal")  # a number is text here too, but no boolean

_study = cache(inspect.type_info)


def tidied(value: Any, shape: Any) -> Any:
    """A copy without nulls where `shape` has no room for them, and with text for a number or a boolean in a text."""
    return _tidied(value, _study(shape), "text")


def _tidied(value: Any, wanted: inspect.Type, name: str) -> Any:
    for kind in wanted.types if isinstance(wanted, inspect.UnionType) else (wanted,):
        match kind, value:
            case inspect.StructType(), dict():
                given = (field for field in kind.fields if value.get(field.encode_name) is not None)
                return {field.encode_name: _tidied(value[field.encode_name], field.type, field.name) for field in given}
            case inspect.ListType(), list():
                return [_tidied(item, kind.item_type, "") for item in value if item is not None]
            case inspect.DictType(), dict() if not isinstance(kind.value_type, inspect.AnyType):
                return {key: _tidied(item, kind.value_type, "") for key, item in value.items() if item is not None}
            case inspect.StrType(), bool() if name not in _TEXTS:
                return value or None
            case inspect.StrType(), int() | float() if name in _TEXTS or name in _LABELS:
                return _json.dumps(value)
    return value
