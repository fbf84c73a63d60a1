"""The fast path for the common posted messages: text, reasoning, function calls, and text results."""

from collections.abc import Callable
from typing import Literal

from partwise.codecs import parts
from partwise.codecs._common._json import Object, without
from partwise.codecs.formats._read_request.shapes import EmptyList, NonEmptyStr, Shape, shape_parser
from partwise.codecs.formats.openai_chat.read_request import MAX_ID_LENGTH, RequestReader


class _Text(Shape):
    type: Literal["text"]
    text: str


class _Function(Shape):
    name: str
    arguments: str


class _Call(Shape, tag="function"):
    id: str
    function: _Function
    index: int | None = None


class _Detail(Shape):
    type: Literal["reasoning.text"]
    text: str
    signature: str | None = None
    format: str | None = None
    id: str | None = None
    index: int | None = None


class _User(Shape, tag_field="role", tag="user"):
    content: str | list[_Text]


class _Result(Shape, tag_field="role", tag="tool"):
    tool_call_id: str
    content: str


class _Assistant(Shape, tag_field="role", tag="assistant"):
    content: str | None = None
    tool_calls: list[_Call] | None = None
    reasoning_content: NonEmptyStr | None = None
    reasoning: str | None = None
    reasoning_details: tuple[_Detail] | None = None
    annotations: EmptyList = None
    refusal: None = None
    audio: None = None
    function_call: None = None


_match_message: Callable[[Object], _User | _Result | _Assistant | None] = shape_parser(_User | _Result | _Assistant)


class FastRequestReader(RequestReader):
    """A RequestReader that converts the common messages to structs, and leaves any other to its base class."""

    def read_message(self, message: Object) -> None:
        """Read a common message by its struct, and leave any other to the general reader."""
        typed = _match_message(message)
        if isinstance(typed, _Assistant):
            self._read_plain_assistant(typed, message)
        elif isinstance(typed, _Result):
            id = typed.tool_call_id
            self.add_message("tool", [parts.ToolResult(id, self.tool_name_for(id), typed.content)])
        elif typed is None:
            super().read_message(message)
        elif isinstance(typed.content, str):
            self.add_message("user", [parts.Text(typed.content)])
        else:
            self.add_message("user", [parts.Text(block.text) for block in typed.content])

    def _read_plain_assistant(self, assistant: _Assistant, message: Object) -> None:
        """Add an assistant message to the history. `assistant` is the raw `message` as a struct."""
        content: list[parts.ContentPart] = []
        thought = None  # which the plain fields may mirror
        if assistant.reasoning_details:
            thought = assistant.reasoning_details[0].text
            detail = without(message["reasoning_details"][0], "text")
            content.append(parts.Thinking(thought, **self.echo_keywords(field="reasoning_details", detail=detail)))
        if assistant.reasoning_content and assistant.reasoning_content != thought:
            content.append(parts.Thinking(assistant.reasoning_content, **self.echo_keywords(field="reasoning_content")))
        if assistant.reasoning and assistant.reasoning not in (thought, assistant.reasoning_content):
            content.append(parts.Thinking(assistant.reasoning, **self.echo_keywords(field="reasoning")))
        if assistant.content:
            content.append(parts.Text(assistant.content))
        for number, call in enumerate(assistant.tool_calls or ()):
            name = call.function.name
            input, invalid = self.parse_arguments(call.function.arguments)
            own_id = self.register_call(call.id, name, MAX_ID_LENGTH, f".tool_calls[{number}]")
            content.append(parts.ToolUse(call.id, name, input, invalid=invalid, **self.echo_keywords(id=own_id)))
        self.add_message("assistant", content)
