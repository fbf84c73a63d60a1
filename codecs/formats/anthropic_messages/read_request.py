"""Parses a request to Anthropic's Messages API into a history."""

from collections.abc import Callable, Iterator
from typing import Any

from partwise.codecs import parts
from partwise.codecs._common._json import Object, field_of, without
from partwise.codecs._common.media_types import to_base64
from partwise.codecs._trust.envelope import Sealed, is_envelope
from partwise.codecs.convert._sources import source_of
from partwise.codecs.formats._options import EFFORTS
from partwise.codecs.formats._read_request.reader import BaseRequestReader, found_tools_text, other_fields
from partwise.codecs.formats._read_request.settings import PostedSettings
from partwise.codecs.formats._write_request.media import PDF
from partwise.codecs.formats._write_request.tools import ToolDefinition

_TOOL_CHOICE_MODES = {"auto": "auto", "any": "required", "none": "none"}
_BILLING_PREFIX = "x-anthropic-billing-header:"


class RequestReader(BaseRequestReader):
    """Reads the messages, tools and options of a posted Messages request."""

    conversation_keys = ("messages", "system")

    def read_conversation(self) -> None:
        """Read the posted conversation into messages."""
        self.add_message(
            "system",
            [part for block in self.iter_blocks(self.body, "system") for part in self._read_system_prompt_block(block)],
        )
        for message in self.iter_objects(self.body, "messages", required=True):
            self.read_message(message)

    def read_message(self, message: Object) -> None:
        """Add one posted message to the history. A user's tool results become a tool message before it."""
        role = self.read_role(message, "user", "assistant", "system")
        if role == "assistant":
            read: Callable[[Object], Any] = self._read_assistant_block
        else:
            read = self._read_user_block if role == "user" else self._read_system_block
        content = list(map(read, self.iter_blocks(message)))
        if role == "user":
            self.add_message("tool", [part for part in content if type(part) is parts.ToolResult])
            content = [part for part in content if type(part) is not parts.ToolResult]
        self.add_message(role, content, fields=other_fields(message, "role", "content") if role == "system" else None)

    def cache_marks_to_echo(self, marks: Object) -> Object | None:
        """Return the posted cache marks that must be kept in the echo to be sent again as they came."""
        mark = marks.get("cache_control")
        return None if isinstance(mark, dict) and without(mark, "ttl") == {"type": "ephemeral"} else marks

    def _read_system_prompt_block(self, block: Object) -> Iterator[Any]:
        """Yield the parts for a block of the top-level `system`, with a leading billing header split off.

        The billing line changes with each request, so it would spoil any other vendor's cache.
        """
        if block.get("type") == "text" and (text := self.get(block, "text", str)).startswith(_BILLING_PREFIX):
            line, _, rest = text.partition("\n")
            if not rest.strip():
                yield parts.Text(text, **self.part_keywords(block, "text", aside=True))
                return
            yield parts.Text(line, **self.echo_keywords(aside=True))
            block = block | {"text": rest}
        yield self._read_user_block(block)

    def _read_system_block(self, block: Object) -> Any:
        """Return the part for a block of a system message, which may add a tool in mid-conversation."""
        tool = field_of(block, "tool", dict)
        if block.get("type") != "tool_addition" or tool.get("type") not in ("tool_reference", "tool_definition"):
            return self._read_user_block(block)
        with self.inside("tool"):
            defined = [self.get(tool, "definition", dict)] if tool["type"] == "tool_definition" else []
            with self.inside("definition"):
                return self.tool_only_block(block, "block", defined)

    def _read_user_block(self, block: Object, in_result: bool = False) -> Any:
        """Return the part for a block of a user's message or of a tool result. An unknown block is kept as Opaque."""
        kind = self.get(block, "type", str)
        if kind == "text":
            return parts.Text(self.get(block, "text", str), **self.part_keywords(block, "text"))
        if kind == "image" and (source := self._read_source(block)):
            return parts.Image(source, **self.part_keywords(block, "source"))
        if kind == "document" and (source := self._read_source(block, PDF)):
            return parts.Document(
                source, self.get(block, "title", str, None), **self.part_keywords(block, "source", "title")
            )
        if kind == "tool_reference" and in_result and (name := field_of(block, "tool_name", str)):
            return parts.Text(found_tools_text([name]), **self.echo_keywords(block=block))
        if kind == "tool_result" and not in_result:
            content = [self._read_user_block(inner, in_result=True) for inner in self.iter_blocks(block)]
            extras = self.part_keywords(block, "tool_use_id", "content", "is_error")
            is_error = self.get(block, "is_error", bool, False)
            return self.tool_result(self.get(block, "tool_use_id", str), content, is_error, **extras)
        return self.opaque(block)

    def _read_source(self, block: Object, linked_type: str | None = None) -> parts.MediaSource | None:
        """Return the source of an image or document block, or None if its type is unknown."""
        source = self.get(block, "source", dict)
        with self.inside("source"):
            return self._parse_source(source, linked_type)

    def _parse_source(self, source: Object, linked_type: str | None) -> parts.MediaSource | None:
        """Convert a `source` object to a MediaSource, or return None. `linked_type` is a URL's media type."""
        match source.get("type"):
            case "base64":
                return parts.Base64Source(self.get(source, "media_type", str), self.get(source, "data", str))
            case "text":
                return parts.Base64Source("text/plain", to_base64(self.get(source, "data", str).encode()))
            case "url":
                return source_of(self.get(source, "url", str), linked_type)
            case "file":
                return parts.FileIdSource(self.get(source, "file_id", str))
        return None

    def _read_assistant_block(self, block: Object) -> Any:
        """Return the part for a block of an assistant's message. An unknown block is kept as Opaque."""
        kind = self.get(block, "type", str)
        if kind == "text":
            extras = self.part_keywords(
                block, "text", "citations", "parsed_output", citations=self.get(block, "citations", list, None)
            )
            return parts.Text(self.get(block, "text", str), **extras)
        if kind == "thinking":
            return self.thinking_part(self.get(block, "thinking", str, ""), self.get(block, "signature", str, ""))
        if kind == "redacted_thinking":
            data = self.get(block, "data", str)
            return Sealed(data) if is_envelope(data) else parts.RedactedThinking(**self.echo_keywords(data=data))
        if kind in ("tool_use", "server_tool_use", "mcp_tool_use"):
            id, name, by_provider = self.get(block, "id", str), self.get(block, "name", str), kind != "tool_use"
            self.register_call(id, name)
            fields = other_fields(block, "id", "name", "input", *(() if by_provider else ("type",)))
            input = {} if block.get("input") is None else block["input"]
            return parts.ToolUse(id, name, input, by_provider, **self.echo_keywords(fields=fields))
        if kind.endswith("_tool_result") and isinstance(id := block.get("tool_use_id"), str):
            name, is_error = self.tool_name_for(id, kind.removesuffix("_tool_result")), block.get("is_error") is True
            return parts.ToolResult(id, name, block.get("content"), is_error, True, **self.echo_keywords(block=block))
        return self.opaque(block)

    def thinking_part(self, text: str, signature: str) -> parts.Thinking | Sealed:
        """Return the part for a thinking block, or a Sealed if its signature is one of our envelopes."""
        if is_envelope(signature):
            return Sealed(signature, text)
        echo = parts.ProviderEcho(self.provider, {"signature": signature} if signature else {"unsigned": True})
        return parts.Thinking(text, provider_echoes=(echo,))

    def read_tool(self, tool: Object) -> list[ToolDefinition] | None:
        """Return the definitions in one entry of the posted tools, or None for a built-in tool."""
        if tool.get("type") not in (None, "custom"):
            return None
        fields = other_fields(tool, "name", "description", "input_schema")
        return [self.define_tool(tool, self.get(tool, "input_schema", dict, None), fields=fields)]

    def read_options(self, settings: PostedSettings) -> None:
        """Take from the posted settings those that Options has."""
        settings.take_value("max_tokens", int, "max_tokens")
        settings.take_value("temperature", int | float, "temperature")
        settings.take_value("top_p", int | float, "top_p")
        settings.take_stop("stop_sequences")
        kind, name = settings.peek("tool_choice.type"), settings.peek("tool_choice.name")
        if choice := name if kind == "tool" and isinstance(name, str) else _TOOL_CHOICE_MODES.get(str(kind)):
            if isinstance(is_serial := settings.peek(path := "tool_choice.disable_parallel_tool_use"), bool):
                settings.take("parallel_tool_calls", not is_serial, path)
            settings.take("tool_choice", choice, "tool_choice")
        for path in ("output_config.format", "output_format"):
            if isinstance(schema := settings.peek(f"{path}.schema"), dict):
                settings.take("response_schema", schema, path)
                break
        thinking, effort = settings.peek("thinking.type"), settings.peek("output_config.effort")
        if thinking == "disabled":
            settings.take("reasoning", "none", "thinking")
        elif thinking == "adaptive":
            settings.take("reasoning", effort if effort in EFFORTS else "high", "thinking", "output_config.effort")
        settings.take_budget("thinking.budget_tokens", "thinking")
        settings.take_effort("output_config.effort")
        for path in ("metadata", "cache_control"):
            settings.ignore(path)
        settings.ignore("service_tier", "auto", "standard_only")
        edits = settings.peek("context_management.edits")
        if isinstance(edits, list) and all(isinstance(edit, dict) and edit.get("keep") == "all" for edit in edits):
            settings.ignore("context_management.edits")
