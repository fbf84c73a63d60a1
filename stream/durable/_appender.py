"""Writes a run's events and lease renewals to its log, one append at a time."""

from collections import deque
from collections.abc import Callable

import anyio
from msgspec.structs import replace

from partwise.codecs._errors.faults import STOPPED
from partwise.codecs.events import Error
from partwise.stream._errors.log import log_error
from partwise.stream.durable._notifier import Notifier
from partwise.stream.durable._store import AppendResult, LeaseAction, RunRef, Store, StoreError

_LEASE_LOST = Error("transport", "the run lost its lease, or the store lost its log", retryable=True, code="lease")

_ENTRY_BYTES = 16 * 1024  # an entry ends with the event that passes this
_MAX_KEPT_ENTRIES = 256  # to write again if a failover or a crash takes the store back in time


class Appender:
    """Buffers events while an append is in flight and sends them as the next entry, so a run never waits."""

    def __init__(self, store: Store, run: RunRef, halt: Callable[[Error], None]) -> None:
        self._store, self._run, self._halt = store, run, halt
        self._pending_events: list[bytes] = []
        self._recent_entries: deque[bytes] = deque(maxlen=_MAX_KEPT_ENTRIES)
        self._entries_made = self._entries_sent = 0  # the header is the first
        self._next_action: LeaseAction = b"keep"
        self._in_flight: LeaseAction | None = None
        self._is_flushing = False
        self._renewals_sent = self._last_granted_renewal = 0
        self._lease_answered = Notifier()
        self._renewal_sent_at = self.renewed_at = anyio.current_time()
        self.is_ended = anyio.Event()
        self.failure: StoreError | None = None

    def queue_header(self, header: bytes) -> None:
        """Make the header the log's first entry, to be sent with the next write."""
        self._recent_entries.append(header)
        self._entries_made = 1

    async def confirm_lease(self) -> bool:
        """Renew the lease now, and return whether the store granted that."""
        renewals = self._renewals_sent
        self.write([], b"renew")
        while self._last_granted_renewal <= renewals and not self.is_ended.is_set():
            await self._lease_answered.wait()
        return not self.is_ended.is_set()

    def write(self, events: list[bytes], lease: LeaseAction = b"keep") -> None:
        """Queue encoded events and an action on the lease, and send them unless an append is in flight."""
        if not self.is_ended.is_set():
            self._pending_events += events
        if lease != b"keep" and self._next_action != b"release":
            self._next_action = lease
        self._flush()

    def close(self, failure: StoreError | None = None) -> None:
        """Stop writing, drop the unsent events, and wake whoever waits."""
        if not self.is_ended.is_set():
            self.failure = failure
            self.is_ended.set()
            self._pending_events.clear()
            self._lease_answered.notify()

    def abort(self, failure: StoreError | None) -> None:
        """Close, log the failure and halt the run. A failure of None means that the lease or the log is lost."""
        if not self.is_ended.is_set():
            self.close(failure)
            log_error("a durable run could not be written to its end", failure or StoreError(_LEASE_LOST.message))
            self._halt(replace(_LEASE_LOST, message=str(failure), code="store") if failure else _LEASE_LOST)

    def _flush(self) -> None:
        """Send the next entry or lease action, if there is one and no append is in flight."""
        if self._is_flushing:  # a store that answers at once would have this recurse
            return
        self._is_flushing = True
        while not (self._in_flight or self.is_ended.is_set()) and (self._has_unsent() or self._next_action != b"keep"):
            if self._pending_events and self._entries_sent == self._entries_made:
                self._make_entry()
            entry, data = self._entries_sent + 1, b""
            if self._entries_sent < self._entries_made:
                data = self._recent_entries[self._entries_sent - self._entries_made]  # counted from the end
                self._entries_sent += 1
            lease: LeaseAction = self._next_action
            if lease != b"release":
                self._next_action = b"keep"
            elif self._has_unsent():
                lease = b"renew"
            if lease == b"renew":
                self._renewals_sent += 1
                self._renewal_sent_at = anyio.current_time()
            self._in_flight = lease
            self._store.append(self._run, entry, data, lease, self._on_result)
        self._is_flushing = False

    def _has_unsent(self) -> bool:
        """Return whether any event or entry has yet to be sent."""
        return bool(self._pending_events) or self._entries_sent < self._entries_made

    def _make_entry(self) -> None:
        """Move about `_ENTRY_BYTES` of pending events, or all if they are less, into a new entry."""
        pending, count, size = self._pending_events, 0, 0
        while count < len(pending) and size < _ENTRY_BYTES:
            size += len(pending[count])
            count += 1
        self._recent_entries.append(b"[%b]" % b",".join(pending[:count]))
        self._entries_made += 1
        del pending[:count]

    def _on_result(self, result: AppendResult | StoreError) -> None:
        """Handle the store's answer to an append: abort, resend lost entries, close, or send the next."""
        if isinstance(result, StoreError):
            self.abort(result)
        elif result == "lost" or (isinstance(result, int) and self._entries_made - result > len(self._recent_entries)):
            self.abort(None)
        elif isinstance(result, int):
            self._entries_sent = result  # the store has lost the entries after these
            self._in_flight = None
            self.write([], b"renew")
        elif self._in_flight == b"release":
            self.close()
        else:
            if self._in_flight == b"renew":
                self._last_granted_renewal = self._renewals_sent
                self.renewed_at = self._renewal_sent_at
                self._lease_answered.notify()
            if result == "stop":
                self._halt(STOPPED)
            self._in_flight = None
            self._flush()
