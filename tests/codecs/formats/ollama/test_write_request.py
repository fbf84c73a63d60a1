from functools import partial

import ollama
import pytest

from partwise.codecs import request
from partwise.codecs.parts import Image, Message, ToolResult
from tests import synthetic
from tests.codecs.formats.requests import ASK, accepted
from tests.support import read

sent = partial(accepted, "ollama")
UNIT = {"type": "string", "enum": ["m", "ft"]}


def declared(inner, **definitions):
    schema = {"type": "object", "properties": {"at": inner}, "$defs": definitions}
    body, warned = sent(ASK, tools=[request.ToolDefinition("tide", "", schema)])
    return body["tools"][0], warned


@pytest.mark.parametrize(
    ("given", "flat"),
    [
        ({"$ref": "#/$defs/Unit", "description": "Of height."}, UNIT | {"description": "Of height."}),
        ({"anyOf": [{"$ref": "#/$defs/Unit"}, {"type": "null"}]}, UNIT | {"type": ["string", "null"]}),
        ({"anyOf": [{"type": "integer"}, {"type": "string"}]}, {"type": ["integer", "string"]}),
        ({"oneOf": [{"const": "m"}, {"const": "ft"}]}, UNIT),
        ({"const": "m"}, {"type": "string", "enum": ["m"]}),
        ({"type": "array", "items": {"$ref": "#/$defs/Unit"}}, {"type": "array", "items": UNIT}),
        (True, {}),
    ],
)
def test_a_schema_is_inlined_and_flattened_so_that_the_client_keeps_it(given, flat):
    tool, warned = declared(given, Unit=UNIT)
    kept = ollama.Tool.model_validate(tool).model_dump(exclude_none=True)
    assert (kept["function"]["parameters"]["properties"], warned) == ({"at": flat}, [])


def test_a_recursive_schema_is_written_out_once_and_warns():
    node = {"type": "object", "properties": {"next": {"$ref": "#/$defs/Node"}}}
    tool, warned = declared({"$ref": "#/$defs/Node"}, Node=node)
    assert tool["function"]["parameters"]["properties"]["at"]["properties"]["next"]["type"] == "object"
    assert warned == ["tools[0].parameters"]


def test_a_calls_id_goes_back_on_the_call_and_on_its_result():
    response = read(synthetic.body("ollama"), "ollama")
    results = [ToolResult(call.tool_call_id, call.tool_name, "low") for call in response.tool_calls]
    body, warned = sent(ASK, response.message, Message.tool(*results))
    _, said, *answers = body["messages"]
    assert [call["id"] for call in said["tool_calls"]] == ["call_a", "call_b"]
    assert ([answer["tool_call_id"] for answer in answers], warned) == (["call_a", "call_b"], [])


def test_image_data_that_could_name_a_file_is_left_out():
    body, warned = sent(Message.user("Look.", Image.from_data("/srv/notes/x", "image/png")))
    assert ("images" in body["messages"][0], warned) == (False, ["messages[0].content[1]"])
