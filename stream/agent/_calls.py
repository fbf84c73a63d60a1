"""One turn's tool calls: who may run, running them, and a result for each however that ends."""

import enum
import inspect
import math
from collections.abc import Awaitable, Callable, Mapping
from contextlib import aclosing
from typing import Any, Final, Literal

import anyio
import anyio.lowlevel
from msgspec import Struct
from msgspec.structs import replace

from partwise.codecs import content, events
from partwise.codecs._common import _json
from partwise.codecs._common.echo import OURS
from partwise.codecs._errors.faults import INTERRUPTED
from partwise.codecs.assembler import Response
from partwise.codecs.content import ErrorTextOutput, ToolCall, ToolOutput
from partwise.codecs.convert._content import parse_input
from partwise.codecs.events import Event, Usage
from partwise.codecs.formats._read_request.decoded import Verified
from partwise.codecs.request import ToolDefinition
from partwise.stream._core.stream import Stream
from partwise.stream._core.supply import Batches
from partwise.stream._errors.log import log_error
from partwise.stream._waiting import stray_cancel, vouch_for
from partwise.stream.agent import _observer
from partwise.stream.agent._background import Report, in_background
from partwise.stream.agent._results import as_output
from partwise.stream.agent._tools import Tool, ToolError


class _Verdict(enum.Enum):
    ASK = "ask"


ASK: Final = _Verdict.ASK
"""What `approve` answers to leave a call for a person to decide, in a later run."""

Verdict = bool | str | Literal[_Verdict.ASK]
Approve = Callable[[ToolCall], Verdict | Awaitable[Verdict]]
OnToolError = Callable[[ToolCall, Exception], str | Awaitable[str | None] | None]

_NOT_RUN = ErrorTextOutput("The call was not run, because the run had stopped.")
_UNANSWERED = ErrorTextOutput("The call was not run, because it got neither an approval nor a result.")
_INTERRUPTED = ErrorTextOutput(INTERRUPTED)


class Toolbox(Struct, frozen=True):
    """A run's tools, and its rules for them. A bare definition is a tool that the client runs."""

    tools: Mapping[str, Tool | ToolDefinition]
    approve: Approve | None
    on_error: OnToolError | None
    max_concurrency: int | None
    eager_results: bool


