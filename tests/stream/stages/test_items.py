"""The elements of a list in the answer, and a run's wrapped answer as `partial_json` shows it."""

import copy
import json
import tracemalloc

import msgspec
import pydantic
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from partwise.codecs import events
from partwise.codecs.transforms._items import Items
from partwise.stream import OutputError, StreamError, TruncatedError, agent, decode, decode_sync, stages
from partwise.stream.testing import ScriptedModel, call, cut, say
from tests.stream.agent.runs import run

pytestmark = pytest.mark.anyio


class Port(msgspec.Struct):
    name: str


class Box(pydantic.BaseModel):
    value: list[int]


class Node(msgspec.Struct):
    name: str = ""
    near: "list[Node]" = []


class Tagged(pydantic.BaseModel):
    name: str
    tags: list[str]


class Fussy(pydantic.BaseModel):
    name: str

    @pydantic.model_validator(mode="before")
    @classmethod
    def strip(cls, fields):
        return {"name": fields["name"].strip()}


def tide() -> str:
    return "low"


PORTS = '[{"name": "Å"}, {"name": "]\\"["}]'
BOTH = [Port("Å"), Port(']"[')]


def in_any_chunks(text, type):
    """The elements and the error's message, which must not depend on where the text is split."""
    outcomes = []
    for deltas in [list(text), *([text[:at], text[at:]] for at in range(len(text) + 1))]:
        reader = Items(type, False, 256)
        got = reader.feed(events.TextDelta("t", delta) for delta in deltas) + reader.close()
        outcomes.append((got, reader.error and reader.error.message))
    assert outcomes == [outcomes[0]] * len(outcomes)
    return outcomes[0]


async def read(stream):
    got = []
    try:
        async for item in stream:
            got.append(item)
    except StreamError as failure:
        got.append(type(failure))
    return got


@pytest.mark.parametrize(
    "around",
    [
        "%s",
        '{"value": %s}',
        '{"note": "see: [1]", "tags": ["a"], "ids": [1], "ports": %s, "more": {"a": [{"name": "x"}]}}',
        "```json\n%s\n```",
        'Sure.\n```json\n{"value": %s}\n```\nSee [1], or ask for [more].',
        "By [the table](x), {roughly} and in [0, 1), they are %s.",
        '[Note] ["unclosed\n- [ ] done\n[1] A source\n%s',
        "<json>%s</json>",
        '%s\n\nSources: ["a", "b"]\n[1] A book\n[2, 3] Two more',
        'Each is like {"name": "x"}, and is not [nullable] or [[1]](x):\n%s',
        '{"count": 2, "ports": %s}',
    ],
)
def test_the_list_is_found_among_prose_fences_and_wrappers(around):
    assert in_any_chunks(around % PORTS, Port) == (BOTH, None)


@pytest.mark.parametrize(
    ("text", "type", "elements"),
    [
        ("It is calm.[7] As [8] says: [1, 20, -3]", int, [1, 20, -3]),
        ("The primes are [2, 3].", int, [2, 3]),
        ('Here you go. ["a", "\\ud83d\\ude00"]', str, ["a", "😀"]),
        ("[[1], [], [2]]", list[int], [[1], [], [2]]),
        ("[null, true]", bool | None, [None, True]),
        ('[{"value": [1]}]', Box, [Box(value=[1])]),
        ('{"value": []}', Port, []),
        ("None, says [1]: []", Port, []),
        ('{"count": 0, "ports": []}', Port, []),
        ('{"count": 1, "ports": [{"a": 1}]}', dict, [{"a": 1}]),
        ('{"ports": []}', dict, []),
        ('{"count": 0, "ports": []}', Tagged, []),
        ('{"count": 1, "ports": [{}]}', Node, [Node()]),
        ('{"ports": [{"name": " Å"}]}', Fussy, [Fussy(name="Å")]),
        ("It is not [nullable]: [null]", bool | None, [None]),
        ("```json\n[ ]\n```", str, []),
    ],
)
def test_elements_may_be_of_any_type(text, type, elements):
    assert in_any_chunks(text, type) == (elements, None)


