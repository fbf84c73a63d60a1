"""The fast path for common posted contents: a whole turn of text, thoughts and calls, or a user's text or results."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

from partwise.codecs import parts
from partwise.codecs._common._json import Object
from partwise.codecs.formats._read_request.shapes import NonEmptyStr, Shape, shape_parser
from partwise.codecs.formats.gemini.read_contents import ContentsReader, result_key
from partwise.codecs.formats.gemini.read_request import RequestReader
from partwise.codecs.formats.gemini.signatures import envelope_from_signature


class _Call(Shape):
    name: str
    id: str = ""
    args: Object = {}


class _Response(Shape):
    name: str
    response: Object
    id: str = ""


class _ModelPart(Shape, rename="camel"):
    """A model's part with either text or a call, and with no envelope as its signature."""

    text: NonEmptyStr | None = None
    function_call: _Call | None = None
    thought: bool = False
    thought_signature: str = ""

    def __post_init__(self) -> None:
        if (self.text is None) is (self.function_call is None) or envelope_from_signature(self.thought_signature):
            raise ValueError("not one kind of data with Gemini's own signature")


class _UserPart(Shape, rename="camel"):
    """A user's part with either text or a function response."""

    text: NonEmptyStr | None = None
    function_response: _Response | None = None

    def __post_init__(self) -> None:
        if (self.text is None) is (self.function_response is None):
            raise ValueError("not one kind of data")


class _Model(Shape, tag_field="role", tag="model"):
    """A model's content in which no neighbouring texts need joining."""

    parts: list[_ModelPart]

    def __post_init__(self) -> None:
        if any(
            first.text and second.text and first.thought is second.thought for first, second in pairwise(self.parts)
        ):
            raise ValueError("texts that may have to be joined")


class _User(Shape, tag_field="role", tag="user"):
    parts: list[_UserPart]


_parse_content: Callable[[Object], _Model | _User | None] = shape_parser(_Model | _User)


class _FastContentsReader(ContentsReader):
    """A ContentsReader that parses common contents as structs, and leaves the others to its base."""

    def read_content(self, content: Object, following: object) -> None:
        """Read a common content by its struct, and leave any other to the general reader."""
        parsed = None if self.turn else _parse_content(content)
        if isinstance(parsed, _User):
            self.add_user_parts(list(map(self._convert_user_part, parsed.parts)))
        elif parsed and (following is None or (isinstance(following, dict) and following.get("role") == "user")):
            self.add_model_parts(list(map(self._convert_model_part, parsed.parts)))
        else:
            super().read_content(content, following)

    def _convert_user_part(self, part: _UserPart) -> Any:
        """Return the Text or ToolResult for a user's part."""
        if result := part.function_response:
            id, key = self.match_call(result.id, result.name), result_key(result.response)
            content = result.response if key == "response" else result.response[key]
            name = self.reader.tool_name_for(id, result.name)
            return parts.ToolResult(id, name, content, key == "error", **self.reader.echo_keywords(posted_as=key))
        return parts.Text(part.text or "")

    def _convert_model_part(self, part: _ModelPart) -> Any:
        """Return the Text, Thinking or ToolUse for a model's part."""
        signature, echo = part.thought_signature, self.reader.echo_keywords
        if call := part.function_call:
            own = echo(
                thought_signature=signature, thought=part.thought, id=call.id, unsigned=not (call.id or signature)
            )
            return parts.ToolUse(self.next_call_id(call.id), call.name, call.args, **own)
        kind = parts.Thinking if part.thought else parts.Text
        return kind(part.text or "", **echo(thought_signature=signature, thought=part.thought))


class FastRequestReader(RequestReader):
    """A RequestReader that takes the fast path for common contents."""

    contents_reader = _FastContentsReader
