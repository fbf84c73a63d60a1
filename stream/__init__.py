"""Streams on asyncio and trio, over the response that you already have."""

from partwise.stream._core.decoding import decode, decode_as, decode_sync
from partwise.stream._core.stream import Stage, Stream
from partwise.stream._core.sync_stream import SyncStream
from partwise.stream._errors.exceptions import (
    ContextOverflowError,
    LimitError,
    MalformedError,
    OutputError,
    ProviderError,
    StreamError,
    StreamTimeoutError,
    TransportError,
    TruncatedError,
)

__all__ = [
    "ContextOverflowError",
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
