import dataclasses
import datetime
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Generic, Literal, NewType, NotRequired, TypedDict, TypeVar

import annotated_types
import jsonschema
import msgspec
import pydantic
import pytest
from pydantic import BaseModel, Field

from partwise.codecs import content, events
from partwise.codecs.parts import Message
from partwise.stream import MalformedError, agent, decode, decode_as, stages
from partwise.stream.testing import ScriptedModel, call
from tests.support import sse

pytestmark = pytest.mark.anyio
T = TypeVar("T")
NO_DEFAULT = object()


class Berth(BaseModel):
    number: int = Field(le=10, alias="no")

    @pydantic.field_validator("number")
    @classmethod
    def is_open(cls, number):
        if number == 7:
            raise ValueError("berth 7 is closed")
        return number


class Exact(BaseModel, strict=True):
    day: datetime.date
    seats: int


class Car(BaseModel):
    kind: Literal["car"]


class Bus(BaseModel):
    kind: Literal["bus"]


class Tree(BaseModel):
    below: list["Tree"] = []


@pydantic.dataclasses.dataclass
class Ticket:
    seats: int = Field(gt=0, alias="n")
    secret: str = Field("hidden", exclude=True)


class Point(msgspec.Struct):
    x: Annotated[int, msgspec.Meta(ge=0)]


class Route(msgspec.Struct, tag="route", rename="camel"):
    first_berth: Berth
    then: "Route | None" = None
    stops: Annotated[int, Field(le=3)] = 0


class Page(msgspec.Struct, Generic[T]):
    items: list[T]


@dataclasses.dataclass
class Mixed:
    berth: Berth
    point: Point
    seats: int = Field(1, le=4)


@dataclasses.dataclass
class Plain:
    seats: int = Field(le=4)


class Keys(TypedDict):
    berth: Berth
    note: NotRequired[str]


B = Berth(no=3)
OTHER_BERTH = msgspec.defstruct("Berth", [("name", str)])
VEHICLE = Annotated[Car | Bus, Field(discriminator="kind")]
CASES = [  # a type, JSON that fits, its value, and JSON that does not fit
    (Berth, {"no": 3.0}, B, {"no": 11}),
    (list[Berth] | None, [{"no": 3}], [B], [{"number": 3}]),
    (dict[str, Berth], {"a": {"no": 3}}, {"a": B}, {"a": {}}),
    (Exact, {"day": "2026-01-05", "seats": 2.0}, Exact(day=datetime.date(2026, 1, 5), seats=2), {"seats": "2"}),
    (VEHICLE, {"kind": "bus"}, Bus(kind="bus"), {}),
    (Tree, {"below": [{}]}, Tree(below=[Tree()]), {"below": [1]}),
    (pydantic.RootModel[list[int]], [1], pydantic.RootModel[list[int]]([1]), ["a"]),
    (Annotated[int, Field(le=10)], 3.0, 3, 5000),
    (Annotated[int, annotated_types.Interval(gt=0, lt=5), {"unhashable": 1}], 4, 4, 5),
    (Annotated[str, pydantic.AfterValidator(str.upper)], "a", "A", 1),
    (list[pydantic.PositiveInt], [1], [1], [0]),
    (NewType("Seats", pydantic.StrictInt), 2.0, 2, "2"),
    (pydantic.HttpUrl, "https://example.com/", pydantic.HttpUrl("https://example.com/"), ""),
    (Ticket, {"n": 2}, Ticket(n=2), {"n": 0}),
    (Berth | Point, {"x": 1.0}, Point(1), {"x": -1}),
    (tuple[Berth, OTHER_BERTH], [{"no": 3}, {"name": "a"}], (B, OTHER_BERTH("a")), [{"no": 3}, {"no": 3}]),
    (Annotated[list[Point], Field(max_length=1)], [{"x": 1}], [Point(1)], [{"x": 1}] * 2),
    (Annotated[list[Berth], msgspec.Meta(min_length=1)], [{"no": 3}], [B], []),
    (
        Route,
        {"type": "route", "firstBerth": {"no": 3}, "then": {"type": "route", "firstBerth": {"no": 3}}},
        Route(B, Route(B)),
        {"type": "route", "firstBerth": {"no": 3}, "stops": 4},
    ),
    (Page[Berth], {"items": [{"no": 3}]}, Page([B]), {"items": [{"no": 11}]}),
    (Mixed, {"berth": {"no": 3}, "point": {"x": 1}}, Mixed(B, Point(1), 1), {"berth": {"no": 3}, "point": {"x": -1}}),
    (Plain, {"seats": 4}, Plain(4), {"seats": 5}),
    (Keys, {"berth": {"no": 3}}, {"berth": B}, {"berth": {"no": 11}}),
]


