"""The Stream, and the stages that `|` joins to it.

Who closes what: a Stream owns one Pipe, and its `_StreamState` closes it, once. The pipe of a decoding stream owns the
source, and that of a stage owns the Stream before it. So closing any stream closes all before it, down to the source.

How items flow: `_StreamState.run` awaits a read, makes items of it, records them and yields them. Nothing else does, so
`response` is exactly what has been yielded.
"""

from collections.abc import AsyncGenerator, AsyncIterable, AsyncIterator, Awaitable, Callable, Iterable
from contextlib import asynccontextmanager
from functools import partial
from types import GenericAlias
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar

from partwise.codecs.assembler import OutputT, Response
from partwise.stream._core.pipe import Batches, FedByCaller, IteratorPipe, Pipe, close_iterator
from partwise.stream._core.recorder import FLUSH_AT, Recorder, RunHints
from partwise.stream._core.sync_stream import BuiltInStage, SyncStream
from partwise.stream._core.tasks import Pump, Tasks
from partwise.stream._core.text import TextPipe
from partwise.stream._waiting import backend
from partwise.stream._waiting.callbacks import SyncCaller, current_caller
from partwise.stream._waiting.closing import Closing

if TYPE_CHECKING:
    from partwise.stream._waiting.on_asyncio import InterruptibleWait

_T = TypeVar("_T")
_U = TypeVar("_U")
_T_co = TypeVar("_T_co", covariant=True)
_In_contra = TypeVar("_In_contra", contravariant=True)


class _StreamState:
    """Holds a stream's state, and reads and closes its pipe.

    It does not refer to the Stream, so one that is dropped is closed by its event loop at once.
    """

    __slots__ = ("_closing", "_pipe", "_wait", "closed", "reader", "recorder")

    def __init__(self, pipe: Pipe, recorder: Recorder) -> None:
        self.recorder = recorder
        self.closed = False
        self.reader: object = None  # the task that read last
        self._pipe: Pipe | None = pipe
        self._wait: InterruptibleWait | None = None
        self._closing = Closing()  # of the pipe

    async def run(self, singly: bool) -> AsyncGenerator[Any, None]:
        """Yield each item if `singly`, or else a list for each read, and close the pipe at the end."""
        pipe, recorder, log = self._pipe, self.recorder, self.recorder.log
        if pipe is None:
            recorder.check_not_cut_short()
            return
        wait = self._wait = backend().wait()
        is_over, failure = False, None
        try:
            converter, receive = pipe.converter, wait.receiver(pipe.reads())
            if pipe.runs_callbacks and current_caller():
                converter = fed = FedByCaller(converter, receive)
                receive = fed.receive
            task_on, loop = wait.task_on, wait.loop
            while not (is_over or self.closed):
                wait.task = self.reader = task_on(loop)
                try:
                    batch = converter.feed(await receive())
                    is_over = converter.ended
                except StopAsyncIteration:
                    batch, is_over = [], True
                except BaseException as raised:
                    batch, is_over, failure = [], True, wait.failure(raised)
                finally:
                    wait.task = None
                if self.closed:
                    await wait.settle()
                    break
                if is_over:
                    batch += await pipe.last(failure)
                if singly:
                    for item in batch:
                        log.append(item)
                        yield item
                        if self.closed:
                            break
                elif batch:
                    log += batch
                    yield batch
                if len(log) > FLUSH_AT:
                    recorder.flush()
                    del batch  # a large read is not held while the source is silent
            if self.closed:
                recorder.check_not_cut_short()
            else:
                await pipe.conclude(failure, recorder.response)
                recorder.is_complete = True
        finally:
            await self._release()

    async def close(self) -> None:
        """Close the pipe. A read that is under way is interrupted, and then closes it in the task that it runs in."""
        self.closed, wait = True, self._wait
        busy = self._closing.task
        if wait and wait.task:
            busy = wait.task
            wait.interrupt()
        await (self._release() if busy is None else self._closing.wait_for(busy))

    def is_released(self) -> bool:
        """Return whether closing is over."""
        return self._pipe is None and self._closing.task is None

    def is_read_by_this_task(self) -> bool:
        return self._wait is None or self.reader is self._wait.current_task()

    def is_between_reads(self) -> bool:
        return not self.closed and (self._wait is None or self._wait.task is None)

    async def _release(self) -> None:
        """Close the pipe in this task, unless that has begun already."""
        pipe, self._pipe, self.closed = self._pipe, None, True
        if pipe is not None:
            self._closing.task = (self._wait or backend()).current_task()
            try:
                await pipe.aclose()
            finally:
                self._closing.end()


