"""HTTP clients, which are told the address and the format."""

import re
from collections.abc import Mapping
from typing import Any
from urllib.parse import urlsplit

from partwise.codecs._common._json import Object
from partwise.codecs._growing import as_json
from partwise.stream.connecting._sender import Headers, Sender
from partwise.stream.connecting._threads import track

_EXAMPLE = 'connect(client, model, url="http://localhost:8080/v1/chat/completions", format="openai-chat")'
_ENDS_AT_A_VERSION = re.compile(r"[^?#]*(?<!/)/v\d+(alpha|beta)?\d*/?")
_JSON = {"content-type": "application/json"}
_HTTPX_SECONDS = 5.0  # its default for every wait, which is less than a model may think in silence
_READ_SECONDS = 600.0  # as the openai client waits


def open_with_httpx(client: Any, url: str, body: Object, headers: Headers, **keywords: Any) -> Any:
    request = client.build_request(
        "POST", url, content=track(client, as_json(body)), headers=_JSON | headers, **keywords
    )
    return client.send(request, stream=True)


class _Http(Sender):
    def usual_format(self) -> str:
        missing = "format=" if self.url else "url= and format="
        raise TypeError(f"an HTTP client needs {missing}, as in {_EXAMPLE}; the formats are {', '.join(self.speaks)}")

    def check(self) -> None:
        if not self.url:
            raise TypeError(f"an HTTP client needs url=, as in {_EXAMPLE}")

    def whole_url(self) -> str:
        """One that ends at the API's version is a base, such as the vendors' clients take."""
        return self.url.rstrip("/") + self.needs.path() if _ENDS_AT_A_VERSION.fullmatch(self.url) else self.url

    def own_headers(self) -> Mapping[str, object]:
        headers: Mapping[str, object] = self.client.headers
        return headers


class Httpx(_Http):
    blocking_clients = ("httpx.Client", "httpx2.Client")
    async_clients = ("httpx.AsyncClient", "httpx2.AsyncClient")
    _parsed: tuple[str, Any] | None = None

    def address(self) -> str:
        return self.url if urlsplit(self.url).netloc else str(self.client.base_url)

    def open(self, body: Object, headers: Headers) -> Any:
        timeout = self.client.timeout
        if timeout == type(timeout)(_HTTPX_SECONDS):
            timeout = type(timeout)(_HTTPX_SECONDS, read=_READ_SECONDS)
        return open_with_httpx(self.client, self._parsed_url(), body, headers, timeout=timeout)

    def _parsed_url(self) -> Any:
        """Return the address as httpx's own type, which is slow to make and so is kept for each model."""
        if self._parsed is None or self._parsed[0] != self.model:
            self._parsed = self.model, type(self.client.base_url)(self.whole_url())
        return self._parsed[1]


class Aiohttp(_Http):
    async_clients = ("aiohttp.ClientSession",)

    def open(self, body: Object, headers: Headers) -> Any:
        """A session that raises for a status would drop the body, which has the provider's reason."""
        return self.client.post(self.whole_url(), data=as_json(body), headers=_JSON | headers, raise_for_status=False)