class Calls:
    def __init__(self, calls: list[ToolCall], toolbox: Toolbox) -> None:
        self.usage = Usage()  # of the runs that tools made
        self._calls = calls
        self._toolbox = toolbox
        self._results = [_result(call, _NOT_RUN) for call in calls]
        self._allowed: dict[int, Tool] = {}  # by position
        self._waiting: set[int] = set()
        self._requests: list[Event] = []
        self._shown: set[int] = set()
        self._is_over = False

    @property
    def results(self) -> list[content.ToolResult]:
        """In call order. A call waits, and so has none, only if the turn came to its end."""
        return [result for at, result in enumerate(self._results) if not (self._is_over and at in self._waiting)]

    @property
    def is_paused(self) -> bool:
        return bool(self._waiting)

    def last_events(self) -> list[Event]:
        unshown = (result for at, result in enumerate(self._results) if at not in self._shown | self._waiting)
        return [*unshown, *self._requests]

    async def ask(self) -> None:
        """Decide a new turn's calls, each in turn, before any runs."""
        approve = self._toolbox.approve
        for position, call in enumerate(self._calls):
            if not self._is_possible(position):
                continue
            if isinstance(self._toolbox.tools[call.tool_name], ToolDefinition):
                self._waiting.add(position)
            elif (verdict := await _resolved(approve(call)) if approve else True) is ASK:
                self._waiting.add(position)
                self._requests.append(events.ToolApprovalRequest(call.tool_call_id))
            else:
                self._decide(position, verdict)

    def resume(self, approvals: Mapping[str, bool | str]) -> None:
        """Decide calls that were found waiting in a history, which may have invented them."""
        ids = [call.tool_call_id for call in self._calls]
        for position, id in enumerate(ids):
            if ids.count(id) > 1 or not _is_decided(self._calls[position], approvals):  # one approval, one call
                self._answer(position, _UNANSWERED)
            elif self._is_possible(position):
                self._decide(position, approvals[id])

    def _is_possible(self, position: int) -> bool:
        call, tools = self._calls[position], self._toolbox.tools
        if call.tool_name not in tools:
            known = ", ".join(tools) or "none"
            self._answer(
                position, ErrorTextOutput(f"There is no tool named {call.tool_name!r}. The tools are: {known}.")
            )
        elif call.invalid:
            self._answer(position, ErrorTextOutput(f"{_why_invalid(call)}, so it was not run."))
        return call.tool_name in tools and not call.invalid

    def _decide(self, position: int, verdict: object) -> None:
        tool = self._toolbox.tools[self._calls[position].tool_name]
        if verdict is not True:
            reason = verdict if verdict and isinstance(verdict, str) else "The call was denied."
            self._answer(position, content.ExecutionDenied(reason))
        elif isinstance(tool, Tool):
            self._allowed[position] = tool
        else:
            self._answer(position, _UNANSWERED)

    def _answer(self, position: int, output: ToolOutput) -> None:
        self._results[position] = _result(self._calls[position], output)

    async def run(self) -> Batches[Event]:
        """Run the calls that were allowed, and yield what is to be seen meanwhile."""
        if self._toolbox.eager_results or any(map(_reports, self._allowed.values())):
            async with aclosing(in_background(self._run_all)) as reported:
                async for batch in reported:
                    yield batch
        elif self._allowed:
            await self._run_all(None)
        self._is_over = True

    async def _run_all(self, report: Report | None) -> None:
        slots = anyio.Semaphore(self._toolbox.max_concurrency or len(self._calls), fast_acquire=True)

        async def show(position: int) -> None:
            if report and self._toolbox.eager_results:
                self._shown.add(position)
                await report(self._results[position])

        async def run_one(position: int) -> None:
            await anyio.lowlevel.checkpoint_if_cancelled()
            self._answer(position, _INTERRUPTED)
            outcome = self._outcome(call := self._calls[position], self._allowed[position], report)
            self._results[position] = await (_observer.spans.tool(call, outcome) if _observer.spans else outcome)
            slots.release()
            await show(position)

        for position in range(len(self._calls)):
            if position not in self._allowed and position not in self._waiting:
                await show(position)
        try:
            async with anyio.create_task_group() as group:
                for position in self._allowed:
                    await slots.acquire()  # here, so that under a cap the calls start in their order
                    group.start_soon(run_one, position)
        except BaseException as raised:
            vouch_for(raised)
            raise

    async def _outcome(self, call: ToolCall, tool: Tool, report: Report | None) -> content.ToolResult:
        try:
            with anyio.move_on_after(tool.timeout):
                return _result(call, as_output(await self._value(call, tool, report)))
            said = f"{call.tool_name} took more than {tool.timeout:g} s and was stopped. It may have taken effect."
            log_error(f"the tool {call.tool_name} failed", TimeoutError(said))
            return _result(call, ErrorTextOutput(said))
        except ToolError as error:
            return _result(call, ErrorTextOutput(str(error)))
        except Exception as error:
            return await self._failure(call, error)
        except anyio.get_cancelled_exc_class() as cancelled:
            if anyio.current_effective_deadline() == -math.inf:
                raise
            return await self._failure(call, stray_cancel(cancelled))

    async def _value(self, call: ToolCall, tool: Tool, report: Report | None) -> Any:
        outcome: Any = tool.call(call.parse())
        value = None
        if inspect.isasyncgen(outcome):
            async with aclosing(outcome):
                async for progress in outcome:
                    if not isinstance(progress, events.Data):
                        value = await self._answer_of(progress) if isinstance(progress, Stream | Response) else progress
                        progress = replace(_result(call, as_output(value)), preliminary=True)
                    if report:
                        await report(progress)
        else:
            value = await _resolved(outcome)
        return await self._answer_of(value) if isinstance(value, Stream | Response) else value

    async def _answer_of(self, run: Stream[Any] | Response) -> Any:
        """A run as a tool gives its last words, or its typed answer."""
        try:
            response = await run.collect() if isinstance(run, Stream) else run
        finally:
            self.usage += (run.response if isinstance(run, Stream) else run).usage
        if response.output is not None:
            return response.output
        if response.error or response.finish_reason in ("tool-calls", "error"):
            raise ToolError("The agent stopped before it had an answer.")
        return (response.steps or [response])[-1].text

    async def _failure(self, call: ToolCall, error: Exception) -> content.ToolResult:
        log_error(f"the tool {call.tool_name} failed", error)
        if _observer.spans:
            _observer.spans.tool_raised(error)
        if self._toolbox.on_error:
            try:
                told = await _resolved(self._toolbox.on_error(call, error))
            except Exception as failure:
                log_error("on_tool_error failed", failure)
                told = None
            return _result(call, ErrorTextOutput(told if isinstance(told, str) else f"{call.tool_name} failed."))
        while isinstance(error, ExceptionGroup):
            error = error.exceptions[0]
        kind = type(error).__name__
        result = _result(call, ErrorTextOutput(f"{call.tool_name} failed with {kind}: {error}"))
        return replace(result, provider_metadata={OURS: {"exception": kind}})  # an output may hide the text


def _why_invalid(call: ToolCall) -> str:
    if _json.is_json(call.input.encode(errors="replace")):
        return f"The call of {call.tool_name} was in a turn that did not end well"
    return f"The input for {call.tool_name} is not whole JSON"


def _is_decided(call: ToolCall, approvals: Mapping[str, bool | str]) -> bool:
    signed = approvals.calls.get(call.tool_call_id) if isinstance(approvals, Verified) else None
    return call.tool_call_id in approvals and signed in (None, (call.tool_name, parse_input(call)[0]))


def _reports(tool: Tool) -> bool:
    return inspect.isasyncgenfunction(tool.call)


async def _resolved(value: Any) -> Any:
    return await value if inspect.isawaitable(value) else value


def _result(call: ToolCall, output: ToolOutput) -> content.ToolResult:
    return content.ToolResult(call.tool_call_id, call.tool_name, output)
