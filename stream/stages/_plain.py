"""The stages that are a synchronous transformer, run a read at a time."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import aclosing
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, TypeVar

from partwise.codecs import transforms
from partwise.codecs._common.format_names import Vocabulary
from partwise.codecs.content import Content
from partwise.codecs.events import Event
from partwise.codecs.loss import OnWarning
from partwise.codecs.transforms import Transformer
from partwise.codecs.transforms._assemble import Assemble
from partwise.stream._core.stream import Stage, Stream
from partwise.stream._core.supply import Batches, Supply
from partwise.stream._core.sync_stream import SyncStream
from partwise.stream._waiting.callbacks import call_plain

if TYPE_CHECKING:
    from partwise.codecs.request import ToolDefinition

_In = TypeVar("_In")
_Out = TypeVar("_Out")


def transform(make: Callable[[], Transformer[_In, _Out]], *, yields_events: bool = True) -> Stage[_In, _Out]:
    """A stage from your own synchronous transformer, which costs less than an async generator does.

    `make` gives a new one for each stream. Say `yields_events=False` if its output is not events.
    """
    return plain_stage(make, _UserCodeSupply, yields_events)


class TransformerSupply(Supply):
    """Owns the stream before it, and gives a transformer each of its reads whole."""

    def __init__(self, upstream: Stream[Any], transformer: Transformer[Any, Any]) -> None:
        super().__init__(upstream._hand_over(), upstream.aclose)
        self._transformer = transformer

    def feed(self, read: Any, /) -> list[Any]:
        return self._transformer.feed(read)

    async def last(self, failure: Exception | None) -> list[Any]:
        close = self._transformer.close
        try:
            return await call_plain(close) if self.runs_callbacks else close()  # what was received is not lost
        except Exception:
            if failure is None:
                raise
            return []  # it may be what failed


class _UserCodeSupply(TransformerSupply):
    """For a transformer that runs a user's code: if that raises, the items before it in the read are still out."""

    runs_callbacks = True
    _partial_output: list[Any] | None = None

    def feed(self, read: Any, /) -> list[Any]:
        feed = self._transformer.feed
        if len(read) == 1:
            return list(feed(read))
        output = self._partial_output = []
        for item in read:
            output += feed([item])
        self._partial_output = None
        return output

    async def last(self, failure: Exception | None) -> list[Any]:
        return [*(self._partial_output or ()), *await super().last(failure)]


class _OneItemSupply(TransformerSupply):
    """For a value that grows in place, and must be seen before the next delta changes it."""

    def reads(self) -> Batches[Any]:
        self._reads = single_items = self._split_batches(self._reads)
        return single_items

    @staticmethod
    async def _split_batches(batches: Any) -> Batches[Any]:
        async with aclosing(batches):
            async for batch in batches:
                for item in batch:
                    yield [item]


def plain_stage(
    make: Callable[[], Transformer[_In, _Out]],
    supply: Callable[[Stream[Any], Transformer[_In, _Out]], Supply] = TransformerSupply,
    yields_events: bool = True,
) -> Stage[_In, _Out]:
    make()  # a wrong argument is to fail here, not at the first read
    return Stage(
        lambda upstream, _: supply(upstream, make()),
        yields_events=yields_events,
        run_sync=lambda items: drive_sync(items, make()),
    )


def drive_sync(items: Iterable[_In], transformer: Transformer[_In, _Out]) -> Iterator[_Out]:
    try:
        for item in items:
            yield from transformer.feed((item,))
    except Exception:
        yield from transformer.close()
        raise
    yield from transformer.close()


def assemble() -> Stage[Event, Content]:
    """Events to Content, each as soon as it and all before it are finished.

    From a run that may retry, a step's Content comes once the step can no longer be taken back.
    """
    return Stage(
        lambda upstream, _: TransformerSupply(upstream, Assemble(upstream._record.hints.may_reset)),
        yields_events=False,
        run_sync=lambda items: drive_sync(items, Assemble(_may_reset(items))),
    )


def convert(to: Vocabulary, *, on_warning: OnWarning | None = None, strict: bool = False) -> Stage[Any, Any]:
    """Events, or items of any vocabulary, to `parts`, `content`, `mcp` or `rich`. See `transforms.Convert`."""
    make = partial(transforms.Convert, to, on_warning=on_warning, strict=strict)
    make()  # a wrong argument is to fail here, not at the first read
    return Stage(
        lambda upstream, _: _UserCodeSupply(assemble()(upstream) if _may_reset(upstream) else upstream, make()),
        yields_events=False,
        run_sync=lambda items: drive_sync(items | assemble() if _may_reset(items) else items, make()),
    )


def _may_reset(stream: Stream[Any] | SyncStream[Any]) -> bool:
    return stream._record.hints.may_reset


def think_tags(tag: str = "think", *, start_inside: bool = False) -> Stage[Event, Event]:
    """Reasoning between tags at the start of the text becomes reasoning events. See `transforms.ThinkTags`."""
    return plain_stage(partial(transforms.ThinkTags, tag, start_inside=start_inside))


def tool_tags(tools: "Iterable[ToolDefinition] | None" = None) -> Stage[Event, Event]:
    """Calls that a model writes between tags become tool events. See `transforms.ToolTags`.

    In an agent run, `tools` are by default the run's.
    """
    tool_list = None if tools is None else list(tools)
    transforms.ToolTags(tool_list or ())  # a wrong argument is to fail here, not at the first read
    return Stage(
        lambda upstream, _: TransformerSupply(
            upstream, transforms.ToolTags(upstream._record.hints.tools if tool_list is None else tool_list)
        ),
        edits_text=False,
        run_sync=lambda items: drive_sync(
            items, transforms.ToolTags(items._record.hints.tools if tool_list is None else tool_list)
        ),
    )


def partial_json(
    type: Any = Any, *, of: Literal["tool-input", "text"] = "tool-input", max_depth: int = 256
) -> Stage[Event, Event]:
    """Adds Data events with a JSON value as it streams, and as `type` at its end. See `transforms.PartialJson`.

    The object in which a run wraps an `output` that is not one, such as a list, is left out.
    """
    make = partial(transforms.PartialJson, type, of=of, max_depth=max_depth)
    make()  # a wrong argument is to fail here, not at the first read
    return Stage(
        lambda upstream, _: _OneItemSupply(upstream, make()._with_unwrapping(upstream._record.hints.wraps_answer)),
        run_sync=lambda items: drive_sync(items, make()._with_unwrapping(items._record.hints.wraps_answer)),
    )


def redact(
    patterns: str | re.Pattern[str] | Iterable[str | re.Pattern[str]],
    replacement: str | Callable[[re.Match[str]], str] = "[redacted]",
    *,
    window: int = 128,
    reasoning: bool = True,
) -> Stage[Event, Event]:
    """Replaces matches, even across deltas, holding back at most `window` characters. See `transforms.Redact`."""
    pattern_list = [patterns] if isinstance(patterns, str | re.Pattern) else list(patterns)
    make = partial(transforms.Redact, pattern_list, replacement, window=window, reasoning=reasoning)
    return plain_stage(make, _UserCodeSupply if callable(replacement) else TransformerSupply)


def drop_reasoning() -> Stage[Event, Event]:
    """Leaves out all reasoning. Take the history from the stream before this stage, which has the signatures."""
    return plain_stage(transforms.DropReasoning)


def map_text(function: Callable[[str], str]) -> Stage[Event, Event]:
    """Applies a function to each text delta. A block that comes out different loses its echo, with a warning."""
    return transform(partial(transforms.MapText, function))
