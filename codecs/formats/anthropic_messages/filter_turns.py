"""What of its own turns Anthropic must not get back."""

from collections.abc import Iterable
from itertools import takewhile

from msgspec.structs import replace

from partwise.codecs import parts
from partwise.codecs._common import echo_keys
from partwise.codecs._common._json import Object, field_of, without
from partwise.codecs._common.echo import ProviderEcho, own_payload
from partwise.codecs.convert._sources import Media
from partwise.codecs.formats._write_request.turns import Placed, Turn
from partwise.codecs.loss import Losses


def filter_turns(turns: list[Turn], provider: str, lose: Losses) -> list[Turn]:
    """Few histories have an opaque block or a provider's own tool, and the others are spared most of the search."""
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


def _echoed_block(place: Placed, provider: str) -> Object:
    block: Object = field_of(own_payload(place.part, provider) or {}, "block", dict)
    return block


def _drop_declined(turns: list[Turn], number: int, fallback: Placed, provider: str, lose: Losses) -> None:
    """The thinking and the client's calls before a fallback are those of a model that declined."""
    turn, kept, called = turns[number], [], set()
    fallback_index = turn.parts.index(fallback)
    for place in turn.parts[:fallback_index]:
        part, lose.at = place.part, place.path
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
    """What came of a call of the provider's that is not sent, since it was trimmed off or has lost its echo."""
    called: set[object] = set()
    roles: set[str] = set()  # of the turns so far
    for turn in turns:
        kept: list[Placed] = []
        is_leading_result = turn.role == "assistant" and roles - {"system"} == {"user"}
        roles.add(turn.role)
        for place in turn.parts:
            part, block = place.part, _echoed_block(place, provider)
            is_leading_result = is_leading_result and isinstance(part, parts.ToolResult)
            if isinstance(part, parts.ToolUse):
                if not part.provider_executed or echo_keys.extra_fields(own_payload(part, provider) or {}):
                    called.add(part.id)
                caller = _caller_id(place, provider)
                place = place if caller in called else _without_dropped_caller(place, {caller}, provider)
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


def _drop_unfinished_calls(turns: list[Turn], special: list[tuple[int, Placed]], provider: str, lose: Losses) -> None:
    """The provider's own call goes back without a result only in the turn that is being continued."""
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
            lose.at, dropped[place.path] = place.path, call.id
            lose("the provider refuses a call of its own that was left without a result, so it is left out")
    ids = set(dropped.values())
    for turn in turns if dropped else ():
        turn.parts = [
            _without_dropped_caller(place, ids, provider) for place in turn.parts if place.path not in dropped
        ]


def _adds_user_content(part: parts.ContentPart) -> bool:
    """Whether a part puts more than results in the user's message. An error's media goes after the results."""
    if not isinstance(part, parts.ToolResult):
        return True
    return part.is_error and any(isinstance(attached, Media) for attached in part.attachments)


def _caller_id(place: Placed, provider: str) -> str:
    """The id of the code that made a call. Empty for the model's own call."""
    fields = echo_keys.extra_fields(own_payload(place.part, provider) or {})
    id: str = field_of(field_of(fields, "caller", dict), "tool_id", str)
    return id


def _without_dropped_caller(place: Placed, dropped: set[str], provider: str) -> Placed:
    """A call that dropped code made goes back as the model's own."""
    if not (caller := _caller_id(place, provider)) or caller not in dropped:
        return place
    echo = own_payload(place.part, provider) or {}
    fields = echo_keys.extra_fields(echo)
    echoes = (ProviderEcho(provider, echo | {echo_keys.FIELDS: without(fields, "caller")}),)
    return Placed(place.path, replace(place.part, provider_echoes=echoes))


def _trim_before_compaction(turns: list[Turn], number: int, compaction: Placed, lose: Losses) -> list[Turn]:
    """A signed compaction block comes first, in place of all that it sums up."""
    turn = turns[number]
    at = turn.parts.index(compaction)
    if at or any(earlier.role != "system" for earlier in turns[:number]):
        lose.at = compaction.path
        lose("a signed compaction block stands for the conversation before it, so that is left out")
    turn.parts = turn.parts[at:]
    return [earlier for earlier in turns[:number] if earlier.role == "system"] + turns[number:]
