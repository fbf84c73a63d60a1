"""Defines the senders for plain HTTP clients, which are told the address and the format."""

import re
from collections.abc import Mapping
from typing import Any
from urllib.parse import urlsplit

from partwise.codecs._common._json import Object
from partwise.codecs._growing import as_json
from partwise.stream.connecting._sender import Headers, Sender
from partwise.stream.connecting._threads import track

_EXAMPLE = 'connect(client, model, url="http://localhost:8080/v1/chat/completions", format="openai-chat")'
_BASE_URL = re.compile(r"[^?#]*(?<!/)/v\d+(alpha|beta)?\d*/?")
_JSON_HEADERS = {"content-type": "application/json"}
_HTTPX_DEFAULT_TIMEOUT = 5.0  # its default for every wait, which is less than a model may think in silence
_READ_TIMEOUT = 600.0  # as the openai client waits


def open_with_httpx(client: Any, url: str, body: Object, headers: Headers, **keywords: Any) -> Any:
    """Post the body as JSON, and return httpx's streaming response, or an awaitable of it for an async client."""
    request = client.build_request(
        "POST", url, content=track(client, as_json(body)), headers=_JSON_HEADERS | headers, **keywords
    )
    return client.send(request, stream=True)


class _HttpSender(Sender):
    """The base of the senders for plain HTTP clients, which need both `url` and `format`."""

    def default_format(self) -> str:
        """Return the format to speak when none is named."""
        missing = "format=" if self.url else "url= and format="
        raise TypeError(
            f"an HTTP client needs {missing}, as in {_EXAMPLE}; the formats are {', '.join(self.supported_formats)}"
        )

    def validate(self) -> None:
        """Raise now for a client that no request could work with."""
        if not self.url:
            raise TypeError(f"an HTTP client needs url=, as in {_EXAMPLE}")

    def full_url(self) -> str:
        """Return the URL to post to. One that ends at the API's version is a base, and gains the format's path."""
        return self.url.rstrip("/") + self.needs.path() if _BASE_URL.fullmatch(self.url) else self.url

    def client_headers(self) -> Mapping[str, object]:
        """Return the headers that the client sends by itself."""
        headers: Mapping[str, object] = self.client.headers
        return headers


class HttpxSender(_HttpSender):
    """Sends through a client of httpx or httpx2."""

    blocking_clients = ("httpx.Client", "httpx2.Client")
    async_clients = ("httpx.AsyncClient", "httpx2.AsyncClient")
    _url_cache: tuple[str, Any] | None = None

    def address(self) -> str:
        return self.url if urlsplit(self.url).netloc else str(self.client.base_url)

    def open(self, body: Object, headers: Headers) -> Any:
        """Send the body through the client, and return its unread response."""
        timeout = self.client.timeout
        if timeout == type(timeout)(_HTTPX_DEFAULT_TIMEOUT):
            timeout = type(timeout)(_HTTPX_DEFAULT_TIMEOUT, read=_READ_TIMEOUT)
        return open_with_httpx(self.client, self._parsed_url(), body, headers, timeout=timeout)

    def _parsed_url(self) -> Any:
        """Return the address as httpx's own type, which is slow to make and so is kept for each model."""
        if self._url_cache is None or self._url_cache[0] != self.model:
            self._url_cache = self.model, type(self.client.base_url)(self.full_url())
        return self._url_cache[1]


class AiohttpSender(_HttpSender):
    """Sends through an aiohttp session."""

    async_clients = ("aiohttp.ClientSession",)

    def open(self, body: Object, headers: Headers) -> Any:
        """Post the body without raising for a status, which would drop the response's body and the reason in it."""
        return self.client.post(
            self.full_url(), data=as_json(body), headers=_JSON_HEADERS | headers, raise_for_status=False
        )
