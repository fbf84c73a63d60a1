"""Opens sources that are not an HTTP response: what vendors' clients return, and WebSockets. Loaded on first use.

A client's types drop the fields that they do not know, so wherever its unread bytes can be reached, they are read
instead. No client is imported, and where one does not have the expected shape, its parsed items are read.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache
from types import GeneratorType
from typing import Any

from partwise.stream._sources.base import ByteSource, Opener
from partwise.stream._sources.clients.iterators import BlockingIterable, MaybeBlocking
from partwise.stream._sources.clients.parsed_items import as_frame, is_pydantic_model
from partwise.stream._sources.clients.sockets import is_socket, open_socket
from partwise.stream._sources.clients.vendors import (
    boto3_body,
    is_vendor_module,
    open_boto3_event_stream,
    open_stream_helper,
    uses_vendor_client,
)

__all__ = ["as_frame", "open_client"]


def open_client(source: Any, open_inner: Opener) -> ByteSource | None:
    """Return a source for a client's result, a socket or an iterator that may block, or None for a plain iterable."""
    kind: Any = type(source)
    opener = _opener_for(kind)
    return opener(source, open_inner) if opener else None


@lru_cache(maxsize=256)
def _opener_for(kind: type) -> Callable[[Any, Opener], ByteSource | None] | None:
    """Return the function that opens objects of this type, or None if they need no special handling."""
    if kind is GeneratorType:  # a client's own sends the request in its first step
        return lambda generator, _: (BlockingIterable if uses_vendor_client(generator.gi_code) else MaybeBlocking)(
            generator
        )
    if is_socket(kind):  # before mappings, which a server's sockets are too
        return lambda socket, _: open_socket(socket)
    if is_pydantic_model(kind) or issubclass(kind, Mapping):
        return _open_reply
    if is_vendor_module(kind.__module__):
        return _open_vendor_object
    is_in_memory = hasattr(kind, "__len__") or hasattr(kind, "__length_hint__")
    is_bytes = any(hasattr(kind, name) for name in ("read1", "iter_bytes", "iter_content"))
    if hasattr(kind, "__iter__") and not (is_in_memory or is_bytes or hasattr(kind, "__aiter__")):
        return lambda iterable, _: MaybeBlocking(iterable)
    return None


def _open_reply(reply: Any, open_inner: Opener) -> ByteSource:
    """Open the stream inside a boto3 result, or else a whole parsed reply as a source of one item."""
    if isinstance(reply, Mapping) and (body := boto3_body(reply)) is not None:
        return _open_vendor_object(body, open_inner) or open_inner(body)
    return ByteSource([reply], None, reply)


def _open_vendor_object(source: Any, open_inner: Opener) -> ByteSource | None:
    """Open a vendor's stream helper, event stream or blocking iterable, or return None for any other object."""
    if opened := open_stream_helper(source, open_inner) or open_boto3_event_stream(source):
        return opened
    return BlockingIterable(source) if hasattr(source, "__iter__") and not hasattr(source, "__aiter__") else None
