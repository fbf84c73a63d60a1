"""The loop. Whenever it can be stopped, the history that it adds to is valid to send."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import aclosing

from msgspec.structs import asdict, replace

from partwise.codecs import content, events, parts
from partwise.codecs._common._json import without
from partwise.codecs._common.echo import OURS
from partwise.codecs.assembler import Response
from partwise.codecs.convert._content import content_to_part, part_to_content
from partwise.codecs.events import Error, Event, Finish, Usage
from partwise.codecs.loss import ignore_losses
from partwise.codecs.parts import Message
from partwise.stream._core.supply import Batches
from partwise.stream._errors.exceptions import StreamError, exception_for
from partwise.stream.agent._answer import Answer
from partwise.stream.agent._calls import Calls, Toolbox
from partwise.stream.agent._model import Endpoint, Model, Step

_STARTS = (events.TextStart, events.ReasoningStart, events.ToolInputStart)


class Loop:
    def __init__(self, history: list[Message], model: Model, toolbox: Toolbox, answer: Answer | None) -> None:
        self.usage = Usage()
        self._history = history
        self._model = model
        self._toolbox = toolbox
        self._answer = answer

    async def run(self, endpoints: Iterable[Endpoint], approvals: Mapping[str, bool | str]) -> Batches[Event]:
        """One endpoint for each step that may be made. A fault is raised, and `ending_in_error` writes it."""
        waiting = _waiting_calls(self._history, approvals)
        if unknown := sorted(map(str, approvals.keys() - (ids := [call.tool_call_id for call in waiting]))):
            yield [events.Warning(f"no call waits under {unknown}; the ids that wait are {ids}", "approvals")]
        if waiting:
            calls = Calls(waiting, self._toolbox)
            calls.resume(approvals)
            async with aclosing(self._answered(calls)) as batches:
                async for batch in batches:
                    yield batch
            self.usage += calls.usage
            yield calls.last_events()
        misfit: ValueError | None = None
        corrections = 0
        for endpoint in endpoints:
            if self._answer and misfit:
                self._history.append(self._answer.correction(misfit))
                misfit, corrections = None, corrections + 1
            step = Step()
            async with aclosing(self._model.call(self._history, endpoint, step, [events.StartStep()])) as batches:
                async for batch in batches:
                    yield _without_item_hints(batch, endpoint)
            goes_on = step.ending.finish_reason not in ("content-filter", "error")
            calls = Calls(step.response.tool_calls, self._toolbox)
            if (turn := step.response.message).content:
                self._history.append(turn)
            async with aclosing(self._answered(calls, asks=goes_on)) as batches:
                async for batch in batches:
                    yield batch
            ending = _after_tools(step.ending, calls)
            self.usage += ending.usage
            yield [*calls.last_events(), events.FinishStep(**asdict(ending))]
            if calls.is_paused or not goes_on:
                break
            if calls.results or ending.paused:
                continue
            if self._answer is None:
                break
            try:
                ending = _with_output(ending, self._answer.parse(step.response.text))
                break
            except ValueError as error:
                misfit = error
                if corrections == self._answer.retries:
                    break
        if self._answer and not calls.is_paused and "output" not in ending.provider_metadata.get(OURS, {}):
            why = (
                f"does not fit its type: {misfit}" if misfit else f"never came: the run ended in {ending.finish_reason}"
            )
            raise exception_for(Error("output", f"the answer {why}"), Response())
        yield [replace(ending, usage=self.usage)]

    async def _answered(self, calls: Calls, asks: bool = False) -> Batches[Event]:
        """Run the calls, and append their results however this ends."""
        try:
            if asks:
                await calls.ask()
            async with aclosing(calls.run()) as batches:
                async for batch in batches:
                    yield batch
        finally:
            if results := calls.results:
                self._history.append(Message("tool", list(map(content_to_part, results))))


async def ending_in_error(
    batches: Batches[Event], spent: Callable[[], Usage], response: Callable[[], Response]
) -> Batches[Event]:
    """A fault as the last event, with all that was `spent` before it, and then as the exception of the whole stream."""
    try:
        async with aclosing(batches):
            async for batch in batches:
                yield batch
    except StreamError as failure:
        error = replace(failure.error, usage=spent() + failure.error.usage)
        yield [error]
        raise exception_for(error, response()) from failure.__cause__


def _without_item_hints(batch: list[Event], endpoint: Endpoint) -> list[Event]:
    """Responses' starts name their items, for a gateway that passes one turn through. A run's go in an envelope."""
    if endpoint.format != "openai-responses":
        return batch
    provider = endpoint.provider or endpoint.format
    return [
        replace(event, provider_metadata=without(event.provider_metadata, provider))
        if isinstance(event, _STARTS)
        else event
        for event in batch
    ]


def _waiting_calls(history: list[Message], approvals: Mapping[str, bool | str]) -> list[content.ToolCall]:
    """The last turn's calls that have no result. If the user has gone on without deciding any, none waits."""
    answered: set[str] = set()
    has_gone_on = False
    for message in reversed(history):
        answered |= {part.tool_use_id for part in message.content if isinstance(part, parts.ToolResult)}
        has_gone_on |= message.role == "user"
        if message.role == "assistant":
            uses = [part for part in message.content if isinstance(part, parts.ToolUse) and not part.provider_executed]
            waiting = [use for use in uses if use.id not in answered]
            if has_gone_on and not any(use.id in approvals for use in waiting):
                return []
            calls = (part_to_content(use, ignore_losses()) for use in waiting)
            return [call for call in calls if isinstance(call, content.ToolCall)]
    return []


def _after_tools(ending: Finish, calls: Calls) -> Finish:
    reason = "tool-calls" if calls.is_paused else ending.finish_reason
    return replace(ending, finish_reason=reason, usage=ending.usage + calls.usage)


def _with_output(ending: Finish, value: object) -> Finish:
    ours = ending.provider_metadata.get(OURS, {}) | {"output": value}
    return replace(ending, provider_metadata=ending.provider_metadata | {OURS: ours})
