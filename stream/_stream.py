"""The Stream, and the stages that `|` joins to it."""

import weakref
from collections.abc import AsyncGenerator, AsyncIterable, AsyncIterator, Awaitable, Callable
from contextlib import aclosing, asynccontextmanager
from functools import partial
from typing import Any, Generic, Self, TypeVar, cast

from partwise.codecs.assembler import Response
from partwise.stream._record import FOLD_AT, Record
from partwise.stream._tasks import Batches, Pump, Tasks, close_iterator, close_shielded, receive, singly

_T = TypeVar("_T")
_U = TypeVar("_U")
_T_co = TypeVar("_T_co", covariant=True)
_In_contra = TypeVar("_In_contra", contravariant=True)

Release = Callable[[], Awaitable[None]]


class _Link:
    """A Stream's part in a pipeline. It does not refer to the Stream, which can so be collected if it is dropped."""

    def __init__(self, batches: Batches[Any], release: Release) -> None:
        self.batches = batches
        self._release: Release | None = release

    @property
    def released(self) -> bool:
        return self._release is None

    async def release(self) -> None:
        release, self._release = self._release, None
        if release:
            await _close_both(self.batches, release)


class _Handover:
    """A stream's batches, for the stage after it.

    Nobody can ask for the response of a stream that has been dropped by the time reading begins, as those inside
    `a | b | c` are. Such a stream is not recorded, and adds no layer.
    """

    def __init__(self, link: _Link, record: "weakref.ref[Record] | None") -> None:
        self._link = link
        self._record = record

    def __aiter__(self) -> Batches[Any]:
        if self._record and (record := self._record()):
            self._link.batches = _recorded(self._link.batches, record)
        return self._link.batches

    async def aclose(self) -> None:
        await self._link.release()


class Stream(Generic[_T_co]):
    """An async iterator that can be read once, and an async context manager that closes its source.

    The source is closed when the stream ends, fails or is cancelled in a read. Use `async with` to have it closed
    on `break` and on your own exceptions too. Get one from `decode`, or from `stream | stage`.
    """

    def __init__(
        self,
        batches: Batches[_T_co],
        release: Release,
        record: Record,
        tasks: Tasks | None = None,
        shortcut: Callable[[], AsyncGenerator[_T_co, None]] | None = None,
    ) -> None:
        self._shortcut = shortcut  # does what `_flatten` over `batches` would, in one generator
        self._link = _Link(batches, release)
        self._record = record
        self._tasks = tasks
        self._items: AsyncGenerator[_T_co, None] | None = None
        self._taken = False
        self._depth = 0  # of `async with`
        self._owns_tasks = False

    @property
    def response(self) -> Response:
        """What this stream has yielded so far. If its items are not events, that of the stream before it."""
        return self._record.response()

    def __aiter__(self) -> AsyncIterator[_T_co]:
        # The generator itself, so that `async for` pays for no method call on each item.
        if self._link.released or (self._items is not None and getattr(self._items, "ag_frame", True) is None):
            self._check_not_cut_short()
        if self._items is None:
            self._take()
            self._items = self._shortcut() if self._shortcut else _flatten(self._link, self._record)
        return self._items

    def __anext__(self) -> Awaitable[_T_co]:
        return self.__aiter__().__anext__()

    async def collect(self) -> Response:
        """Read the rest and return the response. Raises StreamError if the stream fails."""
        async with self:
            async for _ in self:
                pass
        return self.response

    def __or__(self, stage: "Callable[[Stream[_T_co]], AsyncIterable[_U]]") -> "Stream[_U]":
        """A new Stream that reads this one through a built-in stage, or any function of an async iterator."""
        staged = stage(self)
        if isinstance(staged, Stream):
            return staged
        if not isinstance(staged, AsyncIterable):
            raise TypeError(f"a stage must return an async iterator, not {type(staged).__name__}; was it called?")
        record = Record(self._record.keep, self._record.response)
        return Stream(singly(aiter(staged)), self.aclose, record, self._tasks)

    @asynccontextmanager
    async def tee(self, n: int = 2, *, buffer: int = 64) -> "AsyncIterator[tuple[Stream[_T_co], ...]]":
        """`async with stream.tee(2) as (a, b)` gives streams that each yield every item, and any exception.

        A branch may fall `buffer` items behind, and then the others wait for it, so read them concurrently. One
        that is closed holds nobody up, and the source is closed when all are.
        """
        if n < 1 or buffer < 0:
            raise ValueError(f"tee needs n of at least 1 and a buffer of at least 0, not {n} and {buffer}")
        tasks = Tasks("tee")
        async with self:
            await tasks.enter()
            branches: list[Stream[_T_co]] = []
            try:
                pump = Pump(tasks.require(), singly(aiter(self)), n, buffer)
                for outlet in pump.outlets:
                    record = Record(self._record.keep, self._record.response)
                    branches.append(Stream(_received(outlet), partial(pump.close, outlet), record))
                yield tuple(branches)
            finally:
                for branch in branches:
                    await branch.aclose()
                await tasks.exit()

    async def aclose(self) -> None:
        """Close this stream and all before it, down to the source."""
        await close_iterator(self._items)
        await self._link.release()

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

    def _check_not_cut_short(self) -> None:
        if not (self._record.is_complete or self.response.finish_reason or self.response.error):
            raise RuntimeError("this stream was closed or cancelled before its end, and cannot be read on")

    def _take(self) -> None:
        if self._taken:
            raise RuntimeError("a stream can be read only once, and a stage reads this one; use tee() to share it")
        self._taken = True

    def _hand_over(self) -> tuple[Batches[_T_co], Release]:
        """For a built-in stage: the rest of the items a read at a time, and how to close what they come from."""
        if self._items is not None:
            return singly(self._items), self.aclose
        self._take()
        record = None if self._shortcut else weakref.ref(self._record)  # a decoding stream records its own
        return cast(Batches[_T_co], _Handover(self._link, record)), self._link.release


