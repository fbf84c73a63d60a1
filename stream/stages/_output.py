"""Provides the `encode` stage, which turns events into bytes for a client."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import aclosing
from functools import partial
from typing import TYPE_CHECKING, Any

import anyio

from partwise.codecs._common.format_names import OutputName
from partwise.codecs._errors.faults import SERVER_FAILED, is_stop
from partwise.codecs._trust.allowance import Refused
from partwise.codecs.assembler import Response
from partwise.codecs.events import Error
from partwise.codecs.loss import OnWarning
from partwise.codecs.parts import Message
from partwise.stream._core.pipe import Batches, Pipe
from partwise.stream._core.stream import Stage, Stream
from partwise.stream._core.tasks import Tasks
from partwise.stream._errors.exceptions import StreamError, exception_for
from partwise.stream._errors.log import OnError, report_error
from partwise.stream._waiting.callbacks import call_plain
from partwise.stream.stages._timed import IdleTimer

if TYPE_CHECKING:
    from partwise.codecs.outputs import Output
    from partwise.codecs.request import Decoded, Signer


def encode(
    name: OutputName,
    *,
    keep_alive: float | None = None,
    provider: str | None = None,
    error_details: bool | None = None,
    on_warning: OnWarning | None = None,
    strict: bool = False,
    on_error: OnError | None = None,
    request: "Decoded | None" = None,
    signer: "Signer | None" = None,
    message_id: str | None = None,
    history: Iterable[Message] | None = None,
) -> Stage[Any, bytes]:
    """Return a stage that encodes events as the bytes of a client's protocol.

    A failed stream is written as the protocol's error and does not raise. Any other exception from before this stage is
    written so too, without its details, and is then raised unless there is an `on_error`.

    Args:
        name: The protocol, which is one of `outputs.OUTPUTS`.
        keep_alive: The seconds of silence after which a comment or an empty event is sent. With it, the stream must be
            read inside `async with`, or it raises RuntimeError.
        provider: Whose echoes pass through a vendor's format, as in `outputs.encoder`.
        error_details: Whether the client learns the cause of an error. By default, only `ai-sdk-ui` and `ag-ui` hide
            it.
        on_warning: Gets what the protocol cannot carry, once for each kind. By default the `partwise` logger does.
        strict: Whether such a loss raises LossyEncodeError instead.
        on_error: Gets the exception of a failed stream, which otherwise goes to the `partwise` logger, and any other
            exception from before this stage.
        request: The client's decoded request, which the answer is suited to, as in `outputs.encoder`.
        signer: Signs the calls that wait for a browser's approval.
        message_id: The id of a new message in `ai-sdk-ui`.
        history: The saved chat as it was before this answer, which gives a new message its id, as in `outputs.encoder`.

    Raises:
        ValueError: The name is unknown, or `keep_alive` is not more than 0.
    """
    from partwise.codecs import outputs  # loads the conversions

    make = partial(
        outputs.encoder,
        name,
        provider=provider,
        error_details=error_details,
        on_warning=on_warning,
        strict=strict,
        request=request,
        signer=signer,
        message_id=message_id,
        history=None if history is None else tuple(history),  # as it is now, since a run appends to it
    )
    make()  # a wrong argument is to fail here, not at the first read
    return encoding_stage(make, keep_alive, on_error, has_on_warning=on_warning is not None)


def encoding_stage(
    make: "Callable[[], Output]", keep_alive: float | None, on_error: OnError | None, *, has_on_warning: bool
) -> Stage[Any, bytes]:
    """Return a stage that encodes events with an Output from `make`, and sends keep-alives if asked to."""
    written: Stage[Any, bytes] = Stage(
        lambda upstream, _: _EncodingPipe(upstream, _OutputWriter(make(), on_error), has_on_warning),
        yields_events=False,
        run_sync=lambda items: _encode_sync(items, _OutputWriter(make(), on_error)),
    )
    if keep_alive is None:
        return written
    if keep_alive <= 0:
        raise ValueError(f"keep_alive must be more than 0 seconds, not {keep_alive}")

    def pipe(upstream: Stream[Any], tasks: Tasks) -> Pipe:
        """Return the encoded bytes of `upstream`, with keep-alives added."""
        writer = _OutputWriter(make(), on_error)
        stage: Stage[Any, bytes] = Stage(
            lambda events, _: _EncodingPipe(events, writer, has_on_warning), yields_events=False
        )
        data = stage(upstream)
        return Pipe(_keep_alive(data._take_batches(), tasks, writer, keep_alive), data.aclose)

    return Stage(pipe, yields_events=False, task_for="encode(keep_alive=)")


class _OutputWriter:
    """Encodes batches of events with an Output, and reports a failure to the server exactly once."""

    def __init__(self, output: "Output", on_error: OnError | None) -> None:
        self.output = output
        self.on_error = on_error
        self._has_ended = False
        self.writes = 0

    def write(self, batch: list[Any]) -> list[bytes]:
        """Encode a batch, and return its bytes as a list of one chunk, or of none if there are no bytes."""
        if not (data := self.output.feed(batch)):
            return []
        self.writes += 1
        return [data]

    def end(self, failure: Exception | None) -> list[bytes]:
        """Return the closing bytes, or the error's, and report any failure that will not be raised."""
        self._has_ended = True
        if failure and self._is_refusal(failure):
            failure = exception_for(Error("limit", str(failure), status=400), Response())
        if failure is None:
            data = self.output.close()
        else:
            error = failure.error if isinstance(failure, StreamError) else SERVER_FAILED
            data = self.output.feed([error])
        if failure is None and self.output._failure:
            failure = exception_for(self.output._failure, Response())
        was_stopped = isinstance(failure, StreamError) and is_stop(failure.error)
        if failure and not self.should_raise(failure) and not was_stopped:
            report_error("a stream to a client failed", failure, self.on_error)
        return [data] if data else []

    @property
    def has_unreported_error(self) -> bool:
        """Whether the client left as soon as it had read an error, which the server must still hear of."""
        return bool(self.output._failure) and not self._has_ended

    def should_raise(self, failure: Exception | None) -> bool:
        """Return whether this exception is to be raised to the reader, and not just reported."""
        return not (failure is None or isinstance(failure, StreamError) or self.on_error or self._is_refusal(failure))

    def _is_refusal(self, failure: Exception) -> bool:
        """Return whether the failure is that the client's own request could not be encoded for the provider."""
        return isinstance(failure, Refused) and self.output._request is not None


