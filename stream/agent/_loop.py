"""The loop. Whenever it can be stopped, the history that it adds to is valid to send."""

import inspect
from collections.abc import Awaitable, Callable, Iterable
from contextlib import aclosing
from typing import Any

import anyio
from msgspec import Struct
from msgspec.structs import asdict, replace

from partwise.codecs import content, events, formats, request
from partwise.codecs._echo import OURS
from partwise.codecs.assembler import Response
from partwise.codecs.convert._content import content_to_part
from partwise.codecs.events import Event, Usage
from partwise.codecs.limits import Limits
from partwise.codecs.parts import Message
from partwise.codecs.transforms._rename import renamed
from partwise.stream._decode import decode
from partwise.stream._errors import StreamError, exception_for
from partwise.stream._failures import error_for
from partwise.stream._record import Record
from partwise.stream._stream import Stream
from partwise.stream._supply import Batches, Supply
from partwise.stream.agent._tools import Tool, ToolError, as_output, tool

Send = Callable[[dict[str, Any]], Awaitable[object]]
Approve = Callable[[content.ToolCall], bool | str | Awaitable[bool | str]]

_NOT_RUN = content.ErrorTextOutput("The call was not run, because the run had stopped.")
_INTERRUPTED = content.ErrorTextOutput("The call was interrupted, and may or may not have taken effect.")


class Endpoint(Struct, frozen=True):
    """Where a step's request goes. The fields are as the arguments of `run`."""

    send: Send
    format: str
    provider: str | None = None
    model: str | None = None


def run(
    send: Send,
    format: str,
    history: list[Message],
    tools: Iterable[Tool | Callable[..., Any]] = (),
    *,
    provider: str | None = None,
    max_steps: int = 20,
    approve: Approve | None = None,
    route: Callable[[int], Endpoint | None] | None = None,
    limits: Limits | None = None,
    idle_timeout: float | None = None,
    model: str | None = None,
) -> Stream[Event]:
    """One stream of events over all the steps of a run. Each finished turn is appended to `history`.

    `send(body)` gets the conversation's keys of a request, adds the model and the rest, and returns anything that
    `decode` reads. A turn's calls run concurrently, and their results come in call order. An unknown tool, invalid
    input or a tool's exception becomes an error result for the model. The run ends when the model calls no tool, or
    after `max_steps` model calls.

    `approve(call)`, sync or async, is asked about each call in turn before any runs. It returns True to allow the
    call; anything else denies it, and a string is the reason. `route(step)`, counting from 0, may name another
    Endpoint for that step. A fault of a model call ends the run as it ends any stream, and its turn is not appended.
    """
    formats.check_format(format, formats.FORMATS)
    if max_steps < 1:
        raise ValueError(f"max_steps must be at least 1, not {max_steps}")
    by_name: dict[str, Tool] = {}
    for given in tools:
        known = given if isinstance(given, Tool) else tool(given)
        if by_name.setdefault(known.definition.name, known) is not known:
            raise ValueError(f"two tools are named {known.definition.name!r}")
    default, record = Endpoint(send, format, provider, model), Record(keep=True)
    loop = _Loop(history, by_name, approve, limits, idle_timeout)
    endpoints = ((route(step) if route else None) or default for step in range(max_steps))
    return Stream(Supply(loop.run(endpoints, record)), record)


