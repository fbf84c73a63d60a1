"""How a stream ends inside the decoder, and the Error event for each kind of fault.

An ending is raised, so that no loop has to ask after every frame whether it may go on. Decoder catches it.
"""

import math
import re
import time
from typing import Any

import msgspec
from msgspec.structs import replace

from partwise.codecs import _json
from partwise.codecs.events import Error
from partwise.codecs.limits import Limits

MOST_WARNINGS = 100
ERROR_BODY_BYTES = 64 * 1024
"""How much of an HTTP error's body is read."""

_PASSING = re.compile(
    r"overload|rate.?limit|throttl|server.?error|api_error|internal|unavailable|time.?out|exhausted|deadline"
    r"|modelStreamError|not.?ready",
    re.IGNORECASE,
)
_HTML_TITLE = re.compile(r"<title[^<>]*>([^<]*)", re.IGNORECASE)
_LIMITED = {
    "max_frame_bytes": "a frame is too large",
    "max_response_bytes": "the response is too large",
    "max_depth": "JSON is nested too deeply",
    "max_blocks": "the response has too many blocks",
}


class Ended(Exception):
    """The last event is out, and the rest of the input is to be discarded."""


class Fault(Exception):
    """The stream cannot go on."""

    def __init__(self, error: Error) -> None:
        self.error = error

    def locate(self, offset: int) -> None:
        """Give a malformed frame its place, which only the framer knows."""
        if self.error.kind == "malformed" and self.error.offset is None:
            self.error = replace(self.error, offset=offset, message=f"{self.error.message} (at byte {offset})")


class NotJson(Fault):
    """A frame did not parse, so nothing was done with it."""


# Recursion runs out only if `max_depth` was raised past what Python can follow.
ENDINGS = (Ended, Fault, RecursionError, _json.TooDeep)


def error_of(ending: Exception) -> Error:
    return ending.error if isinstance(ending, Fault) else Error("limit", f"{_json.TooDeep()}: lower Limits.max_depth")


def malformed(message: str, offset: int | None = None) -> Fault:
    fault = Fault(Error("malformed", message))
    if offset is not None:
        fault.locate(offset)
    return fault


def truncated(message: str) -> Fault:
    return Fault(Error("truncated", message, retryable=True))


def over_limit(limits: Limits, setting: str) -> Fault:
    return Fault(Error("limit", f"{_LIMITED[setting]}: Limits.{setting} is {getattr(limits, setting)}"))


def excerpt(data: bytes | bytearray) -> str:
    return repr(data.strip()[:80].decode(errors="replace"))


def is_error(frame: _json.Object) -> bool:
    """Whether a frame that has none of its format's content is an error report, rather than an unknown event."""
    if frame.get("error") or "error" in (frame.get("type"), frame.get("object")):
        return True
    explained = isinstance(frame.get("message") or frame.get("Message"), str) or bool(frame.get("detail"))
    return explained and str(frame.get("type", "error")).lower().endswith(("error", "exception"))


def provider_error(report: Any, status: int | None = None) -> Error:
    """The event for a provider's error report: an object or a string, bare or under `error`."""
    if isinstance(report, list) and report:
        report = report[0]
    outer = report if isinstance(report, dict) else {"message": report}
    if outer.get("type") == "error" and "kind" in outer:
        try:
            return msgspec.convert(outer, Error)  # relayed by partwise
        except msgspec.ValidationError:
            pass
    inner = outer.get("error")
    fields = outer | (inner if isinstance(inner, dict) else {})

    def first(kind: Any, *keys: str) -> Any:
        return next((fields[key] for key in keys if isinstance(fields.get(key), kind) and fields[key] != "error"), None)

    message = first(str, "message", "Message", "error", "detail") or _json.dumps(report)[:1000]
    provider_type, code = first(str, "type", "__type", "status"), first(str | int, "code")
    reported = first(int, "status", "status_code", "originalStatusCode", "code")
    if status is None and reported is not None and 400 <= reported < 600:
        status = reported
    words = f"{provider_type} {code}"
    passing = bool(_PASSING.search(words)) if status is None else status in (408, 409, 429) or status >= 500
    retryable = passing and "insufficient_quota" not in words
    return Error("provider", message, retryable, provider_type, None if isinstance(code, bool) else code, status)


def error_from_body(body: bytes, status: int | None = None, headers: Any = None) -> Error:
    """The event for an error's body, which may be JSON, one SSE frame, HTML or plain text."""
    text = body.decode("utf-8-sig", "replace").strip()
    try:
        report = _json.loads(text.partition("data:")[2] if text.startswith(("data:", "event:")) else text)
    except ValueError:
        title = _HTML_TITLE.search(text)
        report = " ".join((title[1] if title else text).split())[:1000] or "the provider gave no reason"
    error = provider_error(report, status)
    if status is None:
        return error
    delay = retry_delay(headers or {})
    return replace(error, kind="provider", message=f"HTTP {status}: {error.message}", retry_after=delay)


def retry_delay(headers: Any) -> float | None:
    """The seconds that a response's headers ask a client to wait."""
    from email.utils import parsedate_to_datetime  # slow to import, and seldom needed

    for name, seconds in (("retry-after-ms", 0.001), ("retry-after", 1.0)):
        value = headers.get(name) or ""
        try:
            delay = float(value) * seconds
        except ValueError:
            try:
                delay = parsedate_to_datetime(value).timestamp() - time.time()
            except (ValueError, OverflowError):
                continue
        if math.isfinite(delay):
            return max(delay, 0.0)
    return None
