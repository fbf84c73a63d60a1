"""A history to Responses' `input` and `tools`. Items stand at the top level of `input`, in order."""

from collections.abc import Iterator
from typing import Any

from partwise.codecs import _json, parts
from partwise.codecs._json import Object, field_of, present, without
from partwise.codecs.convert._sources import url_of
from partwise.codecs.formats._write_request.encoder import Encoder, ToolDefinition, describe
from partwise.codecs.formats._write_request.turns import Turn
from partwise.codecs.formats.openai_responses import CALL_ID
from partwise.codecs.formats.openai_responses.calls import output_kind


class _Said:
    """An assistant turn's items so far."""

    def __init__(self) -> None:
        self.items: list[Object] = []
        # The earlier parts of a reasoning item and of a message, until the part with the item's tokens comes.
        # A message's stand in `items` meanwhile, each by itself, in case that part never does.
        self.continued: list[Object] = []
        self.texts: list[Object] = []
        self.trailing: list[str] = []  # the paths of the reasoning items that nothing follows yet
        self.has_reasoning = False

    def add(self, item: Object) -> None:
        self.items.append(item)
        self.trailing.clear()
        self.texts = []


class RequestEncoder(Encoder):
    call_id = CALL_ID
    stateful = True

    def own_id(self, echo: Object) -> object:
        return (field_of(echo, "item", dict) or echo).get("call_id")

    def encode(self, turns: list[Turn], tools: list[ToolDefinition]) -> Object:
        # `strict` is on by default here, and would refuse a schema that has an optional field.
        functions = [{"type": "function", **describe(tool, "parameters"), "strict": False} for tool in tools]
        return present(input=[item for turn in turns for item in self._items(turn)], tools=functions or None)

    def _items(self, turn: Turn) -> Iterator[Object]:
        if turn.role == "assistant":
            yield from self._assistant(turn)
        elif turn.role == "tool":
            yield from (self._result(part) for part in self.walk(turn.parts) if isinstance(part, parts.ToolResult))
        elif turn.role == "system":
            yield from _message("system", [{"type": "input_text", "text": text} for text in self.system_texts(turn)])
        else:
            content: list[Object] = []
            for part in self.walk(turn.parts):
                if isinstance(part, parts.Opaque) and (item := self.take("item", dict)):
                    yield from (*_message("user", content), item)
                    content = []
                else:
                    content += self._given(part)
            yield from _message("user", content)

    def _given(self, part: parts.ContentPart) -> Iterator[Object]:
        match part:
            case parts.Text():
                yield {"type": "input_text", "text": part.text}
            case parts.Image() | parts.ImageOutput():
                yield {"type": "input_image", "detail": "auto", **_image(part.source)}
            case parts.Document(source=parts.Base64Source()):
                yield {"type": "input_file", "file_data": url_of(part.source), "filename": self.document_name(part)}
            case parts.Document(source=source):
                self.lose.fields(part, "a file that is not inline", "name")
                where = (
                    {"file_id": source.id} if isinstance(source, parts.FileIdSource) else {"file_url": url_of(source)}
                )
                yield {"type": "input_file", **where}
            case _:
                self.leave_out(part)

    def _assistant(self, turn: Turn) -> list[Object]:
        said = _Said()
        for part in self.walk(turn.parts):
            match part:
                case parts.Text():
                    self._add_text(part, said)
                case parts.Thinking() | parts.RedactedThinking():
                    self._add_reasoning(part, said)
                case parts.ToolUse() | parts.ToolResult() | parts.Opaque() if item := self.take("item", dict):
                    self._may_send_id(said, warn=False)  # these kinds cannot go without it
                    if isinstance(part, parts.ToolUse) and item.get("input") == "":  # only the deltas had it
                        item = item | {"input": _json.as_text(part.input)}
                    said.add(without(item, "created_by"))
                case parts.ToolUse(provider_executed=False):
                    said.add(self._call(part, said))
                case _:
                    self.leave_out(part)
        for path in said.trailing:
            self.lose.at = path
            self.lose("the provider refuses a reasoning item with nothing after it, so it is left out")
            said.items.pop()
        if said.continued:
            self.lose.at = turn.path
            self.lose("the provider refuses a reasoning item that lacks its last part, so it is left out")
        return said.items

    def _may_send_id(self, said: _Said, warn: bool = True) -> bool:
        if not self.take("follows_reasoning", bool) or said.has_reasoning:
            return True
        if warn:
            self.lose("the provider refuses the item's id without the reasoning before it", "provider_echoes")
        return False

    def _add_reasoning(self, part: parts.Thinking | parts.RedactedThinking, said: _Said) -> None:
        text = part.text if isinstance(part, parts.Thinking) else ""
        pieces = [{"type": self.take("part") or "summary_text", "text": text}] if text else []
        if self.take("continued", bool):
            said.continued += pieces
            return
        tokens = present(id=self.take("id"), encrypted_content=self.take("encrypted_content"))
        if not tokens:
            self.leave_out(part)
            return
        pieces, said.continued = said.continued + pieces, []
        summary = [piece for piece in pieces if piece["type"] == "summary_text"]
        content = [piece for piece in pieces if piece["type"] != "summary_text"] + (
            self.take("other_parts", list) or []
        )
        said.items.append(present(type="reasoning", **tokens, summary=summary, content=content or None))
        said.trailing.append(self.lose.at)
        said.has_reasoning, said.texts = True, []

    def _add_text(self, part: parts.Text, said: _Said) -> None:
        annotations, kind = self.take("annotations", list) or [], self.take("part")
        piece: Object = {"type": "output_text", "text": part.text, "annotations": annotations}
        pieces = [{"type": "refusal", "refusal": part.text} if kind == "refusal" else piece]
        id, phase, status = self.take("id"), self.take("phase"), self.take("status") or "completed"
        earlier, said.texts = said.texts, []
        if self._may_send_id(said) and id:
            del said.items[len(said.items) - len(earlier) :]
            content = [*earlier, *pieces, *(self.take("other_parts", list) or ())]
            said.add(present(type="message", id=id, role="assistant", status=status, phase=phase, content=content))
        elif part.text:
            said.add(present(role="assistant", phase=phase, content=part.text))
            if self.take("continued", bool):
                said.texts = earlier + pieces

    def _call(self, call: parts.ToolUse, said: _Said) -> Object:
        self.take("call_id")
        id, arguments = self.take("id"), _json.dumps(self.object_input(call))
        item = present(type="function_call", id=id if self._may_send_id(said) else None, call_id=call.id)
        return item | {"name": call.name, "arguments": arguments} | (self.take("fields", dict) or {})

    def _result(self, result: parts.ToolResult) -> Object:
        """The output item of the call's own kind."""
        call = field_of(self.call_echo, "item", dict) or field_of(self.call_echo, "fields", dict)
        kind = str(call.get("type", "function_call"))
        item = present(type=output_kind(kind), call_id=result.tool_use_id, caller=call.get("caller"))
        if kind == "computer_call":
            return item | self._screenshot(result)
        if kind not in ("apply_patch_call", "shell_call"):
            self.lose_error_flag(result)
        if kind in ("function_call", "custom_tool_call"):
            text = self.result_text(result)
            attached = [given for part in self.attachments(result) for given in self._given(part)]
            first = [{"type": "input_text", "text": text}] if text else []
            return item | {"output": first + attached if attached else text}
        self.lose.fields(result, f"the output of {kind}", "attachments")
        return item | self._built_in_output(kind, result)

    def _built_in_output(self, kind: str, result: parts.ToolResult) -> Object:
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

    def _screenshot(self, result: parts.ToolResult) -> Object:
        self.lose_error_flag(result)
        image: Object = {}
        for part in self.attachments(result):
            if isinstance(part, parts.Image) and not image:
                image = _image(part.source)
            else:
                self.leave_out(part, "a computer call's output is one screenshot")
        content: Any = result.content
        checks = content.get("acknowledged_safety_checks") if isinstance(content, dict) else None
        if not image or (content and checks is None):
            self.lose("a computer call's output is one screenshot, given as an attachment", "content")
        return present(output={"type": "computer_screenshot", **image}, acknowledged_safety_checks=checks)


def _image(source: parts.MediaSource) -> Object:
    return {"file_id": source.id} if isinstance(source, parts.FileIdSource) else {"image_url": url_of(source)}


def _message(role: str, content: list[Object]) -> Iterator[Object]:
    if content:
        yield {"role": role, "content": content}
