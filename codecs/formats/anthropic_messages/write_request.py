"""Encodes a history as Anthropic's `system`, `messages`, `tools` and `container`."""

from collections.abc import Callable, Iterator
from typing import Any

from partwise.codecs import parts
from partwise.codecs._common import echo_keys
from partwise.codecs._common._json import Object, present
from partwise.codecs.convert._sources import Media, family_of
from partwise.codecs.formats._write_request import media
from partwise.codecs.formats._write_request.alternating import FAILED, AlternatingEncoder, append_blank_text
from partwise.codecs.formats._write_request.tools import ToolDefinition, describe
from partwise.codecs.formats._write_request.turns import Turn
from partwise.codecs.formats.anthropic_messages.betas import betas_in_messages
from partwise.codecs.formats.anthropic_messages.filter_turns import filter_turns
from partwise.codecs.formats.anthropic_messages.write_options import Writer

_THINKING = ("thinking", "redacted_thinking")


class RequestEncoder(AlternatingEncoder):
    """Encodes a history and its tools as the body of a Messages request."""

    options_writer = Writer
    reasoning_blocks = _THINKING

    def filter_turns(self, turns: list[Turn]) -> list[Turn]:
        """Return the turns without what the provider must not get back."""
        return filter_turns(turns, self.provider, self.lose)

    def needs_headers(self, message: Object) -> bool:
        """Return whether a request's headers depend on this message."""
        return any(betas_in_messages([message]))

    def declare_tools(self, tools: Iterator[ToolDefinition]) -> Object:
        """Return the keys of the request that hold the tools."""
        return {"tools": [self.with_fields(describe(tool, "input_schema")) for tool in tools]}

    def write_conversation(self, turns: list[Turn]) -> Object:
        """Return the keys of the request that hold the history."""
        system, grouped = self.alternate(turns)
        self.fix_endings(grouped)
        messages = [{"role": group.role, "content": group.blocks} for group in grouped]
        for message, group in zip(messages, grouped, strict=True):
            if group.role == "system":
                message.update(self.message_fields(group.turn))
        return present(system=system or None, messages=messages, container=self._container_id(turns))

    def may_open_conversation(self, block: Object) -> bool:
        """Return whether the conversation may begin with this assistant block: if it was posted, or is a compaction.

        Recorded requests show that Anthropic takes any, though servers that copy its API may not.
        """
        return self.is_posted or block.get("type") == "compaction"

    def _container_id(self, turns: list[Turn]) -> object:
        """Return the last turn's container id if work in it is unfinished.

        Any other may have expired and be refused.
        """
        last = next((turn for turn in reversed(turns) if turn.role == "assistant"), None)
        if last is None:
            return None
        content = [place.part for place in last.parts]
        answered = {part.tool_use_id for part in content if isinstance(part, parts.ToolResult)}
        waiting = [part for part in content if isinstance(part, parts.ToolUse) and part.id not in answered]
        return self.message_echo(last).get("container") if waiting or last is turns[-1] else None

    def accepts_media(self, part: Media) -> bool:
        """Return whether the provider takes this file from a user or a tool."""
        source, kind = part.source, family_of(part)
        if isinstance(source, parts.FileIdSource):
            return kind in ("image", "document")
        if not (isinstance(source, parts.Base64Source) or media.is_on_the_web(source)):
            return False
        if kind == "image":
            return media.is_web_image(source)
        return kind == "document" and (media.is_pdf(source) or bool((media.text_of(part) or "").strip()))

    def text_blocks(self, text: str) -> Iterator[Object]:
        """Give the wire blocks for a plain text."""
        yield self.add_cache_control(self.with_fields({"type": "text", "text": text}))

    def blocks(self, turn: Turn) -> list[Object]:
        """Return the wire blocks of one turn."""
        blocks: list[Object] = []
        blanks: dict[int, list[str]] = {}
        self._after_results: list[Object] = []
        if turn.role == "assistant":
            encode_part: Callable[[Any], Object | None] = self._encode_assistant_part
        else:
            encode_part = self._encode_system_part if turn.role == "system" else self._encode_user_part
        for part in self.walk(turn.parts, turn.role):
            if type(part) is parts.Text and not part.text.strip():
                if part.text and blocks and isinstance(blocks[-1].get("text"), str):
                    blanks.setdefault(len(blocks) - 1, []).append(part.text)  # as between two cited passages
                else:
                    self.leave_out(part, "the provider refuses blank text")
            elif not (block := encode_part(part)):
                self.leave_out(part)
            else:
                blocks.append(block if block.get("type") in _THINKING else self.add_cache_control(block))
        append_blank_text(blocks, blanks)
        return blocks + self._after_results

    def _encode_assistant_part(self, part: Any) -> Object | None:
        """Return the block for a part of an assistant's turn, or None if it cannot be sent."""
        kind = type(part)
        if kind is parts.Text:
            block = {"type": "text", "text": part.text}
            return self.with_fields(block | present(citations=self.take("citations", list))) if self.echo else block
        if kind is parts.ToolUse and (not part.provider_executed or echo_keys.extra_fields(self.echo)):
            call = {"type": "tool_use", "id": part.id, "name": part.name, "input": self.object_input(part)}
            return self.with_fields(call)
        if kind is parts.Thinking:
            signature, is_own = self.take("signature"), self.take("unsigned", bool)
            if signature or (is_own and self.profile.unsigned_reasoning):
                return {"type": "thinking", "thinking": part.text, "signature": signature or ""}
        if kind is parts.RedactedThinking and (data := self.take("data")):
            return {"type": "redacted_thinking", "data": data}
        return self._echoed_block(part)

    def _echoed_block(self, part: parts.ContentPart) -> Object | None:
        """Return a copy of the raw block in the echo of a result or an opaque part, or None."""
        block = self.take("block", dict) if isinstance(part, parts.ToolResult | parts.Opaque) else None
        return dict(block) if block else None

    def _encode_system_part(self, part: parts.ContentPart) -> Object | None:
        """Return the block for a part of a system turn, or None unless it is text or opaque."""
        return self._encode_user_part(part) if isinstance(part, parts.Text | parts.Opaque) else None

    def _encode_user_part(self, part: Any) -> Object | None:
        """Return the block for a part of a user's or a tool's turn, or None if it cannot be sent."""
        if type(part) is parts.ToolResult and not part.provider_executed:
            return self.with_fields(self._encode_result(part))
        if type(part) is parts.Text and self.echo and (block := self.take("block", dict)):
            return dict(block)
        if type(part) is parts.Text:
            return self.with_fields({"type": "text", "text": part.text}) if part.text.strip() else None
        if isinstance(part, Media):
            title = getattr(part, "name", None)
            return self.with_fields(present(type=family_of(part), source=_encode_source(part), title=title))
        return self._echoed_block(part)

    def _encode_result(self, result: parts.ToolResult) -> Object:
        """Return the `tool_result` block for a result. An error's media is queued to follow the results."""
        text = self.result_text(result)
        if result.is_error and not text.strip():
            text = FAILED
        block: Object = {"type": "tool_result", "tool_use_id": result.tool_use_id, "content": text}
        if result.attachments:
            block["content"] = content = [{"type": "text", "text": text}] if text.strip() else []
            for part in self.attachments(result):
                if not (encoded := self._encode_user_part(part)):
                    self.leave_out(part)
                else:  # an error holds only text
                    (self._after_results if result.is_error and isinstance(part, Media) else content).append(encoded)
        if result.is_error:
            block["is_error"] = True
        if self.call_echo and (toolset := echo_keys.extra_fields(self.call_echo).get("toolset_name")):
            block["toolset_name"] = toolset
        return block


def _encode_source(part: Media) -> Object:
    """Return the `source` object for an image or a document."""
    source = part.source
    if isinstance(source, parts.FileIdSource):
        return {"type": "file", "file_id": source.id}
    if isinstance(source, parts.UrlSource):
        return {"type": "url", "url": source.url}
    if (text := media.text_of(part)) is not None:
        return {"type": "text", "media_type": "text/plain", "data": text}
    return {"type": "base64", "media_type": source.media_type, "data": source.data}
