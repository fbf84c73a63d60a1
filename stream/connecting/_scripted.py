"""A ScriptedModel in a client's place. Its `requests` have what a provider would have been sent."""

from typing import Any

from partwise.codecs._common._json import Object, plain
from partwise.stream.connecting._sender import Headers, Sender


class Scripted(Sender):
    async_clients = ("partwise.ScriptedModel",)

    def usual_format(self) -> str:
        return str(self.client._format)

    def open(self, body: Object, headers: Headers) -> Any:
        return self.client(plain(body))
