"""The fast path for the common posted items: text, reasoning, function calls, and text results."""

from collections.abc import Callable
from typing import Literal

from partwise.codecs import parts
from partwise.codecs._common._json import Object
from partwise.codecs.formats._read_request.shapes import EmptyList, NonEmptyStr, Shape, shape_parser
from partwise.codecs.formats.openai_responses.read_request import MAX_ID_LENGTH, RequestReader, stored_id


class _Text(Shape):
    type: Literal["input_text", "output_text"]
    text: str
    annotations: EmptyList = None
    logprobs: EmptyList = None


class _Summary(Shape, tag="summary_text"):
    text: str


class _Item(Shape, kw_only=True):
    id: NonEmptyStr | None = None
    status: Literal["completed"] | None = None


class _Message(_Item, tag="message"):
    role: Literal["user", "assistant"]
    content: str | tuple[_Text]
    phase: str | None = None


class _Reasoning(_Item, tag="reasoning"):
    summary: list[_Summary]
    encrypted_content: str | None = None
    content: EmptyList = None


class _Call(_Item, tag="function_call"):
    call_id: str
    name: str
    arguments: str


class _Output(_Item, tag="function_call_output"):
    call_id: str
    output: str


_Matcher = Callable[[Object], _Message | _Reasoning | _Call | _Output | None]
_match_item: _Matcher = shape_parser(_Message | _Reasoning | _Call | _Output)
_match_untyped_item: _Matcher = shape_parser(_Message)


class FastRequestReader(RequestReader):
    """A RequestReader that converts the common items to structs, and leaves any other to its base class."""

    def read_item(self, item: Object) -> None:
        """Read a common input item by its struct, and leave any other to the general reader."""
        typed = _match_item(item) if "type" in item else _match_untyped_item(item)
        if isinstance(typed, _Message):
            self._read_plain_message(typed)
        elif isinstance(typed, _Reasoning):
            self.assistant_parts += self.reasoning_parts(
                [(summary.text, None) for summary in typed.summary], typed.id, typed.encrypted_content
            )
        elif isinstance(typed, _Call):
            echo = self.echo_keywords(
                id=stored_id(typed.id), call_id=self.register_call(typed.call_id, typed.name, MAX_ID_LENGTH)
            )
            input, invalid = self.parse_arguments(typed.arguments)
            self.assistant_parts.append(parts.ToolUse(typed.call_id, typed.name, input, invalid=invalid, **echo))
        elif typed is not None and typed.call_id in self.tool_names:
            self.add_input_message(
                "tool", [parts.ToolResult(typed.call_id, self.tool_name_for(typed.call_id), typed.output)]
            )
        else:
            super().read_item(item)

    def _read_plain_message(self, message: _Message) -> None:
        """Add a user or assistant message that has a single text."""
        text = message.content if isinstance(message.content, str) else message.content[0].text
        if message.role == "user":
            self.add_input_message("user", [parts.Text(text)])
            return
        id = stored_id(message.id)
        if message.phase and not id:
            self.budget.spend(len(message.phase))
        self.assistant_parts.append(parts.Text(text, **self.echo_keywords(id=id, phase=message.phase)))
