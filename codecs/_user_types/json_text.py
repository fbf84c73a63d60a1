"""Parses the lists and objects that some models write as JSON text inside a string."""

from contextlib import suppress
from typing import Any

from partwise.codecs._common import _json
from partwise.codecs._common._json import Object, field_of
from partwise.codecs._common.json_schema import COMBINERS, RefResolver, enum_values


def parse_embedded_json(value: Any, schema: Object) -> Any:
    """Return the value with each string that holds a JSON list or object parsed, where the schema allows no string."""

    targets = RefResolver(schema)

    def parse_nested(value: Any, schemas: list[Any]) -> Any:
        """Parse such strings in a value that must match one of these schemas, recursively."""
        choices = list(filter(_is_concrete, targets.walk(schemas)))
        if isinstance(value, str) and choices and not any(map(_allows_string, choices)):
            with suppress(ValueError):
                parsed = _json.loads(value)
                if isinstance(parsed, list | dict):
                    value = parsed
        if isinstance(value, dict):
            return {
                key: parse_nested(inner, [_property_schema(choice, key) for choice in choices])
                for key, inner in value.items()
            }
        if isinstance(value, list):
            return [
                parse_nested(inner, [_item_schema(choice, at) for choice in choices]) for at, inner in enumerate(value)
            ]
        return value

    return parse_nested(value, [schema])


def _is_concrete(schema: Object) -> bool:
    """Return whether the schema describes a value itself, and does not refer to or combine other schemas."""
    return "$ref" not in schema and not any(field_of(schema, key, list) for key in COMBINERS)


def _allows_string(schema: Object) -> bool:
    """Return whether the schema's type includes strings, or it has neither a type nor listed values."""
    return "string" in schema["type"] if "type" in schema else not enum_values(schema)


def _property_schema(schema: Object, key: str) -> Any:
    """Return the schema for an object's property `key`, or None."""
    return field_of(schema, "properties", dict).get(key, schema.get("additionalProperties"))


def _item_schema(schema: Object, at: int) -> Any:
    """Return the schema for an array's item at index `at`, or None."""
    leading = field_of(schema, "prefixItems", list)
    return leading[at] if at < len(leading) else schema.get("items")
