"""Synthetic errors in the vendors' wordings, with model-labelled reasons."""

import json
import subprocess
import sys

import pytest

from partwise.codecs._errors.reports import error_from_body, provider_error
from partwise.codecs.decoder import Decoder
from partwise.codecs.outputs import encoder

OVERFLOWS = [
    "prompt is too long: 9 tokens > 8 maximum",
    "input length and `max_tokens` exceed context limit: 7 + 2 > 8",
    "Request exceeds the maximum size",
    "Your input exceeds the context window of this model.",
    "This model's maximum context length is 8 tokens. However, you requested 9 tokens",
    "Input tokens exceed the configured limit of 8 tokens.",
    "The input token count (9) exceeds the maximum number of tokens allowed (8).",
    "exceeds the maximum number of tokens allowed (8).",
    "Unable to submit request because the input token count is 9 but model only supports up to 8.",
    "Input Tokens Exceeded: Number of input tokens exceeds maximum length.",
    "Input is too long for requested model.",
    "too many total text bytes",
    "prompt tokens (9) exceed customer model maximum (8)",
    "prompt too long; exceeded max context length by 1 tokens",
    "the prompt is longer than the context length",
    "request (9 tokens) exceeds the available context size (8 tokens), try increasing it",
    "'max_tokens' is too large: 4. This model's maximum context length is 8 tokens and your request has 5 input tokens",
    "Requested token count exceeds the model's maximum context length of 8 tokens.",
    "The decoder prompt (length 9) is longer than the maximum model length of 8.",
    "Please reduce the length of the messages or completion.",
    "This model's maximum prompt length is 8 but the request contains 9 tokens.",
    "Prompt contains 9 tokens, too large for model with 8 maximum context length",
    "too many tokens: size limit exceeded by 1 tokens.",
    "The total length of all messages is too long.",
    "The input (9 tokens) is longer than the model's context length (8 tokens).",
    "Current length is 9 while limit is 8",
    "tokens to keep from the initial prompt is greater than the context length",
    "Your request exceeded model token limit: 8",
    "invalid params, context window exceeds limit",
    "Prompt exceeds max length",
    "Range of input length should be [1, 8]",
    "prompt token count of 9 exceeds the limit of 8",
    "Input validation error: `inputs` tokens + `max_new_tokens` must be <= 8. Given: 7 `inputs` tokens",
    "litellm.ContextWindowExceededError: see above",
    "Prompt has 9 tokens, but the configured context size is 8 tokens",
    "Error code: 400 - {'error': {'message': \"This model's maximum context length is 8 tokens\"}}",
    'AnthropicException - {"error": {"message": "{\\"error\\": {\\"code\\": \\"context_length_exceeded\\"}}"}}',
    """AnthropicException - b'{"type":"error","error":{"message":"prompt is too long"}}'""",
    "Input length 9 exceeds the maximum allowed input length of 8 tokens.",
    "The model is loaded with context length of only 8 tokens, which is not enough.",
    "Request payload size exceeds the limit: 8 bytes.",
    "Prompt 超长",
    "prompt_tokens + max_tokens exceeds the context length",
]
LOOK_ALIKES = [
    "Invalid input: max_tokens exceeds the context window",
    "Request exceeds the maximum number of images",
    "The total length of the stop sequences exceeds 8",
    "max_tokens is too large: 9. This model supports at most 8 completion tokens, whereas you provided 9.",
    "max_tokens: 9 > 8, which is the maximum allowed number of output tokens",
    "`max_tokens` must be less than or equal to `8`, the maximum value is less than the `context_window`",
    "too many tokens: max tokens must be less than or equal to 8, the maximum output for this model",
    "The maximum tokens you requested exceeds the model limit of 8.",
    "max_tokens=9 cannot be greater than max_model_len=8",
    "Range of max_tokens should be [1, 8]",
    "Token limit reached",
    "Invalid 'input[0].name': string too long. Expected a string with maximum length 64",
    "Invalid 'messages': array too long.",
    "messages.0.content.1.image.source.base64: image exceeds 5 MB maximum",
    "tools.0.description exceeds the maximum length of 1024",
    "Invalid value: 'prompt is too long'. Supported values are: 'user' and 'assistant'.",
    'Tool "context_length_exceeded" is not defined',
    "No tool is named `rate limit exceeded`",
    "Unknown role: your credit balance is too low",
    "Input should be a list [type=list_type, input_value={'message': 'prompt is too long'}]",
    "[{'msg': 'Field required', 'input': {'content': 'it\\'s said', 'message': 'prompt is too long'}}]",
    "Function call is missing a thought_signature in functionCall parts.",
]
WORDINGS = {
    **dict.fromkeys(OVERFLOWS, "context-overflow"),
    **dict.fromkeys(LOOK_ALIKES),
    "Too many tokens, please wait before trying again.": "rate-limit",
    "messages.1.content.0: Invalid `signature` in `thinking` block": "stale-reasoning",
    "`thinking` or `redacted_thinking` blocks in the latest assistant message cannot be modified": "stale-reasoning",
    "Unable to submit request because Thought signature is not valid.": "stale-reasoning",
    "Your credit balance is too low to access the API.": "funds",
    "You have reached your specified workspace API usage limits.": "funds",
    "API key not valid. Please pass a valid API key.": "credentials",
    "The response was filtered due to the prompt triggering Azure OpenAI's content management policy": "content-filter",
}


