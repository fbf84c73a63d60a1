"""The fields of Converse's events that the reader uses. A block is an object whose one key is its type."""

from typing import Any

from partwise.codecs._common._json import Object
from partwise.codecs.formats._read_stream.reader import CamelWire, Count


class BlockEvent(CamelWire):
    """The payload of a content block's start, delta or stop."""

    content_block_index: int = 0
    start: Object | None = None
    delta: Object | None = None


class ToolUse(CamelWire):
    tool_use_id: str | None = None
    name: str = ""
    type: str | None = None
    input: Any = None


class ToolResult(CamelWire):
    tool_use_id: str = ""
    status: str | None = None
    content: list[Object] | None = None


class Reasoning(CamelWire):
    text: str | None = None
    signature: str | None = None
    redacted_content: str | None = None
    reasoning_text: "Reasoning | None" = None


class ImageSource(CamelWire):
    bytes: bytearray | None = None
    s3_location: dict[str, str] | None = None


class Image(CamelWire):
    format: str = "png"
    source: ImageSource | None = None


class Text(CamelWire):
    text: str = ""


class CitationLocation(CamelWire):
    url: str | None = None
    document_index: int | None = None


class Citation(CamelWire):
    title: str | None = None
    source_content: list[Text] | None = None
    location: dict[str, CitationLocation] | None = None


class CitedText(CamelWire):
    content: list[Text] | None = None
    citations: list[Object] | None = None


class Usage(CamelWire):
    input_tokens: Count = None
    output_tokens: Count = None
    cache_read_input_tokens: Count = None
    cache_write_input_tokens: Count = None
    cache_read_input_token_count: Count = None  # Nova
    cache_write_input_token_count: Count = None


class Message(CamelWire):
    content: list[Object] | None = None


class Output(CamelWire):
    message: Message | None = None


class Summary(CamelWire):
    """The payload of `messageStop` or `metadata`, or the whole of an unstreamed reply."""

    output: Output | None = None
    stop_reason: str | None = None
    usage: Usage | None = None
    metrics: Any = None
    trace: Any = None
    additional_model_response_fields: Any = None
