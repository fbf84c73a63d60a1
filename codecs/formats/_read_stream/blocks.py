"""The bookkeeping that every provider's reader needs: open a block, append, attach an echo, close, finish.

Whatever a reader asks for, the events come out well formed and within the limits.
"""

from collections.abc import Callable
from hashlib import blake2b
from typing import Any, Literal, NoReturn

import msgspec

from partwise.codecs import _signals, events
from partwise.codecs._common import _json, tool_names
from partwise.codecs._common._json import Object
from partwise.codecs._common.echo import ProviderEcho
from partwise.codecs._errors.faults import MAX_WARNINGS, Ended, over_limit
from partwise.codecs.content import ErrorJsonOutput, ErrorTextOutput, JsonOutput, ProviderMetadata, TextOutput
from partwise.codecs.events import Event, FinishReason, ReasoningDelta, TextDelta, ToolInputDelta
from partwise.codecs.formats._read_stream.endings import REJECTED, UNFINISHED
from partwise.codecs.limits import Limits

Delta = type[TextDelta] | type[ReasoningDelta] | type[ToolInputDelta]

_encode_sorted = msgspec.json.Encoder(order="sorted").encode


class Block:
    """A block in progress. A reader fills in `echo` and `metadata` at any time before it is closed."""

    __slots__ = (
        "delta",
        "echo",
        "free_text",
        "held",
        "id",
        "input",
        "is_cut",
        "is_late_commentary",
        "metadata",
        "name",
        "pending_surrogate",
        "provider_executed",
    )

    def __init__(self, id: str, delta: Delta, echo: Object | None) -> None:
        self.id = id
        self.delta = delta
        self.echo = echo or {}
        self.metadata: Object = {}
        self.pending_surrogate = ""  # the first half of a surrogate pair, waiting for the second
        self.held = 0  # bytes gathered for the block, other than its input
        self.input: bytearray | None = None
        self.name = ""
        self.provider_executed = False
        self.free_text = self.is_cut = self.is_late_commentary = False

    @property
    def has_blank_input(self) -> bool:
        """Whether the call's input is empty or white space, and the call was not cut off."""
        return not (self.is_cut or (self.input or b"").strip())


