"""A source to a Stream, or to a SyncStream."""

from collections.abc import AsyncIterator, Callable, Iterator
from typing import TYPE_CHECKING, Any, Protocol, TypeVar, overload

from partwise.codecs._common.format_names import ReadableFormat
from partwise.codecs.assembler import Response
from partwise.codecs.decoder import Decoder
from partwise.codecs.events import Error, Event
from partwise.codecs.framing.base import Chunk
from partwise.codecs.limits import Limits
from partwise.stream._core.record import Record
from partwise.stream._core.stream import Stream
from partwise.stream._core.supply import Step, Supply
from partwise.stream._core.sync_stream import SyncStream
from partwise.stream._errors.exceptions import exception_for
from partwise.stream._errors.of_clients import error_for
from partwise.stream._sources.base import Source
from partwise.stream._sources.opening import open_for

if TYPE_CHECKING:
    from typing_extensions import TypeForm

_T = TypeVar("_T")


class _Decoder(Protocol):
    ended: bool
    error: Error | None

    def feed(self, chunk: Chunk, /) -> list[Any]: ...
    def close(self, error: Error | None = None) -> list[Any]: ...


class AnyFormat:
    """A source that can answer in any format, as a scripted model's reply can."""

    def use_format(self, format: str) -> None:
        raise NotImplementedError


def tell_format(source: object, format: str | None) -> None:
    if format and isinstance(source, AnyFormat):
        source.use_format(format)


def decode(
    source: object,
    format: ReadableFormat | None = None,
    *,
    provider: str | None = None,
    limits: Limits | None = None,
    idle_timeout: float | None = None,
    choice: int = 0,
    keep_response: bool = True,
) -> Stream[Event]:
    """The events of a streaming response. After an Error event, iterating raises the StreamError of its kind.

    `source` is an httpx, httpx2 or aiohttp response, what a vendor's client returns, a WebSocket, an anyio byte stream,
    or any async or plain iterable of bytes, str, dicts or pydantic chunks. The stream owns it, and closes it.

    `idle_timeout` is the most seconds that one read may take. With `keep_response=False`, `response` has no
    content, and the stream runs in constant memory. The other arguments are Decoder's.

    Raises TypeError for something that is no source, and ValueError for an unknown format.
    """
    decoder = Decoder(format, provider=provider, limits=limits, choice=choice, keep_response=keep_response)
    tell_format(source, format)
    return Stream(_Decoding(source, decoder, idle_timeout), Record(keep_response))


def decode_sync(
    source: object,
    format: ReadableFormat | None = None,
    *,
    provider: str | None = None,
    limits: Limits | None = None,
    choice: int = 0,
    keep_response: bool = True,
) -> SyncStream[Event]:
    """`decode` for a synchronous HTTP response or client, a binary file, or any plain iterable that it reads."""
    decoder = Decoder(format, provider=provider, limits=limits, choice=choice, keep_response=keep_response)
    tell_format(source, format)
    opened, record = open_for(decoder, source), Record(keep_response)
    if not opened.is_sync:
        raise TypeError(f"this {type(source).__name__} is asynchronous; use decode()")
    return SyncStream(_read_sync(opened, decoder, record), opened.close, record)


def _read_sync(source: Source, decoder: Decoder, record: Record) -> Iterator[Event]:
    cause = None
    last: list[Event] = []
    try:
        for chunk in () if source.failed else source.chunks():
            last = decoder.feed(chunk)
            if decoder.ended:
                break
            yield from last
        else:
            last = decoder.close(source.read_error() if source.failed else None)
    except TypeError:
        raise  # the caller's mistake, such as a source of numbers
    except Exception as exception:
        cause, last = exception, decoder.close(error_for(exception))
    source.close()
    yield from last
    if decoder.error:
        raise exception_for(decoder.error, record.response()) from cause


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
    source: object,
    type: "TypeForm[_T]",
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
    """Each frame of a source as a value of any msgspec or pydantic type. `[DONE]` or the end of the input ends it.

    A frame that does not fit raises MalformedError after the values before it, and one that reports an error
    raises ProviderError. A tag that a tagged union lacks is skipped with a warning, in `response.warnings` and on
    the `partwise` logger, unless `strict`.
    """
    from partwise.codecs._value_decoder import ValueDecoder  # needs msgspec.inspect, which is slow to import

    decoder = ValueDecoder(type, limits, strict)
    record = Record(True, lambda: Response(warnings=list(decoder.warnings), error=decoder.error), type == Event)
    return Stream(_Decoding(source, decoder, idle_timeout), record)


class _Decoding(Supply):
    """Owns the source. A fault of it is the decoder's last event, and is raised after that."""

    def __init__(self, source: object, decoder: _Decoder, idle_timeout: float | None) -> None:
        check_idle_timeout(idle_timeout)
        self._source: Source = open_for(decoder, source)
        self._decoder = decoder
        self._idle_timeout = idle_timeout

    @property
    def step(self) -> Step:
        return self._decoder

    def reads(self) -> AsyncIterator[Any]:
        return self._refusal() if self._source.failed else self._source.async_chunks(self._idle_timeout)

    async def _refusal(self) -> AsyncIterator[Any]:
        raise _Refused(await self._source.read_error_async(self._idle_timeout))
        yield

    async def last(self, failure: Exception | None) -> list[Any]:
        if isinstance(failure, TypeError):
            return []
        decoder, has_more = self._decoder, self._decoder.ended
        error = failure.error if isinstance(failure, _Refused) else error_for(failure) if failure else None
        items = [] if has_more else decoder.close(error)
        self._source.is_exhausted = not (failure or has_more)
        if decoder.error or not has_more:  # before the last event, after which a reader may well stop
            await self._source.aclose()
        return items

    async def conclude(self, failure: Exception | None, response: Callable[[], Response]) -> None:
        if isinstance(failure, TypeError):
            raise failure  # the caller's mistake, such as a source of numbers
        if error := self._decoder.error:
            raise exception_for(error, response()) from (None if isinstance(failure, _Refused) else failure)
        await self._source.drain()

    async def aclose(self) -> None:
        await self._source.aclose()


class _Refused(Exception):
    """The response has an error status."""

    def __init__(self, error: Error) -> None:
        self.error = error


def check_idle_timeout(seconds: float | None) -> None:
    if seconds is not None and not seconds > 0:
        raise ValueError(f"idle_timeout must be more than 0 seconds, not {seconds}")
