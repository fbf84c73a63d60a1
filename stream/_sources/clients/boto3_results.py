"""boto3's results. Its parser drops the blocks that it does not know, so the event stream is read as bytes."""

import inspect
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from partwise.stream._sources.base import Source
from partwise.stream._sources.blocking import BlockingSource
from partwise.stream._sources.clients.iterators import InThread


def body_of(result: Mapping[str, Any]) -> Any:
    """What is still to be read of a result, or None if it is a whole reply."""
    bodies = (result.get(key) for key in ("stream", "body"))
    return next((body for body in bodies if not isinstance(body, str | int | Mapping | None)), None)


def open_event_stream(given: Any) -> Source | None:
    """None if it has been read from, or lacks the private attributes used here. Its parsed events are then read."""
    events, raw = getattr(given, "_event_generator", None), getattr(given, "_raw_stream", None)
    is_unread = inspect.isgenerator(events) and inspect.getgeneratorstate(events) == inspect.GEN_CREATED
    return _EventStream(raw, 200, given) if is_unread and hasattr(raw, "stream") else None


class _EventStream(InThread):
    """Over urllib3's response."""

    def items(self) -> Iterator[Any]:
        raw = self._source
        if getattr(raw, "chunked", True) or not hasattr(raw, "read1"):
            yield from raw.stream()
        else:
            yield from iter(raw.read1, b"")  # `stream` would wait for 64 KiB

    def hang_up(self) -> bool:
        return BlockingSource.hang_up(self)

    def close(self) -> None:
        super().close()
        with suppress(Exception):
            self._source.release_conn()
