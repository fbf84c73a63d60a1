"""Telling a real cancellation from one that only ended a wait, or that belongs to somebody else's future."""

import sys
from typing import Any

_REAL = "it cancelled an agent run"


class Interrupted(Exception):
    """What a wait raised because it was interrupted."""


def asyncio_task() -> Any:
    """The task that is running, or None on trio, which may be a guest of an asyncio loop. asyncio is not imported."""
    asyncio = sys.modules.get("asyncio")
    try:
        return asyncio and asyncio.current_task()
    except RuntimeError:
        return None


def as_failure(raised: BaseException) -> Exception:
    """The exception as a failure of the work that raised it. A real cancellation, or an exit, is raised on."""
    if isinstance(raised, Exception):
        return raised
    if _looks_stray(raised) and _REAL not in getattr(raised, "__notes__", ()):
        return stray_cancel(raised)
    raise raised


def vouch_for(raised: BaseException) -> None:
    """A stray cancel is told by the task's count of real ones, which an anyio task group can leave too low."""
    if _looks_stray(raised):
        raised.add_note(_REAL)


def stray_cancel(raised: BaseException) -> Exception:
    """Awaiting a future that somebody else cancelled raises CancelledError in a task that nobody cancelled."""
    failure = RuntimeError("CancelledError was raised, although this task was not cancelled")
    failure.__cause__ = raised
    return failure


def _looks_stray(raised: BaseException) -> bool:
    task = asyncio_task()
    return task is not None and isinstance(raised, sys.modules["asyncio"].CancelledError) and not task.cancelling()
