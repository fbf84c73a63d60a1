"""What a JSON schema says, for those who read one and those who rewrite one."""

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


def members(schema: Object) -> list[Any]:
    """The values that a schema lists, if it does."""
    return [schema["const"]] if "const" in schema else field_of(schema, "enum", list)


def resolved(reference: Any, root: Object) -> Object | None:
    """The schema that a `$ref` names, or None unless it is a path to one within `root`."""
    if not isinstance(reference, str) or reference.partition("/")[0] != "#":
        return None
    from urllib.parse import unquote  # slow to import

    found: Any = root
    for step in unquote(reference).split("/")[1:]:
        step = step.replace("~1", "/").replace("~0", "~")
        if isinstance(found, list):
            found = {str(at): inner for at, inner in enumerate(found)}
        found = found.get(step) if isinstance(found, dict) else None
    return {} if found is True else found if isinstance(found, dict) else None
