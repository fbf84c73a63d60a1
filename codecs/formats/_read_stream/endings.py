"""Every vendor's words for why a model stopped. One table serves all formats, since gateways pass the words on."""

from partwise.codecs.events import FinishReason

_WORDS: dict[FinishReason, str] = {
    "stop": "stop end_turn stop_sequence eos eos_token complete completed",
    "tool-calls": "tool_calls tool_call tool_use function_call",
    "length": """
        length max_tokens max_output_tokens max_completion_tokens model_length token_limit context_length_exceeded
        model_context_window_exceeded error_limit max_messages reasoning_deadline_exceeded continuation
        server_timeout
    """,
    "content-filter": """
        content_filter content_filtered refusal sensitive guardrail_intervened error_toxic safety recitation language
        blocklist prohibited_content spii model_armor escalation pup_limited_disabled jailbreak
        image_safety image_prohibited_content image_recitation
    """,
    "error": """
        error failed abort aborted cancelled canceled user_cancel timeout insufficient_system_resource engine_overloaded
        malformed_function_call malformed_response malformed_model_output malformed_tool_use function_call_filter
        unexpected_tool_call too_many_tool_calls missing_thought_signature no_image schema_enforcement_failed
    """,
}
_REASONS = {word: reason for reason, words in _WORDS.items() for word in (*words.split(), *words.upper().split())}

UNFINISHED: tuple[FinishReason, ...] = ("length", "content-filter", "error")
"""The endings that can fall in the middle of a call."""

REJECTED: tuple[FinishReason, ...] = ("content-filter", "error")
"""The endings after which none of the turn's calls may be run, however whole they are."""


def finish_reason(raw: str | None) -> FinishReason:
    """Return the finish reason that a vendor's word stands for, or "other" if it is unknown."""
    if known := _REASONS.get(raw or ""):
        return known
    word = (raw or "").partition(":")[0].strip().lower()  # Gemini's chat endpoint puts its own word after a colon
    return _REASONS.get(word) or ("error" if word.endswith("_error") else "other")
