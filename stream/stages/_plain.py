"""Provides the stages that wrap a synchronous transformer, and feed it one read at a time."""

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
from partwise.stream._core.pipe import Batches, Pipe
from partwise.stream._core.stream import Stage, Stream
from partwise.stream._core.sync_stream import SyncStream
from partwise.stream._waiting.callbacks import call_plain

if TYPE_CHECKING:
    from partwise.codecs.request import ToolDefinition

_In = TypeVar("_In")
_Out = TypeVar("_Out")


def transform(make: Callable[[], Transformer[_In, _Out]], *, yields_events: bool = True) -> Stage[_In, _Out]:
    """Return a stage made from your own synchronous transformer, which costs less than an async generator does.

    Args:
        make: Returns a new object with `feed(items)` and `close()` for each stream. It is also called once here, so
            that a wrong argument fails early.
        yields_events: Whether the transformer's output is events.
    """
    return plain_stage(make, _UserCodePipe, yields_events)


class TransformerPipe(Pipe):
    """Takes ownership of the upstream stream, and feeds each of its reads whole to a transformer."""

    def __init__(self, upstream: Stream[Any], transformer: Transformer[Any, Any]) -> None:
        super().__init__(upstream._take_batches(), upstream.aclose)
        self._transformer = transformer

    def feed(self, read: Any, /) -> list[Any]:
        return self._transformer.feed(read)

    async def last(self, failure: Exception | None) -> list[Any]:
        """Return what the transformer still holds, also after a failure."""
        close = self._transformer.close
        try:
            return await call_plain(close) if self.runs_callbacks else close()  # what was received is not lost
        except Exception:
            if failure is None:
                raise
            return []  # it may be what failed


class _UserCodePipe(TransformerPipe):
    """Feeds a transformer that runs a user's code item by item, so that the output before an exception is kept."""

    runs_callbacks = True
    _partial_output: list[Any] | None = None

    def feed(self, read: Any, /) -> list[Any]:
        """Feed the items one by one, and keep what they made in case a later one raises."""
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


class _OneItemPipe(TransformerPipe):
    """Reads one item at a time, so that a value which grows in place is seen before the next delta changes it."""

    def reads(self) -> Batches[Any]:
        self._reads = single_items = self._split_batches(self._reads)
        return single_items

    @staticmethod
    async def _split_batches(batches: Any) -> Batches[Any]:
        """Yield each item of the batches as a batch of its own."""
        async with aclosing(batches):
            async for batch in batches:
                for item in batch:
                    yield [item]


def plain_stage(
    make: Callable[[], Transformer[_In, _Out]],
    pipe: Callable[[Stream[Any], Transformer[_In, _Out]], Pipe] = TransformerPipe,
    yields_events: bool = True,
) -> Stage[_In, _Out]:
    """Return a stage that runs a new transformer from `make` on each stream, async or synchronous."""
    make()  # a wrong argument is to fail here, not at the first read
    return Stage(
        lambda upstream, _: pipe(upstream, make()),
        yields_events=yields_events,
        run_sync=lambda items: drive_sync(items, make()),
    )


def drive_sync(items: Iterable[_In], transformer: Transformer[_In, _Out]) -> Iterator[_Out]:
    """Yield a transformer's output for synchronous items, and close it at their end or before raising their error."""
    try:
        for item in items:
            yield from transformer.feed((item,))
    except Exception:
        yield from transformer.close()
        raise
    yield from transformer.close()


def assemble() -> Stage[Event, Content]:
    """Return a stage that turns events into Content, each block as soon as it and all before it are finished.

    From a run that may retry, a step's Content comes once the step can no longer be taken back.
    """
    return Stage(
        lambda upstream, _: TransformerPipe(upstream, Assemble(upstream._recorder.hints.may_reset)),
        yields_events=False,
        run_sync=lambda items: drive_sync(items, Assemble(_may_reset(items))),
    )


def convert(to: Vocabulary, *, on_warning: OnWarning | None = None, strict: bool = False) -> Stage[Any, Any]:
    """Return a stage that converts events, or items of any vocabulary, to another vocabulary.

    Args:
        to: The target vocabulary: `parts`, `content`, `mcp` or `rich`.
        on_warning: Gets each loss. By default the `partwise` logger does.
        strict: Whether a loss raises LossyEncodeError instead.

    Raises:
        ValueError: `to` is not the name of a vocabulary.
    """
    make = partial(transforms.Convert, to, on_warning=on_warning, strict=strict)
    make()  # a wrong argument is to fail here, not at the first read
    return Stage(
        lambda upstream, _: _UserCodePipe(assemble()(upstream) if _may_reset(upstream) else upstream, make()),
        yields_events=False,
        run_sync=lambda items: drive_sync(items | assemble() if _may_reset(items) else items, make()),
    )


def _may_reset(stream: Stream[Any] | SyncStream[Any]) -> bool:
    """Return whether the stream may take back a step's events with a ResetStep, as a run that retries does."""
    return stream._recorder.hints.may_reset


def think_tags(tag: str = "think", *, start_inside: bool = False) -> Stage[Event, Event]:
    """Return a stage that turns `<think>…</think>` at the start of the text into reasoning events.

    A tag counts only before the answer has begun, so one that the answer mentions stays text.

    Args:
        tag: The tag's name, without brackets.
        start_inside: Whether the text begins as reasoning, for models whose prompt template writes the opening tag.

    Raises:
        ValueError: `tag` is empty or begins with `<`.
    """
    return plain_stage(partial(transforms.ThinkTags, tag, start_inside=start_inside))


