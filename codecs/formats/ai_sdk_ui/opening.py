"""Builds the first chunks of an answer: the id of its message, and a replay of what that message already holds."""

from collections.abc import Container, Iterator
from typing import Literal

from msgspec import Struct

from partwise.codecs import parts
from partwise.codecs._common import _json
from partwise.codecs._common._json import Object, field_of, present, without
from partwise.codecs.formats._read_request.decoded import VerifiedApprovals
from partwise.codecs.formats._write_stream.output import OutputSettings
from partwise.codecs.formats.ai_sdk_ui import continued_message, is_tool_part
from partwise.codecs.loss import ignore_losses


class CallState(Struct):
    """The state of a tool call's part on the page."""

    state: Literal["streaming", "called", "invalid", "asked", "running", "denied", "answered"]
    approval_id: str | None = None
    is_replayed: bool = False


def opening_chunks(settings: OutputSettings) -> tuple[list[Object], dict[str, CallState]]:
    """Return the stream's first chunks, and the state of each call that the message has after them."""
    request = settings.own_request
    if request and (message := continued_message(request.as_posted, request.context)):
        return _continue_message(
            message, request.approvals.decided_before if isinstance(request.approvals, VerifiedApprovals) else ()
        )
    id, earlier = settings.message_id, []
    if settings.history is not None:
        from partwise.codecs.formats.ai_sdk_ui.write_messages import UIMessageBuilder, group_turns

        next_id, _, turns = group_turns([*settings.history, parts.Message.assistant("")])[-1]
        if not request and turns[:-1]:
            page = UIMessageBuilder([turn for _, turn in turns[:-1]], ignore_losses())
            earlier = [part for message in page.messages for part in message["parts"]]
        if not request or all(message.get("id") != next_id for message in request.as_posted):
            id = id or next_id
    # With no request, the page may be continuing a message, which a new id would make it show twice.
    start = present(type="start", messageId=id or (request.message_id if request else None))
    calls = {
        part["toolCallId"]: CallState("running" if _awaits_result(part) else "answered", is_replayed=True)
        for part in filter(is_tool_part, earlier)
    }
    return [start, *_replay_parts(earlier)], calls


def _awaits_result(part: Object) -> bool:
    """Return whether a tool part is a client's call that has no result yet."""
    return part["state"] == "input-available" and not part.get("providerExecuted")


def _continue_message(message: Object, decided_before: Container[str]) -> tuple[list[Object], dict[str, CallState]]:
    """Return the first chunks and the calls' states for an answer that continues a posted message."""
    chunks, calls = [present(type="start", messageId=field_of(message, "id", str) or None)], {}
    for part in filter(is_tool_part, message["parts"]):
        id, approval = field_of(part, "toolCallId", str), field_of(part, "approval", dict)
        calls[id] = call = CallState("answered", field_of(approval, "id", str) or None)
        is_denied = approval.get("approved") is False
        if part.get("state") == "approval-requested" or (is_denied and id in decided_before):
            call.state = "asked"
        elif part.get("state") == "approval-responded":
            call.state = "denied" if is_denied else "running"
    chunks += [{"type": "tool-output-denied", "toolCallId": id} for id, call in calls.items() if call.state == "denied"]
    return chunks, calls


def _replay_parts(ui_parts: list[Object]) -> Iterator[Object]:
    """Yield the chunks that rebuild a UI message's parts, since a page that resumes starts from nothing."""

    has_stepped = False
    for number, part in enumerate(ui_parts):
        if (kind := part["type"]) == "step-start":
            if has_stepped:
                yield {"type": "finish-step"}
            yield {"type": "start-step"}
            has_stepped = True
        elif kind in ("text", "reasoning"):
            id = f"earlier-{number}"
            yield {"type": f"{kind}-start", "id": id}
            yield {"type": f"{kind}-delta", "id": id, "delta": part["text"]}
            yield present(type=f"{kind}-end", id=id, providerMetadata=part.get("providerMetadata"))
        elif is_tool_part(part):
            yield from _replay_tool_part(part)
        else:
            yield part  # the part's JSON is the chunk's
    if has_stepped:
        yield {"type": "finish-step"}


def _replay_tool_part(part: Object) -> Iterator[Object]:
    """Yield the chunks that rebuild a tool part, with its result if it has one."""
    call = present(toolCallId=part["toolCallId"], toolName=part["type"].removeprefix("tool-"))
    call |= present(providerExecuted=part.get("providerExecuted"))
    call_metadata = present(providerMetadata=part.get("callProviderMetadata"))
    result_metadata = present(providerMetadata=part.get("resultProviderMetadata"))
    yield {"type": "tool-input-start", **call, **call_metadata}
    # An answered call gets its input without `tool-input-available`, at which the page would run its tool again.
    if part["state"] == "output-available":
        yield {
            "type": "tool-input-delta",
            "toolCallId": call["toolCallId"],
            "inputTextDelta": _json.dumps(part["input"]),
        }
        yield {
            "type": "tool-output-available",
            **without(call, "toolName"),
            "output": part["output"],
            **result_metadata,
        }
    elif part["state"] == "output-error":
        yield {
            "type": "tool-input-error",
            **call,
            "input": part["input"],
            "errorText": part["errorText"],
            **result_metadata,
        }
    else:
        yield {"type": "tool-input-available", **call, "input": part["input"], **call_metadata}
