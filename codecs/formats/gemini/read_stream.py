"""Gemini's responses to events. A part with a signature is a block of its own, since it must go back as one part."""

from typing import NoReturn

from partwise.codecs import _json
from partwise.codecs._json import Object, present, without
from partwise.codecs._media import OCTET_STREAM, data_url
from partwise.codecs.events import FinishReason, ReasoningDelta, Usage
from partwise.codecs.formats._read_stream import reader
from partwise.codecs.formats._read_stream.blocks import Block, Blocks
from partwise.codecs.formats._read_stream.reader import shaped, total
from partwise.codecs.formats.gemini import wire
from partwise.codecs.formats.gemini.partial_args import PartialArguments

_FILTERED = "SAFETY RECITATION BLOCKLIST PROHIBITED_CONTENT SPII MODEL_ARMOR"
_FILTERED_IMAGE = "IMAGE_SAFETY IMAGE_PROHIBITED_CONTENT IMAGE_RECITATION"
_FAILED = "MALFORMED_FUNCTION_CALL MALFORMED_RESPONSE UNEXPECTED_TOOL_CALL MISSING_THOUGHT_SIGNATURE"
_FINISH_REASONS: dict[str, FinishReason] = {
    "STOP": "stop",
    "MAX_TOKENS": "length",
    **dict.fromkeys(f"{_FILTERED} {_FILTERED_IMAGE}".split(), "content-filter"),
    **dict.fromkeys(_FAILED.split(), "error"),
}
_ANY_PART_HAS = ("thought", "thoughtSignature", "partMetadata")


