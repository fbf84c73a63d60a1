"""Has the history saved around each turn's tools, so that a run from what was saved repeats none."""

from collections.abc import Callable

from partwise.codecs._arguments.checks import check_type
from partwise.codecs._errors.faults import NO_RESULT
from partwise.codecs.content import ErrorTextOutput
from partwise.codecs.convert._content import content_to_part
from partwise.codecs.parts import Message, ToolUse
from partwise.stream._waiting.callbacks import run_callback
from partwise.stream.agent._loop import Feature, Run
from partwise.stream.agent._tools.calls import Calls

Save = Callable[[list[Message]], object]


class Checkpoints(Feature):
    """Calls `checkpoint` with a copy of the history before a turn's tools run, and after each step."""

    def __init__(self, save: Save) -> None:
        check_type("checkpoint", save, Callable, "a_function")
        self._save = save
        self._length = 0  # of the history, when it was saved after a step

    async def before_step(self, run: Run) -> None:
        """Save the history again if it has grown since the last step."""
        if run.number and len(run.history.messages) != self._length:  # as by a typed answer's correction
            await self.after_tools(run)

    async def before_tools(self, run: Run, calls: Calls) -> None:
        """Save the history before any tool runs.

        A later run tells the model that a call with no result may have taken effect, unless it is approved. So where an
        approval may come, or some calls are known not to run, each settled call is saved with a result.
        """
        if not calls.allowed:
            return
        if not calls.is_resumed and len(calls.allowed) == len(calls.calls) and not _repeats_an_id(run, calls):
            await run_callback(self._save, list(run.history.messages))
        else:
            results = map(content_to_part, calls.results_if_lost(ErrorTextOutput(NO_RESULT)))
            await run_callback(self._save, run.history.with_added(Message("tool", list(results))))

    async def after_tools(self, run: Run) -> None:
        """Save the history with the turn and its results."""
        self._length = len(run.history.messages)
        await run_callback(self._save, list(run.history.messages))


def _repeats_an_id(run: Run, calls: Calls) -> bool:
    """Return whether a call has the id of an earlier one, whose approval would then fit it. Some servers reuse ids."""
    ids = {call.tool_call_id for call in calls.calls}
    said = (part for message in run.history.messages for part in message.content)
    return sum(type(part) is ToolUse and part.id in ids for part in said) > len(calls.calls)
