"""`output=`, `items`, `partial_json` and a run as a tool all read the same final answer."""

import json
import random

import msgspec
import pytest

from partwise.codecs import content, convert, events, outputs
from partwise.codecs.assembler import assemble
from partwise.codecs.parts import Message
from partwise.codecs.transforms import PartialJson
from partwise.codecs.transforms._final_answer import final_text
from partwise.codecs.transforms._items import Items
from partwise.stream import OutputError, agent, decode_sync, stages
from partwise.stream.testing import ScriptedModel, call, cut
from tests.stream.agent.runs import results_in, run
from tests.stream.stages.test_items import read, tide

pytestmark = pytest.mark.anyio

SEARCH = {"type": "web_search_call", "status": "completed", "action": {"type": "search", "query": "tides"}}
DRAFT = "So far:\n```json\n[0]\n```\n"


class Booking(msgspec.Struct):
    seats: int


def said(text, phase=None, is_late=False):
    item = {"type": "message", "role": "assistant", "content": [{"type": "output_text", "text": text}]}
    return item | {"phase": phase, "is_late": is_late}


def aside(text, is_late=False):
    return said(text, "commentary", is_late)


def sse(frames):
    return "".join(f"data: {json.dumps(frame)}\n\n" for frame in frames).encode()


def responses(*items):
    frames = [{"type": "response.created", "response": {"id": "r"}}]
    for index, given in enumerate(items):
        item, at = given | {"id": f"i{index}"}, {"output_index": index}
        first = item | {"content": []} | ({"phase": None} if item.pop("is_late", False) else {})
        frames.append({"type": "response.output_item.added", "item": first} | at)
        for part in item.get("content", ()):
            frames += [{"type": "response.output_text.delta", "delta": letter} | at for letter in part["text"]]
        frames.append({"type": "response.output_item.done", "item": item} | at)
    return sse([*frames, {"type": "response.completed", "response": {"id": "r", "status": "completed"}}])


def gemini(text, reason="STOP"):
    candidate = {"content": {"role": "model", "parts": [{"text": text}]}}
    ending = {"finishReason": reason} | ({"continuationToken": "dA=="} if reason == "CONTINUATION" else {})
    return sse([{"candidates": [candidate | ending if reason else candidate]}])


def replying(*bodies, format="openai-responses", **options):
    left = list(bodies)

    async def send(body):
        return left.pop(0)

    return run(send, format=format, **options)


async def as_a_tool(inner):
    history = [Message.user("Go")]
    await run(ScriptedModel(call("ask"), "Done."), agent.tool(lambda: inner, name="ask"), history=history).collect()
    return results_in(history)[0]


def finished(stream):
    return [event.value for event in stream if isinstance(event, events.Data) and event.name == "json"]


TURNS = {
    "commentary": [aside(DRAFT), said("[1, 2]", "final_answer")],
    "commentary that is marked late": [aside("Looking.", is_late=True), said("[1, 2]")],
    "a phase of another name": [said(DRAFT, "planning"), said("[1, 2]")],
    "commentary afterwards": [said("[1, 2]", "final_answer"), aside(DRAFT)],
    "words before a search": [said("I will search."), SEARCH, said("[1, 2]")],
    "a search afterwards": [said("[1, 2]"), SEARCH],
    "a search and a blank afterwards": [said("[1, 2]"), SEARCH, said("\n")],
    "several blocks": [said("Wait."), SEARCH, said("[1,"), said(" "), said("2]")],
}


@pytest.mark.parametrize("items", TURNS.values(), ids=TURNS)
async def test_every_reader_takes_the_same_final_answer(items):
    body = responses(*items)
    assert (await replying(body, output=list[int]).collect()).output == [1, 2]
    assert await read(replying(body) | stages.items(int)) == [1, 2]
    assert await as_a_tool(replying(body)) == "[1, 2]"
    shown = decode_sync(body) | stages.partial_json(list[int], of="text")
    assert (finished(shown), shown.response.warnings) == ([[1, 2]], [])
    assert shown.response.text == "".join(part["text"] for item in items for part in item.get("content", ()))


