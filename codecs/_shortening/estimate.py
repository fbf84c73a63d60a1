"""Estimates a request's size in tokens, with no tokenizer. The weights lean towards too many."""

import math
import string
from collections.abc import Iterable, Sequence
from typing import Any

from partwise.codecs import parts
from partwise.codecs._common import _json, echo_queries
from partwise.codecs._common.media_types import family
from partwise.codecs._shortening.files import files_in

_PROSE = (string.ascii_lowercase + " ").encode()
# Tokens for a character of prose, for any other in ASCII, and for a byte outside it.
_OF_PROSE, _OF_THE_REST, _OF_A_WIDE_BYTE = 0.21, 0.7, 0.4
_OF_A_PART = 4
_OF_A_PICTURE = 1600  # and the least for any other file, whose size in tokens its bytes do not tell
_MAX_IN_A_PICTURE = 32 * _OF_A_PICTURE
_BASE64_IN_A_TOKEN = 40  # of a PDF, a sound or a video
_MAX_OF_A_FILE = 8 * _OF_A_PICTURE  # a guess that is too low costs a refusal, and one that is too high costs the file
_ENCRYPTED_IN_A_TOKEN = 8  # characters; 5 to 11 in recordings of Responses and Gemini
_WIDE = bytes(range(128, 256))


def of_text(text: str) -> float:
    """Return the estimated tokens of a text, from the kinds of characters in it."""
    data = text.encode(errors="replace")
    rest = data.translate(None, _PROSE)
    narrow = len(rest) if text.isascii() else len(rest.translate(None, _WIDE))
    return (len(data) - len(rest)) * _OF_PROSE + narrow * _OF_THE_REST + (len(rest) - narrow) * _OF_A_WIDE_BYTE


def of_messages(messages: Iterable[parts.Message]) -> float:
    """Return the estimated tokens of all the parts of these messages."""
    return sum(of_part(part) for message in messages for part in message.content)


def of_words(messages: Iterable[parts.Message]) -> float:
    """Return the estimated tokens of the texts and results alone, which every provider counts by their length."""
    said = (part for message in messages for part in message.content)
    texts = (part.text if type(part) is parts.Text else getattr(part, "content", "") for part in said)
    return sum(of_text(_json.as_text(text)) for text in texts)


def most_in_files(messages: Sequence[parts.Message]) -> float:
    """Return how many tokens the files could hold at the very most, since their estimate is only a guess."""
    most = 0.0
    for file in files_in(messages):
        if isinstance(file, parts.Image | parts.ImageOutput):
            most += _MAX_IN_A_PICTURE
        elif isinstance(file.source, parts.Base64Source):
            most += max(len(file.source.data), _MAX_IN_A_PICTURE)
        else:
            return math.inf
    return most


def of_tools(tools: Iterable[Any]) -> float:
    """Return the estimated tokens of these tools' definitions."""
    named = (tool if isinstance(tool, dict) else [tool.name, tool.description, tool.parameters] for tool in tools)
    return sum(of_text(_json.dumps(tool)) + _OF_A_PART for tool in named)


def of_part(part: parts.ContentPart) -> float:
    """Return the estimated tokens of one part."""
    match part:
        case parts.Text():
            size = of_text(part.text) + _of_encrypted_reasoning(part)
        case parts.Thinking():
            size = max(of_text(part.text), _of_encrypted_reasoning(part))
        case parts.ToolUse():
            size = of_text(part.name + _json.as_text(part.input)) + _OF_A_PART + _of_encrypted_reasoning(part)
        case parts.ToolResult():
            size = of_text(_json.as_text(part.content)) + sum(map(of_part, part.attachments)) + _OF_A_PART
        case parts.Citation():
            size = of_text(part.snippet)
        case parts.Opaque() | parts.RedactedThinking():
            size = sum(len(_json.encode(echo.payload)) for echo in part.provider_echoes) / 4
        case _:
            size = _of_media(part.source)
    return size + _OF_A_PART


def _of_encrypted_reasoning(part: parts.ContentPart) -> float:
    """Return the estimated tokens of the encrypted reasoning on a part, whose text may be only a summary."""
    return echo_queries.encrypted_reasoning_length(part) / _ENCRYPTED_IN_A_TOKEN if part.provider_echoes else 0


def _of_media(source: parts.MediaSource) -> float:
    """Return a guess at the tokens of a file."""
    if not isinstance(source, parts.Base64Source) or family(source.media_type) == "image":
        return _OF_A_PICTURE
    if family(source.media_type) == "text" or source.media_type.endswith(("json", "xml", "yaml")):
        return len(source.data) / 4  # three bytes a token
    return min(max(len(source.data) / _BASE64_IN_A_TOKEN, _OF_A_PICTURE), _MAX_OF_A_FILE)
