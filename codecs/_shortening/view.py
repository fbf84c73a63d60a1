"""Works out the history that is sent, after its shortenings and a vendor's own compaction."""

import math
from collections.abc import Sequence
from itertools import takewhile

from msgspec.structs import replace

from partwise.codecs import parts
from partwise.codecs._common import _json, echo_keys, echo_queries
from partwise.codecs._common.echo import own_payload
from partwise.codecs._shortening.files import without_files
from partwise.codecs._shortening.record import KIND, ShorteningRecord, is_turn, record_in
from partwise.codecs.parts import ContentPart, Message, Opaque, Text, ToolResult, ToolUse

# These are sent again on every turn, so a change of their words spoils the caches and signatures of saved histories.
_CLEARED = "[This result was cleared to save room. The call did take place.]"
_CUT = "\n[{} characters were cut here, because this was too large.]\n"
_NO_MEDIA = "\n[Its attachments were cut, because it was too large.]"
_NO_FILES = "\n[Its files were cut, because it was too large.]"
_SUMMARY = "[A summary of the conversation so far, whose earlier turns are no longer shown.]\n"
_WORTH_CLEARING = 200  # characters

# This begins the message that sends a typed answer back. That stands as the user's, but the user has not spoken.
CORRECTION = "Your answer cannot be used: "

_REASONING = (parts.Thinking, parts.RedactedThinking)
_BLANK = Message("user", [])


def shortened(
    messages: Sequence[Message],
    provider: str | None,
    binds_thinking: bool = False,
    is_posted: bool = False,
    model: str | None = None,
) -> Sequence[Message]:
    """Return the messages as a request has them. One that is left out is blank, so that the others keep their places.

    With no `provider`, every provider's records and compactions apply. A client that `is_posted` has itself chosen what
    to send around the provider's own compaction.
    """
    for message in messages:
        if message.role == "assistant":
            for part in message.content:
                if type(part) is Opaque and part.kind.endswith((KIND, "compaction")):
                    return _View(messages, provider, binds_thinking, is_posted, model).build()
    return messages


def compaction_in(part: ContentPart) -> tuple[str, str | None] | None:
    """Return the provider and the readable summary, if any, of a vendor's compaction, or None for any other part."""
    for echo in part.provider_echoes[:1] if type(part) is Opaque else ():
        if isinstance(echo.payload, dict) and (summary := echo_queries.compaction_summary(echo.payload)) is not None:
            return echo.provider, summary or None
    return None


def has_reasoning(messages: Sequence[Message]) -> bool:
    """Return whether a request of these messages still has reasoning, or a signature of some."""
    said = (part for message in shortened(messages, None) if message.role == "assistant" for part in message.content)
    return any(isinstance(part, _REASONING) or _unsigned(part) is not part for part in said)


def is_correction(message: Message) -> bool:
    """Return whether the message is one that sent a typed answer back to the model."""
    return any(isinstance(part, Text) and part.text.startswith(CORRECTION) for part in message.content[:1])


def text_of(result: ToolResult) -> str:
    """Return all the text of a result, that of its attachments included."""
    texts = [_json.as_text(result.content), *(part.text for part in result.attachments if type(part) is Text)]
    return "\n\n".join(filter(None, texts))


def truncate_middle(text: str, most: int) -> str:
    """Return the text, or if it has more than `most` characters, its beginning and its end with a note between."""
    if len(text) <= most:
        return text
    tail = most // 4
    return text[: most - tail] + _CUT.format(len(text) - most) + text[len(text) - tail :]


