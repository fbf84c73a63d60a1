from pathlib import Path

import pytest

from partwise.codecs.formats import profiles
from partwise.codecs.formats.profiles import names, profile_for
from tests.synthetic import FORMATS

CLAUDE, CHAT, RESPONSES, AWS = "anthropic-messages", "openai-chat", "openai-responses", "bedrock-converse"
_OLD = {"reasoning": "budget", "prefill": True, "system_in_place": False}
_NEW = {"reasoning": "adaptive", "sampling": "neither", "prefill": False}
_BREAKPOINT = "prompt_cache_breakpoint"
_USUAL = ("low", "medium", "high")
_ARN = "arn:aws:bedrock:us-east-1:1:"

# A format, a provider, model ids, and traits that each must have.
CASES = [
    (CLAUDE, None, "", {"system_in_place": True, "reasoning": "adaptive", "unsigned_reasoning": False}),
    (CLAUDE, None, "claude-3-7-sonnet-latest claude-sonnet-4-20250514 claude-opus-4-0", _OLD | {"json_answer": "none"}),
    (CLAUDE, None, "claude-haiku-4-5 claude-opus-4-5-20251101 claude-opus-4-1", _OLD | {"sampling": "one"}),
    (CLAUDE, None, "claude-opus-4-6 claude-sonnet-4-6", _NEW | {"sampling": "one", "system_in_place": False}),
    (CLAUDE, None, "claude-opus-4-7 claude-sonnet-5", _NEW | {"system_in_place": False}),
    (CLAUDE, None, "claude-opus-4-8 claude-opus-5", _NEW | {"system_in_place": True, "binds_thinking": False}),
    (CLAUDE, None, "claude-sonnet-5-5 claude-fable-5-2", {"binds_thinking": True, "forced_tools": False}),
    (CLAUDE, "openrouter", "anthropic/claude-opus-5", _NEW | {"unsigned_reasoning": False}),
    (CLAUDE, None, "mimo-v2-flash MiniMax-M2", {"unsigned_reasoning": True, "sampling": "both"}),
    (CLAUDE, "mimo", "", {"unsigned_reasoning": True, "system_in_place": False}),
    (AWS, None, "global.anthropic.claude-sonnet-4-5-20250929-v1:0", _OLD | {"cache": "cachePoint"}),
    (AWS, None, "us.anthropic.claude-opus-5-5", _NEW | {"system_in_place": False, "binds_thinking": True}),
    (AWS, None, "us.amazon.nova-pro-v1:0", {"cache": "cachePoint", "in_results": ("image", "video"), "efforts": ()}),
    (AWS, None, "us.meta.llama3-3-70b-instruct-v1:0 us.mistral.pixtral-large-2502-v1:0", {"beside_results": ()}),
    (AWS, "llama", "", {"beside_results": (), "forced_tools": False}),
    (AWS, None, "us.writer.palmyra-x5-v1:0", {"beside_results": (), "error_flag": False, "cache": None}),
    (AWS, None, "us.deepseek.r1-v1:0 openai.gpt-oss-120b-1:0", {"cache": None, "sampling": "both"}),
    (CHAT, None, "gpt-4o gpt-4.1-mini gpt-5-chat-latest", {"cache": None, "sampling": "both", "efforts": ()}),
    (CHAT, None, "o3 o4-mini", {"cache": None, "sampling": "neither", "efforts": _USUAL, "stop": False}),
    (CHAT, "azure", "gpt-5.6 gpt-6", {"cache": _BREAKPOINT, "token_limit": "max_completion_tokens"}),
    (CHAT, "proxy", "gpt-5 o3", {"token_limit": "max_completion_tokens"}),
    (CHAT, None, "gpt-oss-120b llama-3.3-70b-versatile marco-o1", {"cache": None, "token_limit": "max_tokens"}),
    (CHAT, "openrouter", "anthropic/claude-sonnet-4.5 openai/gpt-5.6", {"cache": "cache_control", "lenient": True}),
    (CHAT, None, "anthropic/claude-opus-5.5", {"forced_tools": False, "sampling": "neither", "reasoning": "effort"}),
    (CHAT, None, "mistral-large-latest codestral-2508", {"call_id": "[a-zA-Z0-9]{9}", "pdf_as_url": True}),
    (CHAT, None, "mistralai/Mixtral-8x7B-Instruct-v0.1", {"call_id": "[a-zA-Z0-9]{9}", "pdf_as_url": False}),
    (CHAT, None, "deepseek-reasoner kimi-k2-thinking", {"reasoning_on_calls": True}),
    (CHAT, "groq", "moonshotai/kimi-k2-instruct", {"reasoning_on_calls": False, "forced_tools": True}),
    (CHAT, "deepseek", "", {"json_answer": "none"}),
    (CHAT, "vllm", "deepseek-ai/DeepSeek-V4-Flash Qwen/Qwen3-4B", {"json_answer": "without-tools"}),
    (CHAT, None, "MiniMax-M2", {"reasoning_in_text": True}),
    (RESPONSES, None, "", {"cache": _BREAKPOINT, "reasoning_needs_next_id": True}),
    (RESPONSES, None, "grok-4 deepseek-chat", {"reasoning_needs_next_id": False, "json_answer": "schema"}),
    ("gemini", None, "gemini-2.5-pro models/gemini-2.0-flash", {"in_results": (), "json_answer": "without-tools"}),
    ("gemini", None, "gemini-3-pro-preview gemini-3.1-flash-lite", {"signs_own_calls": True, "reasoning": "effort"}),
    ("gemini", None, "gemini-flash-latest", {"calls_need_signature": True, "efforts": _USUAL}),
    ("ollama", None, "deepseek-r1:8b", {"json_answer": "without-tools"}),
]


