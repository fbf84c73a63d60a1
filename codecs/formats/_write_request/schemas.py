"""JSON schemas as providers take them. Nothing here changes the schema that it is given."""

import re
from collections.abc import Callable
from typing import Any

from partwise.codecs._common import _json
from partwise.codecs._common._json import Object, field_of, without
from partwise.codecs._common.json_schema import JSON_TYPES, members, resolved

Lose = Callable[[str], None]

_MAPS = ("properties", "$defs", "definitions", "patternProperties", "dependentSchemas")
_LISTS = ("anyOf", "oneOf", "allOf", "prefixItems")
_SINGLES = ("items", "additionalProperties", "not", "if", "then", "else", "contains", "propertyNames")
_NESTING = frozenset((*_MAPS, *_LISTS, *_SINGLES))
_COMBINERS = ("allOf", "anyOf", "oneOf")
_BOUNDS = (
    *("minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum", "multipleOf"),
    *("minLength", "maxLength", "minItems", "maxItems", "uniqueItems", "minProperties", "maxProperties"),
)
_MOST_INLINED = 1000  # references that refer to each other twice over would otherwise double at each level


def _each_inner(schema: Object, change: Callable[[Object], Object]) -> Object:
    copy = dict(schema)
    if _NESTING.isdisjoint(schema):
        return copy

    def changed(value: Any) -> Any:
        return change(value) if isinstance(value, dict) else value

    for key, value in schema.items():
        if key in _MAPS and isinstance(value, dict):
            copy[key] = {name: changed(inner) for name, inner in value.items()}
        elif (key in _LISTS or key == "items") and isinstance(value, list):
            copy[key] = list(map(changed, value))
        elif key in _SINGLES:
            copy[key] = changed(value)
    return copy


def _types(schema: Object) -> list[Any]:
    stated = schema.get("type")
    return stated if isinstance(stated, list) else [stated] if stated else []


def _type_of(value: Any) -> str:
    return "integer" if isinstance(value, float) and value.is_integer() else JSON_TYPES.get(type(value), "null")


def _one_or_all(types: list[Any]) -> Any:
    distinct = [kind for at, kind in enumerate(types) if kind not in types[:at]]
    distinct = [kind for kind in distinct if kind != "integer" or "number" not in distinct]
    return distinct[0] if len(distinct) == 1 else distinct


def completed(schema: Object) -> Object:
    """The same schema with what some validators insist on: `properties`, `items`, and a `type` beside an `enum`."""
    schema = _each_inner(schema, completed)
    if "type" not in schema and (values := members(schema)):
        schema["type"] = _one_or_all(list(dict.fromkeys(map(_type_of, values))))
    types = _types(schema)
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


def relinked(schema: Object, given: Object, lose: Lose) -> Object:
    """`schema`, made from `given`, with no reference that leads nowhere. A target that moved joins `$defs`."""
    if not _has_reference(schema):
        return schema
    definitions: Object = {}
    names: dict[str, str] = {}

    def linked(part: Object) -> Object:
        part = _each_inner(part, linked)
        reference = part.get("$ref")
        if not isinstance(reference, str) or resolved(reference, schema) is not None:
            return part
        if (target := resolved(reference, given)) is None:
            lose(f"the $ref {reference!r:.80} is no path within the schema, so any value is allowed there")
            return without(part, "$ref")
        if reference not in names:
            names[reference] = name = f"{'_'.join(re.findall('[A-Za-z0-9]+', reference))}-{len(names)}"
            definitions[name] = linked(completed(target))
        return part | {"$ref": f"#/$defs/{names[reference]}"}

    return _json.merged(linked(schema), _json.present(**{"$defs": definitions or None}))


def _has_reference(schema: Object) -> bool:
    try:
        return b'"$ref"' in _json.encode(schema)
    except (TypeError, ValueError):
        return True  # the walk will tell


def as_one_object(schema: Object, lose: Lose) -> Object:
    """A schema whose top is a plain object: a reference there is followed, and alternatives are merged."""
    followed: set[str] = set()

    def flat(part: Object) -> Object:
        if (target := resolved(part.get("$ref"), schema)) is not None and part["$ref"] not in followed:
            followed.add(part["$ref"])
            part, target = without(part, "$ref"), flat(target)
            part = _merge_objects(part, [target], all_apply=True) if "properties" in part else target | part
        for combiner in _COMBINERS:
            if branches := [flat(branch) for branch in field_of(part, combiner, list) if isinstance(branch, dict)]:
                if combiner != "allOf" and len(branches) > 1:
                    lose(f"the provider takes no {combiner} at a schema's top, so its alternatives are merged")
                part = _merge_objects(part, branches, all_apply=combiner == "allOf")
        return without(part, *_COMBINERS)

    top = schema if schema.keys().isdisjoint(("$ref", *_COMBINERS)) else flat(schema)
    if refused := [key for key in ("enum", "const", "not", "$ref") if key in top]:
        lose(f"the provider takes no {refused[0]} at a schema's top, so it is left out")
    if "object" not in (_types(top) or ["object"]):
        lose("the provider takes only an object as a tool's input, so the schema is left out")
        return {"type": "object"}
    return {"type": "object"} | without(top, "type", *refused)


