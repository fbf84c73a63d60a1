"""Some models write a list or an object as JSON text, inside a string."""

from contextlib import suppress
from typing import Any

from partwise.codecs._common import _json
from partwise.codecs._common._json import Object, field_of
from partwise.codecs._common.json_schema import COMBINERS, Targets, members


def with_json_text_read(value: Any, schema: Object) -> Any:
    """The value with each such string read, where the schema allows no string."""

    targets = Targets(schema)

    def parse_nested(value: Any, schemas: list[Any]) -> Any:
        choices = list(filter(_is_concrete, targets.walk(schemas)))
        if isinstance(value, str) and choices and not any(map(_allows_string, choices)):
            with suppress(ValueError):
                value = read if isinstance(read := _json.loads(value), list | dict) else value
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
    """As opposed to one that leads to others."""
    return "$ref" not in schema and not any(field_of(schema, key, list) for key in COMBINERS)


def _allows_string(schema: Object) -> bool:
    return "string" in schema["type"] if "type" in schema else not members(schema)


def _property_schema(schema: Object, key: str) -> Any:
    return field_of(schema, "properties", dict).get(key, schema.get("additionalProperties"))


def _item_schema(schema: Object, at: int) -> Any:
    leading = field_of(schema, "prefixItems", list)
    return leading[at] if at < len(leading) else schema.get("items")
