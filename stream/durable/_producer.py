"""Reads one run into its log, and makes sure of an ending and a call of `on_finish` whatever happens."""

import inspect
import logging
from collections.abc import Callable
from contextlib import aclosing
from contextvars import Context
from typing import Any

import anyio
import anyio.lowlevel

from partwise.codecs._common import _json
from partwise.codecs._errors.faults import NO_ENDING, SERVER_FAILED
from partwise.codecs.assembler import Response
from partwise.codecs.events import Error, Event
from partwise.stream._core.recorder import EVENT_TYPES, FLUSH_AT, Recorder
from partwise.stream._core.stream import Stream
from partwise.stream._errors.client_errors import error_from_exception, is_fault
from partwise.stream._errors.log import log_error
from partwise.stream.durable import _entries
from partwise.stream.durable._hold import SHUTDOWN, Hold
from partwise.stream.durable._store import KeyInUseError, StoreError

OnFinish = Callable[[Response], object]

_READS_PER_CHECKPOINT = 256  # a run that never waits must not keep the lease from being renewed


class Producer:
    """Copies one run's events to its log, then saves the run and releases its key."""

    def __init__(
        self, hold: Hold, source: Stream[Any], on_finish: OnFinish | None, keep: float, max_bytes: int
    ) -> None:
        self._hold, self._host, self._appender = hold, hold.host, hold.appender
        self._source, self._on_finish, self._keep, self._max_bytes = source, on_finish, keep, max_bytes
        self._recorder = Recorder(keep=True)
        self._blocks = _entries.OpenBlocks()
        self._size = 0
        self._ending: Event | None = None  # the run's own, which no halt replaces

    async def run(self) -> None:
        """Read the run until it ends or is halted, and then finish it. The log must be open already."""
        try:
            async with anyio.create_task_group() as reading:
                reading.start_soon(self._close_when_halted)
                if not self._hold.halted.is_set():
                    await self._read()
                self._hold.halt(NO_ENDING)
        finally:
            with anyio.CancelScope(shield=True):  # the event loop itself may be ending
                await self._finish()

    async def _close_when_halted(self) -> None:
        """Wait for a halt and then close the source, which interrupts a read that is waiting."""
        await self._hold.halted.wait()
        try:
            await self._source.aclose()
        except BaseException as raised:
            self._host.report("a durable run could not be closed", raised)

    async def _read(self) -> None:
        """Write each batch of the source to the log. An exception halts the run with a fitting Error."""
        reads = 0
        try:
            async with self._source, aclosing(self._source._take_batches()) as batches:
                async for batch in batches:
                    self._write_batch(batch)
                    reads += 1
                    if reads % _READS_PER_CHECKPOINT == 0:
                        await anyio.lowlevel.checkpoint()
        except BaseException as raised:
            if (fault := self._host.reportable_error(raised)) is None:
                self._hold.halt(SHUTDOWN)
            elif not (self._hold.halted.is_set() and type(fault) is RuntimeError):  # as a closed stream raises
                log_error("a durable run failed", fault)
                self._hold.halt(
                    error_from_exception(fault) if isinstance(fault, Exception) and is_fault(fault) else SERVER_FAILED
                )

    def _write_batch(self, batch: list[Any]) -> None:
        """Validate, encode and queue a batch's events. An ending is held back for `_finish`."""
        accepted, encoded = [], []
        try:
            for event in batch:
                if self._hold.halted.is_set():
                    break
                if self._ending:
                    raise ValueError(f"a {type(event).__name__} came after the run's ending")
                if type(event) not in EVENT_TYPES:
                    raise TypeError(f"a durable run must yield events, not {type(event).__name__}")
                data = _json.encode(event)
                _entries.parse_events(b"[%b]" % data)  # or one wrong field would cost the readers its whole page
                self._size += len(data)
                if self._size > self._max_bytes:
                    error = Error("limit", f"the log passed max_bytes, which is {self._max_bytes}")
                    self._hold.halt(error)
                    log_error("a durable run was ended", OverflowError(error.message))
                elif type(event) in _entries.ENDINGS:
                    self._ending = event
                else:
                    accepted.append(event)
                    encoded.append(data)
        finally:
            self._blocks.track(accepted)
            self._appender.write(encoded)
            self._recorder.log += accepted
            if len(self._recorder.log) > FLUSH_AT:
                self._recorder.flush()

    async def _finish(self) -> None:
        """End the open blocks, call `on_finish`, and then write the ending and release the key."""
        end_events = self._blocks.end_events()
        ending = self._ending or self._hold.reason
        self._recorder.log += [*end_events, ending]
        self._appender.write([*map(_json.encode, end_events)])
        unwritten = [_json.encode(ending)]
        try:
            if self._on_finish and (hold := await self._hold_for_saving()):
                with hold.activate():
                    await self._call_on_finish(self._on_finish, unwritten)
                if hold is not self._hold:
                    hold.release()
        finally:
            self._appender.write(unwritten, b"release")

    async def _hold_for_saving(self) -> Hold | None:
        """Return the run's hold, or a new one if that is lost, or None if the key may have had a newer run."""
        hold = self._hold
        try:
            if not await self._appender.confirm_lease():
                hold = Hold(self._host, hold.store, hold.run.key, hold.lease, after=hold.number)
                await hold.wait_acquired()
                if anyio.current_time() - self._appender.renewed_at > hold.lease + self._keep:
                    hold.release()
                    raise KeyInUseError  # the store would have forgotten a newer run by now
        except KeyInUseError:
            log_error("on_finish was not called", KeyInUseError(f"the key {hold.run.key!r} may have had a newer run"))
            return None
        except (StoreError, anyio.get_cancelled_exc_class()):
            pass  # nobody can tell, and not to save is a certain loss
        return hold

    async def _call_on_finish(self, on_finish: OnFinish, unwritten: list[bytes]) -> None:
        """Call the hook and log its exception. If it outlasts a lease, pop the ending from `unwritten` and write it."""

        async def write_ending_if_slow() -> None:
            await anyio.sleep(self._hold.lease)
            logging.getLogger("partwise").warning("on_finish is slow, and holds the key %r", self._hold.run.key)
            self._appender.write([unwritten.pop()])

        async with anyio.create_task_group() as group:
            Context().run(group.start_soon, write_ending_if_slow)  # asyncio keeps a cancelled timer, and its context
            try:
                if inspect.isawaitable(result := on_finish(self._recorder.response())):
                    await result
            except BaseException as raised:
                self._host.report("on_finish failed", raised)
            group.cancel_scope.cancel()
