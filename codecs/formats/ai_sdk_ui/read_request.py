"""The UI messages that `useChat` posts, as a history. Data parts are for the browser, and are skipped."""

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
from partwise.codecs._trust.distrust import vetted
from partwise.codecs.formats._read_request.approvals import Decision, as_signed, verdict_of, verified
from partwise.codecs.formats._read_request.decoded import Decoded, new_message_id
from partwise.codecs.formats._read_request.reader import Reader
from partwise.codecs.formats.ai_sdk_ui import MESSAGE_PART, continued, is_tool_part
from partwise.codecs.formats.ai_sdk_ui.read_part import Part, PartReader

_REASONING = (parts.Thinking, parts.RedactedThinking)
_EMPTY = (parts.Text(""), parts.Thinking(""))


class _Notes(msgspec.Struct, rename="camel"):
    """What our MESSAGE_PART says. A late echo has the number of its block among the step's reasoning."""

    echoes: tuple[ProviderEcho, ...] = ()
    late_echoes: list[tuple[int, ProviderEcho]] = []


class _Step:
    def __init__(self) -> None:
        self.said: list[parts.ContentPart] = []
        self.results: list[tuple[tuple[int, int], parts.ToolResult]] = []  # each with its message and its place there
        self.notes = _Notes()
        self.declined_before = 0
        self.decisions: list[Decision] = []
        self.denials: set[str] = set()
        self.has_gone_on = False  # whether the user has spoken after it

    def take(self, part: parts.ContentPart, ours: Object) -> None:
        if isinstance(part, parts.ToolResult) and not part.provider_executed:
            self.results.append((msgspec.convert(ours["at"], tuple[int, int]) if "at" in ours else (0, 0), part))
            return
        if ours.get("declines"):
            self.declined_before = len(self.said)
        self.said.append(part)

    def messages(self) -> list[parts.Message]:
        """As the assembler has them: with the late echoes in place, and without what another model took over from."""
        if not (self.said or self.results or self.notes.echoes):
            return []
        said = list(self.said)
        reasoning = dict(enumerate(at for at, part in enumerate(said) if isinstance(part, _REASONING)))
        for number, echo in dict(self.notes.late_echoes).items():
            if (at := reasoning.get(number)) is not None:
                said[at] = replace(said[at], provider_echoes=(echo, *said[at].provider_echoes[1:]))
        declined, standing = said[: self.declined_before], said[self.declined_before :]
        dropped = {part.id for part in declined if isinstance(part, parts.ToolUse) and not part.provider_executed}
        left = [p for p in declined if not isinstance(p, _REASONING) and getattr(p, "id", None) not in dropped]
        turn = [part for part in left + standing if part not in _EMPTY]
        results = sorted((one for one in self.results if one[1].tool_use_id not in dropped), key=lambda one: one[0])
        answers = [[result for _, result in group] for _, group in groupby(results, key=lambda one: one[0][0])]
        return [
            parts.Message("assistant", turn, provider_echoes=self.notes.echoes),
            *(parts.Message.tool(*results) for results in answers),
        ]


