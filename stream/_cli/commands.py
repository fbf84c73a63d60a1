"""Implements each subcommand. Results go to standard output, and warnings and errors to standard error."""

import sys
from argparse import Namespace
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from importlib.resources import files
from typing import IO, Any, TypeVar

import msgspec

from partwise.codecs import convert as conversion
from partwise.codecs import events, history, outputs, rich
from partwise.codecs import request as requests
from partwise.codecs._common import _json
from partwise.codecs._files.reading import read_values
from partwise.codecs.loss import LossyEncode
from partwise.stream import StreamError, SyncStream, decode_sync, stages
from partwise.stream._cli.pretty import PrettyPrinter
from partwise.stream._cli.terminal import Terminal, print_diagnostic

_T = TypeVar("_T")

VIEWS = ("pretty", "text", "events", "content", "message")
VOCABULARIES = (*conversion.UNIONS, "ai-sdk")
_SAMPLES = ("anthropic-messages.sse", "ollama.ndjson")


def _open_input(name: str) -> IO[bytes]:
    """Open a file to read bytes, or return standard input for `-`."""
    if name != "-":
        return open(name, "rb")
    if sys.stdin is None:
        raise ValueError("standard input is closed")
    return sys.stdin.buffer


def _load_file(name: str, parse: Callable[[bytes], _T]) -> _T:
    """Read and parse a whole file, and put its name in any ValueError."""
    with _open_input(name) as file:
        try:
            return parse(file.read())
        except ValueError as error:
            raise ValueError(f"{'standard input' if name == '-' else name}: {error}") from None


def _print_warnings(warnings: Iterable[LossyEncode]) -> None:
    for warning in warnings:
        print_diagnostic(f"warning: {warning}")


def _print_json(value: object) -> None:
    Terminal(sys.stdout).write_json(msgspec.json.format(_json.encode(value)) + b"\n")


def decode(options: Namespace) -> int:
    """Run `partwise decode`, which prints a streaming response, and return the exit status."""
    keep = options.to == "message"
    stream = decode_sync(_open_input(options.file), options.format, provider=options.provider, keep_response=keep)
    return _print_stream(stream, options.to, options.provider)


def _print_stream(stream: SyncStream[events.Event], view: str, provider: str | None = None) -> int:
    """Print a stream in one of `VIEWS` or in an output's protocol, and return the exit status."""
    terminal = Terminal(sys.stdout)
    with stream, suppress(StreamError):
        if view == "pretty":
            pretty = PrettyPrinter(terminal)
            for event in stream:
                pretty.show(event)
        elif view == "text":
            for event in stream:
                if isinstance(event, events.TextDelta):
                    terminal.write_text(event.delta)
        elif view == "message":
            stream.collect()
        elif view == "content":
            lines = outputs.encoder("ndjson")
            for block in stream | stages.assemble():
                terminal.write_json(lines.feed([block]))
        else:
            name = "ndjson" if view == "events" else view
            for data in stream | stages.encode(
                name,
                provider=provider,
                error_details=True if name not in ("ai-sdk-ui", "ag-ui") else None,
                on_warning=lambda warning: _print_warnings([warning]),
                on_error=id,
            ):
                terminal.write_json(data)
    response = stream.response
    if view == "message":
        terminal.write_json(_json.encode(response.message) + b"\n")
    if view == "text" and terminal.is_terminal:
        terminal.write_text("\n")
    if view in ("text", "content", "message", "events", "sse", "ndjson"):
        for warning in response.warnings:
            print_diagnostic(f"warning: {warning.message}")
    if response.error:
        print_diagnostic(f"{response.error.kind} error: {response.error.message}")
        return 2 if response.error.kind == "transport" else 1  # the file could not be read
    if response.finish_reason == "error":
        print_diagnostic(f"the model stopped on an error: {response.raw_finish_reason}")
        return 1
    return 0


def demo(options: Namespace) -> int:
    """Run `partwise demo`, which prints the bundled samples, and return the exit status."""
    status = 0
    for name in _SAMPLES:
        Terminal(sys.stdout).write_styled(f"=== {name}, a synthetic sample\n", "1")
        status |= _print_stream(decode_sync((files("partwise.stream") / "samples" / name).open("rb")), "pretty")
    return status


def request(options: Namespace) -> int:
    """Run `partwise request`, which prints a history as a request's body, and return the exit status."""
    tools: list[Any] = _load_file(options.tools, read_values) if options.tools else []
    settings = None
    if options.source:
        provider = options.provider if options.source == options.to else None
        read = partial(requests.decode, format=options.source, provider=provider, strict=options.strict)
        decoded = _load_file(options.file, lambda data: read(_body_or_messages(read_values(data))))
        _print_warnings(decoded.warnings)
        messages, tools, settings = decoded.messages, [*decoded.tools, *tools], decoded.options
        options.model = options.model or (decoded.model if options.source == options.to else None)
    else:
        messages = _load_file(options.file, history.loads)
    encoded = requests.encode(
        messages,
        options.to,
        tools=tools,
        provider=options.provider,
        strict=options.strict,
        model=options.model,
        options=settings,
    )
    _print_warnings(encoded.warnings)
    _print_json(encoded.body)
    return 0


def _body_or_messages(values: list[Any]) -> Any:
    """Return the one request body among a file's JSON values, or else all the values, which are messages."""
    is_body = len(values) == 1 and isinstance(values[0], dict) and not values[0].keys() & {"role", "type"}
    return values[0] if is_body else values


def convert(options: Namespace) -> int:
    """Run `partwise convert`, which prints items in another vocabulary, and return the exit status."""
    source, target, strict = options.source, options.to, options.strict
    items = _load_file(options.file, lambda data: _parse_items(read_values(data), source))
    steps: list[Callable[[Any], conversion.Converted[Any]]] = []
    if source == "ai-sdk":
        steps.append(lambda items: conversion.from_ai_sdk(items, strict=strict))
    steps.append(lambda items: conversion.convert(items, "content" if target == "ai-sdk" else target, strict=strict))
    if target == "ai-sdk":
        steps.append(lambda items: conversion.to_ai_sdk(items, strict=strict))
    for step in steps:
        converted = step(items)
        _print_warnings(converted.warnings)
        items = converted.items
    _print_json(items)
    return 0


def _parse_items(values: list[Any], vocabulary: str) -> list[Any]:
    """Convert JSON values to the vocabulary's types. Raises ValueError, which names the item that does not fit."""
    if vocabulary == "ai-sdk":
        return values
    items = []
    for number, value in enumerate(values):
        try:
            is_string = vocabulary == "rich" and isinstance(value, str)
            items.append(rich.Text(value) if is_string else msgspec.convert(value, conversion.UNIONS[vocabulary]))
        except msgspec.ValidationError as error:
            raise ValueError(f"items[{number}] is not in the {vocabulary} vocabulary: {error}") from None
    return items
