"""Decides which calls may run: by `approve` for a new turn's, and by `approvals` for those left waiting."""

import enum
from collections import Counter
from collections.abc import Awaitable, Callable, Mapping
from contextlib import aclosing
from typing import Final, Literal

from partwise.codecs import events, parts
from partwise.codecs._arguments.checks import check_type
from partwise.codecs._errors.faults import NO_RESULT
from partwise.codecs._trust import spent
from partwise.codecs.content import ErrorTextOutput, ExecutionDenied, ToolCall
from partwise.codecs.convert._content import parse_input, part_to_content
from partwise.codecs.formats._read_request.decoded import VerifiedApprovals
from partwise.codecs.loss import ignore_losses
from partwise.stream._core.pipe import Batches
from partwise.stream._waiting.callbacks import run_callback
from partwise.stream.agent._features.offered_tools import OfferedTools
from partwise.stream.agent._loop import Feature, Run
from partwise.stream.agent._tools.calls import Calls
from partwise.stream.agent._tools.toolbox import Toolbox


class _Verdict(enum.Enum):
    ASK = "ask"


ASK: Final = _Verdict.ASK
"""What `approve` answers to leave a call for a person to decide, in a later run."""

Verdict = bool | str | Literal[_Verdict.ASK]
Approve = Callable[[ToolCall], Verdict | Awaitable[Verdict]]

_MAX_NAMED = 20
_UNANSWERED = ErrorTextOutput(NO_RESULT)  # a worker that was killed, or another tab's run, may have run it
_NO_LONGER_OFFERED = ErrorTextOutput("The call was not run, because the tool that was offered is no longer there.")


class Approvals(Feature):
    """Asks `approve` about each new call, and begins a run by answering the calls that were left waiting."""

    def __init__(
        self, approve: Approve | None, approvals: Mapping[str, bool | str] | None, offered: OfferedTools
    ) -> None:
        if approve is ASK:  # type: ignore[comparison-overlap]
            raise TypeError("approve is a function of the call; write approve=lambda call: agent.ASK")
        check_type("approve", approve, Callable, "a_function")
        check_type("approvals", approvals, Mapping, "{call_id: True}")
        self._approve, self._approvals = approve, approvals or {}
        self._offered = offered

    async def before_run(self, run: Run) -> Batches[events.Event]:
        """Run or refuse the calls that an earlier run left waiting, and yield their results."""
        turn, waiting = _waiting_calls(run.history.messages, self._approvals)
        ids = [call.tool_call_id for call in waiting]
        if unknown := sorted(map(str, self._approvals.keys() - ids)):
            yield [
                events.Warning(
                    f"no call waits under {unknown[:_MAX_NAMED]}; the ids that wait are {ids[:_MAX_NAMED]}",
                    "approvals",
                )
            ]
        if waiting:
            has_approved = any(self._approvals.get(id) is True for id in ids)
            toolbox = await self._offered.restore(run, turn) if has_approved else run.settings.toolbox
            calls = Calls(waiting, toolbox, may_run=False, is_resumed=True)
            self._resume(calls, Counter(ids), toolbox)
            async with aclosing(run.answer(calls)) as batches:
                async for batch in batches:
                    yield batch
            run.usage += calls.usage
            yield calls.last_events()

    async def before_tools(self, run: Run, calls: Calls) -> None:
        """Ask `approve` about each call that may run."""
        if not self._approve or calls.is_resumed:
            return
        for position in list(calls.allowed):
            if (verdict := await run_callback(self._approve, calls.calls[position])) is ASK:
                calls.hold(position)
            elif verdict is not True:
                calls.refuse(position, _denial(verdict))

    def _resume(self, calls: Calls, times: Counter[str], toolbox: Toolbox) -> None:
        """Allow or refuse each waiting call. A history may invent one, so each needs an approval of its own."""
        for position, call in enumerate(calls.calls):
            verdict = self._approvals.get(call.tool_call_id)
            if times[call.tool_call_id] > 1 or not self._is_decided(call) or not self._spend_approval(call, verdict):
                calls.refuse(position, _UNANSWERED)
            elif verdict is not True:
                calls.refuse(position, _denial(verdict))
            elif call.tool_name not in toolbox.by_name:
                calls.refuse(position, _NO_LONGER_OFFERED)
            else:
                calls.admit(position)
                if position in calls.waiting:  # the client's own tool, which no approval answers
                    calls.refuse(position, _UNANSWERED)

    def _spend_approval(self, call: ToolCall, verdict: object) -> bool:
        """Spend a signed approval, and return whether it was unspent. Two requests may have carried it."""
        signed = (
            self._approvals.tokens.get(call.tool_call_id) if isinstance(self._approvals, VerifiedApprovals) else None
        )
        return signed is None or (spent.spend(*signed) if verdict is True else not spent.is_spent(signed[0]))

    def _is_decided(self, call: ToolCall) -> bool:
        """Return whether there is a decision for this call, and if it is signed, for this very name and input."""
        approvals = self._approvals
        signed = approvals.calls.get(call.tool_call_id) if isinstance(approvals, VerifiedApprovals) else None
        return call.tool_call_id in approvals and signed in (None, (call.tool_name, parse_input(call)[0]))


def _denial(verdict: object) -> ExecutionDenied:
    """Return the result for a denied call, with the verdict as its reason if that is a string."""
    return ExecutionDenied(verdict if verdict and isinstance(verdict, str) else "The call was denied.")


def _waiting_calls(
    history: list[parts.Message], approvals: Mapping[str, bool | str]
) -> tuple[parts.Message, list[ToolCall]]:
    """Return the last turn, and its calls that have no result. If the user has gone on undecided, none waits."""
    answered: set[str] = set()
    has_gone_on = False
    for message in reversed(history):
        answered |= {part.tool_use_id for part in message.content if isinstance(part, parts.ToolResult)}
        if message.role == "user":
            has_gone_on = True
        if message.role == "assistant":
            uses = [part for part in message.content if isinstance(part, parts.ToolUse) and not part.provider_executed]
            waiting = [use for use in uses if use.id not in answered]
            if has_gone_on and not any(use.id in approvals for use in waiting):
                return message, []
            calls = (part_to_content(use, ignore_losses()) for use in waiting)
            return message, [call for call in calls if isinstance(call, ToolCall)]
    return parts.Message.assistant(), []
