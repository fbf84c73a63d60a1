import json

import pytest

from partwise.codecs import request
from partwise.codecs.parts import Message
from tests import rich_streams, synthetic
from tests.codecs.formats.frames import (
    STOP,
    decoded,
    inputs,
    next_request,
    rich,
)
from tests.rich_streams import gemini, streamed_args
from tests.support import payloads_of, read, read_payloads
from tests.synthetic import Answer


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


def call(name=None, id=None, **args):
    return {"functionCall": {"name": name, "id": id, "args": args}}


@pytest.mark.parametrize(
    ("frames", "expected"),
    [
        ([[call("f")], [call(a=1)], [call(b=2)]], [{"a": 1, "b": 2}]),
        ([[{"functionCall": {"name": "f"}}], [{"text": ""}], [call(a=1)], [call("g")]], [{"a": 1}, {}]),
        ([[call("f", a=1), call(b=2), call("g", c=3)]], [{"a": 1, "b": 2}, {"c": 3}]),
        ([[call("f", "x", a=1)], [call("f", "x", a=1)]], [{"a": 1}]),
        ([[call("f", a=1)], [call("f", a=1)]], [{"a": 1}] * 2),
    ],
)
def test_a_part_without_a_name_adds_to_its_call_and_only_an_id_shows_a_repeat(frames, expected):
    response = decoded("gemini", *(gemini(*parts) for parts in frames), STOP)
    assert (inputs(response), response.warnings) == (expected, [])


def test_arguments_that_no_call_can_take_give_a_warning():
    response = decoded("gemini", gemini(call("f")), gemini({"text": "Hi"}), gemini(call(a=1)), STOP)
    assert (inputs(response), len(response.warnings)) == ([{}], 1)


def test_each_grounding_chunk_is_a_source_at_its_own_position():
    page, image = (
        {"web": {"uri": "https://a.example"}},
        {"sourceUri": "https://b.example", "imageUri": "https://b.example/1"},
    )
    chunks = [{"image": image}, page, page, {"hologram": {"uri": "https://c.example"}}]
    frames = (gemini(groundingMetadata={"groundingChunks": listed}) for listed in (chunks[:2], chunks))
    sources = decoded("gemini", *frames, STOP).content
    assert [source.url for source in sources] == [f"https://{host}.example" for host in "baac"]
    assert sources[0].provider_metadata == {"gemini": {"image_url": image["imageUri"]}}


def test_a_continuation_is_a_pause_with_its_token():
    response = decoded("gemini", gemini({"text": "Low"}, finishReason="CONTINUATION", continuationToken="VE9L"))
    assert (response.finish_reason, response.paused) == ("length", True)
    assert payloads_of([response]) == [{"continuation_token": "VE9L"}]
    assert request.encode([Message.user("Hi"), response.message], "gemini").body["continuationToken"] == "VE9L"
    assert not decoded("gemini", gemini(finishReason="CONTINUATION")).paused


def test_an_unspecified_block_reason_is_no_ending():
    assert (
        decoded("gemini", {"promptFeedback": {"blockReason": "BLOCKED_REASON_UNSPECIFIED"}}).error.kind == "truncated"
    )
