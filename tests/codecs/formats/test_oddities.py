"""Streams that are cut, repeat themselves or leave things out, where a wrong reading would run a wrong call."""

import json

import pytest

from partwise.codecs.assembler import assemble
from partwise.codecs.limits import Limits
from tests import synthetic
from tests.codecs.formats.test_providers import fragment, next_request
from tests.rich_streams import gemini, streamed_args
from tests.support import chat, kinds, read, read_payloads, run_decoder, sse

BEGIN_RM = gemini({"functionCall": {"name": "rm", "willContinue": True}})
HALF_A_PATH = streamed_args({"jsonPath": "$.path", "stringValue": "/home", "willContinue": True})
STOP = gemini(finishReason="STOP")


def event(kind, index=0, **fields):
    return {"type": f"response.{kind}", "output_index": index, **fields}


def added(**item):
    return event("output_item.added", item=item)


def done(**item):
    return event("output_item.done", item=item)


COMPLETED = event("completed", response={})
AT_LIMIT = event("incomplete", response={"incomplete_details": {"reason": "max_output_tokens"}})
SHELL = {"type": "custom_tool_call", "call_id": "c", "name": "sh"}
FUNCTION = {"type": "function_call", "call_id": "c", "name": "f"}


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


def test_a_name_in_pieces_is_one_call_and_null_arguments_are_an_empty_object():
    (call,) = read_payloads(
        "openai-chat", fragment(0, "c", "get_"), fragment(0, None, "tide", "null"), "[DONE]"
    ).tool_calls
    assert (call.tool_name, call.input) == ("get_tide", "{}")


def test_a_message_beside_a_blank_delta_is_read_only_if_nothing_was_streamed():
    last = {"choices": [{"finish_reason": "stop", "message": {"content": "Low"}, "delta": {"content": ""}}]}
    assert read(json.dumps(last).encode()).text == read(sse(chat({"content": "Low"}), last)).text == "Low"


def test_choices_without_an_index_are_not_merged():
    response = read(sse({"choices": [{"delta": {"content": text}, "finish_reason": "stop"} for text in "AB"]}))
    assert (response.text, len(response.warnings)) == ("A", 1)


@pytest.mark.parametrize("format", synthetic.FORMATS[:-1])
def test_a_bare_report_in_the_stream_is_an_error_and_an_unknown_event_is_not(format):
    first, *rest = (sse(payload) for payload in synthetic.payloads(format) if payload != "[DONE]")
    assert read(first + sse({"message": "broke", "code": 500}) + b"".join(rest)).error.status == 500
    unknown = sse({"type": "status", "message": "queued"}) + b"event: ping\ndata: 17\n\nevent: ping\ndata: [alive]\n\n"
    assert read(unknown + first + unknown + b"".join(rest)) == read(synthetic.body(format))


def test_responses_text_is_matched_by_order_and_a_blank_final_value_erases_nothing():
    message = {"type": "message", "id": "m"}
    frames = [
        added(**message, phase="commentary"),
        event("output_text.delta", content_index=1, delta="Lo"),
        event("content_part.done", content_index=1, part={"type": "output_text", "text": "Low"}),
        done(**message, content=[{"type": "output_text", "text": "Low"}]),
        event("audio.delta", delta="AAE="),
    ]
    response = read_payloads("openai-responses", *frames, COMPLETED)
    assert (response.text, kinds(response.content)) == ("Low", ["text", "file"])
    assert next_request(response, "openai-responses").body["input"][1]["phase"] == "commentary"


def test_a_responses_servers_own_odd_call_id_goes_back_unmapped():
    response = read_payloads("openai-responses", done(**FUNCTION | {"call_id": "functions.f:0"}), COMPLETED)
    assert [item["call_id"] for item in next_request(response, "openai-responses").body["input"][1:]] == [
        "functions.f:0"
    ] * 2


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
