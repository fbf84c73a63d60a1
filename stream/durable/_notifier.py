"""Defines Notifier, an event that can be set more than once."""

from collections.abc import Awaitable

import anyio


class Notifier:
    """Wakes the tasks that are waiting now. It remembers nothing, so check your condition before you wait."""

    __slots__ = ("_event",)

    def __init__(self) -> None:
        self._event: anyio.Event | None = None

    def notify(self) -> None:
        """Wake every task that is waiting."""
        if self._event:
            self._event.set()
            self._event = None

    def wait(self) -> Awaitable[None]:
        """Return an awaitable that completes at the next `notify`."""
        self._event = self._event or anyio.Event()
        return self._event.wait()
