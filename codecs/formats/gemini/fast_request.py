"""The common shapes of a posted content: a whole turn of text, thoughts and calls, and the user's text or results."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

from partwise.codecs import parts
from partwise.codecs._common._json import Object
from partwise.codecs.formats._read_request.shapes import Filled, Shape, fitting
from partwise.codecs.formats.gemini.read_contents import Contents, key_of
from partwise.codecs.formats.gemini.read_request import RequestReader
from partwise.codecs.formats.gemini.signatures import envelope_in


class _Call(Shape):
    name: str
    id: str = ""
    args: Object = {}


class _Response(Shape):
    name: str
    response: Object
    id: str = ""


class _Said(Shape, rename="camel"):
    text: Filled | None = None
    function_call: _Call | None = None
    thought: bool = False
    thought_signature: str = ""

    def __post_init__(self) -> None:
        if (self.text is None) is (self.function_call is None) or envelope_in(self.thought_signature):
            raise ValueError("not one kind of data with Gemini's own signature")


class _Given(Shape, rename="camel"):
    text: Filled | None = None
    function_response: _Response | None = None

    def __post_init__(self) -> None:
        if (self.text is None) is (self.function_response is None):
            raise ValueError("not one kind of data")


class _Model(Shape, tag_field="role", tag="model"):
    parts: list[_Said]

    def __post_init__(self) -> None:
        if any(one.text and other.text and one.thought is other.thought for one, other in pairwise(self.parts)):
            raise ValueError("texts that may have to be joined")


class _User(Shape, tag_field="role", tag="user"):
    parts: list[_Given]


_fit: Callable[[Object], _Model | _User | None] = fitting(_Model | _User)


class _FastContents(Contents):
    def read_content(self, content: Object, following: object) -> None:
        shaped = None if self.turn else _fit(content)
        if isinstance(shaped, _User):
            self.add_given(list(map(self._plain_given, shaped.parts)))
        elif shaped and (following is None or (isinstance(following, dict) and following.get("role") == "user")):
            self.add_said(list(map(self._plain_said, shaped.parts)))
        else:
            super().read_content(content, following)

    def _plain_given(self, part: _Given) -> Any:
        if result := part.function_response:
            id, key = self.answered(result.id, result.name), key_of(result.response)
            content, name = (
                result.response if key == "response" else result.response[key],
                self.reader.name_for(id, result.name),
            )
            return parts.ToolResult(id, name, content, key == "error", **self.reader.echo(posted_as=key))
        return parts.Text(part.text or "")

    def _plain_said(self, part: _Said) -> Any:
        signature, echo = part.thought_signature, self.reader.echo
        if call := part.function_call:
            own = echo(
                thought_signature=signature, thought=part.thought, id=call.id, unsigned=not (call.id or signature)
            )
            return parts.ToolUse(self.id_for(call.id), call.name, call.args, **own)
        kind = parts.Thinking if part.thought else parts.Text
        return kind(part.text or "", **echo(thought_signature=signature, thought=part.thought))


class FastRequestReader(RequestReader):
    contents = _FastContents