def _merge_objects(outer: Object, branches: list[Object], all_apply: bool) -> Object:
    variants: dict[str, list[Any]] = {}
    for branch in branches:
        for name, inner in field_of(branch, "properties", dict).items():
            variants.setdefault(name, []).append(inner)
    joiner = "allOf" if all_apply else "anyOf"
    properties = {
        name: found[0] if all(inner == found[0] for inner in found) else {joiner: found}
        for name, found in variants.items()
    }
    needs = [[name for name in field_of(branch, "required", list) if isinstance(name, str)] for branch in branches]
    needed = [name for need in needs for name in need if all_apply or all(name in other for other in needs)]
    stated = [name for name in field_of(outer, "required", list) if isinstance(name, str)]
    required = list(dict.fromkeys([*stated, *needed]))
    properties = _json.merged(properties, field_of(outer, "properties", dict))
    alone = branches[0] if len(branches) == 1 else {}
    return alone | outer | _json.present(properties=properties, required=required or None)


def self_contained(schema: Object, lose: Lose) -> Object:
    """A schema with no reference and no alternatives, for a provider whose type for it has neither."""
    inlined = 0

    def plain(part: Object, within: tuple[str, ...]) -> Object:
        nonlocal inlined
        part = without(part, "$defs", "definitions")
        if "$ref" in part:
            reference, part, inlined = part["$ref"], without(part, "$ref"), inlined + 1
            target = resolved(reference, schema)
            if target is not None and reference not in within and inlined <= _MOST_INLINED:
                return plain(target | part, (*within, reference))
            lose("the provider takes no $ref, and this one cannot be written out, so any value is allowed there")
            return _json.present(type=(target or {}).get("type")) | plain(part, within)
        if "const" in part:
            part = {"enum": [part["const"]]} | without(part, "const")
        if properties := field_of(part, "properties", dict):  # `true` and `false` are schemas too
            allowed = {name: inner for name, inner in properties.items() if inner is not False}
            part["properties"] = {name: {} if inner is True else inner for name, inner in allowed.items()}
        part = _each_inner(part, lambda inner: plain(inner, within))
        for combiner in _COMBINERS:
            if branches := [branch for branch in field_of(part, combiner, list) if isinstance(branch, dict)]:
                part = _merge_any(branches, combiner, lose) | without(part, combiner)
        return part

    return plain(schema, ("#",))


def _merge_any(branches: list[Object], combiner: str, lose: Lose) -> Object:
    real = [branch for branch in branches if branch.get("type") != "null"] or branches
    whole = real[0]
    if len(real) > 1:
        listed = [field_of(branch, "enum", list) for branch in real]
        whole = {key: value for branch in reversed(real) for key, value in without(branch, "enum").items()}
        whole |= {"enum": [value for values in listed for value in values]} if all(listed) else {}
        if objects := [branch for branch in real if "properties" in branch]:
            whole = _merge_objects(without(whole, "properties", "required"), objects, all_apply=combiner == "allOf")
            whole["properties"] = self_contained({"properties": whole["properties"]}, lose)["properties"]
        if combiner != "allOf" and not all(listed) and any(branch.keys() - {"type", "title"} for branch in real):
            lose(f"the provider takes no {combiner}, so its alternatives are merged")
    types = [kind for branch in branches for kind in _types(completed(branch))]
    return whole | ({"type": _one_or_all(types)} if types else {})


def closed(schema: Object, lose: Lose) -> Object:
    """For a provider that compiles a grammar: no further keys in an object, and bounds only as words."""
    schema = _each_inner(schema, lambda inner: closed(inner, lose))
    if "oneOf" in schema:
        schema = without(schema, "oneOf", "discriminator") | {"anyOf": schema["oneOf"]}
    if "object" in _types(schema):
        if schema.get("additionalProperties", False) is not False:
            lose("the provider takes no object with free keys, so only the listed ones can come")
        schema["additionalProperties"] = False
    if bounds := ", ".join(f"{key}: {_json.dumps(schema[key])}" for key in _BOUNDS if key in schema):
        schema = without(schema, *_BOUNDS) | {"description": f"{schema.get('description', '')} ({bounds})".lstrip()}
    return schema


def is_strict(schema: Object) -> bool:
    """Whether every object is closed and requires all its keys, without which OpenAI's strict mode refuses it."""
    inner: list[Object] = []
    _each_inner(schema, lambda part: inner.append(part) or part)  # type: ignore[func-returns-value]
    required = field_of(schema, "required", list)
    is_closed = schema.get("additionalProperties") is False and all(
        name in required for name in field_of(schema, "properties", dict)
    )
    is_typed = bool(schema.keys() & {"type", "anyOf", "$ref"}) and not schema.keys() & {"oneOf", "allOf", "prefixItems"}
    return is_typed and (is_closed or "object" not in _types(schema)) and all(map(is_strict, inner))
