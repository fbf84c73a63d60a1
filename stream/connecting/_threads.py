"""Makes a synchronous client's request in a thread, and hangs up if it is cancelled before the response comes."""

import threading
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from typing import Any

from partwise.stream._sources.blocking import shut_down
from partwise.stream._sources.opening import open_source
from partwise.stream._waiting.threads import run_in_thread, start_thread


class _Cancelled(BaseException):
    """Ends a request in its thread. It is no Exception, since a client would take that for a reason to retry."""


class _Request:
    """A request that a thread is making, as the task that waits for it sees it."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.is_cancelled = False
        self.response: object = None
        self.sent: tuple[Any, bytes] | None = None  # the httpx client and the body, if they are known

    def hang_up(self) -> None:
        """Shut down the connection on which httpx waits for the response's headers.

        httpx has no public way to that connection. If its private parts are not as expected, nothing is done here, and
        the thread closes the response when it comes.
        """
        if self.sent is None:
            return
        client, content = self.sent
        with suppress(AttributeError):
            for transport in (client._transport, *client._mounts.values()):
                for queued in list(getattr(getattr(transport, "_pool", None), "_requests", ())):
                    if getattr(queued.request.stream, "_stream", None) is content:
                        queued.request.extensions["trace"] = _stop_request
                        _shut_down_http11(queued.connection)


_current: ContextVar[_Request | None] = ContextVar("request", default=None)


def track(client: object, content: bytes) -> bytes:
    """Note the httpx client that is about to send this body, so that a cancel can hang up. Returns the body."""
    if request := _current.get():
        request.sent = client, content
        if request.is_cancelled:
            raise _Cancelled
    return content


async def open_in_thread(open: Callable[[], object]) -> object:
    """Return the response that `open` gets in a thread. A cancel returns at once, and leaves no response open."""
    request = _Request()

    def work() -> None:
        """Make the request, and hand its response to the task, or close it if the task has been cancelled."""
        _current.set(request)
        response = open()
        with request.lock:
            if not request.is_cancelled:
                request.response = response
                return
        open_source(response).close()

    try:
        await run_in_thread(work)
    except BaseException:
        with request.lock:
            request.is_cancelled = True
        if request.response is None:
            request.hang_up()
        else:
            start_thread(open_source(request.response).close, is_cleanup=True)
        raise
    return request.response


def _shut_down_http11(connection: Any) -> None:
    """Shut the socket down, unless there is none yet or it speaks HTTP/2, which other requests share."""
    while hasattr(connection, "_connection"):  # a proxy's wraps the real one
        connection = connection._connection
    if type(connection).__name__ == "HTTP11Connection":
        with suppress(OSError, ValueError):
            shut_down(connection._network_stream.get_extra_info("socket").fileno())


def _stop_request(event: str, details: object) -> None:
    """Raise in httpcore's trace hook, before a request is sent or after its connection is closed."""
    if event.endswith(("send_request_headers.started", "response_closed.complete")):
        raise _Cancelled
