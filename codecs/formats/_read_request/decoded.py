"""A client's request, in the same terms for every format."""

from typing import Any

from msgspec import Struct, field

from partwise.codecs.formats._write_request.options import Options
from partwise.codecs.formats._write_request.tools import ToolDefinition
from partwise.codecs.loss import LossyEncode
from partwise.codecs.parts import Message


class Decoded(Struct, frozen=True, kw_only=True):
    """What a client asked for. Give `messages`, `tools` and `options` to `encode`, and all of it to the output.

    `tools` are those that the client runs. Its built-in tools and its other settings are in `options`.
    `approvals` has the decisions that a Signer has verified, for `agent.run`. `context` has what the body said of
    itself or of the reply, as it came, such as `stream_options` or a chat's `id`.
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
    warnings: list[LossyEncode] = field(default_factory=list)
