"""The shortcut of a request's reader: a message of a common shape goes straight into its struct.

A shape names every key that it may have, so a message with anything else goes to the general reader, which alone
says what is wrong with one. The limits are checked before either, and the parts of both are vetted by `Reader.add`.
"""

from collections.abc import Callable
from typing import Annotated, Any

from msgspec import Meta, Struct, ValidationError, convert, defstruct

from partwise.codecs._common._json import Object

Filled = Annotated[str, Meta(min_length=1)]
Empty = tuple[()] | None


class Shape(Struct, forbid_unknown_fields=True, gc=False):
    """A field of type None is one that clients send as null. Only a union requires its tag, so a lone shape that
    must have a `type` has it as a field.
    """


def fitting(shapes: Any) -> Callable[[Object], Any]:
    """A function that gives an object as one of these shapes, or else None."""
    # msgspec studies a struct's types once, but a bare union at each call.
    holder: Any = defstruct("Holder", [("value", shapes)], array_like=True, gc=False)

    def fit(value: Object) -> Any:
        try:
            return convert((value,), holder).value
        except ValidationError:
            return None

    return fit