class _EncodingPipe(Pipe):
    """Feeds an async stream's events to an `_OutputWriter`, adding SSE ids if the stream can be resumed."""

    def __init__(self, upstream: Stream[Any], writer: _OutputWriter, has_on_warning: bool) -> None:
        super().__init__(upstream._take_batches(), upstream.aclose)
        self.runs_callbacks = has_on_warning
        self._writer = writer
        # A durable stream gives one event a read. After a stage there are no ids, as its events are not the log's.
        self._id_source: Any = upstream if writer.output._can_resume and hasattr(upstream, "last_event_id") else None

    def feed(self, read: Any, /) -> list[Any]:
        """Return the bytes for these events, with their id if the client can resume."""
        data = self._writer.write(read)
        if self._id_source and data:
            data = [b"id: %b\n%b" % (self._id_source.last_event_id.encode(), data[0])]
        self.ended = self._writer.output._gave_up  # or a run would go on for nobody
        return data

    async def last(self, failure: Exception | None) -> list[Any]:
        return await call_plain(self._writer.end, failure) if self._writer.on_error else self._writer.end(failure)

    async def conclude(self, failure: Exception | None, response: Callable[[], Response]) -> None:
        """Raise a failure that has not been reported in another way."""
        if failure and self._writer.should_raise(failure):
            raise failure

    async def aclose(self) -> None:
        """Report an error that the server has not heard of yet, and close the stream before this one."""
        try:
            if self._writer.has_unreported_error:
                with anyio.CancelScope(shield=True):
                    await call_plain(self._writer.end, None)
        finally:
            await super().aclose()


def _encode_sync(items: Iterable[Any], writer: _OutputWriter) -> Iterator[bytes]:
    """Yield the encoded bytes of a synchronous stream, ending with the protocol's error if it fails."""
    try:
        for item in items:
            yield from writer.write([item])
    except Exception as failure:
        yield from writer.end(failure)
        if writer.should_raise(failure):
            raise
    else:
        yield from writer.end(None)
    finally:
        if writer.has_unreported_error:
            writer.end(None)


async def _keep_alive(batches: Batches[bytes], tasks: Tasks, writer: _OutputWriter, seconds: float) -> Batches[bytes]:
    """Forward the batches of bytes, and add the protocol's keep-alive after each `seconds` of silence."""
    timer, passed = IdleTimer(), 0
    timer.deadline = anyio.current_time() + seconds
    async with aclosing(timer.watch(batches, tasks)) as watched:
        async for batch in watched:
            passed += len(batch)
            if batch or passed >= writer.writes:  # an event must not overtake those written before it
                yield batch or [writer.output._keep_alive()]
            timer.deadline = anyio.current_time() + seconds
