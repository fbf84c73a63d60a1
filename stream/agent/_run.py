"""The two ways in, a run of many steps and one call of the model, and the features that each is made of."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from contextlib import aclosing
from typing import Any, Concatenate, ParamSpec

from msgspec.structs import asdict, replace

from partwise.codecs._arguments.checks import as_messages, check_type, listed
from partwise.codecs._common._json import present
from partwise.codecs._common.format_names import ModelFormat
from partwise.codecs.assembler import Response
from partwise.codecs.events import Event
from partwise.codecs.limits import Limits
from partwise.codecs.parts import Message
from partwise.codecs.request import Options, ToolDefinition
from partwise.stream._core.record import Hints, Record
from partwise.stream._core.stream import Stream
from partwise.stream._core.supply import Batches, Supply
from partwise.stream._errors.exceptions import StreamError, exception_for
from partwise.stream.agent._features import observer
from partwise.stream.agent._features.approvals import Approvals, Approve
from partwise.stream.agent._features.checkpoint import Checkpoints, Save
from partwise.stream.agent._features.context import Context, Shortening
from partwise.stream.agent._features.forced_tool import ForcedOnce
from partwise.stream.agent._features.gauge import Gauge
from partwise.stream.agent._features.item_ids import NoItemIds
from partwise.stream.agent._features.offered_tools import OfferedTools
from partwise.stream.agent._features.refused_files import RefusedFiles
from partwise.stream.agent._features.retry import Retry, Retrying
from partwise.stream.agent._features.route import Routing
from partwise.stream.agent._features.signatures import Signatures
from partwise.stream.agent._features.steering import Steering, Step
from partwise.stream.agent._features.typed_answer import TypedAnswer
from partwise.stream.agent._loop import Feature, Run
from partwise.stream.agent._model_call import ModelCalls
from partwise.stream.agent._settings import Settings, StepStage
from partwise.stream.agent._step import Ask, Send, Target, caching_as, check_options
from partwise.stream.agent._tools.tool import Tool
from partwise.stream.agent._tools.toolbox import OnToolError, Toolbox

_P = ParamSpec("_P")


def run(
    send: Send,
    format: ModelFormat,
    history: list[Message] | str,
    tools: Iterable[Tool | ToolDefinition | Callable[..., Any]] = (),
    *,
    provider: str | None = None,
    max_steps: int = 20,
    approve: Approve | None = None,
    route: "Callable[[int], Endpoint | None] | None" = None,
    limits: Limits | None = None,
    idle_timeout: float | None = None,
    model: str | None = None,
    options: Options | None = None,
    stages: Iterable[StepStage] = (),
    retry: Retry | None = None,
    fallback: "Iterable[Endpoint]" = (),
    approvals: Mapping[str, bool | str] | None = None,
    on_tool_error: OnToolError | None = None,
    max_concurrency: int | None = None,
    eager_results: bool = False,
    output: Any = None,
    output_retries: int = 2,
    system: str | None = None,
    context: Context | None = None,
    before_step: Callable[[Step], object] | None = None,
    checkpoint: Save | None = None,
) -> Stream[Event]:
    """One stream of events over all the steps of a run. Each finished turn is appended to `history`.

    A string is a history of one user's message. `system` leads each request, and is not added to the history.

    `send(body)` gets the keys of a request, adds the model and the rest, and returns anything that `decode` reads.
    `provider`, `model` and `options` are as in `request.encode`, but a forced `tool_choice` is lifted once a tool has
    answered. `route(step)`, counting from 0, may name another Endpoint for that step. `stages` run on each step, before
    the tools and the history. The run ends when the model calls no tool, when a call waits, or after `max_steps`.

    A failed model call is made again as `retry` says, and then at each `fallback`. If it had shown content, ResetStep
    takes that back. Otherwise a fault ends the run as it ends any stream, and its turn is not appended.

    `approve(call)`, sync or async, is asked about each call in turn before any runs. True allows it, and ASK leaves it
    in `response.pending`, as a call of a bare ToolDefinition is. Anything else denies it, and a string is the reason.
    A call that waits at the end of `history` runs only if `approvals` has True for its id.

    A turn's calls run concurrently, `max_concurrency` at most. Their results come in call order when all are done, or
    with `eager_results` each when it is. A tool's exception is logged, and the model is told its text, or what
    `on_tool_error(call, exception)` returns.

    With `output`, a msgspec or pydantic type, the answer is `response.output`. One that does not fit is sent back
    `output_retries` times, and then the run ends in OutputError.

    `context` keeps each request within its size. `before_step(step)`, sync or async, gets a Step before each request.
    `checkpoint(history)`, sync or async, gets a copy to save, before a turn's tools run and after each step. If it
    raises, the run ends with that exception, and no tool runs. A user's message that is appended to `history` during
    a step is filed after that step's turn and results, and is answered.
    """
    endpoint, toolbox = Endpoint(send, format, provider, model), Toolbox(on_tool_error, max_concurrency, eager_results)
    history = [Message.user(history)] if isinstance(history, str) else history
    as_messages(history)
    if not hasattr(history, "append"):
        raise TypeError(f"the run appends to history, so it cannot be a {type(history).__name__}; write list(history)")
    toolbox.fill(tools)
    settings = Settings(endpoint, options, toolbox, stages, limits, idle_timeout, system, max_steps)
    gauge, forcing = _gauge(context, before_step), ForcedOnce()
    steering = Steering(before_step, gauge, forcing) if before_step is not None and gauge else None
    offered = OfferedTools(toolbox, steering, may_ask=approve is not None)
    features = [
        Routing(route, endpoint) if route else None,
        Approvals(approve, approvals, offered),
        Retrying(retry, fallback),
        forcing,
        None if output is None else TypedAnswer(output, output_retries),
        steering,
        offered if steering else None,
        None if checkpoint is None else Checkpoints(checkpoint),
        *_for_long_histories(context, gauge, settings),
        NoItemIds(),
    ]
    return _stream(history, settings, features, is_run=True)


def call(
    send: Send,
    format: ModelFormat,
    messages: Iterable[Message] | str,
    tools: Iterable[ToolDefinition] = (),
    *,
    provider: str | None = None,
    model: str | None = None,
    options: Options | None = None,
    stages: Iterable[StepStage] = (),
    retry: Retry | None = None,
    fallback: "Iterable[Endpoint]" = (),
    limits: Limits | None = None,
    idle_timeout: float | None = None,
    system: str | None = None,
    context: Context | None = None,
) -> Stream[Event]:
    """One call of the model, with the events that `decode` would give. The arguments are those of `run`.

    It has no steps, runs no tool, and leaves `messages` as they are. A shortening is recorded in `response.message`.
    """
    endpoint, toolbox = Target(send, format, provider, model), Toolbox()
    toolbox.declared = listed("tools", tools, "[definition]")
    settings = Settings(endpoint, options, toolbox, stages, limits, idle_timeout, system)
    history = [Message.user(messages)] if isinstance(messages, str) else as_messages(messages)
    features = [Retrying(retry, fallback), *_for_long_histories(context, _gauge(context), settings)]
    return _stream(history, settings, features, is_run=False)


def _gauge(context: Context | None, before_step: object = None) -> Gauge | None:
    check_type("context", context, Context, "agent.Context(tokens=150_000)")
    is_limited = bool(context and context.tokens)
    return Gauge(stored=is_limited) if context or before_step is not None else None


def _for_long_histories(context: Context | None, gauge: Gauge | None, settings: Settings) -> list[Feature | None]:
    shortening = Shortening(context, gauge, settings.stages) if context and gauge else None
    return [Signatures(), shortening, RefusedFiles(), gauge]


def _as_method(
    way_in: Callable[Concatenate[Send, ModelFormat, _P], Stream[Event]], usual: Options | None = None
) -> Callable[Concatenate[Target, _P], Stream[Event]]:
    def method(self: Target, /, *arguments: Any, **keywords: Any) -> Stream[Event]:
        options = keywords.pop("options", None)
        check_options(options)
        options = caching_as(usual, _over(self.options, options))
        own: Any = {"provider": self.provider, "model": self.model, "options": options}
        return way_in(self.send, self.format, *arguments, **own | keywords)

    signature = inspect.signature(way_in)
    parameters = [
        inspect.Parameter("self", inspect.Parameter.POSITIONAL_ONLY),
        *list(signature.parameters.values())[2:],
    ]
    method.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    method.__name__, method.__qualname__ = way_in.__name__, f"Endpoint.{way_in.__name__}"
    method.__doc__ = f"`agent.{way_in.__name__}` at this endpoint. What `options` set overrides the endpoint's own."
    return method


def _over(own: Options | None, given: Options | None) -> Options | None:
    return replace(own, **present(**asdict(given))) if own and given else own or given


class Endpoint(Target, frozen=True):
    """Where a request goes. The fields are as the arguments of `run`; `options` stand in for the run's.

    Its `run` places cache points, unless the options have `cache="off"`.
    """

    run = _as_method(run, Options(cache="auto"))
    call = _as_method(call)


def _stream(history: list[Message], settings: Settings, asked: Iterable[Feature | None], is_run: bool) -> Stream[Event]:
    features = [feature for feature in (*asked, observer.current) if feature]
    wraps_answer = any(feature.wraps_answer for feature in features)
    model, run = ModelCalls(settings, wraps_answer), Run(history, settings, features)
    ask: Ask = model.ask
    for feature in reversed(features):
        ask = feature.around_model(ask)
    hints = Hints(any(feature.may_reset for feature in features), settings.toolbox.declared, wraps_answer)
    record = Record(keep=True, hints=hints)
    batches = _ending_in_error(run.events(ask) if is_run else _one_call(run, ask), run, record.response)
    if observer.current:
        batches = observer.current.around_stream(batches, record.response, is_run)
    return Stream(Supply(batches), record, model.tasks)


async def _one_call(run: Run, ask: Ask) -> Batches[Event]:
    outcome = run.outcome
    async with aclosing(ask(run.prompt(), outcome)) as batches:
        async for batch in batches:
            yield batch
    yield [replace(outcome.ending, usage=outcome.spent + outcome.ending.usage)]


async def _ending_in_error(batches: Batches[Event], run: Run, response: Callable[[], Response]) -> Batches[Event]:
    """A fault as the last event, with all that was spent before it, and then as the exception of the whole stream."""
    try:
        async with aclosing(batches):
            async for batch in batches:
                yield batch
    except StreamError as failure:
        error = replace(failure.error, usage=run.usage + run.outcome.spent + failure.error.usage)
        yield [error]
        raise exception_for(error, response()) from failure.__cause__
