"""A log's writing end."""

from collections import deque
from collections.abc import Callable

import anyio
from msgspec.structs import replace

from partwise.codecs._errors.faults import STOPPED
from partwise.codecs.events import Error
from partwise.stream._errors.log import log_error
from partwise.stream.durable._signal import Signal
from partwise.stream.durable._store import Lease, Run, Store, StoreError, Verdict

_LOST = Error("transport", "the run lost its lease, or the store lost its log", retryable=True, code="lease")

_ENTRY_BYTES = 16 * 1024  # an entry ends with the event that passes this
_KEPT = 256  # entries, to write again if a failover or a crash takes the store back in time


class Appender:
    """Events never wait for the store: they pile up while one append is under way, and make the next entry."""

    def __init__(self, store: Store, run: Run, halt: Callable[[Error], None]) -> None:
        self._store, self._run, self._halt = store, run, halt
        self._waiting: list[bytes] = []
        self._last: deque[bytes] = deque(maxlen=_KEPT)
        self._made = self._sent = 0  # entries, of which the header is the first
        self._due: Lease = b"keep"
        self._under_way: Lease | None = None
        self._is_flushing = False
        self._renewals = self._confirmed = 0  # how many have been sent, and the last that was granted
        self._answer = Signal()
        self._asked_at = self.renewed_at = anyio.current_time()
        self.is_over = anyio.Event()
        self.failure: StoreError | None = None

    def begin(self, header: bytes) -> None:
        self._last.append(header)
        self._made = 1

    async def confirm(self) -> bool:
        """Whether the store renews the lease now."""
        renewals = self._renewals
        self.write([], b"renew")
        while self._confirmed <= renewals and not self.is_over.is_set():
            await self._answer.wait()
        return not self.is_over.is_set()

    def write(self, events: list[bytes], lease: Lease = b"keep") -> None:
        if not self.is_over.is_set():
            self._waiting += events
        if lease != b"keep" and self._due != b"release":
            self._due = lease
        self._flush()

    def close(self, failure: StoreError | None = None) -> None:
        if not self.is_over.is_set():
            self.failure = failure
            self.is_over.set()
            self._waiting.clear()
            self._answer.send()

    def give_up(self, failure: StoreError | None) -> None:
        if not self.is_over.is_set():
            self.close(failure)
            log_error("a durable run could not be written to its end", failure or StoreError(_LOST.message))
            self._halt(replace(_LOST, message=str(failure), code="store") if failure else _LOST)

    def _flush(self) -> None:
        if self._is_flushing:  # a store that answers at once would have this recurse
            return
        self._is_flushing = True
        while not (self._under_way or self.is_over.is_set()) and (self._is_behind() or self._due != b"keep"):
            if self._waiting and self._sent == self._made:
                self._make_entry()
            entry, data = self._sent + 1, self._last[self._sent - self._made] if self._sent < self._made else b""
            self._sent += bool(data)
            lease: Lease = self._due
            if lease != b"release":
                self._due = b"keep"
            elif self._is_behind():
                lease = b"renew"
            if lease == b"renew":
                self._renewals, self._asked_at = self._renewals + 1, anyio.current_time()
            self._under_way = lease
            self._store.append(self._run, entry, data, lease, self._answered)
        self._is_flushing = False

    def _is_behind(self) -> bool:
        return bool(self._waiting) or self._sent < self._made

    def _make_entry(self) -> None:
        waiting, count, size = self._waiting, 0, 0
        while count < len(waiting) and size < _ENTRY_BYTES:
            size += len(waiting[count])
            count += 1
        self._last.append(b"[%b]" % b",".join(waiting[:count]))
        self._made += 1
        del waiting[:count]

    def _answered(self, verdict: Verdict | StoreError) -> None:
        if isinstance(verdict, StoreError):
            self.give_up(verdict)
        elif verdict == "lost" or (isinstance(verdict, int) and self._made - verdict > len(self._last)):
            self.give_up(None)
        elif isinstance(verdict, int):
            self._sent, self._under_way = verdict, None
            self.write([], b"renew")
        elif self._under_way == b"release":
            self.close()
        else:
            if self._under_way == b"renew":
                self._confirmed, self.renewed_at = self._renewals, self._asked_at
                self._answer.send()
            if verdict == "stop":
                self._halt(STOPPED)
            self._under_way = None
            self._flush()