@pytest.mark.parametrize("is_late", [False, True])
async def test_a_turn_with_only_commentary_has_no_answer(is_late):
    body = responses(aside("[0]", is_late))
    assert (await replying(body, responses(said("[1]")), output=list[int]).collect()).output == [1]
    assert (await read(replying(body) | stages.items(int)))[-1] is OutputError
    assert "before it had an answer" in await as_a_tool(replying(body))
    shown = decode_sync(body) | stages.partial_json(of="text")
    assert (finished(shown), len(shown.response.warnings)) == ([], 1)


@pytest.mark.parametrize("is_late", [False, True])
@pytest.mark.parametrize(
    "stage",
    [
        stages.redact("far"),
        stages.think_tags(),
        stages.tool_tags(),
        stages.smooth(delay=0),
        stages.coalesce(5),
        stages.map_text(str.lower),
    ],
)
async def test_the_mark_passes_the_stages_the_relay_and_json(stage, is_late):
    stream = replying(responses(aside(DRAFT, is_late), said("[1]")), stages=[stage], output=list[int])
    relayed = decode_sync(outputs.encoder("ndjson").feed([event async for event in stream])).collect()
    assert stream.response.output == [1]
    assert [block.commentary for block in relayed.content] == [True, False]
    assert msgspec.json.decode(msgspec.json.encode(relayed.content), type=list[content.Content]) == relayed.content
    assert convert.from_ai_sdk(convert.to_ai_sdk(relayed.content).items).items == relayed.content


async def test_a_list_before_a_search_is_taken_back_or_is_an_error():
    body = responses(said(DRAFT), SEARCH, said("[1]"))
    assert await read(replying(body) | stages.items(int)) == [0, OutputError]
    assert list(replying(body).sync() | stages.items(int, resets=True)) == [0, events.ResetStep(), 1]


async def test_an_answer_goes_on_after_a_pause_at_the_token_limit():
    def paused(*between, **options):
        return replying(gemini("[1,", "CONTINUATION"), *between, gemini("2]"), format="gemini", **options)

    assert (await paused(output=list[int]).collect()).output == [1, 2]
    assert await read(paused() | stages.items(int)) == [1, 2]
    assert finished(paused().sync() | stages.partial_json(of="text")) == [[1, 2]]
    assert await as_a_tool(paused()) == "[1,2]"
    assert "before it had an answer" in await as_a_tool(paused(max_steps=1))
    retry = agent.Retry(2, delay=0)
    assert await read(paused(b"", retry=retry) | stages.items(int)) == [1, 2]
    assert await read(paused(gemini("3,", None), retry=retry) | stages.items(int)) == [1, 3, OutputError]


@pytest.mark.parametrize("reason", ["content-filter", "error", "length"])
def test_a_list_before_a_search_is_no_answer_if_the_turn_is_cut_short_there(reason):
    *before, _ = decode_sync(responses(said("[0]"), SEARCH))
    reader = Items(int, False, 256)
    reader.feed([*before, events.Finish(reason)])
    assert "never came" in reader.error.message


def stopping(step):
    if step.number:
        step.stop()


@pytest.mark.parametrize("words", ["Wait.", "[]", "So far: [0]"])
@pytest.mark.parametrize("options", [{"max_steps": 1}, {"before_step": stopping}], ids=["max_steps", "stop"])
async def test_a_run_that_ends_after_its_tools_has_no_answer(words, options):
    def ended():
        return run(ScriptedModel([words, call("tide")]), tide, **options)

    assert (await read(ended() | stages.items(int)))[-1:] == [OutputError]
    assert finished(ended().sync() | stages.partial_json(of="text")) == []
    assert "before it had an answer" in await as_a_tool(ended())


async def test_elements_that_came_before_a_pause_are_taken_back_or_are_an_error():
    def asking(**options):
        return run(ScriptedModel([DRAFT, call("tide")]), tide, approve=lambda _: agent.ASK, **options)

    assert await read(asking() | stages.items(int)) == [0, OutputError]
    history = [Message.user("Go")]
    assert await read(asking(history=history) | stages.items(int, resets=True)) == [0, events.ResetStep()]
    model = ScriptedModel(["[7, 8", cut()], "[1]")
    resumed = run(model, tide, history=history, approvals={"call_1": True}, retry=agent.Retry(2, delay=0))
    assert await read(resumed | stages.items(int, resets=True)) == [7, events.ResetStep(), 1]


