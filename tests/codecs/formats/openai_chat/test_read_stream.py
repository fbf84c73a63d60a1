import json

import pytest

from tests import rich_streams
from tests.codecs.formats.frames import (
    decoded,
    fragment,
    inputs,
    next_request,
    rich,
)
from tests.support import chat, kinds, payloads_of, read, read_payloads, sse
from tests.vendors import JUDGES

ROUTING = {
    "no index": [(None, "a", "f", '{"x"'), (None, None, None, ":1}"), (None, "b", "g", "")],
    "index 0 for every call": [(0, "a", "f", '{"x":1}'), (0, "b", "g", None)],
    "sparse, negative and interleaved": [
        (7, "a", "f", '{"x"'),
        (-1, "b", "g", "{"),
        (7, "", "", ":1}"),
        (-1, "", "", "}"),
    ],
    "index 0 and interleaved by id": [
        (0, "a", "f", '{"x"'),
        (0, "b", "g", "{"),
        (0, "a", "", ":1}"),
        (0, "b", "", "}"),
    ],
    "a new id on each delta": [(0, "a", "f", '{"x"'), (0, "z", None, ":1}"), (1, "b", "g", "{}")],
    "id and name repeated": [(0, "a", "f", '{"x"'), (0, "a", "f", ":1}"), (1, "b", "g", "{}")],
    "the name late and no id": [(0, None, None, '{"x"'), (0, None, "f", ":1}"), (1, None, "g", "{}")],
    "objects for arguments": [(0, "a", "f", {}), (0, None, None, {"x": 1}), (1, "b", "g", {})],
    "one id for two calls": [(0, "a", "f", '{"x":1}'), (1, "a", "g", "{}")],
}


@pytest.mark.parametrize("oddity", ROUTING)
def test_chat_fragments_find_their_calls(oddity):
    response = read_payloads("openai-chat", *(fragment(*fields) for fields in ROUTING[oddity]), chat(finish="stop"))
    assert [(call.tool_name, call.parse()) for call in response.tool_calls] == [("f", {"x": 1}), ("g", {})]
    assert (len({call.tool_call_id for call in response.tool_calls}), response.finish_reason) == (2, "tool-calls")


def test_an_id_that_comes_after_the_name_is_the_one_sent_back():
    response = read_payloads("openai-chat", fragment(0, None, "f"), fragment(0, "late", None, "{}"), "[DONE]")
    _, said, answered = next_request(response, "openai-chat").body["messages"]
    assert said["tool_calls"][0]["id"] == answered["tool_call_id"] == "late"


@pytest.mark.parametrize("field", ["reasoning_content", "reasoning", "reasoning_text"])
def test_chat_reasoning_goes_back_in_the_field_that_it_came_in(field):
    response = read_payloads("openai-chat", chat({field: "Hm"}), chat({field: "", "content": "Hi"}, "stop"))
    assert next_request(response, "openai-chat").body["messages"][1] == {
        "role": "assistant",
        "content": "Hi",
        field: "Hm",
    }


def test_list_valued_content_goes_back_as_a_list():
    pieces = [{"type": "thinking", "thinking": [{"type": "text", "text": "Hm"}]}, {"type": "text", "text": "Hi"}]
    response = read_payloads("openai-chat", chat({"content": pieces}, "stop"))
    assert (response.reasoning, response.text) == ("Hm", "Hi")
    assert next_request(response, "openai-chat").body["messages"][1]["content"] == pieces


def test_a_signature_after_the_answer_lands_on_its_reasoning():
    entry = {"type": "reasoning.text", "index": 0}
    frames = chat({"reasoning": "Hm", "reasoning_details": [entry | {"text": "Hm"}]}), chat({"refusal": "No"})
    response = read_payloads(
        "openai-chat", *frames, chat({"reasoning_details": [entry | {"signature": "U0lH"}]}), "[DONE]"
    )
    said = next_request(response, "openai-chat").body["messages"][1]
    assert (said["content"], said["reasoning_details"]) == ("No", [entry | {"signature": "U0lH", "text": "Hm"}])


def test_chat_takes_back_details_audio_extra_content_and_its_own_odd_ids():
    response = rich("openai-chat")
    assert (response.content[-1].bytes, response.content[-1].transcript) == (bytes(range(4)), "Low tide")
    body = next_request(response, "openai-chat").body
    JUDGES["openai-chat"](body)
    said = body["messages"][1]
    assert [entry["type"] for entry in said["reasoning_details"]] == ["reasoning.summary", "reasoning.encrypted"]
    assert (said["audio"], said["tool_calls"][0]["extra_content"]) == ({"id": "audio_1"}, rich_streams.EXTRA)
    assert said["tool_calls"][0]["id"] == body["messages"][2]["tool_call_id"] == "functions.now:0"
    assert said["tool_calls"][1]["custom"] == {"name": "sql", "input": 'say "hi"'}


@pytest.mark.parametrize(("choice", "text"), [(0, "AA"), (1, "BB")])
def test_one_of_several_choices_is_decoded_with_a_warning(choice, text):
    frames = [{"choices": [{"index": index, "delta": {"content": "AB"[index]}}]} for index in (1, 0, 1, 0)]
    response = read_payloads("openai-chat", *frames, "[DONE]", choice=choice)
    assert (response.text, len(response.warnings)) == (text, 1)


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


