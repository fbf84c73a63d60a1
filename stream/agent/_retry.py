"""When a failed model call is made again, and where."""

import random
from collections.abc import Sequence

from msgspec import Struct

from partwise.codecs.events import Error

_BAD_REQUESTS = (400, 422)


class Retry(Struct, frozen=True):
    """`attempts` is the tries in all at one endpoint. `delay` is the first wait in seconds, and doubles each time.

    Each wait is up to a quarter longer, at random, so that clients do not all come back at once. A provider's
    `retry_after` is obeyed. No wait is longer than `max_delay`; if the provider asks for more, a fallback goes first.
    """

    attempts: int = 3
    delay: float = 0.5
    max_delay: float = 60.0

    def __post_init__(self) -> None:
        if not isinstance(self.attempts, int) or self.attempts < 1:
            raise ValueError(f"attempts counts the first try too, so it must be at least 1, not {self.attempts!r}")
        if not (self.delay >= 0 and self.max_delay >= 0):
            raise ValueError(f"delay and max_delay must be at least 0 seconds, not {self.delay} and {self.max_delay}")


class Tries:
    """Where one step stands among its endpoints."""

    def __init__(self, retry: Retry | None, endpoints: Sequence[object]) -> None:
        self.position = 0  # of the endpoint to try
        self._retry = retry or Retry(attempts=1)
        self._last_position = len(endpoints) - 1
        self._made = 0  # at that endpoint, before the try in hand

    @property
    def is_last(self) -> bool:
        return self.position == self._last_position and self._made + 1 == self._retry.attempts

    def after(self, error: Error) -> float | None:
        """Move on to the next try, and return the seconds to wait for it. None if there is to be none."""
        retry, has_fallback = self._retry, self.position < self._last_position
        is_too_long = (error.retry_after or 0) > retry.max_delay and has_fallback
        if error.retryable and self._made + 1 < retry.attempts and not is_too_long:
            backoff = retry.delay * 2.0 ** min(self._made, 64) * random.uniform(1, 1.25)
            self._made += 1
            return min(max(backoff, error.retry_after or 0), retry.max_delay)
        if has_fallback and (error.retryable or _is_the_endpoints_own(error)):
            self.position, self._made = self.position + 1, 0
            return 0.0
        return None


def _is_the_endpoints_own(error: Error) -> bool:
    """A spent quota or a revoked key is; a bad request, a passed limit or a bug in `send` would only be hidden."""
    return error.kind in ("provider", "malformed") and error.status not in _BAD_REQUESTS
