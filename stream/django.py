"""Serves a stream from Django. Needs the `django` extra.

Django pulls a body, and the ASGI response pushes one, so that runs in a task of its own and is read through a queue.
Under WSGI, the task is on the loop that `Stream.sync` uses, and its plain callbacks run in the request's thread.
"""

import asyncio
import weakref
from collections.abc import AsyncIterator, Callable, Iterator, MutableMapping
from contextlib import asynccontextmanager, nullcontext, suppress
from contextvars import Context
from typing import Any

try:
    from asgiref.sync import AsyncToSync, ThreadSensitiveContext, sync_to_async
    from django.conf import settings  # type: ignore[import-untyped]
    from django.db import connections  # type: ignore[import-untyped]
    from django.http import StreamingHttpResponse  # type: ignore[import-untyped]
except ModuleNotFoundError as missing:
    raise ModuleNotFoundError(f"{__name__} needs Django: install partwise[django]", name=missing.name) from None

from partwise.stream import asgi
from partwise.stream._core.stream import as_stream
from partwise.stream._errors.log import log_error
from partwise.stream._waiting import threads
from partwise.stream._waiting.callbacks import SyncCaller, current_caller

__all__ = ["StreamResponse"]

_Message = MutableMapping[str, Any]


class StreamResponse(StreamingHttpResponse):  # type: ignore[misc]
    """A response for a Django view, sync or async, with the arguments of `partwise.stream.asgi.StreamResponse`.

    It streams under ASGI and under WSGI. A WSGI server learns that the client has left only when it writes, so give it
    a `keep_alive`. There the stream is read as by `Stream.sync`, so it must not have been opened on another loop. Leave
    the sending to `model.run` or `model.call`, since a response that an async view has awaited itself belongs to a loop
    that is gone by then.

    With a `request`, the status is settled when Django renders the response, before any middleware sees it. If any
    middleware is sync-only, such a stream is read without the request's context variables. It streams through Django's
    GZip, session and CSRF middleware.

    The run is read on an event loop, also when the view is synchronous. An async tool must therefore use the ORM's
    async methods, and under ASGI so must a checkpoint. Under WSGI a plain checkpoint runs in the request's thread, and
    may use the ORM as the view does. The database connections that the response or a synchronous tool has opened are
    closed after it. A view that calls `sync()` itself should use a plain checkpoint, since nothing closes an async
    one's connection there.
    """

    @asgi._with_signature_of(asgi.StreamResponse.__init__)
    def __init__(self, *arguments: Any, headers: Any = None, **keywords: Any) -> None:
        app = asgi.StreamResponse(*arguments, **keywords)
        self._body = _Body(app)
        super().__init__(self._body)
        weakref.finalize(self, self._body.abandon)  # Django does not close a response that a middleware drops
        # GZipMiddleware would make each event a gzip file of its own, and many clients read only the first.
        self._presumed = {**app._reply.stream_headers, "content-encoding": "identity"}
        for name, value in (*self._presumed.items(), *(headers or {}).items()):
            self[name] = value
        self._waits = app._reply.waits
        self._callbacks: list[Callable[[Any], Any]] = []

    @property
    def render(self) -> Callable[[], Any] | None:
        """The function by which Django waits for the status, or None if it need not. Only under ASGI is it async."""
        if not self._waits:
            return None
        return self._render_async if _running_loop() else self._render_sync

    def add_post_render_callback(self, callback: Callable[[Any], Any]) -> None:
        """Have a function called once the status is known, as on a TemplateResponse.

        Args:
            callback: Takes the response, and may return another. View decorators such as `csrf_protect` add one.
        """
        self._callbacks.append(callback)

    def __iter__(self) -> Iterator[bytes]:
        """Yield the body as it comes, where Django's own method would read the whole stream first."""
        with as_stream(self.streaming_content, keep_response=False)._sync(self._body.caller) as chunks:
            yield from chunks

    def getvalue(self) -> bytes:
        """Return the whole body, as a test needs it."""
        return b"".join(self)

    async def _render_async(self) -> Any:
        """Wait on the event loop for the status and the headers, and apply them."""
        return await sync_to_async(self._settle)(await anext(self._body.start()))

    def _render_sync(self) -> Any:
        """Wait in this thread for the status and the headers, and apply them."""
        with as_stream(self._body.start())._sync(self._body.caller) as starts:
            start = next(starts)
        return self._settle(start)

    def _settle(self, start: _Message) -> Any:
        """Take the status and the headers from the ASGI start message, but keep those that the view has set."""
        self._waits = False
        headers = {name.decode("latin-1"): value.decode("latin-1") for name, value in start["headers"]}
        if "content-length" in headers:  # it is no stream after all
            for name, value in self._presumed.items():
                if self.get(name) == value:
                    del self[name]
        for name, value in headers.items():
            self.setdefault(name, value)
        if start["status"] != 200:
            self.status_code = start["status"]
        response = self
        for callback in self._callbacks:
            response = callback(response) or response
        return response


