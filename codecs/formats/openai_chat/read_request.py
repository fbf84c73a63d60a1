"""Parses a request to OpenAI's chat, or to a compatible server, into a history."""

from collections.abc import Iterator
from typing import Any

from partwise.codecs import parts
from partwise.codecs._common._json import Object, dumps, field_of, without
from partwise.codecs._common.media_types import audio_type, family
from partwise.codecs._trust.envelope import Sealed, is_envelope
from partwise.codecs.convert._sources import source_of
from partwise.codecs.formats._options import TOOL_MODES
from partwise.codecs.formats._read_request.reader import (
    BaseRequestReader,
    free_text_schema,
    other_fields,
    parse_file_data,
)
from partwise.codecs.formats._read_request.settings import PostedSettings
from partwise.codecs.formats._write_request.media import PDF
from partwise.codecs.formats._write_request.tools import ToolDefinition
from partwise.codecs.formats.openai_chat import REASONING_FIELDS, detail_text_key

MAX_ID_LENGTH = 40
_URL_PART_TYPES: dict[str, Any] = {"image_url": parts.Image, "video_url": parts.Video, "audio_url": parts.Audio}
# What the openai client adds to a message that it has accumulated, and no server wants back.
_CLIENT_ONLY_KEYS = ("parsed", "parsed_arguments", "index", "annotations")
# These say how the vendor is to file a request, and change nothing in the answer.
_BOOKKEEPING_KEYS = (
    *("store", "metadata", "client_metadata", "user", "safety_identifier"),
    *("prompt_cache_key", "prompt_cache_retention", "prompt_cache_options"),
)
_REASONING_KEYS = ("reasoning_details", "thinking_blocks", "reasoning_opaque", *REASONING_FIELDS)
_HANDLED_KEYS = (
    "role",
    "content",
    "refusal",
    "audio",
    "tool_calls",
    "function_call",
    "extra_content",
    *_REASONING_KEYS,
)