def taking(hint, default=NO_DEFAULT):
    def book(it):
        return it

    book.__annotations__, book.__defaults__ = {"it": hint}, None if default is NO_DEFAULT else (default,)
    return book


async def result_of(function, input=None):
    model = ScriptedModel(call(function.__name__, input), "Done.")
    response = await agent.run(model, "openai-chat", [Message.user("Go.")], [function]).collect()
    return next(item.output for item in response.content if isinstance(item, content.ToolResult))


@pytest.mark.parametrize(("hint", "good", "value", "bad"), CASES, ids=[str(case[0])[-40:] for case in CASES])
async def test_a_type_means_the_same_to_a_tool_its_schema_parse_and_decode_as(hint, good, value, bad):
    tool = agent.tool(taking(hint))
    schema = jsonschema.Draft202012Validator(tool.definition.parameters)
    assert (schema.is_valid({"it": good}), schema.is_valid({"it": bad})) == (True, False)
    assert repr(await tool.call({"it": good})) == repr(value)
    with pytest.raises(agent.ToolError, match=r"^Invalid input for book: it"):
        await tool.call({"it": bad})
    assert content.ToolCall("1", "book", msgspec.json.encode(good).decode()).parse(hint) == value
    assert [item async for item in decode_as(sse(good), hint)] == [value]
    with pytest.raises(MalformedError):
        await anext(decode_as(sse(bad), hint))
    model = ScriptedModel(*(msgspec.json.encode(answer).decode() for answer in (bad, good)))
    assert (await agent.run(model, "gemini", [Message.user("Go.")], output=hint).collect()).output == value


async def test_a_field_as_a_default_gives_its_constraint_alias_and_default():
    def search(
        schema: str,
        from_: str = Field(alias="from"),
        limit: int = Field(5, le=10, description="How many."),
        tags: list[str] = Field(default_factory=list),  # noqa: B008
        where: Path = Path("a"),
        berth: Berth = B,
    ):
        """Searches.

        Args:
            from_: The harbour.
            limit: Overruled.
        """
        return [schema, from_, limit, tags, where.name, berth]

    schema = agent.tool(search).definition.parameters
    assert (schema["required"], schema["additionalProperties"]) == (["schema", "from"], False)
    assert schema["properties"]["limit"] == {"type": "integer", "maximum": 10, "default": 5, "description": "How many."}
    assert schema["properties"]["from"] == {"type": "string", "description": "The harbour."}
    assert (await result_of(search, {"schema": "s", "from": "Å"})).value == ["s", "Å", 5, [], "a", {"no": 3}]
    refused = await result_of(search, {"schema": 1, "from": "Å", "limit": 5000, "berth": {"no": 7}})
    assert refused == content.ErrorTextOutput(
        "Invalid input for search: schema: Expected `str`, got `int`; "
        "limit: Input should be less than or equal to 10; berth.no: berth 7 is closed"
    )


class Holder(BaseModel):
    anything: Any


@pytest.mark.parametrize(
    ("returned", "written"),
    [
        ({"a": [B]}, {"a": [{"no": 3}]}),
        (Page([B]), {"items": [{"no": 3}]}),
        (Holder(anything=Page([B])), {"anything": {"items": [{"no": 3}]}}),
        ([Ticket(n=2)], [{"n": 2}]),
        ([pydantic.HttpUrl("https://example.com/"), pydantic.SecretStr("key")], ["https://example.com/", "*" * 10]),
        (content.JsonOutput(B), {"no": 3}),
    ],
)
async def test_a_result_is_written_as_pydantic_would(returned, written):
    assert await result_of(lambda: returned) == content.JsonOutput(written)


@pytest.mark.parametrize("returned", [object(), Holder(anything=object()), {(1, 2): 3}, Berth])
async def test_a_result_that_is_not_json_does_not_read_as_a_failure(returned, caplog):
    output = await result_of(lambda: returned)
    assert (type(output), output.value.startswith("The tool ran, but")) == (content.TextOutput, True)
    assert "cannot be written as JSON" in caplog.text


