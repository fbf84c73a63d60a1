"""Turns the exceptions of HTTP clients and vendors' clients into Errors, by their shape, so none is imported.

| client | status | report | headers |
|---|---|---|---|
| httpx, requests | `response.status_code` | `response.content` | `response.headers` |
| aiohttp | `status` | not kept | `headers` |
| urllib | `status` | `read()` | `headers` |
| openai, anthropic | `status_code`; inside a stream, none or 200 | `body` | `response.headers` |
| google-genai | `code` | `details` | `response.headers` |
| ollama | `status_code`; inside a stream, -1 | `error` | not kept |
| botocore | all three in the dict `response`; inside a stream, only the report | | |
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from msgspec.structs import replace

from partwise.codecs._common import _json
from partwise.codecs._errors.reports import ERROR_BODY_BYTES, error_from_body
from partwise.codecs.events import Error
from partwise.stream._errors.exceptions import StreamError

# The clients share no base class, so their exceptions are told apart by the names in their ancestry.
_NETWORK_ERRORS = {
    *("OSError", "EOFError", "BrokenResourceError", "IncompleteRead", "IncompleteReadError", "BadStatusLine"),
    *("TransportError", "NetworkError", "ProtocolError", "ConnectionError", "ConnectionClosedError", "SSLError"),
    *("NewConnectionError", "ClientConnectionError", "ClientPayloadError", "HTTPClientError", "APIConnectionError"),
    *("NoResponseError", "RetryableError"),
}
_PERMANENT_ERRORS = {  # the other side is at fault, and will be again
    *("SSLCertVerificationError", "ServerFingerprintMismatch", "TooManyRedirects", "ClientResponseError"),
    *("DecodingError", "ContentDecodingError", "ChecksumMismatch"),
    *("APIResponseValidationError", "ResponseValidationError", "UnknownApiResponseError"),
}
_CALLER_ERRORS = {  # they descend from a name in _NETWORK_ERRORS, but the caller is at fault
    *("LocalProtocolError", "UnsupportedProtocol", "InvalidURL", "MissingSchema", "InvalidSchema", "InvalidHeader"),
    *("InvalidJSONError", "StreamConsumedError", "UnsupportedOperation", "PermissionError"),
    *("FileNotFoundError", "FileExistsError", "IsADirectoryError", "NotADirectoryError"),
}
_MAX_CAUSES = 8
_MAX_SIBLINGS = 3


def error_from_exception(exception: Exception) -> Error:
    """Return the Error event for an exception from a source or from sending a request. It may read an unread body."""
    # Of a group, a bug counts first, since no retry mends it, and then a provider's own word.
    first, *others = sorted(
        _flatten_group(exception), key=lambda leaf: (is_fault(leaf), not _is_provider_error(_underlying_fault(leaf)))
    )
    error = _error_for_one(first)
    if not others:
        return error
    return replace(error, message=f"{error.message} (also {'; '.join(map(_describe, others[:_MAX_SIBLINGS]))})")


def is_fault(exception: Exception) -> bool:
    """Return whether the network, a timeout or a provider is to blame, and not a bug in the caller's code."""
    return all(_is_known_fault(_underlying_fault(leaf)) for leaf in _flatten_group(exception))


def _error_for_one(raised: Exception) -> Error:
    """Return the Error event for an exception that is not a group."""
    exception = _underlying_fault(raised)
    if isinstance(exception, StreamError):
        return exception.error
    if _is_provider_error(exception):
        status = _status(exception)
        return error_from_body(_body(exception)[:ERROR_BODY_BYTES], status, _headers(exception) if status else None)
    message = _describe(raised)
    if any("JSONDecodeError" in _class_names(cause) for cause in _causes(exception)):  # a client that parses the frames
        return Error("malformed", message)
    if not _is_known_fault(exception):
        return Error("transport", message)
    causes = list(_causes(exception))
    if str(causes[-1]) not in message:  # a vendor's client says only "Connection error."
        message += f" ({_describe(causes[-1])})"
    if any(map(_is_timeout, causes)):
        return Error("timeout", message, retryable=True)
    return Error("transport", message, retryable=not any(_class_names(cause) & _PERMANENT_ERRORS for cause in causes))


def _flatten_group(exception: Exception) -> Iterator[Exception]:
    """Yield the exceptions in a group at any depth, or the exception itself if it is no group."""
    if isinstance(exception, ExceptionGroup):
        for member in exception.exceptions:
            yield from _flatten_group(member)
    else:
        yield exception


