"""One step's call of the model: encode, send, decode, and again after a fault if that was asked for."""

from collections.abc import AsyncIterable, Awaitable, Callable, Iterable, Mapping, Sequence
from contextlib import aclosing
from functools import partial
from typing import Any

import anyio
import anyio.lowlevel
from msgspec import Struct
from msgspec.structs import replace

from partwise.codecs import events, formats, request
from partwise.codecs._arguments.checks import check_type, listed
from partwise.codecs._common._json import Object
from partwise.codecs._common.format_names import ModelFormat
from partwise.codecs._common.tool_names import cut_names
from partwise.codecs.assembler import Response
from partwise.codecs.events import Error, Event, Finish, Usage
from partwise.codecs.limits import Limits
from partwise.codecs.parts import Message
from partwise.codecs.transforms._rename import Rename
from partwise.stream._core.checks import check_send, check_stage, response_of
from partwise.stream._core.decoding import check_idle_timeout, decode
from partwise.stream._core.record import Hints
from partwise.stream._core.stream import Stage, Stream
from partwise.stream._core.supply import Batches
from partwise.stream._core.tasks import Tasks
from partwise.stream._errors.exceptions import StreamError, exception_for
from partwise.stream._errors.of_clients import error_for
from partwise.stream._waiting import as_failure, vouch_for
from partwise.stream.agent import _observer
from partwise.stream.agent._retry import Retry, Tries
from partwise.stream.stages._plain import plain_stage

Send = Callable[[dict[str, Any]], Awaitable[object]]
StepStage = Callable[[Stream[Event]], AsyncIterable[Event]]

_FALLBACK = '[agent.Endpoint(send, "gemini")]'
_OPENINGS = (events.ResponseMetadata, events.TextStart, events.ReasoningStart, events.TextEnd, events.ReasoningEnd)


class Endpoint(Struct, frozen=True):
    """Where a step's request goes. The fields are as the arguments of `run`; `options` stand in for the run's."""

    send: Send
    format: ModelFormat
    provider: str | None = None
    model: str | None = None
    options: request.Options | None = None

    def __post_init__(self) -> None:
        check_send(self.send)
        formats.check_format(self.format, formats.FORMATS)
        check_options(self.options)


def check_options(options: object) -> None:
    check_type("options", options, request.Options, "request.Options(max_tokens=1024)")


class Step:
    """What a model call came to. `ending` has the usage of its failed tries too."""

    response: Response
    ending: Finish


