"""Reads the many kinds of call in Responses, knowing which side runs each and where its input and result are."""

from typing import Any

from partwise.codecs._common import _json, echo_keys
from partwise.codecs._common._json import Object, present, without
from partwise.codecs._common.media_types import data_url
from partwise.codecs.formats._read_stream.blocks import Block, Blocks
from partwise.codecs.formats._read_stream.reader import to_struct
from partwise.codecs.formats.openai_responses import CALL_ID, wire

# Where each kind has its input. The client runs these, unless the item says otherwise or its output follows.
CLIENT_CALLS = {
    "function_call": ("arguments",),
    "custom_tool_call": ("input",),
    "apply_patch_call": ("operation",),
    "local_shell_call": ("action",),
    "shell_call": ("action",),
    "computer_call": ("action", "actions", "pending_safety_checks"),
    "tool_search_call": ("arguments",),
}
# Where each kind has its input and its result. The provider runs these; None means that the result is its own item.
_HOSTED_CALLS: dict[str, tuple[tuple[str, ...], tuple[str, ...] | None]] = {
    "web_search_call": (("action", "arguments"), ("status", "results")),
    "x_search_call": (("action", "arguments"), ("status", "results")),
    "file_search_call": (("queries",), ("status", "results")),
    "code_interpreter_call": (("code", "container_id"), ("status", "outputs")),
    "image_generation_call": (("prompt", "revised_prompt"), ("status",)),
    "mcp_call": (("arguments",), ("output", "error")),
    "mcp_list_tools": (("server_label",), ("tools", "error")),
    "program": (("code",), None),
}
CALLS = (*CLIENT_CALLS, *_HOSTED_CALLS)
_XAI_SEARCHES = ("x_keyword_search", "x_semantic_search", "x_user_search", "x_thread_fetch", "view_x_video")
# A field that is the input, rather than a part of it.
_WHOLE_INPUT_FIELDS = (
    "arguments",
    "input",
    "operation",
    "action",
)


def output_kind(call_kind: str) -> str:
    """Return the type of the item that holds the result of this kind of call."""
    return "tool_search_output" if call_kind == "tool_search_call" else f"{call_kind}_output"


OUTPUTS = {output_kind(kind): kind for kind in (*CLIENT_CALLS, "program")}


def _is_provider_executed(kind: str, call: wire.CallItem) -> bool | None:
    """Return whether the provider runs this call, or None if only the rest of the response can tell."""
    if kind in _HOSTED_CALLS or (kind == "custom_tool_call" and call.name in _XAI_SEARCHES):
        return True
    if call.execution:
        return call.execution == "server"
    if call.environment:
        return call.environment.get("type") != "local"
    if kind == "custom_tool_call" and (call.call_id or "").startswith("xs_call"):
        return True
    return False if kind == "function_call" else None


class CallReader:
    """Turns the call and output items of one response into tool calls and results."""

    def __init__(self, blocks: Blocks) -> None:
        self._blocks = blocks
        self._undecided: dict[Block, str | None] = {}  # finished calls, each with its final input
        self._by_id: dict[str, Block] = {}
        self._latest: dict[str, Block] = {}

    def start(self, kind: str, item: Object) -> Block:
        """Open and return the block for a call item."""
        call = to_struct(item, wire.CallItem)
        name = call.name or kind.removesuffix("_call")
        by_provider = _is_provider_executed(kind, call)
        free_text = kind == "custom_tool_call" and not by_provider
        hint = present(type=kind, id=call.id, namespace=item.get("namespace")) if by_provider is False else None
        return self._blocks.open_call(
            call.call_id or call.id, name, provider_executed=by_provider, free_text=free_text, hint=hint
        )

    def finish(self, kind: str, item: Object, block: Block, echo: Object) -> None:
        """Complete a call from its final item, and emit its result if the item holds one.

        If it is not yet known who runs the call, its block stays open until its output arrives or the response ends.
        """
        call = to_struct(item, wire.CallItem)
        self._by_id[call.call_id or block.id] = self._latest[kind] = block
        block.name = call.name or block.name
        by_provider = _is_provider_executed(kind, call)
        if by_provider:
            block.provider_executed = True
        if kind == "function_call" and not block.provider_executed:
            others = present(**without(item, "type", "id", "call_id", "name", "arguments", "status", "created_by"))
            call_id = None if call.call_id == block.id and CALL_ID.fullmatch(block.id) else call.call_id or None
            block.echo = present(id=call.id, call_id=call_id) | echo_keys.with_extra_fields(others) | echo
        else:
            block.echo = {"item": item} | echo
        self._blocks.count_echo_value(block.echo, block)
        input = self._final_input(kind, item, block)
        if call.status == "incomplete" and not block.provider_executed:
            if block.free_text and block.input == bytearray(b'"'):
                self._blocks.append(block, to_struct(item.get("input") or "", str))
            elif input and not block.free_text:
                self._blocks.complete_input(block, input)
            self._blocks.cut_off(block)
            return
        if by_provider is None and not block.provider_executed:
            self._undecided[block] = input
            return
        self._blocks.close(block, input)
        if result_fields := _HOSTED_CALLS.get(kind, ((), None))[1]:
            self._emit_result(kind, item, block, result_fields)

    @staticmethod
    def _final_input(kind: str, item: Object, block: Block) -> str | None:
        """Return the input in a finished call item as JSON text, or None to keep what was streamed."""
        fields = CLIENT_CALLS.get(kind) or _HOSTED_CALLS[kind][0]
        found = {field: item[field] for field in fields if item.get(field) not in (None, "", [])}
        if len(found) != 1 or next(iter(found)) not in _WHOLE_INPUT_FIELDS:
            return _json.dumps(found) if found or (kind != "function_call" and not block.input) else None
        (value,) = found.values()
        return _json.dumps(value) if block.free_text else _json.as_text(value)

    def _emit_result(self, kind: str, item: Object, block: Block, fields: tuple[str, ...]) -> None:
        """Emit the result in these fields of a hosted call's item, and the image if it generated one."""
        found = {field: item[field] for field in fields if item.get(field) is not None}
        value: Any = found.get("error") or found.get("output", found)
        failed = bool(item.get("error")) or item.get("status") == "failed"
        self._blocks.result(block.id, block.name, value, echo_keys.CARRIED, failed=failed)
        if kind == "image_generation_call" and item.get("result"):
            format = str(item.get("output_format") or "png").replace("svg", "svg+xml")
            self._blocks.file(
                data_url(f"image/{format}", to_struct(item["result"], str)), f"image/{format}", echo_keys.CARRIED
            )

    def read_output(self, kind: str, item: Object) -> None:
        """Emit an output item as a tool result. It shows that the provider ran the call that it answers."""
        output = to_struct(item, wire.CallItem)
        block = self._by_id.get(output.call_id) if output.call_id else self._latest.get(OUTPUTS[kind])
        if block in self._undecided:
            block.provider_executed = True
            self._blocks.close(block, self._undecided.pop(block))
        value: Any = next((item[field] for field in ("output", "result", "tools") if field in item), {})
        id = block.id if block else output.call_id or output.id or ""
        name = block.name if block else OUTPUTS[kind].removesuffix("_call")
        self._blocks.result(id, name, value, {"item": item}, failed=output.status == "failed")

    def close_undecided(self) -> None:
        """Close the calls that got no output as the client's to run, once the response is over."""
        undecided, self._undecided = self._undecided, {}
        for block, input in undecided.items():
            self._blocks.close(block, input)
