"""Decides which envelopes a turn needs, so that a client brings back the echoes that its protocol has no place for."""

from collections.abc import Callable
from itertools import takewhile
from typing import Any

from msgspec.structs import replace

from partwise.codecs import _signals, events, parts
from partwise.codecs._common import echo_queries
from partwise.codecs._common.echo import Echoing, ProviderEcho
from partwise.codecs._trust import envelope
from partwise.codecs.assembler import Assembler, Response

_STARTS = (events.TextStart, events.ReasoningStart, events.ToolInputStart)
_ASSEMBLE_AT = 40  # events; one call for many costs much less than one for each
_MAX_PARTIAL_SEALS = 8  # of an unfinished turn, each of which costs as much as the turn


class Sealing:
    """Follows the events of one response, and seals its echoes into envelopes."""

    def __init__(self) -> None:
        self.needs_turn = False  # whether an envelope on each block of reasoning is not enough
        self._assembler = Assembler()
        self._unassembled: list[Any] = []
        self._open_reasoning: set[str] = set()
        self._redacted: set[str] = set()
        self._has_steps = self._has_echoes = False
        self._held: set[str] = set()  # calls that are written only once it is known who runs them
        self._overtaken: set[str] = set()
        self._partial_seals = self._sealed_echoes = 0

    def add_batch(self, batch: list[Any]) -> None:
        """Take events from which the turn is assembled, in case it must be sealed."""
        self._unassembled += batch
        if len(self._unassembled) > _ASSEMBLE_AT:
            self._assemble()

    def _assemble(self) -> None:
        """Feed the buffered events to the assembler."""
        self._assembler.feed(self._unassembled)
        self._unassembled.clear()

    def track(self, event: events.Event) -> None:
        """Note whether this event makes an envelope of the whole turn necessary. It takes any event but a delta."""
        if isinstance(event, _STARTS) and self._open_reasoning:
            self.needs_turn = True  # that reasoning may be written as two blocks, or get its echo in another place
        if isinstance(event, Echoing) and event.provider_echoes:
            self._has_echoes = True
        if isinstance(event, events.ToolInputStart) and event.provider_executed is None:
            self._held.add(event.id)
        elif isinstance(event, _STARTS):
            self._overtaken |= self._held
            self._held.clear()
        if isinstance(event, events.ToolCall):
            self._held.discard(event.tool_call_id)
            if event.tool_call_id in self._overtaken:
                self.needs_turn = True
        elif isinstance(event, events.ReasoningStart):
            self._open_reasoning.add(event.id)
            if event.redacted:
                self._redacted.add(event.id)
        elif isinstance(event, events.ReasoningEnd):
            self._open_reasoning.discard(event.id)
        elif isinstance(event, events.StartStep):
            self._has_steps = True
            if self._has_echoes:  # those of an earlier step must not come back without its calls
                self.needs_turn = True
        elif isinstance(event, events.Finish) and _signals.late_echoes(event):
            self.needs_turn = True

    def seal_reasoning(self, end: events.ReasoningEnd) -> str | None:
        """Return the envelope for one block of reasoning, or None if the turn's envelope must carry it."""
        if self._has_steps:  # the calls that it led to may be hidden, and a provider refuses it without them
            self.needs_turn = True
            return None
        return envelope.seal_reasoning(end.provider_echoes, end.id in self._redacted)

    def seal_turn(self) -> str | None:
        """Return the envelope of the whole turn, or None if it needs none."""
        if not self.needs_turn:
            return None
        return envelope.seal_turn(self._turn())

    def seal_partial_turn(
        self, matters: Callable[[ProviderEcho], bool], start: events.ToolInputStart | None = None
    ) -> str | None:
        """Return an envelope of the unfinished turn, if it has gained an echo that `matters`.

        `start` is that of the call that is open, if one is.
        """
        if self._partial_seals == _MAX_PARTIAL_SEALS:
            return None
        self._partial_seals += 1
        turn = self._turn()
        count = sum(matters(echo) for holder in (turn, *turn.content) for echo in holder.provider_echoes)
        if count <= self._sealed_echoes:
            return None
        self._sealed_echoes, self.needs_turn = count, True
        if start and not any(isinstance(part, parts.ToolUse) and part.id == start.id for part in turn.content):
            # Reasoning that has an id goes back only before its own call's id.
            ids = [
                ProviderEcho(name, {"id": hint["id"]}) for name, hint in start.provider_metadata.items() if "id" in hint
            ]
            turn.content.append(parts.ToolUse(start.id, start.tool_name, {}, provider_echoes=tuple(ids)))
        return envelope.seal_turn(turn, unfinished=True)

    def _turn(self) -> parts.Message:
        """Return the turn so far as one message."""
        self._assemble()
        response = self._assembler.response
        return _as_one_turn(response) if response.steps else response.message


def _as_one_turn(run: Response) -> parts.Message:
    """Return a run as the one turn that its client sees: all its text, and only the calls that it is shown."""
    turn, waiting = run.message, {call.tool_call_id for call in run.pending}
    shown = waiting | {part.id for part in turn.content if isinstance(part, parts.ToolUse) and part.provider_executed}
    content = [
        part
        for part in turn.content
        if not (isinstance(part, parts.ToolUse) and part.id not in shown)
        and not (isinstance(part, parts.ToolResult) and part.tool_use_id not in shown)
    ]
    if earlier := "".join(step.text for step in run.steps[:-1]):
        content.insert(len(list(takewhile(_must_lead, content))), parts.Text(earlier))
    return replace(turn, content=content)


def _must_lead(part: parts.ContentPart) -> bool:
    """Return whether the part is signed reasoning, which must open its turn.

    Reasoning with an id must instead have its own next item right after it.
    """
    return isinstance(part, parts.Thinking | parts.RedactedThinking) and not echo_queries.needs_its_next_item(part)
