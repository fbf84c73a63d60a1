"""Events to bytes for a client. A failed or cut stream is written as the protocol's own error."""

from importlib import import_module

from partwise.codecs.loss import Losses, OnWarning
from partwise.codecs.outputs._base import Output, Settings
from partwise.codecs.outputs._ui_messages import from_ui_messages

__all__ = ["OUTPUTS", "Output", "encoder", "from_ui_messages"]

_REGISTRY = {
    "ai-sdk-ui": ("_ai_sdk_ui", "UIMessageStream"),
    "openai-chat": ("_openai_chat", "ChatStream"),
    "anthropic-messages": ("_anthropic_messages", "MessageStream"),
    "sse": ("_relay", "ServerSentEvents"),
    "ndjson": ("_relay", "JsonLines"),
}

OUTPUTS = tuple(_REGISTRY)
"""The names that `encoder` takes."""


def encoder(
    name: str,
    *,
    provider: str | None = None,
    error_details: bool | None = None,
    on_warning: OnWarning | None = None,
    strict: bool = False,
) -> Output:
    """An Output for one response.

    In a provider's format, only the echoes of `provider`, by default `name`, pass through. `error_details` says
    whether the client learns an error's cause; by default a browser (`ai-sdk-ui`) does not and the others do. What
    the protocol cannot carry goes to `on_warning`, by default the `partwise` logger, once for each kind, or raises
    LossyEncodeError if `strict`. Raises ValueError for an unknown name.
    """
    if name not in _REGISTRY:
        raise ValueError(f"unknown output {name!r}; choose one of {', '.join(OUTPUTS)}")
    module, class_name = _REGISTRY[name]
    output: type[Output] = getattr(import_module(f"{__name__}.{module}"), class_name)
    return output(Settings(provider or name, error_details, Losses(strict, on_warning)))
