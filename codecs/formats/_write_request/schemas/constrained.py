"""Rewrites schemas for a provider that compiles a grammar. What a grammar cannot hold moves into the description.

Claude's rules are those of anthropic's lib/_parse/_transform.py. OpenAI's are those of openai's lib/_pydantic.py and
pydantic-ai's profiles/openai.py, with the sizes from OpenAI's guide to structured outputs.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from graphlib import CycleError, TopologicalSorter

from partwise.codecs._common import _json
from partwise.codecs._common._json import Object, field_of, without
from partwise.codecs._common.json_schema import enum_values, required_names
from partwise.codecs.formats._write_request.schemas.walk import DEFINITIONS, Lose, map_subschemas, subschemas, types_of

_FORMATS = ("date-time", "time", "date", "duration", "email", "hostname", "ipv4", "ipv6", "uuid")
_CLAUDES_FORMATS = (*_FORMATS, "uri")
_BOUNDS = (
    *("minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum", "multipleOf"),
    *("minLength", "maxLength", "minItems", "maxItems", "uniqueItems", "minProperties", "maxProperties"),
)
_DESCRIBED_IF_STRICT = (
    *("uniqueItems", "contains", "minContains", "maxContains", "unevaluatedItems"),
    *("minProperties", "maxProperties", "propertyNames", "unevaluatedProperties", "contentEncoding"),
)
_NEVER_STRICT = frozenset(
    ("oneOf", "allOf", "not", "if", "prefixItems", "patternProperties", "dependentRequired", "dependentSchemas")
)
_DEFINITION = re.compile(r"#(/(\$defs|definitions)/[^/]+)?")
_LOOKAROUND = re.compile(r"\(\?<?[=!]")
_STRICT_LIMITS = {"levels": 10, "properties": 5000, "enum values": 1000, "characters in names and values": 120_000}


def close_objects(schema: Object, lose: Lose) -> Object:
    """Return the schema for Claude: objects take no further keys, and bounds and unknown formats are only described."""
    has_free_keys = False

    def close(part: Object) -> Object:
        """Close one subschema, and those inside it."""
        nonlocal has_free_keys
        part = _with_any_of(map_subschemas(part, close))
        if "object" in types_of(part):
            if part.get("additionalProperties", False) is not False:
                has_free_keys = True
            part["additionalProperties"] = False
        unknown = ["format"] if "format" in part and part["format"] not in _CLAUDES_FORMATS else []
        return _move_to_description(part, [*filter(part.__contains__, _BOUNDS), *unknown])

    schema = close(schema)
    if has_free_keys:
        lose("the provider takes no object with free keys, so only the listed ones can come")
    return schema


def _with_any_of(schema: Object) -> Object:
    """Return the schema with `anyOf` in place of `oneOf`."""
    return without(schema, "oneOf", "discriminator") | {"anyOf": schema["oneOf"]} if "oneOf" in schema else schema


def _move_to_description(schema: Object, keys: list[str], spell: Callable[[str], str] = str) -> Object:
    """Return the schema without these keywords, which are appended to its description instead."""
    if not keys:
        return schema
    words = ", ".join(f"{spell(key)}: {_json.dumps(schema[key])}" for key in keys)
    return without(schema, *keys) | {"description": f"{schema.get('description', '')} ({words})".lstrip()}


def _split_camel_case(keyword: str) -> str:
    """Return a keyword as lower-case words, such as "min items"."""
    return re.sub("[A-Z]", r" \g<0>", keyword).lower()


def make_strict(schema: Object) -> Object:
    """Return the schema as near to OpenAI's strict mode as it can come; `why_not_strict` says if that is enough.

    An optional key becomes required and keeps its type, so that whatever the model writes fits the schema as given.
    """
    # Before the walk: words that held other words would double their backslashes at each level.
    described = [*_non_strict_keywords(schema), *(["default"] if schema.get("default") is not None else [])]
    schema = map_subschemas(
        without(_move_to_description(schema, described, _split_camel_case), "default", "discriminator"), make_strict
    )
    if "anyOf" not in schema:
        schema = _with_any_of(schema)
        if len(field_of(schema, "allOf", list)) == 1:
            schema["anyOf"] = schema.pop("allOf")
        elif "$ref" in schema and len(schema) > 1:
            schema["anyOf"] = [{"$ref": schema.pop("$ref")}]
    # An object that lists no keys is a mapping, which closing would empty.
    if "object" in types_of(schema) and (names := field_of(schema, "properties", dict)):
        schema.setdefault("additionalProperties", False)
        schema["required"] = list(required_names(schema) | dict.fromkeys(names))
    elif schema.get("additionalProperties") is False:
        schema.setdefault("required", [])
    return schema


def _non_strict_keywords(schema: Object) -> Iterator[str]:
    """Yield the schema's keywords that strict mode refuses and that a description can stand in for."""
    yield from filter(schema.__contains__, _DESCRIBED_IF_STRICT)
    if "format" in schema and schema["format"] not in _FORMATS:
        yield "format"
    if "pattern" in schema and _LOOKAROUND.search(str(schema["pattern"])):
        yield "pattern"


