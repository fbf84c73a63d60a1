"""Sources that are not an HTTP response: what the vendors' clients return, and WebSockets. Loaded on first use.

A client's types drop the fields that they do not know, so wherever its unread bytes can be reached, they are read
instead. No client is imported, and where one does not have the expected shape, its parsed items are read.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache
from types import AsyncGeneratorType, GeneratorType
from typing import Any

from partwise.stream._sources.clients import amazon, helpers, lazy, sockets
from partwise.stream._sources.clients.lazy import Wrapped
from partwise.stream._sources.clients.parsed import as_frame, is_model
from partwise.stream._sources.kinds import Source, open_source

__all__ = ["Wrapped", "as_frame", "open_client"]

_Opener = Callable[[Any], Source | None]


def open_client(given: Any) -> Source | None:
    """None for anything that is to be read as the iterable that it is."""
    kind: Any = type(given)
    opener = _opener_for(kind)
    return opener(given) if opener else None


@lru_cache(maxsize=256)
def _opener_for(kind: type) -> _Opener | None:
    if kind is GeneratorType:
        return lazy.open_generator
    if kind is AsyncGeneratorType:
        return lazy.open_async_generator
    if sockets.is_socket(kind):  # before mappings, which a server's sockets are too
        return sockets.open_socket
    if is_model(kind) or issubclass(kind, Mapping):
        return _open_reply
    if lazy.is_vendors(kind.__module__):
        return _open_vendors
    is_in_memory = hasattr(kind, "__len__") or hasattr(kind, "__length_hint__")
    is_bytes = any(hasattr(kind, name) for name in ("read1", "iter_bytes", "iter_content"))
    if hasattr(kind, "__iter__") and not (is_in_memory or is_bytes or hasattr(kind, "__aiter__")):
        return lazy.Undecided
    return None


def _open_reply(reply: Any) -> Source:
    if isinstance(reply, Mapping) and (body := amazon.body_of(reply)) is not None:
        return _open_vendors(body) or open_source(body)
    return Source([reply], None, reply)


def _open_vendors(given: Any) -> Source | None:
    if opened := helpers.open_helper(given) or amazon.open_event_stream(given):
        return opened
    return lazy.InThread(given) if hasattr(given, "__iter__") and not hasattr(given, "__aiter__") else None
