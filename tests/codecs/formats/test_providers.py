"""What each format streams beyond text and calls, and how it goes back."""

import json

import pytest

from partwise.codecs import events, request
from partwise.codecs.assembler import assemble
from partwise.codecs.parts import Image, Message, ToolResult
from tests import rich_streams, synthetic
from tests.rich_streams import gemini, streamed_args
from tests.support import chat, events_of, kinds, payloads_of, read, read_payloads
from tests.synthetic import FORMATS, Answer, Call
from tests.vendors import JUDGES

CONTENT = {
    "anthropic-messages": "custom reasoning tool-call tool-call tool-result text source tool-call",
    "openai-chat": "reasoning reasoning tool-call tool-result source text source file tool-call tool-call file",
    "openai-responses": "reasoning reasoning tool-call tool-result tool-call tool-result file tool-call tool-result "
    "text source text custom tool-call",
    "gemini": "tool-call tool-result file custom text text tool-call source",
    "ollama": "reasoning text file",
    "bedrock-converse": "reasoning tool-call tool-result text source file custom",
}


def rich(format):
    return read(rich_streams.body(format), format)


def next_request(response, format, *results):
    results = results or [ToolResult(call.tool_call_id, call.tool_name, "ok") for call in response.tool_calls]
    return request.encode([Message.user("Hi"), response.message, Message.tool(*results)], format)


@pytest.mark.parametrize("format", FORMATS)
def test_every_kind_of_block_is_decoded_in_order_with_its_usage(format):
    response = rich(format)
    assert kinds(response.content) == CONTENT[format].split()
    assert (response.usage.input_tokens, response.usage.output_tokens) == (125, 9)
    assert response.usage.cache_read_tokens == (None if format == "ollama" else 100)
    assert response.usage.reasoning_tokens == (None if format in ("ollama", "bedrock-converse") else 4)
    assert {block.url for block in response.content if isinstance(block, events.Source)} <= {rich_streams.PAGE["url"]}
    images = [block.bytes for block in response.content if getattr(block, "media_type", "") == "image/png"]
    assert images == ([] if format == "anthropic-messages" else [b"\x89PNG\r\n\x1a\n"])


@pytest.mark.parametrize("format", FORMATS)
def test_the_deltas_of_a_call_add_up_to_its_input(format):
    stream = events_of(rich_streams.body(format)) + events_of(synthetic.body(format))
    for call in (event for event in stream if isinstance(event, events.ToolCall)):
        deltas = [e.delta for e in stream if isinstance(e, events.ToolInputDelta) and e.id == call.tool_call_id]
        assert ("".join(deltas) or "{}") == call.input


@pytest.mark.parametrize("format", ["anthropic-messages", "openai-chat", "openai-responses", "bedrock-converse"])
def test_input_that_is_not_whole_json_is_emitted_as_invalid_and_unrepaired(format):
    class Broken(Call):
        input = None

    (call,) = read(synthetic.body(format, Answer(calls=[Broken("c", "t", ['{"a": "un'])]))).tool_calls
    assert (call.invalid, call.input) == (True, '{"a": "un')
    with pytest.raises(ValueError, match="not whole JSON"):
        call.parse()


def test_anthropic_takes_back_every_block_with_citations_caller_and_container():
    encoded = next_request(rich("anthropic-messages"), "anthropic-messages")
    JUDGES["anthropic-messages"](encoded.body)
    assert (encoded.warnings, encoded.body["container"]) == ([], "container_1")
    assert encoded.body["messages"][1]["content"] == [
        {"type": "compaction", "content": "ab"},
        {"type": "redacted_thinking", "data": "U0VDUkVU"},
        {"type": "server_tool_use", "id": "srvtoolu_1", "name": "web_search", "input": {"query": "tide"}},
        {"type": "server_tool_use", "id": "srvtoolu_2", "name": "code_execution", "input": {"code": "1"}},
        {"type": "web_search_tool_result", "tool_use_id": "srvtoolu_1", "content": rich_streams.FOUND},
        {"type": "text", "text": "Low at 4.", "citations": [rich_streams.CITATION]},
        {"type": "tool_use", "id": "toolu_1", "name": "now", "input": {}, "caller": rich_streams.CALLER},
    ]


@pytest.mark.parametrize(("reason", "input", "invalid"), [("tool_use", "{}", False), ("max_tokens", "", True)])
def test_empty_input_is_an_empty_object_unless_the_token_limit_cut_it(reason, input, invalid):
    start = {"type": "content_block_start", "index": 0, "content_block": {"type": "tool_use", "id": "c", "name": "t"}}
    frames = start, {"type": "content_block_stop", "index": 0}
    assert read_payloads("anthropic-messages", *frames).tool_calls == []
    ending = {"type": "message_delta", "delta": {"stop_reason": reason}}
    (call,) = read_payloads("anthropic-messages", *frames, ending).tool_calls
    assert (call.input, call.invalid) == (input, invalid)


def test_an_error_keeps_the_providers_own_type_and_the_usage_so_far():
    error = {"type": "error", "error": {"type": "overloaded_error", "message": "busy"}}
    response = read_payloads("anthropic-messages", synthetic.payloads("anthropic-messages")[0], error)
    assert (response.error.provider_type, response.error.retryable) == ("overloaded_error", True)
    assert (response.finish_reason, response.usage.input_tokens) == ("error", 31)


def fragment(index=None, id=None, name=None, arguments=None):
    return chat({"tool_calls": [{"index": index, "id": id, "function": {"name": name, "arguments": arguments}}]})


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


