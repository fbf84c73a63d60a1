"""Defines one call of the model: what goes in, what comes out, and the shape of whatever makes or wraps one."""

from collections.abc import Awaitable, Callable, Sequence
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from partwise.codecs import formats
from partwise.codecs._arguments.checks import check_type
from partwise.codecs._common.format_names import ModelFormat
from partwise.codecs._growing import EncodedPrefix
from partwise.codecs._shortening.record import ShorteningRecord, as_block
from partwise.codecs.assembler import Response
from partwise.codecs.content import Custom
from partwise.codecs.events import Error, Event, Finish, Usage
from partwise.codecs.formats._options import merge_options
from partwise.codecs.parts import Message, ProviderEcho
from partwise.codecs.request import Options, ToolDefinition
from partwise.stream._core.checks import check_send
from partwise.stream._core.pipe import Batches

Send = Callable[[dict[str, Any]], Awaitable[object]]


class ConnectedSend:
    """The base of the `send` that `connect` makes. It leaves its body as it is, and its client may retry by itself."""

    latest: list[EncodedPrefix]  # of the last request, if any, from which the next run of that conversation goes on

    async def __call__(self, body: dict[str, Any], settled: EncodedPrefix | None = None) -> object:
        """Send the body, of which `settled` has some as JSON already, and return the response."""
        raise NotImplementedError

    def for_model(self, model: str | None) -> "ConnectedSend":
        """Return the `send` that asks this model through the same client. Raises ValueError if it cannot."""
        raise NotImplementedError

    def without_retries(self) -> Send:
        """Return the same `send` with its client's retries off, so that a run's tries do not multiply them."""
        raise NotImplementedError


class EndpointFields(Struct, frozen=True):
    """The fields of an Endpoint, for the modules that its methods are built on."""

    send: Send
    format: ModelFormat
    provider: str | None = None
    model: str | None = None
    options: Options | None = None

    def __post_init__(self) -> None:
        check_send(self.send)
        formats.check_format(self.format, formats.FORMATS)
        check_options(self.options)


def check_options(options: object) -> None:
    """Raise TypeError unless this is None or an Options."""
    check_type("options", options, Options, "request.Options(max_tokens=1024)")


class Prompt(Struct, frozen=True):
    """Says what to ask, and whom. The endpoint's options go over `run_options`, and `amendments` over both.

    A question that `is_side_request` is no part of the conversation, and only stages that edit text see its answer.
    """

    messages: list[Message]
    tools: Sequence[ToolDefinition]
    endpoint: EndpointFields
    run_options: Options | None
    amendments: dict[str, Any] = {}
    is_side_request: bool = False
    falls_back: Callable[[Error], bool] | None = None  # whether an error would send it on to another endpoint

    @property
    def options(self) -> Options | None:
        """The options that the request is written with."""
        chosen = merge_options(self.run_options, self.endpoint.options)
        return replace(chosen or Options(), **self.amendments) if self.amendments else chosen

    def amended(self, **options: Any) -> "Prompt":
        """Return the prompt with these options set, whichever endpoint it goes to."""
        return replace(self, amendments=self.amendments | options)


class Outcome:
    """Collects what a step comes to, over all its tries. It has `response` and `ending` once the model has answered."""

    response: Response
    ending: Finish

    def __init__(self) -> None:
        self.spent = Usage()  # before the answer, as by tries that failed
        self.continues = False  # whether the model is to be called again
        self.records: list[Custom] = []  # of shortenings. They hold for every later try, and lead the step's turn.
        self.proposed: list[Event] = []  # more records, and their warnings, that count only if the next try is accepted
        self.is_accepted = False  # whether the provider has begun to answer the latest try

    def keep(self, record: ShorteningRecord) -> Custom:
        """Add a record that holds whatever happens next, and return its event."""
        self.records.append(as_block(record))
        return self.records[-1]

    def keep_proposed(self) -> list[Event]:
        """Keep what was proposed, and return its events."""
        proposed, self.proposed = self.proposed, []
        self.records += [event for event in proposed if type(event) is Custom]
        return proposed

    def asked(self, prompt: Prompt) -> list[Message]:
        """Return the messages of the next try."""
        records = [*self.records, *(event for event in self.proposed if type(event) is Custom)]
        return [*prompt.messages, Response(content=[*records]).message] if records else prompt.messages

    def add_echo(self, echo: ProviderEcho) -> None:
        """Put an echo on the turn that the model has just finished."""
        self.ending = self.ending.with_provider_echo(echo)
        self.response = replace(self.response, provider_echoes=self.ending.provider_echoes)


Ask = Callable[[Prompt, Outcome], Batches[Event]]
"""Yields the model's events, but not their ending: that is put in the Outcome, or raised as a StreamError."""
