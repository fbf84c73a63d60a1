"""Parses the UI messages that `useChat` posts into a history. Data parts are for the browser, and are skipped."""

from collections import Counter
from collections.abc import Iterator
from itertools import groupby
from typing import Any

import msgspec
from msgspec.structs import replace

from partwise.codecs import parts
from partwise.codecs._common import _json
from partwise.codecs._common._json import Object
from partwise.codecs._common.echo import ProviderEcho
from partwise.codecs._trust.distrust import sanitize_message
from partwise.codecs.formats._read_request.approvals import Decision, verdict_of, verify_decisions, with_signed_input
from partwise.codecs.formats._read_request.decoded import Decoded, new_message_id
from partwise.codecs.formats._read_request.reader import BaseRequestReader
from partwise.codecs.formats.ai_sdk_ui import MESSAGE_PART, continued_message, is_tool_part
from partwise.codecs.formats.ai_sdk_ui.read_part import PartReader, UIPart

_REASONING = (parts.Thinking, parts.RedactedThinking)
_EMPTY = (parts.Text(""), parts.Thinking(""))


class _MessageNotes(msgspec.Struct, rename="camel"):
    """The payload of our MESSAGE_PART. A late echo has the number of its block among the step's reasoning."""

    echoes: tuple[ProviderEcho, ...] = ()
    late_echoes: list[tuple[int, ProviderEcho]] = []


class _PostedStep:
    """The parts, tool results and approval decisions gathered from one step of an assistant's UI message."""

    def __init__(self) -> None:
        self.content: list[parts.ContentPart] = []
        self.results: list[tuple[tuple[int, int], parts.ToolResult]] = []  # each with its message and its place there
        self.notes = _MessageNotes()
        self.declined_before = 0
        self.decisions: list[Decision] = []
        self.denials: set[str] = set()
        self.user_spoke_after = False  # whether the user has spoken after it

    def add_part(self, part: parts.ContentPart, ours: Object) -> None:
        """Add a part to the step's content, or to its results if it is the result of a client's call."""
        if isinstance(part, parts.ToolResult) and not part.provider_executed:
            self.results.append((msgspec.convert(ours["at"], tuple[int, int]) if "at" in ours else (0, 0), part))
            return
        if ours.get("declines"):
            self.declined_before = len(self.content)
        self.content.append(part)

    def messages(self) -> list[parts.Message]:
        """Return the step's assistant message and its tool messages, as the assembler would build them.

        The late echoes are in place, and the reasoning and calls of a model that declined are left out.
        """
        if not (self.content or self.results or self.notes.echoes):
            return []
        content = list(self.content)
        reasoning = dict(enumerate(at for at, part in enumerate(content) if isinstance(part, _REASONING)))
        for number, echo in dict(self.notes.late_echoes).items():
            if (at := reasoning.get(number)) is not None:
                content[at] = replace(content[at], provider_echoes=(echo, *content[at].provider_echoes[1:]))
        declined, standing = content[: self.declined_before], content[self.declined_before :]
        dropped = {part.id for part in declined if isinstance(part, parts.ToolUse) and not part.provider_executed}
        left = [p for p in declined if not isinstance(p, _REASONING) and getattr(p, "id", None) not in dropped]
        turn = [part for part in left + standing if part not in _EMPTY]
        results = sorted(
            (entry for entry in self.results if entry[1].tool_use_id not in dropped), key=lambda entry: entry[0]
        )
        answers = [[result for _, result in group] for _, group in groupby(results, key=lambda entry: entry[0][0])]
        return [
            parts.Message("assistant", turn, provider_echoes=self.notes.echoes),
            *(parts.Message.tool(*results) for results in answers),
        ]


