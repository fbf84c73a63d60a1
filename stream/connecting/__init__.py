"""From the client that you have to an Endpoint. A client is known by its class's name, so none is imported."""

from collections.abc import Mapping
from typing import Any

from partwise.codecs import formats
from partwise.codecs._arguments.checks import check_type
from partwise.codecs._common.format_names import ModelFormat
from partwise.codecs.request import Options
from partwise.stream.agent import Endpoint
from partwise.stream.connecting._http import AiohttpSender, HttpxSender
from partwise.stream.connecting._sender import Sender, class_names
from partwise.stream.connecting._vendors import (
    AnthropicSender,
    Boto3Sender,
    GenaiSender,
    OllamaSender,
    OpenAISender,
    ScriptedSender,
)

__all__ = ["connect"]

_SENDERS = (
    OpenAISender,
    AnthropicSender,
    GenaiSender,
    OllamaSender,
    Boto3Sender,
    HttpxSender,
    AiohttpSender,
    ScriptedSender,
)


def connect(
    client: object,
    model: str,
    *,
    format: ModelFormat | None = None,
    url: str | None = None,
    provider: str | None = None,
    options: Options | None = None,
    extra: Mapping[str, Any] | None = None,
) -> Endpoint:
    """An Endpoint that asks `model` through `client`, which keeps its key, address and pool, and is yours to close.

    The client is openai's, anthropic's, google-genai's, ollama's or boto3's, synchronous or async, or a ScriptedModel.
    One of httpx, httpx2 or aiohttp needs `url` and `format` too. openai's speaks `openai-responses` to OpenAI itself
    and `openai-chat` to other servers, and google-genai's speaks `gemini`, unless `format` names the other.

    Each body gains what its format needs: the model, streaming, usage, encrypted reasoning, a token limit if one is
    required and `options` have none, and the betas that it calls for. `extra` is merged in last, object by object, and
    a key of its own that is None is left out of the body.

    `provider` is the name that echoes are stored under. It is told from the client's address, and is the format's name
    for the format's own vendor and for an unknown server.

    The client retries as it always does, unless a run has `retry=`; then only the run retries. A synchronous client
    works in a thread. Raises TypeError or ValueError for a client that does not go with the other arguments.
    """
    kind = _sender_for(client)
    if not isinstance(model, str) or not model:
        raise TypeError(f'model must be the name of a model, not {model!r:.80}; write connect(client, "its-name")')
    if format is not None:
        formats.check_format(format, formats.FORMATS)
    check_type("provider", provider, str, '"openrouter"')
    check_type("extra", extra, Mapping, '{"seed": 1}')
    sender = kind(client, model, format, None if url is None else str(url), provider, extra or {})
    return Endpoint(sender, sender.format, sender.provider, model, options)


def _sender_for(client: object) -> type[Sender]:
    names = class_names(client)
    if kind := next((kind for kind in _SENDERS if names & {*kind.blocking_clients, *kind.async_clients}), None):
        return kind
    if isinstance(client, type):
        raise TypeError(f"connect takes a client, not its class; write connect({client.__name__}(), model)")
    if callable(client):
        raise TypeError("connect takes a client, not a function; for a send of your own, write Endpoint(send, format)")
    raise TypeError(
        f"connect cannot use a {type(client).__module__}.{type(client).__qualname__}; give it a client of openai, "
        "anthropic, google-genai, ollama or boto3, as in connect(AsyncOpenAI(), model), a ScriptedModel, or a client "
        "of httpx, httpx2 or aiohttp with url= and format="
    )
