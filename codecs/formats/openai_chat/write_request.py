"""A history to chat's `messages` and `tools`."""

import re
from collections.abc import Iterator

from partwise.codecs import _json, parts
from partwise.codecs._json import Object, present
from partwise.codecs._media import audio_format
from partwise.codecs.convert._sources import url_of
from partwise.codecs.formats._write_request.encoder import Encoder, ToolDefinition, as_functions
from partwise.codecs.formats._write_request.turns import Turn
from partwise.codecs.formats.openai_chat import CALL_ID, REASONING_FIELDS, text_key
from partwise.codecs.loss import Losses

_MISTRAL_CALL_ID = re.compile(r"[a-zA-Z0-9]{9}")


class RequestEncoder(Encoder):
    def __init__(self, provider: str, lose: Losses) -> None:
        super().__init__(provider, lose)
        self.call_id = _MISTRAL_CALL_ID if "mistral" in provider.lower() else CALL_ID

    def own_id(self, echo: Object) -> object:
        return echo.get("id")

    def encode(self, turns: list[Turn], tools: list[ToolDefinition]) -> Object:
        return present(messages=[m for turn in turns for m in self._messages(turn)], tools=as_functions(tools))

    def _messages(self, turn: Turn) -> Iterator[Object]:
        if turn.role == "assistant":
            yield from self._assistant(turn)
        elif turn.role == "tool":
            yield from self._results(turn)
        elif turn.role == "system":
            yield from _message("system", [{"type": "text", "text": text} for text in self.system_texts(turn)])
        else:
            yield from _message("user", [item for part in self.walk(turn.parts) for item in self._given(part)])

    def _given(self, part: parts.ContentPart) -> Iterator[Object]:
        match part:
            case parts.Text():
                yield {"type": "text", "text": part.text}
            case parts.Image() | parts.ImageOutput() if url := url_of(part.source):
                yield {"type": "image_url", "image_url": {"url": url}}
            case parts.Audio(source=parts.Base64Source() as audio) if audio_format(audio.media_type) in ("wav", "mp3"):
                format = audio_format(audio.media_type)
                yield {"type": "input_audio", "input_audio": {"data": audio.data, "format": format}}
            case parts.Document(source=parts.Base64Source()):
                yield {"type": "file", "file": {"file_data": url_of(part.source), "filename": self.document_name(part)}}
            case parts.Document(source=parts.FileIdSource() as file):
                self.lose.fields(part, "an uploaded file", "name")
                yield {"type": "file", "file": {"file_id": file.id}}
            case parts.Opaque() if block := self.take("block", dict):
                yield block
            case _:
                self.leave_out(part)

    def _results(self, turn: Turn) -> Iterator[Object]:
        media: list[Object] = []
        for result in self.walk(turn.parts):
            assert isinstance(result, parts.ToolResult)
            self.lose_error_flag(result)
            texts = [self.result_text(result)]
            for part in self.attachments(result):
                if isinstance(part, parts.Text):
                    texts.append(part.text)
                elif items := list(self._given(part)):
                    self.lose("a tool message takes only text, so this goes in a user message after the results")
                    media += items
            yield {"role": "tool", "tool_call_id": result.tool_use_id, "content": "\n\n".join(filter(None, texts))}
        yield from _message("user", media)

    def _assistant(self, turn: Turn) -> Iterator[Object]:
        message: Object = {}
        content: list[Object] = []
        for part in self.walk(turn.parts):
            match part:
                case parts.Text():
                    content.append({"type": "text", "text": part.text})
                case parts.Thinking() | parts.RedactedThinking() if self.echo.get("field"):
                    self._add_reasoning(part, message, content)
                case parts.ToolUse(provider_executed=False):
                    message.setdefault("tool_calls", []).append(self._call(part))
                case parts.AudioOutput() if audio_id := self.take("audio_id"):
                    message["audio"] = {"id": audio_id}
                case parts.Opaque() if block := self.take("block", dict):
                    content.append(block)
                case parts.Opaque() if annotation := self.take("annotation", dict):
                    message.setdefault("annotations", []).append(annotation)
                case _:
                    self.leave_out(part)
        message |= {field: "".join(message[field]) for field in REASONING_FIELDS if field in message}
        message |= present(extra_content=self.message_echo(turn).get("extra_content"))
        text = "".join(item["text"] for item in content) if all(map(_is_text, content)) else content
        if text or message:
            yield {"role": "assistant", "content": text or (None if "tool_calls" in message else ""), **message}

    def _add_reasoning(
        self, part: parts.Thinking | parts.RedactedThinking, message: Object, content: list[Object]
    ) -> None:
        field, text = self.take("field"), part.text if isinstance(part, parts.Thinking) else ""
        if field == "reasoning_details" and (detail := self.take("detail", dict)):
            key = text_key(detail)
            if key and not text and field not in message:  # a late signature, for text that came in a plain field
                text = "".join(message.get("reasoning", ()))
            message.setdefault(field, []).append(detail | {key: text} if key else detail)
        elif field == "content":
            content.append({"type": "thinking", "thinking": [{"type": "text", "text": text}]})
        elif field in REASONING_FIELDS:
            message.setdefault(field, []).append(text)
        else:
            self.leave_out(part)
        message |= present(reasoning_opaque=self.take("reasoning_opaque"))

    def _call(self, call: parts.ToolUse) -> Object:
        self.take("id")
        if self.take("type") == "custom":
            kind, body = "custom", {"name": call.name, "input": _json.as_text(call.input)}
        else:
            kind, body = "function", {"name": call.name, "arguments": _json.dumps(self.object_input(call))}
        return present(id=call.id, type=kind, **{kind: body}, extra_content=self.take("extra_content", object))


def _is_text(item: Object) -> bool:
    return item.get("type") == "text" and isinstance(item.get("text"), str)


def _message(role: str, content: list[Object]) -> Iterator[Object]:
    """A lone text goes as a string, which every compatible server takes."""
    if content:
        yield {"role": role, "content": content[0]["text"] if len(content) == 1 and _is_text(content[0]) else content}
