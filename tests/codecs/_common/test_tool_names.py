import json
import re

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from partwise.codecs import events, request
from partwise.codecs._common import tool_names
from partwise.codecs.assembler import assemble
from partwise.codecs.parts import Message, ToolResult
from tests import awkward, synthetic
from tests.codecs.formats.frames import fragment
from tests.codecs.formats.requests import ASK, accepted
from tests.support import chat, read_payloads, sample_events

names = st.text("ab_-./: 3ouxé潮\U0010ffff", max_size=8) | st.text(max_size=130) | st.sampled_from(awkward.NAMES)


@settings(max_examples=300)
@given(st.lists(names, max_size=5))
@example(["a.b", "a_b", "a b", "a/b", "a_b-o", "3", "_3", ""])
def test_names_map_to_legal_ones_without_collision_and_back(chosen):
    for _ in range(2):  # and names that look like the substitutes of others
        chosen += [wire for name in chosen if tool_names.restore(wire := tool_names.to_wire(name)) == name]
    own = {tool_names.to_wire(name): name for name in chosen}
    assert len(own) == len(set(chosen))
    cut = tool_names.truncated_names(chosen)
    for wire, name in own.items():
        assert re.fullmatch(r"[A-Za-z0-9_-]{1,64}", wire)
        assert cut.get(wire, tool_names.restore(wire)) == name


@given(st.text("ab_-x0123456789fou", max_size=30) | st.text())
def test_any_other_name_is_read_as_it_is(name):
    assert tool_names.restore(name) == name


def wire_name(format, name):
    (wire,) = request.encode([ASK], format, tools=[{"name": name}]).tool_names
    return wire


@pytest.mark.parametrize("name", ["files.find", "潮汐/now", "a." + "x" * 56])
@pytest.mark.parametrize("format", synthetic.FORMATS)
def test_a_call_is_decoded_under_the_tools_own_name_and_replayed_under_the_declared_one(format, name):
    wire = wire_name(format, name)
    stream = sample_events(format, synthetic.Answer(signature="c2ln", calls=[synthetic.Call("c1", wire, ["{}"])]))
    assert [event.tool_name for event in stream if isinstance(event, events.ToolInputStart | events.ToolCall)] == [
        name
    ] * 2
    response = assemble(stream)
    answer = Message.tool(ToolResult(response.tool_calls[0].tool_call_id, name, "low"))
    body, warned = accepted(format, ASK, response.message, answer, tools=[{"name": name}])
    assert (set(re.findall(r'name": "(.*?)"', json.dumps(body))), warned) == ({wire}, [])


def test_a_name_that_comes_in_pieces_is_restored_once_it_is_whole():
    wire = wire_name("openai-chat", "files.find")
    frames = fragment(0, "c1", wire[:5]), fragment(0, None, wire[5:], "{}"), chat(finish="tool_calls")
    assert read_payloads("openai-chat", *frames).tool_calls[0].tool_name == "files.find"


def test_a_name_too_long_to_be_read_back_is_in_tool_names():
    name = "a." + "x" * 57
    encoded = request.encode([ASK], "openai-chat", tools=[{"name": name}])
    wire = encoded.body["tools"][0]["function"]["name"]
    assert (tool_names.restore(wire), encoded.tool_names) == (wire, {wire: name})


@pytest.mark.parametrize("is_same", [True, False])
def test_a_second_tool_under_one_wire_name_is_left_out_with_a_warning(is_same):
    name = "x" * 128
    tools = [{"name": name}, {"name": name if is_same else wire_name("openai-chat", name)}]
    body, warned = accepted("openai-chat", ASK, tools=tools)
    assert (len(body["tools"]), warned) == (1, ["tools[1]"])


def test_only_gemini_refuses_a_name_that_begins_with_a_digit():
    assert wire_name("gemini", "3d").startswith("_3d")
    assert request.encode([ASK], "openai-chat", tools=[{"name": "3d"}]).tool_names == {}