class RequestReader(BaseRequestReader):
    """Parses the messages, tools and options of a posted chat request."""

    def read_conversation(self) -> None:
        """Read the posted conversation into messages."""
        for message in self.iter_objects(self.body, "messages", required=True):
            self.read_message(message)

    def read_message(self, message: Object) -> None:
        """Parse one posted message, and add it to the history."""
        role = self.read_role(message, "system", "developer", "user", "assistant", "tool", "function")
        if role == "assistant":
            self._read_assistant(message)
            return
        if role in ("tool", "function") and not isinstance(message.get("content"), str | list | None):
            message |= {"content": dumps(message["content"])}  # as people write a history by hand
        content = list(map(self._parse_input_block, self.iter_blocks(message)))
        if role in ("tool", "function"):
            id = self.get(message, "tool_call_id", str) if role == "tool" else self._legacy_id(-1)
            self.add_message(
                "tool",
                [self.tool_result(id, content, **self.part_keywords(message, "role", "content", "tool_call_id"))],
            )
        else:
            fields = {key: value for key, value in other_fields(message, "role", "content").items() if value != []}
            if role == "developer":
                fields["role"] = role
            self.add_message("user" if role == "user" else "system", content, fields=fields)

    def _legacy_id(self, offset: int = 0) -> str:
        """Make up an id from a message's position, for the older `function_call`, which has none.

        The message after a call answers it, so a result passes an `offset` of -1.
        """
        return f"call_{len(self.messages) + offset}"

    def _parse_input_block(self, block: Object) -> Any:
        """Return the part for one content block of a user, system or tool message."""
        kind = self.get(block, "type", str)
        if kind == "text":
            return parts.Text(self.get(block, "text", str), **self.part_keywords(block, "text"))
        if kind in _URL_PART_TYPES:
            link = self.get(block, kind, dict | str)
            link = {"url": link} if isinstance(link, str) else link
            with self.inside(kind):
                source = source_of(self.get(link, "url", str))
            is_file = kind == "image_url" and source.media_type == PDF  # as Gemini's chat endpoint takes one
            posted_as = kind if is_file or kind != "image_url" else None
            extras = self.part_keywords(block, kind, inner={kind: other_fields(link, "url")}, type=posted_as)
            return (parts.Document if is_file else _URL_PART_TYPES[kind])(source, **extras)
        if kind == "input_audio" and isinstance(audio := block.get(kind), dict):
            with self.inside(kind):
                data = self.get(audio, "data", str)
                if data.startswith(("data:", "http://", "https://")):  # as only some servers take it
                    return self.opaque(block)
                format = self.get(audio, "format", str)
            extras = self.part_keywords(block, kind, type=None if format in ("wav", "mp3") else kind)
            return parts.Audio.from_data(data, audio_type(format), **extras)
        if kind == "document_url" and not isinstance(block.get(kind), dict):
            extras = self.part_keywords(block, kind, "document_name", type=kind)
            name = self.get(block, "document_name", str, None)
            return parts.Document(source_of(self.get(block, kind, str)), name, **extras)
        if kind == "file" and isinstance(file := block.get(kind), dict) and "file_url" not in file:
            with self.inside(kind):
                return self._parse_file(block, file)
        return self.opaque(block)

    def _parse_file(self, block: Object, file: Object) -> parts.Document:
        """Return the Document for a `file` block, which has an uploaded file's id or inline data."""
        if id := self.get(file, "file_id", str, None):
            extras = self.part_keywords(block, "file", inner={"file": other_fields(file, "file_id")})
            return parts.Document(parts.FileIdSource(id), **extras)
        name = self.get(file, "filename", str, None)
        source = parse_file_data(self.get(file, "file_data", str), name)
        is_usual = isinstance(source, parts.Base64Source) and (
            source.media_type == PDF or family(source.media_type) == "text"
        )
        inner = {"file": other_fields(file, "file_data", "filename")}
        return parts.Document(
            source, name, **self.part_keywords(block, "file", inner=inner, type=None if is_usual else "file")
        )

    def _read_assistant(self, message: Object) -> None:
        """Parse an assistant message with its reasoning and its calls, and add it to the history."""
        reasoning = [] if message.keys().isdisjoint(_REASONING_KEYS) else list(self._parse_reasoning(message))
        content = [part for part in reasoning if type(part) is not Sealed]
        content += (part for block in self.iter_blocks(message) for part in self._parse_assistant_block(block))
        if refusal := self.get(message, "refusal", str, None):
            content.append(parts.Text(refusal, **self.echo_keywords(refusal=True)))
        if audio := self.get(message, "audio", dict, None):
            with self.inside("audio"):
                source = parts.Base64Source("audio/pcm", self.get(audio, "data", str, ""))
                transcript = self.get(audio, "transcript", str, None)
                content.append(
                    parts.AudioOutput(source, transcript, **self.echo_keywords(audio_id=self.get(audio, "id", str)))
                )
        annotations = self.iter_objects(message, "annotations")  # OpenRouter takes back the files that it has parsed
        files = [
            self.opaque(annotation, "annotation") for annotation in annotations if annotation.get("type") == "file"
        ]
        content += files
        self.budget.count_parts(files)
        call_envelopes: list[Sealed] = []  # each has the turn as far as it had come
        content += (
            self._parse_call(_extract_envelope(call, call_envelopes))
            for call in self.iter_objects(message, "tool_calls")
        )
        if legacy := self.get(message, "function_call", dict, None):
            content.append(self._parse_call({"id": self._legacy_id(), "function": legacy}))
        self.add_message(
            "assistant",
            content + ([part for part in reasoning if type(part) is Sealed] or call_envelopes[-1:]),
            fields=other_fields(message, *_HANDLED_KEYS, *_CLIENT_ONLY_KEYS),
            extra_content=message.get("extra_content"),
            empty_field="reasoning_content" if message.get("reasoning_content") == "" else None,
        )

    def _parse_reasoning(self, message: Object) -> Iterator[Any]:
        """Yield a message's reasoning parts and envelopes. A plain field that mirrors signed blocks is skipped."""
        plain = {field: text for field in REASONING_FIELDS if (text := self.get(message, field, str, None))}
        details_text = ""
        for detail in self.iter_objects(message, "reasoning_details"):
            key = detail_text_key(detail)
            if is_envelope(detail.get("data")):
                yield Sealed(detail["data"])
            elif key is None:
                yield parts.RedactedThinking(**self.echo_keywords(field="reasoning_details", detail=detail))
            else:
                text = self.get(detail, key, str, "")
                details_text += text
                yield parts.Thinking(text, **self.echo_keywords(field="reasoning_details", detail=without(detail, key)))
        blocks = list(self.iter_objects(message, "thinking_blocks"))
        texts = [self.get(block, "thinking", str, "") for block in blocks]
        mirror = next((field for field, text in plain.items() if text == "".join(texts)), "thinking_blocks")
        for block, text in zip(blocks, texts, strict=True):
            if block.get("type") == "thinking":
                yield parts.Thinking(
                    text, **self.echo_keywords(field=mirror, thinking_block=without(block, "thinking"))
                )
            else:
                yield parts.RedactedThinking(**self.echo_keywords(field="thinking_blocks", thinking_block=block))
        seen = {details_text, "".join(texts)}
        opaque = self.get(message, "reasoning_opaque", str, None)
        for field, text in plain.items():
            if text not in seen:
                seen.add(text)
                yield parts.Thinking(text, **self.echo_keywords(field=field, reasoning_opaque=opaque))
                opaque = None
        if opaque:
            yield parts.Thinking("", **self.echo_keywords(field="reasoning_text", reasoning_opaque=opaque))

    def _parse_assistant_block(self, block: Object) -> Iterator[Any]:
        """Yield the parts for one content block of an assistant message."""
        kind, pieces = self.get(block, "type", str), block.get("thinking")
        if kind == "text":
            if text := self.get(block, "text", str):
                yield parts.Text(text, **self.part_keywords(block, "text"))
        elif kind == "refusal":
            yield parts.Text(self.get(block, "refusal", str), **self.echo_keywords(refusal=True))
        elif kind == "thinking" and isinstance(pieces, list) and not other_fields(block, "type", "thinking", "closed"):
            for piece in self.iter_objects(block, "thinking"):
                if piece.get("type") == "text":
                    yield parts.Thinking(self.get(piece, "text", str), **self.echo_keywords(field="content"))
                else:
                    yield self.opaque({"type": "thinking", "thinking": [piece]})
        else:
            yield self.opaque(block)

    def _parse_call(self, call: Object) -> parts.ToolUse:
        """Return the ToolUse for one entry of `tool_calls`, of a function or of a custom tool."""
        kind = (
            "custom"
            if call.get("type") == "custom" or (call.get("custom") and not call.get("function"))
            else "function"
        )
        id, body = self.get(call, "id", str), self.get(call, kind, dict)
        with self.inside(kind):
            name = self.get(body, "name", str)
            input, invalid = (
                (self.get(body, "input", str, ""), False)
                if kind == "custom"
                else self.parse_arguments(body.get("arguments"))
            )
        echo = self.echo_keywords(
            id=self.register_call(id, name, MAX_ID_LENGTH),
            type="custom" if kind == "custom" else None,
            extra_content=call.get("extra_content"),
            fields=other_fields(call, "id", "type", "function", "custom", "extra_content", *_CLIENT_ONLY_KEYS),
        )
        return parts.ToolUse(id, name, input, invalid=invalid, **echo)

    def read_tool(self, tool: Object) -> list[ToolDefinition] | None:
        """Return the definitions in one entry of the posted tools, or None for a built-in tool."""
        if tool.get("type") == "custom":
            custom = self.get(tool, "custom", dict)
            with self.inside("custom"):
                return [self.define_tool(custom, free_text_schema(custom), custom=custom)]
        if tool.get("type") not in (None, "function"):
            return None
        function = self.get(tool, "function", dict)
        inner = other_fields(function, "name", "description", "parameters")
        fields = other_fields(tool, "type", "function") | ({"function": inner} if inner else {})
        with self.inside("function"):
            return [self.define_tool(function, self.get(function, "parameters", dict, None), fields=fields)]

    def read_options(self, settings: PostedSettings) -> None:
        """Take from the posted settings those that Options has."""
        settings.take_value("max_tokens", int, "max_completion_tokens", "max_tokens")
        read_shared_options(settings, "tool_choice.function.name")
        settings.take_stop("stop")
        if isinstance(schema := settings.peek("response_format.json_schema.schema"), dict):
            settings.take("response_schema", schema, "response_format")
        settings.take_effort("reasoning_effort")
        settings.take_effort("reasoning.effort")
        settings.take_budget("reasoning.max_tokens")
        settings.ignore("response_format", {"type": "text"})
        settings.ignore("modalities", ["text"])
        settings.ignore("n", 1)
        for path in ("verbosity", "usage", "cache_control"):
            settings.ignore(path)