class RequestReader(Reader):
    def read(self, given: Any) -> Decoded:
        """The rest of a body is the app's own: a browser does not choose the model's settings or its tools."""
        body = self.budget.body(given)
        body = body if isinstance(body, dict) else {"messages": body}
        if "messages" not in body and isinstance(body.get("message"), dict):  # to a server that keeps the others
            body["messages"] = [body.pop("message")]
        self.body = body
        self.budget.count_parts(body.get("messages"))
        self._reader = PartReader(self.budget, self.lose)
        self._last_step = _Step()
        self._times_signed: Counter[str] = Counter()
        try:
            self.read_conversation()
        except msgspec.ValidationError as error:
            raise self.wrong("", f"is not in the shape of the AI SDK's UI messages: {error}") from None
        context = _json.without(body, "messages")
        id = (continued(body["messages"], context) or {}).get("id")
        return Decoded(
            format=self.format,
            provider=self.provider,
            approvals=self._approvals(),
            messages=self.messages,
            stream=True,
            context=context,
            message_id=id if isinstance(id, str) else new_message_id(),
            as_posted=body["messages"],
        )

    def read_conversation(self) -> None:
        for message in self.each(self.body, "messages", required=True):
            if (role := self.role(message, "system", "user", "assistant")) == "assistant":
                self._assistant(message)
            else:
                self._given(role, message)

    def _parts(self, message: Object) -> Iterator[tuple[Part, Object]]:
        for raw in self.each(message, "parts", required=True):
            if not str(raw.get("type")).startswith("data-"):
                yield msgspec.convert(raw, Part), raw

    def _given(self, role: Any, message: Object) -> None:
        content, notes = [], _Notes()
        self._last_step.has_gone_on |= role == "user"
        for part, raw in self._parts(message):
            if part.kind == MESSAGE_PART:
                notes = msgspec.convert(part.ours, _Notes)
            else:
                content += self._reader.given(role, raw)
        before = len(self.messages)
        self.add(role, content)
        if notes.echoes and len(self.messages) > before:
            clean = vetted(parts.Message(role, [], provider_echoes=notes.echoes), self.lose, from_a_response=True)
            self.messages[-1] = replace(self.messages[-1], provider_echoes=clean.provider_echoes)

    def _assistant(self, message: Object) -> None:
        step = _Step()
        for part, raw in self._parts(message):
            if part.type in ("step-start", "steering-message"):
                self._add_step(step)
                step = _Step()
                if part.type == "steering-message":  # what the user said in mid-answer
                    self._given("user", raw)
            elif part.kind == MESSAGE_PART:
                step.notes = msgspec.convert(part.ours, _Notes)
            elif is_tool_part(raw) and part.approval:
                self._decided(step, part, raw, part.approval)
            else:
                for said, ours in self._reader.said(raw):
                    step.take(said, ours)
        self._add_step(step)

    def _decided(self, step: _Step, part: Part, raw: Object, approval: Object) -> None:
        """A signed call has its signed input in every later turn too, so that the model's history does not change."""
        token = approval.get("signature")
        offer = self.signer._open(token) if self.signer else None
        self._times_signed[str(token)] += offer is not None
        found = self._reader.said(raw)
        for said, ours in found:
            step.take(as_signed(said, offer), ours)
        if part.state == "approval-responded" and found:
            id = _json.field_of(raw, "toolCallId", str)
            verdict = verdict_of(approval.get("approved"), approval.get("reason"))
            step.decisions.append(Decision(self.lose.at, token, verdict, id))
            step.denials.update([id] if approval.get("approved") is False else [])

    def _add_step(self, step: _Step) -> None:
        for decision in self._last_step.decisions:
            if decision.verdict is True:
                self.lose.advise(f"the approval at {decision.at} does not count: its call is not in the last step")
        self._last_step, self._step_begins = step, len(self.messages)
        for message in step.messages():
            if (clean := vetted(message, self.lose, from_a_response=True)).content:
                self.messages.append(clean)

    def _approvals(self) -> dict[str, bool | str]:
        """A denial is a result in the history, unless it verifies: then the run that gets `approvals` answers it.

        One that comes after another tab's approval is no result either, since that call may have run.
        """
        step = self._last_step
        if not step.decisions:
            return {}
        last = self.messages[self._step_begins :]
        # A token that the body also has elsewhere is listed twice, and so refused.
        again = [one for one in step.decisions if self._times_signed[str(one.token)] > 1]
        approvals = verified(
            step.decisions + again, _without(last, step.denials), self.signer, self.lose, step.has_gone_on
        )
        self.messages[self._step_begins :] = _without(last, step.denials & {*approvals, *approvals.decided_before})
        return approvals


def _without(messages: list[parts.Message], ids: set[str]) -> list[parts.Message]:
    """The messages without the results of these calls."""
    kept = []
    for message in messages:
        if message.role == "tool":
            message = replace(message, content=[p for p in message.content if getattr(p, "tool_use_id", "") not in ids])
        kept += [message] if message.content else []
    return kept
