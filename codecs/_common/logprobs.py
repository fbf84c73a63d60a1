"""Removes log probabilities, which spell out the model's text a second time in an event's metadata."""

from typing import Any, TypeVar

from msgspec.structs import replace

from partwise.codecs._common._json import without

_Event = TypeVar("_Event")


def without_logprobs(event: _Event) -> _Event:
    """Return a copy of the event without log probabilities, or the same object if it has none."""
    metadata: dict[str, Any] = getattr(event, "provider_metadata", None) or {}
    if not any("logprobs" in known for known in metadata.values()):
        return event
    kept = {provider: rest for provider, known in metadata.items() if (rest := without(known, "logprobs"))}
    return replace(event, provider_metadata=kept)  # type: ignore[type-var]
