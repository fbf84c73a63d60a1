"""Saves and loads a conversation as JSON: an array of messages.

A part of a type that this version does not know loads as an Opaque, and is saved again as it was.
"""

import math
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, get_args

import msgspec
from msgspec.structs import replace

from partwise.codecs._arguments.checks import as_messages
from partwise.codecs._common import _json, echo_keys
from partwise.codecs._common.echo import tag_of
from partwise.codecs._common.tool_definition import ToolDefinition
from partwise.codecs._files.reading import MAX_FILE_DEPTH, read_values
from partwise.codecs._files.replacing import replace_file
from partwise.codecs._shortening import estimate
from partwise.codecs._shortening.view import shortened
from partwise.codecs.parts import ROLE_ALIASES, ContentPart, Message, Opaque, ToolResult

__all__ = ["dumps", "estimate_tokens", "load", "loads", "save"]

_KNOWN_TYPES = [tag_of(part) for part in get_args(ContentPart)]


def dumps(messages: Iterable[Message]) -> bytes:
    """The history as UTF-8 JSON. Raises ValueError for a value nested too deeply to write."""
    messages = as_messages(messages, check_parts=False)
    data = _json.encode(
        [replace(message, content=list(map(_unwrap_unknown_part, message.content))) for message in messages]
    )
    if _json.nests_deeper(data, MAX_FILE_DEPTH):
        raise ValueError(f"the history is nested more than {MAX_FILE_DEPTH} deep, and could not be loaded again")
    return data


def loads(data: bytes | str) -> list[Message]:
    """A history from a JSON array of messages, or from messages one after another.

    Raises ValueError with the cause and the place.
    """
    messages = []
    for number, value in enumerate(read_values(data)):
        if isinstance(value, dict) and isinstance(content := value.get("content"), list):
            value["content"] = list(map(_wrap_unknown_part, content))
            if role := ROLE_ALIASES.get(str(value.get("role"))):  # the first release saved a role as it was given
                value["role"] = role
        try:
            messages.append(msgspec.convert(value, Message))
        except msgspec.ValidationError as error:
            raise ValueError(f"messages[{number}] is not a message: {error}") from None
    return messages


def save(messages: Iterable[Message], path: str | os.PathLike[str]) -> None:
    """Write the history to a file, durably. If that fails, the old file is as it was.

    The file keeps its mode, and a symlink stays one. Its folder must be writable. Raises OSError, or ValueError as
    `dumps` does.
    """
    if isinstance(messages, str | os.PathLike) and isinstance(path, list):
        raise TypeError("the history comes first; write save(messages, path)")
    replace_file(path, dumps(messages) + b"\n")


def load(path: str | os.PathLike[str]) -> list[Message]:
    """Read a history from a file. Raises OSError, or ValueError as `loads` does."""
    return loads(Path(path).read_bytes())


def estimate_tokens(messages: Iterable[Message], tools: Iterable[ToolDefinition | Mapping[str, Any]] = ()) -> int:
    """Roughly how many input tokens a request has, after the history's shortenings. It needs no tokenizer.

    It goes by the kinds of character. Beside OpenAI's tokenizers it is 10 to 30% high on English, code and JSON, 30%
    low on base64, and up to three times too high on Russian and Hindi. A picture counts 1,600.
    """
    defined = (dict(tool) if isinstance(tool, Mapping) else getattr(tool, "definition", tool) for tool in tools)
    return math.ceil(estimate.of_messages(shortened(as_messages(messages), None)) + estimate.of_tools(defined))


def _wrap_unknown_part(part: Any) -> Any:
    if isinstance(part, dict) and part.get("type") == "tool_result" and isinstance(part.get("attachments"), list):
        return part | {"attachments": list(map(_wrap_unknown_part, part["attachments"]))}
    if not isinstance(part, dict) or not isinstance(part.get("type"), str) or part["type"] in _KNOWN_TYPES:
        return part
    return {"type": "opaque", "kind": part["type"], "provider_echoes": [echo_keys.unknown_part_echo(part)]}


def _unwrap_unknown_part(part: ContentPart) -> Any:
    if isinstance(part, ToolResult) and part.attachments:
        return replace(part, attachments=list(map(_unwrap_unknown_part, part.attachments)))
    if isinstance(part, Opaque) and len(part.provider_echoes) == 1:
        return echo_keys.unknown_part(part) or part
    return part
