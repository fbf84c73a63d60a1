"""Chooses a shortening: seldom and by much, and the least harmful that is enough. Sizes are estimates."""

from collections.abc import Callable, Iterator, Sequence
from itertools import takewhile

from msgspec import Struct
from msgspec.structs import replace

from partwise.codecs import parts
from partwise.codecs._common import _json
from partwise.codecs._shortening import estimate
from partwise.codecs._shortening.record import ShorteningRecord, as_block, is_turn
from partwise.codecs._shortening.view import (
    compaction_in,
    shortened,
    text_of,
    truncate_middle,
    unanswered_places,
    without_refused,
)
from partwise.codecs.convert._content import content_to_part
from partwise.codecs.parts import Message

# Shares of the room that the system text, the tools and the task leave.
_AFTERWARDS = 1 / 2  # the most that a shortening aims to leave
_LATEST_TURNS = 1 / 4
_SUMMARY = 1 / 8
_MIN_CUT = 200  # characters
_UNCUT_TURN = 3 / 4  # the last turn stays whole up to this, since the model has not read its results yet
# Shares of the size. For less, a history that cannot fit would be shortened at every step.
_MIN_GAIN, _MIN_GAIN_IF_REFUSED = 1 / 10, 1 / 100


class Plan(Struct, frozen=True):
    """A shortening that has been chosen. If it has `replaced` messages, its record still needs their summary."""

    record: ShorteningRecord
    replaced: list[Message] = []
    summary_size: float = 0

    def within_size(self, summary: str) -> str:
        """Return the summary, cut if it takes more than twice the size that was asked for."""
        return truncate_middle(summary, characters_within(summary, 2 * self.summary_size))


def with_record(messages: Sequence[Message], record: ShorteningRecord) -> list[Message]:
    """Return the messages followed by a turn that has only this record."""
    return [*messages, Message("assistant", [content_to_part(as_block(record))])]


def plan(
    messages: Sequence[Message],
    as_sent: Callable[[Sequence[Message]], Sequence[Message]],
    room: float,
    is_refused: bool = False,
) -> Plan | None:
    """Return how to bring the messages within `room`, or None if nothing is worth doing."""

    def size_after(record: ShorteningRecord) -> float:
        return estimate.of_messages(as_sent(with_record(messages, record)))

    sent = as_sent(messages)[-len(messages) :]
    turns = [at for at, message in enumerate(messages) if is_turn(message) and sent[at].content]
    if not turns:
        return None
    size, fixed = estimate.of_messages(sent), size_after(ShorteningRecord(1, keep=0, summary=""))
    free = max(room - fixed, room / 8)
    last_turn = [message for message in sent[turns[-1] :] if message.role != "user" or _results([message])]
    is_too_large = estimate.of_messages(last_turn) > free * _UNCUT_TURN
    record = ShorteningRecord(1, cut=list(_cuts(last_turn, free * _AFTERWARDS)) if is_too_large else [])
    worthwhile = size * (1 - (_MIN_GAIN_IF_REFUSED if is_refused else _MIN_GAIN))
    if record.cut and size_after(record) <= fixed + free * (_AFTERWARDS + _LATEST_TURNS):
        return Plan(record)
    keep = _turns_within(sent, turns, free * _LATEST_TURNS)
    if size_after(replace(record, keep=keep, summary="")) > fixed + free:  # the last turn cannot be cut to fit
        keep, record = 0, ShorteningRecord(1)
    cleared, summed_up = replace(record, keep=keep), replace(record, keep=keep, summary="")
    least, after_clearing = size_after(summed_up) + free * _SUMMARY, size_after(cleared)
    if after_clearing <= max(fixed + free * _AFTERWARDS, least):
        return Plan(cleared) if after_clearing <= worthwhile else None
    if least > worthwhile:
        return None
    readable = shortened(messages, "")[-len(messages) :]
    replaced = readable[: turns[-keep] if keep else len(messages)]
    return Plan(summed_up, [one for one in replaced if one.content and one.role != "system"], free * _SUMMARY)


