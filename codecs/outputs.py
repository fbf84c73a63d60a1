"""Events to bytes for a client. A failed or cut stream is written as the protocol's own error."""

from partwise.codecs import formats
from partwise.codecs.formats import OUTPUTS
from partwise.codecs.formats._write_stream.output import Output, Settings
from partwise.codecs.formats.ai_sdk_ui.read_request import from_ui_messages
from partwise.codecs.loss import Losses, OnWarning

__all__ = ["OUTPUTS", "Output", "encoder", "from_ui_messages"]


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
    return formats.writer_for(name)(Settings(name, provider or name, error_details, Losses(strict, on_warning)))
