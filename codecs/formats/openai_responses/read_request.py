"""Parses a request to the Responses API into a history. Neighbouring items of the model's make one message."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

from partwise.codecs import parts
from partwise.codecs._common import _json, echo_keys
from partwise.codecs._common._json import Object, without
from partwise.codecs._trust.envelope import Sealed, is_envelope
from partwise.codecs.convert._sources import source_of
from partwise.codecs.formats._read_request.reader import (
    BaseRequestReader,
    found_tools_text,
    free_text_schema,
    other_fields,
    parse_file_data,
)
from partwise.codecs.formats._read_request.settings import PostedSettings
from partwise.codecs.formats._write_request.tools import ToolDefinition
from partwise.codecs.formats.openai_chat.read_request import read_shared_options
from partwise.codecs.formats.openai_responses import GENERATED_ID_MARKER, REPEATED_SETTINGS, qualified_name
from partwise.codecs.formats.openai_responses.calls import CLIENT_CALLS, OUTPUTS

MAX_ID_LENGTH = 64
_TEXT_TYPES = ("input_text", "output_text", "text")


class RequestReader(BaseRequestReader):
    """Parses the input items, tools and options of a posted Responses request."""

    conversation_keys = ("input", "instructions")
    repeated_keys = tuple(REPEATED_SETTINGS)

    def read_conversation(self) -> None:
        """Read the posted conversation into messages."""
        self.assistant_parts: list[Any] = []
        self._has_answered = False
        self._approval_servers: dict[str, str] = {}  # the server that each request for approval names
        if instructions := self.get(self.body, "instructions", str, None):
            self.add_message("system", [parts.Text(instructions)], instructions=True)
        if isinstance(text := self.get(self.body, "input", str | list, None), str):
            self.add_message("user", [parts.Text(text)])
        elif text is None and not self.body.keys() & {"prompt", "previous_response_id", "conversation"}:
            raise self.field_error("input", "must be a string or a list, and is missing")
        else:
            for item in self.iter_objects(self.body, "input"):
                self.read_item(item)
        self._flush_assistant_turn()

    def _flush_assistant_turn(self) -> None:
        """Add the assistant's buffered parts to the history as one message, if there are any."""
        if self.assistant_parts:
            self.add_message("assistant", self.assistant_parts)
            self.assistant_parts = []
            self._has_answered = True

    def add_input_message(self, role: str, content: list[Any], **payload: Any) -> None:
        """Add a user, system or tool message to the history, after ending the assistant's turn."""
        self._flush_assistant_turn()
        self.add_message("system" if role == "developer" else role, content, **payload)

    def read_item(self, item: Object) -> None:
        """Parse one item of `input`, into the assistant's current turn or into a message of its own."""
        kind = self.get(item, "type", str, "message" if "role" in item or "id" not in item else "item_reference")
        role = (
            self.read_role(item, "user", "assistant", "system", "developer")
            if "role" in item or kind == "message"
            else ""
        )
        is_hosted = item.get("execution") == "server" or not isinstance(item.get("call_id"), str)
        if kind == "message" and role == "assistant":
            self.assistant_parts += self._parse_assistant_message(item)
        elif kind == "message":
            fields = {"role": role} if role == "developer" else None
            self.add_input_message(role, list(map(self._parse_input_block, self.iter_blocks(item))), fields=fields)
        elif kind == "reasoning":
            self.assistant_parts += self._parse_reasoning(item)
        elif kind == "function_call" or (kind in CLIENT_CALLS and not is_hosted):
            self.assistant_parts.append(self._parse_call(kind, item))
        elif kind in OUTPUTS and OUTPUTS[kind] in CLIENT_CALLS and not is_hosted:
            self._read_output(OUTPUTS[kind], item)
        elif kind == "function_call_output":  # one that answers no call
            self.get(item, "call_id", str, None)
            self.add_input_message("user", [self.opaque(item, "item")])
        elif kind == "item_reference" and GENERATED_ID_MARKER in str(item.get("id")):
            raise self.field_error(
                "id", "names an item that was never stored; set `store` to false, and send items whole"
            )
        elif kind == "compaction":  # the messages before it are those that the compaction has kept
            self.assistant_parts.append(
                parts.Opaque(f"{self.provider}.{kind}", **self.echo_keywords(item=item, as_posted=True))
            )
        elif kind == "mcp_approval_response":
            self._read_approval(item)
        elif kind == "additional_tools" and role in ("developer", "system"):
            self.add_input_message("system", [self.tool_only_block(item, "item", self.iter_objects(item, "tools"))])
        elif role not in ("", "assistant") or kind == "configuration_update":
            self.add_input_message(role or "system", [self.opaque(item, "item")])
        else:
            if kind == "mcp_approval_request":
                self._approval_servers[str(item.get("id"))] = str(item.get("server_label"))
            self.assistant_parts.append(self.opaque(item, "item"))

    @cached_property
    def _client_mcp_servers(self) -> set[str | None]:
        """The labels of the MCP servers among the request's own tools."""
        tools = [tool for tool in self.get(self.body, "tools", list, ()) if isinstance(tool, dict)]
        labels = [tool.get("server_label") for tool in tools if tool.get("type") == "mcp"]
        return {label if isinstance(label, str) else None for label in labels}

    def _read_approval(self, item: Object) -> None:
        """Keep an MCP approval if it is for one of the client's own servers, and not for one the gateway adds."""
        server = self._approval_servers.get(str(item.get("approval_request_id")))
        is_clients = server in self._client_mcp_servers if server else bool(self._client_mcp_servers)
        if is_clients:
            self.add_input_message("user", [self.opaque(item, "item")])
        else:
            self.lose("the approval is not for an MCP server of this request's own, so it is left out")

    def _parse_input_block(self, block: Object) -> Any:
        """Return the part for one content block of a user or system message, or of a call's output."""
        kind = self.get(block, "type", str)
        if kind in _TEXT_TYPES:
            return parts.Text(
                self.get(block, "text", str), **self.part_keywords(block, "text", "annotations", "logprobs")
            )
        if kind not in ("input_image", "input_file"):
            return self.opaque(block)
        id, name = self.get(block, "file_id", str, None), self.get(block, "filename", str, None)
        if kind == "input_image":
            link = self.get(block, "image_url", str | dict, *([""] if id else []))
            with self.inside("image_url"):
                url = link if isinstance(link, str) else self.get(link, "url", str)  # as chat spells it
            source = parts.FileIdSource(id) if id else source_of(url)
            usual = ["detail"] if block.get("detail") == "auto" else []
            return parts.Image(source, **self.part_keywords(block, "file_id", "image_url", *usual))
        if id:
            return parts.Document(parts.FileIdSource(id), **self.part_keywords(block, "file_id"))
        if url := self.get(block, "file_url", str, None):
            return parts.Document(
                source_of(url), **self.part_keywords(block, "file_url", fetched=url.startswith("http"))
            )
        if (data := self.get(block, "file_data", str, None)) is None:
            raise self.field_error("", "must have file_id, file_url or file_data")
        return parts.Document(parse_file_data(data, name), name, **self.part_keywords(block, "file_data", "filename"))

    def _stored_id_of(self, item: Object) -> str | None:
        """Return an item's id, or None if it has none or a gateway generated it."""
        return stored_id(self.get(item, "id", str, None))

    def _parse_assistant_message(self, item: Object) -> Iterator[parts.Text]:
        """Yield a Text for each block of an assistant message. The last has the item's id in its echo."""
        pieces, unknown = [], []
        id = self._stored_id_of(item)
        for block in self.iter_blocks(item):
            if block.get("type") == "refusal":
                pieces.append((self.get(block, "refusal", str), {"part": "refusal"}))
            elif block.get("type") in _TEXT_TYPES:
                pieces.append(
                    (self.get(block, "text", str), {"annotations": self.get(block, "annotations", list, None)})
                )
            elif id:
                unknown.append(block)
            else:
                self.lose("an assistant's message without an id takes only text, so this is left out")
        status = "incomplete" if id and item.get("status") == "incomplete" else None
        last = {"id": id, "status": status, "other_parts": unknown, "phase": self.get(item, "phase", str, None)}
        self.budget.spend(0 if id else len(pieces) * len(last["phase"] or ""))  # each piece repeats it
        if id and not pieces:
            pieces.append(("", {}))
        for number, (text, echo) in enumerate(pieces, 1):
            is_continued = id and number < len(pieces)
            yield parts.Text(text, **self.echo_keywords(**echo, **({"continued": True} if is_continued else last)))

    def _parse_reasoning(self, item: Object) -> list[Any]:
        """Return the parts for a reasoning item, from its summary and its content."""
        pieces, unknown = [], []
        for key in ("summary", "content"):
            for block in self.iter_blocks(item, key):
                if isinstance(block.get("text"), str):
                    pieces.append((block["text"], None if key == "summary" else "reasoning_text"))
                else:
                    unknown.append(block)
        id, token = self.get(item, "id", str, None), self.get(item, "encrypted_content", str, None)
        fields = other_fields(item, "type", "id", "encrypted_content", "summary", "content", "status")
        return self.reasoning_parts(pieces, id, token, unknown, fields)

    def reasoning_parts(
        self,
        pieces: list[tuple[str, str | None]],
        posted_id: str | None,
        token: str | None,
        unknown: list[Object] | None = None,
        fields: Object | None = None,
    ) -> list[Any]:
        """Build the parts of one reasoning item, or its envelope if `token` is one.

        Each piece is a text and its part type, which is None for a summary. `token` is the item's `encrypted_content`.
        """
        id = stored_id(posted_id)
        if token and is_envelope(token):
            return [Sealed(token, "".join(text for text, _ in pieces))]
        if posted_id and not (id or token):  # another provider's, which had no echo
            return [parts.Thinking(text) for text, _ in pieces]
        *earlier, (text, part) = pieces or [("", None)]
        continued = [
            parts.Thinking(earlier_text, **self.echo_keywords(continued=True, part=kind))
            for earlier_text, kind in earlier
        ]
        echo = self.echo_keywords(
            part=text and part, id=id, encrypted_content=token, other_parts=unknown, as_posted=True, fields=fields
        )
        return [*continued, parts.Thinking(text, **echo)]

    def _parse_call(self, kind: str, item: Object) -> parts.ToolUse:
        """Return the ToolUse for a call item that the client runs."""
        id = self.get(item, "call_id", str)
        own_name = self.get(item, "name", str, *(() if kind == "function_call" else [kind.removesuffix("_call")]))
        name = qualified_name(self.get(item, "namespace", str, None), own_name)
        own_id = self.register_call(id, name, MAX_ID_LENGTH)
        if kind == "function_call":
            fields = other_fields(
                item, "type", "id", "call_id", "arguments", "status", "created_by", "parsed_arguments"
            )
            echo = self.echo_keywords(
                id=self._stored_id_of(item),
                call_id=own_id,
                fields=fields if name != own_name else without(fields, "name"),
            )
            input, invalid = self.parse_arguments(item.get("arguments"))
            return parts.ToolUse(id, name, input, invalid=invalid, **echo)
        found = {key: item[key] for key in CLIENT_CALLS[kind] if item.get(key) is not None}
        whole = other_fields(item, *(() if self._stored_id_of(item) else ("id",)))
        return parts.ToolUse(
            id, name, next(iter(found.values())) if len(found) == 1 else found, **self.echo_keywords(item=whole)
        )

    def _read_output(self, call_kind: str, item: Object) -> None:
        """Add a call's output item to the history as a tool result, or whole if its call was not posted."""
        id = self.get(item, "call_id", str)
        # The provider has stored its call.
        if id not in self.tool_names and (self.assistant_parts or self._has_answered):
            self.add_input_message("user", [self.opaque(item, "item")])
        elif call_kind == "tool_search_call" and isinstance(item.get("tools"), list):
            names, built_in = self.register_tools(self.iter_objects(item, "tools"))
            echo = self.echo_keywords(item=item, **echo_keys.tool_notes(declares=bool(names), built_in=built_in))
            self.add_input_message(
                "tool", [parts.ToolResult(id, self.tool_name_for(id), found_tools_text(names), **echo)]
            )
        elif call_kind in ("function_call", "custom_tool_call"):
            output = item if isinstance(item.get("output"), str | list) else {"output": _json.dumps(item.get("output"))}
            kind = call_kind if id not in self.tool_names and call_kind != "function_call" else None
            echo = self.echo_keywords(
                kind=kind, fields=other_fields(item, "type", "id", "call_id", "output", "status", "created_by")
            )
            self.add_input_message(
                "tool",
                [self.tool_result(id, list(map(self._parse_input_block, self.iter_blocks(output, "output"))), **echo)],
            )
        else:
            value = item.get("output", item.get("tools", ""))
            self.add_input_message(
                "tool", [parts.ToolResult(id, self.tool_name_for(id), value, **self.echo_keywords(item=item))]
            )

    def read_tool(self, tool: Object, namespace: Object | None = None) -> list[ToolDefinition] | None:
        """Return the tools that one entry of `tools` defines, or None if it is built in. A namespace has several."""
        kind = self.get(tool, "type", str, "function")
        if kind == "namespace" and namespace is None:
            self.get(tool, "name", str)
            self.budget.count_parts(tool.get("tools"))
            shared = without(tool, "tools")
            # Each of its tools repeats it.
            self.budget.spend(len(self.get(tool, "tools", list, ())) * len(_json.encode(shared)))
            inside = [self.read_tool(inner, shared) for inner in self.iter_objects(tool, "tools")]
            return (
                [definition for defined in inside for definition in defined or ()] if inside and all(inside) else None
            )
        if kind == "tool_search" and tool.get("execution") == "client" and namespace is None:
            return [self.define_tool(tool, self.get(tool, "parameters", dict, None), kind, whole=tool)]
        if kind not in ("function", "custom"):
            return None
        naming: Object = {}
        if namespace:
            own_name = self.get(tool, "name", str)
            naming = {"known_as": qualified_name(namespace["name"], own_name), "name": own_name, "namespace": namespace}
        if kind == "custom":
            return [self.define_tool(tool, free_text_schema(tool), custom=tool, **naming)]
        fields = other_fields(tool, "type", "name", "description", "parameters", "strict")
        if tool.get("strict") is not False:
            fields["strict"] = tool.get("strict")
        return [self.define_tool(tool, self.get(tool, "parameters", dict, None), fields=fields, **naming)]

    def read_options(self, settings: PostedSettings) -> None:
        """Take from the posted settings those that Options has."""
        settings.take_value("max_tokens", int, "max_output_tokens")
        read_shared_options(settings, "tool_choice.name")
        if isinstance(schema := settings.peek("text.format.schema"), dict):
            settings.take("response_schema", schema, "text.format")
        settings.take_effort("reasoning.effort")
        for path in ("reasoning.summary", "reasoning.context", "text.verbosity"):
            settings.ignore(path)
        settings.ignore("include", [], ["reasoning.encrypted_content"])  # an envelope always comes
        settings.ignore("text.format", {"type": "text"})
        settings.ignore("truncation", "disabled")
        settings.ignore("background", False)


def stored_id(id: str | None) -> str | None:
    """Return an item's id, or None if a gateway generated it, so that no provider has stored the item."""
    return None if id and GENERATED_ID_MARKER in id else id
