"""Reads JSON schemas, for the code that parses values by them and the code that rewrites them."""

import re
from collections.abc import Iterator
from typing import Any

from partwise.codecs._common._json import Object, field_of

JSON_TYPES = {
    str: "string",
    bool: "boolean",
    int: "integer",
    float: "number",
    list: "array",
    dict: "object",
    type(None): "null",
}
COMBINERS = ("allOf", "anyOf", "oneOf")

_INDEX = re.compile(r"0|[1-9][0-9]{0,9}")


def enum_values(schema: Object) -> list[Any]:
    """Return the values that a schema lists in `const` or `enum`, or an empty list."""
    return [schema["const"]] if "const" in schema else field_of(schema, "enum", list)


def required_names(schema: Object) -> dict[str, None]:
    """Return the property names that a schema requires, as the keys of a dict so that they keep their order."""
    return {name: None for name in field_of(schema, "required", list) if isinstance(name, str)}


class RefResolver:
    """Resolves the `$ref`s within a root schema, and caches each result."""

    def __init__(self, root: Object) -> None:
        self._root = root
        self._found: dict[str, Object | None] = {}

    def resolve(self, reference: Any) -> Object | None:
        """Return the schema that a `$ref` points to, or None if it is not a local path to a schema."""
        if not isinstance(reference, str):
            return None
        if reference not in self._found:
            self._found[reference] = _follow_pointer(reference, self._root)
        return self._found[reference]

    def walk(self, schemas: list[Any]) -> Iterator[Object]:
        """Yield these schemas and all that they combine or refer to, each once and before its children are read."""
        waiting, seen = list(schemas), set()
        while waiting:
            if isinstance(schema := waiting.pop(), dict) and id(schema) not in seen:
                seen.add(id(schema))
                yield schema
                waiting += [inner for key in COMBINERS for inner in field_of(schema, key, list)]
                waiting.append(self.resolve(schema.get("$ref")))


def _follow_pointer(reference: str, found: Any) -> Object | None:
    """Return the schema that a `#/a/b` JSON pointer names inside the root `found`, or None."""
    if reference.partition("/")[0] != "#":
        return None
    if "%" in reference:
        from urllib.parse import unquote  # slow to import

        reference = unquote(reference)
    for step in reference.split("/")[1:]:
        if isinstance(found, dict):
            found = found.get(step.replace("~1", "/").replace("~0", "~"))
        elif isinstance(found, list) and _INDEX.fullmatch(step) and int(step) < len(found):
            found = found[int(step)]
        else:
            return None
    if found is True:  # the schema that allows anything
        return {}
    return found if isinstance(found, dict) else None
