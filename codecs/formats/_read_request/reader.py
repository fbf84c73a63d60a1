"""The base of every format's request reader.

A reader makes a part of whatever has one. The keys that the part has no place for, and whole blocks of unknown types,
go in an echo, from which the same format's encoder puts them back.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import Any, ClassVar

from msgspec import Struct
from msgspec.structs import replace

from partwise.codecs import parts
from partwise.codecs._common import echo_keys, tool_names
from partwise.codecs._common._json import Object, field_of, present, without
from partwise.codecs._common.echo import ProviderEcho, own_payload
from partwise.codecs._common.media_types import OCTET_STREAM, guess_type
from partwise.codecs._trust import envelope
from partwise.codecs._trust.allowance import ITEM, TOOL, OverLimit
from partwise.codecs._trust.budget import Budget
from partwise.codecs._trust.distrust import sanitize_message
from partwise.codecs._trust.signer import Signer
from partwise.codecs.convert._sources import source_of
from partwise.codecs.formats._read_request.decoded import Decoded
from partwise.codecs.formats._read_request.settings import PostedSettings
from partwise.codecs.formats._write_request.tools import ToolDefinition
from partwise.codecs.formats.profiles import profile_for
from partwise.codecs.limits import Limits
from partwise.codecs.loss import Losses

_REQUIRED: Any = object()
_CACHE_KEYS = ("cache_control", "prompt_cache_breakpoint")
_TYPE_NAMES = {str: "a string", dict: "an object", list: "a list", bool: "true or false"}


class _PathScope(Struct):
    """A context manager that appends a key to the path of warnings and errors.

    It costs much less than `contextmanager` would, and a body may have one for each part.
    """

    lose: Losses
    at: str
    key: str

    def __enter__(self) -> None:
        self.lose.at = f"{self.at}.{self.key}"

    def __exit__(self, *_: object) -> None:
        self.lose.at = self.at


class BaseRequestReader(ABC):
    """Reads one posted request. `lose.at` is the path of the current object, for warnings and errors."""

    conversation_keys: ClassVar[tuple[str, ...]] = ("messages",)  # the first has the messages
    context_keys: ClassVar[tuple[str, ...]] = ("stream_options",)
    repeated_keys: ClassVar[tuple[str, ...]] = ()  # settings that the reply repeats, so they are context too

    def __init__(
        self, format: str, provider: str, limits: Limits, lose: Losses, signer: Signer | None, path: str | None
    ) -> None:
        self.format = format
        self.provider = provider
        self.lose = lose
        self.signer = signer
        self.path = path  # of the request's URL
        self.budget = Budget(limits)
        self.body: Object = {}
        self.messages: list[parts.Message] = []
        self.tool_names: dict[str, str] = {}  # by call id
        self._found_tools: dict[str, ToolDefinition] = {}  # that the history defines, by name
        self._refused_ids: list[tuple[str, str]] = []  # of the current message, each after its path

    @abstractmethod
    def read_conversation(self) -> None:
        """Read each message of the body, and give it to `add_message`."""

    def read_tool(self, tool: Object) -> list[ToolDefinition] | None:
        """Return the tools that one entry of `tools` defines, or None if it is a built-in tool."""
        return None

    def read_options(self, settings: PostedSettings) -> None:  # noqa: B027 - a browser's protocol has none
        """Take from the settings those that Options has."""

    def normalize_body(self, body: Object) -> Object:
        """Return the body in the one spelling that the other methods read."""
        return body

    def read(self, posted: Any) -> Decoded:
        """Decode a posted body, or a bare list of messages, within the limits."""
        body = self.budget.body(posted)
        body = {self.conversation_keys[0]: body} if isinstance(body, list) else body
        if not isinstance(body, dict):
            raise ValueError(f"a request must be a JSON object or a list of messages, not {body!r:.80}")
        self.body = body = self.normalize_body(body)
        for key in (*self.conversation_keys, "tools"):
            self.budget.count_parts(body.get(key))
        model, stream = self.get(body, "model", str, None), self.get(body, "stream", bool, False)
        self.is_legal_id = re.compile(profile_for(self.format, self.provider, model).call_id, re.ASCII).fullmatch
        self.read_conversation()
        self.lose.at = ""
        tools: list[ToolDefinition] = []
        built_in: list[tuple[int, Object]] = []
        for position, tool in enumerate(self.iter_objects(body, "tools")):
            defined = self.read_tool(tool)
            if defined is None:
                built_in.append((position, tool))
            else:
                tools += defined
        listed = {tool.name for tool in tools}
        tools += (tool for name, tool in self._found_tools.items() if name not in listed)
        settings = PostedSettings(self._collect_settings())
        self.read_options(settings)
        return Decoded(
            format=self.format,
            provider=self.provider,
            messages=self.messages,
            tools=tools,
            options=settings.options(self.format, built_in),
            model=model,
            stream=stream,
            context={key: body[key] for key in (*self.context_keys, *self.repeated_keys) if body.get(key) is not None},
        )

    def _collect_settings(self) -> Object:
        """Return the body's other keys, without any that differs only in case from one that was read.

        Some servers match keys in any case, and would take a posted `Messages` in place of the ones we read.
        """
        read = (*self.conversation_keys, *self.context_keys, "tools", "model", "stream")
        settings = without(self.body, *read)
        self.budget.spend(8 * ITEM * len(settings))  # each is a warning in another format
        for key in [key for key in settings if key.casefold() in read]:
            self.lose(f"it could pass for {key.casefold()}, so it is left out", key)
            del settings[key]
        return settings

    def field_error(self, key: str, complaint: str) -> ValueError:
        """Return a ValueError that names the path of this key of the current object."""
        return ValueError(f"{'.'.join(filter(None, (self.lose.at, key)))} {complaint}")

    def get(self, holder: Object, key: str, kind: Any, default: Any = _REQUIRED) -> Any:
        """Return a key's value, where null counts as absent. Raise ValueError if it is missing or not of this type."""
        value = holder.get(key)
        if isinstance(value, kind):
            return value
        if value is None and default is not _REQUIRED:
            return default
        wanted = " or ".join(noun for cls, noun in _TYPE_NAMES.items() if issubclass(cls, kind))
        raise self.field_error(
            key, f"must be {wanted}, " + ("and is missing" if value is None else f"not {value!r:.80}")
        )

    def inside(self, key: str) -> _PathScope:
        """Return a context in which the object under this key is the current one, for the paths of errors."""
        return _PathScope(self.lose, self.lose.at, key)

    def iter_objects(self, holder: Object, key: str, required: bool = False) -> Iterator[Object]:
        """Yield the objects of the list under this key, making each the current one in its turn."""
        at = self.lose.at
        for number, item in enumerate(self.get(holder, key, list, _REQUIRED if required else ())):
            self.lose.at = f"{at}.{key}[{number}]" if at else f"{key}[{number}]"
            if not isinstance(item, dict):
                raise self.field_error("", f"must be an object, not {item!r:.80}")
            yield item
        self.lose.at = at

    def iter_blocks(self, holder: Object, key: str = "content") -> Iterator[Object]:
        """Iterate over a message's content blocks. A string, alone or in the list, stands for a block of text."""
        content = self.get(holder, key, (str, list), [])
        if content == []:
            return iter(())
        if isinstance(content, str):
            return iter([{"type": "text", "text": content}])
        return self.iter_objects(
            {key: [{"type": "text", "text": b} if isinstance(b, str) else b for b in content]}, key
        )

    def read_role(self, message: Object, *roles: str) -> str:
        """Return the message's role. Raise ValueError unless it is one of `roles`."""
        role: str = self.get(message, "role", str)
        if role not in roles:
            raise self.field_error("role", f"must be one of {', '.join(roles)}, not {role!r:.80}")
        return role

    def echo_keywords(self, **payload: Any) -> dict[str, Any]:
        """Return the keyword that gives a part an echo with those of these keys that are set."""
        kept = echo_keys.build_payload(**payload)
        return {"provider_echoes": (ProviderEcho(self.provider, kept),)} if kept else {}

    def part_keywords(self, block: Object, *known: str, inner: Object | None = None, **payload: Any) -> dict[str, Any]:
        """Return a part's keywords: the block's cache control, and an echo of its keys that are not `known`.

        `inner` has more keys for that echo.
        """
        if len(block) == 2 and known == ("text",) and "type" in block and not (inner or payload):  # most blocks
            return {}
        fields = other_fields(block, "type", *known, *_CACHE_KEYS)
        if inner:
            fields |= {key: value for key, value in inner.items() if value}
        if block.keys().isdisjoint(_CACHE_KEYS) or not (
            marks := present(**{key: block.get(key) for key in _CACHE_KEYS})
        ):
            return self.echo_keywords(fields=fields, **payload)
        is_long = any(isinstance(mark, dict) and mark.get("ttl") in ("1h", "12h") for mark in marks.values())
        cache = parts.CacheControl("one_hour" if is_long else "five_minutes")
        return self.echo_keywords(fields=fields, cache=self.cache_marks_to_echo(marks), **payload) | {
            "cache_control": cache
        }

    def cache_marks_to_echo(self, marks: Object) -> Object | None:
        """Return the cache marks to keep in the echo, or None if the encoder would spell them the same."""
        return marks

    def opaque(self, block: Object, key: str = "block") -> parts.Opaque:
        """Return an Opaque part whose echo keeps the whole block under `key`."""
        return parts.Opaque(
            f"{self.provider}.{self.get(block, 'type', str, 'unknown')}", **self.echo_keywords(**{key: block})
        )

    def parse_arguments(self, raw: Any) -> tuple[Any, bool]:
        """Parse a call's arguments. Return the input, and whether it is invalid JSON."""
        if not isinstance(raw, str) or not raw.strip():
            return ({} if raw is None or isinstance(raw, str) else raw), False
        try:
            value = self.budget.loads(raw)
        except OverLimit:
            raise
        except ValueError:
            return raw, True
        return {} if value is None else value, False

    def register_call(self, id: str, name: str, max_kept_length: int = 0, place: str = "") -> str | None:
        """Record a call's tool name, and note an id that providers refuse for a later warning.

        Returns such an id instead if it has at most `max_kept_length` characters: the encoder would replace it,
        although it may well be a compatible server's own. `place` is the rest of the call's path, if it is not the
        current object.
        """
        self.tool_names[id] = name
        if self.is_legal_id(id):
            return None
        if 0 < len(id) <= max_kept_length:
            return id
        self._refused_ids.append((self.lose.at + place, id))
        return None

    def tool_name_for(self, id: str, otherwise: str = "") -> str:
        """Return the name of a result's tool. It was posted only once, with the call, so each copy is counted."""
        self.budget.spend(len(name := self.tool_names.get(id, otherwise)))
        return name

    def _warn_of_refused_ids(self, content: list[parts.ContentPart]) -> None:
        """Warn of the message's call ids that will be replaced.

        One that came through a gateway is not: it goes back to the provider that gave it, as that provider's echo says.
        """
        calls = (part for part in content if isinstance(part, parts.ToolUse))
        known = {call.id for call in calls if any(echo.provider != self.provider for echo in call.provider_echoes)}
        at, refused, self._refused_ids = self.lose.at, self._refused_ids, []
        for path, id in refused:
            if id not in known:
                self.lose.at = path
                self.lose("providers refuse the call's id, so another is sent in its place")
        self.lose.at = at

    def tool_result(self, id: str, content: list[Any], is_error: bool = False, **keywords: Any) -> parts.ToolResult:
        """Return a ToolResult made of these parts. A cache point among them moves to its end."""
        cached = next((part for part in reversed(content) if part.cache_control), None)
        if cached and "cache_control" not in keywords:
            keywords["cache_control"] = cached.cache_control
        content = [_without_cache(part) if part.cache_control else part for part in content]
        is_plain = bool(content) and type(content[0]) is parts.Text and not content[0].provider_echoes
        text, attachments = (content[0].text, content[1:]) if is_plain else ("", content)
        return parts.ToolResult(id, self.tool_name_for(id), text, is_error, attachments=attachments, **keywords)

    def define_tool(
        self, holder: Object, schema: Object | None, known_as: str | None = None, **payload: Any
    ) -> ToolDefinition:
        """Return the definition of a posted tool, with `payload` as its echo. `known_as` overrides its name."""
        self.budget.spend(TOOL)
        name = known_as or self.get(holder, "name", str)
        if known_as is None and tool_names.to_wire(name) != name:
            self.lose("providers refuse the tool's name, so another is sent in its place", "name")
        payload = echo_keys.build_payload(**payload)
        echoes = (ProviderEcho(self.format, payload),) if payload else ()
        description = self.get(holder, "description", str, "")
        return ToolDefinition(name, description, *([schema] if schema else []), provider_echoes=echoes)

    def register_tools(self, tools: Iterable[Object]) -> tuple[list[str], list[str]]:
        """Record the tools that a part of the history defines. Return their names, and the types of built-in ones."""
        names: list[str] = []
        built_in: list[str] = []
        for tool in tools:
            self.budget.count_parts([tool], depth=0)
            if (defined := self.read_tool(tool)) is None:
                built_in.append(self.get(tool, "type", str, "unknown"))
            for definition in defined or ():
                echo = ProviderEcho(self.format, echo_keys.as_in_history(own_payload(definition, self.format) or {}))
                self._found_tools[definition.name] = replace(definition, provider_echoes=(echo,))
                names.append(definition.name)
        return names, built_in

    def tool_only_block(self, block: Object, key: str, tools: Iterable[Object] = ()) -> parts.Opaque:
        """Return an Opaque for a system block that only offers tools, which other providers get with the rest."""
        names, built_in = self.register_tools(tools)
        echo = self.echo_keywords(
            **{key: block}, **echo_keys.tool_notes(declares=bool(names), built_in=built_in, is_aside=True)
        )
        return replace(self.opaque(block), **echo)

    def add_message(self, role: Any, content: list[Any], **payload: Any) -> None:
        """Append a message, after dropping what is not trusted and opening envelopes.

        Consecutive results are joined.
        """
        if role == "system":  # clients send a blank one where they have none
            content = [part for part in content if type(part) is not parts.Text or part.text.strip()]
        echo = self.echo_keywords(**payload) if payload else {}
        if not (content or echo):
            return
        message = sanitize_message(parts.Message(role, content, **echo), self.lose, from_a_response=False)
        if role == "assistant":
            message = envelope.open_envelopes(message, self.budget, self.lose)
            if self._refused_ids:
                self._warn_of_refused_ids(message.content)
        if role == "tool" and self.messages and self.messages[-1].role == "tool":
            self.messages[-1].content.extend(message.content)
        elif message.content or (role == "system" and echo_keys.extra_fields(payload)):
            self.messages.append(message)


