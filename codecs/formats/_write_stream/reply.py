"""Turns an output's bytes into the HTTP reply that its request asked for."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from msgspec.structs import replace

from partwise.codecs import events
from partwise.codecs._common import _json
from partwise.codecs.formats._write_stream.output import Output


class HttpReply:
    """Holds the bytes back for as long as the status may yet be an error's, or to the end for a whole reply."""

    def __init__(self, output: Output) -> None:
        self._output = output
        self._held: list[bytes] = []
        self.stream_headers = output.headers
        self.waits = output._request is not None
        self.is_whole = output._request is not None and not output._request.stream and output._has_whole_reply

    def release(self, data: bytes) -> bytes:
        """Take the output's next bytes, and return those that are to be streamed now, with status 200."""
        if not self.waits:
            return data
        self._held.append(data)
        if self.is_whole or not self._output._answer_started:
            return b""
        self.waits = False
        return b"".join(self._held)

    def whole_response(self) -> tuple[int, Mapping[str, str], bytes]:
        """Return the status, the headers and the body, if the events have ended with nothing released."""
        output, headers = self._output, {"content-type": "application/json"}
        if error := output._failure:
            client_error = output._client_error(error)
            error = client_error if client_error.reason else error
            status = status_of(error)
            value = output._error_body(replace(client_error, status=status))
            headers["x-should-retry"] = str(error.retryable).lower()
            if error.retry_after is not None:
                headers["retry-after"] = str(math.ceil(error.retry_after))
        elif self.is_whole:
            lines = b"".join(self._held).split(b"\n")
            status, value = (
                200,
                output._whole_reply([_json.loads(line[6:]) for line in lines if line.startswith(b"data: {")]),
            )
        else:
            return 200, self.stream_headers, b"".join(self._held)
        data = _json.encode(value)
        return status, headers | {"content-length": str(len(data))}, data


def status_of(error: events.Error) -> int:
    """Return the HTTP status that reports this error."""
    if error.status and 400 <= error.status < 600:
        return error.status
    if error.kind == "provider" and error.retryable:
        return (
            429 if any(word in f"{error.provider_type} {error.code}".lower() for word in ("rate", "throttl")) else 503
        )
    if error.kind == "transport" and not error.retryable:
        return 500
    return 504 if error.kind == "timeout" else 502


class StepBuffer:
    """A transformer that holds all events to their end, so that a step which is taken back is never written."""

    def __init__(self) -> None:
        self._events: list[Any] = []
        self._step_start = 0

    def feed(self, items: Iterable[Any]) -> list[Any]:
        """Buffer the events and return none. A ResetStep drops those of its step, except for warnings."""
        for event in items:
            if type(event) is events.ResetStep:
                self._events[self._step_start :] = [
                    e for e in self._events[self._step_start :] if type(e) is events.Warning
                ]
            else:
                self._events.append(event)
            if type(event) is events.StartStep:
                self._step_start = len(self._events)
        return []

    def close(self) -> list[Any]:
        """Return all the events that were kept."""
        held, self._events = self._events, []
        return held
