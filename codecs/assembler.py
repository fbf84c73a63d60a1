"""Assembles events into Content, and into the Message for the history."""

from collections.abc import Callable, Iterable
from itertools import takewhile
from typing import TYPE_CHECKING, Any, Generic, TypeGuard, TypeVar, cast

from msgspec import Struct, field
from msgspec.structs import asdict, replace

from partwise.codecs import _signals, events
from partwise.codecs._common.echo import ProviderEcho
from partwise.codecs.content import Content, ProviderMetadata, Reasoning, Text, ToolCall, ToolResult
from partwise.codecs.events import Event, FinishReason, ReasoningDelta, TextDelta, ToolInputDelta, Usage
from partwise.codecs.parts import Message

__all__ = ["Assembler", "Response", "assemble"]

if TYPE_CHECKING:  # `typing` has defaults only from Python 3.13 on
    import typing_extensions

    OutputT = typing_extensions.TypeVar("OutputT", covariant=True, default=Any)
else:
    OutputT = TypeVar("OutputT", covariant=True)

_PIECES_PER_RUN = 16  # a short string costs ten times its text, so deltas are joined as they pile up


class Response(Struct, Generic[OutputT], frozen=True, kw_only=True):
    """An answer, or as much of it as has come. `finish_reason` is None until it ends.

    Args:
        content: The blocks, in the order in which they began. One with no text and no echo is left out.
        finish_reason: `stop`, `length`, `tool-calls`, `content-filter`, `error` or `other`.
        raw_finish_reason: The provider's own word for that.
        paused: Whether the provider wants the turn sent back, so that it can go on.
        usage: The counts of tokens.
        error: The Error event, if there was one.
        warnings: The Warning events.
        id: The provider's id for the response.
        model: The model that wrote it.
        provider_echoes: The echoes for the whole response.
        provider_metadata: What else the provider said about the response.
    """

    content: list[Content] = field(default_factory=list)
    finish_reason: FinishReason | None = None
    raw_finish_reason: str | None = None
    paused: bool = False
    usage: Usage = field(default_factory=Usage)
    error: events.Error | None = None
    warnings: list[events.Warning] = field(default_factory=list)
    id: str | None = None
    model: str | None = None
    provider_echoes: tuple[ProviderEcho, ...] = ()
    provider_metadata: ProviderMetadata = field(default_factory=dict)
    steps: "list[Response]" = field(default_factory=list)
    """For an agent run, the response of each model call, with the results of its tools."""
    typed_output: events.TypedOutput | None = None
    """What `output` is read from, in the form that can be saved."""

    @property
    def text(self) -> str:
        """All the text, with nothing between its blocks."""
        return "".join([block.text for block in self.content if isinstance(block, Text)])

    @property
    def reasoning(self) -> str:
        """All the reasoning, with nothing between its blocks."""
        return "".join(block.reasoning for block in self.content if isinstance(block, Reasoning))

    @property
    def tool_calls(self) -> list[ToolCall]:
        """The calls that the client must answer, invalid ones included, and provider-run or declined ones not."""
        return [block for block in self.content if _is_client_call(block) and not _signals.is_declined(block)]

    @property
    def pending(self) -> list[ToolCall]:
        """The last turn's calls that have no result yet: they wait for the client, or for a decision.

        After a fault there are none, since that turn is not in the history.
        """
        last = self.steps[-1] if self.steps else self
        answered = {block.tool_call_id for block in last.content if _is_client_result(block) and not block.preliminary}
        return [] if self.error else [call for call in last.tool_calls if call.tool_call_id not in answered]

    @property
    def output(self) -> OutputT:
        """The typed answer of an agent run that was given `output=`, or else None."""
        output = _signals.typed_output(self.typed_output, self.provider_metadata)
        return cast("OutputT", output and output.value)

    @property
    def message(self) -> Message:
        """The assistant's turn, echoes included, ready for the history. For an agent run, its last turn."""
        return self.steps[-1].message if self.steps else self._turn()[0]

    @property
    def messages(self) -> list[Message]:
        """A message for each turn that has content: the assistant's, and the results of the client's tools."""
        resumed = Response(content=list(takewhile(_is_client_result, self.content)))  # results for an earlier run
        steps = [resumed, *self.steps] if self.steps else [self]
        return [message for step in steps for message in step._turn() if message.content]

    def _turn(self) -> tuple[Message, Message]:
        """Return this step as two messages: the assistant's, and the results of the client's tools."""
        from partwise.codecs.convert._content import content_to_part  # the other vocabularies load with it

        said, answered = Message("assistant", [], provider_echoes=self.provider_echoes), Message("tool", [])
        for block in self.content:
            if (isinstance(block, ToolResult) and block.preliminary) or _signals.is_declined(block):
                continue
            (answered if _is_client_result(block) else said).content.append(content_to_part(block))
        if len(answered.content) > 1:  # they may have come as their tools were done
            order = {call.tool_call_id: at for at, call in enumerate(self.tool_calls)}
            answered.content.sort(key=lambda result: order.get(getattr(result, "tool_use_id", ""), -1))
        return said, answered


