"""Defines the senders for the vendors' own clients, and for a ScriptedModel in a client's place."""

import inspect
from collections.abc import Mapping
from copy import copy
from functools import cached_property
from typing import Any
from urllib.parse import quote

from partwise.codecs._common._json import Object, plain, without
from partwise.codecs._growing import as_json
from partwise.codecs.formats.anthropic_messages.sending import CLOUD_VERSIONS
from partwise.codecs.formats.profiles.addresses import AZURE, openai_format_at
from partwise.codecs.request import for_boto3
from partwise.stream.connecting._http import open_with_httpx
from partwise.stream.connecting._sender import Headers, Sender
from partwise.stream.connecting._threads import track

_GENAI_PRIVATE_ATTRIBUTES = ("_build_request", "_request", "_async_request", "_http_options", "vertexai")


class GeneratedClientSender(Sender):
    """The base of the senders for openai's and anthropic's clients, which were generated alike.

    Their public `post` signs, retries and raises as `create` does, but does not walk the body against its types.
    """

    address_keyword = "base_url="

    def path(self) -> str:
        """Return the request's path, relative to the client's base URL."""
        raise NotImplementedError

    def needs_dict_body(self) -> bool:
        """Return whether the client must get the body as a dict, and not as bytes."""
        return False

    def request_options(self, headers: Headers) -> Object:
        """Return the `options` for the client's `post`: the headers, and no retries if the run does its own."""
        return {"headers": headers} | ({} if self.may_retry else {"max_retries": 0})

    def open(self, body: Object, headers: Headers) -> Any:
        """Send the body through the client, and return its unread response."""
        http_client = getattr(self.client, "_client", None)
        payload = {"content": track(http_client, as_json(body))} if self._takes_bytes else {"body": plain(body)}
        options = self.request_options(headers)
        return self.client.post(self.path(), cast_to=object, options=options, stream=True, **payload)

    @cached_property
    def _takes_bytes(self) -> bool:
        """Whether the body can be posted as bytes. The `post` of older versions has no `content`."""
        return "content" in inspect.signature(self.client.post).parameters and not self.needs_dict_body()

    def address(self) -> str:
        return str(self.client.base_url)

    def client_headers(self) -> Mapping[str, object]:
        """Return the headers that the client sends by itself."""
        headers: Mapping[str, object] = self.client.default_headers
        return headers


class OpenAISender(GeneratedClientSender):
    """Sends through openai's clients, to OpenAI, Azure and every compatible server."""

    blocking_clients = ("openai.OpenAI",)
    async_clients = ("openai.AsyncOpenAI",)
    supported_formats = ("openai-chat", "openai-responses")

    def default_format(self) -> str:
        """Return the format to speak when none is named."""
        return openai_format_at(self.address(), self.model, self.assumed_provider())

    def assumed_provider(self) -> str | None:
        return AZURE if self._is_azure else None

    def path(self) -> str:
        """Return the path, with the deployment for Azure's chat, whose client cannot find the model in bytes."""
        if self._is_azure and self.format == "openai-chat" and "/deployments" not in self.client.base_url.path:
            return f"/deployments/{quote(self.model, safe='')}{self.needs.path()}"
        return self.needs.path()

    def request_options(self, headers: Headers) -> Object:
        """Add the option with which `create` keeps a client's admin key out of the request."""
        return super().request_options(headers) | {"security": {"bearer_auth": True}}

    @property
    def _is_azure(self) -> bool:
        return self.client_is("openai.AzureOpenAI", "openai.AsyncAzureOpenAI")


class AnthropicSender(GeneratedClientSender):
    """Sends through anthropic's clients, to Anthropic, the clouds that serve Claude, and every compatible server."""

    blocking_clients = ("anthropic.SyncAPIClient",)
    async_clients = ("anthropic.AsyncAPIClient",)
    supported_formats = ("anthropic-messages",)

    def path(self) -> str:
        return f"/v1{self.needs.path()}"

    def prepare(self, body: Object) -> tuple[Object, Headers]:
        """Return the whole body and its headers, with the API's version where a cloud wants it."""
        body, headers = super().prepare(body)
        if self._cloud_version:
            return {"anthropic_version": self._cloud_version} | body, without(headers, "anthropic-version")
        return body, headers

    def needs_dict_body(self) -> bool:
        """Return True for a client with middleware, which may read the body, and for one that rewrites it.

        Bedrock's and Vertex's rewrite it, and are known by not descending from the plain clients.
        """
        is_plain = self.client_is("anthropic.Anthropic", "anthropic.AsyncAnthropic")
        return not is_plain or bool(getattr(self.client, "middleware", ()))

    @cached_property
    def _cloud_version(self) -> str | None:
        """The API version that this client's cloud wants in the body, or None if it goes in a header."""
        for cloud, version in CLOUD_VERSIONS.items():
            if self.client_is(f"anthropic.Anthropic{cloud}", f"anthropic.AsyncAnthropic{cloud}"):
                return version
        return None


