import datetime
import functools

import msgspec
import pydantic
import pytest
from anthropic.lib._parse._transform import SupportedStringFormats
from openai.lib._pydantic import to_strict_json_schema

from partwise.codecs import formats, request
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


GOOGLES = {
    "type": "OBJECT",
    "properties": {
        "days": {"type": "ARRAY", "items": {"type": "INTEGER", "format": "enum", "enum": ["1", "2"]}, "min_items": "1"},
        "side": {"type": "STRING", "enum": ["N"], "nullable": True, "pattern": None},
        "ref": {"ref": "#/defs/At", "nullable": True},
    },
    "propertyOrdering": ["side", "days"],
    "defs": {"At": {"type": "STRING", "nullable": False}},
}
STANDARD = {
    "type": "object",
    "properties": {
        "side": {"type": ["string", "null"], "enum": ["N", None]},
        "days": {"type": "array", "items": {"type": "integer", "enum": [1, 2]}, "minItems": 1},
        "ref": {"anyOf": [{"$ref": "#/$defs/At"}, {"type": "null"}]},
    },
    "$defs": {"At": TEXT},
}


@pytest.mark.parametrize("format", formats.FORMATS)
def test_googles_spelling_says_the_same_as_the_standard_one_in_every_format(format):
    def encoded(schema):
        tools, options = [request.ToolDefinition("tide", "", schema)], request.Options(response_schema=schema)
        return request.encode([ASK], format, tools=tools), request.encode([ASK], format, options=options)

    assert encoded(GOOGLES) == encoded(STANDARD)
    assert list(declared(GOOGLES)[0]["properties"]) == ["side", "days", "ref"]


def test_all_spellings_of_a_path_that_moved_share_one_definition():
    references = [{"$ref": f"#/properties/pair/{step}/0"} for step in ("items", "%69tems", "i%74ems")]
    schema, _ = declared({"properties": {"pair": {"type": "array", "items": [TEXT, *references]}}})
    assert list(schema["$defs"].values()) == [TEXT]


def answering(schema, format="openai-chat"):
    encoded = request.encode([ASK], format, options=request.Options(response_schema=schema), strict=True)
    body = encoded.body
    named = body["response_format"]["json_schema"] if format == "openai-chat" else body["output_config"]["format"]
    return named, [warning.detail for warning in encoded.warnings]


def holding(inner, **more):
    return {"type": "object", "properties": {"at": inner}, **more}


class Port(pydantic.BaseModel):
    name: str
    depth: float | None = None


class Trip(pydantic.BaseModel):
    ports: list[Port]
    day: datetime.date
    next: "Trip | None" = None


def test_a_plain_model_is_closed_as_openais_client_closes_it():
    class Booking(pydantic.BaseModel):
        trip: Trip

    named, warned = answering(Booking.model_json_schema())
    assert (named["schema"], named["strict"], warned) == (to_strict_json_schema(Booking), True, [])


def test_a_struct_with_defaults_and_a_tagged_union_is_strict_and_allows_no_new_null():
    ferry = msgspec.defstruct("Ferry", [("seats", int, 1)], tag=True)
    trip = msgspec.defstruct("Trip", [("by", ferry | msgspec.defstruct("Bus", [], tag=True))])
    named, warned = answering(msgspec.json.schema(trip))
    sent = named["schema"]["$defs"]["Ferry"]
    assert (named["strict"], warned, sent["required"]) == (True, [], ["type", "seats"])
    assert sent["properties"]["seats"]["type"] == "integer"


@pytest.mark.parametrize(
    ("given", "sent"),
    [
        (TEXT | {"format": "uri"}, TEXT | {"description": '(format: "uri")'}),
        (TEXT | {"format": "date"}, TEXT | {"format": "date"}),
        (TEXT | {"pattern": "(?!a)"}, TEXT | {"description": '(pattern: "(?!a)")'}),
        (TEXT | {"default": "N", "description": "A side."}, TEXT | {"description": 'A side. (default: "N")'}),
        (
            {"type": "array", "items": TEXT, "uniqueItems": True},
            {"type": "array", "items": TEXT, "description": "(unique items: true)"},
        ),
        ({"$ref": "#/$defs/At", "title": "At"}, {"anyOf": [{"$ref": "#/$defs/At"}], "title": "At"}),
        ({"allOf": [{"$ref": "#/$defs/At"}]}, {"anyOf": [{"$ref": "#/$defs/At"}]}),
        ({"oneOf": [TEXT], "discriminator": {}}, {"anyOf": [TEXT]}),
    ],
)
def test_what_strict_mode_refuses_is_said_another_way(given, sent):
    named, warned = answering(holding(given, **{"$defs": {"At": TEXT}}))
    assert (named["schema"]["properties"]["at"], named["strict"], warned) == (sent, True, [])


@pytest.mark.parametrize(
    ("inner", "why"),
    [
        ({}, "any type"),
        ({"type": "array"}, "any type"),
        ({"type": "object"}, "free keys"),
        (holding(TEXT, additionalProperties=TEXT), "free keys"),
        (holding(TEXT, required=["other"]), "required keys"),
        ({"type": "array", "prefixItems": [TEXT]}, "prefixItems"),
        ({"$ref": "#"}, "without end"),
        ({"enum": list(range(1001))}, "1000 enum values"),
        (functools.reduce(lambda inner, _: holding(inner), range(10), TEXT), "10 levels"),
    ],
)
def test_a_schema_that_cannot_be_strict_goes_open_and_says_why(inner, why):
    named, (warning,) = answering(holding(inner))
    assert (named["strict"], "required" in named["schema"]) == (False, False)
    assert why in warning


CLOSED = holding(TEXT, required=["at"], additionalProperties=False)


@pytest.mark.parametrize(
    ("schema", "asked_for", "sent", "warns"),
    [
        (CLOSED, True, True, 0),
        (CLOSED, None, False, 0),
        (holding(TEXT), False, False, 0),
        (holding(TEXT), True, False, 1),
    ],
)
def test_a_posted_schema_keeps_its_meaning_and_its_strictness(schema, asked_for, sent, warns):
    posted = {"type": "json_schema", "json_schema": {"name": "a", "schema": schema, "strict": asked_for}}
    asked = request.decode({"messages": [{"role": "user", "content": "Hi"}], "response_format": posted}, "openai-chat")
    encoded = request.encode(asked.messages, "openai-responses", options=asked.options)
    named = encoded.body["text"]["format"]
    assert (named["schema"], named["strict"], len(encoded.warnings)) == (schema, sent, warns)


@pytest.mark.parametrize("format", [*sorted(SupportedStringFormats), "path", "binary", "uri-reference"])
def test_claude_gets_only_the_string_formats_that_its_own_client_sends(format):
    sent = answering(holding(TEXT | {"format": format}), "anthropic-messages")[0]["schema"]["properties"]["at"]
    assert ("format" in sent) == (format in SupportedStringFormats)
    assert format in (sent.get("format") or sent["description"])
