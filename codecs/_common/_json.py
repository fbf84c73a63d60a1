"""Reads and writes JSON as providers really write it, with msgspec. `json` reads only what msgspec rejects."""

import json
import math
import re
import sys
from itertools import accumulate
from typing import Any

import msgspec

Object = dict[str, Any]

DECODE_ERRORS = (msgspec.DecodeError, UnicodeError, RecursionError)
"""All that a msgspec decoder raises for its input."""


class TooDeep(ValueError):
    """The error raised in place of RecursionError for JSON that is nested too deeply."""

    def __init__(self) -> None:
        super().__init__("JSON is nested too deeply for Python to follow")


_decode = msgspec.json.Decoder().decode
_check_syntax = msgspec.json.Decoder(msgspec.Raw).decode
_SURROGATE = re.compile("[\ud800-\udfff]")
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))
_DEPTH_STEP = {ord("["): 1, ord("{"): 1, ord("]"): -1, ord("}"): -1}
_PYDANTIC_PACKAGES = ("pydantic", "pydantic_core", "annotated_types")
_PYDANTIC_ATTRIBUTES = ("__get_pydantic_core_schema__", "__pydantic_validator__", "__pydantic_config__")


def _finite_or_none(number: str) -> float | None:
    """Parse a float, and return None for NaN or an infinity."""
    return value if math.isfinite(value := float(number)) else None


_tolerant_decoder = json.JSONDecoder(strict=False, parse_constant=_finite_or_none, parse_float=_finite_or_none)


def loads_tolerant(text: str) -> Any:
    """Parse JSON, also accepting raw control characters, lone surrogates (kept), and NaN and infinities (as None)."""
    return _tolerant_decoder.decode(text)


def _reject_constant(constant: str) -> None:
    """Raise ValueError for `NaN` or `Infinity`, which the `json` module would accept."""
    raise ValueError(f"{constant} is not JSON")


def loads(text: str | bytes) -> Any:
    """Parse standard JSON, with U+FFFD for half a surrogate pair. Raises ValueError."""
    try:
        try:
            return _decode(text)
        except (msgspec.DecodeError, UnicodeError):
            return fix_surrogates(json.loads(text, parse_constant=_reject_constant))
    except RecursionError:
        raise TooDeep from None


def is_from_pydantic(thing: Any) -> bool:
    """Return whether this is a pydantic model, special type, constraint or validator, or a value of such a type."""
    kind = thing if isinstance(thing, type) else type(thing)
    if any(str(base.__module__).partition(".")[0] in _PYDANTIC_PACKAGES for base in kind.__mro__):
        return True
    return any(hasattr(kind, mark) for mark in _PYDANTIC_ATTRIBUTES)


def as_builtin(value: Any) -> Any:
    """Convert a pydantic value to JSON types, or raise TypeError. This is msgspec's hook for unknown values."""
    if isinstance(value, type) or not is_from_pydantic(value):
        raise TypeError(f"{type(value).__name__} cannot be written as JSON")
    from partwise.codecs._common._pydantic import dump_by_type, dump_value

    return fix_surrogates(
        dump_value(value, lambda inner: dump_by_type(inner) if is_from_pydantic(inner) else plain(inner))
    )


_encode = msgspec.json.Encoder(enc_hook=as_builtin).encode


