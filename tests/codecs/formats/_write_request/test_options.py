import copy
import json
import re

import pytest

from partwise.codecs import request
from partwise.codecs.parts import Message, Thinking
from partwise.codecs.request import Options
from tests import awkward, refusals, synthetic
from tests.codecs.formats.requests import ASK, CALL, NEXT, TIDE, accepted, echo, result
from tests.synthetic import FORMATS
from tests.vendors import CLIENTS

SCHEMA = {"type": "object", "properties": {"at": {"type": "string"}}, "required": ["at"], "additionalProperties": False}
EVERY = {
    "max_tokens": 4096,
    "temperature": 0.25,
    "top_p": 0.75,
    "stop": ["END"],
    "tool_choice": "tide",
    "parallel_tool_calls": False,
    "response_schema": SCHEMA,
    "reasoning": "high",
}
_NAMED = {"name": "response", "schema": SCHEMA, "strict": True}
_SAMPLING = {"temperature": 0.25, "top_p": 0.75}
# What each format makes of all the options, and those that it warns of.
SPELLED = {
    "anthropic-messages": (
        {
            "max_tokens": 4096,
            "stop_sequences": ["END"],
            "tool_choice": {"type": "tool", "name": "tide", "disable_parallel_tool_use": True},
            "thinking": {"type": "adaptive", "display": "summarized"},
            "output_config": {"format": {"type": "json_schema", "schema": SCHEMA}, "effort": "high"},
        },
        ["temperature", "top_p"],
    ),
    "openai-chat": (
        {
            "max_completion_tokens": 4096,
            **_SAMPLING,
            "stop": ["END"],
            "tool_choice": {"type": "function", "function": {"name": "tide"}},
            "parallel_tool_calls": False,
            "response_format": {"type": "json_schema", "json_schema": _NAMED},
            "reasoning_effort": "high",
        },
        [],
    ),
    "openai-responses": (
        {
            "max_output_tokens": 4096,
            **_SAMPLING,
            "tool_choice": {"type": "function", "name": "tide"},
            "parallel_tool_calls": False,
            "text": {"format": {"type": "json_schema", **_NAMED}},
            "reasoning": {"effort": "high"},
        },
        ["stop"],
    ),
    "gemini": (
        {
            "toolConfig": {"functionCallingConfig": {"mode": "ANY", "allowedFunctionNames": ["tide"]}},
            "generationConfig": {
                "maxOutputTokens": 4096,
                "temperature": 0.25,
                "topP": 0.75,
                "stopSequences": ["END"],
                "responseMimeType": "application/json",
                "responseJsonSchema": SCHEMA,
                "thinkingConfig": {"includeThoughts": True, "thinkingLevel": "HIGH"},
            },
        },
        ["parallel_tool_calls"],
    ),
    "gemini-interactions": (
        {
            "generation_config": {
                "max_output_tokens": 4096,
                **_SAMPLING,
                "stop_sequences": ["END"],
                "tool_choice": {"allowed_tools": {"mode": "any", "tools": ["tide"]}},
                "thinking_level": "high",
                "thinking_summaries": "auto",
            },
            "response_format": {"type": "text", "mime_type": "application/json", "schema": SCHEMA},
        },
        ["parallel_tool_calls"],
    ),
    "ollama": (
        {"options": {"num_predict": 4096, **_SAMPLING, "stop": ["END"]}, "think": "high"},
        ["tool_choice", "parallel_tool_calls", "response_schema"],
    ),
    "bedrock-converse": (
        {
            "inferenceConfig": {"maxTokens": 4096, "temperature": 0.25, "topP": 0.75, "stopSequences": ["END"]},
            "toolConfig": {"toolChoice": {"tool": {"name": "tide"}}},
            "outputConfig": {
                "textFormat": {
                    "type": "json_schema",
                    "structure": {"jsonSchema": {"name": "response", "schema": synthetic.dumps(SCHEMA).decode()}},
                },
                "effort": "high",
            },
        },
        ["parallel_tool_calls"],
    ),
}
each_format = pytest.mark.parametrize("format", FORMATS)


def added(format, model=None, provider=None, tools=(TIDE,), **options):
    """The keys that options add to a body, and the options that warn."""
    plain = request.encode([ASK], format, tools=tools).body
    encoded = request.encode([ASK], format, tools=tools, provider=provider, model=model, options=Options(**options))
    assert not refusals.broken(format, encoded.body, provider, model)
    keys = {key: value for key, value in encoded.body.items() if value != plain.get(key)}
    keys.get("toolConfig", {}).pop("tools", None)
    keys.pop("messages", None)
    return keys, [warning.field.removeprefix("options.") for warning in encoded.warnings]


