"""Makes a Stream or a SyncStream from a source of bytes."""

from collections.abc import AsyncIterator, Callable, Iterator
from typing import TYPE_CHECKING, Any, Protocol, TypeVar, overload

from partwise.codecs._common.format_names import ReadableFormat
from partwise.codecs.assembler import Response
from partwise.codecs.decoder import Decoder
from partwise.codecs.events import Error, Event
from partwise.codecs.framing.base import Chunk
from partwise.codecs.limits import Limits
from partwise.stream._core.pipe import Converter, Pipe
from partwise.stream._core.recorder import Recorder
from partwise.stream._core.stream import Stream
from partwise.stream._core.sync_stream import SyncStream
from partwise.stream._errors.client_errors import error_from_exception
from partwise.stream._errors.exceptions import exception_for
from partwise.stream._sources.base import ByteSource
from partwise.stream._sources.opening import open_for

if TYPE_CHECKING:
    from typing_extensions import TypeForm

_T = TypeVar("_T")


class _AnyDecoder(Protocol):
    """What a stream needs of a decoder, whether of events or of a user's type."""

    ended: bool
    error: Error | None

    def feed(self, chunk: Chunk, /) -> list[Any]: ...
    def close(self, error: Error | None = None) -> list[Any]: ...


class AnyFormat:
    """A source that can answer in any format, as a scripted model's reply can."""

    def use_format(self, format: str) -> None:
        """Have the source answer in this format."""
        raise NotImplementedError


def set_expected_format(source: object, format: str | None) -> None:
    """Tell a source that can answer in any format which one is expected."""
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
    """Decode a streaming response into events, each as soon as its frame is whole.

    A frame is one message of a stream, such as one server-sent event (SSE). The framing is always found from the bytes,
    and never from the content type or the format. It may be SSE, a run of JSON values, or an AWS event stream. So a log
    with one payload on each line reads as its stream did.

    Each message of a WebSocket is one frame, and the stream closes its socket. To keep a socket of `websockets` for the
    next answer, give `aiter(socket)`. openai's connection and Starlette's socket stay open after a whole answer or the
    provider's error.

    Args:
        source: An httpx, httpx2 or aiohttp response, what a vendor's client returns, a WebSocket, an anyio byte stream,
            or any async or plain iterable of bytes, str, dicts or pydantic chunks. The stream owns it, and closes it.
            Give it raw reads and not lines, since a client's line iterator drops the line ends and splits text at
            U+2028.
        format: The wire format. By default it is detected from the first frames.
        provider: The name that echoes are stored under, by default the format's. Set it when two vendors speak one
            format.
        limits: The bounds on what is read.
        idle_timeout: The most seconds that one read may take. A provider's keep-alives count as reads.
        choice: Which of a response's choices or candidates to decode. The others give a warning.
        keep_response: If false, `response` has the usage and the ending but no content, and the stream runs in constant
            memory.

    Raises:
        TypeError: For something that is no source.
        ValueError: For an unknown format, or an `idle_timeout` that is not above 0.
        StreamError: From the stream, after its Error event, as the subclass for that error's kind. An HTTP status of
            300 or more is a ProviderError.
    """
    decoder = Decoder(format, provider=provider, limits=limits, choice=choice, keep_response=keep_response)
    set_expected_format(source, format)
    return Stream(_Decoding(source, decoder, idle_timeout), Recorder(keep_response))


def decode_sync(
    source: object,
    format: ReadableFormat | None = None,
    *,
    provider: str | None = None,
    limits: Limits | None = None,
    choice: int = 0,
    keep_response: bool = True,
) -> SyncStream[Event]:
    """Decode a synchronous source into events, with no event loop and no thread.

    The stream takes every stage that needs no clock. The other parameters are those of `decode`.

    Args:
        source: A synchronous HTTP response, what a synchronous client returns, a binary file, or any plain iterable
            that `decode` reads.

    Raises:
        TypeError: For something that is no source, or an async one.
        ValueError: For an unknown format.
        StreamError: From the stream, after its Error event.
    """
    decoder = Decoder(format, provider=provider, limits=limits, choice=choice, keep_response=keep_response)
    set_expected_format(source, format)
    opened, recorder = open_for(decoder, source), Recorder(keep_response)
    if not opened.is_sync:
        raise TypeError(f"this {type(source).__name__} is asynchronous; use decode()")
    return SyncStream(_read_sync(opened, decoder, recorder), opened.close, recorder)


