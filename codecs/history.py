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
    """Encode a history as UTF-8 JSON, with its echoes.

    Args:
        messages: The history.

    Raises:
        TypeError: `messages` holds something other than Messages.
        ValueError: A value is nested more than 400 deep, and could not be loaded again.
    """
    messages = as_messages(messages, check_parts=False)
    data = _json.encode(
        [replace(message, content=list(map(_unwrap_unknown_part, message.content))) for message in messages]
    )
    if _json.nests_deeper(data, MAX_FILE_DEPTH):
        raise ValueError(f"the history is nested more than {MAX_FILE_DEPTH} deep, and could not be loaded again")
    return data


def loads(data: bytes | str) -> list[Message]:
    """Parse a history that `dumps` or `save` wrote. For a vendor's own dicts, use `request.decode`.

    Args:
        data: A JSON array of messages, or messages one after another. It may nest 400 deep.

    Raises:
        ValueError: The data is not a history. The message gives the cause and the place.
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
    """Write a history to a file as JSON, durably. If that fails, the old file is as it was.

    Args:
        messages: The history.
        path: The file, whose folder must be writable. It keeps its mode, and a symlink stays one.

    Raises:
        OSError: The file cannot be written.
        TypeError: `messages` holds something other than Messages.
        ValueError: A value is nested too deeply, as for `dumps`.
    """
    if isinstance(messages, str | os.PathLike) and isinstance(path, list):
        raise TypeError("the history comes first; write save(messages, path)")
    replace_file(path, dumps(messages) + b"\n")


def load(path: str | os.PathLike[str]) -> list[Message]:
    """Read a history from a file that `save` wrote.

    Args:
        path: The file.

    Raises:
        OSError: The file cannot be read.
        ValueError: It does not hold a history, as for `loads`.
    """
    return loads(Path(path).read_bytes())


def estimate_tokens(messages: Iterable[Message], tools: Iterable[ToolDefinition | Mapping[str, Any]] = ()) -> int:
    """Estimate the input tokens of a request, after the history's shortenings. It needs no tokenizer.

    It goes by the kinds of character. Beside OpenAI's tokenizers it is 10 to 30% high on English, code and JSON, 30%
    low on base64, and up to three times too high on Russian and Hindi. A picture counts 1,600. It cannot see inside a
    PDF, a sound or a video, and guesses 1,600 to 12,800 for each.

    Args:
        messages: The history.
        tools: The request's tools, as ToolDefinitions, Tools or dicts.

    Raises:
        TypeError: `messages` holds something other than Messages of parts.
    """
    defined = (dict(tool) if isinstance(tool, Mapping) else getattr(tool, "definition", tool) for tool in tools)
    return math.ceil(estimate.of_messages(shortened(as_messages(messages), None)) + estimate.of_tools(defined))


def _wrap_unknown_part(part: Any) -> Any:
    """Return a saved part's JSON, turned into an Opaque's if this version does not know its type."""
    if isinstance(part, dict) and part.get("type") == "tool_result" and isinstance(part.get("attachments"), list):
        return part | {"attachments": list(map(_wrap_unknown_part, part["attachments"]))}
    if not isinstance(part, dict) or not isinstance(part.get("type"), str) or part["type"] in _KNOWN_TYPES:
        return part
    return {"type": "opaque", "kind": part["type"], "provider_echoes": [echo_keys.unknown_part_echo(part)]}


def _unwrap_unknown_part(part: ContentPart) -> Any:
    """Return the original JSON of a part that `_wrap_unknown_part` wrapped, or else the part itself."""
    if isinstance(part, ToolResult) and part.attachments:
        return replace(part, attachments=list(map(_unwrap_unknown_part, part.attachments)))
    if isinstance(part, Opaque) and len(part.provider_echoes) == 1:
        return echo_keys.unknown_part(part) or part
    return part
