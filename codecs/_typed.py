"""A model's JSON as a value of the user's type."""

from typing import Any

import msgspec


def typed(value: Any, type: Any) -> Any:
    """Raises ValueError if the value does not fit. As in JSON Schema, `3.0` is an integer."""
    try:
        try:
            return msgspec.convert(value, type, str_keys=True)
        except msgspec.ValidationError as error:
            if "float" not in str(error):
                raise
            return msgspec.convert(_with_integers(value), type, str_keys=True)
    except (msgspec.ValidationError, RecursionError) as error:
        raise ValueError(str(error)) from None


def _with_integers(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _with_integers(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return list(map(_with_integers, value))
    return int(value) if isinstance(value, float) and value.is_integer() else value


def schema_of(type: Any) -> dict[str, Any]:
    """The type's JSON schema, with the type itself at the top, where providers want it and msgspec puts a reference."""
    (top,), definitions = msgspec.json.schema_components([type])
    if reference := top.get("$ref"):
        name = reference.rpartition("/")[2]
        is_recursive = f'"{reference}"'.encode() in msgspec.json.encode(definitions)
        top = definitions[name] if is_recursive else definitions.pop(name)
    return {key: value for key, value in top.items() if key != "title"} | (
        {"$defs": definitions} if definitions else {}
    )
