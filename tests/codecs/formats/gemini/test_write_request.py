import json
from functools import partial

import pytest

from partwise.codecs import request
from partwise.codecs.parts import Audio, Document, Image, Message, ToolUse, Video
from tests import awkward
from tests.codecs.formats.requests import ASK, CALL, CHART, NEXT, TABLE, TIDE, accepted, echo, result
from tests.rich_streams import gemini
from tests.support import read_payloads

FORMAT = "gemini"
sent = partial(accepted, FORMAT)


def shape(body):
    return [[next(iter(part)) for part in content["parts"]] for content in body["contents"]]


def response_in(body):
    return body["contents"][2]["parts"][0]["functionResponse"]


def test_results_and_the_users_next_words_are_separate_contents():
    body, warned = sent(ASK, CALL, result(), NEXT)
    assert (shape(body)[2:], warned) == ([["functionResponse"], ["text"]], [])


@pytest.mark.parametrize("is_error", [False, True])
def test_a_result_with_the_reserved_key_goes_as_text(is_error):
    value = {"tides": [{"$ref": "#/low"}]}
    body, warned = sent(ASK, CALL, result(value, is_error=is_error))
    assert (json.loads(response_in(body)["response"]["error" if is_error else "output"]), warned) == (value, [])


@pytest.mark.parametrize(
    ("part", "media_type"),
    [
        (Image.from_url("https://example.com/chart.png?size=2"), "image/png"),
        (Video.from_url("https://example.com/watch?v=1"), "video/mp4"),
        (Document.from_file_id("files/abc"), "application/pdf"),
    ],
)
def test_file_data_has_a_media_type(part, media_type):
    assert sent(Message.user(part))[0]["contents"][0]["parts"][0]["fileData"]["mimeType"] == media_type


@pytest.mark.parametrize(("model", "within"), [(None, 2), ("gemini-2.5-flash", 0)])
def test_media_that_a_result_cannot_hold_follows_it(model, within):
    body, warned = sent(ASK, CALL, result(attachments=[CHART, TABLE, Audio.from_data(awkward.WAV, "")]), model=model)
    assert len(response_in(body).get("parts", ())) == within
    assert (shape(body)[3], warned) == (["inlineData"] * (3 - within), [])


@pytest.mark.parametrize(
    ("echoes", "model", "needs_one"),
    [
        ({}, None, True),
        ({}, "gemini-2.5-pro", False),
        (echo(FORMAT, unsigned=True), None, False),
        (echo(FORMAT, unsigned=True), "gemini-3-flash-preview", True),
    ],
)
def test_a_call_of_another_provider_or_an_older_model_gets_the_stand_in_signature(echoes, model, needs_one):
    said = Message.assistant(ToolUse("c1", "tide", {}, **echoes))
    encoded = request.encode([ASK, said, result()], FORMAT, tools=[TIDE], model=model)
    signature = encoded.body["contents"][1]["parts"][0].get("thoughtSignature")
    assert (signature, len(encoded.warnings)) == (("skip_thought_signature_validator", 1) if needs_one else (None, 0))


def test_a_continuation_token_goes_back_only_while_its_turn_is_last():
    said = read_payloads(FORMAT, gemini({"text": "Low"}, finishReason="CONTINUATION", continuationToken="VE9L")).message
    assert sent(ASK, said)[0]["continuationToken"] == "VE9L"
    assert "continuationToken" not in sent(ASK, said, NEXT)[0]


@pytest.mark.parametrize(("model", "last"), [("gemini-3.5-flash", "model"), ("gemini-3.6-flash", "user")])
def test_the_user_speaks_last_where_a_request_may_not_end_in_the_models_turn(model, last):
    body, warned = accepted("gemini", ASK, Message.assistant("Low tide is"), model=model)
    assert (body["contents"][-1]["role"], bool(warned)) == (last, last == "user")
