"""One task closes a thing, and any other that asks for the same meanwhile waits for it."""

import anyio

from partwise.stream._waiting import backend


class Closing:
    """The closer sets `task` to itself, and calls `end` whatever happens."""

    task: object = None
    _ended: "anyio.Event | None" = None  # made only if somebody waits; to name it loads much of anyio

    async def wait_for(self, closer: object) -> None:
        """Returns at once in the closer itself, whose cleanup may ask for the close again."""
        if closer is not backend().current_task():
            self._ended = self._ended or anyio.Event()
            await self._ended.wait()

    def end(self) -> None:
        self.task = None
        if self._ended:
            self._ended.set()
