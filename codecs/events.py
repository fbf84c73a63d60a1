"""Events: what a stream says as it goes. They are named as the AI SDK's stream parts are.

Every delta lies between the start and the end that have its `id`, and one Finish or Error comes last.
A block's echoes ride on its end.
"""

from dataclasses import dataclass
from typing import Any, Literal, get_args

from msgspec import Struct, field
from msgspec.structs import astuple

from partwise.codecs._common.echo import Echoing, ProviderEcho, camel_case
from partwise.codecs.content import Content, Custom, File, ProviderMetadata, Source, ToolCall, ToolResult

__all__ = [
    "Custom",
    "Data",
    "Error",
    "ErrorKind",
    "ErrorReason",
    "Event",
    "File",
    "Finish",
    "FinishReason",
    "FinishStep",
    "ReasoningDelta",
    "ReasoningEnd",
    "ReasoningStart",
    "ResetStep",
    "ResponseMetadata",
    "Source",
    "StartStep",
    "TextDelta",
    "TextEnd",
    "TextStart",
    "ToolApprovalRequest",
    "ToolCall",
    "ToolInputDelta",
    "ToolInputEnd",
    "ToolInputStart",
    "ToolResult",
    "Usage",
    "Warning",
]

FinishReason = Literal["stop", "length", "tool-calls", "content-filter", "error", "other"]
"""Why the model stopped, in the same words for every provider."""

ErrorKind = Literal["provider", "truncated", "malformed", "limit", "timeout", "transport", "output"]
"""What went wrong with a stream."""

ErrorReason = Literal[
    "context-overflow", "stale-reasoning", "rate-limit", "overloaded", "credentials", "funds", "content-filter"
]
"""Why a provider refused, in the same words for every provider."""


class _Plain(Struct, frozen=True, omit_defaults=True, rename=camel_case):
    pass


class _WithEchoes(Echoing, frozen=True, kw_only=True, rename=camel_case):
    provider_metadata: ProviderMetadata = field(default_factory=dict)


class Usage(_Plain, frozen=True):
    """Token counts, each None if not reported. Input includes the cached tokens, and output the reasoning.

    They include what a vendor counts apart: Anthropic's compactions, and reasoning, audio or cached tokens that show
    only in the total. The tokens of an advisor, or of a model that declined, are under `iterations` in the response's
    metadata. If a server reports more cached tokens than input, they are added to the input, unless its total leaves no
    room for them.
    """

    input_tokens: int | None = None
    output_tokens: int | None = None
    cache_read_tokens: int | None = None
    cache_write_tokens: int | None = None
    reasoning_tokens: int | None = None

    def __add__(self, other: "Usage") -> "Usage":
        pairs = zip(astuple(self), astuple(other), strict=True)
        return Usage(*(b if a is None else a + (b or 0) for a, b in pairs))


class ResponseMetadata(_Plain, frozen=True, tag="response-metadata"):
    """The provider's id for the response, and the model that wrote it.

    `usage` has the input's tokens, if the provider counts them at the start. The last event has the full count.
    """

    id: str | None = None
    model: str | None = None
    usage: Usage | None = None


class TextStart(_Plain, frozen=True, tag="text-start"):
    """A block of text begins. It is `commentary` if the provider marks it as no part of the final answer."""

    id: str
    provider_metadata: ProviderMetadata = field(default_factory=dict)
    commentary: bool = False


class TextDelta(_Plain, frozen=True, gc=False, tag="text-delta"):
    """More text."""

    id: str
    delta: str


class TextEnd(_WithEchoes, frozen=True, tag="text-end"):
    """A block of text is over. `commentary` is set if the provider marked it so only after its start."""

    id: str
    commentary: bool = False


class ReasoningStart(_Plain, frozen=True, tag="reasoning-start"):
    """A block of reasoning begins. A `redacted` one has no deltas."""

    id: str
    redacted: bool = False
    provider_metadata: ProviderMetadata = field(default_factory=dict)


class ReasoningDelta(_Plain, frozen=True, gc=False, tag="reasoning-delta"):
    """More reasoning."""

    id: str
    delta: str


class ReasoningEnd(_WithEchoes, frozen=True, tag="reasoning-end"):
    """A block of reasoning is over."""

    id: str


class ToolInputStart(_Plain, frozen=True, tag="tool-input-start"):
    """A tool call begins. `id` is the `tool_call_id` that its ToolCall will have.

    `provider_executed` is None if only the rest of the response can tell; the ToolCall will say.
    """

    id: str
    tool_name: str
    provider_executed: bool | None = False
    provider_metadata: ProviderMetadata = field(default_factory=dict)


