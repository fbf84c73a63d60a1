"""The base of every provider's reader: frames in, calls on Blocks out.

`read` here is the general path, which handles any frame. Each provider's FastReader overrides it with one loop that
decodes the common delta straight into a lean struct and gives every other frame to `read_frame`.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import cache
from typing import Any, NoReturn, Protocol, TypeVar

import msgspec
from msgspec import Struct, inspect

from partwise.codecs._common import _json
from partwise.codecs._common._json import Object
from partwise.codecs._errors.faults import Fault, NotJson, excerpt, malformed, truncated
from partwise.codecs._errors.reports import error_from_body, is_error, provider_error
from partwise.codecs.events import Error, Usage
from partwise.codecs.formats._read_stream.blocks import Blocks
from partwise.codecs.framing.base import DONE

_T = TypeVar("_T")
_decode = msgspec.json.Decoder().decode

# Cloudflare parses each token as JSON, so that "4" and "true" arrive as 4 and true.
_TEXT_FIELDS = (
    *("content", "text", "delta", "response", "transcript", "partial_json", "input", "string_value"),
    *("thinking", "reasoning", "reasoning_content", "reasoning_text"),
)
# A number is text here too, but no boolean.
_LABEL_FIELDS = (
    "id",
    "call_id",
    "item_id",
    "tool_use_id",
    "title",
    "refusal",
)

_type_info = cache(inspect.type_info)

Count = int | float | None
"""A token count on the wire. Some servers write 12.0."""


class Wire(Struct, gc=False):
    """A struct that is decoded from JSON, and so is never part of a cycle."""


class CamelWire(Wire, rename="camel"):
    """A wire struct whose JSON keys are in camelCase."""


def total(*counts: Count) -> int | None:
    """Return the sum of the counts that were reported, or None if none was."""
    reported = None
    for count in counts:
        if count is not None:
            reported = (reported or 0) + int(count)
    return reported


def to_struct(value: Any, shape: type[_T]) -> _T:
    """Convert a JSON value to a wire struct. A mismatch that is not harmless ends the stream as `malformed`."""
    try:
        try:
            return msgspec.convert(value, shape)
        except msgspec.ValidationError:
            return msgspec.convert(_coerce(value, shape), shape)
    except (msgspec.ValidationError, UnicodeError) as error:
        raise malformed(f"a frame has a field of the wrong type ({error})") from None


class RepairListener(Protocol):
    """The object that `parse_frame` tells when it has repaired a frame."""

    def warn(self, message: str) -> None:
        """Report a repair to the user."""

    def expect_surrogates(self) -> None:
        """Note that parsed strings may hold lone surrogates from now on."""


def parse_frame(frame: bytes, blocks: RepairListener) -> Any:
    """Parse a frame as any JSON value, tolerantly if strict parsing fails. Raise NotJson if that fails too."""
    try:
        return _decode(frame)
    except _json.DECODE_ERRORS:
        frame = frame.strip()
    try:
        text, replaced = frame.decode(), False
    except UnicodeDecodeError:
        text, replaced = frame.decode(errors="replace"), True
    try:
        value = _json.loads_tolerant(text)
    except ValueError as error:
        reason = getattr(error, "msg", "a number is too long").removesuffix(" at")
        if replaced:
            reason += "; it is not valid UTF-8 either"
        raise NotJson(Error("malformed", f"a frame is not JSON ({reason}): {excerpt(frame)}")) from None
    if replaced:
        blocks.warn("the input is not valid UTF-8, so some bytes were replaced by U+FFFD; is it in a legacy code page?")
    blocks.expect_surrogates()
    return value


def as_object(value: Any, frame: bytes) -> Object:
    """Return the parsed frame, or raise `malformed` if it is not a JSON object."""
    if not isinstance(value, dict):
        raise malformed(f"a frame is not a JSON object: {excerpt(frame)}")
    return value


class BaseStreamReader(ABC):
    """Reads the frames of one response in one format, and makes the matching calls on `blocks`."""

    def __init__(self, blocks: Blocks, choice: int) -> None:
        self.blocks = blocks
        self.choice = choice

    def read(self, frames: Iterable[bytes]) -> None:
        """Read each frame in order."""
        for frame in frames:
            self.read_frame(frame)

    def read_first(self, frame: bytes) -> bool:
        """Read the first frame by a shortcut, and return whether that was possible.

        It is, if the frame is plainly this format's and has the id that generated ids derive from.
        """
        return False

    def read_frame(self, frame: bytes) -> None:
        """Parse and read one frame of any kind."""
        if frame == DONE:
            self.done()
        self.read_value(parse_frame(frame, self.blocks), frame)

    def read_value(self, value: Any, frame: bytes) -> None:
        """Read a parsed frame, and skip a null one."""
        if value is not None:
            self.read_object(as_object(value, frame))

    def read_error(self, payload: bytes) -> None:
        """Raise the error in a payload that the framing marks as one."""
        raise Fault(error_from_body(payload))

    def check_error(self, frame: Object, content_key: str | None = None) -> None:
        """Raise the provider's error if the frame reports one.

        A frame that has `content_key` is the format's own, and is a report only if it has an `error` too.
        """
        if frame.get("error") or (content_key not in frame and is_error(frame)):
            raise Fault(provider_error(frame))

    def is_chosen(self, index: int | None, position: int) -> bool:
        """Return whether this is the choice or candidate to decode. Another one gives a warning."""
        is_chosen = (position if index is None else index) == self.choice
        if not is_chosen:
            self.blocks.warn(f"only choice number {self.choice} is decoded, and the response has another")
        return is_chosen

    def raise_truncated(self, missing: str) -> NoReturn:
        """Raise `truncated`, for a stream that ends without the `missing` thing."""
        raise truncated(f"the stream ends without {missing}")

    def raise_restarted(self) -> NoReturn:
        """Raise `truncated`, for a gateway that retried in mid-stream and joined a second answer to the first."""
        raise truncated("the response is cut short by the start of another")

    def done(self) -> NoReturn:
        """End the stream at `[DONE]`, which gateways add to any format."""
        self.close()

    def salvage(self) -> None:  # noqa: B027 - few readers hold anything back
        """Emit what was held back and is still of use, after the stream has failed."""

    @abstractmethod
    def read_object(self, frame: Object) -> None:
        """Read one frame that is a JSON object."""

    @abstractmethod
    def usage(self) -> Usage:
        """Return the token counts so far."""

    @abstractmethod
    def close(self) -> NoReturn:
        """End the input: finish if the provider's ending came, and else raise `truncated`."""


