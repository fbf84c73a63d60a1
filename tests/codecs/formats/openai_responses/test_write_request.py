import json
from functools import partial

import pytest

from partwise.codecs import request
from partwise.codecs.parts import Message, Text
from tests import synthetic
from tests.codecs.formats.requests import ASK, CALL, MINUTES, NEXT, accepted, result
from tests.support import read_payloads

FORMAT = "openai-responses"
sent = partial(accepted, FORMAT)
FRAMES = synthetic.payloads(FORMAT, synthetic.Answer(["It is ", "low."], ["Hm."], "c2ln"))


def stopped_after(kind, provider=None):
    count = 1 + [frame["type"] for frame in FRAMES].index(f"response.{kind}")
    return read_payloads(FORMAT, *FRAMES[:count], provider=provider).message


def test_reasoning_never_goes_back_before_an_item_without_its_id():
    for count in range(1, len(FRAMES) + 1):
        body, warned = sent(ASK, read_payloads(FORMAT, *FRAMES[:count]).message, NEXT)
    assert ([item.get("type") for item in body["input"]], warned) == ([None, "reasoning", "message", None], [])


def test_a_stop_in_mid_answer_keeps_the_words():
    assert "It is " in json.dumps(sent(ASK, stopped_after("output_text.delta"), NEXT)[0])


@pytest.mark.parametrize(("provider", "kept"), [("xai", True), ("deepseek", True), (None, False)])
def test_only_some_providers_take_reasoning_before_an_item_without_an_id(provider, kept):
    said = Message.assistant(*stopped_after("output_item.done", provider).content, "Low.")
    body, warned = sent(ASK, said, NEXT, provider=provider)
    assert ("c2ln" in json.dumps(body), warned) == (kept, [] if kept else ["messages[1].content[0]"])


def test_a_cache_point_is_a_breakpoint_on_a_text_and_on_a_result():
    body, warned = sent(Message.user(Text("Hi", cache_control=MINUTES)), CALL, result(cache_control=MINUTES))
    assert (json.dumps(body).count("prompt_cache_breakpoint"), warned) == (2, [])


def test_a_leading_result_may_answer_a_stored_call_and_warns_once_the_history_looks_trimmed():
    assert request.encode([result(), NEXT], FORMAT).warnings == []
    encoded = request.encode([result(), Message.assistant("Low."), NEXT], FORMAT, strict=True)
    assert encoded.body["input"][0]["call_id"] == "c1"
    assert [warning.field for warning in encoded.warnings] == ["messages[0].content[0]"]
