"""Makes a failed call of the model again, at the same endpoint and then at the fallbacks."""

import random
from collections.abc import Iterable, Sequence
from contextlib import aclosing
from functools import partial

import anyio
from msgspec import Struct
from msgspec.structs import replace

from partwise.codecs import events
from partwise.codecs._arguments.checks import as_list, check_type
from partwise.codecs.events import Error, Event, Finish
from partwise.codecs.formats.provider_tools import find_tool_with_effects
from partwise.stream._core.pipe import Batches
from partwise.stream._errors.exceptions import StreamError, exception_for
from partwise.stream.agent._loop import Feature
from partwise.stream.agent._step import Ask, ConnectedSend, EndpointFields, Outcome, Prompt

_FALLBACK = '[agent.Endpoint(send, "gemini")]'
_OPENINGS = (events.ResponseMetadata, events.TextStart, events.ReasoningStart, events.TextEnd, events.ReasoningEnd)
_BAD_REQUESTS = (400, 422)
_ELSEWHERE_MAY_DO = ("credentials", "funds", "context-overflow", "rate-limit", "overloaded")  # at any status


class Retry(Struct, frozen=True):
    """Says how often a failed call of the model is made again, and how long to wait before that.

    A connected client does not retry by itself in a run that has one. The usage of failed tries is counted.

    Args:
        attempts: The tries in all at one endpoint.
        delay: The first wait in seconds, which doubles each time. Each wait is up to a quarter longer, at random, so
            that clients do not all come back at once. A provider's `retry_after` is obeyed.
        max_delay: The longest wait. If the provider asks for more, a fallback goes first.
        repeat_provider_tools: Whether to repeat a step, also at a fallback, in which the provider has begun a tool of
            its own that may have effects. An MCP server's tool and code execution may, and a search does not.

    Raises:
        ValueError: If `attempts` is below 1, or a delay below 0.
    """

    attempts: int = 3
    delay: float = 0.5
    max_delay: float = 60.0
    repeat_provider_tools: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.attempts, int) or self.attempts < 1:
            raise ValueError(f"attempts counts the first try too, so it must be at least 1, not {self.attempts!r}")
        if not (self.delay >= 0 and self.max_delay >= 0):
            raise ValueError(f"delay and max_delay must be at least 0 seconds, not {self.delay} and {self.max_delay}")


class Retrying(Feature):
    """Retries each call of the model, and then tries the fallbacks."""

    def __init__(self, retry: Retry | None, fallback: Iterable[EndpointFields]) -> None:
        check_type("retry", retry, Retry, "agent.Retry(attempts=3)")
        self._retry, self._fallback = retry or Retry(attempts=1), as_list("fallback", fallback, _FALLBACK)
        for endpoint in self._fallback:
            check_type("fallback", endpoint, EndpointFields, _FALLBACK)
        self._is_asked_for = retry is not None
        self.may_reset = bool(retry or self._fallback)

    def around_model(self, ask: Ask) -> Ask:
        return partial(self._ask, ask) if self.may_reset else ask

    async def _ask(self, ask: Ask, prompt: Prompt, outcome: Outcome) -> Batches[Event]:
        """Call the model until a try succeeds or none is left. ResetStep takes back what a failed one showed."""
        endpoints = [prompt.endpoint, *self._fallback]
        endpoints = list(map(_without_client_retries, endpoints)) if self._is_asked_for else endpoints
        tries = _Tries(self._retry, endpoints)
        while True:
            endpoint, failure = endpoints[tries.position], None
            effect: str | None = None
            unseen: list[Event] | None = None if tries.is_last else []  # held until the try has something to show
            try:
                async with aclosing(
                    ask(replace(prompt, endpoint=endpoint, falls_back=tries.falls_back), outcome)
                ) as batches:
                    async for batch in batches:
                        effect = effect or find_tool_with_effects(batch)
                        if unseen is None or _are_notices(batch, unseen, outcome):
                            yield batch
                        elif all(map(_shows_nothing, batch)):
                            unseen += batch
                        else:
                            batch, unseen = [*unseen, *batch], None
                            yield batch
                error = _as_error(outcome.ending)
            except StreamError as raised:
                failure, error, effect = raised, raised.error, effect or find_tool_with_effects(raised.response.content)
            if error and effect and not self._retry.repeat_provider_tools:
                yield [*(unseen or []), _not_repeated(effect)]
                if failure:  # nor should a caller's own loop repeat it
                    raise exception_for(replace(error, retryable=False), failure.response) from failure.__cause__
                return
            if error is None or (delay := tries.after(error)) is None:
                yield unseen or []
                if failure:
                    raise failure
                return
            outcome.spent += error.usage
            reset: list[Event] = [events.ResetStep(), *outcome.records] if unseen is None else []
            yield [_warning(error, endpoints[tries.position] is not endpoint), *reset]
            await anyio.sleep(delay)


