"""Makes one call of the model: encodes, sends, decodes, and passes the events through the run's stages."""

from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Mapping
from contextlib import aclosing
from functools import partial

import anyio
import anyio.lowlevel

from partwise.codecs import events, request
from partwise.codecs._common._json import plain
from partwise.codecs._common.tool_names import truncated_names
from partwise.codecs._growing import EncodedPrefix, encode_after
from partwise.codecs.assembler import Response
from partwise.codecs.events import Error, Event, Finish
from partwise.codecs.transforms._rename import RenameTools
from partwise.stream._core.checks import await_response
from partwise.stream._core.decoding import decode
from partwise.stream._core.pipe import Batches
from partwise.stream._core.recorder import RunHints
from partwise.stream._core.stream import Stage, Stream, as_stream, attach_to_run, batches_of, tasks_for
from partwise.stream._errors.client_errors import error_from_exception
from partwise.stream._errors.exceptions import exception_for
from partwise.stream._waiting import as_failure, mark_real_cancel
from partwise.stream.agent._settings import RunSettings, StepStage
from partwise.stream.agent._step import ConnectedSend, EndpointFields, Outcome, Prompt
from partwise.stream.stages._plain import plain_stage

Sending = Callable[[], Awaitable[object]]

_BEFORE_AN_ANSWER = (events.ResponseMetadata, events.Warning, Error)  # a refusal may come in a stream, after these


class ModelCalls:
    """Makes the model calls of one run, and remembers their requests so that each writes only what is new."""

    def __init__(self, settings: RunSettings, wraps_answer: bool) -> None:
        self._settings, self._wraps_answer = settings, wraps_answer
        self._settled: dict[object, EncodedPrefix] = {}  # of the last request to each model
        self._warned: set[request.LossyEncode] = set()
        # A task group must not span a `yield`, so the run's own Stream keeps the one that its stages need.
        self.tasks = tasks_for(settings.stages)

    async def ask(self, prompt: Prompt, outcome: Outcome) -> Batches[Event]:
        """Yield the events of one call without their ending, which is put in the outcome or raised."""
        outcome.is_accepted = False
        sending, tool_names, warnings = self._encode(prompt, outcome)
        if warnings:
            yield warnings
        stream = decoded = await self._open(prompt.endpoint, sending)
        attach_to_run(stream, self.tasks, RunHints(tools=prompt.tools, wraps_answer=self._wraps_answer))
        ending, stages = None, _text_editors(self._settings.stages) if prompt.is_side_request else self._settings.stages
        try:
            for stage in _with_renaming(stages, truncated_names(tool_names.values())):
                stream |= stage
            async with aclosing(batches_of(stream)) as batches:
                async for batch in batches:
                    if not outcome.is_accepted and not all(isinstance(event, _BEFORE_AN_ANSWER) for event in batch):
                        outcome.is_accepted = True
                        if outcome.proposed:
                            yield outcome.keep_proposed()
                    if stages or type(batch[-1]) is Finish or type(batch[-1]) is Error:
                        ending = next((event for event in batch if isinstance(event, Finish | Error)), ending)
                        batch = [event for event in batch if not isinstance(event, Finish | Error)]
                    yield batch
        finally:
            await stream.aclose()
        if isinstance(ending, Error):
            raise exception_for(ending, decoded.response)
        if ending is None:
            raise RuntimeError("a stage of the run ended a step without passing on its Finish event")
        outcome.ending, outcome.response = ending, stream.response
        outcome.response.content[:0] = outcome.records

    def _encode(self, prompt: Prompt, outcome: Outcome) -> tuple[Sending, Mapping[str, str], list[Event]]:
        """Return a function that sends the request, its tools' own names, and the warnings that are new in this run."""
        at, limits = prompt.endpoint, self._settings.limits
        latest: list[EncodedPrefix] = at.send.latest if isinstance(at.send, ConnectedSend) else []
        key = at.format, at.provider, at.model
        earlier = self._settled.get(key) or next(iter(latest), None)
        encoded, settled = encode_after(
            earlier, outcome.asked(prompt), at.format, prompt.tools, at.provider, at.model, prompt.options, limits
        )
        if settled:
            self._settled[key], latest[:] = settled, [settled]
        if isinstance(at.send, ConnectedSend):
            sending: Sending = partial(at.send.for_model(at.model), encoded.body, settled)
        else:  # it may change its body
            sending = partial(at.send, plain(settled.spliced(encoded.body)) if settled else encoded.body)
        fresh = [warning for warning in encoded.warnings if warning not in self._warned]
        self._warned.update(fresh)
        return sending, encoded.tool_names, [events.Warning(warning.detail, warning.field) for warning in fresh]

    async def _open(self, at: EndpointFields, sending: Sending) -> Stream[Event]:
        """Send the request, and return the stream of its response.

        `send` runs in a child task, which asyncio's own cancel reaches only as an anyio scope's. httpx shields its
        cleanup from the second kind alone, and would lose a place in its pool to the first.
        """
        limits, seconds = self._settings.limits, self._settings.idle_timeout
        opened: Stream[Event] | Exception | None = None

        async def open() -> None:
            """Send the request, and keep its stream or its exception."""
            nonlocal opened
            try:
                source = await _send(sending, seconds)
                opened = decode(source, at.format, provider=at.provider, limits=limits, idle_timeout=seconds)
            except Exception as failure:  # raised outside the group, which would wrap it
                opened = failure

        try:
            async with anyio.create_task_group() as group:
                group.start_soon(open)
            await anyio.lowlevel.checkpoint_if_cancelled()
        except BaseException as raised:
            mark_real_cancel(raised)
            if isinstance(opened, Stream):
                await opened.aclose()
            raise
        if not isinstance(opened, Stream):
            raise opened or RuntimeError("the task that ran `send` was cancelled")
        return opened


async def edited_text(text: str, stages: Iterable[StepStage]) -> str:
    """Return what the stages would make of this text if the model had written it."""
    if not (editors := _text_editors(stages)):
        return text

    async def answer() -> AsyncIterator[Event]:
        """Yield the events of an answer that has just this text."""
        yield events.ReasoningStart("0")  # or `think_tags(start_inside=True)` would take the text for a thought
        yield events.ReasoningEnd("0")
        for event in (events.TextStart("1"), events.TextDelta("1", text), events.TextEnd("1"), Finish("stop")):
            yield event

    stream = as_stream(answer())
    for stage in editors:
        stream |= stage
    return (await stream.collect()).text


def _text_editors(stages: Iterable[StepStage]) -> list[StepStage]:
    """Return those of the stages that may change or hide text."""
    return [stage for stage in stages if not isinstance(stage, Stage) or stage._edits_text]


def _with_renaming(stages: Iterable[StepStage], names: Mapping[str, str]) -> list[StepStage]:
    """Return the stages between two that give calls their tools' own names.

    A stage is to see those names, and may itself find calls in the text that have the names that were sent.
    """
    rename: list[StepStage] = [plain_stage(partial(RenameTools, names))] if names else []
    return [*rename, *stages, *rename] if stages else rename


async def _send(sending: Sending, idle_timeout: float | None) -> object:
    """Await the response within the timeout, and raise any failure as a StreamError."""
    try:
        with anyio.move_on_after(idle_timeout):
            return await await_response(sending())
        raise TimeoutError(f"no response came for {idle_timeout:g} s (idle_timeout)")
    except BaseException as raised:
        failure = as_failure(raised)
        raise exception_for(error_from_exception(failure), Response()) from failure
