"""Events to bytes for a client. A failed or cut stream is written as the protocol's own error."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from partwise.codecs import formats
from partwise.codecs import request as requests
from partwise.codecs._arguments.checks import check_type
from partwise.codecs._common.format_names import OutputName
from partwise.codecs.content import ToolCall
from partwise.codecs.convert import Converted
from partwise.codecs.formats import OUTPUTS
from partwise.codecs.formats._write_stream.output import Output, Settings
from partwise.codecs.limits import Limits
from partwise.codecs.loss import Losses, LossyEncode, OnWarning
from partwise.codecs.parts import Message

__all__ = ["OUTPUTS", "Output", "encoder", "from_ui_messages", "to_ui_messages"]


def encoder(
    name: OutputName,
    *,
    provider: str | None = None,
    error_details: bool | None = None,
    on_warning: OnWarning | None = None,
    strict: bool = False,
    request: requests.Decoded | None = None,
    signer: requests.Signer | None = None,
    message_id: str | None = None,
    history: Iterable[Message] | None = None,
) -> Output:
    """An Output for one response.

    In a provider's format, only the echoes of `provider`, by default `name`, pass through. `error_details` says
    whether the client learns an error's cause; by default a browser (`ai-sdk-ui`, `ag-ui`) does not and the others do.
    What the protocol cannot carry goes to `on_warning`, by default the `partwise` logger, once for each kind, or raises
    LossyEncodeError if `strict`. Raises ValueError for an unknown name.

    With the client's `request`, the answer has the model's name, the usage and the tools' names as it asked for them,
    and another provider's echoes in an envelope that `request.decode` opens.

    For a browser, `signer` signs the calls that wait for approval. In `ai-sdk-ui`, a new message has `message_id`, or
    the id that `to_ui_messages` will give it after `history`, or else the request's. `history` is the saved chat as it
    was before this answer. Without a `request`, the answer is a replay for a page that resumes, and so begins with the
    turns that `history` has after the user's last message.
    """
    check_type("request", request, requests.Decoded, "request.decode(body, format)")
    provider = provider or (request.provider if request and request.format == name else name)
    lose, saved = Losses(strict, on_warning), None if history is None else tuple(history)
    return formats.writer_for(name)(Settings(name, provider, error_details, lose, request, signer, message_id, saved))


def from_ui_messages(
    messages: Sequence[Mapping[str, Any]] | Mapping[str, Any] | bytes | str,
    *,
    strict: bool = False,
    limits: Limits | None = None,
) -> Converted[Message]:
    """The history, with its echoes, from the `messages` that `useChat` posts, or from the whole request body.

    It is the `messages` and `warnings` of `request.decode(messages, "ai-sdk-ui")`, and raises as that does.
    """
    decoded = requests.decode(messages, "ai-sdk-ui", limits=limits, strict=strict)
    return Converted(decoded.messages, decoded.warnings)


def to_ui_messages(
    history: Iterable[Message],
    *,
    ids: Iterable[str] = (),
    signer: requests.Signer | None = None,
    needs_approval: Callable[[ToolCall], bool] | None = None,
    strict: bool = False,
) -> Converted[dict[str, Any]]:
    """A saved history as the `messages` of `useChat`, from which `from_ui_messages` gets it back.

    The turns between two of the user's are the steps of one message. The messages take their ids from `ids`, in order,
    and after that from their places, so that an id stays the same as the chat grows. System messages are included.

    With `signer`, the calls that wait at the end are offered for approval: all, or those that `needs_approval` picks.
    Sign only a history that this server wrote, never one that was posted. Raises LossyEncodeError at the first loss if
    `strict`.
    """
    from partwise.codecs.formats.ai_sdk_ui.write_messages import Page

    warnings: list[LossyEncode] = []
    page = Page(list(history), Losses(strict, warnings.append))
    if signer:
        page.offer(signer, needs_approval)
    for message, id in zip(page.messages, ids, strict=False):
        message["id"] = id
    return Converted(page.messages, warnings)
