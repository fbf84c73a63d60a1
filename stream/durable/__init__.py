"""Runs that outlive their request, and that any worker can attach to or stop."""

from partwise.stream.durable._reader import Attached
from partwise.stream.durable._store import KeyInUseError, StoreError
from partwise.stream.durable._streams import Streams

__all__ = ["Attached", "KeyInUseError", "StoreError", "Streams"]