class Stream(Generic[_T_co, OutputT]):
    """An async iterator that can be read once, and an async context manager that closes its source.

    The source is closed when the stream ends, fails or is cancelled in a read. Use `async with` to have it closed on
    `break` and on your own exceptions too. Get one from `decode`, or from `stream | stage`.

    After a provider's end marker it waits up to 50 ms for the HTTP body to end, so that the connection can be used
    again. A stream that is dropped in the middle of an answer is closed by its event loop, but one that was never read
    is not.

    `Stream[Event]` yields events. In `Stream[Event, Booking | None]`, the second is the type of `response.output`.
    """

    if not TYPE_CHECKING:  # `typing` would ask for both parameters, as it has defaults only from Python 3.13 on
        __class_getitem__ = classmethod(GenericAlias)

    def __init__(self, pipe: Pipe, recorder: Recorder, tasks: Tasks | None = None) -> None:
        self._state = _StreamState(pipe, recorder)
        self._recorder = recorder
        self._tasks = tasks
        self._items: AsyncGenerator[_T_co, None] | None = None
        self._is_taken = False
        self._next: _StreamState | None = None  # of the user's stage that reads this stream
        self._depth = 0  # of `async with`
        self._owns_tasks = False

    @property
    def response(self) -> Response[OutputT]:
        """The response of what this stream has yielded so far, or if that is not events, of the stream before it.

        Each access copies the whole answer, so do not ask on every event.
        """
        return self._recorder.response()

    def __aiter__(self) -> AsyncIterator[_T_co]:
        # The generator itself, so that `async for` pays for no method call on each item.
        if self._state.closed:
            self._recorder.check_not_cut_short()
        if self._items is None:
            self._check_not_taken()
            self._items = self._state.run(singly=True)
        return self._items

    def __anext__(self) -> Awaitable[_T_co]:
        return self.__aiter__().__anext__()

    async def collect(self) -> Response[OutputT]:
        """Read the rest of the stream, and return its response.

        Raises:
            StreamError: If the stream fails.
            RuntimeError: If it had been closed before its end.
        """
        async with self:
            async for _ in self:
                pass
        self._recorder.check_not_cut_short()
        return self.response

    def text(self) -> "Stream[str, OutputT]":
        """Return a stream of the text alone, with a blank line between the texts of two steps. It owns this stream.

        Text that is out cannot be taken back, so a step that is tried again also begins after a blank line.
        """
        return Stream(TextPipe(self._take_batches(), self.aclose), self._recorder.downstream(False), self._tasks)

    def sync(self) -> SyncStream[_T_co, OutputT]:
        """Return the same stream for code that cannot await. It owns this one, and closes it at Ctrl-C too.

        All such streams of a process are read on one asyncio loop in a thread of its own, so an async client can serve
        them one after another, and from any thread. That client must not also be used on another loop.

        Plain callbacks, such as a run's `approve` or a stage's function, run in the thread that reads the stream. Async
        ones and async tools run on that loop, and must not block it. A callback that needs the loop, as to create a
        task, must be an `async def`.
        """
        return self._sync(None)

    def _sync(self, caller: SyncCaller | None) -> SyncStream[_T_co]:
        """Return a SyncStream whose plain callbacks go to this caller, or to one of its own."""
        from partwise.stream._core.background_loop import SyncReader  # imports asyncio

        reader = SyncReader(self, self._take_batches(), caller)
        return SyncStream(reader.items(), reader.close, self._recorder.downstream(self._recorder.of_events))

    def __or__(self, stage: "Callable[[Stream[_T_co]], AsyncIterable[_U]]") -> "Stream[_U, OutputT]":
        """A new Stream that reads this one through a built-in stage, or any function of an async iterator."""
        if isinstance(stage, Stage):
            return stage(self)
        from partwise.stream._core.checks import check_stage, check_stage_result

        check_stage(stage)
        staged = stage(self)
        if isinstance(staged, Stream):
            return staged
        check_stage_result(staged)
        following: Stream[_U] = Stream(
            IteratorPipe(aiter(staged), self.aclose), self._recorder.downstream(None), self._tasks
        )
        self._next = following._state
        return following

    @asynccontextmanager
    async def tee(self, n: int = 2, *, buffer: int = 64) -> "AsyncIterator[tuple[Stream[_T_co, OutputT], ...]]":
        """Split the stream: `async with stream.tee(2) as (a, b)` gives two that yield every item and any error.

        A branch that is closed holds nobody up, and the source is closed when all are.

        Args:
            n: The number of branches.
            buffer: How many items a branch may fall behind. Then the others wait for it, so read them concurrently.

        Raises:
            ValueError: If `n` is below 1 or `buffer` below 0.
        """
        if n < 1 or buffer < 0:
            raise ValueError(f"tee needs n of at least 1 and a buffer of at least 0, not {n} and {buffer}")
        tasks = Tasks("tee")
        async with self:
            await tasks.enter()
            try:
                pump = Pump(tasks.require(), aiter(self), n, buffer)
                branches: list[Stream[_T_co]] = [
                    Stream(IteratorPipe(outlet, partial(pump.close, outlet)), self._recorder.downstream(None))
                    for outlet in pump.outlets
                ]
                try:
                    yield tuple(branches)
                finally:
                    for branch in branches:
                        await branch.aclose()
            finally:
                await tasks.exit()

    async def aclose(self) -> None:
        """Close this stream and all before it, down to the source. Another task that reads it gets RuntimeError.

        You may call it from any task, a tool or a stage. It interrupts a read that is under way, without cancelling
        that task, and returns once the source is closed.
        """
        state = self._state
        if state.is_released():
            return
        is_behind_a_stage = self._next and self._next.is_between_reads()  # which must not take this for the end
        if not (state.closed or is_behind_a_stage) and state.is_read_by_this_task():
            await close_iterator(self._items)  # so that a loop around this call just ends
        await state.close()

    async def __aenter__(self) -> Self:
        self._depth += 1
        if self._tasks and self._tasks.group is None:
            await self._tasks.enter()
            self._owns_tasks = True
        return self

    async def __aexit__(self, *exception: object) -> None:
        self._depth -= 1
        try:
            await self.aclose()
        finally:
            if self._tasks and self._owns_tasks and not self._depth:
                self._owns_tasks = False
                await self._tasks.exit()

    def _check_not_taken(self) -> None:
        if self._is_taken:
            raise RuntimeError("a stream can be read only once, and a stage reads this one; use tee() to share it")

    def _take_batches(self) -> Batches[_T_co]:
        """Return the rest of the items, a list for each read, to a built-in stage that then owns this stream."""
        if self._items is not None:
            return ([item] async for item in self)
        self._check_not_taken()
        self._is_taken = True
        return self._state.run(singly=False)


