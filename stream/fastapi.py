"""Serves a stream from FastAPI. Needs the `fastapi` extra."""

from contextlib import suppress
from typing import Any

try:
    from starlette.responses import Response
    from starlette.types import Message, Receive, Scope, Send
except ModuleNotFoundError as missing:
    raise ModuleNotFoundError(f"{__name__} needs FastAPI: install partwise[fastapi]", name=missing.name) from None

from partwise.stream import asgi

__all__ = ["StreamResponse"]

_CLIENT_LEFT = 499


class StreamResponse(Response):
    """A Starlette Response that writes one stream in a protocol, for a FastAPI route to return.

    It takes the arguments of `partwise.stream.asgi.StreamResponse`, and streams through the CORS and GZip middleware
    and through `BaseHTTPMiddleware`.

    Headers and cookies that are set on it go out with the protocol's, and a `status_code` stands in for 200. FastAPI
    does not copy those of a dependency's `response`, so pass `headers=response.headers`.

    Background tasks run when the stream is over, also if that is because the client has left or a hook has raised. So
    one can record `run.response.usage`. Dependencies with `yield` end after that.
    """

    @asgi._with_signature_of(asgi.StreamResponse.__init__)
    def __init__(self, *arguments: Any, headers: Any = None, **keywords: Any) -> None:
        self._app = asgi.StreamResponse(*arguments, **keywords)
        self.status_code = 200
        self.background = None
        self.init_headers(headers)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        has_started = False

        async def send_with_our_start(message: Message) -> None:
            nonlocal has_started
            if not has_started:
                message = self._merge_start_message(message)
                has_started = True
            await send(message)

        try:
            await self._app(scope, receive, send_with_our_start)
        except Exception:
            await self._run_background()
            raise
        if not has_started:  # BaseHTTPMiddleware would raise for want of a response
            with suppress(OSError):
                await Response(status_code=_CLIENT_LEFT)(scope, receive, send)
        await self._run_background()

    async def _run_background(self) -> None:
        if self.background is not None:
            await self.background()

    def _merge_start_message(self, message: Message) -> Message:
        """Return the ASGI start message with this Response's status, headers and cookies merged in."""
        headers = dict(message["headers"])
        if b"content-length" not in headers and not headers.get(b"content-type", b"").startswith(b"text/event-stream"):
            headers[b"content-encoding"] = b"identity"  # GZipMiddleware spares only SSE, and may hold the rest back
        for name, _ in self.raw_headers:
            headers.pop(name, None)
        status = self.status_code if message["status"] == 200 else message["status"]
        return {**message, "status": status, "headers": [*headers.items(), *self.raw_headers]}
