"""AG-UI 1.0: a RunAgentInput is posted, and the answer is a stream of events from which the client keeps messages.

The client stores these, so how ids are spelled and what an encrypted value holds are a stored format.
"""

import re

DISPLAY_ONLY = "partwise.for-show"
"""The encrypted value of a call that is not the client's to post back: a provider ran it, or it came to nothing."""

_MESSAGE_ID = re.compile(r"(.*\.step\d+)\.\d+", re.DOTALL)
_REPEAT = re.compile(r"\.again\d{1,9}\Z")


def message_id(run: str, step: int, number: int) -> str:
    """Return the id of one message of a step.

    One turn is several messages, among which the client puts the tools' results. Their ids hold them together.
    """
    return f"{run}.step{step}.{number}"


def turn_id_of(message_id: str) -> str | None:
    """Return the prefix that the message ids of one turn share, or None if the id is not one of ours."""
    return found[1] if (found := _MESSAGE_ID.fullmatch(message_id)) else None


def with_repeat_suffix(call_id: str, times: int) -> str:
    """Return a call id made unique with `.againN`, if it has been used `times` times before.

    Some providers use an id again in a later turn, and the client would overwrite the earlier call.
    """
    return f"{call_id}.again{times}" if times else call_id


def without_repeat_suffix(call_id: str) -> str:
    """Return the provider's own id for a call, without any `.againN` suffix."""
    return _REPEAT.sub("", call_id)