def _extract_envelope(call: Object, found: list[Sealed]) -> Object:
    """Move an envelope that stands in for Google's signature to `found`, and return the call without it."""
    if "extra_content" not in call:
        return call
    token = field_of(field_of(call, "extra_content", dict), "google", dict).get("thought_signature")
    if not is_envelope(token):
        return call
    found.append(Sealed(str(token)))
    return without(call, "extra_content")


def read_shared_options(settings: PostedSettings, tool_name_path: str) -> None:
    """Read the options that chat and Responses spell alike. `tool_name_path` is where a forced tool is named."""
    settings.take_value("temperature", int | float, "temperature")
    settings.take_value("top_p", int | float, "top_p")
    settings.take_value("parallel_tool_calls", bool, "parallel_tool_calls")
    for path in _BOOKKEEPING_KEYS:
        settings.ignore(path)
    for path in ("frequency_penalty", "presence_penalty", "logprobs", "top_logprobs"):
        settings.ignore(path, 0)
    settings.ignore("service_tier", "auto", "default")
    mode, name = settings.peek("tool_choice"), settings.peek(tool_name_path)
    if mode in (*TOOL_MODES, "any"):
        settings.take("tool_choice", "required" if mode == "any" else mode, "tool_choice")
    elif isinstance(name, str) and settings.peek("tool_choice.type") in ("function", "custom"):
        settings.take("tool_choice", name, "tool_choice")