def said(*deltas):
    return decoded("openai-chat", *map(chat, deltas), chat(finish="stop"))


CALL = {"id": "c", "function": {"name": "f", "arguments": '{"a":1}'}}
MESSAGE = {"reasoning": "Hm", "content": "Low tide", "tool_calls": [CALL]}


@pytest.mark.parametrize("delta", [None, {}, {"content": ""}])
@pytest.mark.parametrize("calls", [[], [fragment(0, "c", "f", '{"a":1}')]])
def test_a_last_whole_message_adds_only_what_was_not_streamed(delta, calls):
    streamed = map(chat, [{"reasoning_content": "Hm"}, {"content": "Low "}, {"content": "tide"}])
    last = {"choices": [{"delta": delta, "message": MESSAGE, "finish_reason": "stop"}]}
    response = decoded("openai-chat", *streamed, *calls, last, last)
    assert (response.reasoning, response.text, inputs(response)) == ("Hm", "Low tide", [{"a": 1}])


@pytest.mark.parametrize(
    ("stated", "native", "reason"),
    [
        ("stop", "MALFORMED_FUNCTION_CALL", "error"),
        ("tool_calls", "network_error", "error"),
        (None, "error", "error"),
        ("tool_calls", "max_tokens", "length"),
        ("stop", "SAFETY", "content-filter"),
        ("error", "length", "error"),
        ("length", "completed", "length"),
        ("stop", "unheard_of", "stop"),
    ],
)
def test_the_upstreams_word_outranks_a_routers_plain_stop(stated, native, reason):
    last = {"choices": [{"delta": {"content": "b"}, "finish_reason": stated, "native_finish_reason": native}]}
    assert decoded("openai-chat", chat({"content": "a"}), last, "[DONE]").finish_reason == reason


def test_reasoning_that_only_ever_came_empty_is_noted_on_the_response():
    empty = {"content": "b", "reasoning_content": ""}
    assert payloads_of([said({"content": "a"}, empty)]) == [{"empty_field": "reasoning_content"}]
    assert payloads_of([said({"reasoning_content": "Hm"}, empty), said({"content": "a"})]) == []


def thinking(text, signature=None, mirror="reasoning_content"):
    return {mirror: text, "thinking_blocks": [{"type": "thinking", "thinking": text, "signature": signature}]}


def signed(signature, field="reasoning_content"):
    return {"field": field, "thinking_block": {"type": "thinking", "signature": signature}}


@pytest.mark.parametrize("signing", [thinking("", "S"), thinking("Hm, so", "S"), thinking("Hm, so", "S", "unmirrored")])
@pytest.mark.parametrize("piece", [thinking, lambda text: {"reasoning_content": text}])
@pytest.mark.parametrize("is_late", [False, True])
def test_thinking_blocks_count_once_and_get_their_signature(signing, piece, is_late):
    rest = [{"content": "Hi"}, signing] if is_late else [signing, {"content": "Hi"}]
    response = said(piece("Hm"), piece(", so"), *rest, thinking("Hm, so", "S"))
    assert (response.reasoning, response.text, payloads_of(response.content)) == ("Hm, so", "Hi", [signed("S")])


def test_a_signature_closes_a_thinking_block_streamed_or_whole():
    redacted = {"type": "redacted_thinking", "data": "D"}
    deltas = [thinking("a"), thinking("b", "S"), {"thinking_blocks": [redacted]}, thinking("a", "T")]
    blocks = [*thinking("ab", "S")["thinking_blocks"], redacted, *thinking("a", "T")["thinking_blocks"]]
    whole = {"choices": [{"message": {"reasoning_content": "aba", "thinking_blocks": blocks}, "finish_reason": "stop"}]}
    echoes = [signed("S"), {"field": "thinking_blocks", "thinking_block": redacted}, signed("T")]
    for response in said(*deltas), decoded("openai-chat", whole):
        assert [(block.reasoning, block.redacted) for block in response.content] == [
            ("ab", False),
            ("", True),
            ("a", False),
        ]
        assert payloads_of(response.content) == echoes
    assert payloads_of(said(thinking("a", "S", "unmirrored")).content) == [signed("S", "thinking_blocks")]


def test_a_piece_of_thinking_that_is_not_text_keeps_its_place():
    cited = {"type": "reference", "reference_ids": [1]}
    pieces = [{"type": "text", "text": "a"}, cited, {"type": "text", "text": "b"}]
    response = said({"content": [{"type": "thinking", "thinking": pieces}]})
    assert kinds(response.content) == ["reasoning", "custom", "reasoning"]
    assert payloads_of(response.content)[1] == {"block": {"type": "thinking", "thinking": [cited]}}


def test_thinking_blocks_and_empty_reasoning_go_back_as_they_came():
    sent = next_request(said(thinking("H"), thinking("m", "S"), {"content": "Hi"}), "openai-chat").body["messages"][1]
    assert sent["thinking_blocks"] == thinking("Hm", "S")["thinking_blocks"]
    sent = next_request(said({"content": "Hi", "reasoning_content": ""}), "openai-chat").body["messages"][1]
    assert sent["reasoning_content"] == ""
