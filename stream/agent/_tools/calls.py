"""Runs one turn's tool calls, and gives each a result however that ends."""

import inspect
import math
from collections.abc import Awaitable, Callable, Sequence
from contextlib import aclosing, suppress
from typing import Any

import anyio
import anyio.lowlevel
from msgspec.structs import replace

from partwise.codecs import _signals, content, events
from partwise.codecs._common import _json
from partwise.codecs._errors.faults import INTERRUPTED
from partwise.codecs.assembler import Response
from partwise.codecs.content import ErrorTextOutput, ToolCall, ToolOutput
from partwise.codecs.events import Event, Usage
from partwise.codecs.transforms._final_answer import final_text
from partwise.stream._core.pipe import Batches
from partwise.stream._core.stream import Stream
from partwise.stream._errors.log import log_error
from partwise.stream._waiting import backend, mark_real_cancel, stray_cancel
from partwise.stream._waiting.callbacks import run_callback
from partwise.stream.agent._tools.results import as_output
from partwise.stream.agent._tools.tool import Tool, ToolError
from partwise.stream.agent._tools.toolbox import Toolbox

_NOT_RUN = ErrorTextOutput("The call was not run, because the run had stopped.")
_DEFAULT_CONCURRENCY = 512  # or one turn could take all the threads of the process
_INTERRUPTED = ErrorTextOutput(INTERRUPTED)
Report = Callable[[Event], Awaitable[None]]

_BUFFER = 64


class ToolHooks:
    """The hooks by which a feature sees each call of a tool. By default they do nothing."""

    def around_tool(self, call: ToolCall, outcome: Awaitable[content.ToolResult]) -> Awaitable[content.ToolResult]:
        """Wrap the awaitable that runs one call."""
        return outcome

    def tool_raised(self, exception: Exception) -> None:
        """See the exception that a tool has raised."""