class RequestReader(BaseRequestReader):
    """Reads the UI messages and the approvals that `useChat` posts."""

    def read(self, given: Any) -> Decoded:
        """Parse a `useChat` body, or a bare list of UI messages.

        The rest of a body is the app's own: a browser does not choose the model's settings or its tools.
        """
        body = self.budget.body(given)
        body = body if isinstance(body, dict) else {"messages": body}
        if "messages" not in body and isinstance(body.get("message"), dict):  # to a server that keeps the others
            body["messages"] = [body.pop("message")]
        self.body = body
        self.budget.count_parts(body.get("messages"))
        self._reader = PartReader(self.budget, self.lose)
        self._last_step = _PostedStep()
        self._times_signed: Counter[str] = Counter()
        try:
            self.read_conversation()
        except msgspec.ValidationError as error:
            raise self.field_error("", f"is not in the shape of the AI SDK's UI messages: {error}") from None
        context = _json.without(body, "messages")
        id = (continued_message(body["messages"], context) or {}).get("id")
        return Decoded(
            format=self.format,
            provider=self.provider,
            approvals=self._verify_approvals(),
            messages=self.messages,
            stream=True,
            context=context,
            message_id=id if isinstance(id, str) else new_message_id(),
            as_posted=body["messages"],
        )

    def read_conversation(self) -> None:
        """Read the posted conversation into messages."""
        for message in self.iter_objects(self.body, "messages", required=True):
            if (role := self.read_role(message, "system", "user", "assistant")) == "assistant":
                self._read_assistant_message(message)
            else:
                self._read_user_message(role, message)

    def _each_part(self, message: Object) -> Iterator[tuple[UIPart, Object]]:
        """Yield each part of a message but its data parts, both as a struct and as raw JSON."""
        for raw in self.iter_objects(message, "parts", required=True):
            if not str(raw.get("type")).startswith("data-"):
                yield msgspec.convert(raw, UIPart), raw

    def _read_user_message(self, role: Any, message: Object) -> None:
        """Add a user's or a system's UI message to the history."""
        content, notes = [], _MessageNotes()
        if role == "user":
            self._last_step.user_spoke_after = True
        for part, raw in self._each_part(message):
            if part.kind == MESSAGE_PART:
                notes = msgspec.convert(part.ours, _MessageNotes)
            else:
                content += self._reader.read_user_part(role, raw)
        before = len(self.messages)
        self.add_message(role, content)
        if notes.echoes and len(self.messages) > before:
            clean = sanitize_message(
                parts.Message(role, [], provider_echoes=notes.echoes), self.lose, from_a_response=True
            )
            self.messages[-1] = replace(self.messages[-1], provider_echoes=clean.provider_echoes)

    def _read_assistant_message(self, message: Object) -> None:
        """Add an assistant's UI message to the history, with a turn for each of its steps."""
        step = _PostedStep()
        for part, raw in self._each_part(message):
            if part.type in ("step-start", "steering-message"):
                self._add_step(step)
                step = _PostedStep()
                if part.type == "steering-message":  # what the user said in mid-answer
                    self._read_user_message("user", raw)
            elif part.kind == MESSAGE_PART:
                step.notes = msgspec.convert(part.ours, _MessageNotes)
            elif is_tool_part(raw) and part.approval:
                self._read_approval_part(step, part, raw, part.approval)
            else:
                for history_part, ours in self._reader.read_assistant_part(raw):
                    step.add_part(history_part, ours)
        self._add_step(step)

    def _read_approval_part(self, step: _PostedStep, part: UIPart, raw: Object, approval: Object) -> None:
        """Add a tool part that has an `approval` to the step, and record the user's decision if there is one.

        A signed call has its signed input in every later turn too, so that the model's history does not change.
        """
        token = approval.get("signature")
        offer = self.signer._open(token) if self.signer else None
        if offer is not None:
            self._times_signed[str(token)] += 1
        found = self._reader.read_assistant_part(raw)
        for history_part, ours in found:
            step.add_part(with_signed_input(history_part, offer), ours)
        if part.state == "approval-responded" and found:
            id = _json.field_of(raw, "toolCallId", str)
            verdict = verdict_of(approval.get("approved"), approval.get("reason"))
            step.decisions.append(Decision(self.lose.at, token, verdict, id))
            if approval.get("approved") is False:
                step.denials.add(id)

    def _add_step(self, step: _PostedStep) -> None:
        """Add a step's vetted messages to the history, and warn that approvals in the step before do not count."""
        for decision in self._last_step.decisions:
            if decision.verdict is True:
                self.lose.advise(f"the approval at {decision.at} does not count: its call is not in the last step")
        self._last_step, self._last_step_index = step, len(self.messages)
        for message in step.messages():
            if (clean := sanitize_message(message, self.lose, from_a_response=True)).content:
                self.messages.append(clean)

    def _verify_approvals(self) -> dict[str, bool | str]:
        """Return the last step's verified decisions by call id, and remove the verified denials from the history.

        A denial is a result in the history, unless it verifies: then the run that gets `approvals` answers it. One that
        comes after another tab's approval is no result either, since that call may have run.
        """
        step = self._last_step
        if not step.decisions:
            return {}
        last = self.messages[self._last_step_index :]
        # A token that the body also has elsewhere is listed twice, and so refused.
        duplicates = [decision for decision in step.decisions if self._times_signed[str(decision.token)] > 1]
        approvals = verify_decisions(
            step.decisions + duplicates,
            _without_results(last, step.denials),
            self.signer,
            self.lose,
            step.user_spoke_after,
        )
        self.messages[self._last_step_index :] = _without_results(
            last, step.denials & {*approvals, *approvals.decided_before}
        )
        return approvals


def _without_results(messages: list[parts.Message], ids: set[str]) -> list[parts.Message]:
    """Return the messages without the results of the calls with these ids."""
    kept = []
    for message in messages:
        if message.role == "tool":
            message = replace(message, content=[p for p in message.content if getattr(p, "tool_use_id", "") not in ids])
        if message.content:
            kept.append(message)
    return kept
