import pytest

from partwise.codecs.formats.profiles import profile_for

CLAUDE, CHAT, RESPONSES, AWS = "anthropic-messages", "openai-chat", "openai-responses", "bedrock-converse"
_OLD = {"reasoning": "budget", "sampling": "one", "prefill": True, "system_in_place": False}
_NEW = {"reasoning": "adaptive", "sampling": "neither", "prefill": False}
_BREAKPOINT = "prompt_cache_breakpoint"

# A format, a provider, model ids, and traits that each must have.
CASES = [
    (CLAUDE, None, "", {"system_in_place": True, "reasoning": "adaptive", "unsigned_reasoning": False}),
    (CLAUDE, None, "claude-3-7-sonnet-latest claude-sonnet-4-20250514 claude-opus-4-0 claude-opus-4-1-20250805", _OLD),
    (CLAUDE, None, "claude-haiku-4-5 claude-opus-4-5-20251101 claude-sonnet-4@20250514", _OLD),
    (CLAUDE, None, "claude-opus-4-6 claude-sonnet-4-6", _NEW | {"sampling": "one", "system_in_place": False}),
    (CLAUDE, None, "claude-opus-4-7 claude-sonnet-5", _NEW | {"system_in_place": False}),
    (CLAUDE, None, "claude-opus-4-8 claude-opus-5", _NEW | {"system_in_place": True, "always_reasons": False}),
    (CLAUDE, None, "claude-sonnet-5-5 claude-fable-5-2", {"system_in_place": True, "forced_tools": False}),
    (CLAUDE, "openrouter", "anthropic/claude-opus-5", _NEW | {"unsigned_reasoning": False}),
    (CLAUDE, "openrouter", "anthropic/claude-sonnet-4.5", _OLD),
    (CLAUDE, None, "mimo-v2-flash MiniMax-M2", {"unsigned_reasoning": True, "sampling": "both"}),
    (CLAUDE, "mimo", "", {"unsigned_reasoning": True, "system_in_place": False}),
    (AWS, None, "anthropic.claude-3-5-haiku-20241022-v1:0 us.anthropic.claude-sonnet-4-20250514-v1:0", _OLD),
    (AWS, None, "global.anthropic.claude-sonnet-4-5-20250929-v1:0", _OLD | {"cache": "cachePoint"}),
    (AWS, None, "eu.anthropic.claude-opus-4-6-v1", _NEW | {"sampling": "one"}),
    (AWS, None, "arn:aws:bedrock:us-east-1:1:inference-profile/us.anthropic.claude-opus-4-7", _NEW),
    (AWS, None, "us.amazon.nova-pro-v1:0", {"cache": "cachePoint", "in_results": ("image", "video")}),
    (AWS, None, "us.meta.llama3-3-70b-instruct-v1:0 us.mistral.pixtral-large-2502-v1:0", {"beside_results": ()}),
    (AWS, None, "us.writer.palmyra-x5-v1:0", {"beside_results": (), "error_flag": False, "cache": None}),
    (AWS, None, "us.deepseek.r1-v1:0 openai.gpt-oss-120b-1:0", {"cache": None, "sampling": "both"}),
    (CHAT, None, "gpt-4o gpt-4.1-mini ft:gpt-4o-mini:org::id gpt-5-chat-latest", {"cache": None, "sampling": "both"}),
    (CHAT, None, "o3 o4-mini", {"cache": None, "sampling": "neither", "least_effort": "low", "top_effort": "high"}),
    (CHAT, None, "gpt-5 gpt-5-mini-2025-08-07", {"cache": None, "sampling": "neither", "least_effort": "minimal"}),
    (CHAT, None, "gpt-5.1 gpt-5.4-mini", {"cache": None, "sampling": "unless-reasoning", "least_effort": "none"}),
    (CHAT, "azure", "gpt-5.6 gpt-6", {"cache": _BREAKPOINT, "token_limit": "max_completion_tokens"}),
    (CHAT, "proxy", "gpt-5 o3", {"token_limit": "max_completion_tokens"}),
    (CHAT, None, "gpt-oss-120b llama-3.3-70b-versatile", {"cache": None, "token_limit": "max_tokens"}),
    (CHAT, "openrouter", "anthropic/claude-sonnet-4.5", {"cache": "cache_control"}),
    (CHAT, None, "mistral-large-latest codestral-2508", {"call_id": "[a-zA-Z0-9]{9}", "pdf_as_url": True}),
    (CHAT, None, "mistralai/Mixtral-8x7B-Instruct-v0.1", {"call_id": "[a-zA-Z0-9]{9}", "pdf_as_url": False}),
    (CHAT, None, "deepseek-reasoner kimi-k2-thinking", {"reasoning_on_calls": True}),
    (CHAT, None, "MiniMax-M2", {"reasoning_in_text": True}),
    (RESPONSES, None, "", {"cache": _BREAKPOINT, "reasoning_needs_next_id": True}),
    (RESPONSES, None, "grok-4 deepseek-chat", {"cache": None, "reasoning_needs_next_id": False}),
    ("gemini", None, "gemini-2.5-pro models/gemini-2.0-flash", {"calls_need_signature": False, "in_results": ()}),
    ("gemini", None, "gemini-2.5-flash-lite", {"reasoning": "budget", "always_reasons": False}),
    ("gemini", None, "gemini-3-pro-preview gemini-3.1-flash-lite", {"signs_own_calls": True, "reasoning": "effort"}),
    ("gemini", None, "gemini-flash-latest", {"calls_need_signature": True}),
]


@pytest.mark.parametrize(("format", "provider", "models", "traits"), CASES)
def test_a_real_model_id_lands_on_its_traits(format, provider, models, traits):
    for model in models.split() or [None]:
        profile = profile_for(format, provider or format, model)
        assert {name: getattr(profile, name) for name in traits} == traits, model
