"""The record of a shortening. This is a stored format.

It is a block of the kind `partwise.shortening` at the head of an assistant's turn, and so goes wherever that turn does.
It speaks only of what stands before it, and counts turns backwards, since a page or an app may put other system
messages around a history. A client may post one: it can hide only that client's own turns, and speak only as the user.
"""

from typing import Annotated, TypeVar

import msgspec

from partwise.codecs import content, parts
from partwise.codecs._common.echo import Echoing, ProviderEcho, own_payload

KIND = "partwise.shortening"

_Stored = TypeVar("_Stored", bound=msgspec.Struct)

# A Literal would refuse the 1.0 of a store that has only floats.
FirstVersion = Annotated[int, msgspec.Meta(ge=1, le=1)]
_Count = Annotated[int, msgspec.Meta(ge=0)]


class ShorteningRecord(msgspec.Struct, frozen=True, omit_defaults=True):
    """Says what later requests leave out of the history before it.

    With nothing but its version, it says that the request now begins differently, as after a change of tools.
    """

    version: FirstVersion
    keep: _Count | None = None  # the latest turns that stay whole; the long results of earlier ones are cleared
    summary: str | None = None  # or else this stands for those earlier turns
    cut: list[tuple[str, _Count]] = []  # results of the last turn, by their calls' ids, and the characters that stay
    refused: bool = False  # a provider has refused the reasoning so far
    unanswered: _Count | None = None  # characters that stay of each user's message since the last turn, bar the last
    files: list[str] = []  # the fingerprints of earlier files that are not sent
    provider: str | None = None  # that has refused those files; any other still gets them
    model: str | None = None  # and its model, since another may take more
    only: _Count | None = None  # if `unanswered` is for one message: how many of the user's follow it

    @property
    def changes_the_prefix(self) -> bool:
        """Whether requests now begin differently, which voids signatures that are bound to what precedes them."""
        return self.keep is not None or not (self.cut or self.files or self.unanswered is not None)


def struct_to_echo(provider: str, value: msgspec.Struct) -> ProviderEcho:
    """Return an echo that carries the struct, as the plain JSON values that it has after being saved and loaded."""
    return ProviderEcho(provider, msgspec.json.decode(msgspec.json.encode(value)))


def struct_from_echo(holder: Echoing, provider: str, type: type[_Stored]) -> _Stored | None:
    """Return the struct in the holder's echo from this provider, or None if there is none or it cannot be read."""
    try:
        return msgspec.convert(own_payload(holder, provider), type, strict=False)
    except msgspec.ValidationError:
        return None


def as_block(record: ShorteningRecord) -> content.Custom:
    """Return the block of Content that carries a record."""
    return content.Custom(KIND, provider_echoes=(struct_to_echo(KIND, record),))


def record_in(part: parts.Opaque) -> ShorteningRecord | None:
    """Return the record that a part carries, or None.

    One that cannot be read gives None too, and a request then leaves it out with a warning, as any unknown block.
    """
    return struct_from_echo(part, KIND, ShorteningRecord) if part.kind == KIND else None


def is_turn(message: parts.Message) -> bool:
    """Return whether this is a message in which the assistant says something, and not one with only records."""
    is_assistants = message.role == "assistant"
    return is_assistants and any(type(part) is not parts.Opaque or part.kind != KIND for part in message.content)
