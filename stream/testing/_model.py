"""Answers each request with the next turn of a script, as bytes for the real decoder."""

from base64 import b64encode
from collections.abc import AsyncIterator, Iterator, Sequence
from copy import deepcopy
from typing import Any

import anyio.lowlevel
from msgspec.structs import replace

from partwise.codecs import formats
from partwise.codecs._common import _json
from partwise.codecs._common.format_names import ModelFormat
from partwise.codecs.formats._script import BREAK, Refusal, ScriptedBlock, ScriptedTurn
from partwise.stream._core.decoding import AnyFormat
from partwise.stream.testing._actions import Action, CutAction, FailAction, say

_BYTES_PER_TOKEN = 4


class ScriptedModel:
    """A fake model that answers each request with the next turn of a script.

    Give it to `connect` as a client, or to a run as its `send`. It answers in whichever format the run or `decode`
    names. Usage is synthetic: an input token for every four bytes of the request, an output token for each delta, and
    no counts of the cache. A request for a summary takes a turn too.

    Args:
        *turns: Each is one action or a list of them, and a string stands for `say`. An exception is raised, as by a
            client that cannot connect. Bytes, or a list of them with one for each read, are a recording, which is
            replayed as it is with status 200.
        format: The format for a `connect` or a `decode` that names none.

    Raises:
        TypeError: If a turn has anything else, or mixes bytes with actions.
        ValueError: If an action follows `fail` or `cut` in its turn, or the format is unknown.
    """

    def __init__(
        self, *turns: str | bytes | Action | Exception | Sequence[object], format: ModelFormat = "openai-chat"
    ) -> None:
        formats.check_format(format, formats.FORMATS)
        self.requests: list[dict[str, Any]] = []
        """A copy of each body that was sent, in order."""
        self._turns = list(map(_validate_turn, turns))
        self._format = format
        self._counts = {"call": 0, "reasoning": 0, "text": 0}

    @property
    def remaining(self) -> int:
        """How many turns no request has asked for yet."""
        return max(len(self._turns) - len(self.requests), 0)

    async def __call__(self, body: dict[str, Any]) -> "RecordedResponse":
        """Record the request and return the next turn's response, for `decode` to read."""
        await anyio.lowlevel.checkpoint()
        return self.reply(body)

    def reply(self, body: dict[str, Any]) -> "RecordedResponse":
        """Record the request and return the next turn's response, for `decode_sync`. It is a synchronous call.

        Args:
            body: The request's body, of which `requests` gets a copy.

        Raises:
            AssertionError: If the script has run out. A run then ends in a TransportError, and does not retry.
        """
        self.requests.append(deepcopy(body))
        number = len(self.requests)
        if number > len(self._turns):
            raise AssertionError(
                f"the script has run out: request {number} came, and it has {len(self._turns)} turn(s)"
            )
        if isinstance(actions := self._turns[number - 1], Exception):
            raise actions
        if isinstance(actions, tuple):
            return RecordedResponse(actions)
        blocks = [self._with_token(action) for action in actions if isinstance(action, ScriptedBlock)]
        turn = ScriptedTurn(f"scripted_{number}", blocks, len(_json.encode(body)) // _BYTES_PER_TOKEN)
        fault = next((action for action in actions if not isinstance(action, ScriptedBlock)), None)
        return _ScriptedResponse(turn, fault, self._format)

    def _with_token(self, block: ScriptedBlock) -> ScriptedBlock:
        """Return the block with a numbered call id or a synthetic signature, unless it has its own."""
        count = self._counts[block.kind] = self._counts[block.kind] + 1
        tokens = {"call": f"call_{count}", "reasoning": b64encode(b"synthetic signature %d" % count).decode()}
        return replace(block, token=block.token or tokens.get(block.kind, ""))


def _validate_turn(turn: object) -> Exception | tuple[bytes, ...] | list[Action]:
    """Validate a turn, and return it as an exception, a tuple of recorded reads, or a list of actions."""
    if isinstance(turn, Exception):
        return turn
    items = turn if isinstance(turn, list | tuple) else [turn]
    if reads := tuple(bytes(read) for read in items if isinstance(read, bytes | bytearray | memoryview)):
        if len(reads) < len(items):
            raise TypeError("a recorded turn is made of bytes alone; to cut it short, leave its last bytes out")
        return reads
    actions: list[Any] = [say(action) if isinstance(action, str) else action for action in items]
    for action in actions:
        if not isinstance(action, Action):
            raise TypeError(
                f"a turn is made of strings, say(), think(), call(), fail() and cut(), not {action!r:.80}; "
                "write ScriptedModel([think('Hm.'), call('wind')], 'Calm.') for two turns"
            )
    if not all(isinstance(action, ScriptedBlock) for action in actions[:-1]):
        raise ValueError("nothing can follow fail() or cut() in a turn; give the next turn as an argument of its own")
    return actions


class RecordedResponse:
    """A fake HTTP response for `decode`, whose body is the given reads."""

    def __init__(self, reads: Sequence[bytes] = ()) -> None:
        self.status_code = 200
        self.headers: dict[str, str] = {}
        self._reads = reads

    def __iter__(self) -> Iterator[bytes]:
        return iter(self._reads)

    async def __aiter__(self) -> AsyncIterator[bytes]:
        for chunk in self:
            await anyio.lowlevel.checkpoint()
            yield chunk


class _ScriptedResponse(RecordedResponse, AnyFormat):
    """A fake HTTP response that writes a turn's actions in whichever format its reader asks for."""

    def __init__(self, turn: ScriptedTurn, fault: FailAction | CutAction | None, format: str) -> None:
        super().__init__()
        self._turn, self._fault = turn, fault
        self.use_format(format)

    def use_format(self, format: str) -> None:
        """Choose the format to write, and set the HTTP status and headers if the turn is only a failure."""
        formats.check_format(format, formats.FORMATS)
        self._script = formats.script_for(format)
        if isinstance(fault := self._fault, FailAction) and not self._turn.blocks:
            self.status_code = self._refusal(fault).status
            self.headers = {} if fault.retry_after is None else {"retry-after": str(fault.retry_after)}

    def _refusal(self, failure: FailAction) -> Refusal:
        """Return the status and the words for a failure, with the vendor's own where it has a reason."""
        vendor_default = self._script.REFUSALS[failure.reason] if failure.reason else Refusal(500, "", "")
        message = " ".join(filter(None, (vendor_default.message, failure.message)))
        return Refusal(failure.status or vendor_default.status, vendor_default.label, message, failure.retry_after)

    def _error_json(self, failure: FailAction) -> _json.Object:
        """Return the failure as the body of an HTTP error, or as an error frame if the status is 200."""
        refusal = self._refusal(failure)
        if self.status_code != 200:
            return self._script.error_body(refusal) if failure.reason else {"error": {"message": refusal.message}}
        if failure.reason:
            return self._script.error_frame(refusal)
        report = refusal.report(code=refusal.status)
        return {"type": "error", "event_type": "error", "error": report}  # as every reader knows one

    def __iter__(self) -> Iterator[bytes]:
        fault = self._fault
        if isinstance(fault, FailAction) and self.status_code != 200:
            yield _json.encode(self._error_json(fault))
            return
        frames = list(self._script.frames(self._turn))
        if fault:
            del frames[max((index for index, frame in enumerate(frames) if frame is BREAK), default=0) :]
        if isinstance(fault, FailAction):
            frames.append(self._error_json(fault))
        yield from (b"data: %b\n\n" % _json.encode(frame) for frame in frames if frame is not BREAK)
