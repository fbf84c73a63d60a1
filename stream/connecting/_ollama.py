"""ollama's clients. Their `chat` drops fields both ways and cannot be hung up, so their httpx client is used."""

from typing import Any

from partwise.codecs._common._json import Object
from partwise.stream.connecting._http import open_with_httpx
from partwise.stream.connecting._sender import Headers, Sender


class Ollama(Sender):
    blocking_clients = ("ollama.Client",)
    async_clients = ("ollama.AsyncClient",)
    speaks = ("ollama",)
    address_keyword = "host="

    def check(self) -> None:
        if not hasattr(getattr(self.client, "_client", None), "build_request"):
            raise TypeError(
                "connect cannot find the HTTP client in this version of ollama; write "
                'connect(httpx.AsyncClient(), model, url="http://localhost:11434/api/chat", format="ollama")'
            )

    def open(self, body: Object, headers: Headers) -> Any:
        return open_with_httpx(self.client._client, self.needs.path(), body, headers)
