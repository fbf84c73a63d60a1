"""Makes an Endpoint from the user's client. A client is known by its class's name, so none is imported."""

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
    """Return an Endpoint that asks `model` through `client`.

    Each body names the model and asks for a stream. Some formats gain more:

    - `openai-chat` asks for usage, except at Mistral, which sends it unasked.
    - `openai-responses` asks for encrypted reasoning, unless the model is known not to reason.
    - `anthropic-messages` gets the betas that the body calls for after the client's own, a version of the API that
      takes the body, and `max_tokens` if `options` have none, since Anthropic requires it. That is 64,000 for Claude
      4.5 and later. Older or unknown models get at most 8,192, or more if it must lie above a thinking budget. A budget
      that the model could never spend is lowered.
    - `bedrock-converse`, for Claude, gets a token limit above a thinking budget, and the betas that Claude's own fields
      call for.
    - `gemini-interactions` sends `store: false`, since each request has the whole history.

    Requests are posted below the client's typed methods, so that no field is lost. A library that patches those does
    not see them, but HTTP hooks and middleware do.

    The client retries as it always does, unless a run has `retry=`; then only the run retries, so that the tries do not
    multiply. Plain HTTP clients and ollama's have no retries of their own.

    A synchronous client works in a thread, and a cancel returns at once and hangs up. Before the response's headers
    have come, that needs private parts of httpx's pool. So boto3, the clients for Claude on Bedrock and Vertex,
    google-genai on Vertex, a client with middleware and an HTTP/2 connection hang up only when the headers come. A
    synchronous client that is waiting to retry goes on with its tries, and drops their answers; a run with `retry=` has
    no such tries.

    Args:
        client: A client of openai, anthropic, google-genai, ollama or boto3, synchronous or async, or a ScriptedModel.
            One of httpx, httpx2 or aiohttp needs `url` and `format` too. It keeps its key, address and pool, and is
            yours to close. If an httpx client has the default timeout of five seconds, each read gets ten minutes,
            since a model may think in silence.
        model: The model's name.
        format: The wire format, by default the client's own. openai's speaks `openai-responses` to OpenAI itself,
            except for the audio and search models, and `openai-chat` to other servers, except for an Azure deployment
            named after a model that needs the former. It can be told to speak either. google-genai's speaks `gemini`,
            or `gemini-interactions` if told to.
        url: Where a plain HTTP client posts. If it ends at the API's version, as in `/v1` or `/v1beta`, the format's
            path is added.
        provider: The name that echoes are stored under. It is told from the client's address for Azure, OpenRouter,
            DeepSeek, Mistral, xAI, Ollama and other well-known hosts, and is the format's name for the format's own
            vendor and for an unknown server. Name such a server if one history visits several.
        options: The endpoint's own settings, such as `max_tokens`.
        extra: Keys that are merged into each body last, object by object. A top-level key whose value is None is left
            out of the body, which helps with a server that refuses that key.

    Raises:
        TypeError: If the client is of no known kind, `url` or `format` is missing for an HTTP client, `url` is given
            for a vendor's client, or an argument has the wrong type.
        ValueError: If the format is unknown, or the client does not speak it.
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
    """Return the Sender class for this client. Raises TypeError, with advice, if there is none."""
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
