"""Holds all imports of pydantic. It is loaded only when a pydantic type or value is met."""

from collections.abc import Callable
from typing import Any

from pydantic import AfterValidator, ConfigDict, Field, TypeAdapter, ValidationError
from pydantic.json_schema import GenerateJsonSchema
from pydantic_core import core_schema, to_jsonable_python

__all__ = [
    "AfterValidator",
    "ConfigDict",
    "Field",
    "GenerateJsonSchema",
    "TypeAdapter",
    "ValidationError",
    "core_schema",
    "dump_by_type",
    "dump_value",
]


def dump_value(value: Any, fallback: Callable[[Any], Any]) -> Any:
    """Convert a value to JSON types, under its aliases. `fallback` gets what pydantic cannot. Raises TypeError."""
    try:
        return to_jsonable_python(value, by_alias=True, fallback=fallback)
    except (ValueError, RuntimeError) as error:
        raise TypeError(f"{type(value).__name__} cannot be written as JSON: {error}") from None


def dump_by_type(value: Any) -> Any:
    """Convert a value of a special type, such as a secret, to JSON types. Only its type's schema can do that."""
    return TypeAdapter(type(value)).dump_python(value, mode="json", by_alias=True)
