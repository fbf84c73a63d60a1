"""Prints a stream for a person to read, with each block under a heading."""

from typing import assert_never

from msgspec.structs import asdict

from partwise.codecs import events
from partwise.codecs._common import _json
from partwise.codecs._common.echo import Echoing
from partwise.codecs._common.media_types import split_data_url
from partwise.codecs.events import Event
from partwise.stream._cli.terminal import Terminal

_BOLD, _DIM, _RED, _GREEN, _YELLOW, _BLUE, _MAGENTA, _CYAN = "1", "2", "31", "32", "33", "34", "35", "36"


def _abbreviate(value: object, length: int) -> str:
    """Return the value as text on one line, cut to `length` characters with a note of its full size."""
    text = " ".join(_json.as_text(value).split())
    return text if len(text) <= length else f"{text[:length]}... ({len(text):,} characters)"


class PrettyPrinter:
    """Prints events as they come, and starts a new heading whenever the block changes."""

    def __init__(self, terminal: Terminal) -> None:
        self._terminal = terminal
        self._block: tuple[type, str] | None = None  # whose deltas the cursor stands in
        self._mid_line = False
        self._calls: dict[str, str] = {}  # the heading of each call

    def show(self, event: Event) -> None:
        """Print one event, and its echoes."""
        match event:
            case events.TextDelta():
                self._print_delta(event, "text", _GREEN, "")
            case events.ReasoningDelta():
                self._print_delta(event, "reasoning", _MAGENTA, _DIM)
            case events.ReasoningStart(redacted=True):
                self._print_heading("reasoning", "redacted", _MAGENTA)
            case events.ToolInputStart():
                by_provider = ", run by the provider" if event.provider_executed else ""
                self._calls[event.id] = f"tool call {event.tool_name}, id {event.id}{by_provider}"
                self._print_delta(events.ToolInputDelta(event.id, ""), self._calls[event.id], _YELLOW, "")
            case events.ToolInputDelta():
                self._print_delta(event, self._calls[event.id], _YELLOW, "")
            case events.ToolCall(invalid=True):
                self._print_heading("invalid", f"the input of {event.tool_name} is not whole JSON", _RED)
            case events.ToolCall() if event.tool_call_id not in self._calls:
                self._print_heading(f"tool call {event.tool_name}, id {event.tool_call_id}", event.input, _YELLOW)
            case events.ToolResult():
                self._print_heading(
                    "tool result", f"{event.tool_name} {_abbreviate(getattr(event.output, 'value', ''), 200)}", _YELLOW
                )
            case events.Source():
                self._print_heading("source", " ".join(filter(None, (event.title, event.url))) or "a document", _BLUE)
            case events.File():
                where = f"{len(inline[1]) * 3 // 4:,} bytes" if (inline := split_data_url(event.url)) else event.url
                self._print_heading("file", f"{event.media_type}, {where} {event.transcript or ''}".rstrip(), _BLUE)
            case events.Custom():
                self._print_heading("custom", event.kind, _BLUE)
            case events.Data():
                self._print_heading("data", f"{event.name} {_abbreviate(event.value, 200)}", _BLUE)
            case events.ResponseMetadata():
                self._print_heading("response", ", id ".join(filter(None, (event.model, event.id))), _DIM)
            case events.Warning():
                self._print_heading("warning", event.message, _RED)
            case events.TextStart() | events.TextEnd() | events.ReasoningStart() | events.ReasoningEnd():
                pass
            case events.ToolInputEnd() | events.ToolCall() | events.ToolApprovalRequest():
                pass
            case events.StartStep() | events.FinishStep() | events.ResetStep() | events.Finish() | events.Error():
                pass
            case _:
                assert_never(event)
        if isinstance(event, Echoing):
            for echo in event.provider_echoes:
                self._print_heading("echo", f"{echo.provider} {_abbreviate(echo.payload, 60)}", _CYAN)
        if isinstance(event, events.Finish | events.Error):
            self._print_ending(event)

    def _print_ending(self, event: events.Finish | events.Error) -> None:
        """Print the token usage and the finish reason."""
        counts = asdict(event.usage)
        shown = [f"{count} {name.removesuffix('_tokens').replace('_', ' ')}" for name, count in counts.items() if count]
        if shown:
            self._print_heading("usage", ", ".join(shown), _DIM)
        if isinstance(event, events.Finish):
            self._print_heading("finish", event.finish_reason, _BOLD)
        self._end_line()

    def _print_delta(
        self,
        delta: events.TextDelta | events.ReasoningDelta | events.ToolInputDelta,
        title: str,
        colour: str,
        style: str,
    ) -> None:
        """Print a delta's text, after a heading if its block is not the one printed last."""
        if self._block != (type(delta), delta.id):
            self._print_heading(title, "", colour)
            self._block = type(delta), delta.id
        if delta.delta:
            # Indented, so that a model's text cannot pass for a heading.
            text = ("" if self._mid_line else "  ") + delta.delta.removesuffix("\n").replace("\n", "\n  ")
            self._mid_line = not delta.delta.endswith("\n")
            self._terminal.write_styled(text + ("" if self._mid_line else "\n"), style)

    def _print_heading(self, title: str, text: str, colour: str) -> None:
        """Print `[title] text` on a line of its own."""
        self._end_line()
        self._block = None
        self._terminal.write_styled(f"[{' '.join(title.split())}]", colour)
        self._terminal.write_styled(f" {' '.join(text.split())}".rstrip() + "\n")

    def _end_line(self) -> None:
        """Print a line feed if the cursor is in the middle of a line."""
        if self._mid_line:
            self._mid_line = False
            self._terminal.write_styled("\n")
