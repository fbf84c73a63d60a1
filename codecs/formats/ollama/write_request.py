"""A history to the `messages` and `tools` of Ollama's chat endpoint."""

from collections.abc import Iterable, Iterator

from partwise.codecs import parts
from partwise.codecs._json import Object, present
from partwise.codecs.formats._write_request.encoder import Encoder, ToolDefinition, as_functions
from partwise.codecs.formats._write_request.turns import Turn


class RequestEncoder(Encoder):
    def encode(self, turns: list[Turn], tools: list[ToolDefinition]) -> Object:
        return present(messages=[m for turn in turns for m in self._messages(turn)], tools=as_functions(tools))

    def _messages(self, turn: Turn) -> Iterator[Object]:
        if turn.role == "system":
            if text := "\n\n".join(self.system_texts(turn)):
                yield {"role": "system", "content": text}
        elif turn.role == "tool":
            for result in self.walk(turn.parts):
                assert isinstance(result, parts.ToolResult)
                self.lose_error_flag(result)
                yield self._message("tool", self.attachments(result), self.result_text(result)) | {
                    "tool_name": result.name
                }
        elif (message := self._message(turn.role, self.walk(turn.parts))) != {"role": turn.role, "content": ""}:
            yield message

    def _message(self, role: str, said: Iterable[parts.ContentPart], first_text: str = "") -> Object:
        texts, thoughts, images, calls = [first_text], [], [], []
        for part in said:
            match part:
                case parts.Text():
                    texts.append(part.text)
                case parts.Thinking() if role == "assistant" and self.take("field"):
                    thoughts.append(part.text)
                case (
                    parts.Image(source=parts.Base64Source() as image)
                    | parts.ImageOutput(source=parts.Base64Source() as image)
                ):
                    images.append(image.data)
                case parts.ToolUse(provider_executed=False):
                    calls.append({"function": {"name": part.name, "arguments": self.object_input(part)}})
                case _:
                    self.leave_out(part)
        # A model's blocks are pieces of one text; anyone else's are paragraphs.
        content = ("" if role == "assistant" else "\n\n").join(filter(None, texts))
        thinking = "".join(thoughts) or None
        return present(role=role, content=content, thinking=thinking, images=images or None, tool_calls=calls or None)
