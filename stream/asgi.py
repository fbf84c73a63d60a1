"""Serves a stream from any ASGI framework."""

from collections.abc import AsyncIterable, Awaitable, Callable, Iterable, Mapping, MutableMapping
from functools import wraps
from typing import Any, Concatenate, ParamSpec

import anyio

from partwise.codecs import outputs
from partwise.codecs._common.format_names import OutputName
from partwise.codecs.formats._write_stream.reply import Reply, Settled
from partwise.codecs.loss import OnWarning
from partwise.codecs.parts import Message
from partwise.codecs.request import Decoded, Signer
from partwise.stream._core.stream import as_stream
from partwise.stream._errors.log import OnError
from partwise.stream.stages._output import writing
from partwise.stream.stages._plain import plain_stage

__all__ = ["StreamResponse"]

_P = ParamSpec("_P")
_Message = MutableMapping[str, Any]
_Send = Callable[[_Message], Awaitable[None]]


class StreamResponse:
    """An ASGI app that writes one stream in a protocol, with its headers. A Starlette endpoint can return it.

    It reads the stream only as fast as the client takes the bytes, and closes it as soon as the client leaves, even
    while the model is silent. `headers` are added to the protocol's. The rest is as in `stages.encode`.

    With the client's `request`, the answer is one JSON value unless a stream was asked for, and a fault that comes
    before the first event, or before the first keep-alive, has its own HTTP status.
    """

    def __init__(
        self,
        stream: AsyncIterable[Any],
        name: OutputName,
        *,
        keep_alive: float | None = None,
        headers: Mapping[str, str] | None = None,
        provider: str | None = None,
        error_details: bool | None = None,
        on_warning: OnWarning | None = None,
        on_error: OnError | None = None,
        request: Decoded | None = None,
        signer: Signer | None = None,
        message_id: str | None = None,
        history: Iterable[Message] | None = None,
    ) -> None:
        output = outputs.encoder(
            name,
            provider=provider,
            error_details=error_details,
            on_warning=on_warning,
            request=request,
            signer=signer,
            message_id=message_id,
            history=history,
        )
        self._reply = Reply(output)
        events = as_stream(stream, keep_response=False)
        if self._reply.is_whole:
            events, keep_alive = plain_stage(Settled)(events), None
        self._body = writing(lambda: output, keep_alive, on_error, has_on_warning=on_warning is not None)(events)
        self._headers = {key.lower(): value for key, value in (headers or {}).items()}

    async def __call__(self, scope: _Message, receive: Callable[[], Awaitable[_Message]], send: _Send) -> None:
        failure = None
        async with anyio.create_task_group() as group:
            group.start_soon(_cancel_on_disconnect, receive, group.cancel_scope)
            try:
                await self._send_response(send)
            except Exception as exception:
                failure = exception  # raised outside the group, which would wrap it
            group.cancel_scope.cancel()
        if failure:
            raise failure

    async def _send_response(self, send: _Send) -> None:
        reply, has_started = self._reply, False
        async with self._body as body:
            if not reply.waits:
                has_started = await self._send_start(send, 200, reply.stream_headers)
            try:
                async for data in body:
                    if data := reply.release(data):
                        has_started = has_started or await self._send_start(send, 200, reply.stream_headers)
                        await send({"type": "http.response.body", "body": data, "more_body": True})
            except Exception:
                await self._send_end(send, has_started)  # the protocol's error has been written
                raise
            await self._send_end(send, has_started)

    async def _send_start(self, send: _Send, status: int, headers: Mapping[str, str]) -> bool:
        pairs = [
            (key.encode("latin-1"), value.encode("latin-1")) for key, value in {**headers, **self._headers}.items()
        ]
        await send({"type": "http.response.start", "status": status, "headers": pairs})
        return True

    async def _send_end(self, send: _Send, has_started: bool) -> None:
        data = b""
        if not has_started:
            status, headers, data = self._reply.at_once()
            await self._send_start(send, status, headers)
        await send({"type": "http.response.body", "body": data})


async def _cancel_on_disconnect(receive: Callable[[], Awaitable[_Message]], scope: anyio.CancelScope) -> None:
    while (await receive())["type"] != "http.disconnect":
        pass
    scope.cancel()


def _with_arguments_of(
    function: Callable[Concatenate[Any, _P], None],
) -> Callable[[Callable[..., None]], Callable[Concatenate[Any, _P], None]]:
    return wraps(function, assigned=())