def with_dataclasses_dumped(value: Any) -> Any:
    """Return the value with each pydantic dataclass in it converted to JSON types.

    msgspec takes a pydantic dataclass for a plain one, and would ignore its aliases and what it excludes.
    """
    if "pydantic.dataclasses" not in sys.modules:
        return value
    if isinstance(value, dict):
        return {key: with_dataclasses_dumped(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return list(map(with_dataclasses_dumped, value))
    return as_builtin(value) if hasattr(type(value), "__pydantic_serializer__") else value


def encode(value: Any) -> bytes:
    """Encode as compact JSON, with U+FFFD for half a surrogate pair. Raises ValueError if nested too deeply."""
    try:
        try:
            return _encode(value)
        except UnicodeEncodeError:
            return _encode(fix_surrogates(value))
    except RecursionError:
        raise TooDeep from None


def dumps(value: Any) -> str:
    """Encode as compact JSON, and return it as a string."""
    return encode(value).decode()


def plain(value: Any) -> Any:
    """Return a deep copy that is made only of JSON's own types."""
    return loads(encode(value))


def as_text(value: Any) -> str:
    """Return a string unchanged, and any other value as JSON text."""
    return value if isinstance(value, str) else dumps(value)


def present(**fields: Any) -> Object:
    """Return a dict of the keyword arguments that are not None."""
    kept = {}
    for key, value in fields.items():  # quicker than a comprehension before Python 3.12, and this is called often
        if value is not None:
            kept[key] = value
    return kept


def field_of(value: Object, key: str, kind: type) -> Any:
    """Return `value[key]` if it has type `kind`, or else an empty `kind()`. An echo's payload may be any JSON."""
    return value[key] if isinstance(value.get(key), kind) else kind()


def without(value: Object, *keys: str) -> Object:
    """Return a shallow copy of the dict without these keys."""
    return {key: inner for key, inner in value.items() if key not in keys}


def merged(value: Object, other: Object) -> Object:
    """Return `value | other`, with dicts under the same key merged recursively."""
    whole = value | other
    for key, inner in other.items():
        if type(inner) is dict and type(value.get(key)) is dict:
            whole[key] = merged(value[key], inner)
    return whole


def nested(path: str, value: Any) -> Object:
    """Wrap the value in dicts along a dotted path, so that `a.b` gives `{"a": {"b": value}}`."""
    key, _, rest = path.partition(".")
    return {key: nested(rest, value) if rest else value}


def fix_surrogates(value: Any) -> Any:
    """Return a copy that UTF-8 can encode, with surrogate pairs joined and lone halves replaced by U+FFFD."""
    if isinstance(value, str):
        if not value.isascii() and _SURROGATE.search(value):
            return value.encode("utf-16-le", "surrogatepass").decode("utf-16-le", "replace")
        return value
    if isinstance(value, dict):
        return dict(zip(map(fix_surrogates, value), map(fix_surrogates, value.values()), strict=True))
    if isinstance(value, list | tuple):
        return type(value)(map(fix_surrogates, value))
    if isinstance(value, msgspec.Struct):
        return msgspec.structs.replace(value, **fix_surrogates(msgspec.structs.asdict(value)))
    return value


def split_trailing_surrogate(text: str) -> tuple[str, str]:
    """Split off a trailing first half of a surrogate pair, whose second half may be in the next piece."""
    return (text[:-1], text[-1]) if "\ud800" <= text[-1:] <= "\udbff" else (text, "")


def is_json(data: bytes) -> bool:
    """Return whether `loads` would parse the data."""
    try:
        loads(data)
    except ValueError:
        return False
    return True


def is_complete_json(data: bytes) -> bool:
    """Return whether `data` is one complete JSON value, by the rules of `loads_tolerant`."""
    try:
        _check_syntax(data)
    except DECODE_ERRORS:
        try:
            loads_tolerant(data.decode(errors="replace"))
        except (ValueError, RecursionError):
            return False
    return True


def nests_deeper(data: bytes | bytearray, depth: int) -> bool:
    """Return whether brackets outside strings nest more than `depth` deep, in linear time and without recursion."""
    # Taking the brackets out is several times as quick as `count`.
    if len(data) <= depth or len(data) - len(data.replace(b"{", b"", depth + 1).replace(b"[", b"", depth + 1)) <= depth:
        return False
    structure = data.replace(b"\\\\", b"").replace(b'\\"', b"").translate(None, _NOT_STRUCTURE)
    brackets = b"".join(structure.split(b'"')[::2])
    return any(map(depth.__lt__, accumulate(map(_DEPTH_STEP.__getitem__, brackets))))
