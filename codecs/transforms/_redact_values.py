"""Redaction of the events that come whole."""

from collections.abc import Callable
from typing import Any

import msgspec
from msgspec.structs import replace

from partwise.codecs import _signals
from partwise.codecs.events import Custom, Data, Error, Event, File, Finish, Warning
from partwise.codecs.transforms._base import echo_warning, edit_summary

Substitute = Callable[[str], str]


def redact_whole(event: Event, substitute: Substitute, window: int) -> list[Event]:
    if isinstance(event, Error | Warning):  # either may quote a frame
        return [replace(event, message=substitute(event.message))]
    if isinstance(event, File) and event.transcript and (said := substitute(event.transcript)) != event.transcript:
        warnings = [echo_warning("of audio", "redact")] if event.provider_echoes else []
        return [*warnings, replace(event, transcript=said, provider_echoes=())]
    if isinstance(event, Custom):
        return edit_summary(event, substitute, "redact")
    if isinstance(event, Data):
        plain = msgspec.to_builtins(event.value, enc_hook=_as_builtin)
        value = _redacted(plain, substitute)
        value = _without_tail(value, window) if event.name == "partial-json" else value
        return [event if value == plain else replace(event, value=value)]
    if isinstance(event, Finish) and (output := _signals.typed_output(event.typed_output, event.provider_metadata)):
        (answer,) = redact_whole(Data("output", output.value), substitute, window)
        assert isinstance(answer, Data)
        return [event if answer.value is output.value else _signals.with_output(event, answer.value)]
    return [event]


def _as_builtin(value: Any) -> Any:
    return value.model_dump(by_alias=True) if hasattr(value, "model_dump") else str(value)


def _redacted(value: Any, substitute: Substitute) -> Any:
    if isinstance(value, dict):
        return {_redacted(key, substitute): _redacted(inner, substitute) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(_redacted(inner, substitute) for inner in value)
    if value is None or isinstance(value, bool):
        return value
    return value if (text := substitute(str(value))) == str(value) else text


def _without_tail(value: Any, window: int) -> Any:
    """The last string of a partial value may end in the first half of a match."""
    if isinstance(value, str):
        return value[:-window]
    if isinstance(value, dict | list) and value:
        last = next(reversed(value)) if isinstance(value, dict) else -1
        value[last] = _without_tail(value[last], window)
    return value