class _View:
    """Applies a history's records in one walk backwards, since each record speaks of what is before it."""

    def __init__(
        self,
        messages: Sequence[Message],
        provider: str | None,
        binds_thinking: bool,
        is_posted: bool,
        model: str | None,
    ) -> None:
        self._given, self._cut_short = without_refused(messages, provider, model)
        self._sent = list(self._given)
        self._provider, self._binds_thinking, self._is_posted = provider, binds_thinking, is_posted
        self._turns = 0  # of the assistant, that have been passed
        self._clear_from = self._summary_from = math.inf  # in those turns
        self._summary = ""
        self._cut: dict[str, int] = {}  # for the turn that comes next
        self._drops_reasoning = self._is_refused = False
        self._kept_whole: set[str] | None = None

    def build(self) -> list[Message]:
        """Return the messages that are sent."""
        for at in reversed(range(len(self._given))):
            message = self._given[at]
            if self._turns >= self._summary_from:
                return self._with_summary(at + 1, self._summary, keeps_tasks=True)
            if message.role == "assistant":
                if (sent := self._apply_to_turn(at, message)) is not None:
                    return sent
            elif self._cut or self._turns >= self._clear_from:
                content = [self._result(part) if type(part) is ToolResult else part for part in message.content]
                self._sent[at] = replace(message, content=content)
        return self._sent

    def _apply_to_turn(self, at: int, message: Message) -> list[Message] | None:
        """Apply the records so far to a turn, and take in its own.

        Returns the whole history if a compaction in this turn stands for the rest. The turn stays, for its calls.
        """
        if is_turn(message):
            self._turns, self._cut = self._turns + 1, {}
        kept: list[ContentPart] = []
        summary: str | None = None
        for part in reversed(list(message.content)):
            if type(part) is not Opaque:
                if not (self._drops_reasoning and isinstance(part, _REASONING)):
                    kept.append(_unsigned(part) if self._is_refused else part)
            elif record := record_in(part):
                self._note_record(record)
            else:
                told = self._compaction_text(part)
                summary = told if summary is None else summary
                if not told:
                    kept.append(part)
        if self._is_refused or len(kept) < len(message.content):
            self._sent[at] = replace(message, content=kept[::-1])
        return None if summary is None else self._with_summary(at, summary, keeps_tasks=False)

    def _note_record(self, record: ShorteningRecord) -> None:
        """Note what a record asks of the messages that are still to be walked."""
        if record.refused:
            self._is_refused = True
        if record.refused or (self._binds_thinking and record.changes_the_prefix):
            self._drops_reasoning = True
        for id, most in record.cut:
            self._cut[id] = min(most, self._cut.get(id, most))
        if record.keep is not None and record.summary is None:
            self._clear_from = min(self._clear_from, self._turns + record.keep)
        elif record.keep is not None and record.summary is not None and self._summary_from == math.inf:
            self._summary_from, self._summary = self._turns + record.keep, record.summary

    def _compaction_text(self, part: Opaque) -> str | None:
        """Return the text that replaces the earlier turns if the part is a compaction, or else None.

        That is empty for a compaction that goes back as it is, and the summary for one that another provider can read.
        """
        provider, summary = compaction_in(part) or (None, None)
        if provider is None or self._provider not in (None, provider):
            return summary
        return None if self._is_posted or echo_keys.is_as_posted(own_payload(part, provider) or {}) else ""

    def _with_summary(self, end: int, summary: str, keeps_tasks: bool) -> list[Message]:
        """Return the history with a summary in place of the messages before `end`.

        System text stays. With `keeps_tasks`, so do what the user said first and what they said last.
        """
        earlier, sent = self._given[:end], self._sent
        sent[:end] = [message if message.role == "system" else _BLANK for message in earlier]
        # A message that was cut until it just fitted is no task, or it would fill the window for good.
        whole = [message for at, message in enumerate(earlier) if at not in self._cut_short]
        first, last = _tasks(whole) if keeps_tasks else ([], [])
        if said := [*first, *([Text(_SUMMARY + summary)] if summary else []), *last]:
            at = next((at for at, message in enumerate(earlier) if message.role != "system"), end)
            if at < end:
                sent[at] = Message("user", said)
            else:
                sent.insert(at, Message("user", said))
        return sent

    def _result(self, result: ToolResult) -> ToolResult:
        """Return a tool's result as it is sent: whole, cleared or cut."""
        if result.provider_executed or result.tool_use_id in self._needed_whole():
            return result
        has_media = any(type(part) is not Text for part in result.attachments)
        if self._turns >= self._clear_from:
            is_long = has_media or len(text_of(result)) > _WORTH_CLEARING
            return replace(result, content=_CLEARED, attachments=[]) if is_long else result
        if (most := self._cut.get(result.tool_use_id)) is None:
            return result
        return replace(
            result, content=truncate_middle(text_of(result), most) + (_NO_MEDIA if has_media else ""), attachments=[]
        )

    def _needed_whole(self) -> set[str]:
        """Return the ids of the calls for whose results the provider takes no text."""
        if self._kept_whole is None:
            calls = (part for message in self._given for part in message.content if type(part) is ToolUse)
            self._kept_whole = {
                call.id for call in calls if call.provider_echoes and echo_queries.needs_whole_result(call)
            }
        return self._kept_whole


