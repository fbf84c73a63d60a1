"""Sorts the fragments of tool calls into calls. Servers disagree on what `index`, `id` and `name` mean."""

from collections.abc import Callable

from partwise.codecs._common import _json
from partwise.codecs.formats._read_stream.blocks import Block, Blocks
from partwise.codecs.formats.openai_chat import CALL_ID, wire


class _PendingCall:
    """What has arrived so far of one tool call."""

    def __init__(self, index: int | None) -> None:
        self.index = index
        self.id: str | None = None
        self.block: Block | None = None  # opened once the name is known
        self.buffered: list[str] = []
        self.echo: _json.Object = {}
        self.emitted = False


class CallAssembler:
    """Assembles the `tool_calls` fragments of one response into tool call blocks."""

    def __init__(self, blocks: Blocks) -> None:
        # For the fast path: the open call that the last fragment went to, and that fragment's index.
        self.streaming: Block | None = None
        self.latest_index: int | None = None
        self._blocks = blocks
        self._calls: list[_PendingCall] = []
        self._since_finish_reason: list[_PendingCall] = []  # begun since the last finish reason
        self._latest: _PendingCall | None = None
        self._by_index: dict[int, _PendingCall] = {}
        self._by_id: dict[str, _PendingCall] = {}

    def read(self, fragments: list[wire.ToolCall], before_start: Callable[[], None]) -> None:
        """Add each fragment to its call. `before_start` is called just before a new call's block opens."""
        for position, fragment in enumerate(fragments):
            function = fragment.function or fragment.custom or wire.Function()
            text = (function.input or "") if fragment.custom else _argument_text(function.arguments)
            call = self._find_call(fragment, function.name, bool(text), position) or self._new_call(fragment.index)
            self._latest = call
            self.streaming = None
            if fragment.index is not None:
                self._by_index[fragment.index] = call
            if call.emitted:
                if text.strip():
                    self._blocks.warn("tool input that came after its call's finish reason was left out")
                continue
            if fragment.id and call.id is None:
                self._blocks.spend(len(fragment.id))
                call.id = fragment.id
                self._by_id.setdefault(call.id, call)
            if fragment.extra_content:
                self._blocks.spend(len(_json.encode(fragment.extra_content)))
                call.echo["extra_content"] = fragment.extra_content
            if call.block is None and function.name:
                before_start()
                self._open_block(call, function.name, free_text=bool(fragment.custom))
            elif call.block and function.name and not call.block.input:
                self._extend_name(call.block, function.name)
            if call.block is not None:
                self._blocks.append(call.block, text)
            elif text:
                self._blocks.hold(len(text))
                call.buffered.append(text)
            self.streaming, self.latest_index = call.block, fragment.index

    def _find_call(
        self, fragment: wire.ToolCall, name: str | None, has_text: bool, position: int
    ) -> _PendingCall | None:
        """Return the call that a fragment continues, or None if it begins a new one."""
        known = self._by_id.get(fragment.id or "")
        if fragment.index is not None:
            call = self._by_index.get(fragment.index)
            if call and fragment.id and call.id == fragment.id:
                return call
            if known and (known.index == fragment.index or (call is None and not name)):
                return known
        elif known:
            return known
        else:
            call = self._latest
            if (fragment.id and not name and not has_text) or (name and position):
                return None
        if not (call and call.block and name):
            return call
        if fragment.id and call.id:
            return None
        # Where there are no ids, only another name shows another call.
        return None if name != call.block.name and (call.block.input or not call.id) else call

    def _extend_name(self, block: Block, piece: str) -> None:
        """Add a piece to a call's name, unless it is a repeat. A few servers stream it, in pieces or as it grows."""
        if not block.name.endswith(piece):
            self._blocks.spend(len(piece))
            block.name = piece if piece.startswith(block.name) else block.name + piece

    def _new_call(self, index: int | None) -> _PendingCall:
        """Register and return a new call, counting it against the limit on blocks."""
        self._blocks.reserve()
        call = _PendingCall(index)
        self._calls.append(call)
        self._since_finish_reason.append(call)
        return call

    def _open_block(self, call: _PendingCall, name: str, free_text: bool = False) -> Block:
        """Open the call's block, and flush into it any input that arrived before the name."""
        hint = {"type": "custom"} if free_text else None
        call.block = self._blocks.open_call(call.id, name, free_text=free_text, hint=hint)
        call.echo.update(hint or {})
        if call.buffered:
            buffered, call.buffered = "".join(call.buffered), []
            self._blocks.release(len(buffered))
            self._blocks.append(call.block, buffered)
        return call.block

    def close_complete(self) -> None:
        """Close the calls whose input is complete JSON, at a finish reason.

        The others stay open to the end of the stream, since some servers go on after a finish reason.
        """
        recent, self._since_finish_reason = self._since_finish_reason, []
        for call in recent:
            if call.block and self._blocks.is_json(call.block.input):
                self._close(call, call.block)
        self.streaming = None

    @property
    def began_after_finish_reason(self) -> bool:
        """Whether a call has begun since the last finish reason."""
        return bool(self._since_finish_reason)

    def close_all(self, was_cut: bool) -> None:
        """Close every call that is still open. With `was_cut`, a last call of free text is marked as cut off."""
        for call in self._calls:
            if not call.emitted and (call.block or call.buffered):
                block = call.block or self._open_block(call, "")
                self._close(call, block, is_cut=was_cut and block.free_text and call is self._latest)

    def _close(self, call: _PendingCall, block: Block, is_cut: bool = False) -> None:
        """Set the call's echo and close its block, which emits the call."""
        # The events keep a generated id if the real one came after the start, but the server must get its own.
        if self._by_id.get(call.id or "") is call and not (call.id == block.id and CALL_ID.fullmatch(block.id)):
            call.echo["id"] = call.id
        block.echo.update(call.echo)
        call.emitted = True
        if is_cut:
            self._blocks.cut_off(block)
        self._blocks.close(block, "{}" if block.input == bytearray(b"null") else None)


def _argument_text(arguments: object) -> str:
    """Return a fragment's `arguments` as text. Some servers send an object in place of a string."""
    if isinstance(arguments, str):
        return arguments
    return "" if arguments is None or arguments == {} else _json.dumps(arguments)
