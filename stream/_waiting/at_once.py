"""Runs work on asyncio that most often need not wait, and then should cost no timer and no task.

Its first step is taken by hand, through `__await__`. A step ends with a request, which is what the work would have its
task wait for. Only if there is one does the rest of the work need guarding.
"""

import asyncio
import math
from collections.abc import Generator
from contextlib import suppress
from types import coroutine
from typing import Any

Steps = Generator[Any, None, None]

_HOLD_SECONDS = 1.0


@coroutine
def resume(steps: Steps, request: object) -> Steps:
    """Resume work whose first step has been taken by hand, as `await` would have."""
    with suppress(StopIteration):
        while True:
            try:
                yield request
            except BaseException as raised:
                request = steps.throw(raised)
            else:
                request = next(steps)


async def resume_shielded(steps: Steps, request: object) -> None:
    """Resume work whose first step has been taken by hand, and hold back a cancel until its end.

    The work must stay in this task, which its cancel scopes belong to, so other tasks do its waiting. A cancel may also
    be the work's own timeout, so after `_HOLD_SECONDS` the work gets it.
    """
    now, held, deadline = asyncio.get_running_loop().time, None, math.inf
    with suppress(StopIteration):
        while True:
            waiter = asyncio.create_task(_wait_for(request))
            while not waiter.done() and now() < deadline:
                try:
                    await asyncio.wait([waiter], timeout=deadline - now() if held else None)
                except asyncio.CancelledError as raised:
                    held, deadline = raised, min(deadline, now() + _HOLD_SECONDS)
            if held and not waiter.done():
                waiter.cancel()
                overdue, held, deadline = held, None, math.inf
                request = steps.throw(overdue)
            else:
                request = next(steps)
    if held and (task := asyncio.current_task()) and task.cancelling():  # a timeout of the work's takes its own back
        raise held


async def _wait_for(request: object) -> None:
    """Wait until the future that the work asked for is done, whatever its outcome."""
    with suppress(Exception):  # the work finds that in its future
        await _ask(request)


@coroutine
def _ask(request: object) -> Steps:
    """Pass the work's request on to this task, as if the task had awaited it itself."""
    yield request
