"""What unfolds is paid for. tests/costly has the bodies at full size, under caps on time and memory."""

import json

import anyio
import pytest

from partwise.codecs import formats, outputs, request
from partwise.codecs.events import Warning
from partwise.codecs.limits import Limits
from partwise.codecs.parts import Message
from partwise.stream import agent
from partwise.stream.asgi import StreamResponse
from partwise.stream.testing import ScriptedModel
from tests.costly import shapes

UNFOLDS = shapes.references_that_multiply[1](3000)
TOO_DEEP = shapes.with_schema(
    {"$ref": "#/d/0", "d": [{"not": {"not": {"$ref": f"#/d/{at + 1}"}}} for at in range(999)]}
)


def test_tools_alone_are_held_to_the_limit_and_it_can_be_raised():
    asked = request.decode(UNFOLDS, "openai-chat")
    with pytest.raises(ValueError, match=r"Limits\.max_request_growth is 8"):
        request.encode(asked.messages, "ollama", tools=asked.tools)
    assert request.encode(asked.messages, "ollama", tools=asked.tools, limits=Limits(max_request_growth=100)).body


def test_a_low_limit_on_bodies_leaves_the_servers_own_tools_alone():
    tools = [request.ToolDefinition(f"t{at}") for at in range(1000)]
    assert request.encode([], "ollama", tools=tools, limits=Limits(max_request_bytes=100)).body


def test_tools_that_each_unfold_a_little_draw_on_one_allowance():
    schema = {"properties": shapes.keys(100, {"$ref": "#/d"}), "d": {"description": "a" * 1000}}
    tools = [request.ToolDefinition(f"t{at}", "", schema) for at in range(200)]
    assert request.encode([], "ollama", tools=tools[:10]).body
    with pytest.raises(ValueError, match="max_request_growth"):
        request.encode([], "ollama", tools=tools)


@pytest.mark.parametrize("shape", [shapes.a_long_name_in_many_results, shapes.a_long_phase, shapes.a_wide_namespace])
def test_what_a_reader_would_copy_into_many_parts_is_refused(shape):
    format, make, _ = shape
    assert request.decode(make(10), format).messages
    with pytest.raises(ValueError, match="max_request_growth"):
        request.decode(make(2000), format)


@pytest.mark.parametrize("format", formats.FORMATS)
def test_a_large_honest_schema_passes(format):
    field = {"anyOf": [{"$ref": "#/$defs/Port"}, {"type": "null"}], "default": None, "description": "A port of call."}
    port = {"type": "object", "properties": shapes.keys(8, {"type": "string", "title": "Name"})}
    schema = {"type": "object", "properties": shapes.keys(20, field), "$defs": {"Port": port}}
    tools = [request.ToolDefinition(f"t{at}", "", schema) for at in range(128)]
    assert not request.encode([Message.user("Hi")], format, tools=tools).warnings


@pytest.mark.anyio
@pytest.mark.parametrize(("body", "named"), [(UNFOLDS, "max_request_growth"), (TOO_DEEP, "recursion limit")])
@pytest.mark.parametrize("protocol", ["openai-chat", "ag-ui"])
async def test_a_refusal_inside_a_call_reaches_the_client_as_a_400_that_names_the_limit(protocol, body, named):
    tools = [tool["function"] for tool in body["tools"]]
    asked = request.decode(body | ({"tools": tools} if protocol == "ag-ui" else {}), protocol)
    sent = []

    async def send(message):
        sent.append(message)

    stream = agent.call(ScriptedModel(format="ollama"), "ollama", asked.messages, asked.tools)
    await StreamResponse(stream, protocol, request=asked)({}, anyio.sleep_forever, send)
    assert sent[0]["status"] == 400
    assert named in json.loads(sent[1]["body"])["error"]["message"]


def test_an_output_reports_only_its_first_warnings():
    heard = []
    outputs.encoder("openai-chat", on_warning=heard.append).feed([Warning("lost", str(at)) for at in range(1000)])
    assert len(heard) == 101
    assert "further warnings" in heard[-1].detail
