"""Keeps reasoning out of a request once its signatures no longer hold. A record in the history makes that last."""

from collections.abc import Sequence
from contextlib import aclosing
from functools import partial

from partwise.codecs import events
from partwise.codecs._shortening.record import ShorteningRecord
from partwise.codecs._shortening.view import has_reasoning
from partwise.codecs.request import ToolDefinition
from partwise.stream._core.pipe import Batches
from partwise.stream._errors.exceptions import StreamError
from partwise.stream.agent._loop import Feature
from partwise.stream.agent._step import Ask, Outcome, Prompt

_RECOVERED = "the provider refused the earlier reasoning, so the request is sent again without it"


class StaleReasoning(Feature):
    """Records a change of tools, and sends a request once more without its reasoning if the provider refuses that."""

    def __init__(self) -> None:
        self._tools: Sequence[ToolDefinition] | None = None  # of the request before

    def around_model(self, ask: Ask) -> Ask:
        return partial(self._ask, ask)

    async def _ask(self, ask: Ask, prompt: Prompt, outcome: Outcome) -> Batches[events.Event]:
        """Call the model, and once more without the earlier reasoning if its signatures are refused."""
        earlier, self._tools = self._tools, list(prompt.tools)
        if earlier not in (None, self._tools) and has_reasoning(outcome.asked(prompt)):
            yield [outcome.keep(ShorteningRecord(1))]
        while True:
            try:
                async with aclosing(ask(prompt, outcome)) as batches:
                    async for batch in batches:
                        yield batch
                return
            except StreamError as failure:
                is_stale = failure.error.reason == "stale-reasoning" and not failure.response.content
                if not (is_stale and has_reasoning(outcome.asked(prompt))):
                    raise
                outcome.spent += failure.error.usage
            yield [events.Warning(_RECOVERED, "reasoning"), outcome.keep(ShorteningRecord(1, refused=True))]
