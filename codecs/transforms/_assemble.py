"""Assembles events into Content for a stream, where what has been emitted cannot be changed any more. Internal."""

from collections.abc import Iterable
from typing import Any

from partwise.codecs import events
from partwise.codecs.assembler import Assembler

# After any of these, no ResetStep can take back what came before.
_COMMIT_EVENTS = (events.FinishStep, events.Finish, events.Error, events.ToolApprovalRequest, events.StartStep)


class Assemble:
    """A transformer from events to Content. If a step `may_reset`, its Content is held until it no longer can.

    Otherwise, as after a relay, a ResetStep that takes back emitted Content is forwarded.
    """

    def __init__(self, may_reset: bool = False) -> None:
        self._assembler = Assembler(keep_response=False)
        self._may_reset = may_reset
        self._held: list[Any] = []
        self._has_emitted_uncommitted = False

    def feed(self, items: Iterable[Any]) -> list[Any]:
        """Consume events, and return the Content that is ready to emit."""
        out: list[Any] = []
        for event in items:
            if type(event) is events.ResetStep:
                if self._has_emitted_uncommitted:
                    out.append(event)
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
        """Return the Content that was still held back or unfinished when the events ended."""
        held, self._held = self._held, []
        return held + self._assembler.close()
