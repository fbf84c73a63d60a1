"""A posted body reads the same with the shortcuts as without: in its history, its warnings and its errors."""

import json
import random
from contextlib import contextmanager
from unittest.mock import patch

import msgspec
import pytest

from partwise.codecs import parts, request
from partwise.codecs._trust import distrust, envelope
from partwise.codecs.formats._read_request import shapes
from partwise.codecs.formats.gemini.signatures import as_signature
from partwise.codecs.limits import Limits
from tests.codecs.formats.posting import mutations
from tests.test_fuzz import ROUNDS, places


def text(words, type="text", **fields):
    return {"type": type, "text": words, **fields}


def echoing(**payload):
    return {"partwise": {"echoes": [{"provider": "gemini", "payload": payload}]}}


def function(id, **fields):
    return {"id": id, "type": "function", "function": {"name": "tide", "arguments": '{"day":[1]}'}, **fields}


def result(name="tide", **fields):
    return {"functionResponse": {"name": name, **fields}}


USE = {"type": "tool_use", "id": "c1", "name": "tide", "input": {"day": [1]}}
DETAIL = text("Hm.", "reasoning.text", signature="c2ln", format="f", id="r", index=0)
CALL = {"type": "function_call", "call_id": "c1", "name": "tide", "arguments": '{"day":[1]}'}
SHOWN = {"type": "tool-tide", "toolCallId": "c1", "state": "output-available", "input": {"day": [1]}, "output": "low"}
# Every message has a common shape, and every field of a shape is in one.
COMMON = {
    "anthropic-messages": [
        {"role": "user", "content": "Hi"},
        {
            "role": "assistant",
            "content": [
                {"type": "thinking", "thinking": "Hm.", "signature": "c2ln"},
                text("Wait.", citations=None, parsed_output=None),
                USE,
                USE | {"id": "c2", "caller": {"type": "direct"}},
            ],
        },
        {
            "role": "user",
            "content": [
                {"type": "tool_result", "tool_use_id": "c1", "content": "low"},
                text("Well?"),
                {"type": "tool_result", "tool_use_id": "c2", "content": [text("no")], "is_error": True},
            ],
        },
        {"role": "assistant", "content": "Low."},
    ],
    "openai-chat": [
        {"role": "user", "content": "Hi"},
        {
            "role": "assistant",
            "content": None,
            "reasoning_content": "Hm.",
            "tool_calls": [function("c1"), function("c2", index=1)],
        },
        {"role": "tool", "tool_call_id": "c1", "content": "low"},
        {"role": "tool", "tool_call_id": "c2", "content": "high"},
        {"role": "assistant", "content": "Low.", "reasoning": "Hm.", "reasoning_details": [DETAIL]},
        {"role": "user", "content": [text("Sure"), text("?")]},
        {
            "role": "assistant",
            "content": "Yes.",
            "annotations": [],
            "refusal": None,
            "audio": None,
            "function_call": None,
        },
    ],
    "openai-responses": [
        {"role": "user", "content": "Hi"},
        {"type": "reasoning", "id": "rs_1", "summary": [text("Hm", "summary_text")] * 2, "encrypted_content": "c2ln"},
        CALL | {"id": "fc_1", "status": "completed"},
        {"type": "function_call_output", "call_id": "c1", "output": "low"},
        {"type": "reasoning", "summary": [], "content": None},
        {
            "type": "message",
            "role": "assistant",
            "id": "msg_1",
            "content": [text("Low.", "output_text", annotations=[], logprobs=[])],
        },
        {"type": "message", "role": "user", "content": [text("Sure?", "input_text")]},
        {"role": "assistant", "content": "Yes.", "phase": "final_answer"},
    ],
    "gemini": [
        {"role": "user", "parts": [{"text": "Hi"}]},
        {
            "role": "model",
            "parts": [
                {"text": "Hm.", "thought": True},
                {"text": "Wait."},
                {"functionCall": {"name": "tide", "args": {"day": [1]}}, "thoughtSignature": "c2ln"},
                {"functionCall": {"name": "tide", "id": "c2"}},
            ],
        },
        {"role": "user", "parts": [result(id="c2", response={"error": "no"}), result(response={"tide": "low"})]},
        {"role": "model", "parts": [{"text": "Low.", "thoughtSignature": "c2ln"}]},
    ],
    "ai-sdk-ui": [
        {
            "role": "assistant",
            "parts": [
                text("Hm.", "reasoning", id="r", state="done", providerMetadata=echoing(thought=True)),
                text("Wait."),
                SHOWN
                | {"callProviderMetadata": echoing(id="c1"), "resultProviderMetadata": echoing(posted_as="output")},
                SHOWN | {"toolCallId": "c2", "state": "output-error", "errorText": "no", "providerExecuted": True},
                {"type": "tool-tide", "toolCallId": "c3", "approval": {"approved": False, "reason": "Not now."}},
                {"type": "tool-tide", "toolCallId": "c4", "state": "input-available", "input": {}},
            ],
        }
    ],
}

