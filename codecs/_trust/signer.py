"""Signs and verifies offers to approve a tool call. The token is a stored format.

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
    """The signed contents of an approval token: a tool call, and when the offer to approve it expires."""

    id: str
    name: str
    input: str
    expires: int  # in milliseconds since 1970

    @property
    def value(self) -> Any:
        """The call's input, parsed from JSON."""
        return _json.loads(self.input.strip() or "{}")


class Signer:
    """Signs the calls that an output offers for approval, so that `request.decode` can trust a client's decision.

    A signature binds the call's id, its tool and its input to `scope`. Give the same signer to `request.decode` and to
    the response, and give the decoded request's `approvals` to the run.

    Args:
        secret: The key, which every worker must share. 32 random bytes will do.
        scope: What a signature is valid for. Some providers reuse call ids, so put the user's and the chat's id in it.
            With a saved history, add a number that grows with each of the user's messages and each regenerate, or an
            old tab's approval would count for a new call with the same id, tool and input.
        lifetime: The seconds for which a signature is valid, by default a day.
        once: Keeps an approval from counting twice, as a page posts it again after a stop, a reload or from a second
            tab. It is a plain function that returns True only the first time that it sees a key, on any worker, and
            remembers the key for `lifetime` seconds. The key stands for the scope and the call. Without it, only the
            process whose `agent.run` acted on an approval knows that it is spent, and only until it restarts.

    Raises:
        ValueError: The secret is empty, or the lifetime is not a positive, finite number.
        TypeError: The secret or the scope has the wrong type.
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
        """Return an unsigned offer for the call, which expires one lifetime from now."""
        return Offer(call.tool_call_id, call.tool_name, call.input, int((time.time() + self._lifetime) * 1000))

    def _sign(self, offer: Offer) -> str:
        """Return the signed token for an offer."""
        signed = f"{_VERSION}.{_base64(_json.encode(offer))}"
        return f"{signed}.{self._mac(signed)}"

    def _open(self, token: object) -> Offer | None:
        """Verify a token and return its offer, expired or not, or else None. Nothing is parsed before it verifies."""
        if not isinstance(token, str) or not token.isascii() or not token.startswith(f"{_VERSION}."):
            return None
        signed, _, mac = token.rpartition(".")
        if not hmac.compare_digest(mac, self._mac(signed)):
            return None
        return msgspec.json.decode(urlsafe_b64decode(signed.partition(".")[2] + "=="), type=Offer)

    def _claim(self, offer: Offer, token: str) -> bool:
        """Return whether this approval is still unused. With `once`, this also marks it as used.

        The key is the call's and not the token's, as every reload of a page gets a new token for the same call.
        """
        if self._once is None:
            return not spent.is_spent(token)
        is_first = self._once(self._mac(f"once.{_json.dumps([offer.id, offer.name, offer.value])}"))
        if hasattr(is_first, "__await__"):
            raise TypeError("the Signer's `once` must be a plain function, since request.decode does not await")
        return bool(is_first)

    def _mac(self, text: str) -> str:
        """Return the text's HMAC-SHA256, under the key that is derived from the secret and the scope."""
        return _base64(hmac.digest(self._key, _utf8(text), "sha256"))


def _utf8(text: str) -> bytes:
    return text.encode(errors="surrogatepass")


def _base64(data: bytes) -> str:
    """Encode as URL-safe base64 without padding."""
    return urlsafe_b64encode(data).decode().rstrip("=")
