"""Values by msgspec."""

from typing import Any

import msgspec


def by_msgspec(value: Any, type: Any) -> Any:
    try:
        try:
            return msgspec.convert(value, type, str_keys=True)
        except msgspec.ValidationError as error:
            if "float" not in str(error):
                raise
            return msgspec.convert(with_integers(value), type, str_keys=True)
    except (msgspec.ValidationError, RecursionError) as error:
        raise ValueError(str(error)) from None


def with_integers(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: with_integers(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return list(map(with_integers, value))
    return int(value) if isinstance(value, float) and value.is_integer() else value
