"""Writes our own events, or the items of any vocabulary, as they are. `decode` and `decode_as` read them back."""

from typing import Any

from partwise.codecs._common import _json
from partwise.codecs.events import NOT_CONTENT, ToolResult, Warning
from partwise.codecs.formats._write_stream.output import SSE_HEADERS, Output, OutputSettings


class StreamWriter(Output):
    """Writes each event or item as one JSON frame, in SSE or NDJSON."""

    def __init__(self, settings: OutputSettings) -> None:
        super().__init__(settings)
        self._has_seen_events = False
        self._can_resume = settings.name == "sse"
        self._frame_template = b"data: %b\n\n"
        if settings.name == "ndjson":
            self.headers = {**SSE_HEADERS, "content-type": "application/x-ndjson"}
            self._frame_template, self.keep_alive = b"%b\n", b"\n"

    def _write(self, event: Any) -> None:
        """Write the frames for one event."""
        if type(event) in NOT_CONTENT:
            self._has_seen_events = True
        if not self._error_details:
            event = self._without_details(event)
        self._frames.append(self._frame_template % _json.encode(event))

    def _without_details(self, event: Any) -> Any:
        """Return the event without what a client may not see: the cause of a retry, or a tool's exception."""
        if type(event) is Warning and event.field == "retry":
            return Warning("the model call failed, so another try follows", "retry")
        return self._client_result(event) if type(event) is ToolResult else event

    def close(self) -> bytes:
        return super().close() if self._has_seen_events else self.feed(())  # only events have an ending
