"""The way back: the UI messages that `useChat` posts, as Messages."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal

import msgspec

from partwise.codecs import _json, content, parts
from partwise.codecs._echo import OURS, ProviderEcho
from partwise.codecs._json import Object, present
from partwise.codecs.assembler import Response
from partwise.codecs.convert import Converted
from partwise.codecs.convert._ai_sdk import from_json
from partwise.codecs.convert._sources import media_part, source_of
from partwise.codecs.loss import Losses, ignore_losses

MESSAGE_PART = "partwise.message"
RESULT_PART = "partwise.tool-result"


class _Part(msgspec.Struct, rename="camel"):
    type: str
    text: str = ""
    url: str = ""
    media_type: str | None = None
    filename: str | None = None
    kind: str = ""
    state: str = ""
    tool_name: str | None = None
    approval: Object | None = None
    provider_metadata: content.ProviderMetadata | None = None
    call_provider_metadata: content.ProviderMetadata | None = None
    result_provider_metadata: content.ProviderMetadata | None = None


class _Message(msgspec.Struct):
    role: Literal["system", "user", "assistant"]
    parts: list[Object]


def from_ui_messages(
    messages: Sequence[Mapping[str, Any]] | Mapping[str, Any] | bytes | str, *, strict: bool = False
) -> Converted[parts.Message]:
    """The history, with its echoes, from the `messages` that `useChat` posts, or from the whole request body.

    Data parts are for the browser, and are skipped. Raises ValueError, with the place, for input of the wrong shape,
    and LossyEncodeError at the first loss if `strict`.
    """
    posted = _json.loads(messages) if isinstance(messages, bytes | str) else messages
    history: Converted[parts.Message] = Converted([], [])
    lose = Losses(strict, history.warnings.append)
    lose.at = "messages"
    try:
        listed = posted.get("messages") if isinstance(posted, Mapping) else posted
        for number, message in enumerate(msgspec.convert(listed, list[_Message])):
            read = _assistant if message.role == "assistant" else _user
            history.items.extend(read(message, f"messages[{number}]", lose))
    except msgspec.ValidationError as error:
        raise ValueError(f"{lose.at} is not in the shape of the AI SDK's UI messages: {error}") from None
    return history


def _parts(message: _Message, path: str, lose: Losses) -> Iterator[tuple[_Part, Object]]:
    for number, raw in enumerate(message.parts):
        lose.at = f"{path}.parts[{number}]"
        if not str(raw.get("type")).startswith("data-"):
            yield msgspec.convert(raw, _Part), raw


def _user(message: _Message, path: str, lose: Losses) -> Iterator[parts.Message]:
    said: list[parts.ContentPart] = []
    for part, _ in _parts(message, path, lose):
        if part.type == "text":
            said.append(parts.Text(part.text))
        elif part.type == "file":
            said.append(media_part(source_of(part.url, part.media_type), part.filename))
        else:
            lose(f"a {message.role} message takes no {part.type}, so the part is left out")
    if said:
        yield parts.Message(message.role, said)


def _assistant(message: _Message, path: str, lose: Losses) -> Iterator[parts.Message]:
    blocks: list[content.Content] = []
    echoes: tuple[ProviderEcho, ...] = ()
    for part, raw in _parts(message, path, lose):
        ours = (part.provider_metadata or {}).get(OURS, {})
        if part.type == "step-start":
            yield from Response(content=blocks, provider_echoes=echoes).messages
            blocks, echoes = [], ()
        elif part.kind == MESSAGE_PART:
            echoes = msgspec.convert(ours.get("echoes"), tuple[ProviderEcho, ...])
        else:
            quiet = ignore_losses()  # what it would report is only good to know, and no part of a history
            quiet.at = lose.at
            values = [ours.get("result", {})] if part.kind == RESULT_PART else _as_content(part, raw, lose)
            blocks += (block for value in values if (block := from_json(value, quiet)) and block != content.Text(""))
    yield from Response(content=blocks, provider_echoes=echoes).messages


def _as_content(part: _Part, raw: Object, lose: Losses) -> list[Object]:
    """A part as the JSON of the AI SDK's content."""
    if part.type in ("text", "reasoning", "custom"):
        return [raw]
    if part.type in ("file", "reasoning-file"):
        return [raw | {"data": part.url}]
    if part.type in ("source-url", "source-document"):
        return [raw | {"type": "source", "sourceType": part.type.removeprefix("source-"), "id": raw.get("sourceId")}]
    if part.type == "dynamic-tool" or part.type.startswith("tool-"):
        return _tool(part, raw, lose)
    lose(f"a history has no {part.type}, so the part is left out")
    return []


def _tool(part: _Part, raw: Object, lose: Losses) -> list[Object]:
    if part.state == "input-streaming":
        lose("the call's input never finished, so the call is left out")
        return []
    name = part.tool_name if part.type == "dynamic-tool" else part.type.removeprefix("tool-")
    shared = present(toolCallId=raw.get("toolCallId"), toolName=name, providerExecuted=raw.get("providerExecuted"))
    call_metadata, result_metadata = part.call_provider_metadata, part.result_provider_metadata or {}
    input = _json.dumps(raw.get("input", {}))
    if result_metadata.get(OURS, {}).get("invalid"):  # the client files an invalid call's metadata under its result
        call_metadata, result_metadata = result_metadata, {}
        input = _json.as_text(raw.get("rawInput", raw.get("input")))
    call = {"type": "tool-call", **shared, "input": input, "providerMetadata": call_metadata}
    result = {"type": "tool-result", **shared, "providerMetadata": result_metadata}
    if result_metadata.get(OURS, {}).get("placed") or raw.get("preliminary"):
        return [call]
    if part.state == "output-available":
        return [call, result | {"result": raw.get("output")}]
    if part.state == "output-error":
        is_json = result_metadata.get(OURS, {}).get("output") == {"type": "error-json"}
        error = raw.get("errorText")
        return [call, result | {"result": _json.loads(str(error)) if is_json else error, "isError": True}]
    if part.state == "output-denied" or (part.approval or {}).get("approved") is False:
        return [
            call,
            result | {"result": (part.approval or {}).get("reason") or "The call was denied.", "isError": True},
        ]
    return [call]
