"""What is read from a provider's error. The bodies are synthetic."""

import json
import time
from datetime import UTC, datetime
from email.utils import formatdate

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests import synthetic
from tests.support import chat, json_values, read, run_decoder, sse

RETRY_INFO = {"@type": "type.googleapis.com/google.rpc.RetryInfo"}


def refused(status, error, headers=None):
    """The Error for a response as `curl -i` saves it."""
    lines = [f"HTTP/1.1 {status} No", *(f"{name}: {value}" for name, value in (headers or {}).items())]
    return run_decoder(["\r\n".join([*lines, "", json.dumps({"error": error})]).encode()])[-1]


def in_stream(error):
    return read(sse(chat({"content": "Low"}), {"error": error})).error


@pytest.mark.parametrize(
    ("headers", "seconds"),
    [
        ({"Retry-After": "7"}, 7),
        ({"retry-after": "7", "retry-after-ms": "6500"}, 6.5),
        ({"retry-after": "7", "retry-after-ms": "soon"}, 7),
        ({"x-amz-retry-after": "1500"}, 1.5),
        ({"x-ms-retry-after-ms": "250"}, 0.25),
        ({"retry-after": "-3"}, 0),
        ({"retry-after": "nan"}, None),
        ({"retry-after": "2", "x-ratelimit-reset-tokens": "6m0s"}, 2),
        ({"x-ratelimit-reset-tokens": "1m30.5s"}, 90.5),
        ({"x-ratelimit-reset-requests": "1h", "x-ratelimit-remaining-requests": "9"}, None),
        ({"x-ratelimit-reset-tokens": "20ms", "x-ratelimit-remaining-tokens": "9"}, 0.02),
        (
            {
                **{"x-ratelimit-reset-requests": "2s", "x-ratelimit-remaining-requests": "0"},
                **{"x-ratelimit-reset-tokens": "6m0s", "x-ratelimit-remaining-tokens": "900"},
            },
            2,
        ),
    ],
)
def test_the_delay_is_read_from_the_headers(headers, seconds):
    assert refused(429, {"message": "Busy."}, headers).retry_after == seconds


@pytest.mark.parametrize(
    ("name", "spell"),
    [
        ("retry-after", lambda moment: formatdate(moment, usegmt=True)),
        ("retry-after", lambda moment: time.asctime(time.gmtime(moment))),
        (
            "anthropic-ratelimit-tokens-reset",
            lambda moment: f"{datetime.fromtimestamp(moment, UTC):%Y-%m-%dT%H:%M:%SZ}",
        ),
        ("x-ratelimit-reset", int),
        ("x-ratelimit-reset", lambda moment: int(moment * 1000)),
    ],
)
def test_a_moment_becomes_a_delay(name, spell):
    assert 500 < refused(429, "Busy.", {name: spell(time.time() + 600)}).retry_after <= 600


def test_a_reset_header_is_advice_only_when_a_limit_was_hit():
    assert refused(500, "Broken.", {"x-ratelimit-reset-tokens": "6m0s"}).retry_after is None


@pytest.mark.parametrize(
    ("fields", "seconds"),
    [
        ({"details": [{"@type": "Help"}, None, RETRY_INFO | {"retryDelay": "1.25s"}]}, 1.25),
        ({"details": [RETRY_INFO | {"retryDelay": {"seconds": "3", "nanos": 500_000_000}}]}, 3.5),
        ({"details": [RETRY_INFO | {"retryDelay": "later"}]}, None),
        ({"metadata": {"headers": {"Retry-After": "4"}}}, 4),
        ({"metadata": {"raw": json.dumps([{"error": {"details": [RETRY_INFO | {"retryDelay": "9s"}]}}])}}, 9),
        ({"message": "Limit reached. Please try again in 1m2.5s. See the docs."}, 62.5),
        ({"message": "Please try again in 250ms."}, 0.25),
        ({"message": "Please retry after 6 seconds."}, 6),
        ({"message": "Try again in 3 months."}, None),
    ],
)
def test_the_delay_is_read_from_the_report_with_a_status_or_inside_a_stream(fields, seconds):
    error = {"code": 429, "message": "Busy.", **fields}
    assert refused(429, error).retry_after == in_stream(error).retry_after == seconds


@pytest.mark.parametrize(
    "fields",
    [
        {"type": "rate_limit_error", "details": {"error_code": "enforced_spend_limit_reached"}},
        {"type": "rate_limit_error", "details": {"error_code": "contract_spend_limit_reached"}},
        {"type": "insufficient_quota"},
        {"code": "credit_balance_exhausted"},
        {"code": "project_spend_limit_exceeded"},
        {"code": "organization_usage_limit_exceeded"},
        {"code": 429, "metadata": {"raw": '{"error": {"message": "Pay.", "code": "insufficient_quota"}}'}},
    ],
)
def test_an_account_without_funds_is_not_worth_a_retry(fields):
    assert (refused(429, fields).retryable, in_stream(fields).retryable) == (False, False)


def test_anthropics_error_code_is_the_code():
    error = refused(429, {"type": "rate_limit_error", "details": {"error_code": "ramp_limit_exceeded"}})
    assert (error.provider_type, error.code, error.retryable) == ("rate_limit_error", "ramp_limit_exceeded", True)


@pytest.mark.parametrize(
    ("status", "said", "retryable"), [(503, "false", False), (400, "true", True), (503, "?", True)]
)
def test_x_should_retry_outranks_the_status(status, said, retryable):
    assert refused(status, "No.", {"X-Should-Retry": said}).retryable == retryable


@pytest.mark.parametrize(
    ("status", "name", "retryable"),
    [(424, "ModelStreamErrorException", True), (400, "ThrottlingException", True), (424, "ModelErrorException", False)],
)
def test_amazons_type_is_read_from_its_header(status, name, retryable):
    error = refused(status, "No.", {"x-amzn-ErrorType": f"aws.bedrock#{name}:http://internal.example/"})
    assert (error.provider_type, error.retryable) == (name, retryable)


def test_bedrocks_stream_error_is_retryable_whatever_the_models_own_status():
    headers = {":message-type": "exception", ":exception-type": "modelStreamErrorException"}
    report = {"message": "Broke.", "originalStatusCode": 424, "originalMessage": "bad tool use"}
    error = read(synthetic.aws_message(headers, json.dumps(report).encode()), "bedrock-converse").error
    assert (error.message, error.status, error.retryable) == ("Broke.: bad tool use", 424, True)


@pytest.mark.parametrize(
    "raw", ["no berth", '{"error": {"message": "no berth"}}', {"message": "no berth"}, "<title>no berth</title>"]
)
def test_a_routers_error_has_the_cause_that_it_wraps(raw):
    error = {"code": 502, "message": "Provider returned error", "metadata": {"raw": raw}}
    assert in_stream(error).message == "Provider returned error: no berth"
    assert refused(502, error).message == "HTTP 502: Provider returned error: no berth"


def test_a_status_that_is_spelled_as_a_string_counts():
    error = in_stream({"message": "Busy.", "code": "503"})
    assert (error.status, error.retryable) == (503, True)


KEYS = st.sampled_from(["message", "type", "__type", "code", "status", "details", "metadata", "raw", "retryDelay"])


@given(st.recursive(json_values, lambda inner: st.dictionaries(KEYS, inner) | st.lists(inner), max_leaves=8))
def test_a_report_of_any_shape_gives_an_error(report):
    error = refused(503, report)
    assert (error.kind, error.status, error.retryable) == ("provider", 503, True)
    assert error.retry_after is None or error.retry_after >= 0
