"""Reads token counts in OpenAI's two formats, whose copiers disagree on their spelling and on what each includes."""

from msgspec import convert, to_builtins

from partwise.codecs._common._json import merged
from partwise.codecs.events import Usage
from partwise.codecs.formats._read_stream.reader import Count, Wire, total


class TokenDetails(Wire, omit_defaults=True):
    """The breakdown of an input or output count, in every known spelling."""

    cached_tokens: Count = None
    cache_write_tokens: Count = None
    cache_creation_tokens: Count = None  # LiteLLM
    cache_creation_input_tokens: Count = None  # Qwen
    reasoning_tokens: Count = None
    audio_tokens: Count = None


class ReportedUsage(Wire, omit_defaults=True):
    """A `usage` object as a server sends it, in every known spelling."""

    prompt_tokens: Count = None
    input_tokens: Count = None
    completion_tokens: Count = None
    output_tokens: Count = None
    total_tokens: Count = None
    prompt_tokens_details: TokenDetails | None = None
    prompt_token_details: TokenDetails | None = None  # Mistral
    input_tokens_details: TokenDetails | None = None
    completion_tokens_details: TokenDetails | None = None
    output_tokens_details: TokenDetails | None = None
    cached_tokens: Count = None  # Kimi, Together
    prompt_cache_hit_tokens: Count = None  # DeepSeek
    num_cached_tokens: Count = None  # Mistral
    cache_read_input_tokens: Count = None  # gateways to Claude
    cache_creation_input_tokens: Count = None
    reasoning_tokens: Count = None
    prompt_audio_seconds: Count = None  # Mistral


_NO_DETAILS = TokenDetails()


class UsageTotals:
    """The running token counts of one response, of which the latest value of each wins."""

    def __init__(self) -> None:
        self._latest: ReportedUsage | None = None

    def add(self, reported: ReportedUsage | None) -> None:
        """Merge in a report. Some servers report on every chunk, so the spellings are sorted out only at the end."""
        if reported is None:
            return
        if self._latest is not None and self._latest != reported:
            reported = convert(merged(to_builtins(self._latest), to_builtins(reported)), ReportedUsage)
        self._latest = reported

    def usage(self) -> Usage:
        """Return the counts as a Usage, in which the input includes cached tokens and the output includes reasoning."""
        if (usage := self._latest) is None:
            return Usage()
        input_details = (
            usage.prompt_tokens_details or usage.prompt_token_details or usage.input_tokens_details or _NO_DETAILS
        )
        output_details = usage.completion_tokens_details or usage.output_tokens_details or _NO_DETAILS
        input = _first_count(usage.prompt_tokens, usage.input_tokens)
        output = _first_count(usage.completion_tokens, usage.output_tokens)
        reasoning = _first_count(output_details.reasoning_tokens, usage.reasoning_tokens)
        hits = usage.cached_tokens, usage.prompt_cache_hit_tokens, usage.num_cached_tokens
        read = _first_count(input_details.cached_tokens, *hits, usage.cache_read_input_tokens)
        writes = (
            input_details.cache_write_tokens,
            input_details.cache_creation_tokens,
            input_details.cache_creation_input_tokens,
        )
        written = _first_count(*writes, usage.cache_creation_input_tokens)
        if input is None:
            return Usage(input, output, read, written, reasoning)
        # What the total has beyond the input and the output was counted apart from them.
        surplus, cached = int(usage.total_tokens or 0) - input - (output or 0), total(read, written) or 0
        has_room = not usage.total_tokens or (read or 0) <= surplus != reasoning
        if ((read or 0) > input and has_room) or cached == surplus != reasoning:
            input, surplus = input + cached, surplus - cached
        if surplus > 0 and input:
            if reasoning and surplus >= reasoning:  # xAI
                output = total(output, reasoning)
            elif surplus == input_details.audio_tokens or usage.prompt_audio_seconds:  # Mistral
                input += surplus
            elif surplus == output_details.audio_tokens or output is None:
                output = total(output, surplus)
            elif not reasoning:  # Gemini's chat endpoint
                output, reasoning = output + surplus, surplus
        return Usage(input, output, read, written, reasoning)


def _first_count(*spellings: Count) -> int | None:
    """Return the first count that is not zero, or else 0 or None.

    A gateway may leave a zero under one spelling and have the count under another.
    """
    for count in spellings:
        if count:
            return int(count)
    return 0 if 0 in spellings else None
