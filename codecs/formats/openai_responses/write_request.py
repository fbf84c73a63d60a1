"""Encodes a history as Responses' `input` and `tools`. Items stand at the top level of `input`, in order."""

from collections.abc import Iterator
from typing import Any

from partwise.codecs import parts
from partwise.codecs._common import _json, echo_keys
from partwise.codecs._common._json import Object, field_of, present, without
from partwise.codecs._trust.allowance import VALUE
from partwise.codecs.convert._sources import Media, family_of, url_of
from partwise.codecs.formats._write_request import media
from partwise.codecs.formats._write_request.encoder import Encoder
from partwise.codecs.formats._write_request.tools import ToolDefinition, describe
from partwise.codecs.formats._write_request.turns import Turn
from partwise.codecs.formats.openai_responses.calls import output_kind
from partwise.codecs.formats.openai_responses.write_options import Writer

_OFFICE_TYPE_PREFIXES = ("application/vnd.", "application/msword", "application/rtf")


class _AssistantTurn:
    """The items of the assistant turn that is being encoded, and the parts that await the rest of their item."""

    def __init__(self) -> None:
        self.items: list[Object] = []
        # The earlier parts of a reasoning item and of a message, until the part with the item's tokens comes.
        # A message's stand in `items` meanwhile, each by itself, in case that part never does.
        self.continued: list[Object] = []
        self.texts: list[Object] = []
        self.trailing: list[str] = []  # the paths of the reasoning items that nothing follows yet
        self.has_reasoning = False