TOKEN = envelope.seal_reasoning((parts.ProviderEcho("ollama", {"a": 1}),), False)
ODD_VALUES = [
    None,
    True,
    False,
    0,
    1.0,
    "",
    " ",
    "a b",
    "a" * 70,
    "{",
    "null",
    "[" * 9,
    "\ud83c",
    [],
    {},
    [[[[[[1]]]]]],
]
ODD_VALUES += [TOKEN, TOKEN[:-1], as_signature(TOKEN), "rs_partwise_1", "partwise", "system", "developer", "incomplete"]
ODD_VALUES += ["input-streaming", "output-denied", "approval-responded", "dynamic-tool", {"output": "low"}]
ODD_VALUES += [{"role": "system"}, {"url": "file:///etc/passwd"}, {"type": "ephemeral"}, [text("a"), text("b")]]
ODD_KEYS = [
    "cache_control",
    "name",
    "namespace",
    "Role",
    "extra_content",
    "preliminary",
    "redacted",
    "invalid",
    "fields",
]

each_format = pytest.mark.parametrize("format", COMMON)


@contextmanager
def no_shortcuts():
    def refuse(*_):
        raise msgspec.ValidationError

    with patch.object(shapes, "convert", refuse), patch.object(distrust, "_is_trivially_safe", lambda _: False):
        yield


def outcome(data, format, **keywords):
    """As text, so that the order of keys counts, and True is not 1."""
    try:
        return repr(msgspec.structs.replace(request.decode(data, format, **keywords), message_id=None))
    except ValueError as error:
        return repr(error)


def check_agreement(body, format, **keywords):
    data = json.dumps(body)
    with no_shortcuts():
        general = outcome(data, format, **keywords)
    assert outcome(data, format, **keywords) == general, data


def mutated(body, rng):
    """With odd values and keys, and with its own keys, values and items in other places."""
    body = json.loads(json.dumps(body))
    for _ in range(rng.randint(1, 4)):
        spots = list(places(body))
        (holder, key), (other, other_key), action = rng.choice(spots), rng.choice(spots), rng.random()
        value = json.loads(json.dumps(other[other_key] if rng.random() < 0.4 else rng.choice(ODD_VALUES)))
        if action < 0.15 and len(spots) > 1 and holder is not body:
            del holder[key]
        elif action < 0.5 and isinstance(holder, list):
            holder.insert(key, json.loads(json.dumps(rng.choice(holder))))
        elif action < 0.5:
            holder[other_key if isinstance(other_key, str) else rng.choice(ODD_KEYS)] = value
        else:
            holder[key] = value
    return body


@each_format
def test_common_messages_take_the_shortcut(format):
    taken = []

    def convert(value, shape):
        shaped = msgspec.convert(value, shape)
        taken.extend(value)
        return shaped

    with patch.object(shapes, "convert", convert):
        assert request.decode(COMMON[format], format, strict=True).messages
    assert taken == (COMMON[format][0]["parts"] if format == "ai-sdk-ui" else COMMON[format])
    check_agreement(COMMON[format], format)


@each_format
def test_both_agree_on_each_value_missing_or_of_another_type(format):
    for body, _ in mutations(COMMON[format]):
        check_agreement(body, format)


@each_format
def test_both_agree_on_each_string_as_an_odd_one(format):
    body = json.loads(json.dumps(COMMON[format]))
    for holder, key in list(places(body)):
        if isinstance(usual := holder[key], str) and key not in ("type", "role"):
            for holder[key] in (value for value in ODD_VALUES if isinstance(value, str)):
                check_agreement(body, format)
            holder[key] = usual


@each_format
def test_both_agree_on_mutated_bodies(format):
    rng = random.Random(format)
    for _ in range(3 * ROUNDS):
        check_agreement(
            mutated(COMMON[format], rng), format, strict=rng.random() < 0.2, provider=rng.choice([None, "x"])
        )


@each_format
@pytest.mark.parametrize("setting", ["max_request_parts", "max_request_values", "max_depth"])
def test_both_meet_a_limit_at_the_same_number(format, setting):
    for most in range(1, 100):
        check_agreement(COMMON[format], format, limits=Limits(**{setting: most}))
    assert setting in outcome(COMMON[format], format, limits=Limits(**{setting: 3}))
    assert setting not in outcome(COMMON[format], format, limits=Limits(**{setting: most}))


def long_name_in_many_results(format):
    at, answer = next((at, one) for at, one in enumerate(COMMON[format]) if '"low"' in json.dumps(one))
    return [*json.loads(json.dumps(COMMON[format][:at]).replace("tide", "a" * 50_000)), *[answer] * 200]


@pytest.mark.parametrize("format", sorted(set(COMMON) - {"ai-sdk-ui"}))
def test_a_name_that_each_result_repeats_is_paid_for(format):
    assert "max_request_growth" in outcome(long_name_in_many_results(format), format)