def tool_tags(tools: "Iterable[ToolDefinition] | None" = None) -> Stage[Event, Event]:
    """Return a stage that turns calls which a model writes as text into tool events.

    It reads Hermes's `<tool_call>{"name": …, "arguments": …}</tool_call>`, and Qwen's
    `<function=…><parameter=…>…</parameter></function>` with or without that outer tag. A tag in reasoning or in a
    quotation, such as code, stays text. White space between calls, and after the last, is left out, and a finish reason
    of `stop` becomes `tool-calls`.

    A call is held until it closes. One that is broken, or never closes, is an invalid ToolCall with the raw text as its
    input, so do not use `</tool_call>` as a stop sequence. It stays text if it names no tool, or if a fault cut it.

    These count as quotation:

    - Markdown's fences, code spans, block quotes with the rest of their paragraph, and lines indented by four spaces or
      a tab.
    - `<think>`, an echoed `<tool_response>`, HTML's `<code>`, `<pre>` and the like, and comments. An element that is
      only mentioned quotes the rest of its paragraph.
    - Double quotes around the tag on its line, or a backslash or an opening quotation mark directly before it.
    - The arguments of another call, even a broken one.

    A backtick that nothing closes counts as code to the end of its line, or of its paragraph if that line has a tag or
    the backtick stands alone. A call on a later line of that paragraph waits for the paragraph's end, which shows
    whether it was in a code span.

    Args:
        tools: The definitions whose schemas give Qwen's values their types, in a run by default the run's. A value with
            no schema, or one that is not of its type, is a string.

    Raises:
        TypeError: A tool is neither a ToolDefinition nor a Tool.
    """
    tool_list = None if tools is None else list(tools)
    transforms.ToolTags(tool_list or ())  # a wrong argument is to fail here, not at the first read
    return Stage(
        lambda upstream, _: TransformerPipe(
            upstream, transforms.ToolTags(upstream._recorder.hints.tools if tool_list is None else tool_list)
        ),
        edits_text=False,
        run_sync=lambda items: drive_sync(
            items, transforms.ToolTags(items._recorder.hints.tools if tool_list is None else tool_list)
        ),
    )


def partial_json(
    type: Any = Any, *, of: Literal["tool-input", "text"] = "tool-input", max_depth: int = 256
) -> Stage[Event, Event]:
    """Return a stage that adds the value of a tool's input, or of a JSON answer, while it streams.

    It adds `Data("partial-json", value, id)` after each delta, and `Data("json", value, id)` once the JSON is whole.
    The object in which a run wraps an `output` such as a list is left out, except in a stream that was relayed or read
    from a durable log.

    The partial value is one object that grows in place, so copy it to keep a snapshot. Whatever copies it on every
    delta pays for its whole size each time, as when you hold on to a growing string or encode these events for a
    client. A string shows as far as it has come, and a number once it is whole. If the whole value is one string, it is
    shown only each time it has grown by 1/256. JSON that is broken, too deep or of the wrong type gives a Warning
    instead.

    Of text, only a turn's final answer gives a finished value, and it may be in a code fence. Text that proves to come
    before a tool may have given partial values, which start over under the id of the answer's first block.

    Args:
        type: The type of the finished value. For tool input, it may be a mapping from a tool's name to its type.
        of: `tool-input` for the input of calls, or `text` for a JSON answer.
        max_depth: The deepest nesting of JSON that is allowed.

    Raises:
        ValueError: `of` is neither of those.
    """
    make = partial(transforms.PartialJson, type, of=of, max_depth=max_depth)
    make()  # a wrong argument is to fail here, not at the first read
    return Stage(
        lambda upstream, _: _OneItemPipe(upstream, make()._with_unwrapping(upstream._recorder.hints.wraps_answer)),
        run_sync=lambda items: drive_sync(items, make()._with_unwrapping(items._recorder.hints.wraps_answer)),
    )


def redact(
    patterns: str | re.Pattern[str] | Iterable[str | re.Pattern[str]],
    replacement: str | Callable[[re.Match[str]], str] = "[redacted]",
    *,
    window: int = 128,
    reasoning: bool = True,
) -> Stage[Event, Event]:
    """Return a stage that replaces the matches of regular expressions in text and reasoning, even across deltas.

    Transcripts, summaries of old turns, the keys and values of Data, a run's typed answer, and the messages of errors
    and warnings are redacted too. A typed value with a match becomes plain JSON values. Tool input, tool results,
    sources and echoes are not redacted. A changed block loses its echo, with a warning, and no log probabilities are
    passed on.

    Args:
        patterns: One regular expression or several. The leftmost match wins, and then the first pattern.
        replacement: A literal string, or a function of the match.
        window: The most characters that are held back. For matches no longer than that, the result is that of one
            substitution on the whole text, across neighbouring blocks of one kind too. A longer match may be missed or
            replaced only in part, so set it above your longest secret.
        reasoning: Whether reasoning is redacted too.

    Raises:
        ValueError: `window` is less than 1, or a pattern matches empty text.
    """
    pattern_list = [patterns] if isinstance(patterns, str | re.Pattern) else list(patterns)
    make = partial(transforms.Redact, pattern_list, replacement, window=window, reasoning=reasoning)
    return plain_stage(make, _UserCodePipe if callable(replacement) else TransformerPipe)


def drop_reasoning() -> Stage[Event, Event]:
    """Return a stage that leaves out all reasoning, and all log probabilities after the first reasoning.

    Take the history from the stream before this stage, which has the signatures.
    """
    return plain_stage(transforms.DropReasoning)


def map_text(function: Callable[[str], str]) -> Stage[Event, Event]:
    """Return a stage that applies a function to each text delta.

    A block that comes out different loses its echo, with a warning. No log probabilities are passed on.

    Args:
        function: Takes a delta's text and returns the new text. It also gets the summaries of old turns.
    """
    return transform(partial(transforms.MapText, function))