class RequestEncoder(Encoder):
    """Encodes a history and its tools as the body of a Responses request."""

    options_writer = Writer
    messages_key = "input"
    strict_tool = {"strict": True}
    stateful = True

    def provider_call_id(self, echo: Object) -> object:
        """Return the id under which the provider knows a call of its own, if its echo says."""
        return (field_of(echo, "item", dict) or echo).get("call_id")

    def declare_tools(self, tools: Iterator[ToolDefinition]) -> Object:
        """Return the keys of the request that hold the tools."""
        declared: list[Object] = []
        last = None  # the namespace of the tool before
        for tool in tools:
            namespace, custom = self.take("namespace", dict), self.take("custom", dict)
            name = self.take("name") or tool.name
            # `strict` is on by default here, and would refuse a schema that has an optional field.
            function = self.with_fields({"type": "function", **describe(tool, "parameters"), "strict": False})
            entry = present(**(custom or function)) | {"name": name}
            if not namespace:
                declared.append(self.take("whole", dict) or entry)
            elif namespace is last or namespace == last:
                declared[-1]["tools"].append(entry)
            else:
                declared.append(namespace | {"tools": [entry]})
            last = namespace
        return {"tools": declared}

    def write_conversation(self, turns: list[Turn]) -> Object:
        """Return the keys of the request that hold the history."""
        instructions = None
        if turns and turns[0].role == "system" and self.message_echo(turns[0]).get("instructions"):
            instructions, turns = "\n\n".join(self.system_texts(turns[0])), turns[1:]
        return present(
            instructions=instructions or None, input=[item for turn in turns for item in self._encode_turn(turn)]
        )

    def accepts_media(self, part: Media) -> bool:
        """Return whether the provider takes this file from a user or a tool."""
        source, kind = part.source, family_of(part)
        is_inline = isinstance(source, parts.Base64Source)
        if isinstance(source, parts.FileIdSource) or (media.is_on_the_web(source) and self.take("fetched", bool)):
            return kind in ("image", "document")
        if not (is_inline or media.is_on_the_web(source)):
            return False
        if kind == "image":
            return media.is_web_image(source)
        return kind == "document" and (
            media.is_pdf(source) or (source.media_type or "").startswith(_OFFICE_TYPE_PREFIXES)
        )

    def _encode_turn(self, turn: Turn) -> Iterator[Object]:
        """Yield the input items for one turn of any role."""
        if turn.role == "assistant":
            yield from self._encode_assistant(turn)
        elif turn.role == "tool":
            for result in self.walk(turn.parts):
                assert isinstance(result, parts.ToolResult)
                yield self.take("item", dict) or self.with_fields(self._encode_result(result))
        else:
            content: list[Object] = []
            for part in self.walk(turn.parts):
                if isinstance(part, parts.Opaque) and (item := self.take("item", dict)):
                    if content and turn.message.provider_echoes:  # each piece of the message repeats its fields
                        self.allowance.spend(VALUE * len(_json.encode(turn.message.provider_echoes)))
                    yield from (*self._encode_input_message(turn, content), item)
                    content = []
                elif turn.role == "system" and isinstance(part, Media):
                    self.leave_out(part, "a system message takes only text")
                else:
                    content += map(self.add_cache_control, self._encode_input_part(part))
            yield from self._encode_input_message(turn, content)

    def _encode_input_message(self, turn: Turn, content: list[Object]) -> Iterator[Object]:
        """Yield a user or system message with this content, unless the content is empty."""
        if content:
            yield {"role": turn.role, "content": content} | self.message_fields(turn)

    def _encode_input_part(self, part: parts.ContentPart) -> Iterator[Object]:
        """Yield the content block for a part from a user, the system or a tool, or warn that it is left out."""
        match part:
            case parts.Text():
                block: Object = {"type": "input_text", "text": part.text}
            case parts.Image() | parts.ImageOutput():
                block = {"type": "input_image", "detail": "auto", **_encode_image_source(part.source)}
            case parts.Document(source=parts.Base64Source()):
                block = {"type": "input_file", "file_data": url_of(part.source), "filename": self.document_name(part)}
            case parts.Document(source=source):
                self.lose.fields(part, "a file that is not inline", "name")
                id = source.id if isinstance(source, parts.FileIdSource) else None
                block = present(type="input_file", file_id=id, file_url=url_of(source))
            case parts.Opaque() if whole := self.take("block", dict):
                block = whole
            case _:
                self.leave_out(part)
                return
        yield self.with_fields(block)

    def _add_item(self, item: Object, state: _AssistantTurn) -> None:
        """Append an item that is not reasoning, first dropping the reasoning before it if that needs an id it lacks."""
        if not item.get("id") and self.profile.reasoning_needs_next_id:
            self._drop_trailing_reasoning(state, "unless the item that it led to follows with its id")
        state.items.append(item)
        state.trailing.clear()
        state.texts = []

    def _drop_trailing_reasoning(self, state: _AssistantTurn, why: str) -> None:
        """Remove the reasoning items at the end of the turn so far, with a warning for each that says `why`."""
        at = self.lose.at
        for path in state.trailing:
            self.lose.at = path
            self.lose(f"the provider refuses a reasoning item {why}, so it is left out")
            state.items.pop()
            state.has_reasoning = False
        self.lose.at = at

    def _encode_assistant(self, turn: Turn) -> list[Object]:
        """Return the items for an assistant turn."""
        state = _AssistantTurn()
        for part in self.walk(turn.parts, turn.role):
            match part:
                case parts.Text():
                    self._add_text(part, state)
                case parts.Thinking() | parts.RedactedThinking():
                    self._add_reasoning(part, state)
                case parts.ToolUse() | parts.ToolResult() | parts.Opaque() if item := self.take("item", dict):
                    self.take(echo_keys.AS_POSTED, bool)
                    self._may_send_id(state, warn=False)  # these kinds cannot go without it
                    if isinstance(part, parts.ToolUse) and item.get("input") == "":  # only the deltas had it
                        item = item | {"input": _json.as_text(part.input)}
                    self._add_item(without(item, "created_by"), state)
                case parts.ToolUse(provider_executed=False):
                    self._add_item(self._encode_call(part, state), state)
                case _:
                    self.leave_out(part)
        self._drop_trailing_reasoning(state, "with nothing after it")
        if state.continued:
            self.lose.at = turn.path
            self.lose("the provider refuses a reasoning item that lacks its last part, so it is left out")
        return state.items

    def _may_send_id(self, state: _AssistantTurn, warn: bool = True) -> bool:
        """Return whether the current part's item id may be sent. It may not if the reasoning before it is missing."""
        if not self.take("follows_reasoning", bool) or state.has_reasoning:
            return True
        if warn:
            self.lose("the provider refuses the item's id without the reasoning before it", "provider_echoes")
        return False

    def _add_reasoning(self, part: parts.Thinking | parts.RedactedThinking, state: _AssistantTurn) -> None:
        """Buffer a part of a reasoning item, and append the whole item when its last part arrives."""
        text = part.text if isinstance(part, parts.Thinking) else ""
        pieces = [{"type": self.take("part") or "summary_text", "text": text}] if text else []
        if self.take("continued", bool):
            state.continued += pieces
            return
        tokens = present(id=self.take("id"), encrypted_content=self.take("encrypted_content"))
        as_posted = self.take(echo_keys.AS_POSTED, bool)
        if not (tokens or as_posted):
            self.leave_out(part)
            return
        pieces, state.continued = state.continued + pieces, []
        summary = [piece for piece in pieces if piece["type"] == "summary_text"]
        content = [piece for piece in pieces if piece["type"] != "summary_text"] + (
            self.take("other_parts", list) or []
        )
        state.items.append(
            self.with_fields(present(type="reasoning", **tokens, summary=summary, content=content or None))
        )
        if as_posted:  # the client has it so, and may know of items that the provider has stored
            state.trailing.clear()
        else:
            state.trailing.append(self.lose.at)
        state.has_reasoning = True
        state.texts = []

    def _add_text(self, part: parts.Text, state: _AssistantTurn) -> None:
        """Append a text as a message. One that has an id takes in the earlier parts of the same message."""
        annotations, kind = self.take("annotations", list) or [], self.take("part")
        piece: Object = {"type": "output_text", "text": part.text, "annotations": annotations}
        pieces = [{"type": "refusal", "refusal": part.text} if kind == "refusal" else piece]
        id, phase, status = self.take("id"), self.take("phase"), self.take("status") or "completed"
        earlier, state.texts = state.texts, []
        if self._may_send_id(state) and id:
            del state.items[len(state.items) - len(earlier) :]
            content = [*earlier, *pieces, *(self.take("other_parts", list) or ())]
            self._add_item(
                present(type="message", id=id, role="assistant", status=status, phase=phase, content=content), state
            )
        elif part.text:
            self._add_item(present(type="message", role="assistant", phase=phase, content=part.text), state)
            if self.take("continued", bool):
                earlier += pieces
                state.texts = earlier

    def _encode_call(self, call: parts.ToolUse, state: _AssistantTurn) -> Object:
        """Return the `function_call` item for a call."""
        self.take("call_id")
        id = self.take("id")
        arguments = _json.dumps(self.object_input(call))
        item = present(type="function_call", id=id if self._may_send_id(state) else None, call_id=call.id)
        return item | {"name": call.name, "arguments": arguments} | (self.take(echo_keys.FIELDS, dict) or {})

    def _encode_result(self, result: parts.ToolResult) -> Object:
        """Return the output item for a result, of the type that matches its call."""
        call = field_of(self.call_echo, "item", dict) or echo_keys.extra_fields(self.call_echo)
        kind = str(call.get("type") or self.take("kind") or "function_call")
        if kind == "tool_search_call" and self.is_posted and isinstance(result.content, str):
            kind = "function_call"  # as the client answered it
        item = present(type=output_kind(kind), call_id=result.tool_use_id, caller=call.get("caller"))
        if kind == "computer_call":
            return item | self._encode_screenshot(result)
        if kind not in ("apply_patch_call", "shell_call"):
            self.lose_error_flag(result)
        if kind in ("function_call", "custom_tool_call"):
            text = self.result_text(result)
            attached = [block for part in self.attachments(result) for block in self._encode_input_part(part)]
            plain = [{"type": "input_text", "text": text}] if text else []
            output = plain + attached
            output[-1:] = map(self.add_cache_control, output[-1:])
            return item | {"output": text if output == plain else output}
        self.lose.fields(result, f"the output of {kind}", "attachments")
        return item | self._encode_built_in_output(kind, result)

    def _encode_built_in_output(self, kind: str, result: parts.ToolResult) -> Object:
        """Return the fields of the output item for a patch, a shell command or a tool search."""
        content = result.content
        if kind == "apply_patch_call":
            return {"status": "failed" if result.is_error else "completed", "output": self.result_text(result)}
        if kind == "shell_call":
            if not isinstance(content, list):
                streams = {
                    "stdout": "",
                    "stderr": "",
                    "stderr" if result.is_error else "stdout": self.result_text(result),
                }
                content = [streams | {"outcome": {"type": "exit", "exit_code": int(result.is_error)}}]
            return {"output": content}
        if kind == "tool_search_call":
            tools = content.get("tools") if isinstance(content, dict) else content
            if not isinstance(tools, list):
                self.lose("a tool search takes only a list of tool definitions, so none are sent", "content")
            return {"execution": "client", "tools": tools if isinstance(tools, list) else []}
        return {"id": result.tool_use_id, "output": self.result_text(result)}

    def _encode_screenshot(self, result: parts.ToolResult) -> Object:
        """Return the fields of a computer call's output, whose screenshot is the result's first image."""
        self.lose_error_flag(result)
        image: Object = {}
        for part in self.attachments(result):
            if isinstance(part, parts.Image) and not image:
                image = _encode_image_source(part.source)
            else:
                self.leave_out(part, "a computer call's output is one screenshot")
        content: Any = result.content
        checks = content.get("acknowledged_safety_checks") if isinstance(content, dict) else None
        if not image or (content and checks is None):
            self.lose("a computer call's output is one screenshot, given as an attachment", "content")
        return present(output={"type": "computer_screenshot", **image}, acknowledged_safety_checks=checks)


def _encode_image_source(source: parts.MediaSource) -> Object:
    """Return the key that refers to an image, by its file id or by its URL."""
    return {"file_id": source.id} if isinstance(source, parts.FileIdSource) else {"image_url": url_of(source)}