def plan_for_unanswered(messages: Sequence[Message], room: float) -> Plan | None:
    """Return how to cut the user's messages that got no answer, or None if that would gain too little.

    A message that could not fit would otherwise end the chat for good.
    """
    sent, _ = without_refused(messages, None, None)  # a summary would join them into one
    unanswered = [sent[at] for at in unanswered_places(sent)]
    if estimate.of_messages(unanswered) <= room * _LATEST_TURNS:
        return None
    sizes = [estimate.of_messages([message]) for message in unanswered]
    only = None
    if len(unanswered) > 1 and sum(sizes) - max(sizes) < min(max(sizes), room * _AFTERWARDS):  # the others may fit
        only = sizes.index(max(sizes)) + 1
        unanswered = [unanswered[only - 1]]
    longest = max((message.text for message in unanswered), key=len)
    most = max(characters_within(longest, room * _SUMMARY / len(unanswered)), _MIN_CUT)
    record = ShorteningRecord(1, unanswered=most, only=only)
    cut, _ = without_refused(with_record(messages, record), None, None)
    gain = estimate.of_messages(sent) - estimate.of_messages(cut[: len(sent)])
    return Plan(record) if gain > room * _MIN_GAIN else None


def size_of_new_messages(sent: Sequence[Message]) -> float:
    """Return the estimate for what the user has said since the last turn, which no summary would replace."""
    since_a_turn = takewhile(lambda message: not is_turn(message), reversed(sent))
    said = (part for message in since_a_turn if message.role == "user" for part in message.content)
    return sum(estimate.of_part(part) for part in said if not isinstance(part, parts.ToolResult))


def _results(messages: Sequence[Message]) -> list[parts.ToolResult]:
    """Return the results of the client's tools in these messages."""
    given = (part for message in messages if message.role != "assistant" for part in message.content)
    return [part for part in given if isinstance(part, parts.ToolResult)]


def _cuts(last_turn: Sequence[Message], room: float) -> Iterator[tuple[str, int]]:
    """Yield the call's id and the characters that stay for each result of the last turn that must be cut.

    The small results stay whole, and the others share what those leave.
    """
    sized = sorted(((estimate.of_part(result), result) for result in _results(last_turn)), key=lambda pair: pair[0])
    room -= estimate.of_messages(last_turn) - sum(size for size, _ in sized)
    for number, (size, result) in enumerate(sized):
        share, text = room / (len(sized) - number), text_of(result)
        room -= min(size, share)
        if size > share and (result.attachments or len(text) > 2 * _MIN_CUT):
            yield result.tool_use_id, max(characters_within(text, share), _MIN_CUT)


def characters_within(text: str, size: float) -> int:
    """Return how many characters of this text fit in so many tokens."""
    return max(int(len(text) * size / max(estimate.of_text(text), 1)), 0)


def _turns_within(sent: Sequence[Message], turns: list[int], room: float) -> int:
    """Return how many of the latest turns fit in the room, which is at least one."""
    end = len(sent)
    for count, at in enumerate(reversed(turns)):
        if (room := room - estimate.of_messages(sent[at:end])) < 0:
            return max(count, 1)
        end = at
    return len(turns)


def transcripts(messages: Sequence[Message], size: float) -> Iterator[str]:
    """Yield the messages as text for a model to sum up, in pieces of at most this size."""
    lines: list[str] = []
    room = size
    for message in messages:
        for line in filter(None, (_line(message.role, part) for part in message.content)):
            line = truncate_middle(line, characters_within(line, size / 2))
            if (room := room - estimate.of_text(line)) < 0 and lines:
                yield "\n\n".join(lines)
                lines, room = [], size - estimate.of_text(line)
            lines.append(line)
    yield "\n\n".join(lines)


def _line(role: str, part: parts.ContentPart) -> str | None:
    """Return a part as a line of a transcript, or None if it has nothing to read."""
    match part:
        case parts.Text():
            return f"[{role}] {part.text}"
        case parts.ToolUse():
            return f"[call of {part.name}] {truncate_middle(_json.as_text(part.input), 2000)}"
        case parts.ToolResult():
            return f"[{'error' if part.is_error else 'result'} of {part.name}] {truncate_middle(text_of(part), 4000)}"
        case parts.Image() | parts.Audio() | parts.Video() | parts.Document():
            return f"[{role} gave a file: {getattr(part, 'name', None) or part.source.media_type}]"
    return (compaction_in(part) or (None, None))[1]
