"""How a stream ends inside the decoder, and the Error event for each kind of fault.

An ending is raised, so that no loop has to ask after every frame whether it may go on. Decoder catches it.
"""

import re
from contextlib import suppress
from typing import Any

import msgspec
from msgspec.structs import replace

from partwise.codecs import _json
from partwise.codecs._retry import Headers, is_retryable, retry_delay
from partwise.codecs.events import Error
from partwise.codecs.limits import Limits

MOST_WARNINGS = 100
ERROR_BODY_BYTES = 64 * 1024
"""How much of an HTTP error's body is read."""

# What outputs, agent runs and durable runs must say alike.
NO_ENDING = Error("truncated", "the events end without a finish", retryable=True)
SERVER_FAILED = Error("transport", "the server failed")
STOPPED = Error("truncated", "the run was stopped", code="stopped")
INTERRUPTED = "The call was interrupted, and may or may not have taken effect."

_MESSAGE_CHARS = 1000
_MOST_CAUSES = 3
_ERROR_STATUS = re.compile(r"[45][0-9][0-9]")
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


def is_stop(error: Error) -> bool:
    """Whether somebody stopped the run, as `durable.Streams.stop` says it."""
    return error.kind == STOPPED.kind and error.code == STOPPED.code


def excerpt(data: bytes | bytearray) -> str:
    return repr(data.strip()[:80].decode(errors="replace"))


def is_error(frame: _json.Object) -> bool:
    """Whether a frame that has none of its format's content is an error report, rather than an unknown event."""
    if frame.get("error") or "error" in (frame.get("type"), frame.get("object")):
        return True
    explained = isinstance(frame.get("message") or frame.get("Message"), str) or bool(frame.get("detail"))
    return explained and str(frame.get("type", "error")).lower().endswith(("error", "exception"))


def provider_error(report: Any, status: int | None = None, headers: Any = None) -> Error:
    """The event for a provider's error report: an object or a string, bare or under `error`."""
    if isinstance(report, dict) and report.get("type") == "error" and "kind" in report:
        with suppress(msgspec.ValidationError):
            return msgspec.convert(report, Error)  # relayed by partwise
    reports = [_fields(report)]
    while len(reports) <= _MOST_CAUSES and (cause := _cause(reports[-1])):
        reports.append(_fields(cause))
    known = _lower_case(_json.field_of(reports[0], "metadata", dict).get("headers")) | _lower_case(headers)

    message = ": ".join(dict.fromkeys(fields["message"] for fields in reports))
    types = [_first(fields, str, "type", "__type", "status") for fields in reports]
    if amazons := known.get("x-amzn-errortype") or _first(reports[0], str, "__type"):
        types.insert(0, amazons.partition(":")[0].rpartition("#")[2])  # namespace#Name:address
    codes = [_first(fields, str | int, "code") for fields in reports]
    codes += [_first(_json.field_of(fields, "details", dict), str, "error_code") for fields in reports]
    status = status or _status(reports[0])
    return Error(
        "provider",
        message,
        is_retryable(status, f"{types} {codes}", known),
        next(filter(None, types), None),
        next((code for code in codes if code is not None), None),
        status,
        retry_delay(status, reports, message, known),
    )


def error_from_body(body: bytes, status: int | None = None, headers: Any = None) -> Error:
    """The event for an error's body, which may be JSON, one SSE frame, HTML or plain text."""
    error = provider_error(_report_in(body.decode("utf-8-sig", "replace")), status, headers)
    if status is None:
        return error
    delay = error.retry_after
    if delay is None:  # a relayed error is taken as it is, without a look at the headers
        delay = retry_delay(status, [], "", _lower_case(headers))
    return replace(error, kind="provider", message=f"HTTP {status}: {error.message}", retry_after=delay)


def _report_in(text: str) -> Any:
    text = text.strip()
    try:
        return _json.loads(text.partition("data:")[2] if text.startswith(("data:", "event:")) else text)
    except ValueError:
        title = _HTML_TITLE.search(text)
        return " ".join((title[1] if title else text).split())[:_MESSAGE_CHARS] or "the provider gave no reason"


def _fields(report: Any) -> _json.Object:
    """A report as one flat object, which has a `message`."""
    if isinstance(report, list) and report:
        report = report[0]
    outer = report if isinstance(report, dict) else {"message": report}
    fields: _json.Object = outer | _json.field_of(outer, "error", dict)
    message = _first(fields, str, "message", "Message", "error", "detail")
    return fields | {"message": message or _json.dumps(report)[:_MESSAGE_CHARS]}


def _cause(fields: _json.Object) -> Any:
    """The report of the provider behind a router: OpenRouter's `raw`, or Bedrock's `originalMessage`."""
    cause = _json.field_of(fields, "metadata", dict).get("raw") or fields.get("originalMessage")
    return _report_in(cause) if isinstance(cause, str) and cause.strip() else cause


def _status(fields: _json.Object) -> int | None:
    for key in ("status", "status_code", "originalStatusCode", "code"):
        if isinstance(value := fields.get(key), int | str) and _ERROR_STATUS.fullmatch(str(value)):
            return int(value)
    return None


def _first(fields: _json.Object, kind: Any, *keys: str) -> Any:
    values = (fields.get(key) for key in keys)
    return next((v for v in values if isinstance(v, kind) and not isinstance(v, bool) and v not in ("", "error")), None)


def _lower_case(headers: Any) -> Headers:
    pairs = headers.items() if hasattr(headers, "items") else ()
    return {str(name).lower(): str(value).strip() for name, value in pairs}
