"""Decides which envelopes a turn needs, so that a client brings back the echoes that its protocol has no place for."""

from typing import Any

from msgspec.structs import replace

from partwise.codecs import events, parts
from partwise.codecs._echo import OURS
from partwise.codecs.assembler import Assembler
from partwise.codecs.formats import envelope

_STARTS = (events.TextStart, events.ReasoningStart, events.ToolInputStart)


class Sealing:
    def __init__(self) -> None:
        self.needs_turn = False  # whether an envelope on each block of reasoning is not enough
        self._assembler = Assembler()
        self._open_reasoning: set[str] = set()
        self._redacted: set[str] = set()
        self._has_steps = False

    def watch(self, batch: list[Any]) -> None:
        self._assembler.feed(batch)

    def note(self, event: events.Event) -> None:
        """Any event but a delta, as it comes."""
        if isinstance(event, _STARTS) and self._open_reasoning:
            self.needs_turn = True  # that reasoning may be written as two blocks, or get its echo in another place
        if isinstance(event, events.ReasoningStart):
            self._open_reasoning.add(event.id)
            self._redacted.update([event.id] * event.redacted)
        elif isinstance(event, events.ReasoningEnd):
            self._open_reasoning.discard(event.id)
        elif isinstance(event, events.StartStep):
            self._has_steps = True
        elif isinstance(event, events.Finish) and "late_echoes" in event.provider_metadata.get(OURS, {}):
            self.needs_turn = True

    def reasoning(self, end: events.ReasoningEnd) -> str | None:
        if self._has_steps:  # the calls that it led to may be hidden, and a provider refuses it without them
            self.needs_turn = True
            return None
        return envelope.seal_reasoning(end.provider_echoes, end.id in self._redacted)

    def turn(self) -> str | None:
        if not self.needs_turn:
            return None
        response = self._assembler.response
        turn = response.message
        if response.steps:  # the client sees all the text as one turn, and of the calls only those that wait for it
            waiting = {call.tool_call_id for call in response.pending}
            if not waiting:
                return None
            earlier = "".join(step.text for step in response.steps[:-1])
            shown = [
                p for p in turn.content if not isinstance(p, parts.ToolUse) or p.provider_executed or p.id in waiting
            ]
            at = next(
                at for at, part in enumerate(shown) if not isinstance(part, parts.Thinking | parts.RedactedThinking)
            )
            turn = replace(turn, content=[*shown[:at], *[parts.Text(earlier)] * bool(earlier), *shown[at:]])
        return envelope.seal_turn(turn)