class _Tries:
    """Counts one step's tries at each of its endpoints."""

    def __init__(self, retry: Retry, endpoints: Sequence[object]) -> None:
        self.position = 0  # of the endpoint to try
        self._retry = retry
        self._last_position = len(endpoints) - 1
        self._made = 0  # at that endpoint, before the try in hand

    @property
    def is_last(self) -> bool:
        """Whether no try can follow the current one."""
        return self.position == self._last_position and self._made + 1 == self._retry.attempts

    def falls_back(self, error: Error) -> bool:
        """Return whether another endpoint is left, and is worth trying after this error."""
        return self.position < self._last_position and (error.retryable or _is_endpoint_specific(error))

    def after(self, error: Error) -> float | None:
        """Move on to the next try, and return the seconds to wait for it. None if there is to be none."""
        retry, has_fallback = self._retry, self.position < self._last_position
        is_too_long = (error.retry_after or 0) > retry.max_delay and has_fallback
        if error.retryable and self._made + 1 < retry.attempts and not is_too_long:
            backoff = retry.delay * 2.0 ** min(self._made, 64) * random.uniform(1, 1.25)
            self._made += 1
            return min(max(backoff, error.retry_after or 0), retry.max_delay)
        if self.falls_back(error):
            self.position, self._made = self.position + 1, 0
            return 0.0
        return None


def _without_client_retries(at: EndpointFields) -> EndpointFields:
    """Return the endpoint with its client's own retries switched off."""
    return replace(at, send=at.send.without_retries()) if isinstance(at.send, ConnectedSend) else at


def _is_endpoint_specific(error: Error) -> bool:
    """Return whether another endpoint may not have this error, as with a spent quota or a revoked key.

    A bad request, a passed limit or a bug in `send` would only be hidden by a fallback.
    """
    if error.reason in _ELSEWHERE_MAY_DO:
        return True
    return error.kind in ("provider", "malformed") and error.status not in _BAD_REQUESTS


def _are_notices(batch: list[Event], unseen: list[Event], outcome: Outcome) -> bool:
    """Return whether the events hold whichever try answers, as records do, and warnings that precede the answer."""
    records = [event for event in batch if type(event) is not events.Warning]
    return all(record in outcome.records for record in records) if records else not unseen


def _shows_nothing(event: Event) -> bool:
    """Return whether a user would see nothing of this event, so that it can be held back."""
    return isinstance(event, (*_OPENINGS, events.Warning))


def _not_repeated(name: str) -> events.Warning:
    """Return the warning that a step is not retried, because the provider had begun this tool."""
    why = f"the provider had begun its tool {name!r:.80}, which may have taken effect"
    return events.Warning(f"the model call is not made again: {why} (see Retry.repeat_provider_tools)", "retry")


def _as_error(ending: Finish) -> Error | None:
    """Return a retryable error for an answer that ended with the finish reason `error`, or else None."""
    if ending.finish_reason != "error":
        return None
    return Error("provider", f"the model stopped on an error: {ending.raw_finish_reason}", True, usage=ending.usage)


def _warning(error: Error, falls_back: bool) -> events.Warning:
    """Return the warning that a try has failed, which says what happens next."""
    then = "the next endpoint is tried" if falls_back else "it is tried again"
    return events.Warning(f"the model call failed, so {then} ({error.kind}: {error.message})", "retry")