def test_responses_takes_back_every_item_as_it_came():
    encoded = next_request(rich("openai-responses"), "openai-responses")
    JUDGES["openai-responses"](encoded.body)
    answer = {"type": "custom_tool_call_output", "call_id": "c2", "output": "ok"}
    assert (encoded.body["input"][1:], encoded.warnings) == ([*rich_streams.ITEMS, answer], [])


def completed(*output):
    return read_payloads("openai-responses", {"type": "response.completed", "response": {"id": "r", "output": output}})


@pytest.mark.parametrize(
    ("kind", "fields", "result"),
    [
        ("apply_patch", {"status": "completed", "operation": {"type": "delete_file", "path": "a"}}, {"content": "ok"}),
        ("shell", {"action": {"commands": ["date"]}, "environment": {"type": "local"}}, {"content": "Mon"}),
        ("tool_search", {"arguments": {"goal": "tides"}, "execution": "client"}, {"content": []}),
        (
            "computer",
            {"status": "completed", "action": {"type": "screenshot"}, "pending_safety_checks": []},
            {"content": "", "attachments": [Image.from_data(b"png", "image/png")]},
        ),
    ],
)
def test_a_built_in_call_that_the_client_runs_is_answered_in_its_own_kind(kind, fields, result):
    item = {"type": f"{kind}_call", "id": "item_1", "call_id": "c", **fields}
    response = completed(item)
    assert ([call.tool_name for call in response.tool_calls], response.finish_reason) == ([kind], "tool-calls")
    encoded = next_request(response, "openai-responses", ToolResult("c", kind, **result))
    JUDGES["openai-responses"](encoded.body)
    _, sent, output = encoded.body["input"]
    assert (sent, output["call_id"], output["type"].startswith(kind), encoded.warnings) == (item, "c", True, [])


def test_a_call_whose_output_comes_in_the_same_response_is_not_the_clients():
    call = {"type": "function_call", "call_id": "c", "name": "f", "arguments": "{}"}
    response = completed(call, {"type": "function_call_output", "call_id": "c", "output": "done"})
    assert (response.tool_calls, response.finish_reason) == ([], "stop")


def test_a_reasoning_item_with_nothing_after_it_stays_home():
    encoded = next_request(completed(rich_streams.ITEMS[0]), "openai-responses")
    assert (len(encoded.body["input"]), len(encoded.warnings)) == (1, 1)


def test_an_items_id_is_not_sent_once_its_reasoning_is_gone():
    turn = read(synthetic.body("openai-responses")).message
    encoded = request.encode([Message("assistant", turn.content[1:])], "openai-responses")
    assert [item.get("id") for item in encoded.body["input"]] == [None] * 3 == [None for _ in encoded.warnings]


def test_gemini_takes_back_each_signature_on_its_own_part():
    encoded = next_request(rich("gemini"), "gemini")
    args = {"stops": [{"name": "Bodø"}, 2], "by sea": True, "note": None}
    call = {"functionCall": {"id": "g1", "name": "plan", "args": args}, "thoughtSignature": "Q0FMTA=="}
    assert encoded.body["contents"][1]["parts"] == [*rich_streams.PARTS, call]
    assert encoded.body["contents"][2]["parts"][0]["functionResponse"]["id"] == "g1"
    assert ["citation" in warning.detail for warning in encoded.warnings] == [True]


def test_streamed_arguments_may_come_in_any_order():
    arguments = [("$.a.x", "1"), ("$.b", "2"), ("$.a.y", "3"), ("$.b", "4")]
    frames = [streamed_args({"jsonPath": path, "stringValue": value}) for path, value in arguments]
    start = gemini({"functionCall": {"name": "f", "willContinue": True}})
    (call,) = read_payloads("gemini", start, *frames, gemini(finishReason="STOP")).tool_calls
    assert call.parse() == {"a": {"x": "1", "y": "3"}, "b": "24"}
    assert read_payloads("gemini", start, frames[0], gemini(finishReason="MAX_TOKENS")).tool_calls[0].invalid


def test_geminis_own_unsigned_calls_get_no_stand_in_signature():
    response = read(synthetic.body("gemini", Answer(calls=synthetic.SAMPLE.calls)))
    assert "thoughtSignature" not in json.dumps(next_request(response, "gemini").body)


def test_bedrock_takes_back_ciphertext_server_tools_citations_and_unknown_blocks():
    assert next_request(rich("bedrock-converse"), "bedrock-converse").body["messages"][1]["content"] == [
        {"reasoningContent": {"redactedContent": "U0VDUkVU"}},
        {"toolUse": {"toolUseId": "s1", "name": "code", "input": {}, "type": "server_tool_use"}},
        {"toolResult": {"toolUseId": "s1", "status": "success", "content": [{"json": {"out": 1}}]}},
        {"citationsContent": {"content": [{"text": "Low at 4."}], "citations": [rich_streams.CITED]}},
        {"hologram": {"depth": 3, "data": "ab"}},
    ]


def test_two_vendors_of_one_format_keep_their_echoes_apart():
    response = assemble(events_of(synthetic.body("anthropic-messages"), provider="vendor-a"))
    assert payloads_of(response.content) == [{"signature": synthetic.SAMPLE.signature}]
    sent = [request.encode([response.message], "anthropic-messages", provider=name).body for name in ("vendor-a", None)]
    assert [synthetic.SAMPLE.signature in str(body) for body in sent] == [True, False]
