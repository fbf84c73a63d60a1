"""What the transformers share."""

from collections.abc import Iterable
from typing import Protocol, TypeVar

from msgspec.structs import replace

from partwise.codecs import events
from partwise.codecs._common.logprobs import without_logprobs
from partwise.codecs.events import Event

_In_contra = TypeVar("_In_contra", contravariant=True)
_Out = TypeVar("_Out")

ENDINGS = (events.Finish, events.Error, events.FinishStep, events.ResetStep)
ASIDES = (events.Source, events.Warning, events.Data, events.ResponseMetadata)
"""Events that do not interrupt a text."""


class Transformer(Protocol[_In_contra, _Out]):
    """A synchronous stage."""

    def feed(self, items: Iterable[_In_contra], /) -> list[_Out]:
        """What these items complete."""

    def close(self) -> list[_Out]:
        """What was still held back when the items ended."""


def drop_echoes(end: events.TextEnd | events.ReasoningEnd, stage: str) -> list[Event]:
    """The end of a block whose text was changed. A provider refuses a signature on other text than it signed."""
    if not end.provider_echoes:
        return drop_logprobs(end, stage)
    return [echo_warning(end.id, stage), *drop_logprobs(replace(end, provider_echoes=()), stage)]


def drop_logprobs(event: Event, stage: str) -> list[Event]:
    """They spell out the text as it was, and a block's may hold tokens of its neighbours or that it might have had."""
    if (bare := without_logprobs(event)) is event:
        return [event]
    advice = "read them from the stream before this stage"
    return [events.Warning(f"{stage} dropped log probabilities; {advice}", "provider_metadata"), bare]


def echo_warning(id: str, stage: str) -> events.Warning:
    advice = "keep the history from the stream before this stage"
    return events.Warning(f"{stage} changed block {id}, so its echo was dropped; {advice}", "provider_echoes")
