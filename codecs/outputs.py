"""Events to bytes for a client. A failed or cut stream is written as the protocol's own error."""

from collections.abc import Mapping, Sequence
from typing import Any

from partwise.codecs import formats
from partwise.codecs import request as requests
from partwise.codecs.convert import Converted
from partwise.codecs.formats import OUTPUTS
from partwise.codecs.formats._write_stream.output import Output, Settings
from partwise.codecs.limits import Limits
from partwise.codecs.loss import Losses, OnWarning
from partwise.codecs.parts import Message

__all__ = ["OUTPUTS", "Output", "encoder", "from_ui_messages"]


def encoder(
    name: str,
    *,
    provider: str | None = None,
    error_details: bool | None = None,
    on_warning: OnWarning | None = None,
    strict: bool = False,
    request: requests.Decoded | None = None,
) -> Output:
    """An Output for one response.

    In a provider's format, only the echoes of `provider`, by default `name`, pass through. `error_details` says
    whether the client learns an error's cause; by default a browser (`ai-sdk-ui`) does not and the others do. What
    the protocol cannot carry goes to `on_warning`, by default the `partwise` logger, once for each kind, or raises
    LossyEncodeError if `strict`. Raises ValueError for an unknown name.

    With the client's `request`, the answer has the model's name, the usage and the tools' names as it asked for them,
    and another provider's echoes in an envelope that `request.decode` opens.
    """
    provider = provider or (request.provider if request and request.format == name else name)
    return formats.writer_for(name)(Settings(name, provider, error_details, Losses(strict, on_warning), request))


def from_ui_messages(
    messages: Sequence[Mapping[str, Any]] | Mapping[str, Any] | bytes | str,
    *,
    strict: bool = False,
    limits: Limits | None = None,
) -> Converted[Message]:
    """The history, with its echoes, from the `messages` that `useChat` posts, or from the whole request body.

    It is the `messages` and `warnings` of `request.decode(messages, "ai-sdk-ui")`, and raises as that does.
    """
    asked = requests.decode(messages, "ai-sdk-ui", limits=limits, strict=strict)
    return Converted(asked.messages, asked.warnings)
