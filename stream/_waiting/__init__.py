"""What anyio leaves to each event loop: ending a wait from outside at no cost, and work that outlasts a cancel.

`on_asyncio` and `on_trio` have the same names, and `backend()` gives the one for the running loop.
"""

import sys
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Any, cast

if TYPE_CHECKING:
    from partwise.stream._waiting.on_asyncio import Backend

_REAL = "it cancelled an agent run"


class Interrupted(Exception):
    """What a wait raised because it was interrupted."""


def backend() -> "Backend":
    asyncio = sys.modules.get("asyncio")
    try:
        name = "asyncio" if asyncio and asyncio.current_task() else "trio"  # which may be a guest of an asyncio loop
    except RuntimeError:
        name = "trio"
    return cast("Backend", _load(name))


@cache
def _load(name: str) -> Any:
    return import_module(f"{__name__}.on_{name}").Backend


def as_failure(raised: BaseException) -> Exception:
    """The exception as a failure of the work that raised it. A real cancellation, or an exit, is raised on."""
    if isinstance(raised, Exception):
        return raised
    if backend().is_stray_cancel(raised) and _REAL not in getattr(raised, "__notes__", ()):
        return stray_cancel(raised)
    raise raised


def vouch_for(raised: BaseException) -> None:
    """A stray cancel is told by the task's count of real ones, which an anyio task group can leave too low."""
    if backend().is_stray_cancel(raised):
        raised.add_note(_REAL)


def stray_cancel(raised: BaseException) -> Exception:
    """Awaiting a future that somebody else cancelled raises CancelledError in a task that nobody cancelled."""
    failure = RuntimeError("CancelledError was raised, although this task was not cancelled")
    failure.__cause__ = raised
    return failure
