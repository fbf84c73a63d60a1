"""Keeps each request within its size, and shortens it after an overflow."""

import math
from collections.abc import Awaitable, Callable, Iterable
from contextlib import aclosing
from functools import partial

from msgspec import Struct
from msgspec.structs import replace

from partwise.codecs import events
from partwise.codecs._arguments.checks import check_type
from partwise.codecs._shortening import estimate
from partwise.codecs._shortening.plan import Plan, plan, plan_for_unanswered, size_of_new_messages
from partwise.codecs._shortening.record import ShorteningRecord, as_block
from partwise.codecs.parts import Message
from partwise.stream._core.pipe import Batches
from partwise.stream._errors.exceptions import ContextOverflowError, StreamError
from partwise.stream.agent._features.gauge import Gauge, estimate_request, view_for
from partwise.stream.agent._features.summary import Summaries
from partwise.stream.agent._loop import Feature, Run
from partwise.stream.agent._settings import StepStage
from partwise.stream.agent._step import Ask, Outcome, Prompt

_MARGIN = 0.25  # on what the provider has not counted yet
_PIECE = 3 / 4  # of the room, for the transcript in one request for a summary
# The room after each overflow, as a share of the refused request. It falls fast, as one result may be many windows.
_AFTER_OVERFLOWS = (1, 1 / 2, 1 / 4, 1 / 4)
_HOPELESS = 3  # times the limit. A message below that may still fit the window, once the old turns are gone.
_TOO_LARGE = "the request may pass {:,} tokens, because its system text, tools and task cannot be shortened"


class Context(Struct, frozen=True):
    """Says how a long conversation is kept within the model's window. The history itself loses nothing.

    Old results are cleared first, and if that is not enough, old turns give way to a summary. A request that the
    provider refuses as too long is sent again a few times, each time shorter. If none is accepted, the run ends in
    ContextOverflowError, and nothing is recorded.

    Args:
        tokens: A request that would pass this size is shortened first, to about half. Choose less than the window,
            which must hold the answer too. With None, a request is shortened only after a refusal.
        summarize: A plain or async function that takes the messages to replace, an earlier summary among them, and
            returns the summary's text. An empty one just drops them, and one above a quarter of the room is cut. By
            default the run's model writes it.

    Raises:
        ValueError: If `tokens` is not a whole number above 0.
        TypeError: If `summarize` is no function.
    """

    tokens: int | None = None
    summarize: Callable[[list[Message]], str | Awaitable[str]] | None = None

    def __post_init__(self) -> None:
        if self.tokens is not None and (type(self.tokens) is not int or self.tokens < 1):
            raise ValueError(f"tokens must be a whole number above 0, as in tokens=150_000, not {self.tokens!r:.80}")
        check_type("summarize", self.summarize, Callable, "a_function")


