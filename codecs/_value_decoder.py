"""Decodes bytes into values of any msgspec or pydantic type, one a frame, for `decode_as`."""

from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Any

import msgspec
import msgspec.inspect

from partwise.codecs._common import _json
from partwise.codecs._errors.faults import ENDINGS, MAX_WARNINGS, Ended, Fault, error_for_ending, excerpt, malformed
from partwise.codecs._errors.reports import error_from_body, is_error, provider_error
from partwise.codecs._user_types.conversion import adapter_for, is_hashable, schema_of
from partwise.codecs.events import Error, Warning
from partwise.codecs.formats._read_stream.reader import parse_frame
from partwise.codecs.framing.base import DONE, Chunk, as_bytes
from partwise.codecs.framing.sniff import Sniffer
from partwise.codecs.limits import Limits
from partwise.codecs.loss import LossyEncode, log_warning


class ValueDecoder:
    """The counterpart of Decoder that gives values of one type. A fault is kept in `error`, and not raised."""

    def __init__(self, type: Any, limits: Limits | None, strict: bool) -> None:
        self.ended = False
        self.error: Error | None = None
        self.warnings: list[Warning] = []
        self._strict = strict
        self._as_frame: Callable[[object], bytes] | None = None  # as in Decoder
        self._values: list[Any] = []
        inspect_type = _inspect_type if is_hashable(type) else _inspect_type.__wrapped__
        self._decode, self._tag_field, self._tags, is_array = inspect_type(type)
        self._sniffer = Sniffer(self, limits or Limits(), unwrap_arrays=not is_array)

    def feed(self, chunk: Chunk) -> list[Any]:
        """Decode the next chunk, and return the values that it completes."""
        try:
            if not self.ended:
                self._sniffer.feed(as_bytes(chunk, self._as_frame))
        except ENDINGS as ending:
            self._end(ending)
        values, self._values = self._values, []
        return values

    def close(self, error: Error | None = None) -> list[Any]:
        """End the input, and return the remaining values. `error` is the transport's fault, if one ended it."""
        try:
            if not self.ended:
                if error:
                    raise Fault(error)
                self._sniffer.close()
                raise Ended
        except ENDINGS as ending:
            self._end(ending)
        return self.feed(b"")

    def _end(self, ending: Exception) -> None:
        """Stop decoding, and keep the error unless the input ended normally."""
        self.ended = True
        self.error = None if isinstance(ending, Ended) else _json.fix_surrogates(error_for_ending(ending))
        del self._sniffer

    def read(self, frames: Iterable[bytes]) -> None:
        """Decode each frame into a value."""
        for frame in frames:
            try:
                self._values.append(self._decode(frame))
            except _json.DECODE_ERRORS:
                self._read_tolerantly(frame)

    def read_error(self, payload: bytes) -> None:
        """Decode a payload that is marked as an error into a value, or raise it if it does not fit the type."""
        try:
            self._values.append(self._decode(payload))
        except _json.DECODE_ERRORS:
            raise Fault(error_from_body(payload)) from None

    def _read_tolerantly(self, frame: bytes) -> None:
        """Repair and decode a frame that failed. Unless strict, skip one whose tag is not in the union."""
        if frame == DONE:
            raise Ended
        value = _json.fix_surrogates(parse_frame(frame, self))
        try:
            self._values.append(self._decode(_json.encode(value)))
        except msgspec.DecodeError as error:
            fields = value if isinstance(value, dict) else {}
            tag = fields.get(self._tag_field)
            if is_error(fields):
                raise Fault(provider_error(value)) from None
            if self._strict or tag is None or tag in self._tags:
                raise malformed(f"a frame does not fit the type ({error}): {excerpt(frame)}") from None
            self.warn(f"frames whose {self._tag_field} is {tag!r:.80} were skipped, as the union has no such member")

    def warn(self, message: str) -> None:
        """Record and log a warning, once."""
        if len(self.warnings) < MAX_WARNINGS and (warning := Warning(message)) not in self.warnings:
            self.warnings.append(warning)
            log_warning(LossyEncode("decode_as", message))

    def expect_surrogates(self) -> None:
        """Do nothing, since lone surrogates are replaced in each value as a whole."""


@lru_cache(maxsize=128)
def _inspect_type(type: Any) -> tuple[Callable[[bytes], Any], str | None, list[Any], bool]:
    """Return the type's decoder, its tag field and tags, and whether a value of it may be an array."""
    if adapter := adapter_for(type):
        return adapter.decode, *_inspect_schema(type)
    inspect = msgspec.inspect
    info = inspect.type_info(type)
    members = info.types if isinstance(info, inspect.UnionType) else (info,)
    tagged = [member for member in members if isinstance(member, inspect.StructType) and member.tag_field]
    arrays = (inspect.CollectionType, inspect.TupleType, inspect.NamedTupleType)
    is_array = any(isinstance(member, arrays) or getattr(member, "array_like", False) for member in members)
    tag_field = tagged[0].tag_field if tagged else None
    return msgspec.json.Decoder(type).decode, tag_field, [member.tag for member in tagged], is_array


def _inspect_schema(type: Any) -> tuple[str | None, list[Any], bool]:
    """Return a pydantic type's tag field, its tags and whether it may be an array, from its JSON schema.

    A union's tag is a field that has fixed values in each member.
    """
    try:
        schema = schema_of(type)
    except TypeError:  # pydantic validates more than it can describe
        return None, [], False
    definitions = schema.get("$defs", {})
    alternatives = schema.get("oneOf") or schema.get("anyOf") or [schema]
    members = [definitions.get(member.get("$ref", "").rpartition("/")[2], member) for member in alternatives]
    is_array = any(member.get("type") == "array" for member in members)
    objects = [member["properties"] for member in members if "properties" in member]
    for name in objects[0] if len(objects) > 1 else ():
        fields = [properties.get(name, {}) for properties in objects]
        tags = [[field["const"]] if "const" in field else field.get("enum") for field in fields]
        if all(tags):
            return name, [tag for member_tags in tags for tag in member_tags], is_array
    return None, [], is_array
