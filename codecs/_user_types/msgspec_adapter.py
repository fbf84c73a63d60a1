"""Converts parsed JSON to a user's type with msgspec."""

from typing import Any

import msgspec


def convert_with_msgspec(value: Any, type: Any) -> Any:
    """Convert parsed JSON to `type`, accepting `3.0` as an integer. Raises ValueError if it does not fit."""
    try:
        try:
            return msgspec.convert(value, type, str_keys=True)
        except msgspec.ValidationError as error:
            if "float" not in str(error):
                raise
            return msgspec.convert(whole_floats_to_ints(value), type, str_keys=True)
    except (msgspec.ValidationError, RecursionError) as error:
        raise ValueError(str(error)) from None


def whole_floats_to_ints(value: Any) -> Any:
    """Return a copy of parsed JSON in which each float such as `3.0` is an int."""
    if isinstance(value, dict):
        return {key: whole_floats_to_ints(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return list(map(whole_floats_to_ints, value))
    return int(value) if isinstance(value, float) and value.is_integer() else value
