"""Reads from a provider's error whether to retry, and after how long.

Headers are a dict with lower-case names. Advice that cannot be read is no advice.
"""

import math
import re
import time
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

from partwise.codecs._common._json import Object
from partwise.codecs._errors.signs import Sign

Headers = dict[str, str]

# These two are searched for in an error's type and code, never in its prose.
_TRANSIENT = re.compile(
    r"overload|rate.?limit|too.?many.?requests|slow.?down|server.?error|api_error|internal|unavailable|time.?out"
    r"|exhausted|deadline|not.?ready|no.?capacity",
    re.IGNORECASE,
)
_TRANSIENT_AT_ANY_STATUS = re.compile(r"throttl|modelStreamError", re.IGNORECASE)  # AWS sends these as 400 and 424 too
_TRANSIENT_REASONS = ("rate-limit", "overloaded")

_DELAY_HEADERS = {"retry-after-ms": 0.001, "x-ms-retry-after-ms": 0.001, "x-amz-retry-after": 0.001, "retry-after": 1.0}
_UNITS = {"ms": 0.001, "s": 1.0, "m": 60.0, "h": 3600.0}
_SPAN = re.compile(r"(\d{1,9}(?:\.\d{1,12})?) ?(ms|milliseconds?|s|secs?|seconds?|m|mins?|minutes?|h|hours?)(?![a-z])")
_DURATION = re.compile(rf"(?:{_SPAN.pattern}){{1,4}}")
_DELAY_IN_PROSE = re.compile(rf"(?:[Tt]ry again|[Rr]etry) (?:in|after) ({_DURATION.pattern})")
_EPOCH_SECONDS = 1e9  # a larger number is a moment and not a delay


def is_retryable(status: int | None, sign: Sign, labels: str, headers: Headers) -> bool:
    """Return whether sending the same request again may succeed. `labels` are the error's types and codes."""
    if (verdict := headers.get("x-should-retry", "").lower()) in ("true", "false"):
        return verdict == "true"
    if sign.permanent or sign.reason not in (None, *_TRANSIENT_REASONS):
        return False
    if _TRANSIENT_AT_ANY_STATUS.search(labels):
        return True
    if status is None:
        return sign.reason in _TRANSIENT_REASONS or bool(_TRANSIENT.search(labels))
    return status in (408, 409, 429) or status >= 500


def retry_delay(status: int | None, reports: list[Object], message: str, headers: Headers) -> float | None:
    """Return the seconds to wait before a retry, from the most exact source that states them, or None."""
    return next((delay for delay in _candidate_delays(status, reports, message, headers) if delay is not None), None)


def _candidate_delays(
    status: int | None, reports: list[Object], message: str, headers: Headers
) -> Iterator[float | None]:
    """Yield the delay, or None, from each place where a provider may state one, the most exact first."""
    for name, unit in _DELAY_HEADERS.items():
        yield _parse_delay(headers.get(name), unit)
    for report in reports:
        details = report.get("details")
        for holder in (report, report.get("metadata"), *(details if isinstance(details, list) else [details])):
            if isinstance(holder, dict):  # Google's RetryInfo is one of the details
                for key in ("retryDelay", "retry_delay", "retry_after", "retry_after_seconds"):
                    yield _parse_delay(holder.get(key))
    if match := _DELAY_IN_PROSE.search(message):  # all that an error inside a stream has
        yield _parse_delay(match[1])
    if status == 429:  # other responses have these headers too
        yield _seconds_until_reset(headers)


def _seconds_until_reset(headers: Headers) -> float | None:
    """Return the seconds until the exhausted rate limits reset, by the `reset` and `remaining` pairs of headers."""
    exhausted, maybe_exhausted = [], []
    for name, value in headers.items():
        if "ratelimit" in name and "reset" in name and (delay := _parse_delay(value)) is not None:
            remaining = headers.get(name.replace("reset", "remaining"))
            if remaining == "0":
                exhausted.append(delay)
            elif remaining is None or "tokens" in name:  # a request can need more tokens than remain
                maybe_exhausted.append(delay)
    return max(exhausted or maybe_exhausted, default=None)


def _parse_delay(value: Any, unit: float = 1.0) -> float | None:
    """Parse a number, a duration (`1m30s` or protobuf's object), a date or a Unix time as seconds from now."""
    if isinstance(value, dict):
        parts = [_parse_number(value.get(key, 0)) for key in ("seconds", "nanos")]
        return None if parts[0] is None or parts[1] is None else max(parts[0] + parts[1] / 1e9, 0.0)
    if (number := _parse_number(value)) is not None:
        number *= unit
        if number > _EPOCH_SECONDS:
            number = (number / 1000 if number > 1000 * _EPOCH_SECONDS else number) - time.time()
        return max(number, 0.0)
    if not isinstance(value, str):
        return None
    if _DURATION.fullmatch(value):
        spans = _SPAN.findall(value)
        return sum(float(count) * _UNITS["ms" if name.startswith(("ms", "mil")) else name[0]] for count, name in spans)
    from email.utils import parsedate_to_datetime  # slow to import, and seldom needed

    for parse in (parsedate_to_datetime, datetime.fromisoformat):
        with suppress(ValueError, OverflowError):
            moment = parse(value)
            return max(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() - time.time(), 0.0)
    return None


def _parse_number(value: Any) -> float | None:
    """Return the value as a finite float, or None if it is not one."""
    with suppress(TypeError, ValueError, OverflowError):
        if not isinstance(value, bool) and math.isfinite(number := float(value)):
            return number
    return None