@pytest.mark.parametrize(
    ("text", "type", "elements", "why"),
    [
        ('[1, "x", 3]', int, [1], "element 1 does not fit"),
        ('["x", 2]\n[]', int, [], "element 0 does not fit"),
        ('[{"kids": [{"name": "x"}]}]', Port, [], "element 0 does not fit"),
        ('[{kids: [{"name": "x"}]}]', Port, [], "unexpected 'k'"),
        ("[1, 2,]", int, [1, 2], "unexpected ']'"),
        ('["a", "b\nc"]', str, ["a"], "a string in it"),
        ("[1, 23", int, [1], "ends before"),
        ("[1]\n[2]", int, [1], "more than one list"),
        ("Take [1] or [2].", int, [], "more than one list"),
        ("I cannot say.", int, [], "no JSON list"),
        ("[" * 300, list, [], "too deeply"),
        ('{"name": "Vik", "tags": []}', Port, [], "in no list"),
        ('{"name": "Vik", "tags": []}', dict, [], "in no list"),
        ('{"name": "Vik", "near": [{"name": "Å"}]}', Port, [Port("Å")], "in no list"),
        ('{"name": "Vik"}\nClosed: [{"name": "Å"}]', Port, [Port("Å")], "in no list"),
        ('It is {"name": "Vik"}. Closed: []', Port, [], "in no list"),
        ('{"name": "Vik", "tags": [], ', Port, [], "ends before"),
        ("{'name': 'Vik', 'tags': []}", Port, [], "not JSON"),
        ('[Port(name="Vik", tags=["a"])]', str, [], "not JSON"),
        ('[ // ports\n{"name": "Vik", "tags": ["a"]}\n]', str, [], "not JSON"),
        ('[]\nI ruled out ["Vik"].', str, [], "more than one list"),
        ('It is [], as I ruled out:\n["Vik"]', str, ["Vik"], "more than one list"),
        ('{"open": [], "closed": ["Vik"]}', str, ["Vik"], "more than one list"),
        ('It is ["Å"]. Ruled out: ["Vik"]', str, ["Vik"], "more than one list"),
        ('Draft: ["Vik"]\nNo, it is ["Å"].', str, ["Vik"], "more than one list"),
        ("[]\nSee [1].", int, [], "more than one list"),
        ('{"open": [{"nom": "Å"}], "closed": [{"name": "Vik"}]}', Port, [Port("Vik")], "does not fit"),
        ('["Å"]\nClosed: [{"name": "Vik"}]', Port, [Port("Vik")], "does not fit"),
        ("[Vik, Å]\nClosed: []", str, [], "unexpected 'V'"),
        ('{"nom": "Vik", "tags": []}', Tagged, [], "in no list"),
        ('{"name": "Vik", "near": [{}]}', Node, [Node()], "in no list"),
        ("- [ ] Vik", str, [], "no JSON list"),
    ],
)
def test_what_is_not_one_whole_list_of_the_type_is_an_error_after_the_good_elements(text, type, elements, why):
    got, message = in_any_chunks(text, type)
    assert got == elements
    assert why in message


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False, allow_infinity=False) | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=2), inner, max_size=3),
    max_leaves=4,
)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(VALUES, max_size=3), st.booleans(), st.sampled_from([None, 1]))
def test_any_list_comes_out_as_it_went_in(values, is_wrapped, indent):
    text = json.dumps({"value": values} if is_wrapped else values, indent=indent)
    assert in_any_chunks(text, object) == (values, None)


def test_an_element_comes_with_its_last_character_and_is_not_kept():
    reader = Items(Port, False, 256)
    reader.feed([events.TextDelta("t", '{"value": [')])
    tracemalloc.start()
    for number in range(2000):
        name = f"{number:200}"
        assert reader.feed([events.TextDelta("t", f'{"," * bool(number)}{{"name": "{name}"}}')]) == [Port(name)]
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < 50_000