def why_not_strict(schema: Object) -> str | None:
    """Return what OpenAI's strict mode would refuse in the schema as it stands, if anything."""
    if schema.get("type") != "object" or "anyOf" in schema:
        return "a top that is no plain object"
    sizes = dict.fromkeys(_STRICT_LIMITS, 0)
    for part, level in _walk_with_depth(schema):
        if why := _why_part_not_strict(part):
            return why
        names, values = field_of(part, "properties", dict), enum_values(part)
        sizes["levels"] = max(sizes["levels"], level)
        sizes["properties"] += len(names)
        if "enum" in part:
            sizes["enum values"] += len(values)
        sizes["characters in names and values"] += sum(len(item) for item in (*names, *values) if isinstance(item, str))
    if passed := [what for what, limit in _STRICT_LIMITS.items() if sizes[what] > limit]:
        return f"more than {_STRICT_LIMITS[passed[0]]} {passed[0]}"
    return "an object that must hold itself without end" if _is_infinitely_recursive(schema) else None


def _walk_with_depth(root: Object) -> Iterator[tuple[Object, int]]:
    """Yield each subschema with the number of objects that it is or is inside of. A definition counts by itself."""
    waiting = [(part, 0) for part in _definitions(root).values()]
    while waiting:
        part, level = waiting.pop()
        if "properties" in part:
            level += 1
        yield part, level
        waiting += ((inner, level) for inner in subschemas(part))


def _definitions(root: Object) -> dict[str, Object]:
    """Return the top and its definitions, each under the reference to it."""
    named = {f"#/{key}/{name}": part for key in DEFINITIONS for name, part in field_of(root, key, dict).items()}
    return {"#": without(root, *DEFINITIONS)} | {path: part for path, part in named.items() if isinstance(part, dict)}


def _why_part_not_strict(schema: Object) -> str | None:
    """Return what strict mode would refuse in this one subschema, or None."""
    if refused := [*sorted(_NEVER_STRICT.intersection(schema)), *_non_strict_keywords(schema)]:
        return f"this {refused[0]}" if refused[0] in ("format", "pattern") else refused[0]
    if "$ref" in schema:
        is_plain = len(schema) == 1 and _DEFINITION.fullmatch(str(schema["$ref"]))
        return None if is_plain else "a $ref that has a sibling, or names no definition"
    names = field_of(schema, "properties", dict)
    inner = (*names.values(), *field_of(schema, "anyOf", list))
    if not ("type" in schema or "anyOf" in schema) or not all(isinstance(item, dict) for item in inner):
        return "a value of any type"
    if "object" not in types_of(schema) and not names:
        return None
    if schema.get("additionalProperties") is not False or "anyOf" in schema:
        return "an object with free keys"
    required = required_names(schema).keys()
    return None if required == names.keys() else "an object whose required keys are not just those that it lists"


def _is_infinitely_recursive(root: Object) -> bool:
    """Return whether required keys make a value hold itself without end.

    A key that was optional may have been all that let a recursive type end.
    """
    try:
        TopologicalSorter(
            {path: list(_required_references(part)) for path, part in _definitions(root).items()}
        ).prepare()
    except CycleError:
        return True
    return False


def _required_references(schema: Object) -> Iterable[str]:
    """Return the references that every value of the schema goes through."""
    if "$ref" in schema:
        return [schema["$ref"]]
    inner = field_of(schema, "properties", dict).values() if schema.get("type") == "object" else ()
    alternatives = field_of(schema, "anyOf", list)
    return [path for item in (alternatives if len(alternatives) == 1 else inner) for path in _required_references(item)]
