"""Sanitizes what a client posts, so that it cannot speak in another role, give an approval or name a server's file.

An echo goes to its provider as it is, so each is searched for what would do one of those.
"""

import re
from typing import Any, TypeVar

from msgspec.structs import replace

from partwise.codecs import parts
from partwise.codecs._common.echo import OURS, Echoing, ProviderEcho
from partwise.codecs._common.media_types import sniff_type
from partwise.codecs.loss import Losses

_E = TypeVar("_E", bound=Echoing)

_PUBLIC_SCHEMES = ("http://", "https://", "data:")
# Responses lists some of these in its output, but there the server tells the model: the time, or how long to reason.
_SYSTEM_ONLY = re.compile(
    r"system|developer|instruction|configuration|additional_tools|tool_(addition|removal)|reminder|deadline", re.I
)
# What no model writes, so that it cannot be in the echo of a response.
_CLIENT_ONLY = re.compile(
    r"approval_response|^(item_reference|container_upload|compaction_trigger|tool_result|user_input|function_result)$"
    r"|^(function|custom_tool|computer|local_shell|apply_patch)_call_output$|^function_?response$|^guardContent$",
    re.I,
)
_USER_ONLY = re.compile(r"search_?result", re.I)
_URL_KEYS = re.compile(r"(^|_|file|image)ur[il]$|^file_?data$", re.I)
# Servers that run a model on their own machine take a path, or base64, under these.
_PATH_OR_DATA_KEYS = re.compile(r"(image|video|audio)s?|file_?id", re.I)
_PATH = re.compile(r"\A\s*([/~.]|file:)|:/|\\|\.\.", re.I)
_SCALARS = frozenset((str, bool, int))
_MODEL_WRITTEN_KEYS = (
    "input",
    "args",
    "arguments",
    "action",
    "outputs",
    "json",
    "annotations",
    "citations",
    "parameters",
)


def sanitize_message(message: parts.Message, lose: Losses, *, from_a_response: bool) -> parts.Message:
    """Return the message without the parts and echoes that a client may not post.

    `from_a_response` says that its echoes claim to be a model's, and were not made by a reader of requests.
    """
    if _is_trivially_safe(message):
        return message
    sanitizer = _Sanitizer(message.role, lose, from_a_response)
    return sanitizer.sanitize_echoes(replace(message, content=sanitizer.sanitize_parts(message.content)))


def _is_trivially_safe(message: parts.Message) -> bool:
    """Return whether the message has no file and only flat echoes that are not ours, as most do, so needs no check."""
    for part in message.content:
        if hasattr(part, "source") or (type(part) is parts.ToolResult and part.attachments):
            return False
        for echo in part.provider_echoes:
            if echo.provider == OURS or type(echo.payload) is not dict:
                return False
            if not _SCALARS.issuperset(map(type, echo.payload.values())):
                return False
    return not message.provider_echoes


class _Sanitizer:
    """Removes the forbidden parts and echoes from one posted message, and reports each as a loss."""

    def __init__(self, role: str, lose: Losses, from_a_response: bool) -> None:
        self._role = role
        self._lose = lose
        self._from_a_response = from_a_response

    def sanitize_parts(self, posted: list[Any]) -> list[Any]:
        """Return the parts without private files and forbidden echoes. An Opaque that loses its echo goes too."""
        kept = []
        for part in posted:
            if _is_private_source(getattr(part, "source", None)):
                self._lose("a posted file must be inline, uploaded or on the web, so this one is left out")
                continue
            if type(part) is parts.ToolResult and part.attachments:
                part = replace(part, attachments=self.sanitize_parts(part.attachments))
            clean = self.sanitize_echoes(part)
            if clean is part or not isinstance(part, parts.Opaque):
                kept.append(clean)
        return kept

    def sanitize_echoes(self, holder: _E) -> _E:
        """Return the part or message unchanged, or without any echoes if one of them is forbidden."""
        for echo in holder.provider_echoes:
            if why := self._echo_violation(echo):
                self._lose(f"a posted block or echo may not {why}, so it is left out")
                return replace(holder, provider_echoes=())
        return holder

    def _echo_violation(self, echo: ProviderEcho) -> str | None:
        """Return the forbidden thing that the echo would do, in words for a warning, or None."""
        if echo.provider == OURS and self._from_a_response:  # a saved history would turn it into any part
            return "pass for our own"
        for key, value in echo.payload.items() if isinstance(echo.payload, dict) else ():
            for block in value if isinstance(value, list) else [value]:
                if isinstance(block, dict) and (block or key == "item") and (why := self._block_violation(block, key)):
                    return why
        return None

    def _block_violation(self, block: dict[str, Any], key: str) -> str | None:
        """Return the forbidden thing that an object under `key` in an echo's payload would do, or None."""
        kinds, has_other_role = [], False
        for name, value in block.items():
            name = name.casefold() if len(name) == 4 else ""  # a server written in Go reads `Role` as `role`
            if name == "type" and isinstance(value, str):
                kinds.append(value)
            elif name == "role" and value not in (None, self._role):
                has_other_role = True
        if self._role != "system" and (has_other_role or any(map(_SYSTEM_ONLY.search, kinds or block))):
            return "speak in another role"
        if self._from_a_response:
            names = [*kinds, *block]
            if any(map(_CLIENT_ONLY.search, names)) or (self._role != "user" and any(map(_USER_ONLY.fullmatch, names))):
                return "answer or approve in the model's name"
        # A user's own item is one that its reader has looked into.
        if "mcp_approval_response" in kinds and (self._role, key, len(kinds)) != ("user", "item", 1):
            return "approve a call"
        if self._from_a_response and key == "item" and not kinds:  # Responses takes it for an `item_reference`
            return "refer to a stored item"
        return "name a file on a server" if _names_a_private_file(block) else None


def _is_private_source(source: object) -> bool:
    """Return whether a media source names a file that is not inline, uploaded or on the web."""
    if isinstance(source, parts.UrlSource):
        return not source.url.lower().startswith(_PUBLIC_SCHEMES)
    return isinstance(source, parts.FileIdSource) and is_private_id(source.id)


def is_private_id(id: str) -> bool:
    """Return whether a file id is really a path or a URL such as `s3://`, which an encoder would pass on.

    An uploaded file's id may be an `https://` URL, so that is allowed.
    """
    return not id.lower().startswith("https://") and bool(_PATH.search(id))


def _names_a_private_file(block: dict[str, Any]) -> bool:
    """Return whether the block has a path or a non-public URL, at any depth, under a key that locates a file."""
    objects = [block]
    while objects:
        for key, member in objects.pop().items():
            if not member or key in _MODEL_WRITTEN_KEYS:
                continue
            texts, values = [], [member]
            for value in values:  # which grows by what its lists hold
                if isinstance(value, str):
                    texts.append(value)
                elif isinstance(value, dict):
                    objects.append(value)
                elif isinstance(value, list):
                    values += value
            if texts and _has_private_location(key, texts):
                return True
    return False


def _has_private_location(key: str, texts: list[str]) -> bool:
    """Return whether `key` locates a file, and one of its values is a path or a non-public URL."""
    may_be_data = _PATH_OR_DATA_KEYS.fullmatch(key)
    if not (may_be_data or _URL_KEYS.search(key)):
        return False
    locations = (text for text in texts if text and not text[:8].lower().startswith(_PUBLIC_SCHEMES))
    # A JPEG in base64 begins with a slash.
    return any(not may_be_data or (is_private_id(location) and not sniff_type(location)) for location in locations)
