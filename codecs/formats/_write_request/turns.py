"""Arranges a history as every provider wants it: each call fits the provider, and has its result right after."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from partwise.codecs._common import _json
from partwise.codecs._errors.faults import NO_RESULT
from partwise.codecs.loss import Losses
from partwise.codecs.parts import CacheControl, ContentPart, Message, Text, ToolResult, ToolUse

Role = Literal["system", "user", "assistant", "tool"]

_MAX_CACHED_PATHS = 4096  # messages whose paths are cached; more would only push each other out


class PlacedPart(Struct, gc=False):
    """A part, with its path in the history. A client's tool result also has the call that it answers."""

    path: str
    part: ContentPart
    call: ToolUse | None = None
    cache: CacheControl | None = None  # a point that a client put where no part has a field for it


class Turn(Struct, gc=False):
    """A message as it is to be sent, with the path of each part.

    A `tool` turn has only the results for the turn before it, in the order of the calls.
    """

    role: Role
    path: str
    message: Message
    parts: list[PlacedPart]


def to_turns(messages: Sequence[Message], first: int = 0) -> list[Turn]:
    """Return a turn for each message, unchanged. `first` is the index in the history of the first."""
    turns = []
    for number, message in enumerate(messages, first):
        count = len(message.content)
        path, paths = (
            _cached_paths(number, count) if count <= 16 and number < _MAX_CACHED_PATHS else _make_paths(number, count)
        )
        turns.append(Turn(message.role, path, message, list(map(PlacedPart, paths, message.content))))
    return turns


def _make_paths(number: int, count: int) -> tuple[str, list[str]]:
    """Return the path of a message, and those of its `count` parts."""
    return f"messages[{number}]", [f"messages[{number}].content[{at}]" for at in range(count)]


# An agent encodes much the same history on every step, and so needs the same paths.
_cached_paths = lru_cache(maxsize=_MAX_CACHED_PATHS)(_make_paths)


def pair_calls_with_results(
    history: list[Turn], fit: Callable[[ToolUse], ToolUse], lose: Losses, stateful: bool
) -> list[Turn]:
    """Return the turns with each call's result in a tool turn right after it, and warn of any without a partner.

    `fit` gives a call its id and name. `stateful` says that the provider may know of calls before the history.
    """
    turns: list[Turn] = []
    waiting: dict[str, deque[PlacedPart]] = {}  # by call id; such a place holds its call until the result comes
    has_answered = False
    for turn in history:
        content: list[PlacedPart] = []
        results: list[PlacedPart] = []
        orphans: list[PlacedPart] = []
        for place in turn.parts:
            part = place.part
            if type(part) is not ToolUse and type(part) is not ToolResult:
                content.append(place)
            elif type(part) is ToolUse and turn.role != "assistant":
                lose.at = place.path
                lose("only the assistant can call a tool, so the call is left out")
            elif type(part) is ToolUse and not part.provider_executed:
                place.part = call = fit(part)
                content.append(place)
                if not results:
                    called: dict[str, deque[PlacedPart]] = {}
                results.append(PlacedPart(place.path, call, call))
                waiting[part.id] = called.setdefault(part.id, deque())
                waiting[part.id].append(results[-1])
            elif type(part) is not ToolResult or part.provider_executed:
                content.append(place)
            elif waiting.get(part.tool_use_id):
                _set_result(waiting[part.tool_use_id].popleft(), place.path, part)
            elif has_answered:
                lose.at = place.path
                lose("no call awaits this result, so it is left out")
            else:
                orphans.append(place)
        if turn.role == "assistant":
            has_answered = True
        if orphans and turns and turns[-1].role == "tool":
            turns[-1].parts += orphans
        elif orphans:
            turns.append(Turn("tool", turn.path, turn.message, orphans))
        if content or (turn.message.provider_echoes and turn.role != "tool"):
            if turn.role == "tool":
                turn.role = "user"
            turn.parts = content
            turns.append(turn)
        if results:
            turns.append(Turn("tool", turn.path, turn.message, results))
    only_results = all(turn.role == "tool" for turn in turns)
    for turn in turns:
        if turn.role != "tool":
            continue
        if turn.parts[0].call is not None:
            _fill_unanswered(turn, turn.path == history[-1].path, lose)
        elif not stateful:
            _handle_orphan_results(turn, only_results, fit, lose)
        elif has_answered:
            lose.at = turn.parts[0].path
            lose.advise("the history lacks this result's call, so the request must name the response that made it")
    return [turn for turn in turns if turn.parts or turn.role != "tool"]


def in_sent_order(turns: list[Turn]) -> Iterator[Turn]:
    """Yield the turns in the order in which they are sent: a late system message waits for the user to finish."""
    held: list[Turn] = []
    has_begun = False
    for turn in turns:
        if turn.role != "system":
            has_begun = True
        if turn.role == "assistant":
            yield from held
            held = []
        if turn.role == "system" and has_begun:
            held.append(turn)
        else:
            yield turn
    yield from held


def _set_result(place: PlacedPart, path: str, result: ToolResult) -> None:
    """Put a result in the place that waits for it, under the id and name that its call is sent with."""
    call = place.call
    assert call is not None
    if result.tool_use_id != call.id or result.name != call.name:
        result = replace(result, tool_use_id=call.id, name=call.name)
    place.path, place.part = path, result


def _fill_unanswered(turn: Turn, is_last: bool, lose: Losses) -> None:
    """Give each call without a result an error result, or drop its place if it is in the last turn."""
    if is_last:  # the caller has yet to answer
        turn.parts = [place for place in turn.parts if type(place.part) is ToolResult]
    for place in turn.parts:
        if type(place.part) is ToolUse:
            lose.at = place.path
            lose("the call has no result, so an error result stands in")
            _set_result(place, place.path, ToolResult("", "", NO_RESULT, is_error=True))


def _handle_orphan_results(turn: Turn, only_results: bool, fit: Callable[[ToolUse], ToolUse], lose: Losses) -> None:
    """Turn the results whose calls were trimmed off into the user's text, with a warning.

    If the history has nothing else, they stay results, for a caller who adds them to a body of their own.
    """
    as_text: list[PlacedPart] = []
    for place in turn.parts:
        result, lose.at = place.part, place.path
        assert isinstance(result, ToolResult)
        if only_results:
            lose("the history lacks this result's call, so the provider is likely to refuse it")
            place.part = replace(result, name=fit(ToolUse(result.tool_use_id, result.name, {})).name)
            continue
        lose("the history lacks this result's call, so the result is sent as the user's text")
        text = (
            f"[{'Error' if result.is_error else 'Result'} of {result.name or 'a tool'}] {_json.as_text(result.content)}"
        )
        as_text.append(PlacedPart(place.path, Text(text, cache_control=result.cache_control)))
        as_text += (PlacedPart(f"{place.path}.attachments[{n}]", part) for n, part in enumerate(result.attachments))
    if as_text:
        turn.role, turn.parts = "user", as_text


def count_leading_system(turns: list[Turn]) -> int:
    """Return how many system turns the history begins with."""
    return next((at for at, turn in enumerate(turns) if turn.role != "system"), len(turns))


def join_leading_system(turns: list[Turn]) -> list[Turn]:
    """Merge the leading system turns into one, since many chat templates take only one system message."""
    count = count_leading_system(turns)
    if count < 2:
        return turns
    return [replace(turns[0], parts=[place for turn in turns[:count] for place in turn.parts]), *turns[count:]]
