"""Some models write a list or an object as JSON text, inside a string."""

from contextlib import suppress
from typing import Any

from partwise.codecs._common import _json
from partwise.codecs._common._json import Object, field_of
from partwise.codecs._common.json_schema import COMBINERS, Targets, members


def with_json_text_read(value: Any, schema: Object) -> Any:
    """The value with each such string read, where the schema allows no string."""

    targets = Targets(schema)

    def mended(value: Any, schemas: list[Any]) -> Any:
        choices = list(filter(_is_a_choice, targets.reached_from(schemas)))
        if isinstance(value, str) and choices and not any(map(_takes_a_string, choices)):
            with suppress(ValueError):
                value = read if isinstance(read := _json.loads(value), list | dict) else value
        if isinstance(value, dict):
            return {key: mended(inner, [_of_key(one, key) for one in choices]) for key, inner in value.items()}
        if isinstance(value, list):
            return [mended(inner, [_of_item(one, at) for one in choices]) for at, inner in enumerate(value)]
        return value

    return mended(value, [schema])


def _is_a_choice(schema: Object) -> bool:
    """As opposed to one that leads to others."""
    return "$ref" not in schema and not any(field_of(schema, key, list) for key in COMBINERS)


def _takes_a_string(schema: Object) -> bool:
    return "string" in schema["type"] if "type" in schema else not members(schema)


def _of_key(schema: Object, key: str) -> Any:
    return field_of(schema, "properties", dict).get(key, schema.get("additionalProperties"))


def _of_item(schema: Object, at: int) -> Any:
    leading = field_of(schema, "prefixItems", list)
    return leading[at] if at < len(leading) else schema.get("items")