def without_refused(
    messages: Sequence[Message], provider: str | None, model: str | None
) -> tuple[list[Message], set[int]]:
    """Return the messages without refused files and with unanswered ones cut, and the places of those that were cut."""
    sent, cut_short = list(messages), set()
    refused_files: set[str] = set()
    # Walking backwards, the user's messages are numbered from 0. Where two records meet, the later one wins.
    number = 0
    cut_one: dict[int, int] = {}  # the characters that stay, by a message's number
    cut_all: tuple[int, int] | None = None  # the first number, and the characters that stay
    for at in reversed(range(len(sent))):
        message = sent[at]
        if (cut_one or cut_all) and _said_by_the_user(message):
            length = cut_one.get(number, cut_all[1] if cut_all and number >= cut_all[0] else None)
            if length is not None:
                sent[at] = _truncated_message(message, length)
                if len(message.text) > length:
                    cut_short.add(at)
            number += 1
        if refused_files:
            sent[at] = without_files(sent[at], refused_files)
        if message.role != "assistant":
            continue
        if (cut_one or cut_all) and is_turn(message):
            cut_one, cut_all = {}, None
        for part in reversed(message.content):
            if type(part) is not Opaque or (record := record_in(part)) is None:
                continue
            if record.unanswered is not None and cut_all is None:
                if record.only is None:
                    cut_all = number + 1, record.unanswered
                else:
                    cut_one.setdefault(number + record.only, record.unanswered)
            if provider is None or (provider == record.provider and record.model in (None, model or record.model)):
                refused_files.update(record.files)
    return sent, cut_short


def unanswered_places(messages: Sequence[Message]) -> list[int]:
    """Return the places of the user's messages since the last turn, except for the latest."""
    since_a_turn = takewhile(lambda at: not is_turn(messages[at]), reversed(range(len(messages))))
    return [at for at in since_a_turn if _said_by_the_user(messages[at])][1:]


def _said_by_the_user(message: Message) -> list[ContentPart]:
    """Return the parts of a user's message other than tools' results."""
    return [part for part in message.content if type(part) is not ToolResult] if message.role == "user" else []


def _truncated_message(message: Message, most: int) -> Message:
    """Return a user's message without its files, and with its text cut to `most` characters."""
    has_files = any(type(part) is not Text for part in _said_by_the_user(message))
    results = [part for part in message.content if type(part) is ToolResult]
    return replace(
        message, content=[*results, Text(truncate_middle(message.text, most) + (_NO_FILES if has_files else ""))]
    )


def _tasks(messages: Sequence[Message]) -> tuple[list[ContentPart], list[ContentPart]]:
    """Return what the user said before the first turn, and what they said last, if that is something else."""
    goes: list[list[ContentPart]] = [[]]
    correction: list[ContentPart] = []
    for message in messages:
        if is_turn(message):
            goes.append([])
            correction.clear()
        else:
            (correction if is_correction(message) else goes[-1]).extend(_said_by_the_user(message))
    first, *later = [said for said in goes if said] or [[]]
    return first, [*(later[-1] if later else []), *correction]


def _unsigned(part: ContentPart) -> ContentPart:
    """Return a text or a call without the signature that it carries for the reasoning before it."""
    is_signed = echo_queries.signs_other_reasoning(part)
    return replace(part, provider_echoes=()) if is_signed and not getattr(part, "provider_executed", False) else part
