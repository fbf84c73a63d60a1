"""How an answer begins: the id of its message, and what that message already holds."""

from collections.abc import Container
from typing import Literal

from msgspec import Struct

from partwise.codecs import parts
from partwise.codecs._common._json import Object, field_of, present
from partwise.codecs.formats._read_request.decoded import Verified
from partwise.codecs.formats._write_stream.output import Settings
from partwise.codecs.formats.ai_sdk_ui import continued, is_tool_part
from partwise.codecs.formats.ai_sdk_ui.replay import chunks_of
from partwise.codecs.loss import ignore_losses


class Call(Struct):
    """A call's part on the page."""

    state: Literal["streaming", "called", "invalid", "asked", "running", "denied", "answered"]
    approval_id: str | None = None
    is_replayed: bool = False


def opening(settings: Settings) -> tuple[list[Object], dict[str, Call]]:
    """The first chunks, and the calls that the message has after them."""
    asked = settings.own_request
    if asked and (message := continued(asked.as_posted, asked.context)):
        return _continuing(message, asked.approvals.decided_before if isinstance(asked.approvals, Verified) else ())
    id, earlier = settings.message_id, []
    if settings.history is not None:
        from partwise.codecs.formats.ai_sdk_ui.write_messages import Page, grouped

        next_id, _, turns = grouped([*settings.history, parts.Message.assistant("")])[-1]
        if not asked and turns[:-1]:
            page = Page([turn for _, turn in turns[:-1]], ignore_losses())
            earlier = [part for message in page.messages for part in message["parts"]]
        if not asked or all(message.get("id") != next_id for message in asked.as_posted):
            id = id or next_id
    # With no request, the page may be continuing a message, which a new id would make it show twice.
    start = present(type="start", messageId=id or (asked and asked.message_id))
    calls = {
        part["toolCallId"]: Call("running" if _waits(part) else "answered", is_replayed=True)
        for part in filter(is_tool_part, earlier)
    }
    return [start, *chunks_of(earlier)], calls


def _waits(part: Object) -> bool:
    return part["state"] == "input-available" and not part.get("providerExecuted")


def _continuing(message: Object, decided_before: Container[str]) -> tuple[list[Object], dict[str, Call]]:
    chunks, calls = [present(type="start", messageId=field_of(message, "id", str) or None)], {}
    for part in filter(is_tool_part, message["parts"]):
        id, approval = field_of(part, "toolCallId", str), field_of(part, "approval", dict)
        calls[id] = call = Call("answered", field_of(approval, "id", str) or None)
        is_denied = approval.get("approved") is False
        if part.get("state") == "approval-requested" or (is_denied and id in decided_before):
            call.state = "asked"
        elif part.get("state") == "approval-responded":
            call.state = "denied" if is_denied else "running"
    chunks += [{"type": "tool-output-denied", "toolCallId": id} for id, call in calls.items() if call.state == "denied"]
    return chunks, calls
