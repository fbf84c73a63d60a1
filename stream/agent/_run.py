"""The ways to start a run or one call of the model, and the Step that `before_step` gets."""

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, TypedDict, TypeVar, Unpack, cast, overload

from partwise.codecs._arguments.checks import as_list, as_messages, check_type
from partwise.codecs._common.format_names import ModelFormat
from partwise.codecs.events import Event, Usage
from partwise.codecs.formats._options import merge_options
from partwise.codecs.limits import Limits
from partwise.codecs.parts import Message
from partwise.codecs.request import Options, ToolDefinition
from partwise.stream._core.stream import Stream
from partwise.stream.agent._assembly import gauge_for, long_history_features, make_stream
from partwise.stream.agent._features.approvals import Approvals, Approve
from partwise.stream.agent._features.checkpoint import Checkpoints, Save
from partwise.stream.agent._features.context import Context
from partwise.stream.agent._features.forced_tool import ForcedToolChoice
from partwise.stream.agent._features.item_ids import NoItemIds
from partwise.stream.agent._features.offered_tools import OfferedTools
from partwise.stream.agent._features.retry import Retry, Retrying
from partwise.stream.agent._features.steering import Routing, Steering
from partwise.stream.agent._features.typed_answer import TypedAnswer
from partwise.stream.agent._loop import Run
from partwise.stream.agent._settings import RunSettings, StepStage
from partwise.stream.agent._step import EndpointFields, Send, check_options
from partwise.stream.agent._tools.toolbox import AnyTool, OnToolError, Toolbox

if TYPE_CHECKING:
    from typing_extensions import TypeForm

_T = TypeVar("_T")
_CACHED = Options(cache="auto")


class _RunKeywords(TypedDict, total=False):
    """The keywords of `run` other than `output`, for the overloads that give the answer its type."""

    provider: str | None
    max_steps: int
    approve: Approve | None
    route: "Callable[[int], Endpoint | None] | None"
    limits: Limits | None
    idle_timeout: float | None
    model: str | None
    options: Options | None
    stages: Iterable[StepStage]
    retry: Retry | None
    fallback: "Iterable[Endpoint]"
    approvals: Mapping[str, bool | str] | None
    on_tool_error: OnToolError | None
    max_concurrency: int | None
    eager_results: bool
    output_retries: int
    system: str | None
    context: Context | None
    before_step: "Callable[[Step], object] | None"
    checkpoint: Save | None


