import json
import re
from functools import partial

import pytest

from partwise.codecs import transforms
from partwise.codecs.assembler import assemble
from partwise.codecs.parts import Message, Text, Thinking
from tests import synthetic
from tests.codecs.formats.frames import fragment
from tests.codecs.formats.requests import ASK, CALL, CHART, HOUR, MINUTES, NEXT, TABLE, accepted, result
from tests.support import chat, read_payloads, sample_events, transformed

FORMAT = "openai-chat"
sent = partial(accepted, FORMAT)


def calling(*deltas, provider=None):
    frames = *map(chat, deltas), fragment(0, "c1", "tide", "{}"), chat(finish="tool_calls")
    return read_payloads(FORMAT, *frames, provider=provider).message


def test_reasoning_that_came_empty_goes_back_empty():
    assert sent(ASK, calling({"reasoning_content": ""}), result())[0]["messages"][1]["reasoning_content"] == ""
    assert "reasoning_content" not in sent(ASK, calling(), result())[0]["messages"][1]


@pytest.mark.parametrize("target", [{"provider": "deepseek"}, {"model": "kimi-k2-thinking"}], ids=str)
def test_another_providers_call_gets_the_empty_reasoning_that_some_insist_on(target):
    assert sent(ASK, CALL, result(), **target)[0]["messages"][1]["reasoning_content"] == ""


def test_a_proxys_thinking_blocks_go_back_merged():
    pieces = [{"type": "thinking", "thinking": text, "signature": end} for text, end in [("H", ""), ("m", "c2ln")]]
    hidden = {"type": "redacted_thinking", "data": "U0VD"}
    deltas = [{"reasoning_content": piece.get("thinking"), "thinking_blocks": [piece]} for piece in [*pieces, hidden]]
    body, warned = sent(ASK, calling(*deltas), result())
    assert body["messages"][1]["thinking_blocks"] == [pieces[1] | {"thinking": "Hm"}, hidden]
    assert (body["messages"][1]["reasoning_content"], warned) == ("Hm", [])


def test_leading_system_messages_are_joined_and_a_later_one_stays():
    body, warned = sent(Message.system("A"), Message.system("B", "C"), ASK, Message.system("D"))
    assert ([message["content"] for message in body["messages"][::2]], warned) == (["A\n\nB\n\nC", "D"], [])


@pytest.mark.parametrize("cache", [None, MINUTES])
def test_system_messages_are_joined_too_when_all_between_them_is_left_out(cache):
    messages = Message.system("A"), Message.assistant(Thinking("Hm.")), Message.system(Text("B", cache_control=cache))
    system, _ = sent(*messages, ASK)[0]["messages"]
    assert re.findall("[AB]", json.dumps(system)) == ["A", "B"]


@pytest.mark.parametrize(
    ("target", "key"),
    [({}, "prompt_cache_breakpoint"), ({"provider": "openrouter"}, "cache_control"), ({"model": "gpt-4o"}, None)],
)
def test_a_cache_point_is_spelled_as_the_provider_and_the_model_take_it(target, key):
    body, warned = sent(Message.user(Text("Hi", cache_control=MINUTES)), CALL, result(cache_control=MINUTES), **target)
    assert re.findall(r"\w*cache\w*", json.dumps(body)) == [key] * (2 if key else 0)
    assert len(warned) == (0 if key else 2)


def test_every_breakpoint_is_sent_and_only_an_hour_warns():
    body, warned = sent(Message.user(*(Text("Hi", cache_control=cache) for cache in [MINUTES] * 5 + [HOUR])))
    assert (json.dumps(body).count("breakpoint"), warned) == (6, ["messages[0].content[5].cache_control"])


@pytest.mark.parametrize(("provider", "kind"), [("mistral", "document_url"), (None, "file")])
def test_a_pdf_is_the_providers_own_kind_of_part(provider, kind):
    body, warned = sent(Message.user(TABLE), provider=provider)
    assert (body["messages"][0]["content"][0]["type"], warned) == (kind, [])


def test_a_foreign_call_gets_an_id_that_mistral_takes():
    _, said, answered = sent(ASK, CALL, result(), provider="mistral")[0]["messages"]
    assert re.fullmatch(r"[a-zA-Z0-9]{9}", said["tool_calls"][0]["id"])
    assert answered["tool_call_id"] == said["tool_calls"][0]["id"]


def test_minimax_gets_back_the_text_that_think_tags_took_out():
    stream = sample_events(FORMAT, synthetic.Answer(["<think>Hm.</think>", "Low."]))
    said = assemble(transformed(transforms.ThinkTags(), stream)).message
    body, warned = sent(ASK, said, NEXT, model="MiniMax-M2")
    assert (body["messages"][1]["content"], warned) == ("<think>Hm.</think>Low.", [])
    assert sent(ASK, said, NEXT)[0]["messages"][1]["content"] == "Low."


def test_a_results_image_follows_the_results_in_a_user_message():
    body, warned = sent(ASK, CALL, result(attachments=[CHART]))
    assert [message["role"] for message in body["messages"][2:]] == ["tool", "user"]
    assert warned == ["messages[2].content[0].attachments[0]"]
