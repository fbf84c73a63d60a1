"""Provides the stages that need a clock."""

import math
from contextlib import aclosing
from functools import partial
from typing import Literal, TypeVar

import anyio

from partwise.codecs.events import Event, ReasoningDelta, TextDelta
from partwise.codecs.transforms import Coalesce, Rechunk
from partwise.stream._core.pipe import Batches, Pipe
from partwise.stream._core.stream import Stage, Stream
from partwise.stream._core.tasks import Pump, Tasks
from partwise.stream.stages._plain import plain_stage

_T = TypeVar("_T")


def smooth(by: Literal["word", "line"] = "word", *, delay: float = 0.01) -> Stage[Event, Event]:
    """Return a stage that gives text and reasoning as one delta for each word or line, at a steady pace.

    Args:
        by: `word` or `line`. In a script without spaces, a character is a word.
        delay: The minimum seconds between deltas. With 0, the stage needs no clock and also works after `sync()`.

    Raises:
        ValueError: `by` is neither of those, or `delay` is negative.
    """
    if delay < 0:
        raise ValueError(f"delay must be at least 0 seconds, not {delay}")
    unpaced = plain_stage(partial(Rechunk, by))

    def pipe(upstream: Stream[Event], _: Tasks) -> Pipe:
        """Return the events of `upstream`, cut into words or lines and paced."""
        words = unpaced(upstream)
        return Pipe(_pace(words._take_batches(), delay), words.aclose)

    return Stage(pipe, edits_text=False) if delay else unpaced


async def _pace(batches: Batches[Event], delay: float) -> Batches[Event]:
    """Yield the events one by one, sleeping so that text and reasoning deltas are at least `delay` seconds apart."""
    due = -math.inf
    async with aclosing(batches):
        async for batch in batches:
            for event in batch:
                if isinstance(event, TextDelta | ReasoningDelta):
                    await anyio.sleep_until(due)
                    due = anyio.current_time() + delay
                yield [event]


def coalesce(size: int | None = None, *, interval: float | None = None) -> Stage[Event, Event]:
    """Return a stage that merges neighbouring deltas of a block, up to a number of characters or of seconds.

    Args:
        size: The number of characters at which a merged delta is emitted.
        interval: The most seconds that a delta is held back. With it, the stream must be read inside `async with`, or
            it raises RuntimeError.

    Raises:
        ValueError: Neither is given, `size` is less than 1, or `interval` is not more than 0.
    """
    if (size is None and interval is None) or (interval is not None and interval <= 0):
        raise ValueError("coalesce needs a size, or an interval of more than 0 seconds")
    by_size = plain_stage(partial(Coalesce, size))
    if interval is None:
        return by_size
    seconds = interval

    def pipe(upstream: Stream[Event], tasks: Tasks) -> Pipe:
        """Return the events of `upstream`, merged by size and by time."""
        return Pipe(_coalesce(upstream._take_batches(), tasks, Coalesce(size), seconds), upstream.aclose)

    return Stage(pipe, edits_text=False, task_for="coalesce(interval=)")


async def _coalesce(batches: Batches[Event], tasks: Tasks, merger: Coalesce, interval: float) -> Batches[Event]:
    """Yield the batches with their deltas merged, flushing any that has been held for `interval` seconds."""
    timer = IdleTimer()
    try:
        async with aclosing(timer.watch(batches, tasks)) as watched:
            async for batch in watched:
                out = merger.feed(batch)
                if not out and anyio.current_time() >= timer.deadline:
                    out = merger.close()
                if not merger.holding:
                    timer.deadline = math.inf
                elif out or timer.deadline == math.inf:
                    timer.deadline = anyio.current_time() + interval
                if out:
                    yield out
    except Exception:
        yield merger.close()
        raise
    yield merger.close()


class IdleTimer:
    """Adds an empty batch to a stream whenever `deadline` passes in silence."""

    def __init__(self) -> None:
        self.deadline = math.inf

    async def watch(self, batches: Batches[_T], tasks: Tasks) -> Batches[_T]:
        """Yield the batches, which a task reads, and an empty batch whenever `deadline` passes before the next."""
        pump = Pump(tasks.require(), batches)
        (outlet,) = pump.outlets
        try:
            while True:
                batch: list[_T] | None = []
                with anyio.CancelScope(deadline=self.deadline):
                    batch = await anext(outlet, None)
                if batch is None:
                    return
                yield batch
        finally:
            await pump.close(outlet)