class Endpoint(EndpointFields, frozen=True):
    """A model and the way to reach it. `connect` makes one from a client.

    Args:
        send: An async function that takes a request's body and returns anything that `decode` reads.
        format: The wire format of the requests and the answers.
        provider: The name that echoes are stored under, by default the format's.
        model: The model's name, by which requests are suited to it. A connected client is asked for this model.
        options: The endpoint's own settings. As a fallback, or for a step, they go over the run's field by field.
    """

    @overload
    def run(
        self,
        history: list[Message] | str,
        tools: Iterable[AnyTool] = (),
        *,
        output: type[_T],
        **settings: Unpack[_RunKeywords],
    ) -> Stream[Event, _T | None]: ...
    @overload
    def run(
        self,
        history: list[Message] | str,
        tools: Iterable[AnyTool] = (),
        *,
        output: "TypeForm[_T]",
        **settings: Unpack[_RunKeywords],
    ) -> Stream[Event, _T | None]: ...
    @overload
    def run(
        self,
        history: list[Message] | str,
        tools: Iterable[AnyTool] = (),
        *,
        output: Any = None,
        **settings: Unpack[_RunKeywords],
    ) -> Stream[Event]: ...
    def run(
        self,
        history: list[Message] | str,
        tools: Iterable[AnyTool] = (),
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
        before_step: "Callable[[Step], object] | None" = None,
        checkpoint: Save | None = None,
    ) -> Stream[Event]:
        """Call the model, run its tools, and go on until it is done. Returns one stream of all the steps' events.

        The run ends when the model calls no tool, when a call waits, or after `max_steps`. Each finished turn is
        appended to `history`, which is valid to send after a `break`, a cancel or a fault. A user's message that you
        append during a step is filed after that step's turn and results, and is answered.

        Every callback may be plain or async. Under `sync()`, a plain one runs in the thread that reads the stream.

        Args:
            history: The conversation so far. A string stands for one message of the user's.
            tools: Typed functions, Tools, and bare ToolDefinitions, whose calls wait in `response.pending` for you to
                answer. A turn's calls run concurrently, and a plain function runs in a thread.
            provider: Overrides the endpoint's `provider`, the name that echoes are stored under.
            max_steps: The most calls of the model. The last turn's tool calls are still answered. The finish reason is
                then `tool-calls`.
            approve: Is asked about each call in turn, before any runs. True allows it, and ASK leaves it in
                `response.pending`. Anything else denies it, and a string is the reason.
            route: Takes a step's number, counted from 0, and may return another Endpoint for that step.
            limits: The bounds on what is read and written.
            idle_timeout: The most seconds to wait for a response, and for each read of it.
            model: Overrides the endpoint's `model`, so a connected client is asked for this model.
            options: Settings that go over the endpoint's own, field by field. Cache points are placed unless
                `cache="off"`. A forced `tool_choice` holds until a tool has been called. The model could otherwise
                never answer.
            stages: Stages for each call of the model. What they do reaches the tools and the history too. Those that
                may edit text, your own among them, also see the summaries of old turns.
            retry: How a failed call of the model is made again. ResetStep takes back what it had shown.
            fallback: The endpoints to try in turn after that. A fault of the endpoint's own goes there at once: a bad
                key, spent funds, or an overflow that cannot be shortened. Any other 400 or 422 ends the run. Each step
                begins at the first endpoint again, or at the one from `route`.
            approvals: Decisions on the calls that wait at the end of `history`, by their ids. True runs a call, False
                denies it, and a string denies it with that reason. A call with no decision is not run.
            on_tool_error: Takes a call and its tool's exception, and returns what the model is told. By default that
                is the exception's text. The exception is logged either way.
            max_concurrency: The most calls of one turn that run at once, by default 512.
            eager_results: Whether each result is yielded when it is ready, and not all in call order at the end. The
                history has them in call order either way.
            output: A msgspec or pydantic type. The final answer is parsed to it, as `response.output`. It may be in one
                code fence, unless the prose around it has more JSON. The history has it only as the model's text, so
                save the value yourself if you need it after a restart.
            output_retries: How often an answer that does not fit `output` is sent back to the model. Those corrections
                are in the history, but not in `response.messages`.
            system: A text that leads each request, and is not added to the history.
            context: Keeps each request within the model's window.
            before_step: Takes a Step before each request, and may change it or stop the run.
            checkpoint: Takes a copy of the history to save, before a turn's tools run and after each step. It is not
                called after a fault or a cancel. Save the history yourself then, to keep the results of tools that had
                finished. If the history grows between two steps, as by the correction of a typed answer, it is saved
                once more.

        Raises:
            TypeError: At once, for an argument of the wrong type or a tool whose signature cannot be honoured.
            ValueError: At once, for a value out of range or two tools of one name. From the stream, if another `model`
                is asked for and the client's address names the first.
            StreamError: From the stream, after its Error event, if the model's call fails. That is OutputError if no
                answer fits `output`, and ContextOverflowError if the request cannot be made to fit.
            Exception: From the stream, whatever a callback raises. No further tool runs.
        """
        check_options(options)
        options = merge_options(_CACHED, self.options, options)
        return run(
            self.send,
            self.format,
            history,
            tools,
            provider=provider or self.provider,
            max_steps=max_steps,
            approve=approve,
            route=route,
            limits=limits,
            idle_timeout=idle_timeout,
            model=model or self.model,
            options=options,
            stages=stages,
            retry=retry,
            fallback=fallback,
            approvals=approvals,
            on_tool_error=on_tool_error,
            max_concurrency=max_concurrency,
            eager_results=eager_results,
            output=output,
            output_retries=output_retries,
            system=system,
            context=context,
            before_step=before_step,
            checkpoint=checkpoint,
        )

    def call(
        self,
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
        """Call the model once. Returns the events that `decode` would give, with no steps.

        It runs no tool, places no cache point unless the options ask, and leaves `messages` as they are. Append
        `response.message` to go on, which also has the record of any shortening.

        Args:
            messages: The conversation so far. A string stands for one message of the user's.
            tools: The definitions of the tools that the model may call.
            provider: Overrides the endpoint's `provider`, the name that echoes are stored under.
            model: Overrides the endpoint's `model`, so a connected client is asked for this model.
            options: Settings that go over the endpoint's own, field by field.
            stages: Stages for each try of the call.
            retry: How a failed call is made again. ResetStep takes back what it had shown.
            fallback: The endpoints to try in turn after that.
            limits: The bounds on what is read and written.
            idle_timeout: The most seconds to wait for the response, and for each read of it.
            system: A text that leads the request.
            context: Keeps the request within the model's window.

        Raises:
            TypeError: At once, for an argument of the wrong type.
            ValueError: At once, for a value out of range. From the stream, if another `model` is asked for and the
                client's address names the first.
            StreamError: From the stream, after its Error event, if the call fails.
        """
        check_options(options)
        options = merge_options(self.options, options)
        return call(
            self.send,
            self.format,
            messages,
            tools,
            provider=provider or self.provider,
            model=model or self.model,
            options=options,
            stages=stages,
            retry=retry,
            fallback=fallback,
            limits=limits,
            idle_timeout=idle_timeout,
            system=system,
            context=context,
        )


@overload
def run(
    send: Send,
    format: ModelFormat,
    history: list[Message] | str,
    tools: Iterable[AnyTool] = (),
    *,
    output: type[_T],
    **settings: Unpack[_RunKeywords],
) -> Stream[Event, _T | None]: ...
@overload
def run(
    send: Send,
    format: ModelFormat,
    history: list[Message] | str,
    tools: Iterable[AnyTool] = (),
    *,
    output: "TypeForm[_T]",
    **settings: Unpack[_RunKeywords],
) -> Stream[Event, _T | None]: ...
@overload
def run(
    send: Send,
    format: ModelFormat,
    history: list[Message] | str,
    tools: Iterable[AnyTool] = (),
    *,
    output: Any = None,
    **settings: Unpack[_RunKeywords],
) -> Stream[Event]: ...
def run(
    send: Send,
    format: ModelFormat,
    history: list[Message] | str,
    tools: Iterable[AnyTool] = (),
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
    before_step: "Callable[[Step], object] | None" = None,
    checkpoint: Save | None = None,
) -> Stream[Event]:
    """Run an agent through a `send` function of your own, in place of a connected client.

    The other parameters and the exceptions are those of `Endpoint.run`, but cache points are placed only if `options`
    ask for them.

    Args:
        send: An async function that takes the keys of a request, adds the model's name and the stream flag, and returns
            anything that `decode` reads.
        format: The wire format of the requests and the answers.
    """
    endpoint, toolbox = Endpoint(send, format, provider, model), Toolbox(on_tool_error, max_concurrency, eager_results)
    history = [Message.user(history)] if isinstance(history, str) else history
    as_messages(history)
    if not hasattr(history, "append"):
        raise TypeError(f"the run appends to history, so it cannot be a {type(history).__name__}; write list(history)")
    toolbox.fill(tools)
    settings = RunSettings(endpoint, options, toolbox, stages, limits, idle_timeout, system, max_steps)
    gauge, forcing = gauge_for(context, before_step), ForcedToolChoice()
    steering = Steering(before_step, Step, gauge, forcing) if before_step is not None and gauge else None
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
        *long_history_features(context, gauge, settings),
        NoItemIds(),
    ]
    return make_stream(history, settings, features, is_run=True)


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
    """Call the model once through a `send` function of your own, in place of a connected client.

    The other parameters and the exceptions are those of `Endpoint.call`.

    Args:
        send: An async function that takes the keys of a request, adds the model's name and the stream flag, and returns
            anything that `decode` reads.
        format: The wire format of the request and the answer.
    """
    endpoint, toolbox = EndpointFields(send, format, provider, model), Toolbox()
    toolbox.declared = as_list("tools", tools, "[definition]")
    settings = RunSettings(endpoint, options, toolbox, stages, limits, idle_timeout, system)
    history = [Message.user(messages)] if isinstance(messages, str) else as_messages(messages)
    features = [Retrying(retry, fallback), *long_history_features(context, gauge_for(context), settings)]
    return make_stream(history, settings, features, is_run=False)


