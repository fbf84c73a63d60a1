"""What the exceptions of HTTP clients and vendors' clients mean. They are known by their shape, so none is imported."""

from contextlib import suppress

from partwise.codecs._faults import ERROR_BODY_BYTES, error_from_body
from partwise.codecs.events import Error

# HTTP clients share no base class, so their exceptions are told apart by the names in their ancestry.
_NETWORK_NAMES = {
    *("OSError", "EOFError", "BrokenResourceError", "IncompleteRead", "NetworkError", "RemoteProtocolError"),
    *("ProtocolError", "ClientConnectionError", "ClientPayloadError", "APIConnectionError"),
}
_LASTING_NAMES = {"LocalProtocolError", "SSLCertVerificationError", "IsADirectoryError", "PermissionError"}


def error_for(exception: Exception) -> Error:
    """The event for an exception from a source or from sending a request."""
    response = getattr(exception, "response", None)
    status = getattr(response, "status_code", None) or getattr(exception, "status", None)
    if isinstance(status, int) and status >= 300:  # as the official clients and `raise_for_status` raise them
        body = str(exception).encode(errors="replace")
        with suppress(Exception):
            body = bytes(response.content)  # type: ignore[union-attr]
        holder = exception if response is None else response  # an error response of `requests` is falsy
        headers = getattr(holder, "headers", None) or {}
        return error_from_body(body[:ERROR_BODY_BYTES], status, headers)
    names = {kind.__name__ for kind in type(exception).__mro__}
    message = f"{type(exception).__name__}: {exception}".removesuffix(": ")
    if any("Timeout" in name for name in names):
        return Error("timeout", message, retryable=True)
    return Error("transport", message, retryable=bool(names & _NETWORK_NAMES) and not names & _LASTING_NAMES)