def _causes(exception: Exception) -> Iterator[Exception]:
    """Yield the exception and those that it wraps. `__context__` is not followed, as it may be any earlier one."""
    for _ in range(_MAX_CAUSES):
        yield exception
        reason = vars(exception).get("reason")  # urllib's and urllib3's; websockets' is a property that warns
        wrapped = (exception.__cause__, reason, _get_path(exception, "kwargs", "error"), *exception.args)
        inner = next((cause for cause in wrapped if isinstance(cause, Exception)), None)
        if inner is None:
            return
        exception = next(_flatten_group(inner))


def _underlying_fault(exception: Exception) -> Exception:
    """Return the known fault that a wrapper, such as a retry library's, was raised from, or else the exception."""
    if _class_names(exception) & _CALLER_ERRORS:
        return exception
    return next(filter(_is_known_fault, _causes(exception)), exception)


def _is_known_fault(exception: Exception) -> bool:
    """Return whether this exception itself is a StreamError, a provider's error, a timeout or a network error."""
    if isinstance(exception, StreamError) or _is_provider_error(exception) or _is_timeout(exception):
        return True
    names = _class_names(exception)
    return bool(names & (_NETWORK_ERRORS | _PERMANENT_ERRORS)) and not names & _CALLER_ERRORS


def _is_timeout(exception: Exception) -> bool:
    """Return whether the names of the exception's classes mark it as a timeout."""
    names = _class_names(exception)  # to urllib3, a refused connection is a kind of timeout
    return any("Timeout" in name for name in names) and "NewConnectionError" not in names


def _is_provider_error(exception: Exception) -> bool:
    """Return whether the provider answered with an error, by its status or inside the stream."""
    names = _class_names(exception)
    if "APIConnectionError" in names:  # some give it a status of their own making
        return False
    if _status(exception) or _get_path(exception, "response", "Error"):
        return True
    return bool(names & {"APIError", "ResponseError"} and _stored_report(exception)) and not names & _PERMANENT_ERRORS


def _status(exception: Exception) -> int | None:
    """Return the HTTP status from 300 to 599 that the exception carries, or None."""
    paths = [("status_code",), ("status",), ("response", "status_code"), ("response", "status")]
    paths.append(("response", "ResponseMetadata", "HTTPStatusCode"))
    if _get_path(exception, "details") is not None:  # anyone else's `code` may be any number
        paths.insert(0, ("code",))
    found = (_get_path(exception, *path) for path in paths)
    return next((int(status) for status in found if isinstance(status, int) and 300 <= status < 600), None)


def _headers(exception: Exception) -> Any:
    """Return the response's headers that the exception carries, or None."""
    paths = [("response", "headers"), ("headers",), ("response", "ResponseMetadata", "HTTPHeaders")]
    return next(filter(None, (_get_path(exception, *path) for path in paths)), None)


def _stored_report(exception: Exception) -> Any:
    """Return the provider's error report that a vendor's client has stored on the exception, or None."""
    if isinstance(aws_error := _get_path(exception, "response", "Error"), dict):
        original = {key: _get_path(exception, "response", key) for key in ("originalMessage", "originalStatusCode")}
        return {"type": aws_error.get("Code"), "message": aws_error.get("Message") or str(exception), **original}
    stored = (_get_path(exception, name) for name in ("body", "details", "error"))
    return next((report for report in stored if report and isinstance(report, dict | list | str | bytes)), None)


def _body(exception: Exception) -> bytes:
    """Return the error response's body, or failing that, the best text that the exception has."""
    response = _get_path(exception, "response")
    report = _get_path(response, "content") if _get_path(response, "status_code") == _status(exception) else None
    if not (report and isinstance(report, bytes)):
        report = _stored_report(exception)
    with suppress(Exception):  # the status says enough
        report = report or exception.read(ERROR_BODY_BYTES)  # type: ignore[attr-defined]
    if isinstance(report, dict | list):
        with suppress(TypeError, ValueError):
            return _json.encode(report)
    # An HTTP client's own text has the URL, which may hold a key, so the status line's words come before it.
    report = (
        report
        or _get_path(exception, "message")
        or _get_path(response, "reason_phrase")
        or _get_path(response, "reason")
    )
    return report if isinstance(report, bytes) else str(report or exception).encode(errors="replace")


def _get_path(holder: Any, *path: str) -> Any:
    """Return the attribute or key at this path, or None. A client's property may raise, as for an unread body."""
    try:
        for name in path:
            holder = holder[name] if isinstance(holder, dict) else getattr(holder, name)
    except Exception:
        return None
    return holder


def _class_names(exception: Exception) -> set[str]:
    """Return the names of the exception's class and of all its bases."""
    return {kind.__name__ for kind in type(exception).__mro__}


def _describe(exception: Exception) -> str:
    """Return the exception as `ClassName: text`."""
    return f"{type(exception).__name__}: {exception}".removesuffix(": ")