class Step:
    """The step that is about to begin. Assign `tools`, `endpoint` or `options`, and that holds from this step on."""

    __slots__ = ("_run", "_steering")

    def __init__(self, run: Run, steering: Steering) -> None:
        self._run, self._steering = run, steering

    @property
    def number(self) -> int:
        """The step's number in this run, counted from 0."""
        return self._run.number

    @property
    def usage(self) -> Usage:
        """The tokens that this run has spent. Input and output are 0, not None, until a provider has reported some."""
        return Usage(0, 0) + self._run.usage

    @property
    def context_tokens(self) -> int:
        """The size of the next request, before `context=` shortens it: the last count, and an estimate of the rest."""
        return self._steering.context_tokens(self._run)

    @property
    def tools(self) -> list[AnyTool]:
        """The tools, as they were given. A change empties the provider's cache, and voids bound thinking signatures."""
        return self._run.settings.toolbox.given

    @tools.setter
    def tools(self, tools: list[AnyTool]) -> None:
        self._run.settings.toolbox.fill(tools)

    @property
    def endpoint(self) -> Endpoint:
        """Where the request goes. One that is assigned overrides `route`, and its own options go over the run's."""
        return cast(Endpoint, self._run.settings.endpoint)

    @endpoint.setter
    def endpoint(self, endpoint: Endpoint) -> None:
        check_type("step.endpoint", endpoint, Endpoint, "connect(client, model)")
        if endpoint is None:
            raise TypeError("step.endpoint cannot be None; to end the run, call step.stop()")
        self._steering.set_endpoint(self._run, endpoint)

    @property
    def options(self) -> Options:
        """The options in force. To change one, assign `msgspec.structs.replace(step.options, reasoning="low")`.

        A forced `tool_choice` that is assigned holds until the model has called a tool, and then reads as `auto`.
        """
        return self._steering.options(self._run)

    @options.setter
    def options(self, options: Options | None) -> None:
        check_options(options)
        self._steering.set_options(self._run, options)

    def stop(self) -> None:
        """End the run here, with the finish reason `stop` and no further request."""
        self._run.is_stop_requested = True
