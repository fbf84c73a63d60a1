"""The base of every provider's request encoder.

An encoder handles parts inside `walk`, which keeps the path for warnings and hands out only this provider's echo.
The encoder takes from that echo the keys that it sends, and `walk` warns of any that are left, and of cache control
that was not used. So nothing is lost in silence, even for a case that an encoder's author did not think of.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from hashlib import blake2b
from typing import Any, ClassVar

from msgspec import Struct, field
from msgspec.structs import replace

from partwise.codecs import _json, parts
from partwise.codecs._echo import own_payload, tag_of
from partwise.codecs._json import Object
from partwise.codecs._media import split_data_url
from partwise.codecs.formats._write_request.turns import Placed, Turn, arrange
from partwise.codecs.loss import Losses
from partwise.codecs.parts import ContentPart, Message

_MOST_CACHE_POINTS = 4


class ToolDefinition(Struct, frozen=True):
    """A tool that the model may call. `parameters` is the JSON schema of its input."""

    name: str
    description: str = ""
    parameters: dict[str, Any] = field(default_factory=lambda: {"type": "object", "properties": {}})


def describe(tool: ToolDefinition, schema_key: str) -> Object:
    return _json.present(name=tool.name, description=tool.description or None, **{schema_key: tool.parameters})


def as_functions(tools: list[ToolDefinition]) -> list[Object] | None:
    """Tools in the shape of OpenAI's chat, which Ollama takes too."""
    return [{"type": "function", "function": describe(tool, "parameters")} for tool in tools] or None


def short_hash(text: str) -> str:
    """Nine letters and digits, which suit even the strictest provider as an id."""
    return blake2b(text.encode(errors="replace"), digest_size=5).hexdigest()[:9]


