"""google-genai's clients, for the Gemini API and Vertex AI.

Their public calls drop fields both ways and cannot be hung up. So the request is made by the private layer below them,
which still has the client's address, credentials, headers and retries.
"""

from typing import Any

from partwise.codecs._common._json import Object, plain
from partwise.codecs._growing import as_json
from partwise.stream.connecting._sender import Headers, Sender
from partwise.stream.connecting._threads import track

_PRIVATE = ("_build_request", "_request", "_async_request", "_http_options", "vertexai")


class Genai(Sender):
    speaks = ("gemini", "gemini-interactions")
    blocking_clients = ("google.genai.Client",)
    async_clients = ("google.genai.AsyncClient",)
    address_keyword = 'http_options={"base_url": ...}'

    def check(self) -> None:
        if not all(hasattr(getattr(self.client, "_api_client", None), name) for name in _PRIVATE):
            raise TypeError(
                "connect cannot reach the requests of this version of google-genai; write "
                'connect(httpx.AsyncClient(headers={"x-goog-api-key": key}), model, '
                f'url="https://generativelanguage.googleapis.com/v1beta", format="{self.format}")'
            )

    def open(self, body: Object, headers: Headers) -> Any:
        api = self.client._api_client
        path = getattr(self.needs, "vertex_path", self.needs.path)() if api.vertexai else self.needs.path()
        takes_bytes = self.is_async or not api.vertexai  # the synchronous way to Vertex does not
        request = api._build_request("post", path.removeprefix("/"), body if takes_bytes else plain(body))
        if takes_bytes:
            request.data = track(getattr(api, "_httpx_client", None), as_json(request.data))
        if self.is_async:
            return _unwrapped(api._async_request(request, self._retries(), stream=True))
        return api._request(request, self._retries(), stream=True).response_stream

    def _retries(self) -> Object | None:
        if not self.may_retry:
            return {"retry_options": {"attempts": 1}}
        # The client retries an interaction even if it was not told to.
        is_unsaid = self.client._api_client._http_options.retry_options is None
        return {"retry_options": {}} if is_unsaid and self.format == "gemini-interactions" else None


async def _unwrapped(opening: Any) -> Any:
    return (await opening).response_stream