class _Body:
    """Runs the ASGI response in a task, and yields its messages' bytes. To that response, `close` is a disconnect."""

    def __init__(self, app: asgi.StreamResponse) -> None:
        self.caller = SyncCaller()  # under WSGI, the request's thread, from the rendering to the end of the body
        self._app = app
        self._loop = _running_loop()
        self._task: asyncio.Task[None] | None = None
        self._messages: asyncio.Queue[_Message | None] = asyncio.Queue()
        self._has_left = asyncio.Event()

    async def start(self) -> AsyncIterator[_Message]:
        """Start the task, and yield the message that has the status and the headers."""
        # A sync-only middleware lends its thread to `sync_to_async` until it returns, and the task outlasts that.
        is_lent = getattr(AsyncToSync.executors, "current", None)
        self._begin(Context() if is_lent else None)
        yield await self._next() or {"status": 500, "headers": []}

    def __aiter__(self) -> "_Body":
        return self

    async def __anext__(self) -> bytes:
        self._begin()
        while message := await self._next():
            if data := message.get("body"):
                return bytes(data)
        raise StopAsyncIteration

    def close(self) -> None:
        """End the response, from any thread, and close its stream even if it was never read."""
        if self._task is None and not (self._loop and self._loop.is_running()):
            self._app._body.sync().close()
        self.abandon()

    def abandon(self) -> None:
        """Tell the task, from any thread, that the client has left."""
        if self._loop:
            with suppress(RuntimeError):  # the loop is closed
                self._loop.call_soon_threadsafe(self._leave)

    def _leave(self) -> None:
        """Note on the loop that the client has left, and start the task if need be, so that it closes the stream."""
        self._has_left.set()
        self._begin()
        self.caller.leave()

    def _begin(self, context: Context | None = None) -> None:
        """Start the task, unless it has been started."""
        if self._task is None:
            self._loop = asyncio.get_running_loop()
            self._task = self._loop.create_task(self._run(is_wsgi=current_caller() is self.caller), context=context)
            _TASKS.add(self._task)
            self._task.add_done_callback(_TASKS.discard)

    async def _next(self) -> _Message | None:
        """Return the ASGI response's next message, or None at its end."""
        try:
            message = await self._messages.get()
        except asyncio.CancelledError:
            self._has_left.set()
            raise
        self._messages.task_done()
        if message is None:
            self._messages.put_nowait(None)  # for whoever asks again
        return message

    async def _run(self, is_wsgi: bool) -> None:
        """Run the ASGI response, or only close its stream if the client has already left."""
        if is_wsgi:
            self.caller.activate()
        try:
            async with _own_database_thread() if is_wsgi else nullcontext():
                if self._has_left.is_set():
                    await self._app._body.aclose()
                else:
                    await self._app({}, self._receive, self._send)
        except Exception as failure:  # Django would cut the body, which has the protocol's error
            log_error("a stream to a client failed", failure)
        finally:
            self._messages.put_nowait(None)

    async def _receive(self) -> _Message:
        """Serve as ASGI's `receive`: wait until the client leaves."""
        await self._has_left.wait()
        return {"type": "http.disconnect"}

    async def _send(self, message: _Message) -> None:
        """Serve as ASGI's `send`: queue a message, and wait until it has been taken."""
        self._messages.put_nowait(message)
        await self._messages.join()


_TASKS: set[asyncio.Task[None]] = set()  # a loop refers to them only weakly


@asynccontextmanager
async def _own_database_thread() -> AsyncIterator[None]:
    """Give the ORM's async methods a thread for this response alone, as Django's ASGI handler does.

    Otherwise all responses would share one thread, whose connections nobody ever closes.
    """
    async with ThreadSensitiveContext():
        try:
            yield
        finally:
            await sync_to_async(_close_connections)()


def _close_connections() -> None:
    """Close the database connections that this thread has opened."""
    if settings.configured:
        connections.close_all()


threads.exit_hooks.append(_close_connections)  # a synchronous tool's


def _running_loop() -> asyncio.AbstractEventLoop | None:
    """Return this thread's running asyncio loop, or None."""
    try:
        return asyncio.get_running_loop()
    except RuntimeError:
        return None
