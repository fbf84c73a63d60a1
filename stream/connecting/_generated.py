"""What openai's and anthropic's clients share, since they were generated alike.

Their public `post` signs, retries and raises as `create` does, but does not walk the body against its types.
"""

import inspect
from collections.abc import Mapping
from functools import cached_property
from typing import Any

from partwise.codecs._common._json import Object, plain
from partwise.codecs._growing import as_json
from partwise.stream.connecting._sender import Headers, Sender
from partwise.stream.connecting._threads import track


class Generated(Sender):
    address_keyword = "base_url="

    def path(self) -> str:
        raise NotImplementedError

    def reads_the_body(self) -> bool:
        """Whether the client must get it as a dict."""
        return False

    def request_options(self, headers: Headers) -> Object:
        return {"headers": headers} | ({} if self.may_retry else {"max_retries": 0})

    def open(self, body: Object, headers: Headers) -> Any:
        http_client = getattr(self.client, "_client", None)
        payload = {"content": track(http_client, as_json(body))} if self._takes_bytes else {"body": plain(body)}
        options = self.request_options(headers)
        return self.client.post(self.path(), cast_to=object, options=options, stream=True, **payload)

    @cached_property
    def _takes_bytes(self) -> bool:
        """Older versions have no `content`."""
        return "content" in inspect.signature(self.client.post).parameters and not self.reads_the_body()

    def address(self) -> str:
        return str(self.client.base_url)

    def own_headers(self) -> Mapping[str, object]:
        headers: Mapping[str, object] = self.client.default_headers
        return headers
