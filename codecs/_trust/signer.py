"""Signed offers to approve a call. The token is a stored format.

It is `v1.`, its JSON in URL-safe base64, a dot, and an HMAC-SHA256 over all that and the scope. It is not secret.
The call's input is inside it as text, since JavaScript would turn `1.0` into `1` and round large integers.
"""

import hmac
import math
import time
from base64 import urlsafe_b64decode, urlsafe_b64encode
from collections.abc import Callable
from typing import Any

import msgspec

from partwise.codecs._common import _json
from partwise.codecs._trust import spent
from partwise.codecs.content import ToolCall

_VERSION = "v1"


class Offer(msgspec.Struct, frozen=True):
    id: str
    name: str
    input: str
    expires: int  # in milliseconds since 1970

    @property
    def value(self) -> Any:
        return _json.loads(self.input.strip() or "{}")


class Signer:
    """Signs the calls that an output offers for approval, so that `request.decode` can trust a client's decision.

    A signature binds the call's id, its tool and its input to `scope`, such as a user's and a chat's id, for `lifetime`
    seconds. Every worker needs the same `secret`: 32 random bytes will do.

    A page posts an approval again after a stop, a reload or from a second tab. `once(key)` keeps that from counting: it
    returns True only the first time that it sees a key, on any worker, and remembers it for `lifetime` seconds. Without
    it, only the process whose `agent.run` acted on an approval knows that it is spent.

    Raises ValueError for an empty secret or a lifetime that is not positive, and TypeError for a secret or a scope of
    the wrong type.
    """

    def __init__(
        self,
        secret: str | bytes,
        *,
        scope: str | int = "",
        lifetime: float = 86_400,
        once: Callable[[str], bool] | None = None,
    ) -> None:
        if not secret:
            raise ValueError("the Signer's secret is empty, so anyone could sign; make one with secrets.token_hex()")
        if not isinstance(secret, str | bytes):
            raise TypeError(f"the Signer's secret must be str or bytes, not {type(secret).__name__}")
        if not isinstance(scope, str | int):  # None, for a user who was not found, would be everybody's scope
            raise TypeError(f"the Signer's scope must be str or int, not {type(scope).__name__}")
        if not 0 < lifetime < math.inf:
            raise ValueError(f"the Signer's lifetime must be a positive number of seconds, not {lifetime}")
        key = _utf8(secret) if isinstance(secret, str) else secret
        self._key = hmac.digest(key, _utf8(f"partwise approval for {scope}"), "sha256")
        self._lifetime = lifetime
        self._once = once

    def _offer(self, call: ToolCall) -> Offer:
        return Offer(call.tool_call_id, call.tool_name, call.input, int((time.time() + self._lifetime) * 1000))

    def _sign(self, offer: Offer) -> str:
        signed = f"{_VERSION}.{_base64(_json.encode(offer))}"
        return f"{signed}.{self._mac(signed)}"

    def _open(self, token: object) -> Offer | None:
        """What was signed, expired or not. Nothing of a token is parsed before it has verified."""
        if not isinstance(token, str) or not token.isascii() or not token.startswith(f"{_VERSION}."):
            return None
        signed, _, mac = token.rpartition(".")
        if not hmac.compare_digest(mac, self._mac(signed)):
            return None
        return msgspec.json.decode(urlsafe_b64decode(signed.partition(".")[2] + "=="), type=Offer)

    def _claim(self, offer: Offer, token: str) -> bool:
        """The key is the call's and not the token's, as every reload of a page gets a new token for the same call."""
        if self._once is None:
            return not spent.is_spent(token)
        is_first = self._once(self._mac(f"once.{_json.dumps([offer.id, offer.name, offer.value])}"))
        if hasattr(is_first, "__await__"):
            raise TypeError("the Signer's `once` must be a plain function, since request.decode does not await")
        return bool(is_first)

    def _mac(self, text: str) -> str:
        return _base64(hmac.digest(self._key, _utf8(text), "sha256"))


def _utf8(text: str) -> bytes:
    return text.encode(errors="surrogatepass")


def _base64(data: bytes) -> str:
    return urlsafe_b64encode(data).decode().rstrip("=")
