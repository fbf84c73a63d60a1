"""Streams on asyncio and trio, over the response that you already have."""

from partwise.stream._decode import decode, decode_as
from partwise.stream._errors import (
    LimitError,
    MalformedError,
    OutputError,
    ProviderError,
    StreamError,
    StreamTimeoutError,
    TransportError,
    TruncatedError,
)
from partwise.stream._stream import Stage, Stream
from partwise.stream._sync import SyncStream, decode_sync

__all__ = [
    "LimitError",
    "MalformedError",
    "OutputError",
    "ProviderError",
    "Stage",
    "Stream",
    "StreamError",
    "StreamTimeoutError",
    "SyncStream",
    "TransportError",
    "TruncatedError",
    "decode",
    "decode_as",
    "decode_sync",
]
