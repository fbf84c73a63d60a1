"""Encodes a history as Converse's `system`, `messages` and `toolConfig`."""

import re
from collections import Counter
from collections.abc import Iterator

from partwise.codecs import parts
from partwise.codecs._common._json import Object, present
from partwise.codecs._common.media_types import essence
from partwise.codecs.convert._sources import Media, family_of
from partwise.codecs.formats._write_request import media
from partwise.codecs.formats._write_request.alternating import FAILED, AlternatingEncoder, append_blank_text
from partwise.codecs.formats._write_request.tools import ToolDefinition, describe
from partwise.codecs.formats._write_request.turns import Turn
from partwise.codecs.formats.bedrock_converse.messages import END_OF_TURN, MAX_PER_MESSAGE, split_user_message
from partwise.codecs.formats.bedrock_converse.write_options import Writer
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
_CACHE_POINTS = {"five_minutes": {"type": "default"}, "one_hour": {"type": "default", "ttl": "1h"}}
_NOT_IN_A_NAME = re.compile(r"[^A-Za-z0-9()\[\]-]+")


class RequestEncoder(AlternatingEncoder):
    """Encodes a history and its tools as the body of a Converse request."""

    options_writer = Writer
    reasoning_blocks = ("reasoningContent",)

    def __init__(self, format: str, provider: str, model: str | None, lose: Losses) -> None:
        super().__init__(format, provider, model, lose)
        self._document_name_counts: dict[str, int] = {}
        self._called_tools: dict[str, None] = {}
        self._after_results: list[Object] = []
        self._media_in_results: Counter[str] = Counter()

    def declare_tools(self, tools: Iterator[ToolDefinition]) -> Object:
        """Return the keys of the request that hold the tools."""
        specs = (describe(tool, "inputSchema") | {"inputSchema": {"json": tool.parameters}} for tool in tools)
        return {"toolConfig": {"tools": [{"toolSpec": spec} for spec in specs]}}

    def write_conversation(self, turns: list[Turn]) -> Object:
        """Return the keys of the request that hold the history."""
        system, alternating = self.alternate(turns)
        self.fix_endings(alternating)
        messages: list[Object] = []
        for message in alternating:
            if message.role == "user":
                messages += split_user_message(message.blocks, self.profile.beside_results)
            else:
                messages.append({"role": message.role, "content": message.blocks})
        return present(system=system or None, messages=messages)

    def finalize_body(self, body: Object) -> Object:
        """Return the body with placeholder tools if it has calls and no tools, which Converse refuses."""
        if "toolConfig" in body or not self._called_tools:
            return body
        return body | self.declare_tools(
            ToolDefinition(name, "Not available now. Do not call it.") for name in self._called_tools
        )

    def accepts_media(self, part: Media) -> bool:
        """Return whether the provider takes this file from a user or a tool."""
        source = part.source
        if isinstance(source, parts.Base64Source):
            return _format_of(part) is not None
        return _format_of(part) is not None and media.uri_of(source).startswith("s3://")

    def text_blocks(self, text: str) -> Iterator[Object]:
        """Give the wire blocks for a plain text."""
        yield {"text": text}
        yield from self._cache_point()

    def _cache_point(self) -> Iterator[Object]:
        """Yield a cache point if the current part asks for one."""
        if cache := self.take_cache():
            yield {"cachePoint": _CACHE_POINTS[cache.ttl]}

    def blocks(self, turn: Turn) -> list[Object]:
        """Return the wire blocks of one turn."""
        blocks: list[Object] = []
        blanks: dict[int, list[str]] = {}
        self._after_results, self._media_in_results = [], Counter()
        for part in self.walk(turn.parts, turn.role):
            if isinstance(part, parts.Text) and not part.text.strip():
                last = len(blocks) - (2 if blocks and "cachePoint" in blocks[-1] else 1)
                if part.text and blocks and isinstance(blocks[last].get("text"), str):
                    blanks.setdefault(last, []).append(part.text)
                else:
                    self.leave_out(part, "the provider refuses blank text")
            elif (
                block := self._encode_assistant_part(part)
                if turn.role == "assistant"
                else self._encode_input_part(part)
            ):
                blocks.append(dict(block))
                if "reasoningContent" not in block:
                    blocks += self._cache_point()
            else:
                self.leave_out(part)
        append_blank_text(blocks, blanks)
        blocks += self._after_results
        return [*blocks, END_OF_TURN] if blocks and turn.role != "assistant" else blocks

    def _encode_assistant_part(self, part: parts.ContentPart) -> Object | None:
        """Return the block for a part of an assistant turn, or None if it cannot be sent."""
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
                self._called_tools[part.name] = None
                return {"toolUse": present(toolUseId=part.id, name=part.name, input=self.object_input(part), type=kind)}
        whole: Object | None = self.take("block", dict)
        return whole

    def _encode_input_part(self, part: parts.ContentPart) -> Object | None:
        """Return the block for a part from a user or a tool, or None if it cannot be sent."""
        if isinstance(part, parts.Text):
            return {"text": part.text} if part.text.strip() else None
        if isinstance(part, parts.ToolResult) and not part.provider_executed:
            return {"toolResult": self._encode_result(part)}
        return self._encode_media(part) if isinstance(part, Media) else self.take("block", dict)

    def _encode_media(self, part: Media) -> Object:
        """Return the block for an image, audio, video or document, which is inline or in S3."""
        source = part.source
        location = (
            {"bytes": source.data}
            if isinstance(source, parts.Base64Source)
            else {"s3Location": {"uri": media.uri_of(source)}}
        )
        self.lose.fields(part, "Bedrock", "transcript")
        name = self._unique_name(part) if isinstance(part, parts.Document) else None
        return {family_of(part): present(format=_format_of(part), name=name, source=location)}

    def _unique_name(self, document: parts.Document) -> str:
        """Return a name for the document that has only characters Converse takes, and is unique in the request."""
        name = _NOT_IN_A_NAME.sub(" ", self.document_name(document)).strip()[:180].strip() or "document"
        count = self._document_name_counts[name] = self._document_name_counts.get(name, 0) + 1
        return name if count == 1 else self._unique_name(parts.Document(document.source, f"{name[:160]} ({count})"))

    def _encode_result(self, result: parts.ToolResult) -> Object:
        """Return the `toolResult` for a result. Media that it may not hold is queued to follow the results."""
        content: list[Object] = []
        if isinstance(result.content, dict) and not result.is_error:
            content.append({"json": result.content})
        elif (text := self.result_text(result)).strip():
            content.append({"text": text})
        for part in self.attachments(result):
            if not (block := self._encode_input_part(part)):
                self.leave_out(part)
            elif isinstance(part, Media) and not self._claim_result_slot(family_of(part), result):
                self._after_results.append(block)
            else:
                content.append(block)
        if not self.profile.error_flag:
            self.lose_error_flag(result)
        status = "error" if result.is_error and self.profile.error_flag else None
        content = content or [{"text": FAILED if result.is_error else "(No text.)"}]
        return present(toolUseId=result.tool_use_id, content=content, status=status)

    def _claim_result_slot(self, kind: str, result: parts.ToolResult) -> bool:
        """Count one more medium of this kind inside the turn's results, or return False if it may not go there."""
        if (
            result.is_error
            or kind not in self.profile.in_results
            or self._media_in_results[kind] == MAX_PER_MESSAGE.get(kind)
        ):
            return False
        self._media_in_results[kind] += 1
        return True


def _format_of(part: Media) -> str | None:
    """Return Converse's name for the part's file format, or None if Converse does not take it."""
    media_type = part.source.media_type
    listed = _FORMATS[family_of(part)].get(essence(media_type).partition("/")[2])
    return listed or ("txt" if isinstance(part, parts.Document) and media.is_text(media_type) else None)
