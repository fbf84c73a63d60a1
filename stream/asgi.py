"""Serves a stream from any ASGI framework."""

from collections.abc import AsyncIterable, Awaitable, Callable, Iterable, Mapping, MutableMapping
from functools import wraps
from typing import Any, Concatenate, ParamSpec

import anyio

from partwise.codecs import outputs
from partwise.codecs._common.format_names import OutputName
from partwise.codecs.formats._write_stream.reply import HttpReply, StepBuffer
from partwise.codecs.loss import OnWarning
from partwise.codecs.parts import Message
from partwise.codecs.request import Decoded, Signer
from partwise.stream._core.stream import as_stream
from partwise.stream._errors.log import OnError
from partwise.stream.stages._output import encoding_stage
from partwise.stream.stages._plain import plain_stage

__all__ = ["StreamResponse"]

_P = ParamSpec("_P")
_Message = MutableMapping[str, Any]
_Send = Callable[[_Message], Awaitable[None]]


class StreamResponse:
    """An ASGI app that writes one stream in a protocol, with its headers. A Starlette endpoint can return it.

    It reads the stream only as fast as the client takes the bytes, and closes it as soon as the client leaves, even
    while the model is silent. A stream that fails reaches the client as the protocol's error.

    Args:
        stream: The events to write, such as a run.
        name: The protocol, which is one of `outputs.OUTPUTS`.
        keep_alive: The seconds of silence after which a comment or an empty event is sent.
        headers: Headers that are added to the protocol's, and replace any of the same name.
        provider: Whose echoes pass through a vendor's format, by default those of the format's own vendor.
        error_details: Whether the client learns the cause of an error, a retry or a tool's exception. By default, only
            `ai-sdk-ui` and `ag-ui` hide it.
        on_warning: Gets what the protocol cannot carry, once for each kind. By default the `partwise` logger does.
        on_error: Gets the exception of a failed stream. Without it, a StreamError goes to the `partwise` logger, and
            any other exception is raised after the protocol's error has been written.
        request: The client's decoded request. With it, the answer is one JSON value unless a stream was asked for, and
            a fault that comes before the first event, or before the first keep-alive, has its own HTTP status.
        signer: Signs the calls that wait for approval, for a browser.
        message_id: The id of a new message in `ai-sdk-ui`.
        history: The saved chat as it was before this answer, from which a new message gets the id that `to_ui_messages`
            will give it. Without a `request`, the answer is a replay, and begins with the turns after the user's last
            message.

    Raises:
        ValueError: For an unknown `name`.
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
        self._reply = HttpReply(output)
        events = as_stream(stream, keep_response=False)
        if self._reply.is_whole:
            events, keep_alive = plain_stage(StepBuffer)(events), None
        self._body = encoding_stage(lambda: output, keep_alive, on_error, has_on_warning=on_warning is not None)(events)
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
        """Send the stream's bytes as they come, after the status and the headers once those are known."""
        reply = self._reply
        has_started = False
        async with self._body as body:
            if not reply.waits:
                await self._send_start(send, 200, reply.stream_headers)
                has_started = True
            try:
                async for data in body:
                    if data := reply.release(data):
                        if not has_started:
                            await self._send_start(send, 200, reply.stream_headers)
                            has_started = True
                        await send({"type": "http.response.body", "body": data, "more_body": True})
            except Exception:
                await self._send_end(send, has_started)  # the protocol's error has been written
                raise
            await self._send_end(send, has_started)

    async def _send_start(self, send: _Send, status: int, headers: Mapping[str, str]) -> None:
        """Send the HTTP status, and these headers with the user's over them."""
        pairs = [
            (key.encode("latin-1"), value.encode("latin-1")) for key, value in {**headers, **self._headers}.items()
        ]
        await send({"type": "http.response.start", "status": status, "headers": pairs})

    async def _send_end(self, send: _Send, has_started: bool) -> None:
        """End the response. If nothing has been sent yet, send all of it now, with its own status."""
        data = b""
        if not has_started:
            status, headers, data = self._reply.whole_response()
            await self._send_start(send, status, headers)
        await send({"type": "http.response.body", "body": data})


async def _cancel_on_disconnect(receive: Callable[[], Awaitable[_Message]], scope: anyio.CancelScope) -> None:
    """Wait until the client disconnects, and then cancel the scope."""
    while (await receive())["type"] != "http.disconnect":
        pass
    scope.cancel()


def _with_signature_of(
    function: Callable[Concatenate[Any, _P], None],
) -> Callable[[Callable[..., None]], Callable[Concatenate[Any, _P], None]]:
    """Return a decorator that gives a method the signature of `function`, for type checkers and `inspect`."""
    return wraps(function, assigned=())