class _Loop:
    def __init__(
        self,
        history: list[Message],
        tools: dict[str, Tool],
        approve: Approve | None,
        limits: Limits | None,
        idle_timeout: float | None,
    ) -> None:
        self._history = history
        self._tools = tools
        self._approve = approve
        self._limits = limits
        self._idle_timeout = idle_timeout
        self._warned: set[request.LossyEncode] = set()

    async def run(self, endpoints: Iterable[Endpoint], record: Record) -> Batches[Event]:
        usage = Usage()
        for endpoint in endpoints:
            body, warnings = self._encode(endpoint)
            yield [events.StartStep(), *warnings]
            try:
                stream = await self._open(endpoint, body)
                async with stream, aclosing(stream._hand_over()) as batches:
                    async for batch in batches:
                        batch = renamed(batch, self._names)
                        ending = batch[-1]
                        yield batch[:-1] if isinstance(ending, events.Finish | events.Error) else batch
            except StreamError as failure:
                error = replace(failure.error, usage=usage + failure.error.usage)
                yield [error]
                raise exception_for(error, record.response()) from failure.__cause__
            assert isinstance(ending, events.Finish)
            response = replace(stream.response, content=renamed(stream.response.content, self._names))
            goes_on = ending.finish_reason not in ("content-filter", "error")
            results = await self._answer(response, may_run=goes_on)
            usage += ending.usage
            yield [*results, events.FinishStep(**asdict(ending))]
            if not (goes_on and (results or ending.paused)):
                break
        yield [replace(ending, usage=usage)]

    def _encode(self, endpoint: Endpoint) -> tuple[dict[str, Any], list[Event]]:
        """The body, and the warnings that no earlier step has given."""
        definitions = [tool.definition for tool in self._tools.values() if tool.declared]
        encoded = request.encode(
            self._history, endpoint.format, tools=definitions, provider=endpoint.provider, model=endpoint.model
        )
        self._names = encoded.tool_names
        fresh = [warning for warning in encoded.warnings if warning not in self._warned]
        self._warned.update(fresh)
        return encoded.body, [events.Warning(warning.detail, warning.field) for warning in fresh]

    async def _open(self, endpoint: Endpoint, body: dict[str, Any]) -> Stream[Event]:
        try:
            with anyio.move_on_after(self._idle_timeout) as scope:
                source = await endpoint.send(body)
            if scope.cancelled_caught:
                raise TimeoutError(f"no response came for {self._idle_timeout:g} s (idle_timeout)")
        except Exception as exception:
            raise exception_for(error_for(exception), Response()) from exception
        return decode(
            source, endpoint.format, provider=endpoint.provider, limits=self._limits, idle_timeout=self._idle_timeout
        )

    async def _answer(self, response: Response, may_run: bool) -> list[content.ToolResult]:
        """Append the turn, run its calls, and append a result for each, however this ends."""
        calls = response.tool_calls
        results = [_result(call, _NOT_RUN) for call in calls]
        if response.content:
            self._history.append(response.message)
        try:
            if may_run and calls:
                await self._run_calls(calls, results)
        finally:
            if results:
                self._history.append(Message("tool", [content_to_part(result) for result in results]))
        return results

    async def _run_calls(self, calls: list[content.ToolCall], results: list[content.ToolResult]) -> None:
        async def run_one(position: int) -> None:
            results[position] = _result(calls[position], _INTERRUPTED)
            results[position] = await self._call(calls[position])

        allowed = []
        for position, call in enumerate(calls):
            if refusal := await self._refusal(call):
                results[position] = _result(call, refusal)
            else:
                allowed.append(position)
        async with anyio.create_task_group() as group:
            for position in allowed:
                group.start_soon(run_one, position)

    async def _refusal(self, call: content.ToolCall) -> content.ToolOutput | None:
        if call.tool_name not in self._tools:
            known = ", ".join(self._tools) or "none"
            return content.ErrorTextOutput(f"There is no tool named {call.tool_name!r}. The tools are: {known}.")
        if call.invalid:
            return content.ErrorTextOutput(f"The input for {call.tool_name} is not whole JSON, so it was not run.")
        verdict = self._approve(call) if self._approve else True
        verdict = await verdict if inspect.isawaitable(verdict) else verdict
        if verdict is True:
            return None
        return content.ExecutionDenied(verdict if verdict and isinstance(verdict, str) else "The call was denied.")

    async def _call(self, call: content.ToolCall) -> content.ToolResult:
        try:
            return _result(call, as_output(await self._tools[call.tool_name].call(call.parse())))
        except ToolError as error:
            return _result(call, content.ErrorTextOutput(str(error)))
        except Exception as error:
            kind = type(error).__name__
            result = _result(call, content.ErrorTextOutput(f"{call.tool_name} failed with {kind}: {error}"))
            return replace(result, provider_metadata={OURS: {"exception": kind}})  # an output may hide the text


def _result(call: content.ToolCall, output: content.ToolOutput) -> content.ToolResult:
    return content.ToolResult(call.tool_call_id, call.tool_name, output)
