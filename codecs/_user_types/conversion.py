"""Converts a model's JSON to the user's type, with msgspec unless the type has something of pydantic's."""

import sys
from collections.abc import Callable
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any

import msgspec

from partwise.codecs._user_types.msgspec_adapter import convert_with_msgspec

if TYPE_CHECKING:
    from partwise.codecs._user_types.pydantic_adapter import Adapter


def convert_to_type(value: Any, type: Any) -> Any:
    """Convert parsed JSON to `type`, or raise ValueError if it does not fit. As in JSON Schema, `3.0` is an integer."""
    return converter_for(type)(value)


def converter_for(type: Any) -> Callable[[Any], Any]:
    """Return a function that converts parsed JSON to `type`, and raises ValueError if it does not fit."""
    adapter = adapter_for(type)
    return adapter.convert if adapter else partial(convert_with_msgspec, type=type)


def adapter_for(type: Any) -> "Adapter | None":
    """Return the type's pydantic adapter, or None if msgspec handles it. Raises TypeError if pydantic cannot."""
    if type is Any or not ("pydantic" in sys.modules or "annotated_types" in sys.modules):
        return None
    return (_cached_adapter if is_hashable(type) else _cached_adapter.__wrapped__)(type)


@lru_cache(maxsize=256)
def _cached_adapter(type: Any) -> "Adapter | None":
    """Build the pydantic adapter for a type that needs one, importing pydantic only then."""
    from partwise.codecs._user_types.introspection import needs_pydantic

    if not needs_pydantic(type):
        return None
    try:
        from partwise.codecs._user_types.pydantic_adapter import Adapter
    except ImportError as error:
        raise TypeError(f"its constraints need pydantic 2: pip install 'partwise[pydantic]' ({error})") from None
    return Adapter(type)


def is_hashable(value: Any) -> bool:
    try:
        hash(value)
    except TypeError:
        return False
    return True


def schema_of(type: Any) -> dict[str, Any]:
    """Return the type's JSON schema, with the type itself at the top, where providers want it, and not a `$ref`."""
    if adapter := adapter_for(type):
        top, definitions = adapter.schema()
    else:
        (top,), definitions = msgspec.json.schema_components([type])
    if reference := top.get("$ref"):
        name = reference.rpartition("/")[2]
        is_recursive = f'"{reference}"'.encode() in msgspec.json.encode(definitions)
        top = definitions[name] if is_recursive else definitions.pop(name)
    return {key: value for key, value in top.items() if key != "title"} | (
        {"$defs": definitions} if definitions else {}
    )
