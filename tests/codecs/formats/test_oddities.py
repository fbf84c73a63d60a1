"""Streams that are cut, repeat themselves or leave things out, where a wrong reading would run a wrong call."""

import pytest

from partwise.codecs.assembler import assemble
from partwise.codecs.limits import Limits
from tests import synthetic
from tests.codecs.formats.frames import (
    AT_LIMIT,
    BEGIN_RM,
    COMPLETED,
    FUNCTION,
    HALF_A_PATH,
    SHELL,
    STOP,
    added,
    done,
    event,
    fragment,
)
from tests.rich_streams import gemini, streamed_args
from tests.support import chat, read, read_payloads, run_decoder, sse


@pytest.mark.parametrize(
    ("format", "frames", "raw"),
    [
        ("gemini", [BEGIN_RM, HALF_A_PATH, STOP], '{"path":"/home'),
        ("gemini", [BEGIN_RM, HALF_A_PATH, gemini({"functionCall": {"name": "ls"}}), STOP], '{"path":"/home'),
        ("openai-chat", [chat({"tool_calls": [{"custom": {"name": "sh", "input": "rm /"}}]}, "length")], "rm /"),
        ("openai-responses", [added(**SHELL), done(**SHELL, input="rm /", status="incomplete"), AT_LIMIT], "rm /"),
        ("openai-responses", [added(**SHELL), AT_LIMIT], ""),
        ("openai-responses", [added(type="apply_patch_call", operation={"diff": ""}), COMPLETED], '{"diff":""}'),
    ],
)
def test_a_call_that_the_provider_did_not_finish_is_invalid_however_whole_it_looks(format, frames, raw):
    call = read_payloads(format, *frames).tool_calls[0]
    assert (call.invalid, call.input) == (True, raw)


@pytest.mark.parametrize(
    ("format", "frames"),
    [("gemini", [STOP, BEGIN_RM]), ("openai-chat", [chat({"content": "Hi"}, "stop"), fragment(0, "c", "rm")])],
)
def test_a_cut_inside_a_call_that_began_after_the_ending_is_no_success(format, frames):
    response = read_payloads(format, *frames)
    assert (response.error.kind, response.tool_calls) == ("truncated", [])


@pytest.mark.parametrize(
    ("format", "frames"),
    [
        (
            "gemini",
            [
                gemini({"functionCall": {"name": "f", "args": {"a": 1}, "willContinue": True}}),
                streamed_args({"jsonPath": "$.b", "numberValue": 2}),
                STOP,
            ],
        ),
        (
            "openai-responses",
            [
                added(**FUNCTION),
                event("function_call_arguments.delta", delta='{"a"'),
                event("function_call_arguments.done", arguments='{"a":1,"b":2}'),
                done(**FUNCTION),
                COMPLETED,
            ],
        ),
        (
            "openai-responses",
            [event("function_call_arguments.delta", delta='{"a":1,"b":2}'), done(**FUNCTION), COMPLETED],
        ),
        ("openai-responses", [*[done(**FUNCTION, arguments='{"a":1,"b":2}')] * 2, COMPLETED]),
    ],
)
def test_input_is_whole_and_counted_once_wherever_its_pieces_come(format, frames):
    assert [call.parse() for call in read_payloads(format, *frames).tool_calls] == [{"a": 1, "b": 2}]


@pytest.mark.parametrize("format", synthetic.FORMATS[:-1])
def test_a_bare_report_in_the_stream_is_an_error_and_an_unknown_event_is_not(format):
    first, *rest = (sse(payload) for payload in synthetic.payloads(format) if payload != "[DONE]")
    assert read(first + sse({"message": "broke", "code": 500}) + b"".join(rest)).error.status == 500
    unknown = sse({"type": "status", "message": "queued"}) + b"event: ping\ndata: 17\n\nevent: ping\ndata: [alive]\n\n"
    assert read(unknown + first + unknown + b"".join(rest)) == read(synthetic.body(format))


BIG = "x" * 1000

CITING = {"type": "content_block_delta", "index": 0, "delta": {"type": "citations_delta", "citation": {"token": BIG}}}


@pytest.mark.parametrize(
    ("format", "frame"),
    [
        ("anthropic-messages", lambda n: CITING),
        ("bedrock-converse", lambda n: {"contentBlockDelta": {"delta": {"citation": {"source": BIG}}}}),
        ("openai-chat", lambda n: chat({"tool_calls": [{"index": n, "extra_content": BIG}]})),
        ("openai-chat", lambda n: chat({"reasoning_details": [{"type": "reasoning.text", "text": "a", str(n): BIG}]})),
        ("openai-responses", lambda n: done(type="apply_patch_call", call_id=str(n), operation={"diff": BIG})),
    ],
)
def test_what_is_held_for_an_echo_counts_against_the_response(format, frame):
    stream = run_decoder([sse(frame(n)) for n in range(20)], format, limits=Limits(max_response_bytes=10_000))
    assert assemble(stream).error.kind == "limit"
