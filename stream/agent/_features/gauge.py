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

_LEAST_SHARE = 1 / 8  # of the estimate for the words. A count below that is not of the whole context.


def sent_to(at: Target) -> Callable[[Sequence[Message]], Sequence[Message]]:
    provider = at.provider or at.format
    binds_thinking = profile_for(at.format, provider, at.model).binds_thinking
    return partial(shortened, provider=provider, binds_thinking=binds_thinking)


def estimated(prompt: Prompt, messages: Sequence[Message]) -> float:
    return estimate.of_messages(sent_to(prompt.endpoint)(messages)) + estimate.of_tools(prompt.tools)


def _is_plausible(tokens: float, size: float, prompt: Prompt, messages: Sequence[Message]) -> bool:
    most = tokens / _LEAST_SHARE
    return size <= most or (tokens > 0 and estimate.of_words(sent_to(prompt.endpoint)(messages)) <= most)


class Gauge(Feature):
    """Until a run has a count of its own, it goes by one that an earlier run has `stored` on its turn."""

    def __init__(self, stored: bool) -> None:
        self._stored = stored
        self._count: Count | None = None

    def measure(self, prompt: Prompt, messages: Sequence[Message], margin: float = 0) -> tuple[int, float]:
        """A request's tokens, and the bare estimate of them. `margin` is the share to add to what is new."""
        size, count = estimated(prompt, messages), self._count or last_count(messages)
        tokens = count.scaled(size, margin) if count else size
        return math.ceil(tokens if _is_plausible(tokens, size, prompt, messages) else size), size

    def around_model(self, ask: Ask) -> Ask:
        return lambda prompt, outcome: ask(prompt, outcome) if prompt.is_aside else self._ask(ask, prompt, outcome)

    async def _ask(self, ask: Ask, prompt: Prompt, outcome: Outcome) -> Batches[Event]:
        async with aclosing(ask(prompt, outcome)) as batches:
            async for batch in batches:
                yield batch
        response, messages = outcome.response, [*prompt.messages, outcome.response.message]
        count = Count(1, tokens_after(response) or 0, int(estimated(prompt, messages)) + 1)
        if _is_plausible(count.tokens, count.estimate, prompt, messages):
            self._count = count
            if self._stored:
                echoes = (*outcome.ending.provider_echoes, count.as_echo())
                outcome.ending = replace(outcome.ending, provider_echoes=echoes)
                outcome.response = replace(response, provider_echoes=echoes)
