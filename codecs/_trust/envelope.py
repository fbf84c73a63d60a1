"""Packs another provider's echoes in an envelope, a token that a client keeps like a signature. It is a stored format.

An envelope is `partwise.v1.`, its JSON in URL-safe base64, a dot, and a CRC-32. It is neither secret nor signed: it
holds only what the provider would have sent the client itself, and is distrusted like the rest of a posted body.

One on a block of reasoning has that block's echoes. Where that is not enough, one more at the end of the turn has the
whole turn: its text as lengths, its calls as ids, and what the client's protocol has no place for as it is.
"""

from base64 import urlsafe_b64decode, urlsafe_b64encode
from typing import Any
from zlib import crc32

import msgspec
from msgspec import Struct, field
from msgspec.structs import replace

from partwise.codecs import parts
from partwise.codecs._common import _json
from partwise.codecs._common.echo import Echoing, ProviderEcho
from partwise.codecs._trust.allowance import OverLimit
from partwise.codecs._trust.budget import Budget
from partwise.codecs._trust.distrust import sanitize_message
from partwise.codecs.loss import Losses

_ANY_VERSION_PREFIX = "partwise.v"
_PREFIX = f"{_ANY_VERSION_PREFIX}1."
_REASONING = (parts.Thinking, parts.RedactedThinking)


class _TextRef(Echoing, frozen=True, tag="text-of"):
    """An envelope's entry for a text part: its length and echoes. The client posts the text itself."""

    length: int


class _CallRef(Echoing, frozen=True, tag="call-of"):
    """An envelope's entry for a tool call: its id and echoes. The client posts the call itself."""

    id: str
    free_text: bool = False


class _SealedReasoning(Echoing, frozen=True, tag="reasoning"):
    """The contents of an envelope that holds the echoes of one block of reasoning."""

    redacted: bool = False


class _SealedTurn(Echoing, frozen=True, tag="turn"):
    """The contents of an envelope that holds the order and echoes of a whole turn."""

    text_checksum: int
    content: list[_TextRef | _CallRef | parts.ContentPart] = field(default_factory=list)
    unfinished: bool = False


class Sealed(Struct):
    """A placeholder part for an unopened envelope and the reasoning that it came on. Opening replaces it."""

    token: str
    text: str = ""
    by_order: bool = False  # the client has dropped its calls' ids
    provider_echoes: tuple[()] = ()


def is_envelope(token: object) -> bool:
    """Return whether a posted signature is one of our envelopes, of any version."""
    return isinstance(token, str) and token.startswith(_ANY_VERSION_PREFIX)


def seal_reasoning(echoes: tuple[ProviderEcho, ...], redacted: bool) -> str:
    """Return the envelope for the echoes of one block of reasoning."""
    return _seal(_SealedReasoning(redacted, provider_echoes=echoes))


def seal_turn(turn: parts.Message, keep_all_parts: bool = False, unfinished: bool = False) -> str:
    """Return the envelope for a whole turn.

    `keep_all_parts` adds the parts that have no echo, such as a generated image. An `unfinished` turn may go on.
    """
    content: list[_TextRef | _CallRef | parts.ContentPart] = []
    for part in turn.content:
        if isinstance(part, parts.Text):
            content.append(_TextRef(len(part.text), provider_echoes=part.provider_echoes))
        elif isinstance(part, parts.ToolUse) and not part.provider_executed:
            free_text = isinstance(part.input, str) and not part.invalid
            content.append(_CallRef(part.id, free_text, provider_echoes=part.provider_echoes))
        elif keep_all_parts or part.provider_echoes or isinstance(part, _REASONING):
            content.append(part)
    return _seal(
        _SealedTurn(_checksum(_text_of(turn.content)), content, unfinished, provider_echoes=turn.provider_echoes)
    )


def _seal(value: _SealedReasoning | _SealedTurn) -> str:
    """Encode an envelope's contents as its token."""
    data = _json.encode(value)
    return f"{_PREFIX}{urlsafe_b64encode(data).decode().rstrip('=')}.{crc32(data):08x}"


def _unseal(token: str, budget: Budget) -> _SealedReasoning | _SealedTurn:
    """Verify and decode a token, within the request's budget. Raises ValueError or msgspec's ValidationError."""
    if not token.startswith(_PREFIX):
        raise ValueError("it is of a version that is not known here")
    encoded, _, checksum = token.removeprefix(_PREFIX).partition(".")
    data = urlsafe_b64decode(encoded + "==")
    if f"{crc32(data):08x}" != checksum:
        raise ValueError("it fails its checksum")
    value = budget.loads(data)
    budget.count_parts([value])
    unsealed: _SealedReasoning | _SealedTurn = msgspec.convert(value, _SealedReasoning | _SealedTurn)
    return unsealed


