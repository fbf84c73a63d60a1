"""Every vendor's refusal, as each protocol's clients get it."""

import json
import re
from typing import get_args

import pytest

from partwise.codecs import formats, outputs, request
from partwise.codecs._errors.reports import error_from_body
from partwise.codecs.events import ErrorReason, TextDelta, TextStart
from partwise.codecs.formats._write_stream.reply import HttpReply
from tests.support import run_decoder

PROTOCOLS = [format for format in formats.FORMATS if format in formats.OUTPUTS]
each_protocol = pytest.mark.parametrize("protocol", PROTOCOLS)


def refusal(format, reason):
    script = formats.script_for(format)
    usual = script.REFUSALS[reason]
    return usual.status, script.error_body(usual)


def answered(protocol, status, report, headers=None, **keywords):
    output = outputs.encoder(protocol, **keywords)
    output.feed([error_from_body(json.dumps(report).encode(), status, headers)])
    status, headers, body = HttpReply(output).whole_response()
    return status, headers, json.loads(body)["error"]


@each_protocol
@pytest.mark.parametrize("reason", get_args(ErrorReason))
@pytest.mark.parametrize("error_details", [True, False])
def test_a_reason_has_the_protocols_own_status_and_label(protocol, reason, error_details):
    usual = formats.script_for(protocol).REFUSALS[reason]
    for upstream in formats.FORMATS:
        given = refusal(upstream, reason)
        status, headers, error = answered(protocol, *given, error_details=error_details)
        assert error_from_body(json.dumps({"error": error}).encode(), status).reason == reason, upstream
        assert given[0] == status == 403 or (status, usual.label in error.values()) == (usual.status, True), upstream
        assert ("retry-after" in headers) == (reason in ("rate-limit", "overloaded"))
        assert error_details or error["message"].endswith("An error occurred.")


@each_protocol
@pytest.mark.parametrize("reason", get_args(ErrorReason))
def test_a_reason_survives_in_mid_stream(protocol, reason):
    for upstream in formats.FORMATS:
        status, report = refusal(upstream, reason)
        error = error_from_body(json.dumps(report).encode(), status)
        written = outputs.encoder(protocol).feed([TextStart("t"), TextDelta("t", "Low"), error])
        assert run_decoder([written], protocol)[-1].reason == reason, upstream


@each_protocol
@pytest.mark.parametrize("reason", get_args(ErrorReason))
def test_an_error_in_the_clients_own_format_stays_as_it_is(protocol, reason):
    status, report = refusal(protocol, reason)
    got, _, error = answered(protocol, status, report)
    assert (got, error | report["error"]) == (status, error)


@pytest.mark.parametrize(
    ("protocol", "words"),
    [
        ("anthropic-messages", "prompt is too long"),
        ("openai-chat", "exceeds the context window"),
        ("openai-responses", "exceeds the context window"),
    ],
)
def test_an_overflow_has_the_words_that_clients_search_for_and_no_made_up_figure(protocol, words):
    report = {"error": {"type": "invalid_request_error", "message": "The input is too long."}}
    message = answered(protocol, 400, report)[2]["message"]
    assert words in message and message.endswith(": The input is too long.") and not re.search(r"\d", message)


@each_protocol
@pytest.mark.parametrize("label", ["ThrottlingException", "rate_limit_error", "rate_limit_exceeded"])
def test_a_throttle_that_speaks_of_tokens_cannot_pass_for_an_overflow(protocol, label):
    status, _, error = answered(protocol, 400, {"type": label, "message": "Too many tokens, please wait."})
    assert (status, "rate limit" in error["message"].lower()) == (429, True)


@each_protocol
def test_the_upstreams_delay_is_kept_and_a_lasting_limit_gets_none(protocol):
    assert answered(protocol, 429, {"message": "Slow."}, {"retry-after": "31"})[1]["retry-after"] == "31"
    assert "retry-after" not in answered(protocol, 429, {"message": "Request too large on tokens per min"})[1]


@pytest.mark.parametrize("stream", [True, False])
def test_an_overflow_ends_a_stream_of_responses_in_a_failed_response(stream):
    output = outputs.encoder(
        "openai-responses", request=request.decode({"input": "Hi", "stream": stream}, "openai-responses")
    )
    status, report = refusal("anthropic-messages", "context-overflow")
    reply = HttpReply(output)
    streamed = reply.release(output.feed([error_from_body(json.dumps(report).encode(), status)]))
    if stream:
        assert json.loads(streamed.splitlines()[-2][6:])["response"]["error"]["code"] == "context_length_exceeded"
    else:
        assert (streamed, reply.whole_response()[0]) == (b"", 400)
