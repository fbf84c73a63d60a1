"""The fast path of a request's reader: a message of a common shape goes straight into its struct.

A shape names every key that it may have, so a message with anything else goes to the general reader, which alone
says what is wrong with one. The limits are checked before either, and `add_message` vets the parts of both.
"""

from collections.abc import Callable
from typing import Annotated, Any

from msgspec import Meta, Struct, ValidationError, convert, defstruct

from partwise.codecs._common._json import Object

NonEmptyStr = Annotated[str, Meta(min_length=1)]
EmptyList = tuple[()] | None


class Shape(Struct, forbid_unknown_fields=True, gc=False):
    """The base of the structs that match a posted object exactly.

    A field of type None is one that clients send as null. Only a union requires its tag, so a lone shape that must have
    a `type` has it as a field.
    """


def shape_parser(shapes: Any) -> Callable[[Object], Any]:
    """Return a function that converts an object to one of these shapes, or returns None if it fits none."""
    # msgspec studies a struct's types once, but a bare union at each call.
    holder: Any = defstruct("Holder", [("value", shapes)], array_like=True, gc=False)

    def fit(value: Object) -> Any:
        """Return the value as its struct, or None if it does not fit."""
        try:
            return convert((value,), holder).value
        except ValidationError:
            return None

    return fit
