import json
from functools import partial

import pytest

from partwise.codecs import request
from partwise.codecs.parts import Document, Message, Opaque, Text, Thinking, ToolResult, ToolUse
from tests.codecs.formats.requests import ASK, CALL, CHART, HOUR, MINUTES, NEXT, accepted, echo, result
from tests.support import read_payloads

FORMAT = "anthropic-messages"
sent, own = partial(accepted, FORMAT), partial(echo, FORMAT)

THOUGHT = Thinking("Hm.", **own(signature="c2ln"))
SEARCH = ToolUse("s1", "web_search", {}, provider_executed=True, **own(fields={"type": "server_tool_use"}))
_FOUND = {"type": "web_search_tool_result", "tool_use_id": "s1", "content": []}
FOUND = ToolResult("s1", "web_search", [], provider_executed=True, **own(block=_FOUND))
BY_CODE = ToolUse("c1", "tide", {}, **own(fields={"caller": {"type": "code_execution_20250825", "tool_id": "s1"}}))
PAUSED = Message.assistant("Looking.", SEARCH)


def shape(body):
    return [(message["role"], *(block["type"] for block in message["content"])) for message in body["messages"]]


@pytest.mark.parametrize(("combiner", "required"), [("anyOf", None), ("oneOf", None), ("allOf", ["a", "b"])])
def test_alternatives_at_a_schemas_top_are_merged(combiner, required):
    branches = [{"properties": {key: {"type": "string"}}, "required": [key]} for key in "ab"]
    body, warned = sent(ASK, tools=[request.ToolDefinition("either", "", {combiner: branches})])
    schema = body["tools"][0]["input_schema"]
    assert (list(schema["properties"]), schema.get("required")) == (["a", "b"], required)
    assert warned == ([] if required else ["tools[0].parameters"])


def test_an_error_result_holds_only_text_and_its_image_follows_it():
    body, warned = sent(ASK, CALL, result("", is_error=True, attachments=[CHART]))
    assert (shape(body)[-1], warned) == (("user", "tool_result", "image"), [])


def test_only_the_last_assistant_text_loses_its_white_space():
    body, _ = sent(ASK, Message.assistant("At 4. "), NEXT, Message.assistant("It is", " \n"))
    assert [message["content"][0]["text"] for message in body["messages"][1::2]] == ["At 4. ", "It is"]


def test_a_model_that_takes_no_prefill_warns_even_so_under_strict():
    assert sent(ASK, Message.assistant("It is"), model="claude-opus-4-6", strict=True)[1] == ["messages[1]"]
    assert sent(ASK, Message.assistant("It is"), model="claude-haiku-4-5")[1] == []


@pytest.mark.parametrize("after", [[], [Message.assistant(FOUND), NEXT], [CALL, result()]], ids=str)
def test_a_server_call_goes_back_while_its_turn_goes_on_or_once_it_is_answered(after):
    body, warned = sent(ASK, PAUSED, *after)
    assert ("server_tool_use" in shape(body)[1], warned) == (True, [])


@pytest.mark.parametrize(
    "after",
    [[NEXT], [Message.system("Be brief.")], [CALL, result(is_error=True, attachments=[CHART])]],
    ids=["user", "system", "an error's image"],
)
def test_a_server_call_that_its_turn_left_unanswered_is_left_out(after):
    body, warned = sent(ASK, PAUSED, *after)
    assert ("server_tool_use" in shape(body)[1], warned[0]) == (False, "messages[1].content[1]")


def test_a_call_from_code_that_is_left_out_goes_back_as_the_models_own():
    assert "caller" in json.dumps(sent(ASK, Message.assistant(SEARCH, BY_CODE), result())[0])
    assert "caller" not in json.dumps(sent(ASK, Message.assistant(SEARCH, BY_CODE), result(), NEXT)[0])


def test_a_history_trimmed_within_a_turn_loses_what_came_of_the_missing_server_call():
    body, warned = sent(Message.assistant(BY_CODE), result(), Message.assistant(FOUND, "Low."), NEXT)
    assert ("s1" in json.dumps(body), warned) == (False, ["messages[2].content[0]", "messages[0]"])


def test_a_signed_compaction_block_comes_first():
    summary = Opaque("compaction", **own(block={"type": "compaction", "content": "Tides.", "signature": "c2ln"}))
    body, warned = sent(Message.system("Rules"), ASK, Message.assistant("So.", summary), NEXT)
    assert (shape(body), warned) == ([("assistant", "compaction"), ("user", "text")], ["messages[2].content[1]"])
    assert (body["system"][0]["text"], sent(Message.assistant(summary), NEXT)[1]) == ("Rules", [])


def test_what_a_declined_model_thought_and_called_does_not_go_back():
    fallback = Opaque("fallback", **own(block={"type": "fallback"}))
    said = Message.assistant(THOUGHT, *CALL.content, fallback, "Low.")
    encoded = request.encode([ASK, said, result(), NEXT], FORMAT)
    assert shape(encoded.body)[1:] == [("assistant", "fallback", "text"), ("user", "text")]
    assert [warning.field for warning in encoded.warnings] == ["messages[1].content[0]", "messages[1].content[1]"]


