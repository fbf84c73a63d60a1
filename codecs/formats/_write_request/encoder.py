"""The base of every format's request encoder.

An encoder handles parts inside `walk`, which keeps the path for warnings and hands out only this provider's echo.
The encoder takes from that echo the keys that it sends, and `walk` warns of any that are left, and of cache control
that was not used. So nothing is lost in silence, even for a case that an encoder's author did not think of.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from functools import cached_property
from hashlib import blake2b
from typing import Any, ClassVar, Self, get_args

from msgspec.structs import replace

from partwise.codecs import parts
from partwise.codecs._common import _json, echo_keys
from partwise.codecs._common._json import Object
from partwise.codecs._common.echo import own_payload, tag_of
from partwise.codecs._shortening.view import shortened
from partwise.codecs._trust.allowance import Allowance
from partwise.codecs.convert._sources import Media
from partwise.codecs.formats._options import Options
from partwise.codecs.formats._write_request import media, posted, schemas
from partwise.codecs.formats._write_request.cache_points import (
    MAX_CACHE_POINTS,
    needs_cache_points,
    plan_history_points,
    with_cache_points,
    with_text_as_blocks,
)
from partwise.codecs.formats._write_request.options_writer import OptionsWriter
from partwise.codecs.formats._write_request.target import RequestTarget
from partwise.codecs.formats._write_request.tools import ToolDefinition
from partwise.codecs.formats._write_request.turns import (
    PlacedPart,
    Turn,
    count_leading_system,
    pair_calls_with_results,
    to_turns,
)
from partwise.codecs.limits import Limits
from partwise.codecs.loss import Losses
from partwise.codecs.parts import ContentPart, Message

_NO_OPTIONS = Options()
_SCHEMA = "options.response_schema"
_MEDIA = frozenset(get_args(Media))


def short_hash(text: str) -> str:
    """Return a hash of nine letters and digits, which suits even the strictest provider as an id."""
    return blake2b(text.encode(errors="replace"), digest_size=5).hexdigest()[:9]


class Encoder(RequestTarget, ABC):
    """Encodes a history, its tools and its options as one format's request, in three steps: begin, write, finish."""

    options_writer: ClassVar[type[OptionsWriter]]
    messages_key: ClassVar[str] = "messages"  # of the list of messages in the body
    stateful: ClassVar[bool] = False
    plain_schemas: ClassVar[bool] = False  # whether a tool's can have no references and no alternatives
    strict_tool: ClassVar[Object] = {}  # the fields that hold a tool to its schema, as OpenAI's strict mode does

    def __init__(self, format: str, provider: str, model: str | None, lose: Losses) -> None:
        super().__init__(format, provider, model, lose)
        self.echo: Object = {}  # of the current part
        self.call_echo: Object = {}  # of the call that the current part answers
        self.is_posted = False  # by a client, in this same format
        self._cache: parts.CacheControl | None = None
        self._cache_points: dict[str, parts.CacheControl] = {}  # by path, as they are to be sent
        self._free_text_tools: set[str] = set()  # that are declared as functions with one string, `input`
        self._ids: dict[str, int] = {}
        self._posted_turns: list[Turn] = []  # by a client, in any format
        self._is_legal_id = re.compile(self.profile.call_id, re.ASCII).fullmatch

    @abstractmethod
    def write_conversation(self, turns: list[Turn]) -> Object:
        """Return the keys of the request that hold the history."""

    @abstractmethod
    def declare_tools(self, tools: Iterator[ToolDefinition]) -> Object:
        """Return the keys that hold the tools, of which there is at least one.

        Each is current as a part is in `walk`.
        """

    @abstractmethod
    def accepts_media(self, part: Media) -> bool:
        """Return whether the provider takes this media from a user or a tool. Its media type is empty if unknown."""

    def filter_turns(self, turns: list[Turn]) -> list[Turn]:
        """Return the turns without what the provider must not get back, before calls and results are paired."""
        return turns

    def provider_call_id(self, echo: Object) -> object:
        """Return the id under which the provider knows a call of its own, if its echo says."""
        return None

    def needs_headers(self, message: Object) -> bool:
        """Return whether a request's headers depend on this message of its body."""
        return False

    def encode(
        self, messages: list[Message], tools: list[ToolDefinition], options: Options | None, limits: Limits
    ) -> Object:
        """Return the whole body of a request."""
        declared = self.begin(messages, tools, options, limits)
        return self.finish(_json.merged(self.write(self.messages_to_send(messages)), declared))

    def begin(
        self, messages: list[Message], tools: list[ToolDefinition], options: Options | None, limits: Limits
    ) -> Object:
        """Set up the tools, options and limits of a request, and return the keys that declare the tools."""
        self.allowance = Allowance(limits)
        self._tools = tools
        self._options = options or _NO_OPTIONS
        listed = posted.tools_to_declare(tools, messages, self)
        declared = self.declare_tools(self._walk_tools(listed)) if listed else {}
        writer = self.options_writer(self, self._options, bool(tools))
        self.is_posted = writer.posted is writer.options.as_posted
        self._instruction = writer.instruction()
        self._adds_cache_points = self._options.cache == "auto" and needs_cache_points(self.profile)
        return declared

    def messages_to_send(self, messages: list[Message]) -> Sequence[Message]:
        """Return the history without what its shortenings and compactions leave out."""
        return shortened(messages, self.provider, self.profile.binds_thinking, self.is_posted, self.model)

    def finish(self, body: Object, known: Sequence[object] = ()) -> Object:
        """Return the body with its options and automatic cache points. Its messages are shared, and stay as they were.

        `known` stands for the first messages in the search for cache points: one that is no dict has none.
        """
        body = self.options_writer(self, self._options, bool(self._tools)).write(body)
        return with_cache_points(body, self.profile, known) if self._adds_cache_points else body

    def fork(self, lose: Losses) -> Self:
        """Return a copy that goes on from here, with the ids and names that are taken, and leaves this one as it is."""
        forked = object.__new__(type(self))
        vars(forked).update(
            {name: value.copy() if type(value) is dict else value for name, value in vars(self).items()}
        )
        forked.lose, forked.allowance = lose, copy(self.allowance)
        return forked

    def write(self, messages: Sequence[Message], first: int = 0) -> Object:
        """Return the keys that hold the history. `first` is the index in it of the first of these messages."""
        turns, tools, as_posted = to_turns(messages, first), self._tools, self._options.as_posted
        turns = posted.without_tool_only_blocks(turns, self)
        if not self.profile.system_in_place:
            self._turn_late_system_into_user(turns)
        turns = pair_calls_with_results(self.filter_turns(turns), self._with_wire_id_and_name, self.lose, self.stateful)
        if instruction := self._instruction:
            self._instruction = None
            schema_turn = Turn(
                "system", _SCHEMA, Message.system(instruction), [PlacedPart(_SCHEMA, parts.Text(instruction))]
            )
            turns.insert(count_leading_system(turns), schema_turn)
        if self.profile.cache in ("cache_control", "cachePoint"):
            posted.move_cache_points(turns, tools, as_posted, self)
        # A client marks points for the vendor that it expects, and one that takes none caches by itself.
        self._needs_no_points = as_posted is not None and self.profile.cache is None
        self._posted_turns = turns if as_posted else []
        if self.profile.cache:
            self._cache_points |= plan_history_points(turns)
        for last in turns[-1].parts if tools and turns else ():
            if type(last.part) is parts.ToolUse and not last.part.provider_executed:
                self.lose.at = last.path
                self.lose.advise("the call has no result yet, and the provider refuses a request without one")
        written = self.write_conversation(turns)
        return with_text_as_blocks(written) if self._adds_cache_points else written

    def _turn_late_system_into_user(self, turns: list[Turn]) -> None:
        """Make each system turn after the leading ones a user turn, with a warning.

        Moved to the top, it would change how every later request begins.
        """
        for turn in turns[count_leading_system(turns) :]:
            if turn.role != "system":
                continue
            self.lose.at = turn.path
            self.lose("the model takes system text only at the top, so this stays in place as the user's text")
            texts = []
            for placed in turn.parts:
                if isinstance(placed.part, parts.Text | parts.ToolResult):
                    texts.append(placed)
                else:
                    self.lose.at = placed.path
                    self.leave_out(placed.part, "a system message takes only text")
            turn.role, turn.parts, turn.message = "user", texts, replace(turn.message, provider_echoes=())

    def _walk_tools(self, tools: list[ToolDefinition]) -> Iterator[ToolDefinition]:
        """Yield each tool with the name and schema to send, making its echo current. A repeated name is left out."""
        seen: set[str] = set()
        for number, tool in enumerate(tools):
            self.lose.at, self.echo = f"tools[{number}]", own_payload(tool, self.format) or {}
            if (name := self.wire_name(tool.name)) in seen:
                self.lose(f"an earlier tool is named {tool.name!r} too, so this one is left out")
                continue
            seen.add(name)
            schema = schemas.for_tool(tool.parameters, self.lose_schema, self.allowance, self.plain_schemas)
            for echo in tool.provider_echoes if not self.echo else ():
                if isinstance(echo.payload, dict) and echo_keys.takes_free_text(echo.payload):
                    self._free_text_tools.add(name)
                if isinstance(echo.payload, dict) and (lost := posted.tool_settings(echo.payload)):
                    if "strict" in lost and self.strict_tool and not schemas.why_not_strict(schema):
                        self.echo = echo_keys.with_extra_fields(self.strict_tool)
                        lost.remove("strict")
                    if lost:
                        self.lose(f"{self.format} does not get the tool's {', '.join(lost)}")
            yield replace(tool, name=name, parameters=schema)
        self.echo = {}

    def lose_schema(self, detail: str) -> None:
        """Report a loss in the current tool's schema."""
        self.lose(detail, "parameters")

    def _with_wire_id_and_name(self, call: parts.ToolUse) -> parts.ToolUse:
        """Return the call with a unique id and a name that the provider takes."""
        id = self.provider_call_id(own_payload(call, self.provider) or {}) if call.provider_echoes else None
        if not isinstance(id, str):
            repeats = self._ids[call.id] = self._ids.get(call.id, -1) + 1
            id = call.id if not repeats and self._is_legal_id(call.id) else short_hash(f"{repeats}:{call.id}")
        name = self.wire_names.get(call.name) or self.wire_name(call.name or "unnamed")
        return call if id == call.id and name == call.name else replace(call, id=id, name=name)

    def walk(self, places: Iterable[PlacedPart], role: str = "user") -> Iterator[ContentPart]:
        """Yield each part with its path, echo and cache control made current, and then warn of what was not used.

        Media from a user or a tool is yielded only if the provider accepts it, and else as text if it can be.
        """
        lose, provider = self.lose, self.provider
        outer = lose.at, self.echo, self.call_echo, self._cache
        for placed in places:
            part: Any = placed.part
            lose.at, self._cache = placed.path, part.cache_control or placed.cache
            self.echo = echo = (own_payload(part, provider) or {}) if part.provider_echoes else {}
            if placed.call is not None:
                self.call_echo = (own_payload(placed.call, provider) or {}) if placed.call.provider_echoes else {}
            if echo and echo_keys.is_carried(echo):
                part, self.echo = None, _json.without(echo, *echo_keys.CARRIED)
            elif type(part) in _MEDIA:
                part = self._adapt_media(part, role)
            if part is not None:
                yield part
            if self.echo or self._cache:
                self._warn_of_leftovers(placed)
        lose.at, self.echo, self.call_echo, self._cache = outer

    def _adapt_media(self, original: Media, role: str) -> ContentPart | None:
        """Return the media normalized, or as text if the provider does not take it, or None if it is left out."""
        part = media.normalize_media(original, self.profile.vendor)
        if role == "assistant":
            return part or (original if self.echo else self._leave_out_empty(original))
        if part is None:
            return self._leave_out_empty(original)
        if self.accepts_media(part):
            return part
        name = getattr(original, "name", None)
        if isinstance(part.source, parts.UrlSource):
            self.lose(f"{self.provider} cannot fetch this {tag_of(part)}, so the model gets its URL as text", "source")
            text = media.link_as_text(part.source.url, name, part.source.media_type)
        elif (inline := media.text_of(part)) is not None:
            text = media.document_as_text(inline, name)
        else:
            self.leave_out(part)
            return None
        self.echo = {}
        return parts.Text(text)

    def _leave_out_empty(self, part: Media) -> ContentPart | None:
        """Warn that a media part with no usable data is left out, and return None."""
        self.leave_out(part, "its data is empty or not base64")
        return None

    def attachments(self, result: parts.ToolResult) -> Iterable[ContentPart]:
        """Iterate over a result's attachments, as `walk` does over parts."""
        if not result.attachments:
            return ()
        at = self.lose.at
        return self.walk([PlacedPart(f"{at}.attachments[{n}]", part) for n, part in enumerate(result.attachments)])

    def message_echo(self, turn: Turn) -> Object:
        """Return this provider's echo on the turn's message, or an empty object."""
        return own_payload(turn.message, self.provider) or {}

    def message_fields(self, turn: Turn) -> Object:
        """Return what a posted message had besides its content, such as a `name`."""
        return echo_keys.extra_fields(self.message_echo(turn)) if turn.message.provider_echoes else {}

    def _warn_of_leftovers(self, placed: PlacedPart) -> None:
        """Warn of the current part's echo keys and cache control that the encoder did not take."""
        if keys := ", ".join(str(key) for key in self.echo if key not in echo_keys.NEVER_SENT):
            self.lose(f"the request has no place here for the echo's {keys}", "provider_echoes")
        if self._cache and placed.part.cache_control and not self._needs_no_points:
            self.lose("the provider takes no cache control" + (" here" if self.profile.cache else ""), "cache_control")

    def take(self, key: str, kind: Any = str) -> Any:
        """Remove and return this key of the current echo, so that it counts as sent.

        Return None if it is not a `kind`.
        """
        echo = self.echo
        return echo.pop(key) if key in echo and isinstance(echo[key], kind) else None

    def with_fields(self, block: Object) -> Object:
        """Return the block with the keys that it came with and that no part has a place for."""
        return _json.merged(block, fields) if self.echo and (fields := self.take(echo_keys.FIELDS, dict)) else block

    def take_cache(self) -> parts.CacheControl | None:
        """Return the cache control to send for the current part, if any, which then counts as sent."""
        if self._cache is None or self.profile.cache is None:
            return None
        asked, self._cache = self._cache, None
        planned = self._cache_points.get(self.lose.at)
        if planned is None:
            self.lose(f"a request takes {MAX_CACHE_POINTS} cache points, each on a whole part", "cache_control")
        elif planned != asked:
            self.lose("an hour cannot follow five minutes, so this point lasts five minutes too", "cache_control")
        return planned

    def add_cache_control(self, block: Object) -> Object:
        """Return the block with the current part's cache control as a key of its own."""
        if self._cache is None:
            return block
        if posted := self.take("cache", dict):
            self._cache = None
            return block | dict(posted)
        if self.profile.cache == "prompt_cache_breakpoint":  # any number: the provider itself picks the last ones
            if self._cache.ttl == "one_hour":
                self.lose("the provider keeps a cache point for 30 minutes, not for an hour", "cache_control")
            self._cache = None
            return block | {"prompt_cache_breakpoint": {"mode": "explicit"}}
        if (cache := self.take_cache()) is None:
            return block
        return block | {"cache_control": {"type": "ephemeral"} | ({"ttl": "1h"} if cache.ttl == "one_hour" else {})}

    def leave_out(self, part: ContentPart, why: str = "") -> None:
        """Warn that the current part is not sent."""
        self.echo, self._cache = {}, None
        if type(part) is parts.Thinking and self.lose.at in self._stale_reasoning_paths:
            return
        if why and isinstance(part, parts.Opaque):  # it may be anything, such as tools
            why = f"{why}, and this is of the kind {part.kind!r}"
        self.lose(f"{why or self._why_left_out(part)}, so the part is left out")

    @cached_property
    def _stale_reasoning_paths(self) -> set[str]:
        """The paths of the posted reasoning that is left out without a warning."""
        return posted.stale_reasoning_paths(self._posted_turns)

    def _why_left_out(self, part: ContentPart) -> str:
        """Return the default explanation of why the provider does not take this part."""
        if isinstance(part, parts.Thinking | parts.RedactedThinking):
            return f"{self.provider} takes back only its own reasoning, with its echo"
        if isinstance(part, parts.Opaque):
            return f"{self.provider} knows no part of the kind {part.kind!r}"
        if getattr(part, "provider_executed", False):
            return f"{self.provider} takes back only the tools that it ran itself, with their echoes"
        source = getattr(part, "source", None)
        if isinstance(source, parts.MediaSource):
            kind = source.media_type or "of no known type"
            return f"{self.provider} takes no {tag_of(part)} here from a {tag_of(source)} source ({kind})"
        return f"{self.provider} takes no {tag_of(part)} here"

    def object_input(self, call: parts.ToolUse) -> Object:
        """Return a call's input for a provider that takes only an object. Anything else is wrapped in one."""
        if isinstance(call.input, dict) and not call.invalid:
            return call.input
        key = "invalid_json" if call.invalid else "input"
        if call.invalid or call.name not in self._free_text_tools:
            self.lose(f"the provider takes only an object, so the input is wrapped under {key!r}", "input")
        return {key: call.input}

    def result_text(self, result: parts.ToolResult) -> str:
        """Return a result's content as text, with a warning if JSON has to become a string."""
        if isinstance(result.content, str):
            return result.content
        if not posted.had_to_be_json(result):
            self.lose("the provider takes only text, so the JSON becomes a string", "content")
        return _json.dumps(result.content)

    def lose_error_flag(self, result: parts.ToolResult) -> None:
        """Warn, if the result is an error, that the provider has no flag to say so."""
        if result.is_error:
            self.lose("the provider has no error flag, so only the content can say that the tool failed", "is_error")

    def system_texts(self, turn: Turn) -> Iterator[str]:
        """Yield the texts of a system turn that are not blank, and warn of its other parts."""
        for part in self.walk(turn.parts):
            if isinstance(part, parts.Text) and part.text.strip():
                yield part.text
            else:
                self.leave_out(part, "a system message takes only text that is not blank")

    def document_name(self, document: parts.Document) -> str:
        """Return the document's name, or one made from its contents alone, so that it is the same on every turn."""
        if document.name:
            return document.name
        from mimetypes import guess_extension

        extension = guess_extension(document.source.media_type or "") or ""
        return f"document-{short_hash(_json.dumps(document.source))}{extension}"
