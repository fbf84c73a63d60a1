import pytest

from partwise.codecs import request
from tests.codecs.formats.requests import ASK, accepted

TEXT = {"type": "string"}


def declared(schema):
    body, warned = accepted("openai-chat", ASK, tools=[request.ToolDefinition("tide", "", schema)])
    return body["tools"][0]["function"]["parameters"], warned


@pytest.mark.parametrize(
    ("given", "added"),
    [
        ({"type": "object"}, {"properties": {}}),
        ({"type": ["array", "null"]}, {"items": {}}),
        ({"type": "array", "items": [TEXT]}, {"items": {}, "prefixItems": [TEXT]}),
        ({"type": "array", "prefixItems": [TEXT], "items": False}, {"items": {}, "maxItems": 1}),
        ({"enum": ["N", "S"]}, TEXT),
        ({"enum": [1, 3.0]}, {"type": "integer"}),
        ({"enum": [1, 2.5, None]}, {"type": ["number", "null"]}),
        ({"default": {"type": "object"}, "examples": [{"enum": [1]}]}, {}),
    ],
)
def test_an_object_has_properties_an_array_items_and_an_enum_a_type_at_any_depth(given, added):
    def holding(inner):
        return {"type": "object", "properties": {"at": {"anyOf": [inner]}}, "$defs": {"At": inner}}

    assert declared(holding(given)) == (holding(given | added), [])


@pytest.mark.parametrize("top", [{"$ref": "#/$defs/At"}, {"allOf": [{"$ref": "#/$defs/At"}]}])
def test_a_reference_at_the_top_is_followed_and_keeps_what_stands_beside_it(top):
    at = {"type": "object", "description": "A place.", "properties": {"at": TEXT}, "required": ["at"]}
    schema, warned = declared(top | {"properties": {"day": TEXT}, "required": ["day"], "$defs": {"At": at}})
    assert (list(schema["properties"]), schema["required"]) == (["at", "day"], ["day", "at"])
    assert (schema["description"], warned) == ("A place.", [])


def test_a_reference_follows_a_target_that_had_to_move():
    schema, warned = declared(
        {"properties": {"pair": {"type": "array", "items": [TEXT, {"$ref": "#/properties/pair/items/0"}]}}}
    )
    name = schema["properties"]["pair"]["prefixItems"][1]["$ref"].removeprefix("#/$defs/")
    assert (schema["$defs"], warned) == ({name: TEXT}, [])


@pytest.mark.parametrize("reference", ["#/$defs/Gone", "https://example.com/at.json"])
def test_a_reference_that_leads_nowhere_allows_any_value_and_warns(reference):
    schema, warned = declared({"properties": {"at": {"$ref": reference, "description": "A place."}}})
    assert (schema["properties"], warned) == ({"at": {"description": "A place."}}, ["tools[0].parameters"])


def test_a_schema_of_something_other_than_an_object_warns():
    assert declared(TEXT) == ({"type": "object", "properties": {}}, ["tools[0].parameters"])