class Model:
    """Makes the model calls of one run."""

    def __init__(
        self,
        tools: Sequence[request.ToolDefinition],
        options: Callable[[Endpoint], request.Options | None],
        stages: Iterable[StepStage],
        retry: Retry | None,
        fallback: Iterable[Endpoint],
        limits: Limits | None,
        idle_timeout: float | None,
    ) -> None:
        check_idle_timeout(idle_timeout)
        self._tools = tools
        self._options = options
        self._stages = listed("stages", stages, "[stages.think_tags()]")
        self._retry = retry
        self._fallback = listed("fallback", fallback, _FALLBACK)
        for stage in self._stages:
            check_stage(stage)
        for endpoint in self._fallback:
            check_type("fallback", endpoint, Endpoint, _FALLBACK)
        check_type("retry", retry, Retry, "agent.Retry(attempts=3)")
        check_type("limits", limits, Limits, "Limits(max_frame_bytes=2**20)")
        self._limits = limits
        self._idle_timeout = idle_timeout
        self._warned: set[request.LossyEncode] = set()
        self.hints = Hints(may_reset=bool(retry or self._fallback), tools=tools)
        # A task group must not span a `yield`, so the run's own Stream keeps the one that its stages need.
        tasks_for = (stage._task_for for stage in self._stages if isinstance(stage, Stage))
        self.tasks = next(map(Tasks, filter(None, tasks_for)), None)

    async def call(self, history: list[Message], first: Endpoint, step: Step, opening: list[Event]) -> Batches[Event]:
        """`opening` and the model's events, but not their ending: that is put in `step`, or raised as StreamError."""
        endpoints = [first, *self._fallback]
        tries, spent = Tries(self._retry, endpoints), Usage()
        while True:
            endpoint = endpoints[tries.position]
            encoded, warnings = self._encode(history, endpoint)
            yield [*opening, *warnings]
            unseen: list[Event] | None = None if tries.is_last else []  # held until the try has something to show
            opening, cause, ending = [], None, None
            batches = self._try(endpoint, encoded, step)
            if _observer.spans:
                batches = _observer.spans.attempt(batches, endpoint, self._options(endpoint), history, step)
            try:
                async with aclosing(batches):
                    async for batch in batches:
                        if unseen is not None and all(map(_shows_nothing, batch)):
                            unseen += batch
                        else:
                            batch, unseen = [*unseen, *batch] if unseen else batch, None
                            yield batch
                ending = step.ending = replace(step.ending, usage=spent + step.ending.usage)
                error = _as_error(ending)
            except StreamError as failure:
                error, cause = replace(failure.error, usage=spent + failure.error.usage), failure.__cause__
            if error is None or (delay := tries.after(error)) is None:
                yield unseen or []
                if error is None or ending is not None:
                    return
                raise exception_for(error, Response()) from cause
            spent = error.usage
            yield [_retry_warning(error, endpoints[tries.position] is not endpoint), *_reset(unseen)]
            await anyio.sleep(delay)

    def _encode(self, history: list[Message], endpoint: Endpoint) -> tuple[request.Encoded, list[Event]]:
        """The request, and the warnings that no earlier one has given."""
        encoded = request.encode(
            history,
            endpoint.format,
            tools=self._tools,
            provider=endpoint.provider,
            model=endpoint.model,
            options=self._options(endpoint),
        )
        fresh = [warning for warning in encoded.warnings if warning not in self._warned]
        self._warned.update(fresh)
        return encoded, [events.Warning(warning.detail, warning.field) for warning in fresh]

    async def _try(self, endpoint: Endpoint, encoded: request.Encoded, step: Step) -> Batches[Event]:
        stream = await self._open(endpoint, encoded.body)
        stream._tasks, stream._record.hints = self.tasks, Hints(tools=self._tools)
        ending = None
        try:
            for stage in self._with_renaming(cut_names(encoded.tool_names.values())):
                stream |= stage
            async with aclosing(stream._hand_over()) as batches:
                async for batch in batches:
                    if self._stages or type(batch[-1]) is Finish or type(batch[-1]) is Error:
                        ending = next((event for event in batch if isinstance(event, Finish | Error)), ending)
                        batch = [event for event in batch if not isinstance(event, Finish | Error)]
                    yield batch
        finally:
            await stream.aclose()
        if isinstance(ending, Error):
            raise exception_for(ending, Response())
        if ending is None:
            raise RuntimeError("a stage of the run ended a step without passing on its Finish event")
        step.ending, step.response = ending, stream.response

    def _with_renaming(self, names: Mapping[str, str]) -> list[StepStage]:
        """A stage sees the tools' own names, and may itself find calls in the text that have the others."""
        rename: list[StepStage] = [plain_stage(partial(Rename, names))] if names else []
        return [*rename, *self._stages, *rename] if self._stages else rename

    async def _open(self, endpoint: Endpoint, body: Object) -> Stream[Event]:
        """`send` runs in a child task, which asyncio's own cancel reaches only as an anyio scope's.

        httpx shields its cleanup from the second kind alone, and would lose a place in its pool to the first.
        """
        opened: Stream[Event] | Exception | None = None

        async def open() -> None:
            nonlocal opened
            try:
                source, seconds = await self._send(endpoint, body), self._idle_timeout
                opened = decode(
                    source, endpoint.format, provider=endpoint.provider, limits=self._limits, idle_timeout=seconds
                )
            except Exception as failure:  # raised outside the group, which would wrap it
                opened = failure

        try:
            async with anyio.create_task_group() as group:
                group.start_soon(open)
            await anyio.lowlevel.checkpoint_if_cancelled()
        except BaseException as raised:
            vouch_for(raised)
            if isinstance(opened, Stream):
                await opened.aclose()
            raise
        if not isinstance(opened, Stream):
            raise opened or RuntimeError("the task that ran `send` was cancelled")
        return opened

    async def _send(self, endpoint: Endpoint, body: Object) -> object:
        try:
            with anyio.move_on_after(self._idle_timeout):
                return await response_of(endpoint.send(body))
            raise TimeoutError(f"no response came for {self._idle_timeout:g} s (idle_timeout)")
        except BaseException as raised:
            failure = as_failure(raised)
            raise exception_for(error_for(failure), Response()) from failure


def _shows_nothing(event: Event) -> bool:
    return isinstance(event, (*_OPENINGS, events.Warning))


def _as_error(ending: Finish) -> Error | None:
    if ending.finish_reason != "error":
        return None
    return Error("provider", f"the model stopped on an error: {ending.raw_finish_reason}", True, usage=ending.usage)


def _retry_warning(error: Error, falls_back: bool) -> events.Warning:
    then = "the next endpoint is tried" if falls_back else "it is tried again"
    return events.Warning(f"the model call failed, so {then} ({error.kind}: {error.message})", "retry")


def _reset(unseen: list[Event] | None) -> list[Event]:
    return [events.ResetStep()] if unseen is None else []
