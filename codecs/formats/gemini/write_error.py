"""An error as Google's `Status`."""

from partwise.codecs._common._json import Object
from partwise.codecs.events import Error
from partwise.codecs.formats._write_stream.reply import status_of

# The HTTP mapping of google/rpc/code.proto.
_NAMES = {
    400: "INVALID_ARGUMENT",
    401: "UNAUTHENTICATED",
    403: "PERMISSION_DENIED",
    404: "NOT_FOUND",
    409: "ABORTED",
    429: "RESOURCE_EXHAUSTED",
    499: "CANCELLED",
    500: "INTERNAL",
    501: "UNIMPLEMENTED",
    504: "DEADLINE_EXCEEDED",
}
_FINER_NAMES = ("FAILED_PRECONDITION", "OUT_OF_RANGE")


def error_body(error: Error) -> Object:
    """Clients go by `code`, in a stream too, and gemini-cli takes its delay from the RetryInfo."""
    code = status_of(error)
    name = _NAMES.get(code, "UNAVAILABLE" if code >= 500 else _NAMES[400])
    name = error.provider_type if error.provider_type in _FINER_NAMES else name
    status: Object = {"code": code, "message": error.message, "status": name}
    if error.retry_after is not None:
        delay = f"{error.retry_after:.3f}".rstrip("0").removesuffix(".")
        status["details"] = [{"@type": "type.googleapis.com/google.rpc.RetryInfo", "retryDelay": f"{delay}s"}]
    return {"error": status}