def _response_fields(ending: events.Finish | events.FinishStep) -> dict[str, Any]:
    """Return the fields that a Response takes from the event that ends it."""
    fields = asdict(ending)
    del fields["late_echoes"]
    fields.pop("context_tokens", None)
    return fields


def _is_client_call(block: object) -> TypeGuard[ToolCall]:
    return isinstance(block, ToolCall) and not block.provider_executed


def _is_client_result(block: object) -> TypeGuard[ToolResult]:
    return isinstance(block, ToolResult) and not block.provider_executed


class _OpenBlock:
    """A block of text or reasoning that is still open."""

    __slots__ = ("pieces", "runs", "start")

    def __init__(self, start: events.TextStart | events.ReasoningStart) -> None:
        self.start = start
        self.runs: list[str] = []
        self.pieces: list[str] = []

    def compact(self) -> None:
        """Join the latest deltas into one string, to save memory."""
        self.runs.append("".join(self.pieces))
        self.pieces.clear()

    def content(self, end: events.TextEnd | events.ReasoningEnd | None = None) -> Text | Reasoning | None:
        """Return the block as Content, or None if it has neither text nor echo."""
        text, start = "".join(self.runs + self.pieces), self.start
        echoes, metadata = (end.provider_echoes, end.provider_metadata) if end else ((), None)
        if isinstance(start, events.TextStart):
            if not (text or echoes):
                return None
            commentary = start.commentary or (type(end) is events.TextEnd and end.commentary)
            return Text(text, commentary, provider_echoes=echoes, provider_metadata=metadata or {})
        if not (text or echoes or start.redacted):
            return None
        return Reasoning(text, start.redacted, provider_echoes=echoes, provider_metadata=metadata or {})