@pytest.mark.parametrize(("format", "provider", "models", "traits"), CASES)
def test_a_real_model_id_lands_on_its_traits(format, provider, models, traits):
    for model in models.split() or [None]:
        profile = profile_for(format, provider or format, model)
        assert {name: getattr(profile, name) for name in traits} == traits, model


@pytest.mark.parametrize(
    ("format", "plain", "spellings"),
    [
        (CHAT, "gpt-4o", "gpt-4o-mini-2024-07-18 GPT-4o ft:gpt-4o-mini:o3-pro:gpt-5:id gpt-4o-2024-08-06.ft-5"),
        (CHAT, "gpt-4", "gpt-4-32k gpt-4-0613"),
        (CHAT, "gpt-3.5-turbo", "gpt-35-turbo-16k"),
        (CHAT, "o4-mini", "ft:o4-mini-2025-04-16:org::id"),
        (CHAT, "gpt-5", "gpt-5-2025-08-07 gpt-5-nano"),
        (CHAT, "openai/gpt-5.2-pro", "openrouter/openai/gpt-5.2-pro:nitro openai.gpt-5.2-pro databricks-gpt-5-2-pro"),
        (CLAUDE, "claude-sonnet-4-0", "claude-4-sonnet-20250514 claude-sonnet-4@20250514 claude-sonnet-4-20250514"),
        (CLAUDE, "claude-sonnet-4-6", "anthropic/claude-sonnet-4.6 claude-4.6-sonnet claude-sonnet-4-6[1m]"),
        (AWS, "claude-opus-4-6", f"us-gov.anthropic.claude-opus-4-6-v1 {_ARN}inference-profile/eu.claude-opus-4-6-v1"),
        (AWS, "nova-pro", f"amazon.nova-pro-v1:0:300k {_ARN}custom-model/amazon.nova-pro-v1:0:300k/a2b"),
        (AWS, None, f"{_ARN}application-inference-profile/llama3 {_ARN}provisioned-model/a2b"),
        ("gemini", "gemini-2.5-pro", "projects/p3/publishers/google/models/gemini-2.5-pro-preview-05-06"),
        # Newer than the table.
        (RESPONSES, "gpt-6.3-astra", "gpt-6.10 gpt-7 gpt-7.1-vega gpt-10"),
        (CLAUDE, "claude-opus-5-5", "claude-opus-6 claude-ballad-7-1-20280101 claude-opus-latest"),
        (CLAUDE, "claude-haiku-5-5", "claude-haiku-6"),
        ("gemini", "gemini-4-argon", "gemini-5-pro gemini-4.5-flash"),
    ],
)
def test_every_spelling_of_a_name_gets_the_same_profile(format, plain, spellings):
    for model in spellings.split():
        assert profile_for(format, format, model) == profile_for(format, format, plain), model


@pytest.mark.parametrize("format", [CHAT, RESPONSES, CLAUDE])
@pytest.mark.parametrize("deployment", ["prod-2", "my-gpt", "claude-for-support", "mistral-killer"])
def test_the_name_of_an_azure_deployment_says_nothing(format, deployment):
    assert profile_for(format, "azure", deployment) == profile_for(format, format, None)


def test_each_row_is_reached_by_its_own_name_and_makes_a_profile_in_every_format():
    for _, vendors in profiles._VENDORS.values():
        for vendor in vendors:
            for row in vendor.models:
                assert names.find(names.resolve(row), vendor.models) == row
                assert profiles._look_up(names.resolve(row), vendors)[0] is vendor
                assert all(profile_for(format, format, row).call_id for format in FORMATS)


_SHOWN = {
    RESPONSES: "gpt-4.1 o3 gpt-5 gpt-5.1 gpt-5.2 gpt-5.5 gpt-5.6 gpt-6-astra grok-4.7",
    CHAT: "deepseek-v4",
    CLAUDE: "claude-sonnet-4 claude-haiku-4-5 claude-opus-4-6 claude-opus-4-7 claude-opus-5-5",
    "gemini": "gemini-2.5-flash gemini-3-flash gemini-3.7-flash",
    AWS: "nova-pro llama gpt-oss",
}
_SAMPLING = {"both": "yes", "unless-reasoning": "unless reasoning", "one": "one, unless reasoning", "neither": "no"}
_SCHEMA = {"schema": "yes", "without-tools": "without tools", "none": "no"}


def test_the_manual_says_what_each_family_takes():
    table = ""
    for format, models in _SHOWN.items():
        for model in models.split():
            profile = profile_for(format, format, model)
            reasoning = "a budget" if profile.reasoning == "budget" else ", ".join(profile.efforts) or "no"
            forced = ("yes" if profile.forced_while_reasoning else "unless reasoning") if profile.forced_tools else "no"
            cells = model, f"`{format}`", reasoning, _SAMPLING[profile.sampling], forced, _SCHEMA[profile.json_answer]
            table += f"| {' | '.join(cells)} |\n"
    assert table in (Path(__file__).parents[3] / "docs" / "formats.md").read_text(encoding="utf-8"), f"\n{table}"