class Encoder(ABC):
    call_id: re.Pattern[str] | None = None  # the ids that the provider takes; None if it matches by name
    caches: ClassVar[bool] = False
    stateful: ClassVar[bool] = False

    def __init__(self, provider: str, lose: Losses) -> None:
        self.provider = provider
        self.lose = lose
        self.echo: Object = {}  # of the part in hand
        self.call_echo: Object = {}  # of the call that the part in hand answers
        self._cache: parts.CacheControl | None = None
        self._cacheable: set[str] = set()
        self._ids: dict[str, int] = {}

    @abstractmethod
    def encode(self, turns: list[Turn], tools: list[ToolDefinition]) -> Object:
        """The conversation's keys of the request."""

    def own_id(self, echo: Object) -> object:
        """The id under which the provider knows a call of its own, if its echo says."""
        return None

    def arrange(self, messages: list[Message]) -> list[Turn]:
        turns = arrange(messages, self._wire_id, self.lose, self.stateful)
        cached = [place.path for turn in turns for place in turn.parts if place.part.cache_control]
        self._cacheable = set(cached[-_MOST_CACHE_POINTS:])
        return turns

    def _wire_id(self, call: parts.ToolUse) -> str:
        if isinstance(own := self.own_id(own_payload(call, self.provider) or {}), str):
            return own
        repeats = self._ids[call.id] = self._ids.get(call.id, -1) + 1
        if self.call_id is None or (not repeats and self.call_id.fullmatch(call.id)):
            return call.id
        return short_hash(f"{repeats}:{call.id}")

    def walk(self, places: Iterable[Placed]) -> Iterator[ContentPart]:
        outer = self.lose.at, self.echo, self.call_echo, self._cache
        for place in places:
            part = place.part
            self.lose.at, self._cache = place.path, part.cache_control
            self.call_echo = (own_payload(place.call, self.provider) if place.call else None) or {}
            self.echo = own_payload(part, self.provider) or {}
            if isinstance(source := getattr(part, "source", None), parts.UrlSource) and (
                inline := split_data_url(source.url)
            ):
                part = replace(part, source=parts.Base64Source(*inline))
            if not self.echo.pop("carried", False):
                yield part
            self._check_leftovers()
        self.lose.at, self.echo, self.call_echo, self._cache = outer

    def attachments(self, result: parts.ToolResult) -> Iterator[ContentPart]:
        at = self.lose.at
        return self.walk(Placed(f"{at}.attachments[{n}]", part) for n, part in enumerate(result.attachments))

    def message_echo(self, turn: Turn) -> Object:
        return own_payload(turn.message, self.provider) or {}

    def _check_leftovers(self) -> None:
        if self.echo:
            self.lose(
                f"the request has no place here for the echo's {', '.join(map(str, self.echo))}", "provider_echoes"
            )
        if self._cache:
            self.lose("the provider takes no cache control" + (" here" if self.caches else ""), "cache_control")

    def take(self, key: str, kind: Any = str) -> Any:
        """The value of this key in the echo, if it has the expected type, which then counts as sent."""
        return self.echo.pop(key) if key in self.echo and isinstance(self.echo[key], kind) else None

    def take_cache(self) -> parts.CacheControl | None:
        cache, self._cache = self._cache, None
        if cache and self.lose.at not in self._cacheable:
            self.lose(f"only the last {_MOST_CACHE_POINTS} cache points of a request are sent", "cache_control")
            return None
        return cache

    def leave_out(self, part: ContentPart, why: str = "") -> None:
        """Warn that the part in hand is not sent."""
        self.echo, self._cache = {}, None
        self.lose(f"{why or self._why_not(part)}, so the part is left out")

    def _why_not(self, part: ContentPart) -> str:
        if isinstance(part, parts.Thinking | parts.RedactedThinking):
            return f"{self.provider} takes back only its own reasoning, with its echo"
        if isinstance(part, parts.Opaque):
            return f"{self.provider} knows no part of the kind {part.kind!r}"
        if getattr(part, "provider_executed", False):
            return f"{self.provider} takes back only the tools that it ran itself, with their echoes"
        source = getattr(part, "source", None)
        if isinstance(source, parts.MediaSource):
            return f"{self.provider} takes no {tag_of(part)} here from a {tag_of(source)} source ({source.media_type})"
        return f"{self.provider} takes no {tag_of(part)} here"

    def object_input(self, call: parts.ToolUse) -> Object:
        """A call's input for a provider that takes only an object."""
        if isinstance(call.input, dict) and not call.invalid:
            return call.input
        key = "invalid_json" if call.invalid else "input"
        self.lose(f"the provider takes only an object, so the input is wrapped under {key!r}", "input")
        return {key: call.input}

    def result_text(self, result: parts.ToolResult) -> str:
        if not isinstance(result.content, str):
            self.lose("the provider takes only text, so the JSON becomes a string", "content")
        return _json.as_text(result.content)

    def lose_error_flag(self, result: parts.ToolResult) -> None:
        if result.is_error:
            self.lose("the provider has no error flag, so only the content can say that the tool failed", "is_error")

    def system_texts(self, turn: Turn, is_late: bool = False) -> Iterator[str]:
        """`is_late` says that the turn is being moved to the top from within the conversation."""
        if is_late:
            self.lose.at = turn.path
            self.lose("the provider takes system text only at the top, so it is moved there")
        for part in self.walk(turn.parts):
            if isinstance(part, parts.Text) and part.text.strip():
                yield part.text
            else:
                self.leave_out(part, "a system message takes only text that is not blank")

    def document_name(self, document: parts.Document) -> str:
        """Its name, or one that depends on its contents alone, so that it is the same on every turn."""
        if document.name:
            return document.name
        from mimetypes import guess_extension

        extension = guess_extension(document.source.media_type or "") or ""
        return f"document-{short_hash(_json.dumps(document.source))}{extension}"


class AlternatingEncoder(Encoder):
    """For providers that take system text apart, and then user and assistant turns in strict alternation."""

    @abstractmethod
    def blocks(self, turn: Turn) -> Iterator[Object]:
        """The blocks of one user, assistant or tool turn."""

    @abstractmethod
    def text_blocks(self, text: str) -> Iterator[Object]:
        """The blocks for a text, and for the cache control of the part in hand."""

    def alternate(self, turns: list[Turn]) -> tuple[list[Object], list[tuple[str, list[Object]]]]:
        """The system blocks, and the role and blocks of each message."""
        system: list[Object] = []
        messages: list[tuple[str, list[Object]]] = []
        for turn in turns:
            role = "assistant" if turn.role == "assistant" else "user"
            if turn.role == "system":
                system += (
                    block for text in self.system_texts(turn, bool(messages)) for block in self.text_blocks(text)
                )
            elif not (blocks := list(self.blocks(turn))):
                continue
            elif messages and messages[-1][0] == role:
                messages[-1][1].extend(blocks)
            else:
                if not messages and role == "assistant":
                    self.lose.at = turn.path
                    self.lose("the provider wants the user to speak first, so a short user turn is put in")
                    messages.append(("user", list(self.text_blocks("Begin."))))
                messages.append((role, blocks))
        return system, messages