class Blocks:
    """Tracks the open blocks of one response, and turns a reader's calls into `events`."""

    def __init__(self, provider: str, limits: Limits, keep_response: bool) -> None:
        self.provider = provider
        self.limits = limits
        self.events: list[Event] = []
        self.echo: Object = {}  # for the whole response
        self.metadata: Object = {}
        self.context_tokens: int | None = None  # as on Finish
        self.may_hold_surrogates = False
        self.needs_slow_path = False  # whether deltas must go through `_prepare_delta`
        self.failed = False  # whether the ending is known to be a fault or a filter, so that no call may be run
        self._keep_response = keep_response
        self.bytes_left = limits.max_response_bytes
        self._count = self._reserved = self._held = 0
        self._origin: Any = None
        self._seed = ""
        self.announced = False
        self._response_id: str | None = None
        self._late_echoes: dict[str, ProviderEcho] = {}
        self._identities: set[bytes] = set()
        self._open: dict[Block, None] = {}  # a set, in order
        self._undecided: list[Block] = []  # ended calls whose input is empty or not JSON
        self._call_ids: set[str] = set()
        self._client_call_ids: set[str] = set()
        self._warned: set[str] = set()
        self._logprobs: dict[Delta | None, list[Object]] = {}  # that wait for a delta of this type, or of any

    def set_id_seed(self, origin: Any) -> None:
        """Set the value that generated block ids are derived from."""
        self._origin = origin

    def announce(self, id: Any, model: Any, usage: Callable[[], events.Usage] | None = None) -> None:
        """Emit the response's id, model and input tokens, if these are the first to come and no block has begun."""
        if self.announced or self._count:
            return
        id = id if id and isinstance(id, str) else None
        model = model if model and isinstance(model, str) else None
        if not (id or model):
            return
        self.announced, self._response_id = True, id
        if id:
            self._origin = id
        early = None
        if usage and (counted := usage()).input_tokens is not None:
            early = events.Usage(counted.input_tokens, None, counted.cache_read_tokens, counted.cache_write_tokens)
        self.emit(events.ResponseMetadata(id, model, early))

    def is_repeat(self, *identity: Any) -> bool:
        """Record the identity of a block that is about to begin, and return whether it was seen before."""
        digest = blake2b(_json.encode(identity), digest_size=16).digest()
        known = digest in self._identities
        self._identities.add(digest)
        return known

    def expect_surrogates(self) -> None:
        """Replace lone surrogates in every event from now on."""
        self.may_hold_surrogates = self.needs_slow_path = True

    def emit(self, event: Event) -> None:
        """Append an event, with any lone surrogates replaced."""
        self.events.append(_json.fix_surrogates(event) if self.may_hold_surrogates else event)

    def warn(self, message: str) -> None:
        """Emit a Warning, once for each message and up to a limit."""
        if message not in self._warned and len(self._warned) < MAX_WARNINGS:
            self._warned.add(message)
            self.emit(events.Warning(message))

    def spend(self, size: int, holder: Block | None = None) -> None:
        """Count bytes against `max_response_bytes`. `holder` is the open block that gathers them, if any."""
        if holder:
            holder.held += size
        self.bytes_left -= size
        if self.bytes_left < 0 and not self._keep_response:
            held = sum(block.held + len(block.input or b"") for block in (*self._open, *self._undecided))
            self.bytes_left = self.limits.max_response_bytes - held - self._held
        if self.bytes_left < 0:
            raise over_limit(self.limits, "max_response_bytes")

    def count_echo_value(self, value: Any, block: Block) -> None:
        """Count against the limit a value that is being put in an open block's echo."""
        self.spend(len(_json.encode(value)), block)

    def hold(self, size: int) -> None:
        """Count bytes that a reader holds back outside any open block, until it releases them."""
        self._held += size
        self.spend(size)

    def release(self, size: int) -> None:
        """Stop counting bytes that were given to `hold`."""
        self._held -= size
        self.bytes_left += size

    def reserve(self) -> None:
        """Count a block that a reader holds back, so that holding is bounded too."""
        self._reserved += 1
        if self._reserved > self.limits.max_blocks:
            raise over_limit(self.limits, "max_blocks")

    def _next_block_id(self) -> str:
        """Count one more block against `max_blocks`, and return a generated id for it."""
        self._count += 1
        if self._count > self.limits.max_blocks:
            raise over_limit(self.limits, "max_blocks")
        if not self._seed:
            origin = _encode_sorted(_json.fix_surrogates(self._origin))
            self._seed, self._origin = blake2b(origin, digest_size=6).hexdigest(), None
        return f"{self._seed}-{self._count}"

    def _new_block(self, delta: Delta, echo: Object | None) -> Block:
        """Return a new block, after emitting the calls with empty input that came before it."""
        if self._undecided:
            self._emit_undecided_calls(ending=None)
        return Block(self._next_block_id(), delta, echo)

    def open_text(self, echo: Object | None = None, *, hint: Object | None = None, commentary: bool = False) -> Block:
        """Open a text block, and emit its start. `hint` is as in `open_reasoning`."""
        block = self._new_block(TextDelta, echo)
        self._open[block] = None
        self.emit(events.TextStart(block.id, self._metadata(hint), commentary))
        return block

    def open_reasoning(
        self, echo: Object | None = None, *, redacted: bool = False, hint: Object | None = None
    ) -> Block:
        """Open a reasoning block, and emit its start.

        `hint` is metadata that an output in the same format needs before the block's echo is out.
        """
        block = self._new_block(ReasoningDelta, echo)
        self._open[block] = None
        self.emit(events.ReasoningStart(block.id, redacted, self._metadata(hint)))
        return block

    def open_call(
        self,
        id: str | None,
        name: str,
        echo: Object | None = None,
        *,
        provider_executed: bool | None = False,
        free_text: bool = False,
        hint: Object | None = None,
    ) -> Block:
        """Open a tool call, and emit its start. It keeps its `id` unless it has none, or one that was used before."""
        self.spend(len(id or "") + len(name))
        block = self._new_block(ToolInputDelta, echo)
        id = _json.fix_surrogates(id)
        block.id = id if id and id not in self._call_ids else f"call_{block.id.replace('-', '_')}"
        block.name, block.provider_executed, block.input = name, bool(provider_executed), bytearray()
        self._call_ids.add(block.id)
        self._open[block] = None
        self.emit(events.ToolInputStart(block.id, tool_names.restore(name), provider_executed, self._metadata(hint)))
        if free_text:
            self.append(block, '"')
            block.free_text = self.needs_slow_path = True
        return block

    def append(self, block: Block, text: str) -> None:
        """Emit a delta of an open block. The two busiest fast paths inline the plain case, to save the call."""
        if self.needs_slow_path:
            text = self._prepare_delta(block, text)
        if text:
            if (input := block.input) is not None:
                input += text.encode()
            self.bytes_left = room = self.bytes_left - len(text)
            if room < 0:
                self.spend(0)
            make = block.delta
            self.events.append(make(block.id, text))

    def _prepare_delta(self, block: Block, text: str) -> str:
        """Return the text with split surrogates joined and free text escaped, and attach waiting logprobs."""
        if self._logprobs and text:
            self._attach_logprobs(block, None, block.delta)
        text, block.pending_surrogate = _json.split_trailing_surrogate(block.pending_surrogate + text)
        text = _json.fix_surrogates(text)
        return _json.dumps(text)[1:-1] if block.free_text else text

    def expect_logprobs(self, entries: list[Object], delta: Delta | None = None) -> None:
        """Hold logprobs for the block that gets the next delta, or the next of this type.

        They wait because a token may write nothing yet.
        """
        if entries:
            self.hold(sum(len(_json.encode(entry)) for entry in entries))
            self._logprobs.setdefault(delta, []).extend(entries)
            self.needs_slow_path = True

    def _attach_logprobs(self, block: Block | None, *deltas: Delta | None) -> None:
        """Give the block the logprobs that wait for these types of delta."""
        for delta in deltas:
            if entries := self._logprobs.pop(delta, None):
                self.release(sum(len(_json.encode(entry)) for entry in entries))
                self.add_logprobs(entries, block)

    def add_logprobs(self, entries: list[Object], block: Block | None) -> None:
        """Add logprobs to the metadata of an open block, or of the whole response if `block` is None."""
        if entries:
            self.spend(len(_json.encode(entries)), block)
            (block or self).metadata.setdefault("logprobs", []).extend(entries)

    def append_to_echo(self, block: Block, key: str, piece: str) -> None:
        """Append to a string in the block's echo that may come in pieces, such as a signature."""
        self.spend(len(piece), block)
        token = block.echo.pop(key, "")
        token += piece  # in place, now that nothing else refers to it
        block.echo[key] = token

    def update_echo(self, block: Block, tokens: Object) -> None:
        """Add to the echo of reasoning. If it has ended, the Finish carries the echo, and the assembler places it."""
        self.count_echo_value(tokens, block)
        block.echo |= tokens
        if block not in self._open:
            self._late_echoes[block.id] = ProviderEcho(self.provider, dict(block.echo))

    def close(self, block: Block | None, input: str | None = None) -> None:
        """End a block, if it is open. `input` is a call's final input, which stands in for what was streamed."""
        if block is None or block not in self._open:
            return
        if block.pending_surrogate:
            block.pending_surrogate = ""
            self.append(block, "\ufffd")
        if block.input is None:
            self._spend_on(block.echo, block.held)
            self._end(block)
            return
        if block.free_text:
            block.free_text = False
            self.append(block, '"')
        if input is not None:
            self.complete_input(block, input)
        self._end(block)
        if self.is_json(block.input):
            self._emit_call(block, invalid=False)
        else:
            self._undecided.append(block)

    def cut_off(self, block: Block) -> None:
        """End a call that the provider did not finish, although its input may look whole. It will be invalid."""
        if block in self._open:
            block.is_cut = True
            if block.free_text:
                block.input = bytearray(_json.loads(bytes(block.input or b"") + b'"').encode())
            self._end(block)
            self._undecided.append(block)

    def complete_input(self, block: Block, final: str) -> None:
        """Apply a call's final input: emit what the deltas lacked, or replace them. A blank one erases nothing."""
        final = _json.fix_surrogates(final)
        streamed = bytes(block.input or b"").decode()
        if final.startswith(streamed):
            self.append(block, final[len(streamed) :])
        elif final.strip():
            self.spend(len(final))
            block.input = bytearray(final.encode())

    def is_json(self, input: str | bytearray | None) -> bool:
        """Return whether a call's input is whole JSON. Input that nests too deeply ends the stream."""
        data = _json.fix_surrogates(input).encode() if isinstance(input, str) else bytes(input or b"")
        if _json.nests_deeper(data, self.limits.max_depth):
            raise over_limit(self.limits, "max_depth")
        return _json.is_json(data)

    def _end(self, block: Block) -> None:
        """Remove the block from the open ones, and emit its end event."""
        del self._open[block]
        if block.input is not None:
            self.emit(events.ToolInputEnd(block.id))
        elif block.is_late_commentary:
            self.emit(events.TextEnd(block.id, True, **self._echo_and_metadata(block.echo, block.metadata)))
        else:
            end = events.TextEnd if block.delta is TextDelta else events.ReasoningEnd
            is_bare = not (block.echo or block.metadata)
            self.emit(
                end(block.id) if is_bare else end(block.id, **self._echo_and_metadata(block.echo, block.metadata))
            )

    def _emit_undecided_calls(self, ending: FinishReason | None) -> None:
        """Emit the ended calls whose input is empty or not JSON, as far as their validity is known by now.

        An empty input means `{}` unless the ending cut it off, which only what comes next can tell. Input that is not
        JSON waits for the provider's ending, since a cut stream must not emit it.
        """
        while self._undecided and ending is None and self._undecided[-1].has_blank_input:
            self._emit_call(self._undecided.pop(), invalid=False)
        if ending is not None:
            undecided, self._undecided = self._undecided, []
            for block in undecided:
                self._emit_call(block, invalid=ending in UNFINISHED or not block.has_blank_input)

    def _emit_call(self, block: Block, invalid: bool) -> None:
        """Emit the ToolCall of an ended block. A client's call is invalid too if the response has failed."""
        self._spend_on(block.echo, block.held)
        input, block.input = (block.input or b"").decode(), bytearray()
        if not block.provider_executed:
            self._client_call_ids.add(block.id)
            if self.failed:
                invalid = True
        call = events.ToolCall(
            block.id,
            tool_names.restore(block.name),
            input if invalid or input.strip() else "{}",
            provider_executed=block.provider_executed,
            invalid=invalid or not block.name,
            **self._echo_and_metadata(block.echo, block.metadata),
        )
        self.emit(call)

    def call(
        self, id: str | None, name: str, input: Any, echo: Object | None = None, *, provider_executed: bool = False
    ) -> str:
        """Emit a call that came whole, with its input as a JSON value, and return its id."""
        block = self.open_call(id, name, echo, provider_executed=provider_executed)
        self.close(block, _json.dumps({} if input is None else input))
        return block.id

    def result(self, id: str, name: str, value: Any, echo: Object | None = None, *, failed: bool = False) -> None:
        """Emit the result of a call that the provider ran."""
        self._client_call_ids.discard(id)
        if isinstance(value, str):
            output: Any = ErrorTextOutput(value) if failed else TextOutput(value)
        else:
            output = ErrorJsonOutput(value) if failed else JsonOutput(value)
        self._emit_whole_block(
            events.ToolResult(id, name, output, provider_executed=True, **self._echo_and_metadata(echo))
        )

    def file(self, url: str, media_type: str, echo: Object | None = None, transcript: str | None = None) -> None:
        """Emit a file that the model made."""
        self._emit_whole_block(events.File(url, media_type, transcript, **self._echo_and_metadata(echo)))

    def source(
        self,
        url: str | None,
        title: str | None,
        metadata: Object,
        echo: Object | None = None,
        document_index: int | None = None,
    ) -> None:
        """Emit a source that the model cites: a URL, or else a document."""
        kind: Literal["url", "document"] = "url" if url else "document"
        self._emit_undecided_calls(ending=None)
        source = events.Source(
            kind,
            self._next_block_id(),
            url or None,
            title or None,
            document_index,
            **self._echo_and_metadata(echo, metadata),
        )
        self._spend_on(source)
        self.emit(source)

    def custom(self, kind: Any, echo: Object) -> None:
        """Emit a block of a kind that partwise has no type for, kept whole in its echo."""
        self._emit_whole_block(events.Custom(f"{self.provider}.{kind}", **self._echo_and_metadata(echo)))

    def emit_model_switch(self, kind: str, echo: Object, model: Any) -> None:
        """Emit the block at which a model declines and `model` takes over. It takes back reasoning and calls."""
        self._emit_undecided_calls(ending="content-filter")
        self._client_call_ids.clear()
        self._emit_whole_block(
            _signals.as_declining(events.Custom(f"{self.provider}.{kind}", **self._echo_and_metadata(echo)))
        )
        if model and isinstance(model, str):
            self.emit(events.ResponseMetadata(self._response_id, model))

    def _emit_whole_block(self, content: events.ToolResult | events.File | events.Custom) -> None:
        """Count a block that has no deltas against the limits, and emit it."""
        self._emit_undecided_calls(ending=None)
        self._next_block_id()
        self._spend_on(content)
        self.emit(content)

    def _spend_on(self, value: Any, counted: int = 0) -> None:
        """Count a value's size as JSON against the limit, less what was `counted` already."""
        if value:
            self.spend(max(len(_json.encode(value)) - counted, 0))

    def _metadata(self, metadata: Object | None) -> ProviderMetadata:
        """Return the metadata under the provider's name."""
        return {self.provider: metadata} if metadata else {}

    def _echo_and_metadata(self, echo: Object | None, metadata: Object | None = None) -> Object:
        """Return the `provider_echoes` and `provider_metadata` keywords of an event."""
        echoes = (ProviderEcho(self.provider, dict(echo)),) if echo else ()
        return {"provider_echoes": echoes, "provider_metadata": {self.provider: metadata} if metadata else {}}

    def finish(self, reason: FinishReason, raw: str | None, usage: events.Usage, *, paused: bool = False) -> NoReturn:
        """Close the open blocks, emit the Finish, and raise Ended."""
        if reason in REJECTED:
            self.failed = True
        if self._logprobs:
            self._attach_logprobs(next(reversed(self._open), None), *self._logprobs)
        for block in list(self._open):
            self.close(block)
        if self._undecided:
            self._emit_undecided_calls(ending=reason)
        if self._client_call_ids and (reason == "stop" or (raw is None and reason == "other")):
            reason = "tool-calls"
        extras = self._echo_and_metadata(self.echo, self.metadata)
        finish = events.Finish(reason, usage, raw, paused, context_tokens=self.context_tokens, **extras)
        self.emit(_signals.with_late_echoes(finish, self._late_echoes) if self._late_echoes else finish)
        raise Ended

    def fail(self, error: events.Error) -> None:
        """End what is open, emit no unfinished call, and put the error last."""
        for block in list(self._open):
            self._end(block)
        self.emit(error)
