"""Serves a stream from any ASGI framework."""

from collections.abc import AsyncIterable, Awaitable, Callable, Mapping, MutableMapping
from typing import Any

import anyio

from partwise.codecs import outputs
from partwise.codecs.loss import OnWarning
from partwise.stream import stages
from partwise.stream._stream import as_stream

__all__ = ["StreamResponse"]

_Message = MutableMapping[str, Any]


class StreamResponse:
    """An ASGI app that writes one stream in a protocol, with its headers. A Starlette endpoint can return it.

    It reads the stream only as fast as the client takes the bytes, and closes it as soon as the client leaves, even
    while the model is silent. `headers` are added to the protocol's. The rest is as in `stages.encode`.
    """

    def __init__(
        self,
        stream: AsyncIterable[Any],
        name: str,
        *,
        keep_alive: float | None = None,
        headers: Mapping[str, str] | None = None,
        provider: str | None = None,
        error_details: bool | None = None,
        on_warning: OnWarning | None = None,
    ) -> None:
        options: dict[str, Any] = {"provider": provider, "error_details": error_details, "on_warning": on_warning}
        self._body = stages.encode(name, keep_alive=keep_alive, **options)(as_stream(stream, keep_response=False))
        self._headers = {
            **outputs.encoder(name).headers,
            **{key.lower(): value for key, value in (headers or {}).items()},
        }

    async def __call__(
        self, scope: _Message, receive: Callable[[], Awaitable[_Message]], send: Callable[[_Message], Awaitable[None]]
    ) -> None:
        failure = None
        async with anyio.create_task_group() as group:
            group.start_soon(_until_disconnect, receive, group.cancel_scope)
            try:
                await self._send(send)
            except Exception as exception:
                failure = exception  # raised outside the group, which would wrap it
            group.cancel_scope.cancel()
        if failure:
            raise failure

    async def _send(self, send: Callable[[_Message], Awaitable[None]]) -> None:
        async with self._body as body:
            headers = [(key.encode("latin-1"), value.encode("latin-1")) for key, value in self._headers.items()]
            await send({"type": "http.response.start", "status": 200, "headers": headers})
            try:
                async for data in body:
                    await send({"type": "http.response.body", "body": data, "more_body": True})
            except Exception:
                await send({"type": "http.response.body", "body": b""})  # the protocol's error has gone out
                raise
            await send({"type": "http.response.body", "body": b""})


async def _until_disconnect(receive: Callable[[], Awaitable[_Message]], scope: anyio.CancelScope) -> None:
    while (await receive())["type"] != "http.disconnect":
        pass
    scope.cancel()