class Shortening(Feature):
    """Proposes shortenings, which are dropped again if the request does not fit even so."""

    def __init__(self, context: Context, gauge: Gauge, stages: Iterable[StepStage]) -> None:
        self._context, self._gauge, self._stages = context, gauge, stages
        self._summaries = Summaries(context.summarize, stages)
        self._has_warned = False

    async def before_step(self, run: Run) -> None:
        """Start the step with no summaries, and with its full allowance of them."""
        self._summaries = Summaries(self._context.summarize, self._stages)

    def around_model(self, ask: Ask) -> Ask:
        return partial(self._ask, ask)

    async def _ask(self, ask: Ask, prompt: Prompt, outcome: Outcome) -> Batches[events.Event]:
        """Shorten the old turns first. Only if that is not enough, start over and cut the unanswered messages."""
        if not prompt.options or prompt.options.truncate is None:
            prompt = prompt.amended(truncate=False)
        cut: Plan | None = None
        while True:
            try:
                async with aclosing(self._ask_until_it_fits(ask, prompt, outcome, cut)) as batches:
                    async for batch in batches:
                        yield batch
                return
            except ContextOverflowError as refusal:
                if cut or refusal.response.content:
                    raise
                room = min(estimate_request(prompt, outcome.asked(prompt)), self._context.tokens or math.inf)
                outcome.proposed = []
                if (cut := plan_for_unanswered(outcome.asked(prompt), room)) is None:
                    raise
                outcome.spent += refusal.error.usage
            finally:
                outcome.proposed = []

    async def _ask_until_it_fits(
        self, ask: Ask, prompt: Prompt, outcome: Outcome, cut: Plan | None
    ) -> Batches[events.Event]:
        """Call the model, and shorten the request before that and after each overflow. `cut` is applied first."""
        if cut:
            await self._propose(cut, 0, ask, prompt, outcome)
        room, shares = self._room(prompt, outcome), iter(_AFTER_OVERFLOWS)
        is_hopeless = room < math.inf and not cut and self._has_oversized_message(prompt, outcome)
        planned = None if room == math.inf or is_hopeless else _plan(prompt, outcome, room)
        # A count that is too high, as a posted one may be, must not make the summary take more pieces.
        piece_size = max(room, self._context.tokens or 0) * _PIECE
        was_refused = cut is not None
        while True:
            try:
                if planned:
                    await self._propose(planned, piece_size, ask, prompt, outcome)
                    if planned.record.unanswered is not None and (rest := _plan_for_the_rest(prompt, outcome, room)):
                        await self._propose(rest, piece_size, ask, prompt, outcome)
                if room < math.inf and not self._has_warned and self._room(prompt, outcome) < math.inf:
                    self._has_warned = True
                    yield [events.Warning(_TOO_LARGE.format(self._context.tokens), "context")]
                async with aclosing(ask(prompt, outcome)) as batches:
                    async for batch in batches:
                        yield batch
                return
            except ContextOverflowError as refusal:
                room, planned = min(room, estimate_request(prompt, outcome.asked(prompt))), None
                while not planned:
                    if is_hopeless or refusal.response.content or (share := next(shares, None)) is None:
                        raise
                    room *= share
                    planned = _plan_after_overflow(prompt, outcome, room, cuts_unanswered=cut is not None)
                was_refused, piece_size = True, room * _PIECE
                outcome.spent += refusal.error.usage
            except BaseException as failure:
                # A shortening that meets the limit would only be made, and paid for, again by the next request.
                if outcome.proposed and not was_refused and self._room(prompt, outcome) == math.inf:
                    kept = outcome.keep_proposed()
                    if isinstance(failure, StreamError):
                        yield kept
                raise

    def _room(self, prompt: Prompt, outcome: Outcome) -> float:
        """Return what the request's estimate must come down to, which is infinite if it fits."""
        if (most := self._context.tokens) is None:
            return math.inf
        tokens, size = self._gauge.measure(prompt, outcome.asked(prompt), _MARGIN)
        return size * most / tokens if tokens > most else math.inf

    def _has_oversized_message(self, prompt: Prompt, outcome: Outcome) -> bool:
        """Return whether the user's new messages are most of the request, and so large that no summary could help."""
        sent = view_for(prompt.endpoint)(outcome.asked(prompt))
        least = max((self._context.tokens or math.inf) * _HOPELESS, estimate.of_messages(sent) / 2)
        return size_of_new_messages(sent) > least

    async def _propose(self, planned: Plan, piece_size: float, ask: Ask, prompt: Prompt, outcome: Outcome) -> None:
        """Get the plan's summary, if it needs one, and propose its record with a warning that says what was done."""
        record, before = planned.record, self._tokens(prompt, outcome)
        if planned.replaced:
            summary, warnings = await self._summaries.write(planned, piece_size, ask, prompt, outcome)
            record = replace(record, summary=summary)
            outcome.proposed += warnings
        outcome.proposed.append(as_block(record))
        said = f"the context was shortened from about {before:,} tokens to {self._tokens(prompt, outcome):,}"
        outcome.proposed.insert(-1, events.Warning(f"{said}: {_what_was_done(record)}", "context"))

    def _tokens(self, prompt: Prompt, outcome: Outcome) -> int:
        """Return the size of the next try's request."""
        return self._gauge.measure(prompt, outcome.asked(prompt))[0]


def _plan(prompt: Prompt, outcome: Outcome, room: float, is_refused: bool = False) -> Plan | None:
    """Return how to bring the next try's request, tools included, within the room, or None."""
    room = max(room - estimate.of_tools(prompt.tools), 1)
    return plan(outcome.asked(prompt), view_for(prompt.endpoint), room, is_refused)


def _plan_for_the_rest(prompt: Prompt, outcome: Outcome, room: float) -> Plan | None:
    """Return how to shorten the turns if they are too large as well, since more cuts would only use up the tries."""
    if estimate_request(prompt, outcome.asked(prompt)) <= room:
        return None
    return _plan(prompt, outcome, room, is_refused=True)


def _plan_after_overflow(prompt: Prompt, outcome: Outcome, room: float, cuts_unanswered: bool) -> Plan | None:
    """Return the next shortening to try. If one that keeps the old turns would now do, it replaces those proposed."""
    if cuts_unanswered:
        return plan_for_unanswered(outcome.asked(prompt), room) or _plan(prompt, outcome, room, is_refused=True)
    proposed, outcome.proposed = outcome.proposed, []
    if proposed and (anew := _plan(prompt, outcome, room, is_refused=True)) and anew.record.keep is None:
        return anew
    outcome.proposed = proposed
    return _plan(prompt, outcome, room, is_refused=True)


def _what_was_done(record: ShorteningRecord) -> str:
    """Return the words for a record in a warning."""
    if record.unanswered is not None:
        return "an unanswered message that was too large is cut"
    done = ["a result that was too large is cut"] if record.cut else []
    if record.keep is not None:
        done.append("old results are cleared" if record.summary is None else "a summary stands for the earlier turns")
    return ", and ".join(done)
