"""Remembers the approvals that runs of this process have acted on, for a Signer that has no `once`.

They are known by their tokens, each of which was given to one page for one call, and are kept until those expire.
"""

import threading
import time
from collections import OrderedDict

_expiries: OrderedDict[str, int] = OrderedDict()
_lock = threading.Lock()


def is_spent(token: str) -> bool:
    """Return whether a run of this process has already acted on this approval token."""
    return _key(token) in _expiries


def spend(token: str, expires: int) -> bool:
    """Mark the token as used, and return whether this is its first use. `expires` is in milliseconds since 1970."""
    now = time.time() * 1000
    with _lock:
        while _expiries and next(iter(_expiries.values())) < now:
            _expiries.popitem(last=False)
        is_first = not is_spent(token)
        _expiries[_key(token)] = expires
    return is_first


def _key(token: str) -> str:
    """Return the short key that a token is remembered under."""
    return token.rpartition(".")[2]  # its HMAC, as the rest holds the call's whole input
