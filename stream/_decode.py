"""A source to a Stream."""

from collections.abc import AsyncGenerator
from functools import partial
from typing import Any, Protocol, TypeVar, overload

from partwise.codecs.assembler import Response
from partwise.codecs.decoder import Decoder
from partwise.codecs.events import Error, Event
from partwise.codecs.framing.base import Chunk
from partwise.codecs.limits import Limits
from partwise.stream._errors import exception_for
from partwise.stream._failures import error_for
from partwise.stream._record import FOLD_AT, Record
from partwise.stream._sources import Source
from partwise.stream._stream import Stream

_T = TypeVar("_T")


class _Decoding(Protocol):
    ended: bool
    error: Error | None

    def feed(self, chunk: Chunk) -> list[Any]: ...
    def close(self, error: Error | None = None) -> list[Any]: ...


def decode(
    source: object,
    format: str | None = None,
    *,
    provider: str | None = None,
    limits: Limits | None = None,
    idle_timeout: float | None = None,
    choice: int = 0,
    keep_response: bool = True,
) -> Stream[Event]:
    """The events of a streaming response. After an Error event, iterating raises the StreamError of its kind.

    `source` is an httpx, httpx2 or aiohttp response, a raw streaming response of the openai or anthropic client, an
    anyio byte stream, or any async or plain iterable of bytes or str. The stream owns it, and closes it.

    `idle_timeout` is the most seconds that one read may take. With `keep_response=False`, `response` has no
    content, and the stream runs in constant memory. The other arguments are Decoder's.

    Raises TypeError for something that is no source, and ValueError for an unknown format.
    """
    decoder = Decoder(format, provider=provider, limits=limits, choice=choice, keep_response=keep_response)
    return _stream(Source(source), decoder, Record(keep_response), idle_timeout)


@overload
def decode_as(
    source: object,
    type: type[_T],
    *,
    limits: Limits | None = None,
    idle_timeout: float | None = None,
    strict: bool = False,
) -> Stream[_T]: ...
@overload
def decode_as(
    source: object, type: Any, *, limits: Limits | None = None, idle_timeout: float | None = None, strict: bool = False
) -> Stream[Any]: ...
def decode_as(
    source: object, type: Any, *, limits: Limits | None = None, idle_timeout: float | None = None, strict: bool = False
) -> Stream[Any]:
    """Each frame of a source as a value of any msgspec type. `[DONE]` or the end of the input ends it.

    A frame that does not fit raises MalformedError after the values before it, and one that reports an error
    raises ProviderError. A tag that a tagged union lacks is skipped with a warning, in `response.warnings` and on
    the `partwise` logger, unless `strict`.
    """
    from partwise.codecs._values import ValueDecoder  # needs msgspec.inspect, which is slow to import

    decoder = ValueDecoder(type, limits, strict)
    record = Record(True, lambda: Response(warnings=list(decoder.warnings), error=decoder.error), type == Event)
    return _stream(Source(source), decoder, record, idle_timeout)


def _stream(source: Source, decoder: _Decoding, record: Record, idle_timeout: float | None) -> Stream[Any]:
    if idle_timeout is not None and not idle_timeout > 0:
        raise ValueError(f"idle_timeout must be more than 0 seconds, not {idle_timeout}")
    read = partial(_read, source, decoder, record, idle_timeout)
    return Stream(read(one_by_one=False), source.aclose, record, shortcut=partial(read, one_by_one=True))


async def _read(
    source: Source, decoder: _Decoding, record: Record, idle_timeout: float | None, one_by_one: bool
) -> AsyncGenerator[Any, None]:
    """Records and yields a list for each read, or, for a stream with no stage after it, each item."""
    cause, log = None, record.log
    try:
        try:
            if source.failed:
                batch = decoder.close(await source.read_error_async(idle_timeout))
            else:
                async for chunk in source.async_chunks(idle_timeout):
                    batch = decoder.feed(chunk)
                    if decoder.ended:
                        break
                    if one_by_one:
                        for item in batch:
                            log.append(item)
                            yield item
                        if len(log) > FOLD_AT:
                            record.fold()
                            del chunk, batch  # a large read is not held while the source is silent
                    elif batch:
                        record.extend(batch)
                        yield batch
                else:
                    batch, source.exhausted = decoder.close(), True
                    await source.aclose()
        except TypeError:
            raise  # the caller's mistake, such as a source of parsed objects
        except Exception as exception:
            cause, batch = exception, decoder.close(error_for(exception))
        if decoder.error:
            await source.aclose()
        if one_by_one:
            for item in batch:
                log.append(item)
                yield item
        elif batch:
            record.extend(batch)
            yield batch
        if decoder.error:
            raise exception_for(decoder.error, record.response()) from cause
        record.is_complete = True
        await source.drain()
    finally:
        await source.aclose()
