"""Provides the `items` stage, which yields the elements of a JSON list one by one."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Literal, TypeVar, overload

from partwise.codecs.assembler import Response
from partwise.codecs.events import Event, ResetStep
from partwise.codecs.transforms._items import Items
from partwise.stream._core.pipe import Pipe
from partwise.stream._core.stream import Stage, Stream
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
    """Return a stage that yields each element of the JSON list in the final answer, as soon as it is whole.

    The list may have prose, a fence or an object around it. Commentary and the text before a tool are not the answer.
    If the list begins a line or follows a colon or a tag, its elements come as they are written. In mid-sentence, they
    come when the text ends. Links, check boxes and citations such as `[1]` are passed over, but `items(int)` takes a
    citation for the answer if the text has no other list. Give such a run `output=list[int]` too. No element is kept
    once it has been yielded.

    If the loop over this stream ends without an exception, it has had exactly the elements of the answer's list, or
    none if the stream ended in tool calls that wait. With `resets`, `ResetStep()` takes back any that came before those
    calls. After an element that does not fit, no more of that answer comes. A stream that is cut or fails gives the
    whole elements, and then its own error.

    Args:
        type: The msgspec or pydantic type of an element.
        resets: What to do when a run answers again, after a correction, a retry or a tool. By default, the elements
            already yielded are not repeated. If set, the stream yields `ResetStep()`, which takes back all elements so
            far, and then the new answer from its start.
        max_depth: The deepest nesting of JSON that is allowed.

    Raises:
        OutputError: At the stream's end, if the last answer has an element that does not fit; if its list is broken,
            unfinished or missing, is an element's own field, or is inside an object that is not JSON; if two lists
            could each be the answer, even an empty one; or if the run ends with no answer, as at `max_steps`, after
            `step.stop()` or at a content filter. Without `resets`, also if the last answer does not begin with the
            elements already yielded, or if those came before tool calls that wait.
    """
    make = partial(Items, type, resets, max_depth)
    make()  # a wrong argument is to fail here, not at the first read
    return Stage(
        lambda upstream, _: _ItemsPipe(upstream, make()),
        yields_events=False,
        run_sync=lambda events: _items_sync(events, make()),
    )


class _ItemsPipe(Pipe):
    """Feeds an async stream's events to an Items transformer, and raises its error at the end."""

    def __init__(self, upstream: Stream[Event], reader: Items) -> None:
        super().__init__(upstream._take_batches(), upstream.aclose)
        self._reader = reader

    def feed(self, read: Any, /) -> list[Any]:
        return self._reader.feed(read)

    async def last(self, failure: Exception | None) -> list[Any]:
        return [] if failure else self._reader.close()

    async def conclude(self, failure: Exception | None, response: Callable[[], Response]) -> None:
        """Raise the stream's failure, or OutputError if the answer was not the list."""
        await super().conclude(failure, response)
        if self._reader.error:
            raise exception_for(self._reader.error, response())


def _items_sync(events: SyncStream[Event], reader: Items) -> Iterator[Any]:
    """Yield the list's elements from a synchronous stream, and raise the transformer's error at the end."""
    for event in events:
        yield from reader.feed((event,))
    yield from reader.close()
    if reader.error:
        raise exception_for(reader.error, events.response)
