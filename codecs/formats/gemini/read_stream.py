"""Decodes Gemini's responses into events. A signed part is a block of its own, since it must go back as one part."""

from collections import Counter, defaultdict
from itertools import zip_longest
from typing import NoReturn

from partwise.codecs._common import _json
from partwise.codecs._common._json import Object, present, without
from partwise.codecs._common.media_types import OCTET_STREAM, data_url
from partwise.codecs.events import FinishReason, ReasoningDelta, TextDelta, Usage
from partwise.codecs.formats._read_stream import logprobs, reader
from partwise.codecs.formats._read_stream.blocks import Block, Blocks
from partwise.codecs.formats._read_stream.endings import REJECTED, finish_reason
from partwise.codecs.formats._read_stream.reader import to_struct, total
from partwise.codecs.formats.gemini import wire
from partwise.codecs.formats.gemini.partial_args import PartialArguments

_NO_METADATA = (None,) * 4
_COMMON_PART_KEYS = ("thought", "thoughtSignature", "partMetadata")


class Reader(reader.BaseStreamReader):
    """Decodes generateContent chunks into calls on `Blocks`."""

    def __init__(self, blocks: Blocks, choice: int) -> None:
        super().__init__(blocks, choice)
        self.prose: Block | None = None
        self.counts = wire.NO_USAGE
        self._open_call: tuple[Block, PartialArguments] | None = None
        self._has_called = self._call_outlasts_ending = False
        self._may_end = False  # whether the streaming call is whole, unless a part without a name adds arguments
        self._last_built_in_id = ""
        self._cited: defaultdict[tuple[str | None, ...], int] = defaultdict(int)
        self._ending: tuple[FinishReason, str] | None = None

    def read_object(self, frame: Object) -> None:
        """Turn one parsed frame into events."""
        self.check_error(frame, "candidates")
        self.read_chunk(to_struct(frame, wire.Chunk))

    def read_chunk(self, chunk: wire.Chunk) -> None:
        """Read a typed chunk: its usage, its prompt feedback and the chosen candidate."""
        if chunk.usage_metadata is not None and chunk.usage_metadata != wire.NO_USAGE:
            self.counts = chunk.usage_metadata
        self.blocks.announce(chunk.response_id, chunk.model_version, self.usage)
        if chunk.prompt_feedback:
            self.blocks.metadata["prompt_feedback"] = chunk.prompt_feedback
            if (reason := chunk.prompt_feedback.get("blockReason")) and not str(reason).endswith("_UNSPECIFIED"):
                self._ending = "content-filter", str(reason)
        for position, candidate in enumerate(chunk.candidates or ()):
            if candidate.index == self.choice or self.is_chosen(candidate.index, position):
                self._read_candidate(candidate)

    def _read_candidate(self, candidate: wire.Candidate) -> None:
        """Read a candidate's parts, logprobs, citations, metadata and finish reason."""
        reason = None if candidate.finish_reason == "FINISH_REASON_UNSPECIFIED" else candidate.finish_reason
        ending = (finish_reason(reason), reason) if reason and not self.blocks.failed else None
        if ending and ending[0] in REJECTED:
            self.blocks.failed = True
        raws = (candidate.content.parts if candidate.content else None) or []
        if candidate.logprobs_result:
            has_text = any(raw.get("text") and not raw.get("thought") for raw in raws)
            self.blocks.expect_logprobs(
                logprobs.from_gemini(candidate.logprobs_result), TextDelta if has_text else None
            )
        if len(raws) == 1 and len(raws[0]) == 1 and type(text := raws[0].get("text")) is str:
            self._append_prose(text, {})  # the usual part, and quicker so
        else:
            parts = [to_struct(raw, wire.Part) for raw in raws]
            for part, raw, following in zip_longest(parts, raws, parts[1:]):
                self._read_part(part, raw, following.function_call if following else None)
        if candidate.continuation_token:
            self.blocks.echo["continuation_token"] = candidate.continuation_token
        if candidate.grounding_metadata or candidate.citation_metadata:
            self._emit_sources(candidate)
        if (
            candidate.finish_message,
            candidate.safety_ratings,
            candidate.grounding_metadata,
            candidate.url_context_metadata,
        ) != _NO_METADATA:
            self.blocks.metadata |= present(
                finish_message=candidate.finish_message,
                safety_ratings=candidate.safety_ratings,
                grounding=without(candidate.grounding_metadata or {}, "groundingChunks") or None,
                url_context=candidate.url_context_metadata,
            )
        if reason:
            self._end_call_if_complete()
            self._call_outlasts_ending = False
            self._ending = ending or self._ending  # a plain stop after a fault or a filter does not undo it

    def _read_part(self, part: wire.Part, raw: Object, next_call: wire.FunctionCall | None) -> None:
        """Read one part: text, a call, media or a built-in tool. `next_call` is the call in the next part, if any."""
        echo = present(thought_signature=part.thought_signature or None, thought=part.thought or None)
        content = [key for key, value in raw.items() if key not in _COMMON_PART_KEYS and value not in (None, "")]
        if part.text or not content:
            self._append_prose(part.text or "", echo)
            if content in ([], ["text"]):
                return
            echo = {}
        if part.function_call is not None:
            self._end_prose()
            self._read_call(part.function_call, echo, next_call)
        elif media := part.inline_data or part.file_data:
            self._end_call_if_complete()
            self._end_prose()
            media_type = media.mime_type or OCTET_STREAM
            self.blocks.file(media.file_uri or data_url(media_type, media.data), media_type, echo)
        elif not part.text:
            self._end_call_if_complete()
            self._end_prose()
            self._read_built_in_or_custom(
                part, content[0], without(echo, "thought") | {"part": without(raw, "thoughtSignature")}
            )

    def _append_prose(self, text: str, echo: Object) -> None:
        """Append text to the open text or thought block, opening one if needed. Signed text gets its own block."""
        signed, is_thought = "thought_signature" in echo, "thought" in echo
        if not (text or signed):
            return
        self._end_call_if_complete()
        if signed or (self.prose and is_thought != (self.prose.delta is ReasoningDelta)):
            self._end_prose()
        self.prose = self.prose or (self.blocks.open_reasoning if is_thought else self.blocks.open_text)(echo)
        self.blocks.append(self.prose, text)
        if signed:
            self._end_prose()

    def _end_prose(self) -> None:
        """Close the open text or thought block, if there is one."""
        self.blocks.close(self.prose)
        self.prose = None

    def _read_call(self, call: wire.FunctionCall, echo: Object, next_call: wire.FunctionCall | None) -> None:
        """Read a `functionCall` part. One with a name opens a call, and one without adds arguments to the open call."""
        in_pieces = bool(call.partial_args or call.will_continue)
        if call.name:
            self._end_unfinished_call()
            if call.id and call.args and not in_pieces and self.blocks.is_repeat(call):
                return
            continues = next_call and not next_call.name and (next_call.args or next_call.partial_args)
            self._may_end = bool(continues or not call.args)
            echo |= present(id=call.id or None)
            if not (echo or self._has_called):
                echo["unsigned"] = True  # marks the turn as Gemini's own, which needs no stand-in signature
            self._has_called = True
            self._open_call = self.blocks.open_call(call.id, call.name), PartialArguments(self.blocks.limits)
        if self._open_call is None:
            if call.args or call.partial_args:
                self.blocks.warn("tool input that came without a name, and for no open call, was left out")
            return
        if in_pieces:
            self._may_end = False
        block, arguments = self._open_call
        block.echo |= echo
        self._call_outlasts_ending = self._ending is not None
        if call.args and not (in_pieces or self._may_end or arguments.started):
            self._open_call = None
            self.blocks.close(block, _json.dumps(call.args))
            return
        if call.args:
            self.blocks.count_echo_value(call.args, block)
            arguments.add_whole(to_struct(call.args, dict))
        for argument in call.partial_args or ():
            text = arguments.add(argument)
            self.blocks.spend(0 if text else len(argument.json_path) + len(argument.string_value or ""), block)
            self.blocks.append(block, text)
        waits = self._may_end and (call.name or call.args)
        if not (waits or call.will_continue or any(argument.will_continue for argument in call.partial_args or ())):
            self._end_call()

    def _end_call_if_complete(self) -> None:
        """End the open call if it was only waiting to see whether more arguments follow."""
        if self._may_end:
            self._end_call()

    def _end_unfinished_call(self) -> None:
        """End an open call whose last part never came, as cut off if a value was promised to go on.

        Gemini may leave out a call's last, empty part, which is otherwise harmless.
        """
        if self._open_call and self._open_call[1].will_continue:
            self.blocks.cut_off(self._open_call[0])
            self._open_call = None
        self._end_call()

    def _end_call(self) -> None:
        """Finish the open call's JSON input and close it, if there is one."""
        if self._open_call:
            (block, arguments), self._open_call = self._open_call, None
            self.blocks.append(block, arguments.closing_json())
            self.blocks.close(block, arguments.final_json())

    def _read_built_in_or_custom(self, part: wire.Part, kind: str, echo: Object) -> None:
        """Emit a part as the call or result of a tool that Google runs, or else as a Custom block."""
        if call := part.executable_code or part.tool_call:
            tool = to_struct(call, wire.BuiltIn)
            input = without(call, "id") if part.executable_code else call.get("args")
            self._last_built_in_id = self.blocks.call(
                tool.id, tool.tool_type.lower(), input, echo, provider_executed=True
            )
        elif result := part.code_execution_result or part.tool_response:
            tool = to_struct(result, wire.BuiltIn)
            value = without(result, "id") if part.code_execution_result else result.get("response", {})
            id, failed = tool.id or self._last_built_in_id, tool.outcome != "OUTCOME_OK"
            self.blocks.result(id, tool.tool_type.lower(), value, echo, failed=failed)
        else:
            self.blocks.custom(kind, echo)

    def _emit_sources(self, candidate: wire.Candidate) -> None:
        """Emit the candidate's new grounding chunks and citations as sources.

        Each grounding chunk is one source, in order, since `groundingSupports` points to them by position.
        """
        listed: Counter[tuple[str | None, ...]] = Counter()
        for chunk in to_struct(candidate.grounding_metadata or {}, wire.Grounding).grounding_chunks or ():
            ground = to_struct(next((value for value in chunk.values() if isinstance(value, dict)), {}), wire.Ground)
            url = ground.uri or ground.source_uri or ground.image_uri
            key = url, ground.title, ground.text, ground.image_uri
            listed[key] += 1
            if listed[key] > self._cited[key]:  # a later frame may repeat the list
                self._cited[key] += 1
                self.blocks.source(url, ground.title, present(snippet=ground.text, image_url=ground.image_uri))
        recited = candidate.citation_metadata or wire.Citations()
        for cited in recited.citations or recited.citation_sources or ():
            if any(key := (cited.uri, cited.title, cited.text, None)) and not self._cited[key]:
                self._cited[key] += 1
                self.blocks.source(cited.uri, cited.title, present(snippet=cited.text))

    def usage(self) -> Usage:
        """Return the token counts that have been reported so far."""
        return _convert_usage(self.counts)

    def close(self) -> NoReturn:
        """Handle the end of the input: finish if the provider's ending came, or else raise `truncated`."""
        if self._ending is None or (self._open_call and self._call_outlasts_ending and not self._may_end):
            self.raise_truncated("a finishReason")
        if self._ending[0] == "stop" or self._may_end:
            self._end_unfinished_call()
        elif self._open_call:
            self.blocks.cut_off(self._open_call[0])
        paused = self._ending[1] == "CONTINUATION" and "continuation_token" in self.blocks.echo
        if total((counts := self.counts).tool_use_prompt_token_count):
            self.blocks.context_tokens = total(
                counts.prompt_token_count, counts.candidates_token_count, counts.thoughts_token_count
            )
        self.blocks.finish(*self._ending, self.usage(), paused=paused)


def _convert_usage(counts: wire.Usage) -> Usage:
    """Convert Gemini's counts to a Usage, whose input includes tool prompts and whose output includes thoughts."""
    input = total(counts.prompt_token_count, counts.tool_use_prompt_token_count)
    output = total(counts.candidates_token_count, counts.thoughts_token_count)
    return Usage(input, output, total(counts.cached_content_token_count), None, total(counts.thoughts_token_count))
