"""The fields of Responses events that the reader uses. An item stays an object too, since it may go back whole."""

from typing import Any, ClassVar

from partwise.codecs._common._json import Object
from partwise.codecs.formats._read_stream.counts import ReportedUsage
from partwise.codecs.formats._read_stream.reader import Wire


class Incomplete(Wire):
    """The details of why a response is incomplete."""

    reason: str | None = None


class Response(Wire):
    id: Any = None
    model: Any = None
    status: str | None = None
    output: list[Object] | None = None
    usage: ReportedUsage | None = None
    error: Any = None
    incomplete_details: Incomplete | None = None


class Part(Wire):
    """One part of a message's content, or of a reasoning item's summary or content."""

    type: str = "output_text"
    text: str | None = None
    refusal: str | None = None
    annotations: list[Object] | None = None
    logprobs: Any = None


class ResponseEvent(Wire):
    """The base of the events that carry the whole response so far."""

    status: ClassVar[str]
    response: Response


class ItemEvent(Wire):
    """The base of the events that carry a whole output item."""

    output_index: int | None = None
    item: Object | None = None


class ItemUpdate(Wire):
    """The base of the events that add to an item. Servers differ in which of these fields they identify it by."""

    output_index: int | None = None
    item_id: str | None = None
    call_id: str | None = None


class PartUpdate(ItemUpdate):
    """The base of the events that add to one part of a message or of a reasoning item."""

    content_index: int | None = None
    summary_index: int | None = None


class ProseDelta(PartUpdate):
    """The base of the events that carry more of a part's text."""

    part_type: ClassVar[str]
    delta: str | None = None
    logprobs: Any = None


class ProseDone(PartUpdate):
    """The base of the events that carry a part's final text."""

    part_type: ClassVar[str]
    text: str | None = None
    refusal: str | None = None
    logprobs: Any = None


class PartAdded(Wire):
    """The base of the events that announce a part. They are skipped, since the part's first delta opens it.

    Only the fast path decodes these. A frame with a value in either field fails there, and takes the general path.
    """

    error: None = None
    object: None = None


class PartDone(PartUpdate):
    """The base of the events that carry a finished part."""

    part: Part | None = None


class InputEvent(ItemUpdate):
    """The base of the events that carry a call's input. Either field is accepted in both a delta and a `done`."""

    call_kind: ClassVar[str]
    delta: str | None = None
    arguments: Any = None


class Created(ResponseEvent, tag="response.created"):
    status = "created"


class InProgress(ResponseEvent, tag="response.in_progress"):
    status = "in_progress"


class Completed(ResponseEvent, tag="response.completed"):
    status = "completed"


class OutputItemAdded(ItemEvent, tag="response.output_item.added"):
    pass


class OutputItemDone(ItemEvent, tag="response.output_item.done"):
    pass


class ContentPartAdded(PartAdded, tag="response.content_part.added"):
    pass


class ContentPartDone(PartDone, tag="response.content_part.done"):
    pass


class SummaryPartAdded(PartAdded, tag="response.reasoning_summary_part.added"):
    pass


class SummaryPartDone(PartDone, tag="response.reasoning_summary_part.done"):
    pass


class OutputTextDelta(ProseDelta, tag="response.output_text.delta"):
    part_type = "output_text"


class OutputTextDone(ProseDone, tag="response.output_text.done"):
    part_type = "output_text"


class RefusalDelta(ProseDelta, tag="response.refusal.delta"):
    part_type = "refusal"


class RefusalDone(ProseDone, tag="response.refusal.done"):
    part_type = "refusal"


class SummaryTextDelta(ProseDelta, tag="response.reasoning_summary_text.delta"):
    part_type = "summary_text"


class SummaryTextDone(ProseDone, tag="response.reasoning_summary_text.done"):
    part_type = "summary_text"


class ReasoningTextDelta(ProseDelta, tag="response.reasoning_text.delta"):
    part_type = "reasoning_text"


class ReasoningTextDone(ProseDone, tag="response.reasoning_text.done"):
    part_type = "reasoning_text"


class ReasoningDelta(ProseDelta, tag="response.reasoning.delta"):
    part_type = "reasoning_text"


class ReasoningDone(ProseDone, tag="response.reasoning.done"):
    part_type = "reasoning_text"


class FunctionArgumentsDelta(InputEvent, tag="response.function_call_arguments.delta"):
    call_kind = "function_call"


class FunctionArgumentsDone(InputEvent, tag="response.function_call_arguments.done"):
    call_kind = "function_call"


class CustomInputDelta(InputEvent, tag="response.custom_tool_call_input.delta"):
    call_kind = "custom_tool_call"


class CustomInputDone(InputEvent, tag="response.custom_tool_call_input.done"):
    call_kind = "custom_tool_call"


class McpArgumentsDelta(InputEvent, tag="response.mcp_call_arguments.delta"):
    call_kind = "mcp_call"


class McpArgumentsDone(InputEvent, tag="response.mcp_call_arguments.done"):
    call_kind = "mcp_call"


class AnnotationAdded(ItemUpdate, tag="response.output_text.annotation.added"):
    annotation: Object | None = None


class TranscriptDelta(Wire, tag="response.audio.transcript.delta"):
    delta: str | None = None


Event = (
    Created
    | InProgress
    | Completed
    | OutputItemAdded
    | OutputItemDone
    | ContentPartAdded
    | ContentPartDone
    | SummaryPartAdded
    | SummaryPartDone
    | OutputTextDelta
    | OutputTextDone
    | RefusalDelta
    | RefusalDone
    | SummaryTextDelta
    | SummaryTextDone
    | ReasoningTextDelta
    | ReasoningTextDone
    | ReasoningDelta
    | ReasoningDone
    | FunctionArgumentsDelta
    | FunctionArgumentsDone
    | CustomInputDelta
    | CustomInputDone
    | McpArgumentsDelta
    | McpArgumentsDone
    | AnnotationAdded
    | TranscriptDelta
)
"""The events that have a struct, tagged by `type`. The reader takes an event of any other type as a plain object."""


class ProseItem(Wire):
    """A message or a reasoning item."""

    id: str | None = None
    phase: str | None = None
    status: str | None = None
    encrypted_content: str | None = None
    summary: list[Part] | None = None
    content: list[Object] | str | None = None


class CallItem(Wire):
    """A call of any kind, or its output."""

    id: str | None = None
    call_id: str | None = None
    name: str | None = None
    status: str | None = None
    execution: str | None = None
    environment: Object | None = None


class Annotation(Wire):
    url: str | None = None
    title: str | None = None
    filename: str | None = None
    file_id: str | None = None