class Stage(BuiltInStage[_In_contra, _T]):
    """A built-in stage, from `partwise.stream.stages`. It keeps no state, so one can serve many streams."""

    def __init__(
        self,
        pipe: Callable[[Stream[Any], Tasks], Pipe],
        *,
        yields_events: bool = True,
        edits_text: bool = True,
        task_for: str | None = None,
        run_sync: Callable[[Any], Any] | None = None,
    ) -> None:
        self._pipe = pipe
        self._yields_events = yields_events
        self._edits_text = edits_text  # whether it may change or hide words, and so must see a summary too
        self._task_for = task_for
        self._run_sync = run_sync

    def __call__(self, source: AsyncIterable[_In_contra]) -> Stream[_T]:
        """The Stream that reads any async iterable through this stage."""
        upstream = as_stream(source)
        tasks = upstream._tasks or (Tasks(self._task_for) if self._task_for else None)
        return Stream(
            self._pipe(upstream, tasks or Tasks("")), upstream._recorder.downstream(self._yields_events), tasks
        )


def as_stream(source: AsyncIterable[_T], keep_response: bool = True) -> Stream[_T]:
    """Return the source itself if it is a Stream, and else a Stream of any async iterable."""
    if isinstance(source, Stream):
        return source
    if not hasattr(source, "__aiter__"):
        advice = "await it first" if hasattr(source, "__await__") else "write decode(await send(body))"
        advice = "leave out sync(), or write decode for decode_sync" if isinstance(source, SyncStream) else advice
        advice = (
            "a durable run's comes from `attach`, which gives None for an unknown key" if source is None else advice
        )
        raise TypeError(f"a stream of events is needed, not {type(source).__name__}; {advice}")
    return Stream(IteratorPipe(aiter(source)), Recorder(keep_response, of_events=None))


def batches_of(stream: Stream[_T]) -> Batches[_T]:
    """Return the rest of a stream's items, a list for each read, to a reader that then owns it."""
    return stream._take_batches()


def tasks_for(stages: Iterable[object]) -> Tasks | None:
    """Return the task group that these stages need, or None if none does."""
    return next((Tasks(stage._task_for) for stage in stages if isinstance(stage, Stage) and stage._task_for), None)


def attach_to_run(stream: Stream[Any], tasks: Tasks | None, hints: RunHints) -> None:
    """Make a stream a part of an outer one, whose task group and hints its stages then get."""
    stream._tasks, stream._recorder.hints = tasks, hints
