"""Encodes a history as the `messages` and `tools` of Ollama's chat endpoint."""

from collections.abc import Iterable, Iterator

from partwise.codecs import parts
from partwise.codecs._common._json import Object, present
from partwise.codecs._common.media_types import sniff_type
from partwise.codecs.convert._sources import Media, family_of
from partwise.codecs.formats._write_request import media
from partwise.codecs.formats._write_request.encoder import Encoder
from partwise.codecs.formats._write_request.tools import ToolDefinition, describe
from partwise.codecs.formats._write_request.turns import Turn, join_leading_system
from partwise.codecs.formats.ollama.write_options import Writer


class RequestEncoder(Encoder):
    """Encodes a history and its tools as the body of a request to Ollama."""

    options_writer = Writer
    plain_schemas = True

    def declare_tools(self, tools: Iterator[ToolDefinition]) -> Object:
        """Return the keys of the request that hold the tools."""
        return {"tools": [{"type": "function", "function": describe(tool, "parameters")} for tool in tools]}

    def write_conversation(self, turns: list[Turn]) -> Object:
        """Return the keys of the request that hold the history."""
        return {"messages": [message for turn in join_leading_system(turns) for message in self._encode_turn(turn)]}

    def accepts_media(self, part: Media) -> bool:
        """Return whether the provider takes this file from a user or a tool."""
        source = part.source
        if family_of(part) != "image" or not isinstance(source, parts.Base64Source):
            return False
        # The ollama client reads data that names a file as that file, and a path can be valid base64.
        may_be_path = not sniff_type(source.data) and ("/" in source.data or not source.data.endswith("="))
        return source.media_type in media.WEB_IMAGES and not may_be_path

    def _encode_turn(self, turn: Turn) -> Iterator[Object]:
        """Yield the messages for one turn: one for each tool result, or else at most one."""
        if turn.role == "system":
            if text := "\n\n".join(self.system_texts(turn)):
                yield {"role": "system", "content": text}
        elif turn.role == "tool":
            for result in self.walk(turn.parts):
                assert isinstance(result, parts.ToolResult)
                self.lose_error_flag(result)
                message = self._encode_message("tool", self.attachments(result), self.result_text(result))
                yield message | {"tool_name": result.name, "tool_call_id": result.tool_use_id}
        else:
            message = self._encode_message(turn.role, self.walk(turn.parts, turn.role))
            if message != {"role": turn.role, "content": ""}:
                yield message

    def _encode_message(self, role: str, message_parts: Iterable[parts.ContentPart], first_text: str = "") -> Object:
        """Return one message with the text, thinking, images and calls of these parts, after `first_text`."""
        texts, thoughts, images, calls = [first_text], [], [], []
        for part in message_parts:
            match part:
                case parts.Text():
                    texts.append(part.text)
                case parts.Thinking() if role == "assistant" and self.take("field"):
                    thoughts.append(part.text)
                case (
                    parts.Image(source=parts.Base64Source() as image)
                    | parts.ImageOutput(source=parts.Base64Source() as image)
                ) if self.accepts_media(part):
                    images.append(image.data)
                case parts.ToolUse(provider_executed=False):
                    calls.append({"id": part.id, "function": {"name": part.name, "arguments": self.object_input(part)}})
                case _:
                    self.leave_out(part)
        # A model's blocks are pieces of one text; anyone else's are paragraphs.
        content = ("" if role == "assistant" else "\n\n").join(filter(None, texts))
        thinking = "".join(thoughts) or None
        return present(role=role, content=content, thinking=thinking, images=images or None, tool_calls=calls or None)
