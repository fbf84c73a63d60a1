"""The fast path for common posted messages: text, thinking, tool calls and text results."""

from collections.abc import Callable
from typing import Any, Literal

from partwise.codecs import parts
from partwise.codecs._common._json import Object
from partwise.codecs.formats._read_request.shapes import Shape, shape_parser
from partwise.codecs.formats.anthropic_messages.read_request import RequestReader


class _Text(Shape, tag="text"):
    text: str
    citations: None = None
    parsed_output: None = None


class _Thinking(Shape, tag="thinking"):
    thinking: str
    signature: str


class _ToolUse(Shape, tag="tool_use"):
    id: str
    name: str
    input: Object
    caller: Object | None = None


class _ResultText(Shape):
    type: Literal["text"]
    text: str


class _Result(Shape, tag="tool_result"):
    tool_use_id: str
    content: str | tuple[_ResultText]
    is_error: bool = False


class _User(Shape, tag_field="role", tag="user"):
    content: str | list[_Text | _Result]


class _Assistant(Shape, tag_field="role", tag="assistant"):
    content: str | list[_Text | _Thinking | _ToolUse]


_parse_message: Callable[[Object], _User | _Assistant | None] = shape_parser(_User | _Assistant)


class FastRequestReader(RequestReader):
    """A RequestReader that parses common messages as structs, and leaves the others to its base."""

    def read_message(self, message: Object) -> None:
        """Read a common message by its struct, and leave any other to the general reader."""
        if (parsed := _parse_message(message)) is None:
            super().read_message(message)
        elif isinstance(parsed.content, str):
            self.add_message(message["role"], [parts.Text(parsed.content)])
        elif isinstance(parsed, _User):
            self._read_user_blocks(parsed.content)
        else:
            self._read_assistant_blocks(parsed.content)

    def _read_user_blocks(self, blocks: list[_Text | _Result]) -> None:
        """Add a user's blocks to the history: the results as a tool message, then the texts as a user message."""
        results, texts = [], []
        for block in blocks:
            if isinstance(block, _Text):
                texts.append(parts.Text(block.text))
            else:
                id, text = block.tool_use_id, block.content if isinstance(block.content, str) else block.content[0].text
                results.append(parts.ToolResult(id, self.tool_name_for(id), text, block.is_error))
        self.add_message("tool", results)
        self.add_message("user", texts)

    def _read_assistant_blocks(self, blocks: list[_Text | _Thinking | _ToolUse]) -> None:
        """Add an assistant's text, thinking and tool calls to the history as one message."""
        content: list[Any] = []
        for number, block in enumerate(blocks):
            if isinstance(block, _Text):
                content.append(parts.Text(block.text))
            elif isinstance(block, _Thinking):
                content.append(self.thinking_part(block.thinking, block.signature))
            else:
                self.register_call(block.id, block.name, place=f".content[{number}]")
                echo = {} if block.caller is None else self.echo_keywords(fields={"caller": block.caller})
                content.append(parts.ToolUse(block.id, block.name, block.input, **echo))
        self.add_message("assistant", content)
