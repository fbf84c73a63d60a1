"""Removes from a history the parts of Anthropic's own turns that it must not get back."""

from collections.abc import Iterable
from itertools import takewhile

from msgspec.structs import replace

from partwise.codecs import parts
from partwise.codecs._common import echo_keys
from partwise.codecs._common._json import Object, field_of, without
from partwise.codecs._common.echo import ProviderEcho, own_payload
from partwise.codecs.convert._sources import Media
from partwise.codecs.formats._write_request.turns import PlacedPart, Turn
from partwise.codecs.loss import Losses


def filter_turns(turns: list[Turn], provider: str, lose: Losses) -> list[Turn]:
    """Return the turns without declined parts, unfinished server calls, orphaned results and compacted turns.

    Few histories have an opaque block or a provider's own tool, and the others are spared most of the search.
    """
    special = [
        (number, place)
        for number, turn in enumerate(turns)
        if turn.role == "assistant"
        for place in turn.parts
        if type(part := place.part) in (parts.Opaque, parts.ToolResult)
        or (type(part) is parts.ToolUse and part.provider_executed)
    ]
    if not special:
        _drop_orphaned_results(takewhile(lambda turn: turn.role != "user", turns), provider, lose)
        return turns
    last_fallbacks = {
        number: place for number, place in special if _echoed_block(place, provider).get("type") == "fallback"
    }
    for number, place in last_fallbacks.items():
        _drop_declined(turns, number, place, provider, lose)
    _drop_unfinished_calls(turns, special, provider, lose)
    for number, place in reversed(special):
        if (block := _echoed_block(place, provider)).get("type") == "compaction" and block.get("signature"):
            turns = _trim_before_compaction(turns, number, place, lose)
            break
    _drop_orphaned_results(turns, provider, lose)
    return turns


def _echoed_block(place: PlacedPart, provider: str) -> Object:
    """Return the raw block that the part's echo holds, or an empty object."""
    block: Object = field_of(own_payload(place.part, provider) or {}, "block", dict)
    return block


def _drop_declined(turns: list[Turn], number: int, fallback: PlacedPart, provider: str, lose: Losses) -> None:
    """Remove the thinking and client calls before a fallback block, and their results: their model declined."""
    turn, kept, called = turns[number], [], set()
    fallback_index = turn.parts.index(fallback)
    for place in turn.parts[:fallback_index]:
        part = place.part
        lose.at = place.path
        is_call = isinstance(part, parts.ToolUse) and not part.provider_executed
        is_thinking = isinstance(part, parts.Thinking | parts.RedactedThinking)
        if is_call or is_thinking or _echoed_block(place, provider).get("type") == "connector_text":
            lose("it is from a model that declined before a fallback, so it is left out")
            called.add(getattr(part, "id", None))
        else:
            kept.append(place)
    turn.parts[:fallback_index] = kept
    for later in turns[number + 1 : number + 1 + len(called)]:
        later.parts = [place for place in later.parts if getattr(place.part, "tool_use_id", "") not in called]


def _drop_orphaned_results(turns: Iterable[Turn], provider: str, lose: Losses) -> None:
    """Remove the results of provider calls that are not sent, since they were trimmed off or lost their echo.

    A call that such a call's code made loses its `caller`.
    """
    called: set[object] = set()
    roles: set[str] = set()  # of the turns so far
    for turn in turns:
        kept: list[PlacedPart] = []
        is_leading_result = turn.role == "assistant" and roles - {"system"} == {"user"}
        roles.add(turn.role)
        for place in turn.parts:
            part, block = place.part, _echoed_block(place, provider)
            is_leading_result = is_leading_result and isinstance(part, parts.ToolResult)
            if isinstance(part, parts.ToolUse):
                if not part.provider_executed or echo_keys.extra_fields(own_payload(part, provider) or {}):
                    called.add(part.id)
                caller = _caller_id(place, provider)
                if caller not in called:
                    place = _without_dropped_caller(place, {caller}, provider)
            elif isinstance(part, parts.ToolResult) and block and part.tool_use_id not in called:
                lose.at = place.path
                if not is_leading_result:
                    lose("the history lacks this result's call, so it is left out")
                    continue
                # The only answer goes on from a paused one, which the caller may add to the body.
                lose.advise("the history lacks this result's call, and the provider refuses a request without it")
            called.add(field_of(block, "id", str))
            kept.append(place)
        turn.parts = kept


def _drop_unfinished_calls(
    turns: list[Turn], special: list[tuple[int, PlacedPart]], provider: str, lose: Losses
) -> None:
    """Remove the provider's own calls that have no result, except in the turn that is being continued."""
    answered, continued_from = set(), 0
    for number, turn in enumerate(turns):
        answered |= {place.part.tool_use_id for place in turn.parts if type(place.part) is parts.ToolResult}
        if turn.role != "assistant" and any(_adds_user_content(place.part) for place in turn.parts):
            continued_from = number
    dropped: dict[str, str] = {}
    for number, place in special:
        if number >= continued_from or not own_payload(call := place.part, provider):
            continue
        if isinstance(call, parts.ToolUse) and call.id not in answered:
            lose.at = place.path
            dropped[place.path] = call.id
            lose("the provider refuses a call of its own that was left without a result, so it is left out")
    ids = set(dropped.values())
    for turn in turns if dropped else ():
        turn.parts = [
            _without_dropped_caller(place, ids, provider) for place in turn.parts if place.path not in dropped
        ]


def _adds_user_content(part: parts.ContentPart) -> bool:
    """Return whether a part puts more than results in the user's message, as the media of an error result does."""
    if not isinstance(part, parts.ToolResult):
        return True
    return part.is_error and any(isinstance(attached, Media) for attached in part.attachments)


def _caller_id(place: PlacedPart, provider: str) -> str:
    """Return the id of the code execution that made a call, or an empty string if the model made it."""
    fields = echo_keys.extra_fields(own_payload(place.part, provider) or {})
    id: str = field_of(field_of(fields, "caller", dict), "tool_id", str)
    return id


def _without_dropped_caller(place: PlacedPart, dropped: set[str], provider: str) -> PlacedPart:
    """Return the call without its `caller` if that is in `dropped`, so that it goes back as the model's own."""
    if not (caller := _caller_id(place, provider)) or caller not in dropped:
        return place
    echo = own_payload(place.part, provider) or {}
    fields = echo_keys.extra_fields(echo)
    echoes = (ProviderEcho(provider, echo | {echo_keys.FIELDS: without(fields, "caller")}),)
    return PlacedPart(place.path, replace(place.part, provider_echoes=echoes))


def _trim_before_compaction(turns: list[Turn], number: int, compaction: PlacedPart, lose: Losses) -> list[Turn]:
    """Return the system turns, then all from a signed compaction block on, which replaces what it sums up."""
    turn = turns[number]
    at = turn.parts.index(compaction)
    if at or any(earlier.role != "system" for earlier in turns[:number]):
        lose.at = compaction.path
        lose("a signed compaction block stands for the conversation before it, so that is left out")
    turn.parts = turn.parts[at:]
    return [earlier for earlier in turns[:number] if earlier.role == "system"] + turns[number:]
