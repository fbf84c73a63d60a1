"""Has an approved call run the tool that was offered, although `before_step` may give each step other tools.

A function cannot be saved. So a turn carries a note of the steps at which the tools changed, and the run that has the
approval asks `before_step` about those steps again. The note is a stored format.
"""

from contextlib import aclosing
from functools import partial
from typing import Annotated

import msgspec

from partwise.codecs._shortening.record import FirstVersion, struct_from_echo, struct_to_echo
from partwise.codecs.events import Event, Usage
from partwise.codecs.parts import Message
from partwise.stream._core.pipe import Batches
from partwise.stream.agent._features.steering import Steering
from partwise.stream.agent._loop import Feature, Run
from partwise.stream.agent._step import Ask, Outcome, Prompt
from partwise.stream.agent._tools.toolbox import Toolbox

_PROVIDER = "partwise.tools"
_MAX_CHANGES = 16  # the latest ones; it also bounds what a posted note can cost

_Count = Annotated[int, msgspec.Meta(ge=0, le=2**53)]


class _Change(msgspec.Struct, frozen=True, array_like=True):
    """What `before_step` saw of a step at which it changed the tools."""

    number: _Count
    input_tokens: _Count = 0
    output_tokens: _Count = 0


class _Note(msgspec.Struct, frozen=True):
    """Says how the tools of a turn came about."""

    version: FirstVersion
    changes: Annotated[list[_Change], msgspec.Meta(max_length=_MAX_CHANGES)]
    replaced: list[str]  # the called tools that stood in for one of the same name that the run was given


class OfferedTools(Feature):
    """Writes the note on each turn that has calls, and finds the tools that a note describes."""

    def __init__(self, toolbox: Toolbox, steering: Steering | None, may_ask: bool) -> None:
        self._toolbox, self._steering = toolbox, steering
        self._writes_notes = may_ask and steering is not None
        self._given = self._latest = toolbox.sources
        self._changes: list[_Change] = []

    async def before_step(self, run: Run) -> None:
        """Note the step if `before_step` has changed the tools."""
        if self._toolbox.sources != self._latest:
            change = _Change(run.number, run.usage.input_tokens or 0, run.usage.output_tokens or 0)
            self._changes = [*self._changes, change][-_MAX_CHANGES:]
            self._latest = self._toolbox.sources

    def around_model(self, ask: Ask) -> Ask:
        return partial(self._ask, ask) if self._writes_notes else ask

    async def _ask(self, ask: Ask, prompt: Prompt, outcome: Outcome) -> Batches[Event]:
        """Call the model, and put the note on its turn if that has calls."""
        async with aclosing(ask(prompt, outcome)) as batches:
            async for batch in batches:
                yield batch
        if called := {call.tool_name for call in outcome.response.tool_calls}:
            note = _Note(1, self._changes, sorted(name for name in called if self._is_replaced(name, self._toolbox)))
            outcome.add_echo(struct_to_echo(_PROVIDER, note))

    async def restore(self, run: Run, turn: Message) -> Toolbox:
        """Return the tools that were offered for this turn, without those that can no longer be told for sure."""
        note, toolbox = struct_from_echo(turn, _PROVIDER, _Note), self._toolbox
        if self._steering:
            changes = [_Change(0)] if note is None else note.changes
            steps = [(change.number, Usage(change.input_tokens, change.output_tokens)) for change in changes]
            toolbox = await self._steering.replay(run, steps)
        if note is None:
            return toolbox
        replaced = set(note.replaced)
        sure = [name for name in toolbox.by_name if (name in replaced) == self._is_replaced(name, toolbox)]
        return toolbox.with_tools(toolbox.by_name[name] for name in sure)

    def _is_replaced(self, name: str, toolbox: Toolbox) -> bool:
        """Return whether the toolbox has another tool under this name than the one that the run was given."""
        return name in self._given and toolbox.sources.get(name, self._given[name]) != self._given[name]