class Calls:
    """Holds one turn's calls, each of which is `allowed`, `waiting`, or has its result.

    A call is known by its position, since two may have one id.
    """

    def __init__(self, calls: list[ToolCall], toolbox: Toolbox, may_run: bool = True, is_resumed: bool = False) -> None:
        self.calls = calls
        self.is_resumed = is_resumed  # whether an earlier run left them waiting
        self.allowed: dict[int, Tool] = {}
        self.waiting: set[int] = set()
        self.usage = Usage()  # of the runs that tools made
        self._toolbox = toolbox
        self._hooks: Sequence[ToolHooks] = ()
        self._results = [_result(call, _NOT_RUN) for call in calls]
        self._requests: list[Event] = []
        self._shown: set[int] = set()
        self._is_over = False
        for position in range(len(calls)) if may_run else ():
            self.admit(position)

    @property
    def results(self) -> list[content.ToolResult]:
        """The results so far, in call order. A call waits, and so has none, only if the turn came to its end."""
        return [result for at, result in enumerate(self._results) if not (self._is_over and at in self.waiting)]

    def results_if_lost(self, unknown: ToolOutput) -> list[content.ToolResult]:
        """Return the results to save before any call runs, with `unknown` for each call that is about to."""
        settled = [at for at in range(len(self.calls)) if at not in self.waiting]
        return [_result(self.calls[at], unknown) if at in self.allowed else self._results[at] for at in settled]

    @property
    def is_paused(self) -> bool:
        """Whether any call waits for the client or for a decision."""
        return bool(self.waiting)

    def last_events(self) -> list[Event]:
        """Return the results that have not been yielded yet, and then the requests for approval."""
        skipped = self._shown | self.waiting
        return [*(result for at, result in enumerate(self._results) if at not in skipped), *self._requests]

    def refuse(self, position: int, output: ToolOutput) -> None:
        """Answer a call without running it."""
        self.allowed.pop(position, None)
        self.waiting.discard(position)
        self._answer(position, output)

    def hold(self, position: int) -> None:
        """Leave an allowed call for a person to decide."""
        del self.allowed[position]
        self.waiting.add(position)
        self._requests.append(events.ToolApprovalRequest(self.calls[position].tool_call_id))

    def admit(self, position: int) -> None:
        """Allow a call if it is a whole one of our own tools, or leave it for the client."""
        call, tools = self.calls[position], self._toolbox.by_name
        if call.tool_name not in tools:
            self.refuse(
                position,
                ErrorTextOutput(f"There is no tool named {call.tool_name!r}. The tools are: {self._toolbox.names}."),
            )
        elif call.invalid:
            self.refuse(position, ErrorTextOutput(f"{_why_invalid(call)}, so it was not run."))
        elif isinstance(tool := tools[call.tool_name], Tool):
            self.allowed[position] = tool
        else:
            self.waiting.add(position)

    def _answer(self, position: int, output: ToolOutput) -> None:
        """Set the result of the call at this position."""
        self._results[position] = _result(self.calls[position], output)

    async def run(self, hooks: Sequence[ToolHooks]) -> Batches[Event]:
        """Run the calls that were allowed, and yield what is to be seen meanwhile."""
        self._hooks = hooks
        if self._toolbox.eager_results or any(map(_reports, self.allowed.values())):
            async with aclosing(in_background(self._run_all)) as reported:
                async for batch in reported:
                    yield batch
        elif self.allowed:
            await self._run_all(None)
        self._is_over = True

    async def _run_all(self, report: Report | None) -> None:
        """Run the allowed calls concurrently, and report their progress and any eager results."""
        slots = anyio.Semaphore(self._toolbox.max_concurrency or _DEFAULT_CONCURRENCY, fast_acquire=True)

        async def show(position: int) -> None:
            """Report this call's result now, if results are eager."""
            if report and self._toolbox.eager_results:
                self._shown.add(position)
                await report(self._results[position])

        async def run_one(position: int) -> None:
            """Run the call at this position, and then free its place for the next."""
            await anyio.lowlevel.checkpoint_if_cancelled()
            self._answer(position, _INTERRUPTED)
            call = self.calls[position]
            outcome: Awaitable[content.ToolResult] = self._outcome(call, self.allowed[position], report)
            for hooks in self._hooks:
                outcome = hooks.around_tool(call, outcome)
            self._results[position] = await outcome
            slots.release()
            await show(position)

        for position in range(len(self.calls)):
            if position not in self.allowed and position not in self.waiting:
                await show(position)
        try:
            async with anyio.create_task_group() as group:
                for position in self.allowed:
                    await slots.acquire()  # here, so that under a cap the calls start in their order
                    group.start_soon(run_one, position)
        except BaseException as raised:
            mark_real_cancel(raised)
            raise

    async def _outcome(self, call: ToolCall, tool: Tool, report: Report | None) -> content.ToolResult:
        """Run one call within its timeout, and return its result, which is an error if the tool raises."""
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
        """Call the tool, report what it yields on the way, and return its last value."""
        value = tool.call(call.parse()) if _reports(tool) else await run_callback(tool.call, call.parse())
        if inspect.isasyncgen(value):
            values, value = value, None
            async with aclosing(values):
                async for progress in values:
                    if not isinstance(progress, events.Data):
                        value = await self._answer_of(progress) if isinstance(progress, Stream | Response) else progress
                        progress = replace(_result(call, as_output(value)), preliminary=True)
                    if report:
                        await report(progress)
        return await self._answer_of(value) if isinstance(value, Stream | Response) else value

    async def _answer_of(self, run: Stream[Any] | Response) -> Any:
        """Return the typed answer of a run that a tool gave, or else the text of its final answer."""
        try:
            response = await run.collect() if isinstance(run, Stream) else run
        finally:
            self.usage += (run.response if isinstance(run, Stream) else run).usage
        if response.output is not None:
            return response.output
        if not (response.error or response.finish_reason in ("tool-calls", "error")):
            with suppress(ValueError):
                return final_text(response.steps or [response])
        raise ToolError("The agent stopped before it had an answer.")

    async def _failure(self, call: ToolCall, error: Exception) -> content.ToolResult:
        """Log a tool's exception, and return the error result that the model gets."""
        log_error(f"the tool {call.tool_name} failed", error)
        for hooks in self._hooks:
            hooks.tool_raised(error)
        if self._toolbox.on_error:
            try:
                told = await run_callback(self._toolbox.on_error, call, error)
            except Exception as failure:
                log_error("on_tool_error failed", failure)
                told = None
            return _result(call, ErrorTextOutput(told if isinstance(told, str) else f"{call.tool_name} failed."))
        while isinstance(error, ExceptionGroup):
            error = error.exceptions[0]
        kind = type(error).__name__
        result = _result(call, ErrorTextOutput(f"{call.tool_name} failed with {kind}: {error}"))
        return _signals.as_raised(result, kind)


def _why_invalid(call: ToolCall) -> str:
    """Return the reason that the model is given for an invalid call."""
    if _json.is_json(call.input.encode(errors="replace")):
        return f"The call of {call.tool_name} was cut off, or was in a turn that did not end well"
    return f"The input for {call.tool_name} is not whole JSON"


def _reports(tool: Tool) -> bool:
    """Return whether the tool is a generator, which reports progress."""
    return inspect.isasyncgenfunction(tool.call)


def _result(call: ToolCall, output: ToolOutput) -> content.ToolResult:
    """Return the result that answers this call with this output."""
    return content.ToolResult(call.tool_call_id, call.tool_name, output)


async def in_background(work: Callable[[Report], Awaitable[None]]) -> Batches[Event]:
    """Run the work in a task, and yield the events that it reports. Closing this cancels the work and waits for it.

    The work has a task of its own, as no task group may span a `yield`.
    """
    sender, receiver = anyio.create_memory_object_stream[Event](_BUFFER)
    scope, done = anyio.CancelScope(), anyio.Event()
    failures: list[BaseException] = []

    async def run() -> None:
        """Do the work, and keep its exception for the reader."""
        try:
            with sender, scope:
                await work(sender.send)
        except BaseException as raised:  # for the reader to raise, as this task has nobody above it
            failures.append(raised)
        finally:
            done.set()

    with receiver:
        backend().detach(run)
        try:
            async for event in receiver:
                yield [event]
        finally:
            scope.cancel()
            await backend().run_shielded(done.wait())
    if failures:
        raise failures[0]