class Assembler:
    """Builds a Response from events as they come. A block with no text and no echo is left out.

    Args:
        keep_response: If false, Content is forgotten once it has been returned.
    """

    def __init__(self, *, keep_response: bool = True) -> None:
        self._keep_response = keep_response
        # A slot for each block, in the order in which they began. A str is the id of a call that has not come yet.
        self._slots: list[Content | _OpenBlock | str | None] = []
        self._returned = 0
        self._open: dict[tuple[type, str], int] = {}
        self._calls: dict[str, int] = {}
        self._fields: dict[str, Any] = {}
        self._warnings: list[events.Warning] = []
        self._steps: list[Response] = []
        self._step_start: int | None = None
        self._first_undeclined = 0  # the first slot of this model call that has not been declined
        self._reasoning: dict[str, int] = {}  # the slots of its ended reasoning

    def add(self, event: Event) -> list[Content]:
        """Take one event, and return the Content that is now finished together with all before it.

        Args:
            event: The next event of the stream.
        """
        return self.feed((event,))

    def feed(self, events: Iterable[Event]) -> list[Content]:
        """Take some events, and return the Content that is now finished together with all before it.

        Args:
            events: The next events of the stream.
        """
        self._apply(events)
        return self._pop_finished()

    def _apply(self, events: Iterable[Event]) -> None:
        """Apply the events, with a shortcut for consecutive deltas of one block."""
        kind: type[TextDelta | ReasoningDelta] | None = None
        id = ""
        pieces: list[str] = []
        open_block: _OpenBlock | None = None
        event: Any
        for event in events:
            if type(event) is kind and event.id == id:
                pieces.append(event.delta)
            elif handle := _HANDLERS.get(type(event)):
                kind = None
                handle(self, event)
            elif type(event) is TextDelta or type(event) is ReasoningDelta:
                kind, id = type(event), event.id
                open_block = self._open_block(kind, id)
                pieces = open_block.pieces
                pieces.append(event.delta)
                if len(pieces) > _PIECES_PER_RUN:
                    open_block.compact()
        if open_block and len(pieces) > _PIECES_PER_RUN:
            open_block.compact()

    def close(self) -> list[Content]:
        """Return the Content that has not been returned yet, for events that stop without a Finish or an Error."""
        self._close_open_blocks()
        return self._pop_finished()

    @property
    def response(self) -> Response:
        """A snapshot of the response so far, which includes the text of blocks that are still open."""
        steps = list(self._steps)
        if self._step_start is not None:
            steps.append(Response(content=self._content(self._step_start)))
        fields = self._fields
        if steps and "usage" not in fields:
            fields = fields | {"usage": sum((step.usage for step in steps), Usage())}
        return Response(content=self._content(0), warnings=list(self._warnings), steps=steps, **fields)

    def _content(self, start: int) -> list[Content]:
        """Return the blocks from this slot on, without calls that have not come yet."""
        content: list[Any] = []
        for slot in self._slots[start:]:
            if (block := slot.content() if type(slot) is _OpenBlock else slot) is not None and type(block) is not str:
                content.append(block)
        return content

    def _open_block(self, kind: type, id: str) -> _OpenBlock:
        """Return the open block for deltas of this kind and id, and open it if there is none."""
        if (kind, id) not in self._open:  # a stage dropped the start; the text is kept all the same
            self._start_block(events.TextStart(id) if kind is TextDelta else events.ReasoningStart(id))
        open_block = self._slots[self._open[kind, id]]
        assert isinstance(open_block, _OpenBlock)
        return open_block

    def _start_block(self, start: events.TextStart | events.ReasoningStart) -> None:
        """Open a block of text or reasoning in the next slot."""
        self._open[TextDelta if type(start) is events.TextStart else ReasoningDelta, start.id] = len(self._slots)
        self._slots.append(_OpenBlock(start))

    def _end_block(self, end: events.TextEnd | events.ReasoningEnd) -> None:
        """Replace an open block of text or reasoning by its Content."""
        delta = TextDelta if type(end) is events.TextEnd else ReasoningDelta
        block = self._open_block(delta, end.id).content(end)
        at = self._open.pop((delta, end.id))
        self._slots[at] = block
        if delta is ReasoningDelta and self._keep_response:
            self._reasoning[end.id] = at

    def _start_call(self, start: events.ToolInputStart) -> None:
        """Reserve a slot for a call, so that it stands where it began."""
        self._open[ToolInputDelta, start.id] = len(self._slots)
        self._slots.append(start.id)

    def _add_call(self, call: ToolCall) -> None:
        """Put a finished call in the slot that was reserved for it, or else in a new one."""
        at = self._calls[call.tool_call_id] = self._open.pop((ToolInputDelta, call.tool_call_id), len(self._slots))
        self._slots[at : at + 1] = [call]

    def _add_block(self, block: events.File | events.Source | events.Custom) -> None:
        """Append a block that comes in one event."""
        if _signals.declines(block):
            self._decline()
        self._slots.append(block)

    def _add_metadata(self, metadata: events.ResponseMetadata) -> None:
        self._fields["id"], self._fields["model"] = metadata.id, metadata.model

    def _add_warning(self, warning: events.Warning) -> None:
        self._warnings.append(warning)

    def _start_step(self, _: events.StartStep) -> None:
        self._step_start = len(self._slots)

    def _finish_step(self, ending: events.FinishStep) -> None:
        """End a step, and add its response to the steps."""
        self._apply_ending(ending)
        content = self._content(self._step_start or 0)
        self._steps.append(Response(content=content, **self._fields, **_response_fields(ending)))
        self._step_start = None

    def _finish(self, ending: events.Finish) -> None:
        """End the response with a Finish event's fields."""
        self._apply_ending(ending)
        self._fields |= _response_fields(ending)

    def _fail(self, error: events.Error) -> None:
        """End the response with an error, and keep the text of the open blocks."""
        self._close_open_blocks()
        self._fields.update(finish_reason="error", error=error, usage=error.usage)

    def _add_result(self, result: ToolResult) -> None:
        """Append a tool's result, and mark its call if the provider ran it."""
        at = self._calls.pop(result.tool_call_id, None)
        if at is not None and result.provider_executed and isinstance(call := self._slots[at], ToolCall):
            self._slots[at] = replace(call, provider_executed=True)  # some calls show it only by their result
        self._slots.append(result)

    def _reset(self, _: events.ResetStep) -> None:
        """Forget all that the current step has produced."""
        start = self._step_start or 0
        del self._slots[start:]
        self._open.clear()
        self._reasoning.clear()
        self._calls = {id: at for id, at in self._calls.items() if at < start}
        self._returned, self._first_undeclined = min(self._returned, start), min(self._first_undeclined, start)
        self._fields = {key: value for key, value in self._fields.items() if key not in ("id", "model")}

    def _decline(self) -> None:
        """Mark the reasoning and the calls so far as declined, since another model takes over."""
        for at, block in enumerate(self._slots[self._first_undeclined :], self._first_undeclined):
            if isinstance(block, Reasoning) or _is_client_call(block):
                self._slots[at] = _signals.as_declined(block)
        self._first_undeclined = len(self._slots)

    def _apply_ending(self, ending: events.Finish | events.FinishStep) -> None:
        """Apply what only the end of a model call can tell of the blocks before it."""
        if self._open:
            self._close_open_blocks()
        slots, late = self._slots, self._reasoning and _signals.late_echoes(ending)
        for id, at in self._reasoning.items() if late else ():
            if late and (echo := late.get(id)) and isinstance(block := slots[at] or Reasoning(""), Reasoning):
                slots[at] = replace(block, provider_echoes=(echo, *block.provider_echoes[1:]))
        if ending.finish_reason in ("content-filter", "error"):
            for at, call in enumerate(slots[self._first_undeclined :], self._first_undeclined):
                if _is_client_call(call):
                    slots[at] = replace(call, invalid=True)
        self._first_undeclined = len(slots)
        self._reasoning.clear()

    def _close_open_blocks(self) -> None:
        """Close all open blocks: text is kept, and a call that has not come is dropped."""
        for at in self._open.values():
            slot = self._slots[at]
            self._slots[at] = slot.content() if isinstance(slot, _OpenBlock) else None
        self._open.clear()

    def _pop_finished(self) -> list[Content]:
        """Return the finished blocks that have not been returned yet, up to the first open one."""
        finished = []
        slots = self._slots
        while self._returned < len(slots) and not isinstance(slot := slots[self._returned], (_OpenBlock, str)):
            if not self._keep_response:
                slots[self._returned] = None
            self._returned += 1
            if slot is not None:
                finished.append(slot)
        return finished


_HANDLERS: dict[type, Callable[[Assembler, Any], None]] = {
    **dict.fromkeys((events.TextStart, events.ReasoningStart), Assembler._start_block),
    **dict.fromkeys((events.TextEnd, events.ReasoningEnd), Assembler._end_block),
    **dict.fromkeys((events.File, events.Source, events.Custom), Assembler._add_block),
    events.ToolInputStart: Assembler._start_call,
    ToolCall: Assembler._add_call,
    ToolResult: Assembler._add_result,
    events.ResponseMetadata: Assembler._add_metadata,
    events.Warning: Assembler._add_warning,
    events.StartStep: Assembler._start_step,
    events.ResetStep: Assembler._reset,
    events.FinishStep: Assembler._finish_step,
    events.Finish: Assembler._finish,
    events.Error: Assembler._fail,
}


def assemble(events: Iterable[Event]) -> Response:
    """Return the Response that these events make.

    Args:
        events: The events of one response or one run, in order.
    """
    assembler = Assembler()
    assembler._apply(events)
    return assembler.response
