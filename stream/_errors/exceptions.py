"""Defines an exception for each kind of Error event."""

from msgspec.structs import replace

from partwise.codecs.assembler import Response
from partwise.codecs.events import Error


class StreamError(Exception):
    """A stream failed. Each kind of Error event has a subclass of its own.

    Args:
        error: The stream's last event, which is kept as `error`.
        response: What had arrived, before any stage, which is kept as `response`.
    """

    def __init__(self, error: Error, response: Response) -> None:
        super().__init__(error, response)
        self.error = error
        self.response = response

    def __str__(self) -> str:
        return self.error.message

    @property
    def retryable(self) -> bool:
        """Whether the same request may well succeed if it is sent again."""
        return self.error.retryable


class ProviderError(StreamError):
    """The provider reported an error, by its HTTP status or inside the stream."""


class ContextOverflowError(ProviderError):
    """The provider refused the request as too long. A shorter history, or a model with more room, may succeed."""


class TruncatedError(StreamError):
    """The input was empty, or ended inside a frame or before the provider's ending."""


class MalformedError(StreamError):
    """The input is not what its format allows, as with broken JSON, a bad checksum, HTML or another format."""


class LimitError(StreamError):
    """The stream passed one of its Limits."""


class StreamTimeoutError(StreamError, TimeoutError):
    """No bytes came for `idle_timeout`, or the HTTP client timed out."""


class TransportError(StreamError):
    """Reading the source raised an exception, which is this one's `__cause__`."""


class OutputError(StreamError):
    """A run that was given `output=` got no answer of that type, or `stages.items` got no list that fits."""


_BY_KIND = {
    "provider": ProviderError,
    "truncated": TruncatedError,
    "malformed": MalformedError,
    "limit": LimitError,
    "timeout": StreamTimeoutError,
    "transport": TransportError,
    "output": OutputError,
}


def exception_for(error: Error, response: Response) -> StreamError:
    """Return the StreamError of this Error's kind, with the response marked as failed."""
    exception_type = ContextOverflowError if error.reason == "context-overflow" else _BY_KIND[error.kind]
    return exception_type(error, replace(response, error=error, finish_reason="error"))
