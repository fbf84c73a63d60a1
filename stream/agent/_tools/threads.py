"""Synchronous tools run in worker threads. A thread cannot be stopped, so those that were given up on are counted."""

from collections.abc import Callable
from typing import TypeVar

import anyio.to_thread

_T = TypeVar("_T")
_MOST_STUCK = 16  # of one tool


class _Job:
    def __init__(self, name: str) -> None:
        self.name = name
        self.is_given_up = False


_running: set[_Job] = set()


async def in_thread(name: str, work: Callable[[], _T], is_new: bool = True) -> _T:
    """Raises RuntimeError in place of a new call of a tool that hangs."""
    job = _Job(name)

    def run() -> _T:
        if is_new and sum(other.is_given_up and other.name == name for other in _running.copy()) >= _MOST_STUCK:
            raise RuntimeError(f"it was not run, as {_MOST_STUCK} earlier calls were given up on and have not returned")
        _running.add(job)
        try:
            return work()
        finally:
            _running.remove(job)

    try:
        return await anyio.to_thread.run_sync(run, abandon_on_cancel=True)
    finally:
        job.is_given_up = True
