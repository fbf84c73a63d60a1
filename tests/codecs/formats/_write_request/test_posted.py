"""Synthetic requests in the shapes that coding agents post, written for every other provider."""

import json

import pytest

from partwise.codecs import events, outputs, request
from tests.synthetic import FORMATS
from tests.vendors import JUDGES

CHAT, RESPONSES, CLAUDE, AWS = "openai-chat", "openai-responses", "anthropic-messages", "bedrock-converse"
HI = {"role": "user", "content": "Will it sail?"}
EMPTY = {"type": "object", "properties": {}}
TIDE = {"type": "function", "name": "tide", "parameters": EMPTY, "strict": False}
SEA = {"type": "namespace", "name": "sea", "description": "", "tools": [TIDE]}
SEARCH = {"type": "tool_search", "execution": "client", "description": "Finds tools.", "parameters": EMPTY}
POINT = {"cache_control": {"type": "ephemeral"}}


def elsewhere(protocol):
    return pytest.mark.parametrize("format", [format for format in FORMATS if format != protocol])


def translated(body, protocol, format, **named):
    asked = request.decode(body, protocol)
    sent = request.encode(asked.messages, format, tools=asked.tools, options=asked.options, **named)
    warnings = map(str, asked.warnings + sent.warnings)
    return sent.body, [warning for warning in warnings if "stand-in" not in warning]  # no call here is Gemini's own


def offering(*tools):
    return {"type": "additional_tools", "role": "developer", "tools": list(tools)}


def declared(body):
    return json.dumps(body.get("tools") or body.get("toolConfig"))


@elsewhere(RESPONSES)
@pytest.mark.parametrize("place", [0, 1])
def test_tools_in_an_input_item_are_declared(format, place):
    input = [HI]
    input.insert(place, offering(SEA, TIDE))
    body, warnings = translated({"input": input, "tools": [TIDE]}, RESPONSES, format)
    JUDGES[format](body)
    assert (declared(body).count('"sea__tide"'), declared(body).count('"tide"'), warnings) == (1, 1, [])


def test_tools_in_an_input_item_stay_there_for_their_own_provider_alone():
    posted = {"input": [offering(SEA), HI]}
    body, warnings = translated(posted, RESPONSES, RESPONSES)
    assert (body["input"][0], "tools" in body, warnings) == (offering(SEA), False, [])
    body, warnings = translated(posted, RESPONSES, RESPONSES, provider="xai")
    assert (len(body["input"]), body["tools"], warnings) == (1, [SEA], [])
    asked = request.decode(posted, RESPONSES)
    assert request.encode(asked.messages[1:], RESPONSES, tools=asked.tools).body["tools"] == [SEA]


def test_a_lost_tool_is_reported_as_one():
    (warning,) = translated({"input": [offering({"type": "web_search"}, TIDE), HI]}, RESPONSES, CLAUDE)[1]
    assert "the tool web_search" in warning and "text" not in warning


def test_tools_in_an_input_item_count_against_the_limits():
    with pytest.raises(ValueError, match="max_request_parts"):
        request.decode({"input": [offering(*[TIDE] * 20)]}, RESPONSES, limits=request.Limits(max_request_parts=10))


@elsewhere(RESPONSES)
def test_a_clients_tool_search_works_with_any_provider(format):
    posted = {"input": [HI], "tools": [SEARCH]}
    assert '"tool_search"' in declared(translated(posted, RESPONSES, format)[0])
    output = outputs.encoder(RESPONSES, request=request.decode(posted, RESPONSES))
    written = output.feed([events.ToolCall("c1", "tool_search", '{"query":"tide"}'), events.Finish("tool-calls")])
    (call,) = json.loads(written.splitlines()[-2][6:])["response"]["output"]
    assert (call["type"], call["execution"], call["arguments"]) == ("tool_search_call", "client", {"query": "tide"})
    found = SEA | {"tools": [TIDE | {"defer_loading": True}]}
    posted["input"] += [call, {"type": "tool_search_output", "call_id": "c1", "execution": "client", "tools": [found]}]
    body, warnings = translated(posted, RESPONSES, format)
    JUDGES[format](body)
    assert ("sea__tide" in declared(body), json.dumps(body).count("sea__tide"), warnings) == (True, 2, [])
    own, warnings = translated(posted, RESPONSES, RESPONSES)
    assert (own["tools"], own["input"][-1], warnings) == ([SEARCH], posted["input"][-1], [])


GRAMMAR = {"syntax": "lark", "definition": "start: AHOY"}
HAILS = {
    RESPONSES: {
        "tools": [{"type": "custom", "name": "hail", "format": {"type": "grammar", **GRAMMAR}}],
        "input": [
            HI,
            {"type": "custom_tool_call", "call_id": "c1", "name": "hail", "input": "Hoy"},
            {"type": "custom_tool_call_output", "call_id": "c1", "output": "Heard."},
        ],
    },
    CHAT: {
        "tools": [{"type": "custom", "custom": {"name": "hail", "format": {"type": "grammar", "grammar": GRAMMAR}}}],
        "messages": [HI],
    },
}


