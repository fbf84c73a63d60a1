"""The fields of an interaction's events that the reader uses. A step stays an object too, as it may go back whole."""

from typing import Any

from partwise.codecs._common._json import Object
from partwise.codecs.formats._read_stream.reader import Count, Wire

MEDIA = ("image", "audio", "video", "document")
CONTENT = ("text", *MEDIA)


class Usage(Wire):
    total_input_tokens: Count = None
    total_output_tokens: Count = None
    total_thought_tokens: Count = None
    total_tool_use_tokens: Count = None
    total_cached_tokens: Count = None
    grounding_tool_count: Any = None


NO_USAGE = Usage()


class Metadata(Wire):
    total_usage: Usage | None = None


class Interaction(Wire):
    """The whole of an unstreamed reply, the `interaction` of an event, or a status update."""

    id: Any = None
    model: Any = None
    agent: Any = None
    status: str | None = None
    steps: list[Object] | None = None
    usage: Usage | None = None
    errors: list[Object] | None = None
    continuation_token: str | None = None
    environment_id: Any = None


class Event(Wire):
    index: int = 0
    interaction: Interaction | None = None
    step: Object | None = None
    delta: Object | None = None
    usage: Usage | None = None
    metadata: Metadata | None = None


class Label(Wire):
    """The identifying fields that a step of any type may have."""

    type: str = ""
    id: str | None = None
    call_id: str | None = None
    name: str | None = None
    signature: str | None = None
    is_error: bool | None = None


class Output(Wire):
    content: list[Object] | None = None
    error: Object | None = None


class Thought(Wire):
    summary: list[Object] | None = None
    signature: str | None = None


class ThoughtDelta(Wire):
    content: Object | None = None
    signature: str | None = None


class ArgumentsDelta(Wire):
    arguments: str | None = None


class Content(Wire):
    """A piece of text or media, or a delta of one or of its annotations."""

    type: str = ""
    text: str | None = None
    annotations: list[Object] | None = None
    mime_type: str | None = None
    data: str | None = None
    uri: str | None = None
    sample_rate: int | None = None
    channels: int | None = None


class Annotation(Wire):
    type: str = ""
    url: str | None = None
    document_uri: str | None = None
    title: str | None = None
    name: str | None = None
    file_name: str | None = None
    source: str | None = None  # the cited words of a file
