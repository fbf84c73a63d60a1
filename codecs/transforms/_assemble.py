"""Events to Content for a stream, in which what has been handed on cannot be changed any more. Internal."""

from collections.abc import Iterable
from typing import Any

from partwise.codecs import events
from partwise.codecs.assembler import Assembler

# After any of these, no ResetStep can take back what came before.
_COMMIT_EVENTS = (events.FinishStep, events.Finish, events.Error, events.ToolApprovalRequest, events.StartStep)


class Assemble:
    """If a step `may_reset`, its Content is held until it no longer can.

    Otherwise, as after a relay, a ResetStep that takes back Content which is out is passed on.
    """

    def __init__(self, may_reset: bool = False) -> None:
        self._assembler = Assembler(keep_response=False)
        self._may_reset = may_reset
        self._held: list[Any] = []
        self._has_emitted_uncommitted = False

    def feed(self, items: Iterable[Any]) -> list[Any]:
        out: list[Any] = []
        for event in items:
            if type(event) is events.ResetStep:
                out += [event] if self._has_emitted_uncommitted else []
                self._held, self._has_emitted_uncommitted = [], False
            self._held += self._assembler.add(event)
            is_committed = isinstance(event, _COMMIT_EVENTS) or (
                type(event) is events.ToolResult and not event.provider_executed
            )
            if is_committed or not self._may_reset:
                self._has_emitted_uncommitted = not is_committed and (self._has_emitted_uncommitted or bool(self._held))
                out += self._held
                self._held = []
        return out

    def close(self) -> list[Any]:
        held, self._held = self._held, []
        return held + self._assembler.close()
