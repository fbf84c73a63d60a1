"""Parses a provider's error report, from a frame or an HTTP body, into an Error event."""

import re
from contextlib import suppress
from typing import Any

import msgspec
from msgspec.structs import replace

from partwise.codecs._common import _json
from partwise.codecs._errors.reasons import match_sign
from partwise.codecs._errors.retry_advice import Headers, is_retryable, retry_delay
from partwise.codecs.events import Error

ERROR_BODY_BYTES = 64 * 1024
"""How much of an HTTP error's body is read."""

_MAX_MESSAGE_CHARS = 1000
_MAX_CAUSES = 3
_ERROR_STATUS = re.compile(r"[45][0-9][0-9]")
_HTML_TITLE = re.compile(r"<title[^<>]*>([^<]*)", re.IGNORECASE)


def is_error(frame: _json.Object) -> bool:
    """Return whether a frame that has none of its format's content is an error report, and not an unknown event."""
    if frame.get("error") or "error" in (frame.get("type"), frame.get("object")):
        return True
    explained = isinstance(frame.get("message") or frame.get("Message"), str) or bool(frame.get("detail"))
    return explained and str(frame.get("type", "error")).lower().endswith(("error", "exception"))


def provider_error(report: Any, status: int | None = None, headers: Any = None) -> Error:
    """Return the Error event for a provider's report, which is an object or a string, bare or under `error`."""
    if isinstance(report, dict) and report.get("type") == "error" and "kind" in report:
        with suppress(msgspec.ValidationError):
            return msgspec.convert(report, Error)  # relayed by partwise
    reports = [_flatten_report(report)]
    while len(reports) <= _MAX_CAUSES and (cause := _upstream_report(reports[-1])):
        reports.append(_flatten_report(cause))
    all_headers = _normalize_headers(_json.field_of(reports[0], "metadata", dict).get("headers")) | _normalize_headers(
        headers
    )

    message = ": ".join(dict.fromkeys(fields["message"] for fields in reports))
    types = [_first_value(fields, str, "type", "__type", "status") for fields in reports]
    if aws_type := all_headers.get("x-amzn-errortype") or _first_value(reports[0], str, "__type"):
        types.insert(0, aws_type.partition(":")[0].rpartition("#")[2])  # namespace#Name:address
    codes = [_first_value(fields, str | int, "code") for fields in reports]
    codes += [_first_value(_json.field_of(fields, "details", dict), str, "error_code") for fields in reports]
    status = status or _http_status(reports[0])
    # The cause knows best.
    sign = match_sign(reports, next(filter(None, map(_http_status, reports[:0:-1])), status), all_headers)
    return Error(
        "provider",
        message,
        is_retryable(status, sign, f"{types} {codes}", all_headers),
        next(filter(None, types), None),
        next((code for code in codes if code is not None), None),
        status,
        retry_delay(status, reports, message, all_headers),
        reason=sign.reason,
    )


def error_from_body(body: bytes, status: int | None = None, headers: Any = None) -> Error:
    """Return the Error event for an error's body, which may be JSON, one SSE frame, HTML or plain text."""
    error = provider_error(_parse_report(body.decode("utf-8-sig", "replace")), status, headers)
    if status is None:
        return error
    delay = error.retry_after
    if delay is None:  # a relayed error is taken as it is, without a look at the headers
        delay = retry_delay(status, [], "", _normalize_headers(headers))
    return replace(error, kind="provider", message=f"HTTP {status}: {error.message}", retry_after=delay)


def _parse_report(text: str) -> Any:
    """Parse an error's body as JSON or one SSE frame, or else return its HTML title or its text, truncated."""
    text = text.strip()
    try:
        return _json.loads(text.partition("data:")[2] if text.startswith(("data:", "event:")) else text)
    except ValueError:
        title = _HTML_TITLE.search(text)
        return " ".join((title[1] if title else text).split())[:_MAX_MESSAGE_CHARS] or "the provider gave no reason"


def _flatten_report(report: Any) -> _json.Object:
    """Return a report as one flat object, which always has a `message`."""
    if isinstance(report, list) and report:
        report = report[0]
    outer = report if isinstance(report, dict) else {"message": report}
    fields: _json.Object = outer | _json.field_of(outer, "error", dict)
    message = _first_value(fields, str, "message", "Message", "error", "detail")
    return fields | {"message": message or _json.dumps(report)[:_MAX_MESSAGE_CHARS]}


def _upstream_report(fields: _json.Object) -> Any:
    """Return the report of the provider behind a router: OpenRouter's `raw`, or Bedrock's `originalMessage`."""
    cause = _json.field_of(fields, "metadata", dict).get("raw") or fields.get("originalMessage")
    return _parse_report(cause) if isinstance(cause, str) and cause.strip() else cause


def _http_status(fields: _json.Object) -> int | None:
    """Return the 4xx or 5xx status that a report states in its own fields, or None."""
    for key in ("status", "status_code", "originalStatusCode", "code"):
        if isinstance(value := fields.get(key), int | str) and _ERROR_STATUS.fullmatch(str(value)):
            return int(value)
    return None


def _first_value(fields: _json.Object, kind: Any, *keys: str) -> Any:
    """Return the first value of type `kind` under these keys, skipping booleans, `""` and `"error"`, or None."""
    values = (fields.get(key) for key in keys)
    return next((v for v in values if isinstance(v, kind) and not isinstance(v, bool) and v not in ("", "error")), None)


def _normalize_headers(headers: Any) -> Headers:
    """Return any client's headers as a dict with lower-case names and stripped values."""
    pairs = headers.items() if hasattr(headers, "items") else ()
    return {str(name).lower(): str(value).strip() for name, value in pairs}