@each_format
def test_every_option_is_spelled_as_the_format_wants_or_warns(format):
    assert set(EVERY) == set(Options.__struct_fields__) - {"as_posted", "cache", "truncate"}
    assert added(format, **EVERY) == SPELLED[format]
    assert added(format) == ({}, [])


_VALUES = [
    *EVERY.items(),
    *(("tool_choice", mode) for mode in ("none", "required")),
    *(("reasoning", value) for value in ("none", "minimal", "low", "medium", "xhigh", "max", 0, 10, 5000, 10**6)),
    ("temperature", 0),
    ("stop", [*"abcdef", "\n"]),
    *(("response_schema", schema) for schema in awkward.SCHEMAS[1:]),
]


@each_format
def test_each_option_is_written_or_warns_for_every_model_in_a_shape_that_fits_the_types(format):
    for provider, model in awkward.TARGETS[format]:
        plain = request.encode([ASK], format, tools=[TIDE]).body
        for name, value in _VALUES:
            if format == "anthropic-messages" and name in _SAMPLING:  # older models have them, but the types do not
                keys, warned = added(format, model, provider, **{name: value})
                assert (keys, warned) in [({name: value}, []), ({}, [name])]
                continue
            body, warned = accepted(format, ASK, provider=provider, model=model, options=Options(**{name: value}))
            assert body != plain or warned, (model, name)
            assert set(warned) <= {f"options.{name}"}


@each_format
def test_the_vendors_own_client_sends_every_option(format, server):
    body, _ = accepted(format, ASK, options=Options(**EVERY))
    server.will_reply([synthetic.dumps(synthetic.unstreamed(format))], content_type="application/json")
    CLIENTS[format](server.url, copy.deepcopy(body))

    def comparable(sent):
        """google-genai writes some keys in snake case."""
        text = json.dumps({key: sent[key] for key in SPELLED[format][0]})
        return json.loads(re.sub("_", "", text.lower()))

    assert comparable(server.requests[0].body) == comparable(body)


def _budget(tokens):
    return {"thinking": {"type": "enabled", "budget_tokens": tokens}}


def _adaptive(effort, **more):
    return {"thinking": {"type": "adaptive", **more}, "output_config": {"effort": effort}}


def _on_aws(**fields):
    return {"additionalModelRequestFields": fields}


def _thinking(**config):
    return {"generationConfig": {"thinkingConfig": {"includeThoughts": True, **config}}}


_CLAUDE, _CHAT, _RESPONSES, _AWS = "anthropic-messages", "openai-chat", "openai-responses", "bedrock-converse"
_OLDER = _CLAUDE, "claude-sonnet-4-5"
_JSON_MODE = {"response_format": {"type": "json_object"}}


