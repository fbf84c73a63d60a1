"""How large a request is: the provider's last count, and an estimate of what has come since."""

import math
from collections.abc import Callable, Sequence
from contextlib import aclosing
from functools import partial

from msgspec.structs import replace

from partwise.codecs._shortening import estimate
from partwise.codecs._shortening.count import Count, last_count, tokens_after
from partwise.codecs._shortening.view import shortened
from partwise.codecs.events import Event
from partwise.codecs.formats.profiles import profile_for
from partwise.codecs.parts import Message
from partwise.stream._core.supply import Batches
from partwise.stream.agent._loop import Feature
from partwise.stream.agent._step import Ask, Outcome, Prompt, Target


def sent_to(at: Target) -> Callable[[Sequence[Message]], Sequence[Message]]:
    provider = at.provider or at.format
    binds_thinking = profile_for(at.format, provider, at.model).binds_thinking
    return partial(shortened, provider=provider, binds_thinking=binds_thinking)


def estimated(prompt: Prompt, messages: Sequence[Message]) -> float:
    return estimate.of_messages(sent_to(prompt.endpoint)(messages)) + estimate.of_tools(prompt.tools)


class Gauge(Feature):
    """Until a run has a count of its own, it goes by one that an earlier run has `stored` on its turn."""

    def __init__(self, stored: bool) -> None:
        self._stored = stored
        self._count: Count | None = None

    def tokens(self, messages: Sequence[Message], size: float, margin: float = 0) -> int:
        """For a request whose estimate is `size`. `margin` is the share to add to what is new."""
        count = self._count or last_count(messages)
        return math.ceil(count.scaled(size, margin) if count else size)

    def around_model(self, ask: Ask) -> Ask:
        return lambda prompt, outcome: ask(prompt, outcome) if prompt.is_aside else self._ask(ask, prompt, outcome)

    async def _ask(self, ask: Ask, prompt: Prompt, outcome: Outcome) -> Batches[Event]:
        async with aclosing(ask(prompt, outcome)) as batches:
            async for batch in batches:
                yield batch
        response = outcome.response
        count = Count(1, tokens_after(response) or 0, int(estimated(prompt, [*prompt.messages, response.message])) + 1)
        if count.is_plausible:
            self._count = count
            if self._stored:
                echoes = (*outcome.ending.provider_echoes, count.as_echo())
                outcome.ending = replace(outcome.ending, provider_echoes=echoes)
                outcome.response = replace(response, provider_echoes=echoes)
