"""The fields of Anthropic's events that the reader uses. A block stays an object too, since it may go back whole."""

from typing import Any

from partwise.codecs._common._json import Object
from partwise.codecs._common.echo import tag_of
from partwise.codecs.formats._read_stream.reader import Count, Wire


class OutputDetails(Wire):
    thinking_tokens: Count = None


class Usage(Wire):
    input_tokens: Count = None
    output_tokens: Count = None
    cache_read_input_tokens: Count = None
    cache_creation_input_tokens: Count = None
    output_tokens_details: OutputDetails | None = None
    type: str | None = None  # of an iteration
    iterations: "list[Usage] | None" = None


class Container(Wire):
    id: str | None = None


class Message(Wire):
    """The whole of an unstreamed reply, the `message` of `message_start`, or the `delta` of `message_delta`."""

    id: Any = None
    model: Any = None
    content: list[Object] | None = None
    incomplete_content: list[Object] | None = None
    stop_reason: str | None = None
    stop_sequence: Any = None
    stop_details: Any = None
    container: Object | None = None
    usage: Object | None = None
    input_transformations: Any = None


class MessageStart(Wire, tag="message_start"):
    message: Message


class MessageDelta(Wire, tag="message_delta"):
    delta: Message | None = None
    usage: Object | None = None
    context_management: Any = None
    input_transformations: Any = None


class MessageStop(Wire, tag="message_stop"):
    pass


class BlockStart(Wire, tag="content_block_start"):
    index: int
    content_block: Object | None = None


class BlockDelta(Wire, tag="content_block_delta"):
    index: int
    delta: Object | None = None


class BlockStop(Wire, tag="content_block_stop"):
    index: int
    incomplete: bool | None = None


EVENTS: dict[str, type[Wire]] = {
    tag_of(event): event for event in (MessageStart, MessageDelta, MessageStop, BlockStart, BlockDelta, BlockStop)
}


class Prose(Wire):
    """A text, thinking or redacted block, or a delta of one."""

    text: str | None = None
    thinking: str | None = None
    signature: str | None = None
    data: str | None = None
    citations: list[Object] | None = None
    citation: Object | None = None


class InputDelta(Wire):
    partial_json: str | None = None


class ToolUse(Wire):
    id: str | None = None
    name: str = ""
    input: Any = None


class ToolResult(Wire):
    tool_use_id: str
    content: Any = None
    is_error: bool | None = None


class Citation(Wire):
    url: str | None = None
    source: str | None = None
    title: str | None = None
    document_title: str | None = None
    document_index: int | None = None
    cited_text: str | None = None