def free_text_schema(tool: Object) -> Object:
    """Return the schema by which other formats know a free-text tool: one string, `input`.

    The description has the grammar, which may be the model's only guide to the tool.
    """
    format = field_of(tool, "format", dict)
    grammar = field_of(format, "grammar", dict) or format  # chat has it one level down
    input = {"type": "string"}
    if definition := field_of(grammar, "definition", str):
        syntax = field_of(grammar, "syntax", str) or "formal"
        input["description"] = f"The tool's raw text, which must match this {syntax} grammar:\n{definition}"
    return {"type": "object", "properties": {"input": input}, "required": ["input"]}


def other_fields(block: Object, *known: str) -> Object:
    """Return the block's keys that are neither `known` nor null."""
    kept = {}
    for key, value in block.items():  # as in `present`
        if key not in known and value is not None:
            kept[key] = value
    return kept


def found_tools_text(names: Iterable[str]) -> str:
    """Return the text that lists what a tool search found, for a model that has every tool from the start."""
    return f"These tools can now be called: {', '.join(map(tool_names.to_wire, names)) or '(none were found)'}"


def parse_file_data(data: str, name: str | None) -> parts.MediaSource:
    """Parse a file's data, which clients send as a data URL, as bare base64, or as a link."""
    if ":" in data[:8]:
        return source_of(data)
    return parts.Base64Source(guess_type(name or "") or OCTET_STREAM, data)


def _without_cache(part: Any) -> Any:
    """Return the part without its cache control, in its echoes too."""
    payloads = [(echo.provider, without(echo.payload, "cache")) for echo in part.provider_echoes]
    return replace(part, cache_control=None, provider_echoes=[ProviderEcho(*echo) for echo in payloads if echo[1]])
