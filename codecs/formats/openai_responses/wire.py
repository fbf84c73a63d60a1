"""The fields of Responses events that the reader uses. An item stays an object too, since it may go back whole."""

from typing import Any

from partwise.codecs._common._json import Object
from partwise.codecs.formats._read_stream.counts import Reported
from partwise.codecs.formats._read_stream.reader import Wire


class Incomplete(Wire):
    reason: str | None = None


class Response(Wire):
    id: Any = None
    model: Any = None
    status: str | None = None
    output: list[Object] | None = None
    usage: Reported | None = None
    error: Any = None
    incomplete_details: Incomplete | None = None


class Part(Wire):
    type: str = "output_text"
    text: str | None = None
    refusal: str | None = None
    annotations: list[Object] | None = None
    logprobs: Any = None


class Event(Wire):
    type: str
    output_index: int | None = None
    item_id: str | None = None
    call_id: str | None = None
    content_index: int | None = None
    summary_index: int | None = None
    response: Response | None = None
    item: Object | None = None
    part: Part | None = None
    annotation: Object | None = None
    delta: str | None = None
    text: str | None = None
    refusal: str | None = None
    arguments: Any = None
    logprobs: Any = None


class Prose(Wire):
    """A message or a reasoning item."""

    id: str | None = None
    phase: str | None = None
    status: str | None = None
    encrypted_content: str | None = None
    summary: list[Part] | None = None
    content: list[Object] | str | None = None


class Call(Wire):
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
