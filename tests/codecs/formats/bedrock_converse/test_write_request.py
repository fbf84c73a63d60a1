import json
import re
from functools import partial

import pytest

from partwise.codecs import request
from partwise.codecs.parts import Document, Image, Message, ToolResult, ToolUse
from tests import awkward
from tests.codecs.formats.requests import ASK, CALL, CHART, MINUTES, NEXT, TABLE, accepted, result

sent = partial(accepted, "bedrock-converse")


def shape(body):
    return [[next(iter(block)) for block in message["content"]] for message in body["messages"]]


def test_an_error_result_holds_only_text_and_its_image_follows_it():
    body, _ = sent(ASK, CALL, result({"why": "fog"}, is_error=True, attachments=[CHART]))
    assert shape(body)[2] == ["toolResult", "image"]
    assert body["messages"][2]["content"][0]["toolResult"]["content"] == [{"text": '{"why":"fog"}'}]


def test_a_last_assistant_text_loses_its_white_space():
    assert sent(ASK, Message.assistant("It is \n"))[0]["messages"][1]["content"] == [{"text": "It is"}]


@pytest.mark.parametrize("is_error", [False, True])
@pytest.mark.parametrize("content", ["", " \n"])
def test_a_result_is_never_empty(content, is_error):
    body, warned = sent(ASK, CALL, result(content, is_error=is_error))
    assert body["messages"][2]["content"][0]["toolResult"]["content"][0]["text"].strip() and not warned


def test_a_cache_point_moves_away_from_a_document_that_is_no_pdf():
    pdf, csv = (part.with_cache_control(MINUTES) for part in (TABLE, Document.from_data(b"a,b", "text/csv")))
    for parts, kinds in [
        (("Read.", pdf), "text document cachePoint"),
        ((csv, "Read."), "document text cachePoint"),
        (("Read.", csv), "text cachePoint document"),
        ((pdf, csv), "text document cachePoint document"),
    ]:
        body, warned = sent(Message.user(*parts))
        assert (shape(body), warned) == ([kinds.split()], [])


def test_the_text_beside_a_lone_document_stays_when_the_user_adds_words():
    assert shape(sent(Message.user(TABLE), NEXT)[0]) == [["text", "document", "text"]]


@pytest.mark.parametrize("messages", [[Message.user(*[TABLE] * 11)], [ASK, CALL, result(attachments=[TABLE] * 11)]])
def test_more_than_five_documents_are_spread_over_messages(messages):
    body, warned = sent(*messages)
    assert ([json.dumps(message).count('"document":') for message in body["messages"][-5::2]], warned) == (
        [5, 5, 1],
        [],
    )


def test_documents_get_names_that_are_legal_distinct_and_stable():
    documents = [Document.from_data(awkward.PDF, "application/pdf", name=name) for name in ("a.pdf", "a.pdf", None)]

    def names(*messages):
        return re.findall(r'"name": "(.*?)"', json.dumps(sent(*messages, tools=())[0]))

    first = names(Message.user("Read", *documents))
    assert first[:2] == ["a pdf", "a pdf (2)"]
    assert names(Message.user("Earlier"), Message.user("Read", *documents)) == first


def test_a_history_with_calls_gets_tools_even_if_none_are_given():
    body, warned = sent(ASK, CALL, result(), tools=())
    assert ([tool["toolSpec"]["name"] for tool in body["toolConfig"]["tools"]], warned) == (["tide"], [])
    assert "toolConfig" not in sent(ASK, tools=())[0]


@pytest.mark.parametrize(
    "model", ["us.meta.llama4-scout-17b-instruct-v1:0", "mistral.mistral-large-2407-v1:0", "us.writer.palmyra-x5-v1:0"]
)
def test_some_models_get_an_assistant_turn_between_results_and_the_users_words(model):
    assert shape(sent(ASK, CALL, result(), NEXT, model=model)[0])[2:] == [["toolResult"], ["text"], ["text"]]
    assert shape(sent(ASK, CALL, result(), NEXT)[0])[2:] == [["toolResult", "text"]]


def test_an_id_may_hold_a_dot_and_a_colon():
    id = "functions.tide:0"
    body, _ = sent(ASK, Message.assistant(ToolUse(id, "tide", {})), Message.tool(ToolResult(id, "tide", "low")))
    assert json.dumps(body).count(id) == 2


def test_media_in_s3_is_sent_by_its_place():
    body, warned = sent(Message.user(Image.from_url("s3://charts/low.png")))
    image = {"format": "png", "source": {"s3Location": {"uri": "s3://charts/low.png"}}}
    assert (body["messages"][0]["content"], warned) == ([{"image": image}], [])


def test_results_alone_stay_together_before_what_they_cannot_hold():
    messages = result(is_error=True, attachments=[CHART]), Message.tool(ToolResult("c2", "tide", "high"))
    assert shape(request.encode(messages, "bedrock-converse").body) == [["toolResult", "toolResult", "image"]]
