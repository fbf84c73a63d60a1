"""What a JSON schema says, for those who read one and those who rewrite one."""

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


def members(schema: Object) -> list[Any]:
    """The values that a schema lists, if it does."""
    return [schema["const"]] if "const" in schema else field_of(schema, "enum", list)


def required_in(schema: Object) -> dict[str, None]:
    """The names that a schema requires, as a set that keeps their order."""
    return {name: None for name in field_of(schema, "required", list) if isinstance(name, str)}


class Targets:
    """The schemas that the references within `root` name. Each path is followed once."""

    def __init__(self, root: Object) -> None:
        self._root = root
        self._found: dict[str, Object | None] = {}

    def of(self, reference: Any) -> Object | None:
        """None unless the reference is a path to a schema."""
        if not isinstance(reference, str):
            return None
        if reference not in self._found:
            self._found[reference] = _follow_pointer(reference, self._root)
        return self._found[reference]

    def walk(self, schemas: list[Any]) -> Iterator[Object]:
        """These schemas, and all that they combine or refer to. Each comes once, before it is looked into."""
        waiting, seen = list(schemas), set()
        while waiting:
            if isinstance(schema := waiting.pop(), dict) and id(schema) not in seen:
                seen.add(id(schema))
                yield schema
                waiting += [inner for key in COMBINERS for inner in field_of(schema, key, list)]
                waiting.append(self.of(schema.get("$ref")))


def _follow_pointer(reference: str, found: Any) -> Object | None:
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
    return {} if found is True else found if isinstance(found, dict) else None
