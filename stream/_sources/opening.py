"""Chooses the kind of ByteSource for whatever `decode` is given."""

import inspect
from functools import cache
from typing import Any

from partwise.stream._sources.base import AsyncSource, ByteSource
from partwise.stream._sources.blocking import BlockingSource
from partwise.stream._sources.responses import AiohttpResponse, BlockingHttpxResponse, HttpxResponse

_IN_MEMORY = (bytes, str, list, tuple)
_WEBSOCKET_STATUS = 101


def open_for(decoder: Any, given: Any) -> ByteSource:
    """Return the ByteSource for what was given, and prepare the decoder for any parsed items that it yields."""
    source = ByteSource(given, None, given) if type(given) in _IN_MEMORY else open_source(given)
    source.decoder, decoder._as_frame = decoder, _as_frame
    return source


def open_source(given: Any) -> ByteSource:
    """Return the ByteSource that can read what was given. Raises TypeError for something that is no source."""
    # The official clients wrap an httpx response: a raw one as `http_response`, a parsed stream as `response`.
    inner = getattr(given, "http_response", None) or getattr(given, "response", None)
    source: Any = inner if hasattr(inner, "status_code") else given
    status = getattr(source, "status_code", None) or getattr(source, "status", None)
    status = status if isinstance(status, int) else None
    kind: type[ByteSource]
    is_held_by_sync = source is not given and hasattr(given, "__iter__")  # a body may offer both ways, and have one
    if hasattr(source, "aiter_raw") and hasattr(source.stream, "__aiter__") and not is_held_by_sync:
        kind = HttpxResponse
    elif status is not None and hasattr(source, "release") and hasattr(source.content, "iter_any"):
        kind = AiohttpResponse
    elif status in (None, _WEBSOCKET_STATUS) and (client := _clients().open_client(given, open_source)):
        return client  # type: ignore[no-any-return]
    elif hasattr(source, "__aiter__"):
        kind = AsyncSource
    elif hasattr(source, "iter_bytes") or hasattr(source, "__iter__") or hasattr(source, "read1"):
        kind = (
            ByteSource if status is None else BlockingHttpxResponse if hasattr(source, "iter_raw") else BlockingSource
        )
    else:
        is_unopened = inspect.isawaitable(source) or hasattr(source, "__aenter__")
        hint = "; await it, or enter it with `async with`, first" if is_unopened else ""
        hint = hint or ("; enter it with `with` first" if hasattr(source, "__enter__") else "")
        raise TypeError(f"cannot read a response from {type(source).__name__}{hint}")
    return kind(source, status, given)


@cache
def _clients() -> Any:
    """Import the support for vendors' clients and WebSockets, which plain responses do not need."""
    from partwise.stream._sources import clients

    return clients


def _as_frame(item: object) -> bytes:
    """Return a parsed item of a vendor's client as the JSON frame that it came from."""
    frame: bytes = _clients().as_frame(item)
    return frame
