"""Tells a real cancellation from one that only ended a wait, or that belongs to somebody else's future."""

import sys
from typing import Any

_REAL_CANCEL_NOTE = "it cancelled an agent run"


class Interrupted(Exception):
    """Is raised by a wait that partwise itself has interrupted."""


def asyncio_task() -> Any:
    """Return the running asyncio task, or None on trio, which may be a guest of an asyncio loop."""
    asyncio = sys.modules.get("asyncio")
    try:
        return asyncio and asyncio.current_task()
    except RuntimeError:
        return None


def as_failure(raised: BaseException) -> Exception:
    """Return the exception as a failure of the work that raised it. A real cancellation, or an exit, is raised on."""
    if isinstance(raised, Exception):
        return raised
    if _looks_stray(raised) and _REAL_CANCEL_NOTE not in getattr(raised, "__notes__", ()):
        return stray_cancel(raised)
    raise raised


def mark_real_cancel(raised: BaseException) -> None:
    """Mark a cancellation as real, so that `as_failure` does not take it for a stray one.

    A stray one is told by the task's count of real ones, which an anyio task group can leave too low.
    """
    if _looks_stray(raised):
        raised.add_note(_REAL_CANCEL_NOTE)


def stray_cancel(raised: BaseException) -> Exception:
    """Return an ordinary exception for a CancelledError in a task that nobody cancelled.

    That comes of awaiting a future that somebody else has cancelled.
    """
    failure = RuntimeError("CancelledError was raised, although this task was not cancelled")
    failure.__cause__ = raised
    return failure


def _looks_stray(raised: BaseException) -> bool:
    """Return whether this is asyncio's CancelledError, raised in a task that has not been cancelled."""
    task = asyncio_task()
    return task is not None and isinstance(raised, sys.modules["asyncio"].CancelledError) and not task.cancelling()
