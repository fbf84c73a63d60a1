"""Respells a schema, without changing its meaning, in the keywords that every provider reads."""

import re
from typing import Any

from partwise.codecs._common._json import Object, field_of
from partwise.codecs._common.json_schema import JSON_TYPES, enum_values
from partwise.codecs.formats._write_request.schemas.walk import map_subschemas, type_keyword, types_of

# Google's spelling is that of `Schema` and `Type` in google-genai's types.py, by alias or by field name.
GOOGLE_SPELLING = re.compile(
    rb'"type":"(?:OBJECT|STRING|NUMBER|INTEGER|BOOLEAN|ARRAY|NULL|TYPE_UNSPECIFIED)"|"nullable":true'
)
_COUNTS = {
    f"{end}_{what}": f"{end}{what.title()}" for end in ("min", "max") for what in ("items", "length", "properties")
}
_KEYS = _COUNTS | {"any_of": "anyOf", "additional_properties": "additionalProperties", "defs": "$defs", "ref": "$ref"}
_COUNT_KEYS = frozenset(_COUNTS.values())
_MAY_BE_NULL = ("const", "default")  # elsewhere, a null is a field that was not set
_INTEGER = re.compile(r"-?[0-9]{1,19}")


def convert_google_schema(schema: Object) -> Object:
    """Convert Google's types in capitals, `nullable`, and numbers as strings to JSON Schema."""
    stated = {_KEYS.get(key, key): value for key, value in schema.items() if value is not None or key in _MAY_BE_NULL}
    schema = map_subschemas(stated, convert_google_schema)
    if isinstance(kind := schema.get("type"), str):
        schema["type"] = kind = kind.lower()
        if kind == "type_unspecified":
            del schema["type"]
    if isinstance(reference := schema.get("$ref"), str):
        schema["$ref"] = reference.replace("#/defs/", "#/$defs/")
    for key in _COUNT_KEYS.intersection(schema):
        schema[key] = _as_number(schema[key])
    if kind in ("integer", "number") and (values := field_of(schema, "enum", list)):
        schema["enum"] = list(map(_as_number, values))
    if schema.get("format") == "enum":
        del schema["format"]
    order = schema.pop("propertyOrdering", None) or schema.pop("property_ordering", None)
    if isinstance(order, list) and (properties := field_of(schema, "properties", dict)):
        schema["properties"] = {name: None for name in order if isinstance(name, str) and name in properties}
        schema["properties"].update(properties)
    return _make_nullable(schema) if schema.pop("nullable", None) is True else schema


def _as_number(value: Any) -> Any:
    """Return a string of digits as an int, and any other value unchanged."""
    return int(value) if isinstance(value, str) and _INTEGER.fullmatch(value) else value


def _make_nullable(schema: Object) -> Object:
    """Change the schema in place to allow null too, and return it."""
    if "$ref" in schema:
        schema["anyOf"] = [{"$ref": schema.pop("$ref")}]
    if types := types_of(schema):
        schema["type"] = type_keyword([*types, "null"])
    for key, null in (("enum", None), ("anyOf", {"type": "null"})):
        if (listed := field_of(schema, key, list)) and null not in listed:
            schema[key] = [*listed, null]
    return schema


def implied_types(schema: Object) -> list[Any]:
    """Return the types that a schema states, or else those of the values that it lists."""
    if "type" in schema:
        return types_of(schema)
    values = enum_values(schema)
    kinds = {kind: JSON_TYPES.get(kind, "null") for kind in dict.fromkeys(map(type, values))}
    if float in kinds and all(value.is_integer() for value in values if type(value) is float):
        kinds[float] = "integer"
    return list(kinds.values())


def add_required_keywords(schema: Object) -> Object:
    """Return the schema with what some validators insist on: `properties`, `items`, and a `type` beside an `enum`."""
    schema = map_subschemas(schema, add_required_keywords)
    if "type" not in schema and ("enum" in schema or "const" in schema) and (implied := implied_types(schema)):
        schema["type"] = type_keyword(implied)
    types = types_of(schema)
    if "object" in types and not isinstance(schema.get("properties"), dict):
        schema["properties"] = {}
    if "array" in types and not isinstance(items := schema.get("items"), dict):
        if isinstance(items, list):  # a tuple, as older drafts write it
            schema["prefixItems"] = items
        elif items is False:
            schema.setdefault("maxItems", len(field_of(schema, "prefixItems", list)))
        schema["items"] = {}
    if schema.get("required", ()) is None:
        del schema["required"]
    return schema
