"""Runs the background tasks of one Streams. A fault stays in its task, and a shutdown waits for every save."""

from collections.abc import Callable
from contextvars import Context
from functools import partial

import anyio
from anyio.abc import TaskGroup

from partwise.stream._errors.log import log_error
from partwise.stream._waiting import as_failure, backend
from partwise.stream.durable._notifier import Notifier
from partwise.stream.durable._store import Work

_EXITS = (KeyboardInterrupt, SystemExit)


class TaskHost:
    """Owns a task group in a detached task, so that cancelling the app does not reach runs before they are saved."""

    def __init__(self, grace: float) -> None:
        self.closing = anyio.Event()
        self._grace, self._owner = grace, backend().current_task()
        self._group: TaskGroup | None = None
        self._halts: dict[Work, Callable[[], None]] = {}  # of the work that a shutdown waits for
        self._work_ended, self._ended = Notifier(), anyio.Event()
        self._exit: BaseException | None = None
        self._is_awaited = False

    async def start(self) -> None:
        """Start the detached task, and wait until work can be spawned."""
        started = anyio.Event()
        backend().detach(partial(self._serve, started))
        await backend().run_shielded(started.wait())

    async def close(self) -> None:
        """Shut down and wait for all tasks. Raises the KeyboardInterrupt or SystemExit that a task has met."""
        self._is_awaited = True
        self.closing.set()
        await backend().run_shielded(self._ended.wait())
        if self._exit:
            raise self._exit

    @property
    def has_ended(self) -> bool:
        return self._ended.is_set()

    def spawn(self, work: Work, halt: Callable[[], None] | None = None, context: Context | None = None) -> None:
        """Start work in the background. A shutdown cancels it, or if it has a `halt`, calls that and waits.

        It has an empty context unless it is given one, since most work outlasts the request that began it.
        """
        if self._group:
            if halt:
                self._halts[work] = halt
            start = partial(self._group.start_soon, backend().without_ctrl_c, partial(self._run_guarded, work))
            (Context() if context is None else context).run(start)

    def reportable_error(self, raised: BaseException) -> BaseException | None:
        """Return the exception to report, or None for a cancellation or an exit. An exit begins the shutdown."""
        if isinstance(raised, BaseExceptionGroup):
            return raised if [leaf for leaf in raised.exceptions if self.reportable_error(leaf)] else None
        if isinstance(raised, _EXITS):
            self._exit = self._exit or raised
            self.closing.set()
            return None
        try:
            return as_failure(raised)
        except anyio.get_cancelled_exc_class():
            return None
        except BaseException:
            return raised

    def report(self, what: str, raised: BaseException) -> None:
        """Log the exception, unless it is a cancellation or an exit."""
        if fault := self.reportable_error(raised):
            log_error(what, fault)

    async def _run_guarded(self, work: Work) -> None:
        """Run the work, and log its exception so that it cannot cancel the other tasks."""
        try:
            await work()
        except anyio.get_cancelled_exc_class():
            raise
        except BaseException as raised:
            self.report("a task of the durable streams failed", raised)
        finally:
            if self._halts.pop(work, None):
                self._work_ended.notify()

    async def _serve(self, started: anyio.Event) -> None:
        """Keep the task group open until `closing` is set, then wait out the grace time and halt what is left."""
        exit = None
        try:
            async with anyio.create_task_group() as self._group:
                started.set()
                await self.closing.wait()
                with anyio.move_on_after(self._grace):
                    await self._wait_until_idle()
                for halt in list(self._halts.values()):
                    halt()
                await self._wait_until_idle()
                self._group.cancel_scope.cancel()
            exit = self._exit  # not if this task was cancelled: the event loop is ending by itself
            if exit and not self._is_awaited:
                exit = backend().forward_exit(exit, self._owner)
        finally:
            self._group, self._exit = None, exit
            self._ended.set()

    async def _wait_until_idle(self) -> None:
        """Wait until all the work that has a `halt` has ended."""
        while self._halts:
            await self._work_ended.wait()