def _coerce(value: Any, shape: Any) -> Any:
    """Return a copy of a value that failed to fit a wire struct, with its harmless mismatches put right.

    Nulls are dropped where `shape` has no room for them, and a number or a boolean in a text field becomes text.
    """
    return _coerce_value(value, _type_info(shape), "text")


def _coerce_value(value: Any, wanted: inspect.Type, name: str) -> Any:
    """Coerce one value to the wanted type, recursively. `name` is that of its field."""
    for kind in wanted.types if isinstance(wanted, inspect.UnionType) else (wanted,):
        match kind, value:
            case inspect.StructType(), dict():
                set_fields = (field for field in kind.fields if value.get(field.encode_name) is not None)
                return {
                    field.encode_name: _coerce_value(value[field.encode_name], field.type, field.name)
                    for field in set_fields
                }
            case inspect.ListType(), list():
                return [_coerce_value(item, kind.item_type, "") for item in value if item is not None]
            case inspect.DictType(), dict() if not isinstance(kind.value_type, inspect.AnyType):
                return {
                    key: _coerce_value(item, kind.value_type, "") for key, item in value.items() if item is not None
                }
            case inspect.StrType(), bool() if name not in _TEXT_FIELDS:
                return value or None
            case inspect.StrType(), int() | float() if name in _TEXT_FIELDS or name in _LABEL_FIELDS:
                return _json.dumps(value)
    return value