def refused(status, report, headers=None):
    return error_from_body(json.dumps({"error": report}).encode(), status, headers)


def quota(id):
    details = [{"violations": [{"quotaId": "RequestsPerMinute"}, {"quotaId": id}]}, {"retryDelay": "3s"}]
    message = "You exceeded your current quota, please check your plan and billing details."
    return {"code": 429, "status": "RESOURCE_EXHAUSTED", "message": message, "details": details}


@pytest.mark.parametrize(("message", "reason"), WORDINGS.items())
def test_words_give_the_same_reason_with_a_status_in_a_stream_and_behind_a_router(message, reason):
    raw = json.dumps({"error": {"message": message}})
    routed = {"code": 502, "message": "Provider returned error", "metadata": {"raw": raw}}
    errors = [refused(400, {"message": message}), provider_error({"error": message}), refused(502, routed)]
    assert [error.reason for error in [*errors, error_from_body(message.encode(), 400)]] == [reason] * 4


@pytest.mark.parametrize(
    ("status", "report", "reason", "retryable"),
    [
        (400, {"code": "context_length_exceeded"}, "context-overflow", False),
        (500, {"type": "exceed_context_size_error"}, "context-overflow", False),
        (400, {"code": "1261"}, "context-overflow", False),
        (413, {}, "context-overflow", False),
        (413, {"message": "The image is too big."}, None, False),
        (400, {"code": "string_above_max_length", "message": "input is too long"}, None, False),
        (400, {"message": "Bad call.", "failed_generation": "prompt is too long"}, None, False),
        (422, {"detail": [{"msg": "Field required", "input": "prompt is too long"}]}, None, False),
        (429, {"message": "Input tokens exceed your quota."}, "rate-limit", True),
        (413, {"code": "rate_limit_exceeded"}, "rate-limit", False),
        (429, {"message": "Request too large for gpt-4.1 on tokens per min (TPM): Limit 8"}, "rate-limit", False),
        (429, quota("InputTokensPerModelPerMinute"), "rate-limit", True),
        (429, quota("GenerateRequestsPerDayPerProjectPerModel-FreeTier"), "funds", False),
        (429, {"code": "1113"}, "funds", False),
        (429, {"code": "1302"}, "rate-limit", True),
        (429, {"code": "1305"}, "overloaded", True),
        (429, {"type": "rate_limit_error", "details": {"error_code": "enforced_spend_limit_reached"}}, "funds", False),
        (402, {}, "funds", False),
        (400, {"status": "INVALID_ARGUMENT", "details": [{"reason": "API_KEY_INVALID"}]}, "credentials", False),
        (401, {}, "credentials", False),
        (403, {}, "credentials", False),
        (403, {"message": 'The model requires moderation. Your input was flagged for "x"'}, "content-filter", False),
        (400, {"innererror": {"code": "ResponsibleAIPolicyViolation"}}, "content-filter", False),
        (502, {"metadata": {"raw": '{"error": {"code": 429}}'}}, "rate-limit", True),
        (529, {}, "overloaded", True),
        (500, {}, None, True),
        (404, {}, None, False),
    ],
)
def test_a_status_and_a_code_give_the_reason_and_the_advice(status, report, reason, retryable):
    error = refused(status, {"message": ""} | report)
    assert (error.reason, error.retryable) == (reason, retryable)


@pytest.mark.parametrize(("remaining", "retryable"), [("500", False), ("20", True)])
def test_waiting_does_not_mend_a_limit_that_was_hit_with_the_whole_budget_left(remaining, retryable):
    headers = {"x-ratelimit-limit-tokens-minute": "500", "x-ratelimit-remaining-tokens-minute": remaining}
    error = refused(429, {"code": "1300", "message": "Rate limit exceeded"}, headers)
    assert (error.reason, error.retryable) == ("rate-limit", retryable)


def test_amazons_type_counts_from_its_header():
    error = refused(400, {"message": "Too many tokens."}, {"X-Amzn-ErrorType": "ThrottlingException:http://a/"})
    assert error.reason == "rate-limit"


@pytest.mark.parametrize(("details", "reason"), [(True, "funds"), (False, None)])
def test_the_relay_carries_the_reason_unless_details_are_hidden(details, reason):
    relayed = encoder("sse", error_details=details).feed([refused(402, {"message": "Pay."})])
    assert Decoder("partwise").feed(relayed)[-1].reason == reason


def test_a_hostile_message_costs_little():
    program = r"""
from partwise.codecs._errors.reports import provider_error
for unit in ("'", " 'a", '"message":"', "\\", "max_tokens ", "exceed ", "input tokens ", "a", " ", "request too large"):
    text = unit * 20_000
    provider_error({"message": text, "code": text, "details": [{"reason": text[:999]}] * 9999})
"""
    assert subprocess.run([sys.executable, "-c", program], timeout=30, check=False).returncode == 0
