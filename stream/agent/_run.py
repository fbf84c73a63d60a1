"""The two ways in: a run of many steps, and one call of the model."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import aclosing
from typing import Any

from msgspec.structs import replace

from partwise.codecs._arguments.checks import as_messages, check_type, listed
from partwise.codecs._common.format_names import ModelFormat
from partwise.codecs.events import Event, Usage
from partwise.codecs.limits import Limits
from partwise.codecs.parts import Message
from partwise.codecs.request import Options, ToolDefinition
from partwise.stream._core.record import Record
from partwise.stream._core.stream import Stream
from partwise.stream._core.supply import Batches, Supply
from partwise.stream.agent import _observer
from partwise.stream.agent._answer import Answer
from partwise.stream.agent._calls import ASK, Approve, OnToolError, Toolbox
from partwise.stream.agent._loop import Loop, ending_in_error
from partwise.stream.agent._model import Endpoint, Model, Send, Step, StepStage, check_options
from partwise.stream.agent._retry import Retry
from partwise.stream.agent._tools import Tool, tool


def run(
    send: Send,
    format: ModelFormat,
    history: list[Message],
    tools: Iterable[Tool | ToolDefinition | Callable[..., Any]] = (),
    *,
    provider: str | None = None,
    max_steps: int = 20,
    approve: Approve | None = None,
    route: Callable[[int], Endpoint | None] | None = None,
    limits: Limits | None = None,
    idle_timeout: float | None = None,
    model: str | None = None,
    options: Options | None = None,
    stages: Iterable[StepStage] = (),
    retry: Retry | None = None,
    fallback: Iterable[Endpoint] = (),
    approvals: Mapping[str, bool | str] | None = None,
    on_tool_error: OnToolError | None = None,
    max_concurrency: int | None = None,
    eager_results: bool = False,
    output: Any = None,
    output_retries: int = 2,
) -> Stream[Event]:
    """One stream of events over all the steps of a run. Each finished turn is appended to `history`.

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
    """
    for name, count in (("max_steps", max_steps), ("max_concurrency", max_concurrency)):
        if count is not None and count < 1:
            raise ValueError(f"{name} must be at least 1, not {count}")
    default = Endpoint(send, format, provider, model)
    as_messages(history)
    if not hasattr(history, "append"):
        raise TypeError(f"the run appends to history, so it cannot be a {type(history).__name__}; write list(history)")
    if approve is ASK:  # type: ignore[comparison-overlap]
        raise TypeError("approve is a function of the call; write approve=lambda call: agent.ASK")
    for name, hook in (("approve", approve), ("route", route), ("on_tool_error", on_tool_error)):
        check_type(name, hook, Callable, "a_function")
    check_options(options)
    check_type("approvals", approvals, Mapping, "{call_id: True}")
    if isinstance(output, dict | str):
        raise TypeError("output is a type, as in output=Booking; for a JSON schema, write Options(response_schema=...)")
    by_name = _by_name(listed("tools", tools, "[function]"))
    declared = [known for known in by_name.values() if not isinstance(known, Tool) or known.declared]
    answer = None if output is None else Answer(output, output_retries)

    def options_for(endpoint: Endpoint) -> Options | None:
        chosen = endpoint.options or options
        if chosen and chosen.tool_choice not in (None, "auto", "none") and _has_used_a_tool(history):
            chosen = replace(chosen, tool_choice="auto")  # or the model could never end the run
        return replace(chosen or Options(), response_schema=answer.schema) if answer else chosen

    definitions = [known.definition if isinstance(known, Tool) else known for known in declared]
    caller = Model(definitions, options_for, stages, retry, fallback, limits, idle_timeout)
    loop = Loop(history, caller, Toolbox(by_name, approve, on_tool_error, max_concurrency, eager_results), answer)
    endpoints = ((route(step) if route else None) or default for step in range(max_steps))
    return _stream(loop.run(endpoints, approvals or {}), caller, lambda: loop.usage, is_run=True)


def call(
    send: Send,
    format: ModelFormat,
    messages: Iterable[Message],
    tools: Iterable[ToolDefinition] = (),
    *,
    provider: str | None = None,
    model: str | None = None,
    options: Options | None = None,
    stages: Iterable[StepStage] = (),
    retry: Retry | None = None,
    fallback: Iterable[Endpoint] = (),
    limits: Limits | None = None,
    idle_timeout: float | None = None,
) -> Stream[Event]:
    """One call of the model, with the events that `decode` would give. The arguments are those of `run`.

    It has no steps, runs no tool, and leaves `messages` as they are.
    """
    check_options(options)
    caller = Model(
        listed("tools", tools, "[definition]"),
        lambda at: at.options or options,
        stages,
        retry,
        fallback,
        limits,
        idle_timeout,
    )
    endpoint, history, step = Endpoint(send, format, provider, model), as_messages(messages), Step()

    async def once() -> Batches[Event]:
        async with aclosing(caller.call(history, endpoint, step, [])) as batches:
            async for batch in batches:
                yield batch
        yield [step.ending]

    return _stream(once(), caller, Usage, is_run=False)


def _stream(batches: Batches[Event], model: Model, spent: Callable[[], Usage], is_run: bool) -> Stream[Event]:
    record = Record(keep=True, hints=model.hints)
    batches = ending_in_error(batches, spent, record.response)
    if _observer.spans:
        batches = _observer.spans.whole(batches, record.response, is_run)
    return Stream(Supply(batches), record, model.tasks)


def _by_name(tools: Iterable[Tool | ToolDefinition | Callable[..., Any]]) -> dict[str, Tool | ToolDefinition]:
    by_name: dict[str, Tool | ToolDefinition] = {}
    for given in tools:
        if not (callable(given) or isinstance(given, Tool | ToolDefinition)):
            raise TypeError(
                f"a tool is a function, not {type(given).__name__}; write tools=[wind], uncalled, or for a schema of "
                "your own agent.Tool(request.ToolDefinition(name, description, schema), call)"
            )
        known = given if isinstance(given, Tool | ToolDefinition) else tool(given)
        name = known.definition.name if isinstance(known, Tool) else known.name
        if by_name.setdefault(name, known) is not known:
            raise ValueError(f"two tools are named {name!r}")
    return by_name


def _has_used_a_tool(history: list[Message]) -> bool:
    """Since the user last spoke."""
    return next((message.role for message in reversed(history) if message.role in ("user", "tool")), None) == "tool"