def open_envelopes(message: parts.Message, budget: Budget, lose: Losses) -> parts.Message:
    """Open a message's envelopes, and return the turn as its provider gave it. A bad one is dropped with a warning."""
    posted_parts: list[Any] = message.content
    if Sealed not in map(type, posted_parts):
        return message
    content: list[parts.ContentPart] = []
    echoes = message.provider_echoes
    turn_start = 0  # a client may have merged several turns into one message
    for part in posted_parts:
        if type(part) is not Sealed:
            content.append(part)
            continue
        try:
            inside = _unseal(part.token, budget)
        except OverLimit:
            raise
        except (ValueError, msgspec.ValidationError) as error:
            lose(f"an envelope cannot be opened, so its echoes are left out: {error}")
            if part.text:
                content.append(parts.Thinking(part.text))
            continue
        if isinstance(inside, _SealedTurn):
            posted = _restore_call_ids(inside, content[turn_start:]) if part.by_order else content[turn_start:]
            turn = _sanitize_turn(_rebuild_turn(inside, posted, lose), inside.provider_echoes, lose)
            content[turn_start:], echoes = turn.content, turn.provider_echoes
            turn_start = len(content)
        else:
            block = parts.RedactedThinking() if inside.redacted and not part.text else parts.Thinking(part.text)
            content += _sanitize_turn([replace(block, provider_echoes=inside.provider_echoes)], (), lose).content
    return parts.Message("assistant", content, provider_echoes=echoes)


def _sanitize_turn(content: list[parts.ContentPart], echoes: tuple[ProviderEcho, ...], lose: Losses) -> parts.Message:
    """Return an assistant message of these parts and echoes, without what a client may not post."""
    return sanitize_message(parts.Message("assistant", content, provider_echoes=echoes), lose, from_a_response=True)


def _restore_call_ids(turn: _SealedTurn, posted: list[parts.ContentPart]) -> list[parts.ContentPart]:
    """Give the posted calls the envelope's ids, in order, for a client that has dropped them."""
    ids = (entry.id for entry in turn.content if isinstance(entry, _CallRef))
    return [replace(part, id=next(ids, part.id)) if isinstance(part, parts.ToolUse) else part for part in posted]


def _rebuild_turn(turn: _SealedTurn, posted: list[parts.ContentPart], lose: Losses) -> list[parts.ContentPart]:
    """Return the text and the calls that the client posted, in the envelope's order and with its echoes."""
    text = _text_of(posted)
    lengths = [entry.length for entry in turn.content if isinstance(entry, _TextRef)]
    known = text[: sum(lengths)] if turn.unfinished else text
    is_same = _checksum(known) == turn.text_checksum and sum(lengths) == len(known) and min(lengths, default=0) >= 0
    if not is_same and any(entry.provider_echoes for entry in turn.content if isinstance(entry, _TextRef)):
        lose("the turn's text has been changed, so its echoes are left out")
    calls = {part.id: part for part in posted if isinstance(part, parts.ToolUse) and not part.provider_executed}
    content: list[parts.ContentPart] = []
    at = 0
    for entry in turn.content:
        if isinstance(entry, _TextRef):
            end = at + entry.length if is_same else len(text)
            if is_same or end > at:
                content.append(parts.Text(text[at:end], provider_echoes=entry.provider_echoes if is_same else ()))
            at = end
        elif not isinstance(entry, _CallRef):
            is_client_tool = isinstance(entry, parts.ToolUse | parts.ToolResult) and not entry.provider_executed
            if not is_client_tool and not isinstance(entry, parts.Text):
                content.append(entry)
        elif call := calls.pop(entry.id, None):
            input = call.input.get("input", "") if entry.free_text and isinstance(call.input, dict) else call.input
            content.append(replace(call, input=input, provider_echoes=(*entry.provider_echoes, *call.provider_echoes)))
    if text[at:]:
        content.append(parts.Text(text[at:]))
    content += calls.values()
    cache = next((part.cache_control for part in reversed(posted) if part.cache_control), None)
    if cache and (places := [place for place, part in enumerate(content) if isinstance(part, parts.Text)]):
        content[places[-1]] = content[places[-1]].with_cache_control(cache)
    return content


def _text_of(content: list[parts.ContentPart]) -> str:
    """Return the text of all the Text parts, joined."""
    return "".join(part.text for part in content if isinstance(part, parts.Text))


def _checksum(text: str) -> int:
    return crc32(text.encode(errors="replace"))