def test_a_document_by_url_is_a_pdf_or_else_a_link():
    links = [Document.from_url(f"https://example.com/times.{ending}") for ending in ("pdf", "csv")]
    body, warned = sent(Message.user(*links))
    assert (shape(body), warned) == ([("user", "document", "text")], ["messages[0].content[1].source"])


def test_a_turn_that_ends_in_thinking_keeps_it_unless_it_is_last():
    body, warned = sent(ASK, Message.assistant(THOUGHT), NEXT)
    assert (shape(body)[1], warned) == (("assistant", "thinking", "text"), [])
    body, warned = sent(ASK, Message.assistant(THOUGHT))
    assert (shape(body), warned) == ([("user", "text")], ["messages[1]"])


@pytest.mark.parametrize("model", [None, "claude-haiku-4-5"])
@pytest.mark.parametrize("lifetimes", [(MINUTES, HOUR, HOUR), (HOUR, MINUTES, HOUR), (HOUR, HOUR, MINUTES)])
def test_no_hour_follows_five_minutes_wherever_a_late_system_message_goes(model, lifetimes):
    roles = Message.user, Message.system, Message.user
    messages = [role(Text("Hi", cache_control=cache)) for role, cache in zip(roles, lifetimes, strict=True)]
    assert json.dumps(sent(*messages, model=model)[0]).count("ephemeral") == 3


def test_a_cache_point_on_thinking_takes_no_other_points_place():
    cached = Message.user(*[Text("Hi", cache_control=HOUR)] * 4)
    body, warned = sent(cached, Message.assistant(THOUGHT.with_cache_control(MINUTES), "So."), NEXT)
    assert (json.dumps(body).count('"1h"'), warned) == (4, ["messages[1].content[0].cache_control"])


def test_a_late_system_message_stays_in_place_and_leaves_the_top_alone():
    messages = Message.system("Rules"), ASK, Message.assistant(THOUGHT, "At 4."), Message.system("Be brief."), NEXT
    body, warned = sent(*messages)
    assert [role for role, *_ in shape(body)] == ["user", "assistant", "user", "system"]
    assert (len(body["system"]), warned) == (1, [])
    body, warned = sent(*messages, model="claude-sonnet-4-5")
    assert (len(body["system"]), warned) == (1, ["messages[3]"])
    assert [block["text"] for block in body["messages"][-1]["content"]] == ["Be brief.", "And tomorrow?"]


@pytest.mark.parametrize(
    ("provider", "model", "goes_back"), [("mimo", None, True), (None, None, False), ("proxy", "claude-opus-5", False)]
)
def test_unsigned_thinking_goes_back_only_to_another_vendor_that_wrote_it(provider, model, goes_back):
    frames = [{"type": "message_start", "message": {"id": "m1"}}]
    for index, block in enumerate([{"type": "thinking", "thinking": "Hm."}, {"type": "text", "text": "Low."}]):
        frames.append({"type": "content_block_start", "index": index, "content_block": block})
        frames.append({"type": "content_block_stop", "index": index})
    frames.append({"type": "message_delta", "delta": {"stop_reason": "end_turn"}})
    said = read_payloads(FORMAT, *frames, provider=provider).message
    body, warned = sent(ASK, said, NEXT, provider=provider, model=model)
    assert ("thinking" in shape(body)[1], not warned) == (goes_back, goes_back)
    assert "thinking" not in shape(sent(ASK, Message.assistant(Thinking("Hm."), "So."), provider=provider)[0])[1]


@pytest.mark.parametrize("format", ["anthropic-messages", "bedrock-converse"])
def test_a_turn_that_the_model_went_on_from_keeps_the_ending_that_it_was_sent_with(format):
    thought = Thinking("Hm.", **echo(format, signature="c2ln"))

    def said(*turns):
        return request.encode([ASK, *turns], format).body["messages"][1]["content"]

    paused, resumed = Message.assistant("Low tide is ", thought), Message.assistant(thought, "at 4.")
    assert said(paused, resumed) == said(paused) + said(resumed)
    texts = [block["text"] for block in said(Message.assistant("Low tide is "), Message.assistant("at 4."))]
    assert texts == ["Low tide is", " at 4."]


@pytest.mark.parametrize(
    "before",
    [[Message.assistant("Wait."), NEXT], [Message.assistant(ToolUse("s1", "web", {}, provider_executed=True))]],
)
def test_a_server_result_does_not_go_back_without_its_call(before):
    body, warned = sent(ASK, *before, Message.assistant(FOUND, "At 4."), NEXT)
    assert body["messages"][-2]["content"] == [{"type": "text", "text": "At 4."}]
    assert f"messages[{len(before) + 1}].content[0]" in warned


def test_a_server_result_that_opens_the_first_answer_is_sent_with_a_warning():
    encoded = request.encode([ASK, Message.assistant(FOUND, "At 4."), NEXT], FORMAT, strict=True)
    assert (encoded.body["messages"][1]["content"][0], len(encoded.warnings)) == (_FOUND, 1)


def test_a_posted_request_may_begin_with_the_assistant():
    asked = request.decode([{"role": "assistant", "content": "Hello."}, {"role": "user", "content": "Hi"}], FORMAT)
    encoded = request.encode(asked.messages, FORMAT, options=asked.options)
    assert ([message["role"] for message in encoded.body["messages"]], encoded.warnings) == (["assistant", "user"], [])
