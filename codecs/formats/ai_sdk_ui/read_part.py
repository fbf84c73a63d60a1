"""Converts one part of a UI message to the parts of a history."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, cast

import msgspec
from msgspec.structs import replace

from partwise.codecs import content, parts
from partwise.codecs._common import _json, echo_keys
from partwise.codecs._common._json import Object, present
from partwise.codecs._common.echo import OURS, ProviderEcho
from partwise.codecs._common.media_types import essence, family, split_data_url
from partwise.codecs._trust.allowance import OverLimit
from partwise.codecs._trust.budget import Budget
from partwise.codecs._trust.distrust import is_private_id, sanitize_message
from partwise.codecs.convert._ai_sdk import from_json
from partwise.codecs.convert._content import content_to_part
from partwise.codecs.convert._sources import media_part, source_of
from partwise.codecs.formats._read_request.shapes import Shape, shape_parser
from partwise.codecs.formats._write_request.media import normalize_media
from partwise.codecs.formats.ai_sdk_ui import OTHER_PART, RESULT_PART, is_tool_part
from partwise.codecs.loss import Losses, ignore_losses

USER_PART = parts.Attachment | parts.ImageOutput | parts.AudioOutput
"""What a user's or a system's message can hold."""


class _Echoes(Shape):
    echoes: tuple[ProviderEcho, ...] = ()


class _Metadata(Shape):
    """Provider metadata that holds nothing but our echoes."""

    partwise: _Echoes = msgspec.field(default_factory=_Echoes)


class _PlainProse(Shape, rename="camel"):
    """The fast path's shape of a text or reasoning part, with no metadata but our echoes."""

    type: Literal["text", "reasoning"]
    text: str
    id: str = ""
    state: str = ""
    provider_metadata: _Metadata = msgspec.field(default_factory=_Metadata)


class _PlainCall(Shape, rename="camel"):
    """The fast path's shape of a tool part, with no metadata but our echoes."""

    type: Annotated[str, msgspec.Meta(pattern="^tool-")]
    tool_call_id: str
    state: str = ""
    input: Any = {}
    output: Any = None
    error_text: Any = None
    approval: Object | None = None
    provider_executed: bool = False
    call_provider_metadata: _Metadata = msgspec.field(default_factory=_Metadata)
    result_provider_metadata: _Metadata = msgspec.field(default_factory=_Metadata)


_as_plain_prose: Callable[[Object], _PlainProse | None] = shape_parser(_PlainProse)
_as_plain_call: Callable[[Object], _PlainCall | None] = shape_parser(_PlainCall)


class UIPart(msgspec.Struct, rename="camel"):
    """The fields that are read from a UI part of any type."""

    type: str
    text: str = ""
    url: str = ""
    media_type: str | None = None
    filename: str | None = None
    kind: str = ""
    state: str = ""
    tool_name: str | None = None
    provider_reference: dict[str, str] | None = None
    approval: Object | None = None
    provider_metadata: content.ProviderMetadata | None = None
    call_provider_metadata: content.ProviderMetadata | None = None
    result_provider_metadata: content.ProviderMetadata | None = None

    @property
    def ours(self) -> Object:
        """The part's `providerMetadata.partwise`, or an empty object."""
        return (self.provider_metadata or {}).get(OURS, {})


