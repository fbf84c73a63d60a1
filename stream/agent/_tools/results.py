"""Converts what a tool returned to the output that the model gets."""

from typing import Any

from msgspec.structs import replace

from partwise.codecs import content, parts
from partwise.codecs._common import _json
from partwise.codecs.convert._content import result_to_output
from partwise.codecs.loss import Losses
from partwise.stream._errors.log import log_error


def as_output(result: Any) -> content.ToolOutput:
    """Return a tool's value as an output, or a text that says that it cannot be written.

    That is not called a failure, or the model would have the tool act again.
    """
    try:
        return _as_output(result)
    except Exception as error:
        log_error("a tool's result cannot be written as JSON", error)
        kind = type(result).__name__
        return content.TextOutput(
            f"The tool ran, but its result ({kind}) cannot be written as JSON, so it is not shown."
        )


def _as_output(result: Any) -> content.ToolOutput:
    """Return a tool's value as text, as content with files, or as JSON, by its type."""
    if isinstance(result, content.JsonOutput | content.ErrorJsonOutput):
        return replace(result, value=_plain(result.value))
    if isinstance(result, content.ToolOutput):
        return result
    if isinstance(result, str):
        return content.TextOutput(result)
    listed = result if isinstance(result, list | tuple) else [result]
    if any(isinstance(item, parts.Attachment) for item in listed):
        attachments = [
            item if isinstance(item, parts.Attachment) else parts.Text(_json.as_text(_plain(item))) for item in listed
        ]
        return result_to_output(parts.ToolResult("", "", "", attachments=attachments), Losses())
    return content.JsonOutput(_plain(result))


def _plain(value: Any) -> Any:
    """Return a value as JSON's own types."""
    return _json.plain(_json.with_dataclasses_dumped(value))
