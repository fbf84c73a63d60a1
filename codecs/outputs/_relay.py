"""Our own events, or the items of any vocabulary, as they are. `decode` and `decode_as` read them back."""

from typing import Any

from partwise.codecs import _json
from partwise.codecs.events import NOT_CONTENT
from partwise.codecs.outputs._base import SSE_HEADERS, Output, Settings


class ServerSentEvents(Output):
    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._of_events = False

    def _write(self, event: Any) -> None:
        if type(event) in NOT_CONTENT:
            self._of_events = True
        self._send(event)

    def close(self) -> bytes:
        return super().close() if self._of_events else self.feed(())  # only events have an ending


class JsonLines(ServerSentEvents):
    headers = SSE_HEADERS | {"content-type": "application/x-ndjson"}
    keep_alive = b"\n"

    def _send(self, value: Any) -> None:
        self._frames.append(_json.encode(value) + b"\n")
