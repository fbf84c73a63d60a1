"""Encodes a history as `system_instruction`, `input` and `tools`. Every step is sent, so Google need store nothing."""

from collections.abc import Iterator

from partwise.codecs import parts
from partwise.codecs._common import _json, echo_keys
from partwise.codecs._common._json import Object, field_of, present
from partwise.codecs._common.echo import own_payload
from partwise.codecs.convert._sources import Media
from partwise.codecs.formats._write_request.alternating import FAILED, AlternatingEncoder
from partwise.codecs.formats._write_request.tools import ToolDefinition, describe
from partwise.codecs.formats._write_request.turns import Turn
from partwise.codecs.formats.gemini import google
from partwise.codecs.formats.gemini_interactions import media
from partwise.codecs.formats.gemini_interactions.write_options import Writer


class RequestEncoder(AlternatingEncoder):
    """Encodes a history and its tools as the body of an Interactions request."""

    options_writer = Writer
    messages_key = "input"

    def accepts_media(self, part: Media) -> bool:
        """Return whether the provider takes this file from a user or a tool."""
        return media.takes(part)

    def declare_tools(self, tools: Iterator[ToolDefinition]) -> Object:
        """Return the keys of the request that hold the tools."""
        return {"tools": [{"type": "function"} | describe(tool, "parameters") for tool in tools]}

    def write_conversation(self, turns: list[Turn]) -> Object:
        """Return the keys of the request that hold the history."""
        token = self._continuation_token(turns[-1]) if turns else None
        end = len(turns)
        while end and self._continuation_token(turns[end - 1]):
            end -= 1
            self.lose.at = turns[end].path
            self.lose.advise("the provider goes on from the first request and a token, which stands for this turn")
        system, grouped = self.alternate(turns[:end])
        return present(
            system_instruction="\n\n".join(step["content"][0]["text"] for step in system) or None,
            input=[step for group in grouped for step in group.blocks],
            continuation_token=token,
        )

    def _continuation_token(self, turn: Turn) -> str | None:
        """Return the token that resumes a paused assistant turn, or None."""
        token: str = field_of(self.message_echo(turn), "continuation_token", str)
        return token if token and turn.role == "assistant" else None

    def text_blocks(self, text: str) -> Iterator[Object]:
        """Give the wire blocks for a plain text."""
        yield {"type": "user_input", "content": [_text_content(text)]}

    def blocks(self, turn: Turn) -> list[Object]:
        """Return the steps for one turn."""
        if turn.role == "assistant":
            return self._encode_model_turn(turn)
        steps: list[Object] = []
        user_content: list[Object] = []  # a step of its own, after any results
        for part in self.walk(turn.parts):
            if isinstance(part, parts.ToolResult) and not part.provider_executed:
                steps.append(self._encode_result(part, user_content))
            elif content := self._encode_content(part):
                user_content.append(content)
        return [*steps, {"type": "user_input", "content": user_content}] if user_content else steps

    def _encode_model_turn(self, turn: Turn) -> list[Object]:
        """Return the steps for an assistant's turn, led by a placeholder thought if the provider needs a signed one."""
        steps: list[Object] = []
        self._open_step: Object | None = None  # the last step, if it is an output or a thought that can take more
        self._copied_list: list[Object] = []
        is_signed = False
        needs_thought_at = image_at = ""  # the paths of the first such parts
        answered = self._provider_answered_ids(turn)
        for part in self.walk(turn.parts, "assistant"):
            is_own = bool(self.echo)
            if isinstance(part, parts.Thinking | parts.RedactedThinking):
                self._add_thought(part, steps)
            elif isinstance(part, parts.ToolUse) and (not part.provider_executed or part.id in answered):
                steps.append(self._encode_call(part))
                needs_none = self.take("unsigned", bool) and not self.profile.signs_own_calls
                if not (needs_none or is_signed or "signature" in steps[-1]):
                    needs_thought_at = needs_thought_at or self.lose.at
            elif step := self._take_echoed("step"):
                steps.append(step)
            elif self._add_content(part, steps).get("type") == "image":
                image_at = image_at or self.lose.at
                if not (is_own or is_signed):
                    needs_thought_at = needs_thought_at or image_at
            if steps and steps[-1].get("signature"):
                is_signed = True
        if image_at and steps[0].get("type") != "thought" and any(step.get("type") == "thought" for step in steps):
            needs_thought_at = needs_thought_at or image_at
        if needs_thought_at and self.profile.calls_need_signature:
            self.lose.at = needs_thought_at
            self.lose(
                "the provider wants a signed thought of its own first, so one with the stand-in signature is sent"
            )
            steps.insert(0, {"type": "thought", "signature": google.PLACEHOLDER_SIGNATURE})
        return steps

    def _take_echoed(self, key: str) -> Object | None:
        """Return the raw step or content under this key of the echo, or None if it is a user's or system's input.

        An echo may have been posted by a client, so it cannot speak for the user or the system.
        """
        is_input = field_of(self.echo, key, dict).get("type") in ("user_input", "system_input")
        echoed: Object | None = None if is_input else self.take(key, dict)
        return echoed

    def with_fields(self, block: Object) -> Object:
        """Return the block with the echo's extra fields.

        A client may have posted them, so they replace none of ours.
        """
        return block | _json.without(self.take(echo_keys.FIELDS, dict) or {}, *block)

    def _provider_answered_ids(self, turn: Turn) -> set[str]:
        """Return the ids of the function calls that an agent at Google ran itself, which only their results show."""
        return {
            part.tool_use_id
            for place in turn.parts
            if isinstance(part := place.part, parts.ToolResult)
            and field_of(own_payload(part, self.provider) or {}, "step", dict).get("type") == "function_result"
        }

    def _add_thought(self, part: parts.Thinking | parts.RedactedThinking, steps: list[Object]) -> None:
        """Append a `thought` step for Gemini's own reasoning, and leave out any other."""
        signature, is_own = self.take("signature"), self.take("unsigned", bool)
        if not (signature or is_own):
            self.leave_out(part)
            return
        summary = [_text_content(part.text)] if isinstance(part, parts.Thinking) and part.text else None
        self._open_step = self.with_fields(present(type="thought", signature=signature, summary=summary))
        steps.append(self._open_step)

    def _encode_call(self, call: parts.ToolUse) -> Object:
        """Return the `function_call` step for a call."""
        step = {"type": "function_call", "id": call.id, "name": call.name, "arguments": self.object_input(call)}
        return self.with_fields(step | present(signature=self.take("signature")))

    def _add_content(self, part: parts.ContentPart, steps: list[Object]) -> Object:
        """Add a part to the output or thought step that it belongs to, and return what was added to an output."""
        last = self._open_step if self._open_step and steps[-1] is self._open_step else {}
        if annotation := self.take("annotation", dict):
            annotated = (last.get("summary" if last.get("type") == "thought" else "content") or [{}])[-1]
            if annotated.get("type") in ("text", "image"):
                self._append_to_copy(annotated, "annotations", annotation)
            else:
                self.leave_out(part, "what it annotates is not before it")
        elif self.take("thought", bool):
            if last.get("type") != "thought":
                self.leave_out(part, "it belongs to a thought that is not sent")
            elif content := self._encode_content(part):
                self._append_to_copy(last, "summary", content)
        elif content := self._encode_content(part):
            begins = self.take("begins", dict)
            if begins is not None or last.get("type") != "model_output" or not field_of(last, "content", list):
                last = self._open_step = (begins or {}) | {"type": "model_output", "content": []}
                steps.append(last)
            last["content"].append(content)
            return content
        return {}

    def _append_to_copy(self, holder: Object, key: str, item: Object) -> None:
        """Append an item to the list `holder[key]`. It may be an echo's, so it is copied, but only the first time."""
        if holder.get(key) is not self._copied_list:
            holder[key] = self._copied_list = list(field_of(holder, key, list))
        self._copied_list.append(item)

    def _encode_content(self, part: parts.ContentPart) -> Object | None:
        """Return the content object for text, media or echoed content, or warn and return None."""
        if isinstance(part, parts.Text) and part.text:
            return _text_content(part.text) | present(annotations=self.take("annotations", list))
        if isinstance(part, Media) and (echo_keys.FIELDS in self.echo or media.takes(part)):
            self.lose.fields(part, "Gemini", "name", "transcript")
            return self.with_fields(media.encode_media(part))
        if content := self._take_echoed("content"):
            return dict(content)
        self.leave_out(part, "the provider refuses empty text" if isinstance(part, parts.Text) else "")
        return None

    def _encode_result(self, result: parts.ToolResult, after: list[Object]) -> Object:
        """Return the `function_result` step for a result. Media that it cannot hold is added to `after`."""
        value = result.content
        contents: list[Object] = []
        for part in self.attachments(result):
            if content := self._encode_content(part):
                fits = not isinstance(part, Media) or (self.profile.in_results and media.is_allowed_in_result(part))
                (contents if fits else after).append(content)
        if contents:
            contents = ([] if value == "" else [_text_content(_json.as_text(value))]) + contents
            is_text = all(content.keys() == {"type", "text"} for content in contents)
            value = "\n\n".join(content["text"] for content in contents) if is_text else contents
        elif text := google.stringify_if_has_ref(value):
            value = text
        elif value == "" and result.is_error:
            value = FAILED
        elif not (value and isinstance(value, str | dict)):
            value = {"output": value}  # a list would be read as content, and an empty result as a missing one
        step = {"type": "function_result", "call_id": result.tool_use_id, "name": result.name, "result": value}
        return step | present(is_error=result.is_error or None)


def _text_content(text: str) -> Object:
    """Return the content object for a text."""
    return {"type": "text", "text": text}
