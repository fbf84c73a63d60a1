"""Extracts the tool calls that a model writes between tags in its text."""

from collections import deque
from collections.abc import Iterable
from hashlib import blake2b
from typing import TYPE_CHECKING

from msgspec.structs import replace

from partwise.codecs import events
from partwise.codecs.events import Event, Finish, FinishStep, TextDelta, TextEnd, TextStart
from partwise.codecs.transforms._base import ENDING_EVENTS, drop_echoes
from partwise.codecs.transforms._tool_tags.scanner import CallScanner, Span
from partwise.codecs.transforms._tool_tags.schemas import ToolSchemas

if TYPE_CHECKING:
    from partwise.codecs._common.tool_definition import ToolDefinition


class _TextBlock:
    """The state of an incoming text block. A call ends it, and the text that follows goes out as a new block."""

    def __init__(self, id: str, commentary: bool = False) -> None:
        self.id = self.out_id = id
        self.commentary = commentary
        self.is_open = self.is_changed = False


class ToolTags:
    """Turns calls that are written as text into tool events, wherever the text is split.

    It reads Hermes's `<tool_call>{"name": …, "arguments": …}</tool_call>`, and Qwen's
    `<function=…><parameter=…>…</parameter></function>` with or without that outer tag. A tag in reasoning or in a
    quotation, such as code, stays text. White space between calls, and after the last, is left out, and a finish reason
    of `stop` becomes `tool-calls`.

    A call is held until it closes. One that is broken, or never closes, is an invalid ToolCall with the raw text as its
    input, so do not use `</tool_call>` as a stop sequence. It stays text if it names no tool, or if a fault cut it.

    Args:
        tools: The definitions whose schemas give Qwen's values their types. A value with no schema, or one that is not
            of its type, is a string.

    Raises:
        TypeError: A tool is neither a ToolDefinition nor a Tool.
    """

    def __init__(self, tools: "Iterable[ToolDefinition]" = ()) -> None:
        self._schemas = ToolSchemas(tools)
        self._scanner = CallScanner(self._schemas)
        self._held: deque[Event] = deque()  # from the first delta that the scanner has not wholly classified
        self._at = 0  # in that delta
        self._blocks: dict[str, _TextBlock] = {}
        self._unstarted: _TextBlock | None = None  # whose start waits, since it may hold nothing but calls
        self._count = self._count_before_step = 0
        self._out: list[Event] = []

    def feed(self, events: Iterable[Event]) -> list[Event]:
        """Consume events, and return those that are ready, with tagged calls turned into tool events.

        Args:
            events: The stream's next events.
        """
        out = self._out = []
        for event in events:
            if type(event) is not TextDelta:
                self._handle_event(event)
            elif event.delta:
                self._held.append(event)
                self._release(self._scanner.feed(event.delta))
        return out

    def close(self) -> list[Event]:
        """Return the events that were still held back when the stream ended. An unfinished call stays text."""
        out = self._out = []
        self._flush(is_fault=True)
        self._emit_pending_start()
        return out

    def _handle_event(self, event: Event) -> None:
        """Forward an event that is not a text delta, or queue it behind held text. A step's end flushes first."""
        if isinstance(event, (*ENDING_EVENTS, events.StartStep)):
            self._flush(is_fault=not isinstance(event, Finish | FinishStep))
            self._scanner = CallScanner(self._schemas)
            if isinstance(event, Finish | FinishStep):
                if self._count > self._count_before_step:
                    event = _as_tool_calls_ending(event)
            elif isinstance(event, events.ResetStep):
                self._count = self._count_before_step
            else:
                self._count_before_step = self._count
        elif isinstance(event, events.ToolInputStart | events.ReasoningStart) and not self._scanner.is_in_call:
            self._flush(is_fault=False)  # a long block must not wait for what is unlikely to be a tag
        if self._held:
            self._held.append(event)
        else:
            self._forward(event)

    def _flush(self, is_fault: bool) -> None:
        """Emit all the held text, as if it ended here. After a fault, an unfinished call stays text."""
        spans = self._scanner.flush()
        self._release([Span(span.size) if is_fault and span.calls else span for span in spans])

    def _release(self, spans: list[Span]) -> None:
        """Emit the held deltas that these spans cover, as text or as calls, and the events queued between them."""
        held = self._held
        for span in spans:
            left = span.size
            while left:
                delta = held[0]
                assert isinstance(delta, TextDelta)
                text = delta.delta[self._at : self._at + left]
                left, self._at = left - len(text), self._at + len(text)
                block = self._blocks.get(delta.id) or self._blocks.setdefault(delta.id, _TextBlock(delta.id))
                if span.calls is None:
                    self._emit_text(block, text)
                else:
                    self._end_text_at_call(block)
                    if not left:
                        self._emit_calls(block, span)
                if self._at == len(delta.delta):
                    held.popleft()
                    self._at = 0
                    while held and type(held[0]) is not TextDelta:
                        self._forward(held.popleft())

    def _forward(self, event: Event) -> None:
        """Emit an event that is not a text delta. A TextStart is deferred, and a changed block loses its echoes."""
        self._emit_pending_start()
        if isinstance(event, TextStart):
            self._unstarted = self._blocks[event.id] = _TextBlock(event.id, event.commentary)
        elif isinstance(event, TextEnd) and (block := self._blocks.pop(event.id, None)) and block.is_changed:
            *warnings, end = drop_echoes(replace(event, id=block.out_id) if block.is_open else event, "tool_tags")
            self._out += [*warnings, end] if block.is_open else warnings
        else:
            self._out.append(event)

    def _emit_pending_start(self) -> None:
        """Emit the deferred TextStart, if there is one."""
        if block := self._unstarted:
            self._unstarted, block.is_open = None, True
            self._out.append(TextStart(block.id, commentary=block.commentary))

    def _emit_text(self, block: _TextBlock, text: str) -> None:
        """Emit a text delta, first starting a new block if a call has ended the last one."""
        self._emit_pending_start()
        if not block.is_open:
            block.out_id = f"{block.id}-after-{self._count}" if block.is_changed else block.id
            block.is_open = True
            self._out.append(TextStart(block.out_id, commentary=block.commentary))
        self._out.append(TextDelta(block.out_id, text))

    def _end_text_at_call(self, block: _TextBlock) -> None:
        """End the outgoing text block where a call begins, or drop its start if it has had no text."""
        if block.is_open:
            self._out.append(TextEnd(block.out_id))
        if self._unstarted is block:
            self._unstarted = None
        block.is_open, block.is_changed = False, True

    def _emit_calls(self, block: _TextBlock, span: Span) -> None:
        """Emit the tool events for each call in the span, with an id that is hashed from the call and its position."""
        for name, input, invalid in span.calls or ():
            self._count += 1
            origin = f"{block.id} {self._count} {name} {input}".encode(errors="surrogatepass")
            id = f"call_{blake2b(origin, digest_size=8).hexdigest()}"
            self._out += [events.ToolInputStart(id, name), events.ToolInputDelta(id, input), events.ToolInputEnd(id)]
            self._out.append(events.ToolCall(id, name, input, invalid=invalid))


def _as_tool_calls_ending(ending: Finish | FinishStep) -> Finish | FinishStep:
    """Return the ending with the finish reason `tool-calls` if it was a plain stop, or else unchanged."""
    is_plain = ending.finish_reason == "stop" or (ending.finish_reason == "other" and not ending.raw_finish_reason)
    return replace(ending, finish_reason="tool-calls") if is_plain else ending
