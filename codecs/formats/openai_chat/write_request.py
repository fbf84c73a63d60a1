"""Encodes a history as chat's `messages` and `tools`."""

from collections.abc import Iterator
from itertools import takewhile
from typing import Any

from partwise.codecs import parts
from partwise.codecs._common import _json
from partwise.codecs._common._json import Object, present
from partwise.codecs._common.media_types import audio_format
from partwise.codecs.convert._sources import Media, family_of, url_of
from partwise.codecs.formats._write_request import media
from partwise.codecs.formats._write_request.encoder import Encoder
from partwise.codecs.formats._write_request.tools import ToolDefinition, describe
from partwise.codecs.formats._write_request.turns import Turn, join_leading_system
from partwise.codecs.formats.openai_chat import REASONING_FIELDS, detail_text_key
from partwise.codecs.formats.openai_chat.write_options import Writer

_TEXT_FIELDS = frozenset(("refusal", *REASONING_FIELDS))


class RequestEncoder(Encoder):
    """Encodes a history and its tools as the body of a chat request."""

    options_writer = Writer
    strict_tool = {"function": {"strict": True}}

    def provider_call_id(self, echo: Object) -> object:
        """Return the id under which the provider knows a call of its own, if its echo says."""
        return echo.get("id")

    def declare_tools(self, tools: Iterator[ToolDefinition]) -> Object:
        """Return the keys of the request that hold the tools."""
        return {"tools": list(map(self._encode_tool, tools))}

    def _encode_tool(self, tool: ToolDefinition) -> Object:
        """Return the entry of `tools` for a function or a custom tool."""
        if custom := self.take("custom", dict):
            return {"type": "custom", "custom": custom | {"name": tool.name}}
        return self.with_fields({"type": "function", "function": describe(tool, "parameters")})

    def write_conversation(self, turns: list[Turn]) -> Object:
        """Return the keys of the request that hold the history."""
        messages: list[Object] = []
        for turn in join_leading_system(turns):
            if turn.role == "tool":
                messages += self._encode_results(turn)
                continue
            message = self._encode_assistant(turn) if turn.role == "assistant" else self._encode_input_message(turn)
            if message:
                messages.append(message | self.message_fields(turn) if turn.message.provider_echoes else message)
        leading = list(takewhile(lambda message: message["role"] == "system", messages))
        if len(leading) > 1:
            messages[: len(leading)] = [_merge_system_messages(leading)]  # all that stood between them was left out
        return {"messages": messages}

    def accepts_media(self, part: Media) -> bool:
        """Return whether the provider takes this file from a user or a tool."""
        source, kind = part.source, family_of(part)
        if isinstance(source, parts.FileIdSource):
            return kind == "document"
        is_inline = isinstance(source, parts.Base64Source)
        if not (is_inline or media.is_on_the_web(source)):
            return False
        if "type" in self.echo:  # a compatible server's own kind of part, as a client posted it
            return True
        if kind == "image":
            return media.is_web_image(source)
        if kind == "audio":
            return is_inline and audio_format(source.media_type or "") in ("wav", "mp3")
        return kind == "document" and media.is_pdf(source) and (is_inline or self.profile.pdf_as_url)

    def _encode_input_message(self, turn: Turn) -> Object | None:
        """Return the message for a user or system turn, or None if nothing in it can be sent."""
        content: list[Object] = []
        for part in self.walk(turn.parts):
            if turn.role == "system" and not (isinstance(part, parts.Text) and part.text.strip()):
                self.leave_out(part, "a system message takes only text that is not blank")
            elif item := self._encode_input_part(part):
                content.append(self.add_cache_control(item))
        # A lone text goes as a string, which every compatible server takes.
        can_join = (len(content) == 1 or turn.role == "system") and all(map(_is_plain_text, content))
        body = "\n\n".join([item["text"] for item in content]) if can_join else content
        return {"role": turn.role, "content": body} if content else None

    def _encode_input_part(self, part: parts.ContentPart) -> Object | None:
        """Return the content block for a part from a user, the system or a tool, or warn and return None."""
        if type(part) is parts.Text:
            return self.with_fields({"type": "text", "text": part.text})
        if isinstance(part, Media):
            return self.with_fields(self._encode_media(part))
        block: Object | None = self.take("block", dict) if isinstance(part, parts.Opaque) else None
        if not block:
            self.leave_out(part)
        return block

    def _encode_media(self, part: Media) -> Object:
        """Return the content block for an image, audio, video or document."""
        source, kind = part.source, family_of(part)
        posted = self.take("type")
        if isinstance(source, parts.FileIdSource):
            self.lose.fields(part, "an uploaded file", "name")
            return {"type": "file", "file": {"file_id": source.id}}
        if kind == "audio" and isinstance(source, parts.Base64Source) and posted != "audio_url":
            audio = {"data": source.data, "format": audio_format(source.media_type)}
            return {"type": "input_audio", "input_audio": audio}
        if not isinstance(part, parts.Document):
            return {"type": f"{kind}_url", f"{kind}_url": {"url": url_of(source)}}
        if posted == "image_url":
            return {"type": posted, posted: {"url": url_of(source)}}
        if posted == "document_url" or (self.profile.pdf_as_url and not posted):
            return present(type="document_url", document_url=url_of(source), document_name=part.name)
        return {"type": "file", "file": {"file_data": url_of(source), "filename": self.document_name(part)}}

    def _encode_results(self, turn: Turn) -> list[Object]:
        """Return a tool message for each result, and then one user message with any attachments that are not text."""
        messages, moved = [], []
        for result in self.walk(turn.parts):
            assert isinstance(result, parts.ToolResult)
            if result.is_error:
                self.lose_error_flag(result)
            texts = [self.result_text(result)]
            for part in self.attachments(result):
                if isinstance(part, parts.Text):
                    texts.append(part.text)
                elif item := self._encode_input_part(part):
                    self.lose("a tool message takes only text, so this goes in a user message after the results")
                    moved.append(item)
            content: Any = "\n\n".join(filter(None, texts))
            if result.cache_control and not _is_plain_text(
                item := self.add_cache_control({"type": "text", "text": content})
            ):
                content = [item]
            messages.append(self.with_fields({"role": "tool", "tool_call_id": result.tool_use_id, "content": content}))
        return [*messages, {"role": "user", "content": moved}] if moved else messages

    def _encode_assistant(self, turn: Turn) -> Object | None:
        """Return the message for an assistant turn, or None if nothing in it can be sent."""
        message: Object = {}  # its texts are lists of pieces until all have come
        content: list[Object] = []
        part: Any
        for part in self.walk(turn.parts, turn.role):
            kind = type(part)
            if kind is parts.Text:
                if not (self.echo or part.cache_control):
                    content.append({"type": "text", "text": part.text})
                elif self.take("refusal", bool):
                    message.setdefault("refusal", []).append(part.text)
                else:
                    content.append(self.add_cache_control(self.with_fields({"type": "text", "text": part.text})))
            elif kind is parts.ToolUse and not part.provider_executed:
                message.setdefault("tool_calls", []).append(self._encode_call(part))
            elif (kind is parts.Thinking or kind is parts.RedactedThinking) and self.echo.get("field"):
                self._add_reasoning(part, message, content)
            elif kind is parts.Thinking and self.profile.reasoning_in_text and not part.provider_echoes:
                content.append({"type": "text", "text": f"<think>{part.text}</think>"})
            elif kind is parts.AudioOutput and (audio_id := self.take("audio_id")):
                message["audio"] = {"id": audio_id}
            elif kind is parts.Opaque and (block := self.take("block", dict)):
                content.append(block)
            elif kind is parts.Opaque and (annotation := self.take("annotation", dict)):
                message.setdefault("annotations", []).append(annotation)
            else:
                self.leave_out(part)
        for key in _TEXT_FIELDS.intersection(message) if message else ():
            message[key] = "".join(message[key])
        if turn.message.provider_echoes:
            echo = self.message_echo(turn)
            message |= present(extra_content=echo.get("extra_content"))
            if echo.get("empty_field") in REASONING_FIELDS and (content or message):
                message.setdefault(echo["empty_field"], "")
        if self.profile.reasoning_on_calls and "tool_calls" in message:
            message.setdefault("reasoning_content", "")
        body = "".join([item["text"] for item in content]) if all(map(_is_plain_text, content)) else content
        if not (body or message):
            return None
        return {"role": "assistant", "content": body or (None if "tool_calls" in message else ""), **message}

    def _add_reasoning(
        self, part: parts.Thinking | parts.RedactedThinking, message: Object, content: list[Object]
    ) -> None:
        """Add reasoning to `message` or to its `content`, in the field that its echo says it came from."""
        field = self.take("field")
        text = part.text if isinstance(part, parts.Thinking) else ""
        if block := self.echo and self.take("thinking_block", dict):
            whole = block if block.get("type") != "thinking" else {"type": "thinking", "thinking": text} | block
            message.setdefault("thinking_blocks", []).append(whole)
        if field == "reasoning_details" and (detail := self.take("detail", dict)):
            key = detail_text_key(detail)
            if key and not text and field not in message:  # a late signature, for text that came in a plain field
                text = "".join(message.get("reasoning", ()))
            message.setdefault(field, []).append(detail | {key: text} if key else detail)
        elif field == "content":
            content.append({"type": "thinking", "thinking": [{"type": "text", "text": text}]})
        elif field in REASONING_FIELDS:
            message.setdefault(field, []).append(text)
        elif not block:
            self.leave_out(part)
        if self.echo:
            message |= present(reasoning_opaque=self.take("reasoning_opaque"))

    def _encode_call(self, call: parts.ToolUse) -> Object:
        """Return the entry of `tool_calls` for a call."""
        if self.echo and self.take("type") == "custom":
            kind, body = "custom", {"name": call.name, "input": _json.as_text(call.input)}
        else:
            kind, body = "function", {"name": call.name, "arguments": _json.dumps(self.object_input(call))}
        sent = {"id": call.id, "type": kind, kind: body}
        if self.echo:
            self.take("id")
            sent = self.with_fields(sent | present(extra_content=self.take("extra_content", object)))
        return sent


def _merge_system_messages(messages: list[Object]) -> Object:
    """Merge system messages into one, whose content is a string if all of theirs are."""
    contents = [message["content"] for message in messages]
    if texts := list(takewhile(lambda content: isinstance(content, str), contents)):
        contents[: len(texts)] = ["\n\n".join(texts)]
    if len(contents) == 1:
        return messages[0] | {"content": contents[0]}
    lists = [content if isinstance(content, list) else [{"type": "text", "text": content}] for content in contents]
    return messages[0] | {"content": [item for items in lists for item in items]}


def _is_plain_text(item: Object) -> bool:
    """Return whether a content block is text with no other keys, so that it can be sent as a string."""
    return len(item) == 2 and item.get("type") == "text" and isinstance(item.get("text"), str)
