"""Runs synchronous tools in threads. A thread cannot be stopped, so those that were abandoned are counted."""

import inspect
import os
from collections.abc import AsyncGenerator, Awaitable, Callable, Generator
from functools import partial
from typing import Any, TypeVar

import anyio

from partwise.stream._errors.log import log_error
from partwise.stream._waiting import backend
from partwise.stream._waiting.threads import Signal, Worker, run_in_thread

_T = TypeVar("_T")

# For each tool. A timeout shows that the tool hangs, whereas a cancel mostly shows that a user has left.
_MAX_TIMED_OUT = 16
_MAX_ABANDONED = 1000
_CLOSE_SECONDS = 1.0


class _ThreadedCall:
    """Tracks one call of a tool in a thread, so that it is counted if it is abandoned."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.is_running = self.has_timed_out = False

    async def make(self, in_thread: Callable[[Callable[[], _T]], Awaitable[_T]], work: Callable[[], _T]) -> _T:
        """Run the work through `in_thread`, and count it as abandoned if it outlasts this wait."""

        def run() -> _T:
            """Do the work, and count as running meanwhile."""
            self.is_running = True
            try:
                return work()
            finally:
                self.is_running = False
                _abandoned.discard(self)

        deadline = anyio.current_effective_deadline()
        try:
            return await backend().run_as_anyio_worker(in_thread, run)
        finally:
            self.has_timed_out = anyio.current_time() >= deadline
            _abandoned.add(self)
            if not self.is_running:
                _abandoned.discard(self)


_abandoned: set[_ThreadedCall] = set()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_abandoned.clear)


def _admit(name: str) -> _ThreadedCall:
    """Return a new call of a tool. Raises RuntimeError if too many of its earlier calls hang."""
    hanging = [call for call in _abandoned.copy() if call.name == name]
    if len(hanging) >= _MAX_ABANDONED or sum(call.has_timed_out for call in hanging) >= _MAX_TIMED_OUT:
        raise RuntimeError(f"it was not run, as {len(hanging)} earlier calls were given up on and have not returned")
    return _ThreadedCall(name)


async def call_in_thread(name: str, work: Callable[[], _T]) -> _T:
    """Run a plain function in a thread of its own."""
    return await _admit(name).make(run_in_thread, work)


async def iterate_in_thread(name: str, generator: Generator[Any, None, Any]) -> AsyncGenerator[Any, None]:
    """Yield a plain generator's values, and then what it returns, if anything."""

    def advance() -> tuple[Any, bool]:
        """Return the generator's next value, and whether that is the one it returned."""
        try:
            return next(generator), False
        except StopIteration as end:
            return end.value, True

    call, worker, is_over = _admit(name), Worker(), False
    try:
        while not is_over:
            value, is_over = await call.make(worker.call, advance)
            if value is not None or not is_over:
                yield value
    finally:
        closed = Signal()
        worker.submit(partial(_close, name, generator))
        worker.submit(closed.set)
        worker.stop()
        if not (is_over or call.is_running):
            with anyio.move_on_after(_CLOSE_SECONDS, shield=True):
                await closed.wait()


def _close(name: str, generator: Generator[Any, None, Any]) -> None:
    """Close a tool's generator, and log what its cleanup raises."""
    try:
        if inspect.getgeneratorstate(generator) != inspect.GEN_RUNNING:  # as it may still be in one of trio's threads
            generator.close()
    except Exception as failure:
        log_error(f"the tool {name} failed as it was closed", failure)
