"""A history to Converse's `system`, `messages` and `toolConfig`."""

import re
from collections.abc import Iterator

from partwise.codecs import parts
from partwise.codecs._json import Object, present
from partwise.codecs._media import essence
from partwise.codecs.convert._sources import Media, family_of, media_type_of
from partwise.codecs.formats._write_request.encoder import AlternatingEncoder, ToolDefinition, describe
from partwise.codecs.formats._write_request.turns import Turn
from partwise.codecs.loss import Losses

_OFFICE = "vnd.openxmlformats-officedocument"
_FORMATS = {  # by the media type's second half
    "image": {"png": "png", "jpeg": "jpeg", "jpg": "jpeg", "gif": "gif", "webp": "webp"},
    "audio": {name: name for name in ("mp3", "opus", "wav", "aac", "flac", "mp4", "ogg", "m4a", "pcm", "webm")}
    | {"mpeg": "mp3", "x-wav": "wav", "x-m4a": "m4a", "x-aac": "x-aac", "x-matroska": "mka"},
    "video": {"mp4": "mp4", "webm": "webm", "mpeg": "mpeg", "quicktime": "mov", "x-matroska": "mkv"}
    | {"x-flv": "flv", "x-ms-wmv": "wmv", "3gpp": "three_gp"},
    "document": {"pdf": "pdf", "csv": "csv", "html": "html", "plain": "txt", "markdown": "md", "json": "txt"}
    | {"msword": "doc", f"{_OFFICE}.wordprocessingml.document": "docx"}
    | {"vnd.ms-excel": "xls", f"{_OFFICE}.spreadsheetml.sheet": "xlsx"},
}
_CACHE = {"five_minutes": {"type": "default"}, "one_hour": {"type": "default", "ttl": "1h"}}
_NOT_IN_A_NAME = re.compile(r"[^A-Za-z0-9()\[\]-]+")


class RequestEncoder(AlternatingEncoder):
    call_id = re.compile(r"[\w-]{1,64}", re.ASCII)
    caches = True

    def __init__(self, provider: str, lose: Losses) -> None:
        super().__init__(provider, lose)
        self._names: dict[str, int] = {}

    def encode(self, turns: list[Turn], tools: list[ToolDefinition]) -> Object:
        system, messages = self.alternate(turns)
        specs = [describe(tool, "inputSchema") | {"inputSchema": {"json": tool.parameters}} for tool in tools]
        return present(
            system=system or None,
            messages=[{"role": role, "content": blocks} for role, blocks in messages],
            toolConfig={"tools": [{"toolSpec": spec} for spec in specs]} if tools else None,
        )

    def text_blocks(self, text: str) -> Iterator[Object]:
        yield {"text": text}
        yield from self._cache_point()

    def _cache_point(self) -> Iterator[Object]:
        if cache := self.take_cache():
            yield {"cachePoint": _CACHE[cache.ttl]}

    def blocks(self, turn: Turn) -> Iterator[Object]:
        has_words = turn.has_words()
        for part in self.walk(turn.parts):
            if isinstance(part, parts.Text) and not part.text.strip():
                self.leave_out(part, "the provider refuses blank text")
            elif block := self._said(part) if turn.role == "assistant" else self._given(part):
                if "document" in block and not has_words:
                    self.lose("the provider wants text beside a document, so a short one is put in")
                    has_words = True
                    yield {"text": "See the document."}
                yield block
                if "reasoningContent" not in block:
                    yield from self._cache_point()
            else:
                self.leave_out(part)

    def _said(self, part: parts.ContentPart) -> Object | None:
        match part:
            case parts.Text() if citations := self.take("citations", list):
                return {"citationsContent": {"content": [{"text": part.text}], "citations": citations}}
            case parts.Text():
                return {"text": part.text}
            case parts.Thinking() if signature := self.take("signature"):
                return {"reasoningContent": {"reasoningText": {"text": part.text, "signature": signature}}}
            case parts.RedactedThinking() if data := self.take("redacted_content"):
                return {"reasoningContent": {"redactedContent": data}}
            case parts.ToolUse() if (kind := self.take("type")) or not part.provider_executed:
                return {
                    "toolUse": present(
                        toolUseId=part.id, name=self._tool_name(part), input=self.object_input(part), type=kind
                    )
                }
        whole: Object | None = self.take("block", dict)
        return whole

    def _given(self, part: parts.ContentPart) -> Object | None:
        if isinstance(part, parts.Text):
            return {"text": part.text} if part.text.strip() else None
        if isinstance(part, parts.ToolResult) and not part.provider_executed:
            return {"toolResult": self._result(part)}
        return self._media(part) if isinstance(part, Media) else self.take("block", dict)

    def _media(self, part: Media) -> Object | None:
        kind, source = family_of(part), part.source
        if not (format := _FORMATS[kind].get(essence(media_type_of(part)).partition("/")[2])):
            return None
        if isinstance(source, parts.Base64Source):
            where: Object = {"bytes": source.data}
        elif (uri := source.url if isinstance(source, parts.UrlSource) else source.id).startswith("s3://"):
            where = {"s3Location": {"uri": uri}}
        else:
            return None
        self.lose.fields(part, "Bedrock", "transcript")
        name = self._unique_name(part) if isinstance(part, parts.Document) else None
        return {kind: present(format=format, name=name, source=where)}

    def _unique_name(self, document: parts.Document) -> str:
        name = _NOT_IN_A_NAME.sub(" ", self.document_name(document)).strip()[:180].strip() or "document"
        count = self._names[name] = self._names.get(name, 0) + 1
        return name if count == 1 else self._unique_name(parts.Document(document.source, f"{name[:160]} ({count})"))

    def _tool_name(self, call: parts.ToolUse) -> str:
        name = re.sub(r"[^\w-]", "_", call.name, flags=re.ASCII)[:64]
        if name != call.name:
            self.lose(f"the provider refuses the name, so it is sent as {name!r}", "name")
        return name

    def _result(self, result: parts.ToolResult) -> Object:
        content: list[Object] = []
        if isinstance(result.content, dict):
            content.append({"json": result.content})
        elif (text := self.result_text(result)).strip() or result.is_error:  # an error may not be empty
            content.append({"text": text if text.strip() else "The tool failed."})
        for part in self.attachments(result):
            if not isinstance(part, parts.Audio) and (block := self._given(part)):
                content.append(block)
            else:
                self.leave_out(part)
        return present(toolUseId=result.tool_use_id, content=content, status="error" if result.is_error else None)
