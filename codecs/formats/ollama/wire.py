"""The fields of an Ollama record that the reader uses."""

from typing import Any

from partwise.codecs.formats._read_stream.reader import Count, Wire


class Function(Wire):
    name: str = ""
    arguments: Any = None


class ToolCall(Wire):
    function: Function
    id: str | None = None


class Message(Wire):
    content: str | None = None
    thinking: str | None = None
    images: list[str] | None = None
    tool_calls: list[ToolCall] | None = None


class Record(Wire):
    """One line of the stream. Chat puts the answer in `message`; generate puts it at the top."""

    model: Any = None
    message: Message | None = None
    response: str | None = None
    thinking: str | None = None
    image: str | None = None
    tool_calls: list[ToolCall] | None = None
    logprobs: Any = None
    done: bool | None = None


class Ending(Wire):
    """The fields that only the last record has."""

    done_reason: str | None = None
    prompt_eval_count: Count = None
    prompt_eval_cached_count: Count = None
    eval_count: Count = None
    context: list[int] | None = None