class PartReader:
    """Converts UI parts. Its methods raise msgspec.ValidationError or ValueError for a part of the wrong shape."""

    def __init__(self, budget: Budget, lose: Losses) -> None:
        self._budget = budget
        self._lose = lose
        self._quiet = ignore_losses()  # what it would report is only good to know, and no part of a history

    def read_user_part(self, role: Any, raw: Object) -> list[parts.ContentPart]:
        """Return the history's part for a UI part of a user's or a system's message, or none if it is not allowed."""
        part = msgspec.convert(raw, UIPart)
        shown = _read_file(part) if part.type == "file" else parts.Text(part.text)
        amended = self._restore_fields(shown, part.ours)
        if not isinstance(amended, USER_PART) or not (part.type in ("text", "file") or part.kind == OTHER_PART):
            self._lose(f"a {role} message takes no such {part.type}, so the part is left out")
            return []
        if amended.provider_echoes == shown.provider_echoes:  # none was posted
            return [amended]
        return sanitize_message(parts.Message(role, [amended]), self._lose, from_a_response=True).content

    def read_assistant_part(self, raw: Object) -> list[tuple[parts.ContentPart, Object]]:
        """Return the history's parts for a UI part of an assistant's message, each with its `partwise` metadata."""
        if "toolCallId" in raw:
            if (call := _as_plain_call(raw)) and call.state != "input-streaming":
                return self._read_plain_call(call, raw)
        elif prose := _as_plain_prose(raw):
            kind = parts.Text if prose.type == "text" else parts.Thinking
            return [(kind(prose.text, provider_echoes=prose.provider_metadata.partwise.echoes), {})]
        self._quiet.at = self._lose.at
        part, found = msgspec.convert(raw, UIPart), []
        for value in self._to_content_json(part, raw):
            block = from_json(value, self._quiet)
            if isinstance(block, content.ToolCall) and not block.invalid and block.input != "{}":
                self._parse_or_keep(block.input)  # counts it against the limits before it is parsed below
            if not (isinstance(block, content.ToolResult) and block.preliminary):
                ours = block.provider_metadata.get(OURS, {})
                found.append((self._restore_fields(content_to_part(block, self._quiet), ours), ours))
        return found

    def _read_plain_call(self, call: _PlainCall, raw: Object) -> list[tuple[parts.ContentPart, Object]]:
        """Return the call, and its result if it has one, for a tool part on the fast path."""
        id, name, by_provider = call.tool_call_id, call.type.removeprefix("tool-"), call.provider_executed
        input = {} if call.input == {} else self._parse_or_keep(_json.dumps(call.input))
        use = parts.ToolUse(id, name, input, by_provider, provider_echoes=call.call_provider_metadata.partwise.echoes)
        if (outcome := _call_outcome(call.state, call.approval, raw)) is None:
            return [(use, {})]
        echoes = call.result_provider_metadata.partwise.echoes
        return [(use, {}), (parts.ToolResult(id, name, *outcome, by_provider, provider_echoes=echoes), {})]

    def _restore_fields(self, part: parts.ContentPart, ours: Object) -> parts.ContentPart:
        """Return the part with the `fields` of its metadata applied.

        `fields` is the JSON text of what a saved part has, and its UI part or JavaScript would lose.
        """
        if "fields" not in ours:
            return part
        fields = msgspec.convert(self._parse_or_keep(msgspec.convert(ours["fields"], str)), Object)
        self._budget.count_parts(fields.get("attachments"))
        amended: parts.ContentPart = msgspec.convert(_json.plain(part) | fields, cast(Any, parts.ContentPart))
        return amended

    def _parse_or_keep(self, text: str) -> Any:
        """Parse JSON within the request's limits, or return the text itself if it is not JSON."""
        try:
            return self._budget.loads(text)
        except OverLimit:
            raise
        except ValueError:
            return text

    def _to_content_json(self, part: UIPart, raw: Object) -> list[Object]:
        """Convert a UI part to the JSON of the AI SDK's content blocks. An unknown type gives none, and a warning."""
        if part.kind == RESULT_PART:
            return [part.ours.get("result", {})]
        if part.type in ("text", "reasoning", "custom"):
            return [raw]
        if part.type in ("file", "reasoning-file"):
            return [raw | {"data": part.url}]
        if part.type in ("source-url", "source-document"):
            return [
                raw | {"type": "source", "sourceType": part.type.removeprefix("source-"), "id": raw.get("sourceId")}
            ]
        if is_tool_part(raw):
            return self._tool_content_json(part, raw)
        self._lose(f"a history has no {part.type}, so the part is left out")
        return []

    def _tool_content_json(self, part: UIPart, raw: Object) -> list[Object]:
        """Convert a tool part to the JSON of its call and of any result. A declined or unfinished call gives none."""
        outcome = (part.result_provider_metadata or {}).get(OURS, {})
        if outcome.get("declined"):
            return []
        if part.state == "input-streaming" or outcome.get("unfinished"):
            self._lose("the call's input never finished, so the call is left out")
            return []
        name = part.tool_name if part.type == "dynamic-tool" else part.type.removeprefix("tool-")
        shared = present(toolCallId=raw.get("toolCallId"), toolName=name, providerExecuted=raw.get("providerExecuted"))
        call_metadata, result_metadata = part.call_provider_metadata, part.result_provider_metadata or {}
        input = _json.dumps(raw.get("input", {}))
        if outcome.get("invalid"):  # the client files an invalid call's metadata under its result
            call_metadata, result_metadata = result_metadata, {}
            input = _json.as_text(raw.get("rawInput", raw.get("input")))
        call = {"type": "tool-call", **shared, "input": input, "providerMetadata": call_metadata}
        if (
            outcome.get("placed")
            or raw.get("preliminary")
            or not (ended := _call_outcome(part.state, part.approval, raw))
        ):
            return [call]
        value, is_error = ended
        if part.state == "output-error" and result_metadata.get(OURS, {}).get("output") == {"type": "error-json"}:
            value = self._parse_or_keep(str(value))
        result = {"type": "tool-result", **shared, "providerMetadata": result_metadata}
        return [call, result | {"result": value, "isError": is_error}]


def _call_outcome(state: str, approval: Object | None, raw: Object) -> tuple[Any, bool] | None:
    """Return a tool part's result and whether that is an error, or None if it has no result."""
    if state == "output-available":
        return raw.get("output"), False
    if state == "output-error":
        return raw.get("errorText"), True
    if state == "output-denied" or (approval or {}).get("approved") is False:
        return (approval or {}).get("reason") or "The call was denied.", True
    return None


def _read_file(part: UIPart) -> parts.ContentPart:
    """Return the media part for a UI file part.

    `mediaType` may be a whole type, only a family, or empty. A reference to an uploaded file outranks the URL.
    """
    inline = split_data_url(part.url)
    stated = part.media_type if "/" in essence(part.media_type).removesuffix("/*") else None
    source: parts.MediaSource = source_of(part.url, stated)
    references = {vendor: id for vendor, id in (part.provider_reference or {}).items() if not is_private_id(id)}
    media = media_part(replace(source, media_type=source.media_type or f"{family(part.media_type)}/*"), part.filename)
    media = replace(media, source=source)
    if not stated and (known := normalize_media(media, "")) and isinstance(known, parts.Attachment):
        media = replace(known, source=replace(source, media_type=known.source.media_type or source.media_type))
    if not references:
        return media
    is_public = inline or part.url.lower().startswith(("http://", "https://"))
    echo = echo_keys.FileReferences(references, part.url if is_public else None).as_echo()
    uploaded = parts.FileIdSource(next(iter(references.values())), media.source.media_type)
    return replace(media, source=uploaded, provider_echoes=(echo,))
