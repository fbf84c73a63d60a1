"""Arranges a history as every provider wants it: each call has an id that fits, and its result right after."""

from collections.abc import Callable
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from partwise.codecs.loss import Losses
from partwise.codecs.parts import ContentPart, Message, Text, ToolResult, ToolUse

Role = Literal["system", "user", "assistant", "tool"]


class Placed(Struct, gc=False):
    """A part, with its path in the history. A client's tool result also has the call that it answers."""

    path: str
    part: ContentPart
    call: ToolUse | None = None


class Turn(Struct, gc=False):
    """A `tool` turn has only the results for the turn before it, in the order of the calls."""

    role: Role
    path: str
    message: Message
    parts: list[Placed]

    def has_words(self) -> bool:
        return any(isinstance(place.part, Text) and place.part.text.strip() for place in self.parts)


def arrange(messages: list[Message], wire_id: Callable[[ToolUse], str], lose: Losses, stateful: bool) -> list[Turn]:
    """`stateful` says that the provider may know of calls that came before the history's start."""
    turns: list[Turn] = []
    waiting: dict[str, list[Placed]] = {}  # by call id; such a place holds its call until the result comes
    has_answered = False
    for number, message in enumerate(messages):
        if not isinstance(message, Message):
            raise TypeError(f"messages[{number}] is a {type(message).__name__}, not a parts.Message")
        path = f"messages[{number}]"
        said = Turn("user" if message.role == "tool" else message.role, path, message, [])
        results, strays = Turn("tool", path, message, []), Turn("tool", path, message, [])
        called: dict[str, list[Placed]] = {}
        for position, part in enumerate(message.content):
            lose.at = at = f"{path}.content[{position}]"
            if isinstance(part, ToolUse) and message.role != "assistant":
                lose("only the assistant can call a tool, so the call is left out")
            elif isinstance(part, ToolUse) and not part.provider_executed:
                call = replace(part, id=wire_id(part), name=part.name or "unnamed")
                said.parts.append(Placed(at, call))
                results.parts.append(Placed(at, call, call))
                waiting[part.id] = called.setdefault(part.id, [])
                waiting[part.id].append(results.parts[-1])
            elif not isinstance(part, ToolResult) or part.provider_executed:
                said.parts.append(Placed(at, part))
            elif waiting.get(part.tool_use_id):
                _answer(waiting[part.tool_use_id].pop(0), at, part)
            elif has_answered:
                lose("no call awaits this result, so it is left out")
            else:
                if not stateful:
                    lose("the history lacks this result's call, so the provider is likely to refuse it")
                strays.parts.append(Placed(at, part))
        has_answered |= message.role == "assistant"
        turns += (turn for turn in (strays, said, results) if turn.parts or (turn is said and message.provider_echoes))
    last = f"messages[{len(messages) - 1}]"
    for turn in turns:
        if turn.role == "tool":
            _fill_unanswered(turn, turn.path == last, lose)
    return [turn for turn in turns if turn.parts or turn.role != "tool"]


def _answer(place: Placed, path: str, result: ToolResult) -> None:
    assert place.call is not None
    place.path, place.part = path, replace(result, tool_use_id=place.call.id, name=place.call.name)


def _fill_unanswered(turn: Turn, is_last: bool, lose: Losses) -> None:
    if is_last:  # the caller has yet to answer
        turn.parts = [place for place in turn.parts if isinstance(place.part, ToolResult)]
    for place in turn.parts:
        if isinstance(place.part, ToolUse):
            lose.at = place.path
            lose("the call has no result, so an error result stands in")
            _answer(place, place.path, ToolResult("", "", "The tool call got no result.", is_error=True))
