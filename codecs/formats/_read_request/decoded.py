"""A client's request, in the same terms for every format."""

import os
from typing import Any

from msgspec import Struct, field

from partwise.codecs.formats._options import Options
from partwise.codecs.formats._write_request.tools import ToolDefinition
from partwise.codecs.loss import LossyEncode
from partwise.codecs.parts import Message


class Verified(dict[str, bool | str]):
    """Decisions by call id, each with the tool's name and the input that was signed.

    Some providers use an id again, so a run that has a history of its own must check that the call is the same.
    """

    def __init__(self) -> None:
        self.calls: dict[str, tuple[str, Any]] = {}
        self.tokens: dict[str, tuple[str, int]] = {}  # that the run is to spend, each with its expiry
        self.decided_before: set[str] = set()  # calls whose decision does not count, and which may have run


class Decoded(Struct, frozen=True, kw_only=True):
    """What a client asked for. Give `messages`, `tools` and `options` to `encode`, and all of it to the output.

    `tools` are those that the client runs. Its built-in tools and its other settings are in `options`.
    `approvals` has the decisions that a Signer has verified, for `agent.run`. `context` has what the body said of
    itself or of the reply, as it came, such as `stream_options` or a chat's `id`.

    From a browser, `as_posted` has its messages as they came, and `message_id` is the id that the answer will have on
    the page: that of the message which it continues, or a new one.
    """

    format: str
    provider: str
    messages: list[Message]
    tools: list[ToolDefinition] = field(default_factory=list)
    options: Options = field(default_factory=Options)
    model: str | None = None
    stream: bool = False
    approvals: dict[str, bool | str] = field(default_factory=dict)
    context: dict[str, Any] = field(default_factory=dict)
    message_id: str | None = None
    as_posted: list[dict[str, Any]] = field(default_factory=list)
    warnings: list[LossyEncode] = field(default_factory=list)


def new_message_id() -> str:
    return f"msg_{os.urandom(12).hex()}"