@pytest.mark.parametrize(
    ("target", "options", "keys", "warned"),
    [
        (_OLDER, {"reasoning": "low"}, _budget(2048), []),
        (_OLDER, {"reasoning": 9000, "max_tokens": 4000}, _budget(2000) | {"max_tokens": 4000}, ["reasoning"]),
        (_OLDER, {"reasoning": "low", "max_tokens": 500}, {"max_tokens": 500}, ["reasoning"]),
        (_OLDER, {"reasoning": "low", "tool_choice": "required"}, _budget(2048), ["tool_choice"]),
        (_OLDER, {"reasoning": "low", "temperature": 0.5}, _budget(2048), ["temperature"]),
        (_OLDER, {"temperature": 1.5, "top_p": 0.5}, {"temperature": 1}, ["temperature", "top_p"]),
        (("anthropic-messages", "claude-opus-5-5"), {"tool_choice": "required"}, {}, ["tool_choice"]),
        (
            ("bedrock-converse", "us.anthropic.claude-haiku-4-5"),
            {"reasoning": 2048},
            {"additionalModelRequestFields": _budget(2048)},
            [],
        ),
        (("openai-chat", "o3"), {"reasoning": "none", "top_p": 1}, {"reasoning_effort": "low"}, ["top_p", "reasoning"]),
        (("openai-chat", "gpt-5.1"), {"reasoning": 0, "top_p": 1}, {"reasoning_effort": "none", "top_p": 1}, []),
        (("openai-chat", "llama-3.3-70b"), {"max_tokens": 9}, {"max_tokens": 9}, []),
        (("openai-chat", None), {"stop": "abcde"}, {"stop": ["abcde"]}, []),
        (("openai-chat", None), {"stop": [*"abcde"]}, {"stop": [*"abcd"]}, ["stop"]),
        ((_CHAT, "gpt-5.6"), {}, {"reasoning_effort": "none"}, []),
        ((_CHAT, "gpt-5.6"), {"temperature": 0}, {"reasoning_effort": "none", "temperature": 0}, []),
        ((_CHAT, "gpt-5.5"), {"temperature": 0}, {}, ["temperature"]),
        ((_CHAT, "gpt-5.4"), {"reasoning": "high"}, {"reasoning_effort": "none"}, ["reasoning"]),
        ((_CHAT, "gpt-6-astra"), {"stop": "END"}, {}, ["tools", "stop"]),
        ((_CHAT, "openai/gpt-5.6"), {"reasoning": "minimal"}, {"reasoning_effort": "low"}, ["reasoning"]),
        ((_CHAT, "gpt-4.1"), {"reasoning": "high", "top_p": 0.5}, {"top_p": 0.5}, ["reasoning"]),
        ((_CHAT, "deepseek-v4-pro"), {"tool_choice": "required"}, {}, ["tool_choice"]),
        (
            (_CHAT, "deepseek-v4-pro"),
            {"tool_choice": "required", "reasoning": "none"},
            {"tool_choice": "required", "reasoning_effort": "none"},
            [],
        ),
        ((_CHAT, "deepseek-chat"), {"response_schema": SCHEMA}, _JSON_MODE, ["response_schema"]),
        ((_RESPONSES, "gpt-5.6"), {"reasoning": "max"}, {"reasoning": {"effort": "max"}}, []),
        ((_CLAUDE, "claude-opus-4-6"), {"reasoning": "xhigh"}, _adaptive("max"), ["reasoning"]),
        ((_CLAUDE, "claude-opus-4-7"), {"reasoning": "low"}, _adaptive("low", display="summarized"), []),
        ((_CLAUDE, "claude-sonnet-5-5"), {"reasoning": "none"}, {"thinking": {"type": "between_tools"}}, []),
        (("gemini", "gemini-2.0-flash"), {"reasoning": "low"}, {}, ["reasoning"]),
        (("gemini", "gemini-2.5-flash-lite"), {"reasoning": 200}, _thinking(thinkingBudget=512), ["reasoning"]),
        (("gemini", "gemma-4-31b-it"), {"reasoning": 2000}, _thinking(thinkingLevel="HIGH"), ["reasoning"]),
        (
            (_AWS, "openai.gpt-oss-20b-1:0"),
            {"reasoning": "low", "stop": "x"},
            _on_aws(reasoning_effort="low"),
            ["stop"],
        ),
        ((_AWS, "us.xai.grok-4.7"), {"reasoning": "low"}, _on_aws(reasoning={"effort": "low"}), []),
        (
            (_AWS, "us.amazon.nova-2-lite-v1:0"),
            {"reasoning": "low"},
            _on_aws(reasoningConfig={"type": "enabled", "maxReasoningEffort": "low"}),
            [],
        ),
        ((_AWS, "us.anthropic.claude-opus-5"), {"tool_choice": "none"}, _on_aws(tool_choice={"type": "none"}), []),
        (("openai-responses", None), {"max_tokens": 1}, {"max_output_tokens": 16}, ["max_tokens"]),
    ],
)
def test_options_that_a_model_would_refuse_become_the_nearest_that_it_takes(target, options, keys, warned):
    assert added(*target, **options) == (keys, warned)


@pytest.mark.parametrize(
    ("format", "model", "tools", "is_told"),
    [
        ("gemini", "gemini-2.5-flash", [TIDE], True),
        ("gemini", "gemini-2.5-flash", [], False),
        ("ollama", None, [TIDE], True),
        ("ollama", None, [], False),
        (_CLAUDE, "claude-sonnet-4-0", [], True),
        (_AWS, "us.amazon.nova-pro-v1:0", [], True),
    ],
)
def test_a_model_that_cannot_be_held_to_a_schema_is_told_of_it(format, model, tools, is_told):
    body, warned = accepted(format, ASK, tools=tools, model=model, options=Options(response_schema=SCHEMA))
    assert ("fits this schema" in json.dumps(body), bool(warned)) == (is_told, is_told)
    assert json.dumps(body).count("additionalProperties") == 1


@pytest.mark.parametrize("format", [_CLAUDE, _AWS])
def test_a_budget_is_left_out_only_while_a_turn_goes_on_without_its_thinking(format):
    def thinks(*messages):
        body, warned = accepted(format, ASK, *messages, model="claude-haiku-4-5", options=Options(reasoning="low"))
        assert ("budget_tokens" in json.dumps(body)) != bool(warned)
        return not warned

    thoughtful = Message.assistant(Thinking("Hm.", **echo(format, signature="c2ln")), *CALL.content)
    assert not thinks(CALL, result())
    assert not thinks(thoughtful, result(), Message.assistant("Low."), NEXT, CALL, result())
    assert thinks(thoughtful, result(), CALL, result())
    assert thinks(CALL, result(), Message.assistant("Low."), NEXT)


