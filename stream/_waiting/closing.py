"""One task closes a thing, and any other that asks for the same meanwhile waits for it."""

import anyio

from partwise.stream._waiting import backend


class Closing:
    """Lets tasks wait for the one that is closing something. That one sets `task`, and calls `end` whatever happens."""

    task: object = None
    _ended: "anyio.Event | None" = None  # made only if somebody waits; to name it loads much of anyio

    async def wait_for(self, closer: object) -> None:
        """Wait until the closing task is done. That task does not wait, as its cleanup may ask to close again."""
        if closer is not backend().current_task():
            self._ended = self._ended or anyio.Event()
            await self._ended.wait()

    def end(self) -> None:
        """Note that closing is over, and wake those who wait for it."""
        self.task = None
        if self._ended:
            self._ended.set()
