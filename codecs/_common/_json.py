"""JSON as providers really write it. msgspec does the work; the `json` module reads only what msgspec refuses."""

import json
import math
import re
import sys
from itertools import accumulate
from typing import Any

import msgspec

Object = dict[str, Any]

REFUSED = (msgspec.DecodeError, UnicodeError, RecursionError)
"""All that a msgspec decoder raises for its input."""


class TooDeep(ValueError):
    """Stands in for RecursionError."""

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
    return value if math.isfinite(value := float(number)) else None


_tolerant_decoder = json.JSONDecoder(strict=False, parse_constant=_finite_or_none, parse_float=_finite_or_none)


def loads_tolerant(text: str) -> Any:
    """Also accept raw control characters, lone surrogates (kept), and NaN and the infinities (as None)."""
    return _tolerant_decoder.decode(text)


def _reject_constant(constant: str) -> None:
    raise ValueError(f"{constant} is not JSON")


def loads(text: str | bytes) -> Any:
    """Read standard JSON, with U+FFFD for half a surrogate pair. Raises ValueError."""
    try:
        try:
            return _decode(text)
        except (msgspec.DecodeError, UnicodeError):
            return mend(json.loads(text, parse_constant=_reject_constant))
    except RecursionError:
        raise TooDeep from None


def is_from_pydantic(thing: Any) -> bool:
    """Whether this is a model, a special type, a constraint or a validator, or a value of such a type."""
    kind = thing if isinstance(thing, type) else type(thing)
    if any(str(base.__module__).partition(".")[0] in _PYDANTIC_PACKAGES for base in kind.__mro__):
        return True
    return any(hasattr(kind, mark) for mark in _PYDANTIC_ATTRIBUTES)


def as_builtin(value: Any) -> Any:
    """msgspec's hook for a value that it does not know, which may be pydantic's."""
    if isinstance(value, type) or not is_from_pydantic(value):
        raise TypeError(f"{type(value).__name__} cannot be written as JSON")
    from partwise.codecs._common._pydantic import dump_by_type, dump_value

    return mend(dump_value(value, lambda inner: dump_by_type(inner) if is_from_pydantic(inner) else plain(inner)))


_encode = msgspec.json.Encoder(enc_hook=as_builtin).encode


def with_dataclasses_dumped(value: Any) -> Any:
    """msgspec takes a pydantic dataclass for a plain one, and would ignore its aliases and what it excludes."""
    if "pydantic.dataclasses" not in sys.modules:
        return value
    if isinstance(value, dict):
        return {key: with_dataclasses_dumped(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return list(map(with_dataclasses_dumped, value))
    return as_builtin(value) if hasattr(type(value), "__pydantic_serializer__") else value


def encode(value: Any) -> bytes:
    """Compact JSON on one line, with U+FFFD for half a surrogate pair. Raises ValueError if nested too deeply."""
    try:
        try:
            return _encode(value)
        except UnicodeEncodeError:
            return _encode(mend(value))
    except RecursionError:
        raise TooDeep from None


def dumps(value: Any) -> str:
    return encode(value).decode()


def plain(value: Any) -> Any:
    """A deep copy made of JSON's own types."""
    return loads(encode(value))


def as_text(value: Any) -> str:
    return value if isinstance(value, str) else dumps(value)


def present(**fields: Any) -> Object:
    """An object of the fields that are not None."""
    kept = {}
    for key, value in fields.items():  # quicker than a comprehension before Python 3.12, and this is called often
        if value is not None:
            kept[key] = value
    return kept


def field_of(value: Object, key: str, kind: type) -> Any:
    """`value[key]` if it is of this kind, else an empty one. For an echo's payload, which may be any JSON."""
    return value[key] if isinstance(value.get(key), kind) else kind()


def without(value: Object, *keys: str) -> Object:
    return {key: inner for key, inner in value.items() if key not in keys}


def merged(value: Object, other: Object) -> Object:
    """`value | other`, but objects under the same key are merged too."""
    whole = value | other
    for key, inner in other.items():
        if type(inner) is dict and type(value.get(key)) is dict:
            whole[key] = merged(value[key], inner)
    return whole


def nested(path: str, value: Any) -> Object:
    """`{"a": {"b": value}}` for the path `a.b`."""
    key, _, rest = path.partition(".")
    return {key: nested(rest, value) if rest else value}


def mend(value: Any) -> Any:
    """A copy in which surrogate pairs are joined and lone halves are U+FFFD, so that it can be written as UTF-8."""
    if isinstance(value, str):
        if not value.isascii() and _SURROGATE.search(value):
            return value.encode("utf-16-le", "surrogatepass").decode("utf-16-le", "replace")
        return value
    if isinstance(value, dict):
        return dict(zip(map(mend, value), map(mend, value.values()), strict=True))
    if isinstance(value, list | tuple):
        return type(value)(map(mend, value))
    if isinstance(value, msgspec.Struct):
        return msgspec.structs.replace(value, **mend(msgspec.structs.asdict(value)))
    return value


def hold_half(text: str) -> tuple[str, str]:
    """Split off a trailing first half of a surrogate pair, whose second half may be in the next piece."""
    return (text[:-1], text[-1]) if "\ud800" <= text[-1:] <= "\udbff" else (text, "")


def is_json(data: bytes) -> bool:
    """Whether `loads` would succeed."""
    try:
        loads(data)
    except ValueError:
        return False
    return True


def is_whole(data: bytes) -> bool:
    """Whether `data` is one JSON value, by the tolerant reading."""
    try:
        _check_syntax(data)
    except REFUSED:
        try:
            loads_tolerant(data.decode(errors="replace"))
        except (ValueError, RecursionError):
            return False
    return True


def nests_deeper(data: bytes | bytearray, depth: int) -> bool:
    """Whether brackets outside strings nest more than `depth` deep. Linear, and without recursion."""
    # Taking the brackets out is several times as quick as `count`.
    if len(data) <= depth or len(data) - len(data.replace(b"{", b"", depth + 1).replace(b"[", b"", depth + 1)) <= depth:
        return False
    structure = data.replace(b"\\\\", b"").replace(b'\\"', b"").translate(None, _NOT_STRUCTURE)
    brackets = b"".join(structure.split(b'"')[::2])
    return any(map(depth.__lt__, accumulate(map(_DEPTH_STEP.__getitem__, brackets))))
