"""The loop, and the hooks by which features join it. Whenever it can be stopped, its history is valid to send."""

from collections.abc import Sequence
from contextlib import aclosing

from msgspec.structs import replace

from partwise.codecs.assembler import Response
from partwise.codecs.convert._content import content_to_part
from partwise.codecs.events import Event, Finish, FinishStep, StartStep, Usage
from partwise.codecs.parts import Message
from partwise.stream._core.pipe import Batches
from partwise.stream.agent._history import History
from partwise.stream.agent._settings import RunSettings
from partwise.stream.agent._step import Ask, Outcome, Prompt
from partwise.stream.agent._tools.calls import Calls, ToolHooks


class Feature(ToolHooks):
    """The base of what can be added to a run. Its hooks are called in this order, and by default do nothing."""

    may_reset = False  # whether it may take a step's content back
    wraps_answer = False  # as in RunHints

    def around_model(self, ask: Ask) -> Ask:
        """Wrap each call of the model. A feature that comes earlier in a run's list is further out."""
        return ask

    async def before_run(self, run: "Run") -> Batches[Event]:
        """Yield events before the first step."""
        return
        yield

    async def before_step(self, run: "Run") -> None:
        """Prepare the next step, as by changing the run's settings or calling it off."""

    async def before_tools(self, run: "Run", calls: Calls) -> None:
        """See a turn's calls before any runs, and refuse or hold some."""

    async def after_tools(self, run: "Run") -> None:
        """Act once the turn and its results are in the history. This is also called for a turn that has no calls."""

    def after_step(self, run: "Run", outcome: Outcome) -> None:
        """See a finished step, and set `outcome.continues` to have another."""

    def after_run(self, run: "Run", ending: Finish) -> Finish:
        """Return the run's Finish event, changed if need be, or raise StreamError."""
        return ending


class Run:
    """Holds the state of one run, and has its loop."""

    def __init__(self, history: list[Message], settings: RunSettings, features: Sequence[Feature]) -> None:
        self.history, self.settings, self.features = History(history), settings, features
        self.number = 0  # of the step in hand
        self.usage = Usage()  # of the steps before it
        self.outcome = Outcome()
        self.is_paused = self.is_stopped = False
        self.is_stop_requested = False  # by a feature, before a step

    async def events(self, ask: Ask) -> Batches[Event]:
        """Yield the events of all the steps, in batches. A fault is raised, with no Error event."""
        self.history.read()
        for feature in self.features:
            async with aclosing(feature.before_run(self)) as batches:
                async for batch in batches:
                    yield batch
        while await self._begin_step():
            outcome = self.outcome = Outcome()
            yield [StartStep()]
            try:
                async with aclosing(ask(self.prompt(), outcome)) as batches:
                    async for batch in batches:
                        yield batch
            except BaseException:
                self.history.add(Response(content=[*outcome.records]).message)  # a summary has been paid for
                raise
            self.history.add(outcome.response.message)
            self.is_stopped = outcome.ending.finish_reason in ("content-filter", "error")
            calls = Calls(outcome.response.tool_calls, self.settings.toolbox, may_run=not self.is_stopped)
            async with aclosing(self.answer(calls)) as batches:
                async for batch in batches:
                    yield batch
            ending = self._conclude(outcome, calls)
            shared_fields = {name: getattr(ending, name) for name in FinishStep.__struct_fields__}
            yield [*calls.last_events(), FinishStep(**shared_fields)]
            if not self._has_next_step(outcome):
                break
        else:
            ending = Finish("stop")
        for feature in self.features:
            ending = feature.after_run(self, ending)
        yield [replace(ending, usage=self.usage)]

    def prompt(self) -> Prompt:
        """Return what the model is to be asked next."""
        settings, messages = self.settings, self.history.read()
        messages = [Message.system(settings.system), *messages] if settings.system else messages
        return Prompt(messages, settings.toolbox.declared, settings.endpoint, settings.options)

    async def answer(self, calls: Calls) -> Batches[Event]:
        """Run the calls, and add their results however this ends."""
        try:
            for feature in self.features:
                await feature.before_tools(self, calls)
            async with aclosing(calls.run(self.features)) as batches:
                async for batch in batches:
                    yield batch
        finally:
            self.history.add(Message("tool", list(map(content_to_part, calls.results))))
        for feature in self.features:
            await feature.after_tools(self)

    async def _begin_step(self) -> bool:
        """Let the features prepare a step, and return whether it is to be taken."""
        for feature in self.features:
            await feature.before_step(self)
        return not self.is_stop_requested

    def _conclude(self, outcome: Outcome, calls: Calls) -> Finish:
        """Add a finished step's usage to the run's, and return the step's ending."""
        ending, usage = outcome.ending, outcome.spent + outcome.ending.usage + calls.usage
        self.is_paused, outcome.continues = calls.is_paused, bool(calls.results or ending.paused)
        self.usage, outcome.spent = self.usage + usage, Usage()
        return replace(ending, finish_reason="tool-calls" if calls.is_paused else ending.finish_reason, usage=usage)

    def _has_next_step(self, outcome: Outcome) -> bool:
        """Count the step, and return whether another follows."""
        if self.is_paused or self.is_stopped:
            return False
        self.number += 1
        has_steps_left = self.number < self.settings.max_steps
        if has_steps_left and self.history.has_unread_user():
            outcome.continues = True
        for feature in self.features:
            feature.after_step(self, outcome)
        return outcome.continues and has_steps_left
