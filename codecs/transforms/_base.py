"""Defines the Transformer protocol, and the helpers for transformers that change a block's text."""

from collections.abc import Callable, Iterable
from typing import Protocol, TypeVar

from msgspec.structs import replace

from partwise.codecs import events
from partwise.codecs._common.logprobs import without_logprobs
from partwise.codecs._shortening.record import as_block, record_in
from partwise.codecs._shortening.view import compaction_in
from partwise.codecs.events import Event
from partwise.codecs.parts import Opaque

_In_contra = TypeVar("_In_contra", contravariant=True)
_Out = TypeVar("_Out")

ENDING_EVENTS = (events.Finish, events.Error, events.FinishStep, events.ResetStep)
NON_INTERRUPTING = (events.Source, events.Warning, events.Data, events.ResponseMetadata)
"""Events that do not interrupt a text."""


class Transformer(Protocol[_In_contra, _Out]):
    """The protocol of a synchronous stage, which is fed batches of items and then closed."""

    def feed(self, items: Iterable[_In_contra], /) -> list[_Out]:
        """Consume a batch of items, and return the output that is ready.

        Args:
            items: The stream's next items.
        """

    def close(self) -> list[_Out]:
        """Return the output that was still held back when the items ended."""


def drop_echoes(end: events.TextEnd | events.ReasoningEnd, stage: str) -> list[Event]:
    """Return the end event of a changed block without its echoes and log probabilities, after warnings of that.

    A provider refuses a signature on other text than it signed.
    """
    if not end.provider_echoes:
        return drop_logprobs(end, stage)
    return [echo_warning(end.id, stage), *drop_logprobs(replace(end, provider_echoes=()), stage)]


def drop_logprobs(event: Event, stage: str) -> list[Event]:
    """Return the event without its log probabilities, after a warning if it had any.

    They spell out the text as it was, and a block's may hold tokens of its neighbours or that it might have had.
    """
    if (bare := without_logprobs(event)) is event:
        return [event]
    advice = "read them from the stream before this stage"
    return [events.Warning(f"{stage} dropped log probabilities; {advice}", "provider_metadata"), bare]


def echo_warning(id: str, stage: str) -> events.Warning:
    """Return the warning that `stage` changed a block and so dropped its echo."""
    advice = "keep the history from the stream before this stage"
    return events.Warning(f"{stage} changed block {id}, so its echo was dropped; {advice}", "provider_echoes")


def edit_summary(block: events.Custom, edit: Callable[[str], str], stage: str) -> list[Event]:
    """Apply an edit of the model's text to the summary in a shortening's record or in a vendor's compaction."""
    part = Opaque(block.kind, provider_echoes=block.provider_echoes)
    if (record := record_in(part)) and record.summary:
        return [as_block(replace(record, summary=edit(record.summary)))]
    _, summary = compaction_in(part) or (None, None)
    if summary and edit(summary) != summary:  # the vendor takes its block back only as it was
        return [echo_warning(block.kind, stage)]
    return [block]
