"""Puts the loop, the model call and the features of a run together as one Stream."""

from collections.abc import Callable, Iterable
from contextlib import aclosing

from msgspec.structs import replace

from partwise.codecs._arguments.checks import check_type
from partwise.codecs.assembler import Response
from partwise.codecs.events import Event
from partwise.codecs.parts import Message
from partwise.stream._core.pipe import Batches, Pipe
from partwise.stream._core.recorder import Recorder, RunHints
from partwise.stream._core.stream import Stream
from partwise.stream._errors.exceptions import StreamError, exception_for
from partwise.stream.agent._features import observer
from partwise.stream.agent._features.context import Context, Shortening
from partwise.stream.agent._features.gauge import Gauge
from partwise.stream.agent._features.recovery import Recovery
from partwise.stream.agent._loop import Feature, Run
from partwise.stream.agent._model_call import ModelCalls
from partwise.stream.agent._settings import RunSettings
from partwise.stream.agent._step import Ask


def gauge_for(context: Context | None, before_step: object = None) -> Gauge | None:
    """Return the feature that measures requests, or None if neither `context` nor `before_step` needs one."""
    check_type("context", context, Context, "agent.Context(tokens=150_000)")
    is_limited = bool(context and context.tokens)
    return Gauge(stored=is_limited) if context or before_step is not None else None


def long_history_features(context: Context | None, gauge: Gauge | None, settings: RunSettings) -> list[Feature | None]:
    """Return the features that keep a long history sendable, outermost first."""
    shortening = Shortening(context, gauge, settings.stages) if context and gauge else None
    return [shortening, Recovery(), gauge]


def make_stream(
    history: list[Message], settings: RunSettings, asked: Iterable[Feature | None], is_run: bool
) -> Stream[Event]:
    """Return the Stream of a run, or of one call, with those of these features that are not None."""
    features = [feature for feature in (*asked, observer.current) if feature]
    wraps_answer = any(feature.wraps_answer for feature in features)
    model, run = ModelCalls(settings, wraps_answer), Run(history, settings, features)
    ask: Ask = model.ask
    for feature in reversed(features):
        ask = feature.around_model(ask)
    hints = RunHints(any(feature.may_reset for feature in features), settings.toolbox.declared, wraps_answer)
    recorder = Recorder(keep=True, hints=hints)
    batches = _ending_in_error(run.events(ask) if is_run else _one_call(run, ask), run, recorder.response)
    if observer.current:
        batches = observer.current.around_stream(batches, recorder.response, is_run)
    return Stream(Pipe(batches), recorder, model.tasks)


async def _one_call(run: Run, ask: Ask) -> Batches[Event]:
    """Yield the events of one call of the model, and its Finish with the usage of all tries."""
    outcome = run.outcome
    async with aclosing(ask(run.prompt(), outcome)) as batches:
        async for batch in batches:
            yield batch
    yield [replace(outcome.ending, usage=outcome.spent + outcome.ending.usage)]


async def _ending_in_error(batches: Batches[Event], run: Run, response: Callable[[], Response]) -> Batches[Event]:
    """Forward the batches. After a fault, yield an Error with all that was spent, and then raise it."""
    try:
        async with aclosing(batches):
            async for batch in batches:
                yield batch
    except StreamError as failure:
        error = replace(failure.error, usage=run.usage + run.outcome.spent + failure.error.usage)
        yield [error]
        raise exception_for(error, response()) from failure.__cause__