class Reader(reader.Reader):
    def __init__(self, blocks: Blocks, choice: int) -> None:
        super().__init__(blocks, choice)
        self.prose: Block | None = None
        self.counts = wire.NO_USAGE
        self._streaming: tuple[Block, PartialArguments] | None = None
        self._has_called = self._call_outlasts_ending = False
        self._last_built_in = ""
        self._cited: set[tuple[str | None, ...]] = set()
        self._ending: tuple[FinishReason, str] | None = None

    def read_object(self, frame: Object) -> None:
        self.check_error(frame, "candidates")
        chunk = shaped(frame, wire.Chunk)
        self.blocks.announce(chunk.response_id, chunk.model_version)
        if chunk.usage_metadata is not None and chunk.usage_metadata != wire.NO_USAGE:
            self.counts = chunk.usage_metadata
        if chunk.prompt_feedback:
            self.blocks.metadata["prompt_feedback"] = chunk.prompt_feedback
            if reason := chunk.prompt_feedback.get("blockReason"):
                self._ending = "content-filter", str(reason)
        for position, candidate in enumerate(chunk.candidates or ()):
            if self.is_chosen(candidate.index, position):
                self._read_candidate(candidate)

    def _read_candidate(self, candidate: wire.Candidate) -> None:
        for part in (candidate.content.parts if candidate.content else None) or ():
            self._read_part(shaped(part, wire.Part), part)
        self._cite(candidate)
        self.blocks.metadata |= present(
            finish_message=candidate.finish_message,
            safety_ratings=candidate.safety_ratings,
            grounding=without(candidate.grounding_metadata or {}, "groundingChunks") or None,
            url_context=candidate.url_context_metadata,
        )
        if (reason := candidate.finish_reason) and reason != "FINISH_REASON_UNSPECIFIED":
            self._ending = _FINISH_REASONS.get(reason, "other"), reason
            self._call_outlasts_ending = False

    def _read_part(self, part: wire.Part, raw: Object) -> None:
        echo = present(thought_signature=part.thought_signature or None, thought=part.thought or None)
        content = [key for key, value in without(raw, *_ANY_PART_HAS).items() if value not in (None, "")]
        if part.text or not content:
            self._write(part.text or "", echo)
            if content in ([], ["text"]):
                return
            echo = {}
        if part.function_call is not None:
            self._end_prose()
            self._read_call(part.function_call, echo)
        elif media := part.inline_data or part.file_data:
            self._end_prose()
            media_type = media.mime_type or OCTET_STREAM
            self.blocks.file(media.file_uri or data_url(media_type, media.data), media_type, echo)
        elif not part.text:
            self._end_prose()
            self._read_whole(part, content[0], without(echo, "thought") | {"part": without(raw, "thoughtSignature")})

    def _write(self, text: str, echo: Object) -> None:
        signed, is_thought = "thought_signature" in echo, "thought" in echo
        if not (text or signed):
            return
        if signed or (self.prose and is_thought != (self.prose.delta is ReasoningDelta)):
            self._end_prose()
        self.prose = self.prose or (self.blocks.open_reasoning if is_thought else self.blocks.open_text)(echo)
        self.blocks.append(self.prose, text)
        if signed:
            self._end_prose()

    def _end_prose(self) -> None:
        self.blocks.close(self.prose)
        self.prose = None

    def _read_call(self, call: wire.FunctionCall, echo: Object) -> None:
        if call.name:
            self._end_unfinished_call()
            echo |= present(id=call.id or None)
            if not (echo or self._has_called):
                echo["unsigned"] = True  # marks the turn as Gemini's own, which needs no stand-in signature
            self._has_called = True
            self._streaming = self.blocks.open_call(call.id, call.name), PartialArguments(self.blocks.limits)
        if self._streaming is None:
            return
        block, arguments = self._streaming
        block.echo |= echo
        self._call_outlasts_ending = self._ending is not None
        if call.args and not (call.partial_args or call.will_continue or arguments.started):
            self._streaming = None
            self.blocks.close(block, _json.dumps(call.args))
            return
        if call.args:
            self.blocks.keep(call.args, block)
            arguments.add_whole(shaped(call.args, dict))
        for argument in call.partial_args or ():
            text = arguments.add(argument)
            self.blocks.spend(0 if text else len(argument.json_path) + len(argument.string_value or ""), block)
            self.blocks.append(block, text)
        if not (call.will_continue or any(argument.will_continue for argument in call.partial_args or ())):
            self._end_call()

    def _end_unfinished_call(self) -> None:
        """Gemini may leave out a call's last, empty part. That is harmless unless a value was promised to go on."""
        if self._streaming and self._streaming[1].will_continue:
            self.blocks.cut_off(self._streaming[0])
            self._streaming = None
        self._end_call()

    def _end_call(self) -> None:
        if self._streaming:
            (block, arguments), self._streaming = self._streaming, None
            self.blocks.append(block, arguments.end())
            self.blocks.close(block, arguments.final())

    def _read_whole(self, part: wire.Part, kind: str, echo: Object) -> None:
        if call := part.executable_code or part.tool_call:
            tool = shaped(call, wire.BuiltIn)
            input = without(call, "id") if part.executable_code else call.get("args")
            self._last_built_in = self.blocks.call(tool.id, tool.tool_type.lower(), input, echo, provider_executed=True)
        elif result := part.code_execution_result or part.tool_response:
            tool = shaped(result, wire.BuiltIn)
            value = without(result, "id") if part.code_execution_result else result.get("response", {})
            id, failed = tool.id or self._last_built_in, tool.outcome != "OUTCOME_OK"
            self.blocks.result(id, tool.tool_type.lower(), value, echo, failed=failed)
        else:
            self.blocks.custom(kind, echo)

    def _cite(self, candidate: wire.Candidate) -> None:
        chunks = shaped(candidate.grounding_metadata or {}, wire.Grounding).grounding_chunks or ()
        recited = candidate.citation_metadata or wire.Citations()
        grounds = [chunk.web or chunk.retrieved_context or chunk.maps for chunk in chunks]
        for cited in (*grounds, *(recited.citations or recited.citation_sources or ())):
            if cited and any(key := (cited.uri, cited.title, cited.text)) and key not in self._cited:
                self._cited.add(key)
                self.blocks.source(cited.uri, cited.title, present(snippet=cited.text))

    def usage(self) -> Usage:
        counts = self.counts
        input = total(counts.prompt_token_count, counts.tool_use_prompt_token_count)
        output = total(counts.candidates_token_count, counts.thoughts_token_count)
        return Usage(input, output, total(counts.cached_content_token_count), None, total(counts.thoughts_token_count))

    def close(self) -> NoReturn:
        if self._ending is None or (self._streaming and self._call_outlasts_ending):
            self.cut_short("a finishReason")
        if self._ending[0] == "stop":  # otherwise a call that was still streaming is cut off, and so invalid
            self._end_unfinished_call()
        self.blocks.finish(*self._ending, self.usage())
