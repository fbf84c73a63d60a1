"""Reads one run into its log, keeps its lease, and sees it to an ending whatever happens."""

import inspect
from collections.abc import Callable
from contextlib import aclosing
from typing import Any

import anyio
import anyio.lowlevel

from partwise.codecs._common import _json
from partwise.codecs._errors.faults import NO_ENDING, SERVER_FAILED
from partwise.codecs.assembler import Response
from partwise.codecs.events import Error, Event
from partwise.stream._core.record import EVENT_TYPES, FOLD_AT, Record
from partwise.stream._core.stream import Stream
from partwise.stream._errors.log import log_error
from partwise.stream._errors.of_clients import error_for, is_fault
from partwise.stream._waiting import as_failure
from partwise.stream.durable import _entries
from partwise.stream.durable._appender import Appender
from partwise.stream.durable._signal import Signal
from partwise.stream.durable._store import Lease, Run, Store, StoreError

OnFinish = Callable[[Response], object]

SHUTDOWN = Error("truncated", "the server shut down before the run's end", retryable=True, code="shutdown")
_RENEWALS = 4  # in the time of one lease
_READS_IN_A_TURN = 256  # a run that never waits must not keep the lease from being renewed


class Producer:
    def __init__(
        self, store: Store, run: Run, source: Stream[Any], on_finish: OnFinish | None, lease: float, max_bytes: int
    ) -> None:
        self._store, self._run, self._source, self._on_finish = store, run, source, on_finish
        self._lease, self._max_bytes = lease, max_bytes
        self._appender = Appender(store, run, self.halt)
        self._record, self._blocks = Record(keep=True), _entries.OpenBlocks()
        self._size = 0
        self._ending: Event | None = None  # held back until `on_finish` is done
        self._halted = anyio.Event()
        self._woken, self._must_listen = Signal(), True

    def halt(self, error: Error) -> None:
        """End in this error, unless the run has given its own ending."""
        self._ending = self._ending or error
        self._halted.set()

    def hear(self, entries: int, lease: Lease, seconds: float, data: bytes) -> None:
        self.wake()

    def wake(self) -> None:
        self._must_listen = True
        self._woken.send()

    async def run(self) -> None:
        """The log has been opened."""
        async with anyio.create_task_group() as group:
            group.start_soon(self._renew)
            group.start_soon(self._listen)
            try:
                async with anyio.create_task_group() as reading:
                    reading.start_soon(self._close_when_halted)
                    await self._read()
                    self.halt(NO_ENDING)
            finally:
                self.halt(SHUTDOWN)  # the event loop itself may be ending
                with anyio.CancelScope(shield=True):
                    await self._finish()
            await self._appender.is_over.wait()
            group.cancel_scope.cancel()

    async def _renew(self) -> None:
        while True:
            await anyio.sleep(self._lease / _RENEWALS)
            self._appender.write([], b"renew")

    async def _listen(self) -> None:
        try:
            while True:
                self._must_listen = False
                await self._store.listen(self._run, self, for_stop=True)
                self._appender.write([], b"renew")  # whose answer tells of a stop
                while not self._must_listen:
                    await self._woken.wait()
        except StoreError as failure:
            self._appender.give_up(failure)
        finally:
            self._store.forget(self._run, for_stop=True)

    async def _close_when_halted(self) -> None:
        await self._halted.wait()
        try:
            await self._source.aclose()
        except Exception as failure:
            log_error("a durable run could not be closed", failure)

    async def _read(self) -> None:
        reads = 0
        try:
            async with self._source, aclosing(self._source._hand_over()) as batches:
                async for batch in batches:
                    self._take(batch)
                    if not (reads := reads + 1) % _READS_IN_A_TURN:
                        await anyio.lowlevel.checkpoint()
        except BaseException as raised:
            failure = as_failure(raised)
            if not (self._halted.is_set() and type(failure) is RuntimeError):  # what a read of a closed stream raises
                log_error("a durable run failed", failure)
            self.halt(error_for(failure) if is_fault(failure) else SERVER_FAILED)

    def _take(self, batch: list[Any]) -> None:
        taken, written = [], []
        try:
            for event in batch:
                if self._halted.is_set():
                    break
                if self._ending:
                    raise ValueError(f"a {type(event).__name__} came after the run's ending")
                if type(event) not in EVENT_TYPES:
                    raise TypeError(f"a durable run must yield events, not {type(event).__name__}")
                data = _json.encode(event)
                _entries.events_of(b"[%b]" % data)  # or one wrong field would cost the readers its whole page
                self._size += len(data)
                if self._size > self._max_bytes:
                    self.halt(error := Error("limit", f"the log passed max_bytes, which is {self._max_bytes}"))
                    log_error("a durable run was ended", OverflowError(error.message))
                elif type(event) in _entries.ENDINGS:
                    self._ending = event
                else:
                    taken.append(event)
                    written.append(data)
        finally:
            self._blocks.follow(taken)
            self._appender.write(written)
            self._record.log += taken
            if len(self._record.log) > FOLD_AT:
                self._record.fold()

    async def _finish(self) -> None:
        ends, ending, saved = self._blocks.ends(), self._ending, anyio.Event()
        self._record.log += [*ends, ending]
        self._appender.write([*map(_json.encode, ends)])
        data = _json.encode(ending)
        async with anyio.create_task_group() as group:
            group.start_soon(self._save, saved)
            with anyio.move_on_after(self._lease):  # a hook that hangs must not hold the key and its readers
                await saved.wait()
            self._appender.write([data], b"release")

    async def _save(self, saved: anyio.Event) -> None:
        try:
            if self._on_finish and inspect.isawaitable(result := self._on_finish(self._record.response())):
                await result
        except BaseException as raised:
            log_error("on_finish failed", as_failure(raised))
        finally:
            saved.set()
