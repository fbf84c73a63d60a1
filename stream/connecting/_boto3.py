"""boto3's client of Bedrock's runtime."""

from copy import copy
from typing import Any

from partwise.codecs._common._json import Object, plain
from partwise.codecs.request import for_boto3
from partwise.stream.connecting._sender import Headers, Sender


class Boto3(Sender):
    blocking_clients = ("botocore.BaseClient",)
    speaks = ("bedrock-converse",)
    address_keyword = "endpoint_url="

    def check(self) -> None:
        if not hasattr(self.client, "converse_stream") or self.is_a("aiobotocore.AioBaseClient"):
            raise TypeError('connect cannot use this client of AWS; give it boto3.client("bedrock-runtime")')

    def open(self, body: Object, headers: Headers) -> Any:
        client = self.client if self.may_retry else _trying_once(self.client)
        return client.converse_stream(**{"modelId": self.model} | for_boto3(plain(body)))


def _trying_once(client: Any) -> Any:
    """A twin that shares the client's pool and hooks, since botocore has no setting for the retries of one call.

    If its private parts are not as expected, it is the client itself, which then keeps its retries.
    """
    if not hasattr(getattr(client, "_endpoint", None), "_needs_retry"):
        return client
    twin = object.__new__(type(client))  # `copy` would trip over its `__getattr__`
    vars(twin).update(vars(client), _endpoint=copy(client._endpoint))
    twin._endpoint._needs_retry = lambda *arguments, **keywords: False
    return twin
