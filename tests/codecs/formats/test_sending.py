"""What each format adds to a body to make a request of it."""

import typing

import pytest
from anthropic.types import AnthropicBetaParam

from partwise.codecs import formats
from partwise.codecs.formats.anthropic_messages.betas import betas_for

CLAUDE = "anthropic-messages"
FILE = {"type": "image", "source": {"type": "file", "file_id": "f"}}
OF_THE_CLIENT = typing.get_args(typing.get_args(AnthropicBetaParam)[1])


def needs(format, model, provider=None):
    return formats.needs_for(format)(format, provider, model)


def thinking(budget):
    return {"thinking": {"type": "enabled", "budget_tokens": budget}}


def saying(*blocks, **keys):
    return {"messages": [{"role": "user", "content": list(blocks), **keys}]}


@pytest.mark.parametrize(
    ("model", "most"),
    [
        ("claude-3-haiku-20240307", 4096),
        ("anthropic.claude-3-5-sonnet-20240620-v1:0", 4096),
        ("claude-3-5-haiku@20241022", 8192),
        ("claude-opus-4-1-20250805", 32_000),
        ("claude-opus-4-20250514", 32_000),
        ("claude-sonnet-4-20250514", 64_000),
        ("claude-opus-4-5", 64_000),
        ("anthropic.claude-sonnet-4-6", 64_000),
        ("claude-opus-4-6", 128_000),
    ],
)
@pytest.mark.parametrize("budget", [0, 1024, 31_999, 32_768, 128_000])
def test_the_token_limit_is_one_that_the_model_takes_and_lies_above_the_budget(model, most, budget):
    body = needs(CLAUDE, model).complete_body(thinking(budget))
    assert body["thinking"]["budget_tokens"] < body["max_tokens"] <= most
    assert body["thinking"]["budget_tokens"] == budget or budget >= most


def test_an_unknown_model_gets_room_for_any_budget():
    assert needs(CLAUDE, "mimo").complete_body(thinking(200_000))["max_tokens"] > 200_000


def test_converse_gets_a_limit_only_for_a_budget_and_its_betas_in_the_body():
    converse, own = needs("bedrock-converse", "claude-opus-4-1"), "additionalModelRequestFields"
    assert converse.complete_body({"messages": []}) == {"messages": []}
    fields = thinking(9000) | {
        "anthropic_beta": ["mine"],
        "context_management": {"edits": [{"type": "compact_20260112"}]},
    }
    body = converse.complete_body({own: fields, "inferenceConfig": {"topP": 1}})
    assert body["inferenceConfig"].keys() == {"topP", "maxTokens"} and body["inferenceConfig"]["maxTokens"] > 9000
    assert body[own]["anthropic_beta"] == ["mine", "compact-2026-01-12"]
    assert (
        converse.complete_body({own: fields, "inferenceConfig": {"maxTokens": 9001}})["inferenceConfig"]["maxTokens"]
        == 9001
    )


@pytest.mark.parametrize(
    ("body", "beta"),
    [
        ({"thinking": {"type": "adaptive", "block_binding": {}}}, "thinking-binding-controls-2026-08-01"),
        ({"thinking": {"type": "adaptive", "display": "updates"}}, "thinking-display-updates-2026-08-18"),
        ({"speed": "fast"}, "fast-mode-2026-02-01"),
        ({"output_config": {"task_budget": {}}}, "task-budgets-2026-03-13"),
        ({"tools": [{"type": "computer_20251124"}]}, "computer-use-2025-11-24"),
        ({"mcp_servers": [{}]}, "mcp-client-2025-04-04"),
        ({"mcp_servers": [{}], "tools": [{"type": "mcp_toolset"}]}, "mcp-client-2025-11-20"),
        (saying({"type": "compaction"}), "compact-2026-01-12"),
        (saying({"type": "compaction", "signature": "s"}), "compact-2026-09-04"),
        (saying({"type": "fallback"}), "server-side-fallback-2026-06-01"),
        (saying(clear_at="next_user_message"), "mid-conversation-system-clear-at-2026-08-21"),
    ],
)
def test_a_field_in_beta_calls_for_a_beta_that_the_client_lists(body, beta):
    assert betas_for(body) == [beta] and beta in OF_THE_CLIENT


def test_a_file_is_found_in_a_result_but_not_in_a_calls_input():
    assert betas_for(saying({"type": "tool_result", "content": [FILE]})) == ["files-api-2025-04-14"]
    assert betas_for(saying({"type": "tool_use", "input": FILE}, {"type": "text", "text": "compaction"})) == []


@pytest.mark.parametrize("odd", [None, 7, "text", [7, None, {"type": []}, {"content": 7}], {"edits": 7, "display": []}])
def test_a_body_of_any_shape_is_left_for_the_provider_to_judge(odd):
    body = dict.fromkeys(["messages", "tools", "thinking", "context_management", "speed", "output_config"], odd)
    assert needs(CLAUDE, "m").headers(needs(CLAUDE, "m").complete_body(body), {}).keys() == {"anthropic-version"}


def test_the_callers_own_version_of_a_beta_or_of_the_api_stands():
    own = {"anthropic-beta": "mcp-client-2026-09-15, fast-mode-2026-02-01", "anthropic-version": "2026-10-21"}
    headers = needs(CLAUDE, "m").headers({"mcp_servers": [{}], "speed": "fast"}, own)
    assert headers == {"anthropic-beta": "mcp-client-2026-09-15,fast-mode-2026-02-01"}


def test_usage_is_asked_for_except_at_mistral_itself():
    assert "stream_options" not in needs("openai-chat", "mistral-large", "mistral").complete_body({})
    assert needs("openai-chat", "mistral-large").complete_body({})["stream_options"] == {"include_usage": True}


def test_encrypted_reasoning_is_asked_for_once_and_only_of_a_model_that_may_reason():
    reasoning = needs("openai-responses", "gpt-5.6")
    body = reasoning.complete_body(reasoning.complete_body({"include": ["mine"]}))
    assert body["include"] == ["mine", "reasoning.encrypted_content"]
    assert "include" not in needs("openai-responses", "gpt-4o").complete_body({})


def test_a_models_name_stays_in_its_place_in_a_path():
    assert needs("bedrock-converse", "arn:a/b").path() == "/model/arn%3Aa%2Fb/converse-stream"
    assert needs("gemini", "tunedModels/a?b").path() == "/tunedModels/a%3Fb:streamGenerateContent?alt=sse"
    assert needs("gemini", "meta/llama").vertex_path().startswith("/publishers/meta/models/llama:")
