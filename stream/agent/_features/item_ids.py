"""Takes the provider's item ids off a run's events.

Some formats' starts name their items, for a gateway that passes one turn through. A run's go in an envelope.
"""

from contextlib import aclosing

from msgspec.structs import replace

from partwise.codecs import events, formats
from partwise.codecs._common._json import without
from partwise.stream._core.pipe import Batches
from partwise.stream.agent._loop import Feature
from partwise.stream.agent._step import Ask, Outcome, Prompt

_STARTS = (events.TextStart, events.ReasoningStart, events.ToolInputStart)


class NoItemIds(Feature):
    """Removes the provider's metadata from the events that start a block, in the formats that name their items."""

    def around_model(self, ask: Ask) -> Ask:
        """Take the item ids off each call's events."""

        def without_ids(prompt: Prompt, outcome: Outcome) -> Batches[events.Event]:
            at, batches = prompt.endpoint, ask(prompt, outcome)
            return _without(at.provider or at.format, batches) if formats.has_item_ids(at.format) else batches

        return without_ids


async def _without(provider: str, batches: Batches[events.Event]) -> Batches[events.Event]:
    """Forward the batches, without this provider's metadata on the events that start a block."""
    async with aclosing(batches):
        async for batch in batches:
            yield [
                replace(event, provider_metadata=without(event.provider_metadata, provider))
                if isinstance(event, _STARTS)
                else event
                for event in batch
            ]