def _read_sync(source: ByteSource, decoder: Decoder, recorder: Recorder) -> Iterator[Event]:
    """Yield the events of a synchronous source, close it before the last, and then raise if it has failed."""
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
        cause, last = exception, decoder.close(error_from_exception(exception))
    source.close()
    yield from last
    if decoder.error:
        raise exception_for(decoder.error, recorder.response()) from cause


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
    """Decode each SSE or NDJSON frame of a source as a value of your own type, until `[DONE]` or the input's end.

    A top-level JSON array is read as a run of values, unless the type is itself an array. Such a stream has no ending
    of its own, so a cut exactly between two frames cannot be seen.

    Args:
        source: Anything that `decode` reads. The stream owns it, and closes it.
        type: Any msgspec or pydantic type, such as a union of tagged structs.
        limits: The bounds on what is read.
        idle_timeout: The most seconds that one read may take.
        strict: Whether a tag that a tagged union lacks is an error. By default its frame is skipped with a warning, in
            `response.warnings` and on the `partwise` logger.

    Raises:
        TypeError: For something that is no source.
        MalformedError: From the stream, for a frame that does not fit, after the values before it.
        ProviderError: From the stream, for a frame that reports an error.
    """
    from partwise.codecs._value_decoder import ValueDecoder  # needs msgspec.inspect, which is slow to import

    decoder = ValueDecoder(type, limits, strict)
    recorder = Recorder(True, lambda: Response(warnings=list(decoder.warnings), error=decoder.error), type == Event)
    return Stream(_Decoding(source, decoder, idle_timeout), recorder)


class _Decoding(Pipe):
    """Feeds a source's reads to a decoder, and owns the source. A fault is the last event, and is raised after it."""

    def __init__(self, source: object, decoder: _AnyDecoder, idle_timeout: float | None) -> None:
        check_idle_timeout(idle_timeout)
        self._source: ByteSource = open_for(decoder, source)
        self._decoder = decoder
        self._idle_timeout = idle_timeout

    @property
    def converter(self) -> Converter:
        return self._decoder

    def reads(self) -> AsyncIterator[Any]:
        return self._refusal() if self._source.failed else self._source.async_chunks(self._idle_timeout)

    async def _refusal(self) -> AsyncIterator[Any]:
        """Read the body of a response that has an error status, and raise its error in place of a first chunk."""
        raise _ErrorStatus(await self._source.read_error_async(self._idle_timeout))
        yield

    async def last(self, failure: Exception | None) -> list[Any]:
        """Return the events that end the stream, and close the source if nothing more is to be read."""
        if isinstance(failure, TypeError):
            return []
        decoder, has_more = self._decoder, self._decoder.ended
        error = None
        if isinstance(failure, _ErrorStatus):
            error = failure.error
        elif failure:
            error = error_from_exception(failure)
        items = [] if has_more else decoder.close(error)
        self._source.is_exhausted = not (failure or has_more)
        if decoder.error or not has_more:  # before the last event, after which a reader may well stop
            await self._source.aclose()
        return items

    async def conclude(self, failure: Exception | None, response: Callable[[], Response]) -> None:
        """Raise the stream's error, or else let the body end so that its connection can be used again."""
        if isinstance(failure, TypeError):
            raise failure  # the caller's mistake, such as a source of numbers
        if error := self._decoder.error:
            raise exception_for(error, response()) from (None if isinstance(failure, _ErrorStatus) else failure)
        await self._source.drain()

    async def aclose(self) -> None:
        await self._source.aclose()


class _ErrorStatus(Exception):
    """Carries the error of a response that has an error status."""

    def __init__(self, error: Error) -> None:
        self.error = error


def check_idle_timeout(seconds: float | None) -> None:
    """Raise ValueError unless the timeout is None or above 0."""
    if seconds is not None and not seconds > 0:
        raise ValueError(f"idle_timeout must be more than 0 seconds, not {seconds}")
