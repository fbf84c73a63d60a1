"""Making a synchronous client's request without blocking the event loop."""

import threading
from collections.abc import Callable
from types import SimpleNamespace

import anyio.to_thread

from partwise.stream._sources.opening import open_source


async def open_in_thread(open: Callable[[], object]) -> object:
    """A cancel ends the wait at once. The thread cannot be woken, so it closes the response as soon as it has one."""
    lock, is_wanted = threading.Lock(), True
    opened: list[object] = []

    def work() -> None:
        response = open()
        if hasattr(response, "iter_raw"):  # httpx's is hung up on a cancel only where a client's stream holds it
            response = SimpleNamespace(response=response)
        with lock:
            if is_wanted:
                opened.append(response)
                return
        open_source(response).close()

    try:
        await anyio.to_thread.run_sync(work, abandon_on_cancel=True)
    except BaseException:
        with lock:
            is_wanted = False
        for response in opened:
            open_source(response).close()
        raise
    return opened[0]
