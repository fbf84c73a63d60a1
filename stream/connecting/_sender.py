"""Defines Sender, the `send` of a connected Endpoint.

A call goes through `prepare`, which completes the body and chooses the headers, and then `post`, which calls the `open`
of the client's subclass: directly for an async client, and in a thread for a blocking one.
"""

import re
from collections.abc import Mapping
from copy import copy, deepcopy
from functools import partial
from typing import Any, ClassVar, Self
from urllib.parse import unquote, urlsplit

from partwise.codecs import formats
from partwise.codecs._common._json import Object, merged, without
from partwise.codecs._growing import EncodedPrefix
from partwise.codecs.formats.profiles.addresses import provider_at
from partwise.stream.agent._step import ConnectedSend
from partwise.stream.connecting._threads import open_in_thread

Headers = dict[str, str]

_PACKAGE = re.compile(r"(?:google\.)?[^.]*")  # many packages share Google's namespace


def class_names(client: object) -> set[str]:
    """Return the client's class and its bases, each as `package.Name`. A proxy gives those of what it wraps."""
    return {f"{_PACKAGE.findall(kind.__module__)[0]}.{kind.__name__}" for kind in client.__class__.__mro__}


class Sender(ConnectedSend):
    """Sends request bodies to one model through the user's client. Each kind of client has a subclass."""

    blocking_clients: ClassVar[tuple[str, ...]] = ()  # as `class_names` names them
    async_clients: ClassVar[tuple[str, ...]] = ()
    supported_formats: ClassVar[tuple[str, ...]] = formats.FORMATS  # the default first
    address_keyword: ClassVar[str | None] = None  # how the client is given its address, if not by our `url`

    def __init__(
        self,
        client: Any,
        model: str,
        format: str | None,
        url: str | None,
        provider: str | None,
        extra: Mapping[str, Any],
    ) -> None:
        self.client, self.model, self.url = client, model, url or ""
        self._class_names = class_names(client)
        self.may_retry = True
        self.latest = []
        name = client.__class__.__name__
        if url is not None and self.address_keyword:
            raise TypeError(f"url= is for an HTTP client; give {name} its address with {self.address_keyword}")
        self.format = format or self.default_format()
        if self.format not in self.supported_formats:
            raise ValueError(
                f"{name} speaks {' or '.join(self.supported_formats)}, not {format}; "
                "leave format= out, or give connect an HTTP client with url= and format="
            )
        self.validate()
        self.provider = provider or provider_at(self.address(), self.format, self.assumed_provider())
        self.needs = formats.needs_for(self.format)(self.format, self.provider, model)
        self._omitted_keys = [key for key, value in extra.items() if value is None]
        self._extra = deepcopy(without(dict(extra), *self._omitted_keys))

    async def __call__(self, body: Object, settled: EncodedPrefix | None = None) -> object:
        return await self.post(*self.prepare(settled.spliced(body) if settled else body))

    def prepare(self, body: Object) -> tuple[Object, Headers]:
        """Return the completed body, which shares its messages with the one given, and the headers that it needs."""
        # `extra` goes in before too, since what is needed may depend on it, as a token limit does on a budget.
        body = merged(self.needs.complete_body(merged(body, self._extra)), self._extra)
        body = without(body, *self._omitted_keys)
        client_headers = {
            name.lower(): value for name, value in self.client_headers().items() if isinstance(value, str)
        }
        return body, self.needs.headers(body, client_headers)

    async def post(self, body: Object, headers: Headers) -> object:
        """Send the request, and return the unread response as anything that `decode` reads."""
        if self.is_async:
            return await self.open(body, headers)
        return await open_in_thread(partial(self.open, body, headers))

    def for_model(self, model: str | None) -> Self:
        """Return the sender that asks this model through the same client. Raises ValueError if it cannot."""
        if model is None or model == self.model:
            return self
        if re.search(rf"/{re.escape(self.model)}([/:]|$)", unquote(urlsplit(self.address()).path)):
            raise ValueError(f"the client's address names the model {self.model!r}; for {model!r}, connect another")
        other = copy(self)
        other.model, other.needs = model, formats.needs_for(self.format)(self.format, self.provider, model)
        return other

    def without_retries(self) -> Self:
        once = copy(self)
        once.may_retry = False
        return once

    def client_is(self, *kinds: str) -> bool:
        """Return whether the client is an instance of any of these classes, each named as `package.Name`."""
        return not self._class_names.isdisjoint(kinds)

    @property
    def is_async(self) -> bool:
        return self.client_is(*self.async_clients)

    def open(self, body: Object, headers: Headers) -> Any:
        """Call the client. An async one's result is awaited, and for any other this runs in a thread.

        The body is shared and may hold finished JSON, so a client gets it through `as_json` or `plain`.
        """
        raise NotImplementedError

    def validate(self) -> None:
        """Raise now for a client or an argument that would make every request fail."""

    def default_format(self) -> str:
        """Return the format to speak if the user names none."""
        return self.supported_formats[0]

    def address(self) -> str:
        """Return the URL that the client sends to, from which the provider is told, or "" if it is not known."""
        return self.url

    def assumed_provider(self) -> str | None:
        """Return the provider that the client's class implies whatever its address, or None."""
        return None

    def client_headers(self) -> Mapping[str, object]:
        """Return the headers that the client itself adds to each request."""
        return {}
