"""The fields of a Gemini response that the reader uses. A part stays an object too, since it may go back whole."""

from typing import Any

from partwise.codecs._common._json import Object
from partwise.codecs.formats._read_stream.reader import CamelWire, Count


class Usage(CamelWire):
    prompt_token_count: Count = None
    candidates_token_count: Count = None
    thoughts_token_count: Count = None
    tool_use_prompt_token_count: Count = None
    cached_content_token_count: Count = None


NO_USAGE = Usage()


class PartialArg(CamelWire):
    """One streamed value of a call's arguments, at a JSON path."""

    json_path: str
    string_value: str | None = None
    number_value: int | float | None = None
    bool_value: bool | None = None
    will_continue: bool | None = None


class FunctionCall(CamelWire):
    id: str | None = None
    name: str | None = None
    args: Any = None
    partial_args: list[PartialArg] | None = None
    will_continue: bool | None = None


class Media(CamelWire):
    mime_type: str | None = None
    data: str = ""
    file_uri: str = ""


class BuiltIn(CamelWire):
    """A call of a tool that Google runs, or its result."""

    id: str | None = None
    tool_type: str = "code_execution"
    outcome: str = "OUTCOME_OK"


class Part(CamelWire):
    text: str | None = None
    thought: bool | None = None
    thought_signature: str | None = None
    function_call: FunctionCall | None = None
    inline_data: Media | None = None
    file_data: Media | None = None
    executable_code: Object | None = None
    code_execution_result: Object | None = None
    tool_call: Object | None = None
    tool_response: Object | None = None


class Content(CamelWire):
    parts: list[Object] | None = None


class Reference(CamelWire):
    """A cited web page or document."""

    uri: str | None = None
    title: str | None = None
    text: str | None = None


class Ground(Reference):
    """The value of a grounding chunk's one key, which names its kind."""

    source_uri: str | None = None  # the page that shows an image
    image_uri: str | None = None


class Grounding(CamelWire):
    grounding_chunks: list[Object] | None = None


class Citations(CamelWire):
    citations: list[Reference] | None = None
    citation_sources: list[Reference] | None = None


class Candidate(CamelWire):
    index: int | None = None
    content: Content | None = None
    finish_reason: str | None = None
    continuation_token: str | None = None
    finish_message: Any = None
    safety_ratings: Any = None
    grounding_metadata: Object | None = None
    citation_metadata: Citations | None = None
    url_context_metadata: Any = None
    logprobs_result: Any = None


class Chunk(CamelWire):
    response_id: Any = None
    model_version: Any = None
    candidates: list[Candidate] | None = None
    prompt_feedback: Object | None = None
    usage_metadata: Usage | None = None
