"""The base for writing to a page: what it may be told, and which calls it is offered for approval."""

from partwise.codecs import events
from partwise.codecs._common._json import is_json
from partwise.codecs._errors.faults import is_stop
from partwise.codecs._trust.signer import Offer
from partwise.codecs.convert._content import parse_input
from partwise.codecs.formats._write_stream.output import Output, OutputSettings

DECLINED = "The call was not run, because another model took over."
UNFINISHED = "The call's input never finished."


class BrowserOutput(Output):
    """An output for a web page, which hides the causes of errors by default and signs calls for approval."""

    _shows_errors = False

    def __init__(self, settings: OutputSettings) -> None:
        super().__init__(settings)
        self._signer = settings.signer
        self._in_agent_run = False
        # This step's calls, as the server made them. None for one that is answered, or shares its id with another.
        self._offerable: dict[str, events.ToolCall | None] = {}

    def _client_error(self, error: events.Error) -> events.Error:
        """Return the error as the client may be told it."""
        if is_stop(error):
            self._failure = None  # the protocol has an ending for it, and it needs no HTTP status
            return error
        return super()._client_error(error)

    def _track_offerable(self, event: events.Event) -> None:
        """Track which calls may be offered for approval. It takes any event but a delta, before that is written."""
        if isinstance(event, events.StartStep | events.ResetStep):
            if isinstance(event, events.StartStep):
                self._in_agent_run = True
            self._offerable = {}
        elif isinstance(event, events.ToolCall):
            is_doubtful = event.tool_call_id in self._offerable or event.provider_executed or parse_input(event)[1]
            self._offerable[event.tool_call_id] = None if is_doubtful else event
        elif isinstance(event, events.ToolResult):
            self._offerable[event.tool_call_id] = None

    def _sign_offer(self, id: str) -> tuple[str, Offer] | tuple[None, None]:
        """Return the token and the offer for approving this call, or warn and return two Nones."""
        if self._signer and (call := self._offerable.get(id)):
            offer = self._signer._offer(call)
            return self._signer._sign(offer), offer
        why = "no single call of this step waits under its id" if self._signer else "the output was given no signer"
        self._losses.advise(f"an approval is not signed, so the client cannot give it: {why}")
        return None, None


def why_invalid(input: str) -> str:
    """Return the error result that a page gets for an invalid call, and that it posts back for the model."""
    if is_json(input.encode(errors="replace")):
        return "The tool call was cut off, or was in a turn that did not end well."
    return "The tool call's input is not whole JSON."