def reposted(format, model, settings):
    """The settings that go upstream in a client's own format, and whether any warned."""
    asked = request.decode({"input" if format == _RESPONSES else "messages": [_HI], **settings}, format)
    encoded = request.encode(asked.messages, format, options=asked.options, model=model)
    return {key: value for key, value in encoded.body.items() if key not in ("input", "messages")}, encoded.warnings


_HI = {"role": "user", "content": "Hi"}
_HIGH = {"output_config": {"effort": "high"}}


@pytest.mark.parametrize(
    ("format", "model", "posted", "sent"),
    [
        (_CLAUDE, "claude-haiku-4-5", _adaptive("high"), _budget(16384)),
        (_CLAUDE, "claude-haiku-4-5", _budget(2000) | _HIGH, _budget(2000)),
        (_CLAUDE, "claude-haiku-4-5", _HIGH, {}),
        (_CLAUDE, "claude-opus-4-8", _budget(2048), _adaptive("low", display="summarized")),
        (_CLAUDE, "claude-opus-4-6", _adaptive("xhigh", display="omitted"), _adaptive("max", display="omitted")),
        (_CLAUDE, "claude-opus-5-5", {"thinking": {"type": "disabled"}}, _adaptive("low", display="summarized")),
        (_CLAUDE, "claude-opus-5", {"temperature": 0, "top_k": 5}, {}),
        (_CLAUDE, "claude-haiku-4-5", {"temperature": 0, "top_p": 1}, {"temperature": 0}),
        (_CHAT, "gpt-5", {"max_tokens": 9, "stop": "x", "presence_penalty": 1}, {"max_completion_tokens": 9}),
        (_CHAT, "gpt-4o", {"reasoning_effort": "low"}, {}),
        (_RESPONSES, "gpt-5.5", {"reasoning": {"effort": "minimal"}, "top_p": 0.5}, {"reasoning": {"effort": "low"}}),
    ],
)
def test_posted_settings_that_the_model_would_refuse_are_fitted_to_it(format, model, posted, sent):
    assert reposted(format, model, posted)[0] == sent
    assert reposted(format, None, posted) == (posted, [])


@pytest.mark.parametrize(
    ("format", "model", "posted"),
    [
        (_CLAUDE, "claude-sonnet-4-6", _budget(2000) | {"temperature": 1}),
        (_CLAUDE, "claude-sonnet-4-5", _budget(2000) | {"top_p": 0.95}),
        (_CLAUDE, "claude-opus-4-5", _HIGH | {"temperature": 0.5}),
        (_CLAUDE, "claude-sonnet-4-0", {"temperature": 0.5, "top_p": 0.5, "top_k": 5}),
        (_CLAUDE, "claude-opus-5", _adaptive("max")),
        (_CHAT, "gpt-4o", {"max_tokens": 9}),
        (_CHAT, "gpt-5", {"temperature": 1, "top_p": 1, "presence_penalty": 0}),
        (_CHAT, "openai/gpt-5-mini", {"max_tokens": 9, "temperature": 0, "reasoning": {"effort": "none"}}),
        (_CHAT, "claude-opus-5", {"temperature": 0}),
    ],
)
def test_posted_settings_that_are_accepted_are_left_alone(format, model, posted):
    assert reposted(format, model, posted) == (posted, [])


@pytest.mark.parametrize(("model", "tokens"), [("gemini-2.5-flash", 0), ("gemini-2.5-pro", 128)])
def test_an_older_gemini_takes_a_budget_and_not_every_one_can_stop_thinking(model, tokens):
    keys, warned = added("gemini", model, reasoning="none")
    assert (keys["generationConfig"]["thinkingConfig"]["thinkingBudget"], bool(warned)) == (tokens, bool(tokens))


@each_format
def test_without_tools_a_choice_is_left_out_and_only_a_forced_one_warns(format):
    assert added(format, tools=(), tool_choice="auto", parallel_tool_calls=False) == ({}, [])
    assert added(format, tools=(), tool_choice="required") == ({}, ["tool_choice"])


@pytest.mark.parametrize("format", [format for format in FORMATS if format != "ollama"])
def test_a_chosen_tool_goes_by_its_wire_name_and_an_unknown_one_warns(format):
    keys, warned = added(format, tools=[{"name": "files.find"}], tool_choice="files.find")
    assert ("files_find-" in json.dumps(keys), warned) == (True, [])
    assert added(format, tool_choice="wind")[1] == ["tool_choice"]


@pytest.mark.parametrize(
    "wrong", [{"reasoning": "hard"}, {"reasoning": -1}, {"tool_choice": {}}, {"response_schema": int}]
)
def test_a_wrong_option_is_named(wrong):
    with pytest.raises((TypeError, ValueError), match=next(iter(wrong))):
        Options(**wrong)
