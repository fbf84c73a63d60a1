"""The elements of a JSON list, one by one."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Literal, TypeVar, overload

from partwise.codecs.assembler import Response
from partwise.codecs.events import Event, ResetStep
from partwise.codecs.transforms._items import Items
from partwise.stream._core.stream import Stage, Stream
from partwise.stream._core.supply import Supply
from partwise.stream._core.sync_stream import SyncStream
from partwise.stream._errors.exceptions import exception_for

_T = TypeVar("_T")


@overload
def items(type: type[_T], *, resets: Literal[False] = False, max_depth: int = 256) -> Stage[Event, _T]: ...
@overload
def items(type: type[_T], *, resets: bool, max_depth: int = 256) -> Stage[Event, _T | ResetStep]: ...
@overload
def items(type: Any = Any, *, resets: bool = False, max_depth: int = 256) -> Stage[Event, Any]: ...
def items(type: Any = Any, *, resets: bool = False, max_depth: int = 256) -> Stage[Event, Any]:
    """Each element of the JSON list in the final answer, as a msgspec or pydantic `type`, as soon as it is whole.

    The list may have prose, a fence or an object around it. Commentary and the text before a tool are not the answer.
    If the loop over this stream ends without an exception, it has had exactly the elements of the answer's list, or
    none if the stream ended in tool calls that wait.

    After an element that does not fit, no more of that answer comes. If no better one follows, the stream is read to
    its end and raises OutputError, as it does for a list that is broken, unfinished or missing, for two lists that
    could each be the answer, and for a run that ends with no answer.

    When a run answers again, after a correction, a retry or a tool, the elements that are out are not repeated. If the
    last answer does not begin with them, that too is an OutputError. With `resets`, the stream instead yields
    `ResetStep()`, which takes back all elements so far, and then the new answer from its start.
    """
    make = partial(Items, type, resets, max_depth)
    make()  # a wrong argument is to fail here, not at the first read
    return Stage(
        lambda upstream, _: _ItemsSupply(upstream, make()),
        yields_events=False,
        run_sync=lambda events: _items_sync(events, make()),
    )


class _ItemsSupply(Supply):
    def __init__(self, upstream: Stream[Event], reader: Items) -> None:
        super().__init__(upstream._hand_over(), upstream.aclose)
        self._reader = reader

    def feed(self, read: Any, /) -> list[Any]:
        return self._reader.feed(read)

    async def last(self, failure: Exception | None) -> list[Any]:
        return [] if failure else self._reader.close()

    async def conclude(self, failure: Exception | None, response: Callable[[], Response]) -> None:
        await super().conclude(failure, response)
        if self._reader.error:
            raise exception_for(self._reader.error, response())


def _items_sync(events: SyncStream[Event], reader: Items) -> Iterator[Any]:
    for event in events:
        yield from reader.feed((event,))
    yield from reader.close()
    if reader.error:
        raise exception_for(reader.error, events.response)
