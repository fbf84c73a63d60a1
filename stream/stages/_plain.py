"""The stages that are a synchronous transformer, run a read at a time."""

import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, Literal, TypeVar

from partwise.codecs import transforms
from partwise.codecs.assembler import Assembler
from partwise.codecs.content import Content
from partwise.codecs.events import Event
from partwise.codecs.loss import OnWarning
from partwise.codecs.transforms import Transformer
from partwise.stream._stream import Stage
from partwise.stream._tasks import Batches

_In = TypeVar("_In")
_Out = TypeVar("_Out")


def transform(make: Callable[[], Transformer[_In, _Out]], *, yields_events: bool = True) -> Stage[_In, _Out]:
    """A stage from your own synchronous transformer, which costs less than an async generator does.

    `make` gives a new one for each stream. Say `yields_events=False` if its output is not events.
    """
    return _stage(make, drive, yields_events)


def _stage(
    make: Callable[[], Transformer[_In, _Out]], drive: Callable[[Any, Any], Batches[_Out]], yields_events: bool = True
) -> Stage[_In, _Out]:
    make()  # a wrong argument is to fail here, not at the first read
    return Stage(
        lambda batches, _: drive(batches, make()),
        yields_events=yields_events,
        run_sync=lambda items: drive_sync(items, make()),
    )


async def drive(batches: Batches[_In], transformer: Transformer[_In, _Out]) -> Batches[_Out]:
    feed = transformer.feed
    try:
        async for batch in batches:
            if out := feed(batch):
                yield out
    except Exception:
        if out := transformer.close():  # what was received is not lost
            yield out
        raise
    if out := transformer.close():
        yield out


async def _drive_stepwise(batches: Batches[_In], transformer: Transformer[_In, _Out]) -> Batches[_Out]:
    """For a value that grows in place, and must be seen before the next delta changes it."""
    async for batch in batches:
        for item in batch:
            yield transformer.feed((item,))


def drive_sync(items: Iterable[_In], transformer: Transformer[_In, _Out]) -> Iterator[_Out]:
    try:
        for item in items:
            yield from transformer.feed((item,))
    except Exception:
        yield from transformer.close()
        raise
    yield from transformer.close()


def assemble() -> Stage[Event, Content]:
    """Events to Content, each as soon as it and all before it are finished."""
    return transform(partial(Assembler, keep_response=False), yields_events=False)


def convert(to: str, *, on_warning: OnWarning | None = None, strict: bool = False) -> Stage[Any, Any]:
    """Events, or items of any vocabulary, to `parts`, `content`, `mcp` or `rich`. See `transforms.Convert`."""
    return transform(partial(transforms.Convert, to, on_warning=on_warning, strict=strict), yields_events=False)


def think_tags(tag: str = "think", *, start_inside: bool = False) -> Stage[Event, Event]:
    """Reasoning between tags at the start of the text becomes reasoning events. See `transforms.ThinkTags`."""
    return transform(partial(transforms.ThinkTags, tag, start_inside=start_inside))


def partial_json(
    type: Any = Any, *, of: Literal["tool-input", "text"] = "tool-input", max_depth: int = 256
) -> Stage[Event, Event]:
    """Adds Data events with a JSON value as it streams, and as `type` at its end. See `transforms.PartialJson`."""
    make = partial(transforms.PartialJson, type, of=of, max_depth=max_depth)
    return _stage(make, _drive_stepwise)


def redact(
    patterns: str | re.Pattern[str] | Iterable[str | re.Pattern[str]],
    replacement: str | Callable[[re.Match[str]], str] = "[redacted]",
    *,
    window: int = 128,
    reasoning: bool = True,
) -> Stage[Event, Event]:
    """Replaces matches, even across deltas, holding back at most `window` characters. See `transforms.Redact`."""
    listed = [patterns] if isinstance(patterns, str | re.Pattern) else list(patterns)
    return transform(partial(transforms.Redact, listed, replacement, window=window, reasoning=reasoning))


def drop_reasoning() -> Stage[Event, Event]:
    """Leaves out all reasoning. Take the history from the stream before this stage, which has the signatures."""
    return transform(transforms.DropReasoning)


def map_text(function: Callable[[str], str]) -> Stage[Event, Event]:
    """Applies a function to each text delta. A block that comes out different loses its echo, with a warning."""
    return transform(partial(transforms.MapText, function))