@pytest.mark.parametrize(
    ("output", "text"),
    [
        (Booking, '```json\n{"seats": 0}\n```\nNo, it is {"seats": 2}.'),
        (Booking, '{"seats": 2}\nMy draft was:\n```json\n{"seats": 0}\n```'),
        (Booking, '```json\n{"seats": 0}\n```\nBetter:\n```json\n'),
        (list[str], '```json\n{"value": ["Vik"]}\n```\nNo, it is [].'),
        (list[int], "```json\n[0]\n```\nNo, it is [2]."),
        (int, "```\n0\n```\nOr rather:\n2"),
    ],
)
async def test_a_fenced_value_beside_other_json_is_not_the_output(output, text):
    with pytest.raises(OutputError, match="outside its code fence"):
        await run(ScriptedModel(text), output=output, output_retries=0).collect()


async def test_a_fenced_value_among_citations_and_links_is_the_output():
    model = ScriptedModel('By [1, 2] and [the table](x), {roughly}:\n```json\n["Vik"]\n```\nThat is 1 harbour.')
    assert (await run(model, output=list[str]).collect()).output == ["Vik"]


def text_block(rng, text, commentary=False):
    id, at, deltas = str(rng.random()), 0, []
    while at < len(text):
        deltas.append(events.TextDelta(id, text[at : (at := at + rng.choice([1, 2, 5, 100]))]))
    return [events.TextStart(id, commentary=commentary), *deltas, events.TextEnd(id)]


def searched(rng):
    id = str(rng.random())
    result = events.ToolResult(id, "search", content.TextOutput("Calm."), provider_executed=True)
    return [events.ToolCall(id, "search", "{}", provider_executed=True), result]


def some_names(rng):
    return rng.sample(["Vik", "Å", '"]', "[1]"], rng.randrange(3))


def items_of(stream, resets):
    reader, got = Items(str, resets, 256), []
    for item in reader.feed(stream):
        got = [] if item == events.ResetStep() else [*got, item]
    return None if reader.error else got


def test_whatever_surrounds_an_answer_it_is_read_exactly():
    rng = random.Random(1)
    for _ in range(300):
        stream, answer = [], some_names(rng)
        for _ in range(rng.randrange(4)):
            draft = json.dumps(some_names(rng))[: rng.choice([3, None])]
            stream += rng.choice(
                [
                    text_block(rng, draft, commentary=True),
                    [*text_block(rng, draft), *searched(rng)],
                    [*text_block(rng, draft), events.ResetStep()],
                    [*text_block(rng, draft), events.FinishStep("other", paused=True), events.StartStep()],
                ]
            )
        text = json.dumps(answer)
        at = rng.randrange(len(text))
        stream += [*text_block(rng, text[:at]), events.Source("url", "s"), *text_block(rng, text[at:])]
        stream += rng.choice([[], searched(rng), text_block(rng, "[]", commentary=True)])
        stream = [events.StartStep(), *stream, events.FinishStep("stop"), events.Finish("stop")]
        assert final_text(assemble(stream).steps) == text
        assert finished(PartialJson(of="text").feed(stream)) == [answer]
        assert items_of(stream, resets=True) == answer
        assert items_of(stream, resets=False) in (answer, None)


def test_one_list_among_prose_is_found_and_two_are_an_error_in_any_chunks():
    rng = random.Random(2)
    forms = ["%s", "They are %s.", "Here: %s", "```json\n%s\n```", '{"count": 2, "ports": %s}', "<json>%s</json>"]
    prose = ["See [1].", "[2] A book", "- [ ] done", "By [the table](x).", "It is {roughly} in [0, 1).", "Not [nulls]."]
    for _ in range(500):
        lists = [some_names(rng) for _ in range(rng.choice([1, 1, 2]))]
        lines = [rng.choice(forms) % json.dumps(one, indent=rng.choice([None, 1])) for one in lists]
        lines += rng.sample(prose, rng.randrange(4))
        rng.shuffle(lines)
        stream = [*text_block(rng, "\n".join(lines)), events.Finish("stop")]
        assert items_of(stream, resets=False) == (lists[0] if len(lists) == 1 else None), lines