async def test_models_pass_through_partial_json_redaction_and_the_relay():
    run = agent.run(ScriptedModel('{"no": 3}'), "ollama", [Message.user("Go.")], output=Berth)
    relayed = decode(run | stages.partial_json(Berth, of="text") | stages.redact("x") | stages.encode("sse"))
    values = [event.value async for event in relayed if isinstance(event, events.Data) and event.name == "json"]
    assert (values, relayed.response.output) == ([{"no": 3}], {"no": 3})


@pytest.mark.parametrize("union", [VEHICLE, Car | Bus])
async def test_decode_as_skips_a_tag_that_a_union_of_models_lacks(union):
    stream = decode_as(sse({"kind": "van"}, {"kind": "car"}), union)
    assert ([item async for item in stream], len(stream.response.warnings)) == ([Car(kind="car")], 1)


class Unfinished(BaseModel):
    part: "Missing"  # noqa: F821


@pytest.mark.parametrize(
    ("function", "why"),
    [
        (taking(Callable[[], int]), "functools.partial"),
        (taking(list[Exception]), "functools.partial"),
        (taking(Berth | Exception), "Exception"),
        (taking("Missing"), "Missing"),
        (taking(Unfinished), "Missing"),
        (taking(int, msgspec.Meta(le=1)), "Annotated"),
        (taking(Annotated[int, msgspec.Meta(max_length=1)]), "max_length"),
        (taking(int, Field(max_length=1)), "max_length cannot apply to int"),
        (taking(list[str] | None, Field(pattern="a")), "pattern cannot apply to list"),
        (taking(str, Field(le=1)), "cannot apply"),
        (taking(Annotated[datetime.datetime, annotated_types.Timezone(None)]), "would ignore"),
        (lambda it, /: None, "positional-only"),
        (lambda fine, **it: None, "named"),
    ],
)
def test_a_signature_that_cannot_be_honoured_is_refused_by_name(function, why):
    with pytest.raises(TypeError, match=f"the tool book cannot have the parameter it: .*{why}"):
        agent.tool(function, name="book")


@pytest.mark.parametrize(
    "docstring",
    [
        "Books.\n\nArgs:\n    a (tuple(int)): One: the\n        first.\n\n    b:\n        Two.\n\nReturns:\n    c: No.",
        "Args:\n    a: One: the\n        first.\n    b: Two.",
        "Parameters\n----------\na : int\n    One: the\n    first.\nb\n    Two.\n\nReturns\n-------\nc\n    No.",
        "Books.\n\n:param dict[str, int] a: One: the\n    first.\n:type a: int\n:param b: Two.\n:returns: c",
    ],
)
def test_a_docstrings_argument_list_reaches_the_schema(docstring):
    def book(a: int, b: Point, c: str = ""): ...

    book.__doc__ = docstring
    properties = agent.tool(book).definition.parameters["properties"]
    assert [found.get("description") for found in properties.values()] == ["One: the first.", "Two.", None]


def test_plain_tools_do_not_import_pydantic_and_a_constraint_is_refused_without_it():
    program = """
import sys, typing, annotated_types
from partwise.stream import agent
def plain(a: int): ...
def bounded(a: typing.Annotated[int, annotated_types.Le(1)]): ...
agent.tool(plain)
assert "pydantic" not in sys.modules
sys.modules["pydantic"] = None
agent.tool(bounded)
"""
    said = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stderr
    assert "the parameter a: its constraints need pydantic 2: pip install 'partwise[pydantic]'" in said


class Leg(msgspec.Struct):
    stops: list[str]


class Fare(pydantic.BaseModel):
    legs: tuple[list[int], str]


@pytest.mark.parametrize(
    ("hint", "given", "got"),
    [
        (list[str], '["a", "[1]"]', ["a", "[1]"]),
        (dict[str, list[int]] | None, '{"a": "[1]"}', {"a": [1]}),
        (list[Leg], ['{"stops": "[\\"Vik\\"]"}'], [Leg(["Vik"])]),
        (Fare, '{"legs": ["[1]", "[2]"]}', Fare(legs=([1], "[2]"))),
        (list[int] | str, "[1]", "[1]"),
        (int, "1", None),
        (list[int], "[1", None),
    ],
)
async def test_a_list_or_an_object_written_as_json_text_is_read_where_no_string_would_fit(hint, given, got):
    def take(value, note: str):
        return value, note

    take.__annotations__["value"] = hint
    calling = agent.tool(take).call({"value": given, "note": "[0]"})
    if got is None:
        with pytest.raises(agent.ToolError, match="value"):
            await calling
    else:
        assert await calling == (got, "[0]")
