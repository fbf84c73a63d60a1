"""The last stage of a relay: events to bytes for a client."""

from collections.abc import Iterable, Iterator
from contextlib import aclosing
from functools import partial
from typing import TYPE_CHECKING, Any

import anyio

from partwise.codecs.events import Error
from partwise.codecs.loss import OnWarning
from partwise.stream._errors import StreamError
from partwise.stream._stream import Stage
from partwise.stream._tasks import Batches, Tasks
from partwise.stream.stages._timed import Timer

if TYPE_CHECKING:
    from partwise.codecs.outputs import Output


def encode(
    name: str,
    *,
    keep_alive: float | None = None,
    provider: str | None = None,
    error_details: bool | None = None,
    on_warning: OnWarning | None = None,
    strict: bool = False,
) -> Stage[Any, bytes]:
    """Events to the bytes of `ai-sdk-ui`, `openai-chat`, `anthropic-messages`, `sse` or `ndjson`.

    A failed stream is written as the protocol's error, and does not raise. Any other exception from before this
    stage is written so too, without its details, and then raised. With `keep_alive`, a comment is sent after that
    many seconds of silence, and the stream must be read inside `async with`. The rest is as in `outputs.encoder`.
    """
    from partwise.codecs import outputs  # loads the conversions

    make = partial(
        outputs.encoder, name, provider=provider, error_details=error_details, on_warning=on_warning, strict=strict
    )
    make()  # a wrong argument is to fail here, not at the first read
    if keep_alive is None:
        return Stage(
            lambda batches, _: _write(batches, make()),
            yields_events=False,
            run_sync=lambda items: _write_sync(items, make()),
        )
    if keep_alive <= 0:
        raise ValueError(f"keep_alive must be more than 0 seconds, not {keep_alive}")
    return Stage(
        lambda batches, tasks: _keep_alive(batches, tasks, make(), keep_alive),
        yields_events=False,
        task_for="encode(keep_alive=)",
    )


def _failure(output: "Output", exception: Exception) -> bytes:
    error = exception.error if isinstance(exception, StreamError) else Error("transport", "the server failed")
    return output.feed([error])


async def _write(batches: Batches[Any], output: "Output") -> Batches[bytes]:
    try:
        async for batch in batches:
            if data := output.feed(batch):
                yield [data]
    except Exception as exception:
        if data := _failure(output, exception):
            yield [data]
        if not isinstance(exception, StreamError):
            raise
    if data := output.close():
        yield [data]


def _write_sync(items: Iterable[Any], output: "Output") -> Iterator[bytes]:
    try:
        yield from filter(None, (output.feed((item,)) for item in items))
    except Exception as exception:
        yield from filter(None, [_failure(output, exception)])
        if not isinstance(exception, StreamError):
            raise
    yield from filter(None, [output.close()])


async def _keep_alive(batches: Batches[Any], tasks: Tasks, output: "Output", seconds: float) -> Batches[bytes]:
    timer = Timer()
    timer.deadline = anyio.current_time() + seconds
    async with aclosing(timer.watch(_write(batches, output), tasks)) as watched:
        async for batch in watched:
            yield batch or [output.keep_alive]
            timer.deadline = anyio.current_time() + seconds
