"""The UI messages that `useChat` posts, as a history. Data parts are for the browser, and are skipped."""

from collections.abc import Iterator
from typing import Any

import msgspec
from msgspec.structs import replace

from partwise.codecs import _json, content, parts
from partwise.codecs._echo import OURS, ProviderEcho
from partwise.codecs._json import Object, present
from partwise.codecs._media import essence, family, split_data_url
from partwise.codecs.assembler import Response
from partwise.codecs.convert._ai_sdk import from_json
from partwise.codecs.convert._sources import media_part, source_of
from partwise.codecs.formats._read_request.decoded import Decoded
from partwise.codecs.formats._read_request.distrust import is_private_id, vetted
from partwise.codecs.formats._read_request.reader import Reader
from partwise.codecs.formats._write_request.media import normalized
from partwise.codecs.formats.ai_sdk_ui import MESSAGE_PART, RESULT_PART
from partwise.codecs.loss import ignore_losses


class _Part(msgspec.Struct, rename="camel"):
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


class RequestReader(Reader):
    def read(self, given: Any) -> Decoded:
        """The rest of a body is the app's own: a browser does not choose the model's settings or its tools."""
        body = self.budget.body(given)
        self.body = body = body if isinstance(body, dict) else {"messages": body}
        self.budget.count_parts(body.get("messages"))
        try:
            self.read_conversation()
        except msgspec.ValidationError as error:
            raise self.wrong("", f"is not in the shape of the AI SDK's UI messages: {error}") from None
        context = _json.without(body, "messages")
        return Decoded(format=self.format, provider=self.provider, messages=self.messages, stream=True, context=context)

    def read_conversation(self) -> None:
        for message in self.each(self.body, "messages", required=True):
            if (role := self.role(message, "system", "user", "assistant")) == "assistant":
                self._assistant(message)
            else:
                self.add(role, [said for part, _ in self._parts(message) for said in self._given(role, part)])

    def _parts(self, message: Object) -> Iterator[tuple[_Part, Object]]:
        for raw in self.each(message, "parts", required=True):
            if not str(raw.get("type")).startswith("data-"):
                yield msgspec.convert(raw, _Part), raw

    def _given(self, role: str, part: _Part) -> Iterator[parts.ContentPart]:
        if part.type == "text":
            yield parts.Text(part.text)
        elif part.type == "file":
            yield _file(part)
        else:
            self.lose(f"a {role} message takes no {part.type}, so the part is left out")

    def _assistant(self, message: Object) -> None:
        blocks: list[content.Content] = []
        echoes: tuple[ProviderEcho, ...] = ()
        quiet = ignore_losses()  # what it would report is only good to know, and no part of a history
        for part, raw in self._parts(message):
            ours = (part.provider_metadata or {}).get(OURS, {})
            if part.type == "step-start":
                self._add_step(blocks, echoes)
                blocks, echoes = [], ()
            elif part.kind == MESSAGE_PART:
                echoes = msgspec.convert(ours.get("echoes"), tuple[ProviderEcho, ...])
            else:
                quiet.at = self.lose.at
                values = [ours.get("result", {})] if part.kind == RESULT_PART else self._as_content(part, raw)
                blocks += (
                    block for value in values if (block := from_json(value, quiet)) and block != content.Text("")
                )
        self._add_step(blocks, echoes)

    def _add_step(self, blocks: list[content.Content], echoes: tuple[ProviderEcho, ...]) -> None:
        for block in blocks:
            if isinstance(block, content.ToolCall) and not block.invalid:
                self.arguments({"arguments": block.input})  # counts it against the limits before it is parsed below
        for message in Response(content=blocks, provider_echoes=echoes).messages:
            if (clean := vetted(message, self.lose, from_a_response=True)).content:
                self.messages.append(clean)

    def _error_value(self, text: str) -> Any:
        return self.arguments({"arguments": text})[0]

    def _as_content(self, part: _Part, raw: Object) -> list[Object]:
        """A part as the JSON of the AI SDK's content."""
        if part.type in ("text", "reasoning", "custom"):
            return [raw]
        if part.type in ("file", "reasoning-file"):
            return [raw | {"data": part.url}]
        if part.type in ("source-url", "source-document"):
            return [
                raw | {"type": "source", "sourceType": part.type.removeprefix("source-"), "id": raw.get("sourceId")}
            ]
        if part.type == "dynamic-tool" or part.type.startswith("tool-"):
            return self._tool(part, raw)
        self.lose(f"a history has no {part.type}, so the part is left out")
        return []

    def _tool(self, part: _Part, raw: Object) -> list[Object]:
        if part.state == "input-streaming":
            self.lose("the call's input never finished, so the call is left out")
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
            return [call, result | {"result": self._error_value(str(error)) if is_json else error, "isError": True}]
        if part.state == "output-denied" or (part.approval or {}).get("approved") is False:
            return [
                call,
                result | {"result": (part.approval or {}).get("reason") or "The call was denied.", "isError": True},
            ]
        return [call]


def _file(part: _Part) -> parts.ContentPart:
    """`mediaType` may be a whole type, only a family, or empty. A reference to an uploaded file outranks the URL."""
    inline = split_data_url(part.url)
    stated = part.media_type if "/" in essence(part.media_type).removesuffix("/*") else None
    source: parts.MediaSource = source_of(part.url, stated)
    references = {vendor: id for vendor, id in (part.provider_reference or {}).items() if not is_private_id(id)}
    made = media_part(replace(source, media_type=source.media_type or f"{family(part.media_type)}/*"), part.filename)
    made = replace(made, source=source)
    if not stated and (known := normalized(made, "")) and isinstance(known, parts.Attachment):
        made = replace(known, source=replace(source, media_type=known.source.media_type or source.media_type))
    if not references:
        return made
    is_public = inline or part.url.lower().startswith(("http://", "https://"))
    echo = ProviderEcho(OURS, present(references=references, url=part.url if is_public else None))
    uploaded = parts.FileIdSource(next(iter(references.values())), made.source.media_type)
    return replace(made, source=uploaded, provider_echoes=(echo,))
