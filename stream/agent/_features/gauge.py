"""Measures a request by the provider's last count, and by an estimate of what has come since."""

import math
from collections.abc import Callable, Sequence
from contextlib import aclosing
from functools import partial

from partwise.codecs._shortening import estimate
from partwise.codecs._shortening.count import ContextCount, last_count, tokens_after
from partwise.codecs._shortening.view import shortened
from partwise.codecs.events import Event
from partwise.codecs.formats.profiles import profile_for
from partwise.codecs.parts import Message
from partwise.stream._core.pipe import Batches
from partwise.stream.agent._loop import Feature
from partwise.stream.agent._step import Ask, EndpointFields, Outcome, Prompt

_MIN_SHARE = 1 / 8  # of the estimate for the words. A count below that is not of the whole context.
_MAX_TIMES = 5  # the estimate, which is a token for each byte. A count above that is a running total, or forged.


def view_for(at: EndpointFields) -> Callable[[Sequence[Message]], Sequence[Message]]:
    """Return the function that gives a history as this endpoint would be sent it."""
    provider = at.provider or at.format
    binds_thinking = profile_for(at.format, provider, at.model).binds_thinking
    return partial(shortened, provider=provider, binds_thinking=binds_thinking, model=at.model)


def estimate_request(prompt: Prompt, messages: Sequence[Message]) -> float:
    """Return the estimated tokens of a request with these messages and the prompt's tools."""
    return estimate.of_messages(view_for(prompt.endpoint)(messages)) + estimate.of_tools(prompt.tools)


def _is_plausible(tokens: float, size: float, prompt: Prompt, messages: Sequence[Message]) -> bool:
    """Return whether a request that is estimated at `size` could have this many tokens."""
    if size * _MIN_SHARE <= tokens <= size * _MAX_TIMES:
        return True
    sent = view_for(prompt.endpoint)(messages)
    if tokens > size:
        return tokens <= size * _MAX_TIMES + estimate.most_in_files(sent)
    return tokens > 0 and tokens >= estimate.of_words(sent) * _MIN_SHARE


class Gauge(Feature):
    """Keeps the provider's last count, and if `stored`, also puts it on each turn for the next run to start from."""

    def __init__(self, stored: bool) -> None:
        self._stored = stored
        self._count: ContextCount | None = None

    def measure(self, prompt: Prompt, messages: Sequence[Message], margin: float = 0) -> tuple[int, float]:
        """Return a request's tokens, and the bare estimate of them. `margin` is the share to add to what is new."""
        size, count = estimate_request(prompt, messages), self._count or last_count(messages)
        if count and _is_plausible(count.scaled(size), size, prompt, messages):
            return math.ceil(count.scaled(size, margin)), size
        return math.ceil(size), size

    def around_model(self, ask: Ask) -> Ask:
        """Keep the count of each call of the model, other than those for a summary."""
        return lambda prompt, outcome: (
            ask(prompt, outcome) if prompt.is_side_request else self._ask(ask, prompt, outcome)
        )

    async def _ask(self, ask: Ask, prompt: Prompt, outcome: Outcome) -> Batches[Event]:
        """Call the model, and then keep its count, unless that is implausible."""
        async with aclosing(ask(prompt, outcome)) as batches:
            async for batch in batches:
                yield batch
        response, messages = outcome.response, [*prompt.messages, outcome.response.message]
        tokens, size = tokens_after(outcome.ending, response) or 0, int(estimate_request(prompt, messages)) + 1
        if _is_plausible(tokens, size, prompt, messages):
            self._count = ContextCount(1, tokens, size)
        elif tokens > size:  # the counts that led up to this one were most likely too high as well
            self._count = ContextCount(1, size, size)
        else:
            return
        if self._stored:
            outcome.add_echo(self._count.as_echo())