@pytest.mark.parametrize("protocol", HAILS)
@pytest.mark.parametrize("format", FORMATS)
def test_a_grammar_reaches_the_model_once(protocol, format):
    body, warnings = translated(HAILS[protocol], protocol, format)
    assert (declared(body).count("start: AHOY"), warnings) == (1, [])


def after_a_call(result, **call):
    said = [{"type": "tool_use", "id": "c1", "name": "find", "input": {}, **call}]
    answer = [{"type": "tool_result", "tool_use_id": "c1", "content": result}]
    return [HI, {"role": "assistant", "content": said}, {"role": "user", "content": answer}]


@pytest.mark.parametrize("format", FORMATS)
def test_a_result_that_refers_to_a_tool_names_it(format):
    reference = {"type": "tool_reference", "tool_name": "tide"}
    tools = [{"name": "tide", "input_schema": EMPTY, "defer_loading": True}]
    body, warnings = translated({"messages": after_a_call([reference]), "tools": tools}, CLAUDE, format)
    assert (json.dumps([reference]) if format == CLAUDE else "be called: tide") in json.dumps(body)
    assert warnings == []


@pytest.mark.parametrize("format", FORMATS)
def test_a_tool_that_a_system_message_defines_is_sent_once(format):
    tool = {"type": "tool_definition", "definition": {"name": "tide", "input_schema": EMPTY}}
    told = {"role": "system", "content": [{"type": "tool_addition", "tool": tool}]}
    body, warnings = translated({"messages": [HI, told]}, CLAUDE, format)
    assert (json.dumps(body).count('"tide"'), "tide" in declared(body), warnings) == (1, format != CLAUDE, [])


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("is_one_block", [False, True])
def test_the_billing_line_goes_only_to_anthropic(format, is_one_block):
    texts = ["x-anthropic-billing-header: cch=1;", "Be brief."]
    system = "\n".join(texts) if is_one_block else [{"type": "text", "text": text} for text in texts]
    body, warnings = translated({"system": system, "messages": [HI]}, CLAUDE, format)
    assert ([text in json.dumps(body) for text in texts], warnings) == ([format == CLAUDE, True], [])


@pytest.mark.parametrize(
    ("posted", "after"),
    [
        ({"messages": after_a_call("Low.", **POINT)}, "toolUse"),
        ({"messages": after_a_call("Low."), **POINT}, "toolResult"),
        ({"messages": after_a_call("Low."), "tools": [{"name": "find", "input_schema": EMPTY, **POINT}]}, "text"),
    ],
)
def test_a_point_that_no_part_has_a_field_for_reaches_bedrock(posted, after):
    body, warnings = translated(posted, CLAUDE, AWS, model="anthropic.claude-sonnet-4-5")
    kinds = [next(iter(block)) for message in body["messages"] for block in message["content"]]
    assert (kinds.count("cachePoint"), kinds[kinds.index("cachePoint") - 1], warnings) == (1, after, [])
    assert json.dumps(translated(posted, CLAUDE, CLAUDE)[0]).count("cache_control") == 1


ORDINARY = {
    RESPONSES: {
        **{"input": [HI], "store": False, "include": ["reasoning.encrypted_content"], "prompt_cache_key": "k"},
        **{"reasoning": {"summary": "auto", "context": "all_turns"}, "text": {"verbosity": "low"}},
        "client_metadata": {"turn": "1"},
    },
    CHAT: {"messages": [HI], "store": False, "n": 1, "user": "u", "frequency_penalty": 0},
    CLAUDE: {
        "messages": [{"role": "user", "content": [{"type": "text", "text": "Hi", **POINT}]}],
        "tools": [{"name": "tide", "input_schema": EMPTY, "eager_input_streaming": True, **POINT}],
        "metadata": {"user_id": "u"},
        "context_management": {"edits": [{"type": "clear_thinking_20251015", "keep": "all"}]},
    },
}


@pytest.mark.parametrize("protocol", ORDINARY)
@pytest.mark.parametrize("format", FORMATS)
def test_housekeeping_gives_no_warning_and_goes_to_its_own_format(protocol, format):
    body, warnings = translated(ORDINARY[protocol], protocol, format)
    assert warnings == []
    assert format != protocol or body.keys() == ORDINARY[protocol].keys()


@elsewhere(CHAT)
def test_bare_reasoning_warns_only_where_the_model_would_go_on_from_it(format):
    said = {"role": "assistant", "content": "Low.", "reasoning_content": "Hm."}
    calling = said | {"tool_calls": [{"id": "c1", "type": "function", "function": {"name": "tide", "arguments": "{}"}}]}
    posted = [HI, said, HI, calling, {"role": "tool", "tool_call_id": "c1", "content": "Low."}]
    assert [warning.partition(":")[0] for warning in translated(posted, CHAT, format)[1]] == ["messages[3].content[0]"]


def test_a_setting_that_matters_is_named_exactly():
    posted = {"input": [HI], "reasoning": {"effort": "low", "summary": "auto", "mode": "pro"}, "background": True}
    warnings = translated(posted | {"include": ["message.output_text.logprobs"]}, RESPONSES, CLAUDE)[1]
    paths = [warning.partition(":")[0] for warning in warnings]
    assert paths == ["options.reasoning.mode", "options.background", "options.include"]
