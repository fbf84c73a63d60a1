"""Encodes events as bytes for a client. A failed or cut stream is written as the protocol's own error."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from partwise.codecs import formats
from partwise.codecs import request as requests
from partwise.codecs._arguments.checks import check_type
from partwise.codecs._common.format_names import OutputName
from partwise.codecs.content import ToolCall
from partwise.codecs.convert import Converted
from partwise.codecs.formats import OUTPUTS
from partwise.codecs.formats._write_stream.output import Output, OutputSettings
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
    """Return an Output that writes one response in the named protocol. It does no I/O.

    Args:
        name: The protocol, one of OUTPUTS.
        provider: Whose echoes pass through a provider's format. By default it is the provider of a `request` in the
            same format, or else `name`.
        error_details: Whether the client learns the cause of an error, a retry or a tool's exception. By default a
            browser (`ai-sdk-ui`, `ag-ui`) does not, and the others do.
        on_warning: Gets what the protocol cannot carry, once for each kind. By default the `partwise` logger does.
        strict: Whether such a loss makes the Output raise LossyEncodeError instead.
        request: The client's decoded request. With it, the answer has the model's name, the usage and the tools' names
            as the client asked for them, and another provider's echoes in an envelope that `request.decode` opens.
        signer: Signs the calls that wait for approval, for a browser.
        message_id: The id of a new message in `ai-sdk-ui`. By default it is the id that `to_ui_messages` will give the
            message after `history`, or else the request's.
        history: The saved chat as it was before this answer. Without a `request`, the answer is a replay for a page
            that resumes, and so begins with the turns that `history` has after the user's last message.

    Raises:
        ValueError: The name is unknown.
        TypeError: `request` is not a result of `request.decode`.
    """
    check_type("request", request, requests.Decoded, "request.decode(body, format)")
    provider = provider or (request.provider if request and request.format == name else name)
    lose = Losses(strict, on_warning)
    saved = None if history is None else tuple(history)
    return formats.writer_for(name)(
        OutputSettings(name, provider, error_details, lose, request, signer, message_id, saved)
    )


def from_ui_messages(
    messages: Sequence[Mapping[str, Any]] | Mapping[str, Any] | bytes | str,
    *,
    strict: bool = False,
    limits: Limits | None = None,
) -> Converted[Message]:
    """Return the history, with its echoes, that `useChat` has posted.

    The result has the `messages` and `warnings` of `request.decode(messages, "ai-sdk-ui")`.

    Args:
        messages: The posted `messages`, or the whole request body.
        strict: Whether the first loss raises, where it would be a warning.
        limits: The bounds on what was posted, as in `request.decode`.

    Raises:
        ValueError: The messages cannot be read, or pass a limit.
        LossyEncodeError: Something would be lost, and `strict` is set.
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
    """Return a saved history as the `messages` of `useChat`, from which `from_ui_messages` gets it back.

    The turns between two of the user's are the steps of one message. The page is shown all that the history has, system
    messages included.

    A denied call, which has the state `output-denied` while it streams, comes back as `output-error`. A call that the
    user passed over by typing on keeps the state `input-available`, and is not offered again.

    Args:
        history: The saved messages.
        ids: The ids of the messages, in order. Any further message takes its id from its place, so that an id stays
            the same as the chat grows.
        signer: Signs the calls that wait at the end, which are then offered for approval. Sign only a history that
            this server wrote, never one that was posted, and not while its run is live.
        needs_approval: Picks the waiting calls to offer; by default all are. Always give it if the history may be a
            checkpoint, since a call that needed no approval may be running.
        strict: Whether the first loss raises, where it would be a warning.

    Raises:
        LossyEncodeError: Something would be lost, and `strict` is set.
    """
    from partwise.codecs.formats.ai_sdk_ui.write_messages import UIMessageBuilder

    warnings: list[LossyEncode] = []
    page = UIMessageBuilder(list(history), Losses(strict, warnings.append))
    if signer:
        page.request_approvals(signer, needs_approval)
    for message, id in zip(page.messages, ids, strict=False):
        message["id"] = id
    return Converted(page.messages, warnings)
