"""Defines the interface that the memory store and the Redis store both implement.

A key is acquired for a run, with a lease and a number. The run's log has entries, counted from 1, and only grows. A
lease that has run out is revoked by the first who asks after it, and from then on its producer can append nothing.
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
    """Identifies one run, by the app's key and a random id."""

    key: str
    id: str


class RunStatus(NamedTuple):
    """A snapshot of how many entries a run's log has, and how many seconds its lease has left."""

    run: RunRef
    entries: int
    lease_left: float | None  # None once the run is over


class Listener(NamedTuple):
    """The callbacks of a subscription to a run's appends, or without `on_append`, to requests to stop it."""

    wake: Callable[[], None]
    """Is called when something may have been missed, to subscribe again and ask for the status."""
    on_append: Callable[[int, LeaseAction, float, bytes], None] | None = None
    """Gets the count of entries, what was done to the lease and for how long, and the last entry if it is small."""


class Store(Protocol):
    """Keeps the keys' leases and the runs' logs."""

    async def connect(self) -> None:
        """Connect, and check that the store can be used. Raises StoreError."""

    async def acquire(self, run: RunRef, after: int) -> int:
        """Lock the key, and return its new number: the time in microseconds, or else one more than the last.

        Returns 0 if the key is held, or with a number as `after`, if anyone has acquired the key since that number.
        """

    def append(
        self,
        run: RunRef,
        entry: int,
        data: bytes,
        lease: LeaseAction,
        done: Callable[[AppendResult | StoreError], None],
    ) -> None:
        """Write `data`, unless it is empty, as the entry of this number, and apply the action to the lease.

        The result goes to the callback `done`, since a task for each append costs too much.
        """

    async def latest(self, key: str, stop: bool = False) -> RunStatus | None:
        """Return the status of the key's latest run that has a log, or None.

        With `stop`, it is that of whichever run acquired the key last, which is asked to stop.
        """

    async def status(self, run: RunRef, is_lenient: bool) -> RunStatus:
        """Return the run's status, and revoke a lease that has run out unless `is_lenient`."""

    async def read(self, run: RunRef, after: int) -> list[bytes]:
        """Return a page of the log's entries, skipping the first `after`."""

    async def listen(self, run: RunRef, listener: Listener) -> None:
        """Subscribe to the run's appends, or without `on_append` to its stop. A run has one listener of each kind."""

    def unlisten(self, run: RunRef, listener: Listener) -> None:
        """End a subscription that `listen` began."""
