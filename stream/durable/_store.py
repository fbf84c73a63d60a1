"""What memory and Redis both offer.

A key is taken for a run, with a lease and a number. The run's log has entries, counted from 1, and only grows. A lease
that has run out is taken away by the first who asks after it, and from then on its producer can append nothing.
Every operation is atomic, and can be repeated if its reply is lost.
"""

from collections.abc import Callable, Coroutine
from typing import Any, Literal, NamedTuple, Protocol

PAGE_BYTES = 64 * 1024
"""A page of a log ends with the entry that passes this."""
MAX_PUBLISHED_BYTES = 32 * 1024
"""A larger entry is announced without its data."""

CLOSED = "this Streams is closed"

Work = Callable[[], Coroutine[Any, Any, None]]
Spawn = Callable[[Work], None]
"""Starts work that lasts at most as long as the Streams."""

LeaseAction = Literal[b"keep", b"renew", b"release"]
"""What an append does to the lease."""
AppendResult = Literal["ok", "stop", "lost"] | int
"""The answer to an append: done, done but somebody has asked for a stop, refused as the lease is gone, or refused as
the log has only this many entries."""


class StoreError(ConnectionError):
    """The store has been away for as long as the lease, or it refused a command."""


class KeyInUseError(RuntimeError):
    """The key is held by another: its last run is still live, or is being saved."""


class RunRef(NamedTuple):
    key: str
    id: str


class RunStatus(NamedTuple):
    run: RunRef
    entries: int
    lease_left: float | None  # None once the run is over


class Listener(NamedTuple):
    wake: Callable[[], None]
    """There may be something that was not heard: listen again, and ask."""
    on_append: Callable[[int, LeaseAction, float, bytes], None] | None = None
    """Gets the count of entries, what was done to the lease and for how long, and the last entry if it is small."""


class Store(Protocol):
    async def connect(self) -> None: ...

    async def acquire(self, run: RunRef, after: int) -> int:
        """Hold the key, and give its new number: the time in microseconds, or else one more than the last.

        Gives 0 if the key is held, or with a number as `after`, if anyone has taken the key since that number.
        """

    def append(
        self,
        run: RunRef,
        entry: int,
        data: bytes,
        lease: LeaseAction,
        done: Callable[[AppendResult | StoreError], None],
    ) -> None:
        """Make `data`, unless it is empty, the entry of this number. With a callback, since a task costs too much."""

    async def latest(self, key: str, stop: bool = False) -> RunStatus | None:
        """The key's latest run that has a log. With `stop`, whichever took the key last, which is asked to stop."""

    async def status(self, run: RunRef, is_lenient: bool) -> RunStatus:
        """If `is_lenient`, a lease that has run out is not taken away."""

    async def read(self, run: RunRef, after: int) -> list[bytes]:
        """A page of entries."""

    async def listen(self, run: RunRef, listener: Listener) -> None:
        """Have it hear every append from now on, or if it has no `hear`, be woken by a stop. One of each a run."""

    def unlisten(self, run: RunRef, listener: Listener) -> None: ...
