"""The common shapes of a posted item: text, reasoning, calls of functions, and results of text."""

from collections.abc import Callable
from typing import Literal

from partwise.codecs import parts
from partwise.codecs._common._json import Object
from partwise.codecs.formats._read_request.shapes import Empty, Filled, Shape, fitting
from partwise.codecs.formats.openai_responses.read_request import LONGEST_ID, RequestReader, stored_id


class _Text(Shape):
    type: Literal["input_text", "output_text"]
    text: str
    annotations: Empty = None
    logprobs: Empty = None


class _Summary(Shape, tag="summary_text"):
    text: str


class _Item(Shape, kw_only=True):
    id: Filled | None = None
    status: Literal["completed"] | None = None


class _Message(_Item, tag="message"):
    role: Literal["user", "assistant"]
    content: str | tuple[_Text]
    phase: str | None = None


class _Reasoning(_Item, tag="reasoning"):
    summary: list[_Summary]
    encrypted_content: str | None = None
    content: Empty = None


class _Call(_Item, tag="function_call"):
    call_id: str
    name: str
    arguments: str


class _Output(_Item, tag="function_call_output"):
    call_id: str
    output: str


_Fit = Callable[[Object], _Message | _Reasoning | _Call | _Output | None]
_fit: _Fit = fitting(_Message | _Reasoning | _Call | _Output)
_fit_untyped: _Fit = fitting(_Message)


class FastRequestReader(RequestReader):
    def read_item(self, item: Object) -> None:
        shaped = _fit(item) if "type" in item else _fit_untyped(item)
        if isinstance(shaped, _Message):
            self._plain_message(shaped)
        elif isinstance(shaped, _Reasoning):
            self.said += self.thoughts(
                [(one.text, None) for one in shaped.summary], shaped.id, shaped.encrypted_content
            )
        elif isinstance(shaped, _Call):
            echo = self.echo(id=stored_id(shaped.id), call_id=self.note_call(shaped.call_id, shaped.name, LONGEST_ID))
            input, invalid = self.arguments(shaped.arguments)
            self.said.append(parts.ToolUse(shaped.call_id, shaped.name, input, invalid=invalid, **echo))
        elif shaped is not None and shaped.call_id in self.tool_names:
            self.tell("tool", [parts.ToolResult(shaped.call_id, self.name_for(shaped.call_id), shaped.output)])
        else:
            super().read_item(item)

    def _plain_message(self, message: _Message) -> None:
        text = message.content if isinstance(message.content, str) else message.content[0].text
        if message.role == "user":
            self.tell("user", [parts.Text(text)])
            return
        id = stored_id(message.id)
        if message.phase and not id:
            self.budget.spend(len(message.phase))
        self.said.append(parts.Text(text, **self.echo(id=id, phase=message.phase)))
