"""Reads tool steps: a function call that the client runs, and the steps that are echoed whole."""

from itertools import chain
from typing import Any

from partwise.codecs._common import _json, echo_keys
from partwise.codecs._common._json import Object, present, without
from partwise.codecs.formats._read_stream.blocks import Block, Blocks
from partwise.codecs.formats._read_stream.reader import to_struct
from partwise.codecs.formats.gemini_interactions import wire
from partwise.codecs.formats.gemini_interactions.output_steps import StepReader

_BUILT_IN = "code_execution file_search google_maps google_search processing retrieval tool_search url_context"
_TOOLS = (*_BUILT_IN.split(), "mcp_server_tool")
_CALLS = frozenset(f"{tool}_call" for tool in _TOOLS)
_RESULTS = frozenset(f"{tool}_result" for tool in (*_TOOLS, "function"))
_REPEATED_KEYS = (
    "id",
    "call_id",
    "name",
    "server_name",
    "signature",
    "language",
    "retrieval_type",
    "search_type",
    "status",
)


class FunctionCallReader(StepReader):
    """Reads a `function_call` step, and streams its arguments."""

    def __init__(self, blocks: Blocks, step: Object, follows_signature: bool) -> None:
        super().__init__(blocks)
        label = to_struct(step, wire.Label)
        self.block: Block = blocks.open_call(label.id, label.name or "")
        self._follows_signature = follows_signature
        self._whole_input: str | None = None
        self._read_fields(step)

    def add(self, delta: Object) -> None:
        """Add a delta to the call's arguments."""
        if delta.get("type") == "arguments_delta" and not isinstance(delta.get("arguments"), dict):
            self.blocks.append(self.block, to_struct(delta, wire.ArgumentsDelta).arguments or "")
            delta = without(delta, "arguments")
        self._read_fields(delta)

    def _read_fields(self, step: Object) -> None:
        """Store the name, whole arguments, signature and unknown fields that a step or a delta has."""
        label, echo = to_struct(step, wire.Label), self.block.echo
        self.block.name = self.block.name or label.name or ""
        if arguments := step.get("arguments"):  # an empty object only holds the place of what is streamed
            self._whole_input = _json.as_text(arguments)
            self.blocks.spend(len(self._whole_input), self.block)
        if label.signature:
            self.blocks.count_echo_value(label.signature, self.block)
            echo["signature"] = label.signature
        if fields := present(**without(step, "type", "id", "name", "arguments", "signature")):
            self.blocks.count_echo_value(fields, self.block)
            echo.setdefault(echo_keys.FIELDS, {}).update(fields)

    def stop(self) -> None:
        """End the call, now that its step is over."""
        if not (self._follows_signature or "signature" in self.block.echo):
            self.block.echo["unsigned"] = True  # marks the turn as Gemini's own, which needs no stand-in signature
        self.blocks.close(self.block, None if self.block.input else self._whole_input)

    def cut_off(self) -> None:
        self.blocks.cut_off(self.block)


class BufferedStepReader(StepReader):
    """Buffers a step until its stop: the call or result of a tool that Google runs, or a type unknown to us.

    `calls` has our id and the tool's name for each call so far, by the id on the wire.
    """

    def __init__(self, blocks: Blocks, step: Object, calls: dict[str | None, tuple[str, str]]) -> None:
        super().__init__(blocks)
        self._step, self._calls = step, calls
        self._deltas: list[Object] = []
        self._input: list[str] = []
        self._size = 0
        self._charge_size(step)
        label = to_struct(step, wire.Label)
        is_named = label.name or label.type != "mcp_server_tool_call"
        self._call = self._open_call(label) if label.type in _CALLS and is_named else None

    def _charge_size(self, received: Object) -> None:
        """Count the size of a received step or delta against the limit on buffered bytes."""
        size = len(_json.encode(received))
        self._size += size
        self.blocks.hold(size)

    def _open_call(self, label: wire.Label) -> Block:
        """Open a call that the provider runs, and record its id and name for its result."""
        call = self.blocks.open_call(label.id, label.name or label.type.removesuffix("_call"), provider_executed=True)
        self._calls[label.id] = call.id, call.name
        return call

    def add(self, delta: Object) -> None:
        """Merge a delta into the buffered step."""
        self._charge_size(delta)
        if delta.get("type") == "arguments_delta":
            self._input.append(to_struct(delta, wire.ArgumentsDelta).arguments or "")
        elif delta.get("type") in wire.CONTENT:
            self._deltas.append({"result" if str(self._step.get("type")) in _RESULTS else "content": [delta]})
        else:
            self._deltas.append(without(delta, "type"))

    def stop(self) -> None:
        """Merge the deltas into the step, and emit it as a call, a result or a Custom block."""
        self.blocks.release(self._size)
        streamed = _merge_deltas(self._deltas) if self._deltas else {}
        step = self._step | {key: value for key, value in streamed.items() if value or not self._step.get(key)}
        if (input := "".join(self._input)).strip():
            step["arguments"] = _json.loads(_json.fix_surrogates(input)) if self.blocks.is_json(input) else input
        label = to_struct(step, wire.Label)
        if label.type in _CALLS:
            call = self._call or self._open_call(label)
            call.echo["step"] = step
            self.blocks.close(call, _json.as_text(step.get("arguments") or {}))
        elif label.type in _RESULTS and (label.call_id or label.call_id in self._calls):
            unmatched = label.call_id or "", label.name or label.type.removesuffix("_result")
            id, name = self._calls.get(label.call_id, unmatched)
            self.blocks.result(id, name, step.get("result", {}), {"step": step}, failed=bool(label.is_error))
        else:
            self.blocks.custom(label.type or "step", {"step": step})

    def cut_off(self) -> None:
        """End a step that the stream did not finish."""
        if self._call:
            self.blocks.cut_off(self._call)
        elif str(self._step.get("type")) not in _CALLS:
            self.stop()


def _merge_deltas(pieces: list[Any], key: str = "") -> Any:
    """Merge streamed pieces into one value. Text and lists add up, but an id or a name is only repeated."""
    if all(isinstance(piece, dict) for piece in pieces):
        by_key: dict[str, list[Any]] = {}
        for name, value in chain.from_iterable(piece.items() for piece in pieces):
            if value is not None:
                by_key.setdefault(name, []).append(value)
        return {name: values[0] if len(values) == 1 else _merge_deltas(values, name) for name, values in by_key.items()}
    if all(isinstance(piece, list) for piece in pieces):
        return list(chain.from_iterable(pieces))
    if key not in _REPEATED_KEYS and all(isinstance(piece, str) for piece in pieces):
        return "".join(pieces)
    return next(filter(None, reversed(pieces)), pieces[-1])
