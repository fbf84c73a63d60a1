"""Has an approved call run the tool that was offered, although `before_step` may give each step other tools.

A function cannot be saved. So a turn carries a note of which step chose its tools, and the run that has the approval
asks `before_step` what it chooses at that step. The note is a stored format.
"""

from contextlib import aclosing
from functools import partial
from typing import Annotated

import msgspec

from partwise.codecs._common.echo import ProviderEcho, own_payload
from partwise.codecs._shortening.record import FirstVersion
from partwise.codecs.events import Event
from partwise.codecs.parts import Message
from partwise.stream._core.supply import Batches
from partwise.stream.agent._features.steering import Steering
from partwise.stream.agent._loop import Feature, Run
from partwise.stream.agent._step import Ask, Outcome, Prompt
from partwise.stream.agent._tools.toolbox import Toolbox

_PROVIDER = "partwise.tools"
_MAX_STEPS_ASKED = 16  # a note may have been posted

_StepNumber = Annotated[int, msgspec.Meta(ge=0, le=2**31)]


class _Offer(msgspec.Struct, frozen=True, array_like=True):
    """Says how a tool that a turn called had come to be offered."""

    name: str
    step: _StepNumber  # at which `before_step` put it in, or else that of the call
    replaces: bool  # whether it stood in for a tool of that name that the run was given


class _Note(msgspec.Struct, frozen=True):
    version: FirstVersion
    offers: list[_Offer]


class OfferedTools(Feature):
    def __init__(self, toolbox: Toolbox, steering: Steering | None, may_ask: bool) -> None:
        self._toolbox, self._steering = toolbox, steering
        self._writes_notes = may_ask and steering is not None
        self._given = self._latest = toolbox.sources
        self._changed_at: dict[str, int] = {}
        self._number = 0

    async def before_step(self, run: Run) -> None:
        self._number, tools = run.number, self._toolbox.sources
        if tools is not self._latest:
            self._changed_at |= {name: run.number for name, tool in tools.items() if self._latest.get(name) != tool}
            self._latest = tools

    def around_model(self, ask: Ask) -> Ask:
        return partial(self._ask, ask) if self._writes_notes else ask

    async def _ask(self, ask: Ask, prompt: Prompt, outcome: Outcome) -> Batches[Event]:
        async with aclosing(ask(prompt, outcome)) as batches:
            async for batch in batches:
                yield batch
        offers = [
            _Offer(name, self._changed_at.get(name, self._number), self._replaces(name, self._toolbox))
            for name in dict.fromkeys(call.tool_name for call in outcome.response.tool_calls)
            if name in self._toolbox.sources
        ]
        if offers:
            outcome.add_echo(ProviderEcho(_PROVIDER, msgspec.json.decode(msgspec.json.encode(_Note(1, offers)))))

    async def restore(self, run: Run, turn: Message, names: set[str]) -> Toolbox:
        """Return a toolbox with the tools of these names that were offered for this turn, where they can be had."""
        await run.steer()
        offers, by_step, restored = _offers_in(turn), {0: self._toolbox}, []
        for name in names:
            toolbox, offer = self._toolbox, offers.get(name)
            is_as_given = name in self._given and toolbox.sources.get(name) == self._given[name]
            if offer and self._steering and (offer.replaces or not is_as_given):
                if offer.step not in by_step and len(by_step) < _MAX_STEPS_ASKED:
                    by_step[offer.step] = await self._steering.tools_at(offer.step, run, self._given.values())
                toolbox = by_step.get(offer.step, Toolbox())
            if name in toolbox.by_name and (offer is None or offer.replaces == self._replaces(name, toolbox)):
                restored.append(toolbox.by_name[name])
        return self._toolbox.with_tools(restored)

    def _replaces(self, name: str, toolbox: Toolbox) -> bool:
        return name in self._given and toolbox.sources[name] != self._given[name]


def _offers_in(turn: Message) -> dict[str, _Offer]:
    try:
        note = msgspec.convert(own_payload(turn, _PROVIDER), _Note, strict=False)
    except msgspec.ValidationError:
        return {}
    return {offer.name: offer for offer in note.offers}
