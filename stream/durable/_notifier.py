"""An event that can happen more than once."""

from collections.abc import Awaitable

import anyio


class Notifier:
    """Wakes the tasks that wait now. A waiter must look at its own state before it waits."""

    __slots__ = ("_event",)

    def __init__(self) -> None:
        self._event: anyio.Event | None = None

    def notify(self) -> None:
        if self._event:
            self._event.set()
            self._event = None

    def wait(self) -> Awaitable[None]:
        self._event = self._event or anyio.Event()
        return self._event.wait()
