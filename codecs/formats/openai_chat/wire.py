"""The fields of a chat chunk that the reader uses, from OpenAI and from compatible servers."""

from typing import Any

from partwise.codecs._common._json import Object
from partwise.codecs.formats._read_stream.counts import ReportedUsage
from partwise.codecs.formats._read_stream.reader import Wire


class Function(Wire):
    name: str | None = None
    arguments: Any = None
    input: str | None = None


class ToolCall(Wire):
    index: int | None = None
    id: str | None = None
    function: Function | None = None
    custom: Function | None = None
    extra_content: Any = None


class ExecutedTool(Wire):
    """A tool that Groq ran."""

    index: int = 0
    type: str = "tool"
    name: str | None = None
    arguments: Any = None
    output: Any = None


class Audio(Wire):
    id: str | None = None
    data: bytes | None = None
    transcript: str | None = None


class Link(Wire):
    """A cited web page, or the address of an image."""

    url: str | None = None
    title: str | None = None
    content: str | None = None
    snippet: str | None = None
    start_index: int | None = None
    end_index: int | None = None


class Annotation(Wire):
    url_citation: Link | None = None


class Image(Wire):
    image_url: Link | None = None


class ContentPiece(Wire):
    """An element of a list-valued `content`."""

    text: str | None = None
    thinking: str | list[Object] | None = None


class ThinkingBlock(Wire):
    """LiteLLM's copy of one of Anthropic's blocks, or a piece of it."""

    type: str = "thinking"
    thinking: str | None = None
    signature: str | None = None
    data: str | None = None


class Delta(Wire):
    content: str | list[Object] | None = None
    refusal: str | None = None
    reasoning_content: str | None = None
    reasoning: str | None = None
    reasoning_text: str | None = None
    reasoning_opaque: str | None = None
    reasoning_details: list[Object] | None = None
    thinking_blocks: list[ThinkingBlock] | None = None
    tool_calls: list[ToolCall] | None = None
    function_call: Function | None = None
    executed_tools: list[ExecutedTool] | None = None
    annotations: list[Object] | None = None
    audio: Audio | None = None
    images: list[Image] | None = None
    extra_content: Any = None


class Choice(Wire):
    """One of a chunk's alternative answers."""

    index: int | None = None
    delta: Delta | None = None
    message: Any = None  # Perplexity sends it beside `delta`, streamed or not
    text: Any = None  # from the older completions endpoint
    logprobs: Any = None
    finish_reason: str | None = None
    native_finish_reason: Any = None  # the word of OpenRouter's upstream
    usage: ReportedUsage | None = None
    error: Any = None


class Groq(Wire):
    """Groq's `x_groq` extension of a chunk."""

    usage: ReportedUsage | None = None
    error: Any = None


class Chunk(Wire):
    object: Any = None
    id: Any = None
    model: Any = None
    choices: list[Choice] | None = None
    usage: ReportedUsage | None = None
    x_groq: Groq | None = None
    citations: list[str | Link] | None = None
    search_results: list[Link] | None = None