class Stage(Generic[_In_contra, _T]):
    """A built-in stage, from `partwise.stream.stages`. It keeps no state, so one can serve many streams."""

    def __init__(
        self,
        run: Callable[[Batches[Any], Tasks], Batches[_T]],
        *,
        yields_events: bool = True,
        task_for: str | None = None,
        run_sync: Callable[[Any], Any] | None = None,
    ) -> None:
        self._run = run
        self._yields_events = yields_events
        self._task_for = task_for
        self._run_sync = run_sync

    def __call__(self, source: AsyncIterable[_In_contra]) -> Stream[_T]:
        """The Stream that reads any async iterable through this stage."""
        upstream = as_stream(source)
        batches, release = upstream._hand_over()
        tasks = upstream._tasks or (Tasks(self._task_for) if self._task_for else None)
        stand_in = None if self._yields_events else upstream._record.response
        record = Record(upstream._record.keep, stand_in, self._yields_events)
        return Stream(self._run(batches, tasks or Tasks("")), partial(_close_both, batches, release), record, tasks)


def as_stream(source: AsyncIterable[_T], keep_response: bool = True) -> Stream[_T]:
    if isinstance(source, Stream):
        return source
    items = aiter(source)
    return Stream(singly(items), partial(close_shielded, items), Record(keep_response, stand_in=Response))


async def _close_both(batches: Batches[Any], release: Release) -> None:
    try:
        await close_iterator(batches)
    finally:
        await release()


async def _flatten(link: _Link, record: Record) -> AsyncGenerator[Any, None]:
    log = record.log
    try:
        async for batch in link.batches:
            for item in batch:
                log.append(item)
                yield item
            if len(log) > FOLD_AT:
                record.fold()
                batch = item = None  # type: ignore[assignment]  # a large read is not held while the source is silent
        record.is_complete = True
    finally:
        await link.release()


async def _recorded(batches: Batches[Any], record: Record) -> Batches[Any]:
    async with aclosing(batches):
        async for batch in batches:
            record.extend(batch)
            yield batch


async def _received(outlet: Any) -> Batches[Any]:
    while (batch := await receive(outlet)) is not None:
        yield batch
