"""A history to Anthropic's `system`, `messages`, `tools` and `container`."""

import re
from base64 import b64decode
from collections.abc import Iterator

from partwise.codecs import parts
from partwise.codecs._json import Object, field_of, present
from partwise.codecs._media import essence, family
from partwise.codecs.formats._write_request.encoder import AlternatingEncoder, ToolDefinition, describe
from partwise.codecs.formats._write_request.turns import Turn

_IMAGE_TYPES = ("image/jpeg", "image/png", "image/gif", "image/webp")
_CACHE = {"five_minutes": {"type": "ephemeral"}, "one_hour": {"type": "ephemeral", "ttl": "1h"}}


class RequestEncoder(AlternatingEncoder):
    call_id = re.compile(r"[\w-]{1,128}", re.ASCII)
    caches = True

    def encode(self, turns: list[Turn], tools: list[ToolDefinition]) -> Object:
        system, messages = self.alternate(turns)
        return present(
            system=system or None,
            messages=[{"role": role, "content": blocks} for role, blocks in messages],
            tools=[describe(tool, "input_schema") for tool in tools] or None,
            container=self._container(turns),
        )

    def _container(self, turns: list[Turn]) -> object:
        """The last turn's container, if work in it is unfinished. Otherwise it may have expired, and be refused."""
        last = next((turn for turn in reversed(turns) if turn.role == "assistant"), None)
        if last is None:
            return None
        said = [place.part for place in last.parts]
        answered = {part.tool_use_id for part in said if isinstance(part, parts.ToolResult)}
        waiting = [part for part in said if isinstance(part, parts.ToolUse) and part.id not in answered]
        return self.message_echo(last).get("container") if waiting or last is turns[-1] else None

    def text_blocks(self, text: str) -> Iterator[Object]:
        yield self._cached({"type": "text", "text": text})

    def _cached(self, block: Object) -> Object:
        cache = None if block.get("type") in ("thinking", "redacted_thinking") else self.take_cache()
        return block | {"cache_control": _CACHE[cache.ttl]} if cache else block

    def blocks(self, turn: Turn) -> Iterator[Object]:
        # White space between two cited passages is a block of its own, and is taken back; alone, it is refused.
        has_words = turn.has_words()
        for part in self.walk(turn.parts):
            if isinstance(part, parts.Text) and not (part.text and has_words):
                self.leave_out(part, "the provider refuses blank text")
            elif block := self._said(part) if turn.role == "assistant" else self._given(part):
                yield self._cached(block)
            else:
                self.leave_out(part)

    def _said(self, part: parts.ContentPart) -> Object | None:
        match part:
            case parts.Text():
                return present(type="text", text=part.text, citations=self.take("citations", list))
            case parts.Thinking() if signature := self.take("signature"):
                return {"type": "thinking", "thinking": part.text, "signature": signature}
            case parts.RedactedThinking() if data := self.take("data"):
                return {"type": "redacted_thinking", "data": data}
            case parts.ToolUse() if (fields := self.take("fields", dict)) or not part.provider_executed:
                call = {"type": "tool_use", "id": part.id, "name": part.name, "input": self.object_input(part)}
                return call | (fields or {})
        return self._whole(part)

    def _whole(self, part: parts.ContentPart) -> Object | None:
        block: Object | None = self.take("block", dict) if isinstance(part, parts.ToolResult | parts.Opaque) else None
        return block

    def _given(self, part: parts.ContentPart) -> Object | None:
        match part:
            case parts.Text():
                return {"type": "text", "text": part.text}
            case parts.Image() | parts.ImageOutput() if source := _image_source(part.source):
                return {"type": "image", "source": source}
            case parts.Document() if source := _document_source(part.source):
                return present(type="document", source=source, title=part.name)
            case parts.ToolResult(provider_executed=False):
                return self._result(part)
        return self._whole(part)

    def _result(self, result: parts.ToolResult) -> Object:
        text = self.result_text(result) or ("The tool failed." if result.is_error else "")  # an error may not be empty
        content = [{"type": "text", "text": text}] if text.strip() else []
        for part in self.attachments(result):
            if not (isinstance(part, parts.Text) and not part.text.strip()) and (block := self._given(part)):
                content.append(block)
            else:
                self.leave_out(part)
        return present(
            type="tool_result",
            tool_use_id=result.tool_use_id,
            content=content if result.attachments else text,
            is_error=result.is_error or None,
            toolset_name=field_of(self.call_echo, "fields", dict).get("toolset_name"),
        )


def _reference(source: parts.UrlSource | parts.FileIdSource) -> Object | None:
    if isinstance(source, parts.FileIdSource):
        return {"type": "file", "file_id": source.id}
    return {"type": "url", "url": source.url} if source.url.startswith(("http://", "https://")) else None


def _image_source(source: parts.MediaSource) -> Object | None:
    if not isinstance(source, parts.Base64Source):
        return _reference(source)
    media_type = essence(source.media_type).replace("/jpg", "/jpeg")
    return {"type": "base64", "media_type": media_type, "data": source.data} if media_type in _IMAGE_TYPES else None


def _document_source(source: parts.MediaSource) -> Object | None:
    if not isinstance(source, parts.Base64Source):
        return _reference(source)
    if essence(source.media_type) == "application/pdf":
        return {"type": "base64", "media_type": "application/pdf", "data": source.data}
    if family(source.media_type) != "text" and not essence(source.media_type).endswith(("json", "xml", "yaml")):
        return None
    try:
        return {"type": "text", "media_type": "text/plain", "data": b64decode(source.data).decode()}
    except ValueError:
        return None
