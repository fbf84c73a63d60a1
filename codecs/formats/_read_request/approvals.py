"""Verifies a client's decisions on calls. Only one that answers an offer signed by this server counts."""

import time
from collections import Counter
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from partwise.codecs import parts
from partwise.codecs._trust.signer import Offer, Signer
from partwise.codecs.formats._read_request.decoded import VerifiedApprovals
from partwise.codecs.loss import Losses


class Decision(Struct, frozen=True):
    """A client's unverified approval or denial of one call. `at` is its path in the body."""

    at: str
    token: object
    verdict: bool | str
    call_id: str | None = None  # if the protocol names it beside the token


def verdict_of(approved: object, reason: object) -> bool | str:
    """Return True for an approval, and for a denial its reason, or False if it has none."""
    if approved is True:
        return True
    return reason if isinstance(reason, str) and reason else False


def verify_decisions(
    decisions: list[Decision], messages: list[parts.Message], signer: Signer | None, lose: Losses, has_gone_on: bool
) -> VerifiedApprovals:
    """Return the valid decisions by call id, and warn of the rest.

    Each of their calls in `messages` gets the input that was signed. A body without a turn of the assistant's has no
    call to run, and leaves them to the history that the server keeps. `has_gone_on` says that the user has spoken since
    that turn, and a page then posts old approvals along.
    """
    last = next((at for at in reversed(range(len(messages))) if messages[at].role == "assistant"), None)
    turn = [] if last is None else messages[last].content
    places: dict[str, list[int]] = {}
    for at, part in enumerate(turn):
        if isinstance(part, parts.ToolUse):
            places.setdefault(part.id, []).append(at)
    later = (part for message in messages[last or 0 :] for part in message.content)
    answered = {part.tool_use_id for part in later if isinstance(part, parts.ToolResult)}
    offers = [signer._open(decision.token) if signer else None for decision in decisions]
    times_decided = Counter(offer.id for offer in offers if offer)

    def why_rejected(decision: Decision, offer: Offer) -> str | None:
        """Return why a decision with a valid signature does not count, or None if it does."""
        found: list[Any] = [turn[at] for at in places.get(offer.id, ())]
        if len(found) > 1 or times_decided[offer.id] > 1:
            return "its call's id is there twice"
        if decision.call_id not in (None, offer.id) or (found and found[0].name != offer.name):
            return "its signature is another call's"
        if last is not None and (not found or found[0].provider_executed or offer.id in answered):
            return "its call does not wait in the last turn"
        if has_gone_on and last is not None and decision.verdict is True:
            return "the user has spoken since"
        return "its signature has expired" if offer.expires < time.time() * 1000 else None

    approvals = VerifiedApprovals()
    for decision, offer in zip(decisions, offers, strict=True):
        lose.at = decision.at
        if signer is None:
            if decision.verdict is True:
                lose.advise("the approval does not count: request.decode was given no signer")
        elif offer is None:
            lose.advise("the decision does not count: it has no valid signature for this scope")
        elif why := why_rejected(decision, offer):
            lose.advise(f"the decision does not count: {why}")
        elif not signer._claim(offer, token := str(decision.token)):
            approvals.decided_before.add(offer.id)
            lose.advise("the decision does not count: its call was decided before")
        else:
            if signer._once is None:
                approvals.tokens[offer.id] = token, offer.expires
            approvals[offer.id], approvals.calls[offer.id] = decision.verdict, (offer.name, offer.value)
            for at in places.get(offer.id, ()):
                turn[at] = with_signed_input(turn[at], offer)
    lose.at = ""
    return approvals


def with_signed_input(part: parts.ContentPart, offer: Offer | None) -> parts.ContentPart:
    """Return the part with the signed input if it is the offer's call, and else unchanged."""
    if offer and isinstance(part, parts.ToolUse) and (part.id, part.name) == (offer.id, offer.name):
        return replace(part, input=offer.value, invalid=False)
    return part
