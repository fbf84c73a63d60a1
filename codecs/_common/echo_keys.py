"""The keys of an echo's payload that partwise itself defines, and that mean the same in every format.

They are part of the stored format. Any other key is private to one format, and is read through `echo_queries`.
"""

from typing import Any, Final

from msgspec import Struct

from partwise.codecs._common._json import Object, field_of, present
from partwise.codecs._common.echo import OURS, Echoing, ProviderEcho, own_payload

FIELDS: Final = "fields"
"""Holds the keys that a block came with and that no part has a place for."""

AS_POSTED: Final = "as_posted"
"""Marks a part that a client has posted, and that goes back as it came."""

_CARRIED: Final = "carried"

CARRIED: Final[Object] = {_CARRIED: True}
"""The payload of a source, result or file that goes back inside another block, as a citation does inside its text."""

NEVER_SENT: Final = ("aside", "built_in", "declares")


def extra_fields(payload: Object) -> Object:
    """Return the keys that a block came with and that no part has a place for."""
    fields: Object = field_of(payload, FIELDS, dict)
    return fields


def with_extra_fields(fields: Object | None) -> Object:
    """Return a payload that holds these keys of a block, or an empty one if there are none."""
    return {FIELDS: fields} if fields else {}


def build_payload(*, fields: Object | None = None, as_posted: bool = False, aside: bool = False, **own: Any) -> Object:
    """Return a payload with those of the shared keys, and of a format's `own`, that are set."""
    payload = {}
    for key, value in own.items():  # a comprehension would cost a call
        if value:
            payload[key] = value
    if aside:
        payload["aside"] = True
    if as_posted:
        payload[AS_POSTED] = True
    if fields:
        payload[FIELDS] = fields
    return payload


def is_carried(payload: Object) -> bool:
    """Return whether the part goes back inside another block, and so is not sent by itself."""
    return bool(payload.get(_CARRIED))


def is_as_posted(payload: Object) -> bool:
    """Return whether a client posted the part, which then goes back as it came."""
    return bool(payload.get(AS_POSTED))


def is_aside(payload: Object) -> bool:
    """Return whether a system part is for its own provider alone."""
    return bool(payload.get("aside"))


def declares_tools(payload: Object) -> bool:
    """Return whether the part defines tools, which the request's own list then need not repeat."""
    return bool(payload.get("declares"))


def built_in_tools(payload: Object) -> list[str]:
    """Return the types of the provider's own tools that the part brings, and that another provider loses."""
    kinds: list[str] = field_of(payload, "built_in", list)
    return kinds


def tool_notes(*, declares: bool, built_in: list[str], is_aside: bool = False) -> Object:
    """Return the keys that `declares_tools`, `built_in_tools` and `is_aside` read."""
    return ({"aside": True} if is_aside else {}) | {"declares": declares, "built_in": built_in}


def is_in_history(payload: Object) -> bool:
    """Return whether a tool is defined by a part of the history."""
    return bool(payload.get("in_history"))


def as_in_history(payload: Object) -> Object:
    """Return a tool's payload, marked as that of a tool which a part of the history defines."""
    return payload | {"in_history": True}


def takes_free_text(payload: Object) -> bool:
    """Return whether a tool's input is free text, and not JSON."""
    return "custom" in payload


def had_to_be_object(payload: Object) -> bool:
    """Return whether a result was posted in a protocol that takes only an object, whatever the tool returned."""
    return "posted_as" in payload


def is_bare_reasoning(payload: Object) -> bool:
    """Return whether the payload says only which field the reasoning came in, and so holds no signature."""
    return payload.keys() == {"field"}


class FileReferences(Struct, frozen=True):
    """A browser's references to an uploaded file: an id for each vendor that has it, and a URL for the rest."""

    ids: dict[str, Any]
    url: str | None = None

    def as_echo(self) -> ProviderEcho:
        """Return the echo that stores these references on a part."""
        return ProviderEcho(OURS, present(references=self.ids, url=self.url))


def file_references(part: Echoing) -> FileReferences:
    """Return the references in a part's echo, which are empty if it has none."""
    payload = own_payload(part, OURS) or {}
    return FileReferences(field_of(payload, "references", dict), field_of(payload, "url", str) or None)


def unknown_part_echo(part: Object) -> Object:
    """Return, as JSON, the echo that keeps a saved part of a type which this version does not know."""
    return {"provider": OURS, "payload": {"part": part}}


def unknown_part(holder: Echoing) -> Any:
    """Return the JSON that `unknown_part_echo` has kept, or None."""
    return (own_payload(holder, OURS) or {}).get("part")
