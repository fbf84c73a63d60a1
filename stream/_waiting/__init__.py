"""What anyio leaves to each event loop: ending a wait from outside at no cost, and work that outlasts a cancel.

`on_asyncio` and `on_trio` have the same names, and `backend()` gives the one for the running loop.
"""

import sys
from functools import cache
from typing import TYPE_CHECKING, cast

from partwise.stream._waiting.cancels import as_failure, asyncio_task, mark_real_cancel, stray_cancel

if TYPE_CHECKING:
    from partwise.stream._waiting.on_asyncio import Backend

__all__ = ["as_failure", "backend", "mark_real_cancel", "stray_cancel"]


def backend() -> "type[Backend]":
    """Return the implementation for the running event loop, asyncio's or trio's."""
    return _load("trio" not in sys.modules or asyncio_task() is not None)


@cache
def _load(is_asyncio: bool) -> "type[Backend]":
    """Import the implementation for asyncio or for trio."""
    if is_asyncio:
        from partwise.stream._waiting import on_asyncio

        return on_asyncio.Backend
    from partwise.stream._waiting import on_trio

    return cast("type[Backend]", on_trio.Backend)