def test_a_sync_stream_gives_the_elements_and_then_its_error():
    stream = decode_sync(ScriptedModel('[1, "x"] Done.').reply({})) | stages.items(int)
    assert next(stream) == 1
    with pytest.raises(OutputError, match="element 1") as raised:
        next(stream)
    assert raised.value.response.text == '[1, "x"] Done.'
    assert list(run(ScriptedModel(PORTS), output=list[Port]).sync() | stages.items(Port)) == BOTH


async def test_a_cut_stream_gives_the_whole_elements_and_its_own_error():
    stream = decode(await ScriptedModel(["[1, 2, 3", cut()])({})) | stages.items(int)
    assert await read(stream) == [1, 2, TruncatedError]


async def test_a_run_gives_the_elements_of_its_answer_and_not_the_prose_of_its_tool_steps():
    model = ScriptedModel(["I will look [1] at [the tide].", call("tide")], '{"value": [4, 5]}')
    stream = run(model, tide, output=list[int]) | stages.items(int)
    assert await read(stream) == [4, 5] == stream.response.output


async def test_a_run_that_waits_for_approval_has_no_elements_yet():
    stream = run(ScriptedModel(["Wait.", call("tide")]), tide, approve=lambda _: agent.ASK, output=list[int])
    assert await read(stream | stages.items(int)) == []


FIRST_TRIES = {
    "corrected": '[1, 2, "x", 4]',
    "retried": ["[1, 2, 9", cut()],
    "after a tool": ["So far: [1, 2]", call("tide")],
}


def answering_again(first, second):
    return run(ScriptedModel(first, second), tide, output=list[int], retry=agent.Retry(2, delay=0))


@pytest.mark.parametrize("first", FIRST_TRIES.values(), ids=FIRST_TRIES)
@pytest.mark.parametrize(
    ("second", "expected"),
    [([1, 2, 3], [1, 2, 3]), ([1, 2], [1, 2]), ([2, 1, 3], [1, 2, OutputError]), ([1], [1, 2, OutputError])],
)
async def test_a_second_answer_goes_on_where_the_first_stopped_or_is_an_error(first, second, expected):
    stream = answering_again(first, json.dumps({"value": second})) | stages.items(int)
    assert await read(stream) == expected
    assert stream.response.output == second


@pytest.mark.parametrize("first", FIRST_TRIES.values(), ids=FIRST_TRIES)
async def test_with_resets_a_second_answer_starts_over(first):
    assert await read(answering_again(first, "[2]") | stages.items(int, resets=True)) == [1, 2, events.ResetStep(), 2]


async def json_in(stream):
    return [copy.deepcopy(event.value) async for event in stream if isinstance(event, events.Data)]


@pytest.mark.parametrize("in_each_step", [False, True])
@pytest.mark.parametrize(
    "deltas",
    [("{", '"value":', "[1,", "2]}"), ("[1,", "2]"), ("``", '`json\n{"value"', ":[1,", "2]}\n```")],
    ids=["wrapped", "bare", "fenced"],
)
async def test_partial_json_never_shows_a_runs_wrapper(deltas, in_each_step):
    stage, model = stages.partial_json(tuple[int, ...], of="text"), ScriptedModel(say(*deltas))
    stream = run(model, output=list[int], stages=[stage]) if in_each_step else run(model, output=list[int]) | stage
    assert await json_in(stream) == [[1], [1, 2], (1, 2)]


@pytest.mark.parametrize("output", [Box, None])
async def test_partial_json_keeps_a_users_own_field_named_value(output):
    stream = run(ScriptedModel(say('{"value":', "[1]}")), output=output) | stages.partial_json(of="text")
    assert await json_in(stream) == [{}, {"value": [1]}, {"value": [1]}]


def test_partial_json_still_takes_a_type_that_was_written_for_the_wrapper():
    stream = run(ScriptedModel('{"value":[1]}'), output=list[int]).sync() | stages.partial_json(Box, of="text")
    assert [event.value for event in stream if isinstance(event, events.Data)] == [[1], Box(value=[1])]