class ToolInputDelta(_Plain, frozen=True, gc=False, tag="tool-input-delta"):
    """More of a call's input, as JSON text."""

    id: str
    delta: str


class ToolInputEnd(_Plain, frozen=True, tag="tool-input-end"):
    """A call's input is over. Its ToolCall follows, unless the stream fails first."""

    id: str


class Warning(_Plain, frozen=True, tag="warning"):
    """Something was changed or left out, and the stream goes on. `field` says where, if that is known."""

    message: str
    field: str | None = None


@dataclass
class TypedOutput:
    """A run's typed answer. Only `json` is saved, so after a load `value` is that JSON too."""

    json: Any

    def __post_init__(self) -> None:
        self.value = self.json


class _WithLateEchoes(_WithEchoes, frozen=True, kw_only=True):
    late_echoes: dict[str, ProviderEcho] = field(default_factory=dict)


class _Ending(_WithLateEchoes, frozen=True):
    finish_reason: FinishReason
    usage: Usage = field(default_factory=Usage)
    raw_finish_reason: str | None = None
    paused: bool = False


class Finish(_Ending, frozen=True, kw_only=True, tag="finish"):
    """The response is complete. If `paused`, the provider wants the turn sent back so that it can go on.

    `context_tokens` is the size of the conversation after this answer. It is given only where `usage` also counts
    tokens that no later request carries, such as the pages that a provider's own tool has fetched.

    `late_echoes` are those that came after their reasoning had ended, by its id, and `typed_output` is the answer of a
    run with `output=`. The response has both in their places.
    """

    context_tokens: int | None = None
    typed_output: TypedOutput | None = None


class Error(_Plain, frozen=True, tag="error"):
    """The stream failed.

    `provider_type`, `code` and `status` are the provider's own. `retry_after` is in seconds, `offset` is the byte
    at which a malformed frame begins, and `usage` is what had been reported by then. `reason` is what the provider
    meant, if that is one of the few things that a program can act on.

    `retry_after` has no upper bound, so cap it before you sleep. It is the first of these that is given:

    - The headers `retry-after-ms`, `x-ms-retry-after-ms`, `x-amz-retry-after` and `retry-after`.
    - A field of the report, such as Gemini's `RetryInfo`.
    - The message's own words, as in "try again in 1.5s".
    - On a 429, the rate limit reset headers, for the limits that are used up.

    `retryable` says whether the same request may succeed. For a `provider` error, the first of these that applies sets
    it:

    - The header `x-should-retry` is obeyed.
    - A `reason` that waiting does not mend makes it false.
    - AWS's throttling and `modelStreamErrorException`, in the body or in `x-amzn-errortype`, make it true.
    - A status, of the response or in the report, makes it true for 408, 409, 429 and 5xx, and otherwise false.
    - Any other reason, or a type such as `server_error`, makes it true.

    Where a router wraps another provider's error, as OpenRouter does in `metadata.raw`, the message has both, and the
    advice in both counts.
    """

    kind: ErrorKind
    message: str
    retryable: bool = field(default_factory=bool)
    provider_type: str | None = None
    code: str | int | None = None
    status: int | None = None
    retry_after: float | None = None
    offset: int | None = None
    usage: Usage = field(default_factory=Usage)
    reason: ErrorReason | None = None


class StartStep(_Plain, frozen=True, tag="start-step"):
    """One model call of an agent run begins."""


class FinishStep(_Ending, frozen=True, tag="finish-step"):
    """One model call of an agent run is over, and so are the tools that it called."""


class ResetStep(_Plain, frozen=True, tag="reset-step"):
    """The model call failed and is made again: forget its content, back to the last StartStep or the beginning."""


class ToolApprovalRequest(_Plain, frozen=True, tag="tool-approval-request"):
    """This call waits for a decision, which a later run takes as `approvals`."""

    tool_call_id: str


class Data(_Plain, frozen=True, tag="data"):
    """A user's own value on its way to a client, which shows but does not store a `transient` one."""

    name: str
    value: Any
    id: str | None = None
    transient: bool = False


Event = (
    ResponseMetadata
    | TextStart
    | TextDelta
    | TextEnd
    | ReasoningStart
    | ReasoningDelta
    | ReasoningEnd
    | ToolInputStart
    | ToolInputDelta
    | ToolInputEnd
    | ToolCall
    | ToolResult
    | File
    | Source
    | Custom
    | Warning
    | Finish
    | Error
    | StartStep
    | FinishStep
    | Data
    | ResetStep
    | ToolApprovalRequest
)
"""Anything that a stream of events yields."""

# The types that show a stream to be one of events.
NOT_CONTENT = frozenset(get_args(Event)) - frozenset(get_args(Content))
