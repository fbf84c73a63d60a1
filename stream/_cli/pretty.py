"""A stream for a person to read: each kind of block under its own heading."""

from typing import assert_never

from msgspec.structs import asdict

from partwise.codecs import events
from partwise.codecs._common import _json
from partwise.codecs._common.echo import Echoing
from partwise.codecs._common.media_types import split_data_url
from partwise.codecs.events import Event
from partwise.stream._cli.terminal import Screen

_BOLD, _DIM, _RED, _GREEN, _YELLOW, _BLUE, _MAGENTA, _CYAN = "1", "2", "31", "32", "33", "34", "35", "36"


def _brief(value: object, length: int) -> str:
    text = " ".join(_json.as_text(value).split())
    return text if len(text) <= length else f"{text[:length]}... ({len(text):,} characters)"


class Pretty:
    def __init__(self, screen: Screen) -> None:
        self._screen = screen
        self._block: tuple[type, str] | None = None  # whose deltas the cursor stands in
        self._mid_line = False
        self._calls: dict[str, str] = {}  # the heading of each call

    def show(self, event: Event) -> None:
        match event:
            case events.TextDelta():
                self._delta(event, "text", _GREEN, "")
            case events.ReasoningDelta():
                self._delta(event, "reasoning", _MAGENTA, _DIM)
            case events.ReasoningStart(redacted=True):
                self._line("reasoning", "redacted", _MAGENTA)
            case events.ToolInputStart():
                by_provider = ", run by the provider" if event.provider_executed else ""
                self._calls[event.id] = f"tool call {event.tool_name}, id {event.id}{by_provider}"
                self._delta(events.ToolInputDelta(event.id, ""), self._calls[event.id], _YELLOW, "")
            case events.ToolInputDelta():
                self._delta(event, self._calls[event.id], _YELLOW, "")
            case events.ToolCall(invalid=True):
                self._line("invalid", f"the input of {event.tool_name} is not whole JSON", _RED)
            case events.ToolCall() if event.tool_call_id not in self._calls:
                self._line(f"tool call {event.tool_name}, id {event.tool_call_id}", event.input, _YELLOW)
            case events.ToolResult():
                self._line(
                    "tool result", f"{event.tool_name} {_brief(getattr(event.output, 'value', ''), 200)}", _YELLOW
                )
            case events.Source():
                self._line("source", " ".join(filter(None, (event.title, event.url))) or "a document", _BLUE)
            case events.File():
                where = f"{len(inline[1]) * 3 // 4:,} bytes" if (inline := split_data_url(event.url)) else event.url
                self._line("file", f"{event.media_type}, {where} {event.transcript or ''}".rstrip(), _BLUE)
            case events.Custom():
                self._line("custom", event.kind, _BLUE)
            case events.Data():
                self._line("data", f"{event.name} {_brief(event.value, 200)}", _BLUE)
            case events.ResponseMetadata():
                self._line("response", ", id ".join(filter(None, (event.model, event.id))), _DIM)
            case events.Warning():
                self._line("warning", event.message, _RED)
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
                self._line("echo", f"{echo.provider} {_brief(echo.payload, 60)}", _CYAN)
        if isinstance(event, events.Finish | events.Error):
            self._end(event)

    def _end(self, event: events.Finish | events.Error) -> None:
        counts = asdict(event.usage)
        shown = [f"{count} {name.removesuffix('_tokens').replace('_', ' ')}" for name, count in counts.items() if count]
        if shown:
            self._line("usage", ", ".join(shown), _DIM)
        if isinstance(event, events.Finish):
            self._line("finish", event.finish_reason, _BOLD)
        self._break_line()

    def _delta(
        self,
        delta: events.TextDelta | events.ReasoningDelta | events.ToolInputDelta,
        title: str,
        colour: str,
        style: str,
    ) -> None:
        if self._block != (type(delta), delta.id):
            self._line(title, "", colour)
            self._block = type(delta), delta.id
        if delta.delta:
            # Indented, so that a model's text cannot pass for a heading.
            text = ("" if self._mid_line else "  ") + delta.delta.removesuffix("\n").replace("\n", "\n  ")
            self._mid_line = not delta.delta.endswith("\n")
            self._screen.styled(text + ("" if self._mid_line else "\n"), style)

    def _line(self, title: str, text: str, colour: str) -> None:
        self._break_line()
        self._block = None
        self._screen.styled(f"[{' '.join(title.split())}]", colour)
        self._screen.styled(f" {' '.join(text.split())}".rstrip() + "\n")

    def _break_line(self) -> None:
        if self._mid_line:
            self._mid_line = False
            self._screen.styled("\n")
