"""The result of decoding a client's request, which is the same for every format."""

import os
from typing import Any

from msgspec import Struct, field

from partwise.codecs.formats._options import Options
from partwise.codecs.formats._write_request.tools import ToolDefinition
from partwise.codecs.loss import LossyEncode
from partwise.codecs.parts import Message


class VerifiedApprovals(dict[str, bool | str]):
    """Decisions by call id, each with the tool's name and the input that was signed.

    Some providers use an id again, so a run that has a history of its own must check that the call is the same.
    """

    def __init__(self) -> None:
        self.calls: dict[str, tuple[str, Any]] = {}
        self.tokens: dict[str, tuple[str, int]] = {}  # that the run is to spend, each with its expiry
        self.decided_before: set[str] = set()  # calls whose decision does not count, and which may have run


class Decoded(Struct, frozen=True, kw_only=True):
    """A client's decoded request. Give `messages`, `tools` and `options` to `encode`, and all of it to the output.

    Args:
        format: The format in which it was posted.
        provider: The name on its echoes.
        messages: The messages of every role, system messages included.
        tools: The tools that the client runs.
        options: The settings. Built-in tools, and settings that Options has no field for, go back as they came to
            their own format, and give a warning in any other.
        model: The model that the client asked for. It is not put in an encoded body.
        stream: Whether the client asked for a stream. It is not put in an encoded body.
        approvals: The decisions that a Signer has verified, by call id, for `agent.run`.
        context: What the body said of itself or of the reply, as it came, such as `stream_options` or a chat's `id`.
        message_id: From a browser, the id that the answer will have on the page: that of the message which it
            continues, or a new one.
        as_posted: From a browser, its messages as they came.
        warnings: What was left out, each with its path in the body.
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
