"""Keeps each request within its size, and shortens it after an overflow."""

import math
from collections.abc import Awaitable, Callable
from contextlib import aclosing
from functools import partial

from msgspec import Struct
from msgspec.structs import replace

from partwise.codecs import events
from partwise.codecs._arguments.checks import check_type
from partwise.codecs._shortening import estimate
from partwise.codecs._shortening.plan import Plan, plan, plan_for_unanswered
from partwise.codecs._shortening.record import Record
from partwise.codecs.parts import Message
from partwise.stream._core.supply import Batches
from partwise.stream._errors.exceptions import ContextOverflowError
from partwise.stream._waiting.callbacks import run_callback
from partwise.stream.agent._features.gauge import Gauge, estimated, sent_to
from partwise.stream.agent._features.summary import Summaries
from partwise.stream.agent._loop import Feature
from partwise.stream.agent._step import Ask, Outcome, Prompt

_MARGIN = 0.25  # on what the provider has not counted yet
_PIECE = 3 / 4  # of the room, for the transcript in one request for a summary
# The room after each overflow, as a share of the refused request. It falls fast, as one result may be many windows.
_AFTER_OVERFLOWS = (1, 1 / 2, 1 / 4, 1 / 4)
_TOO_LARGE = "the request may pass {:,} tokens, because its system text, tools and task cannot be shortened"


class Context(Struct, frozen=True):
    """How a long conversation is kept within the model's window. The history itself loses nothing.

    A request that would pass `tokens` is shortened first, to about half. Choose less than the window, which must hold
    the answer too. With no number, it is shortened only after the provider has refused it. A request is sent again at
    most four times, each time shorter, and then the run ends in ContextOverflowError.

    Old results are cleared, and if that is not enough, old turns give way to a summary. The model writes that, unless
    `summarize(messages)`, sync or async, returns its text. An earlier summary is among those messages.
    """

    tokens: int | None = None
    summarize: Callable[[list[Message]], str | Awaitable[str]] | None = None

    def __post_init__(self) -> None:
        if self.tokens is not None and (type(self.tokens) is not int or self.tokens < 1):
            raise ValueError(f"tokens must be a whole number above 0, as in tokens=150_000, not {self.tokens!r:.80}")
        check_type("summarize", self.summarize, Callable, "a_function")


class Shortening(Feature):
    def __init__(self, context: Context, gauge: Gauge) -> None:
        self._context, self._gauge = context, gauge
        self._summaries = Summaries()
        self._has_warned = False

    def around_model(self, ask: Ask) -> Ask:
        return partial(self._ask, ask)

    async def _ask(self, ask: Ask, prompt: Prompt, outcome: Outcome) -> Batches[events.Event]:
        if not prompt.options or prompt.options.truncate is None:
            prompt = prompt.amended(truncate=False)
        room, shares = self._room(prompt, outcome), iter(_AFTER_OVERFLOWS)
        planned = None if room == math.inf else _plan(prompt, outcome, room)
        while True:
            try:
                if planned:
                    yield await self._shorten(planned, room, ask, prompt, outcome)
                if room < math.inf and not self._has_warned and self._room(prompt, outcome) < math.inf:
                    self._has_warned = True
                    yield [events.Warning(_TOO_LARGE.format(self._context.tokens), "context")]
                async with aclosing(ask(prompt, outcome)) as batches:
                    async for batch in batches:
                        yield batch
                return
            except ContextOverflowError as refusal:
                room, planned = min(room, estimated(prompt, outcome.asked(prompt))), None
                while not planned:
                    if refusal.response.content or (share := next(shares, None)) is None:
                        raise
                    room *= share
                    sent = sent_to(prompt.endpoint)(outcome.asked(prompt))
                    planned = plan_for_unanswered(sent, room) or _plan(prompt, outcome, room)
                outcome.spent += refusal.error.usage

    def _room(self, prompt: Prompt, outcome: Outcome) -> float:
        """What the request's estimate must come down to. Infinite if it fits."""
        if (most := self._context.tokens) is None:
            return math.inf
        tokens, size = self._gauge.measure(prompt, outcome.asked(prompt), _MARGIN)
        return size * most / tokens if tokens > most else math.inf

    async def _shorten(
        self, planned: Plan, room: float, ask: Ask, prompt: Prompt, outcome: Outcome
    ) -> list[events.Event]:
        record, before = planned.record, self._tokens(prompt, outcome)
        warnings: list[events.Event] = []
        if planned.replaced:
            if summarize := self._context.summarize:
                summary = await run_callback(summarize, planned.replaced)
                if not isinstance(summary, str):
                    raise TypeError(f"summarize must return the summary's text, not {type(summary).__name__}")
                summary = planned.within_size(summary)
            else:
                summary, warnings = await self._summaries.write(planned, room * _PIECE, ask, prompt, outcome)
            record = replace(record, summary=summary)
        kept = outcome.keep(record)
        said = f"the context was shortened from about {before:,} tokens to {self._tokens(prompt, outcome):,}"
        return [*warnings, events.Warning(f"{said}: {_what_was_done(record)}", "context"), kept]

    def _tokens(self, prompt: Prompt, outcome: Outcome) -> int:
        return self._gauge.measure(prompt, outcome.asked(prompt))[0]


def _plan(prompt: Prompt, outcome: Outcome, room: float) -> Plan | None:
    return plan(outcome.asked(prompt), sent_to(prompt.endpoint), max(room - estimate.of_tools(prompt.tools), 1))


def _what_was_done(record: Record) -> str:
    if record.unanswered is not None:
        return "an unanswered message that was too large is cut"
    done = ["a result that was too large is cut"] if record.cut else []
    if record.keep is not None:
        done.append("old results are cleared" if record.summary is None else "a summary stands for the earlier turns")
    return ", and ".join(done)