class GenaiSender(Sender):
    """Sends through google-genai's clients, to the Gemini API and Vertex AI.

    Their public calls drop fields both ways and cannot be hung up. So the request is made by the private layer below
    them, which still has the client's address, credentials, headers and retries.
    """

    supported_formats = ("gemini", "gemini-interactions")
    blocking_clients = ("google.genai.Client",)
    async_clients = ("google.genai.AsyncClient",)
    address_keyword = 'http_options={"base_url": ...}'

    def validate(self) -> None:
        """Raise now for a client that no request could work with."""
        if not all(hasattr(getattr(self.client, "_api_client", None), name) for name in _GENAI_PRIVATE_ATTRIBUTES):
            raise TypeError(
                "connect cannot reach the requests of this version of google-genai; write "
                'connect(httpx.AsyncClient(headers={"x-goog-api-key": key}), model, '
                f'url="https://generativelanguage.googleapis.com/v1beta", format="{self.format}")'
            )

    def open(self, body: Object, headers: Headers) -> Any:
        """Send the body through the client, and return its unread response."""
        api = self.client._api_client
        path = getattr(self.needs, "vertex_path", self.needs.path)() if api.vertexai else self.needs.path()
        takes_bytes = self.is_async or not api.vertexai  # the synchronous way to Vertex does not
        request = api._build_request("post", path.removeprefix("/"), body if takes_bytes else plain(body))
        if takes_bytes:
            request.data = track(getattr(api, "_httpx_client", None), as_json(request.data))
        if self.is_async:
            return _response_stream(api._async_request(request, self._retry_options(), stream=True))
        return api._request(request, self._retry_options(), stream=True).response_stream

    def _retry_options(self) -> Object | None:
        """Return the HTTP options that set this request's retries, or None to keep the client's."""
        if not self.may_retry:
            return {"retry_options": {"attempts": 1}}
        # The client retries an interaction even if it was not told to.
        is_unset = self.client._api_client._http_options.retry_options is None
        return {"retry_options": {}} if is_unset and self.format == "gemini-interactions" else None


async def _response_stream(opening: Any) -> Any:
    """Await google-genai's request, and return the HTTP response inside its result."""
    return (await opening).response_stream


class Boto3Sender(Sender):
    """Sends through boto3's client of Bedrock's runtime."""

    blocking_clients = ("botocore.BaseClient",)
    supported_formats = ("bedrock-converse",)
    address_keyword = "endpoint_url="

    def validate(self) -> None:
        """Raise now for a client that no request could work with."""
        if not hasattr(self.client, "converse_stream") or self.client_is("aiobotocore.AioBaseClient"):
            raise TypeError('connect cannot use this client of AWS; give it boto3.client("bedrock-runtime")')

    def open(self, body: Object, headers: Headers) -> Any:
        """Send the body through the client, and return its unread response."""
        client = self.client if self.may_retry else _client_without_retries(self.client)
        return client.converse_stream(**{"modelId": self.model} | for_boto3(plain(body)))


def _client_without_retries(client: Any) -> Any:
    """Return a copy of a boto3 client that never retries, and that shares its pool and hooks.

    botocore has no setting for the retries of one call. If its private parts are not as expected, this returns the
    client itself, which then keeps its retries.
    """
    if not hasattr(getattr(client, "_endpoint", None), "_needs_retry"):
        return client
    clone = object.__new__(type(client))  # `copy` would trip over its `__getattr__`
    vars(clone).update(vars(client), _endpoint=copy(client._endpoint))
    clone._endpoint._needs_retry = lambda *arguments, **keywords: False
    return clone


class OllamaSender(Sender):
    """Sends through the httpx client inside ollama's, whose `chat` drops fields both ways and cannot be hung up."""

    blocking_clients = ("ollama.Client",)
    async_clients = ("ollama.AsyncClient",)
    supported_formats = ("ollama",)
    address_keyword = "host="

    def validate(self) -> None:
        """Raise now for a client that no request could work with."""
        if not hasattr(getattr(self.client, "_client", None), "build_request"):
            raise TypeError(
                "connect cannot find the HTTP client in this version of ollama; write "
                'connect(httpx.AsyncClient(), model, url="http://localhost:11434/api/chat", format="ollama")'
            )

    def open(self, body: Object, headers: Headers) -> Any:
        """Send the body through the client, and return its unread response."""
        return open_with_httpx(self.client._client, self.needs.path(), body, headers)


class ScriptedSender(Sender):
    """Sends to a ScriptedModel, whose `requests` then have what a provider would have been sent."""

    async_clients = ("partwise.ScriptedModel",)

    def default_format(self) -> str:
        """Return the format to speak when none is named."""
        return str(self.client._format)

    def open(self, body: Object, headers: Headers) -> Any:
        """Send the body through the client, and return its unread response."""
        return self.client(plain(body))
