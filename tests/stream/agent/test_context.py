"""Long runs against a simulated Claude."""

import json
import random

import pytest

from partwise import Message, Options, agent, events, history, parts, request
from partwise.codecs._shortening.record import record_in
from partwise.stream import ContextOverflowError, ProviderError, stages
from partwise.stream.testing import ScriptedModel, call, cut, fail, think
from tests import refusals
from tests.simulated_claude import MODEL, STALE, Claude, working_for
from tests.stream.agent.runs import run, seen_in
from tests.synthetic import FORMATS

pytestmark = pytest.mark.anyio
TASK, RULES = "Read the whole log book.", "You keep the harbour's books."
WORDS = ["the", "ferry", "left", "Bodø", "at", "16:45", "in", "a", "gale", "with", "212", "passengers", "aboard"]


def prose(size, seed=0):
    return " ".join(random.Random(seed).choices(WORDS, k=size // 5))


def reader(size=lambda page: 4000):
    async def read(page: int) -> str:
        return prose(size(page), page)

    return read


def at(claude):
    return agent.Endpoint(claude, "anthropic-messages", model=MODEL)


async def work(claude, messages=None, read=None, **options):
    messages = [Message.user(TASK)] if messages is None else messages
    stream = at(claude).run(messages, [read or reader()], system=RULES, **{"max_steps": 500} | options)
    await seen_in(stream)
    return stream.response, messages


def records(messages):
    kept = (part for message in messages for part in message.content if type(part) is parts.Opaque)
    return list(filter(None, map(record_in, kept)))


def results(messages):
    return [part.content for message in messages if message.role == "tool" for part in message.content]


@pytest.mark.parametrize("anyio_backend", ["asyncio"])
async def test_400_steps_stay_within_the_window_and_on_the_cache():
    claude = Claude(working_for(400, width=lambda step: 24 if step % 50 == 7 else 1))
    read = reader(lambda page: random.Random(page).choice([300, 1000, 2000, 6000] if page % 50 != 7 else [500]))
    response, messages = await work(claude, read=read, context=agent.Context(tokens=80_000))
    assert (response.finish_reason, len(response.steps), claude.refused) == ("stop", 400, [])
    assert (max(claude.sizes) <= 80_000, claude.read / claude.input > 0.95) == (True, True)
    assert 3 <= len(records(messages)) == len(response.warnings) <= 10
    assert (response.usage.input_tokens, response.usage.output_tokens) == (claude.input, claude.output)
    assert response.messages == messages[1:] and all("cleared" not in result for result in results(messages))


async def test_a_run_that_asks_for_nothing_sends_no_cache_points_and_dies_of_the_overflow():
    claude, messages = Claude(working_for(99), window=9000), [Message.user(TASK)]
    with pytest.raises(ContextOverflowError):
        await agent.run(claude, "anthropic-messages", messages, [reader()], model=MODEL).collect()
    assert (claude.written, len(claude.refused), b"partwise" in history.dumps(messages)) == (0, 1, False)


@pytest.mark.parametrize("density", [2, 4, 7])
async def test_old_results_go_first_and_then_a_summary_stands_for_old_turns(density):
    claude = Claude(working_for(110), window=6600, density=density)
    response, messages = await work(claude, read=reader(lambda _: 900), context=agent.Context(tokens=6000))
    kinds = [record.summary is not None for record in records(messages)]
    assert (claude.refused, max(claude.sizes) <= 6000, kinds[0], any(kinds)) == ([], True, False, True)
    assert (len(kinds) < 25, response.usage.input_tokens) == (True, claude.input)
    for step, body in list(enumerate(claude.bodies))[1:]:
        assert (body["system"][0]["text"], body["messages"][0]["content"][0]["text"]) == (RULES, TASK)
        assert body["messages"][-1]["content"][0]["content"] == prose(900, step - 1)
    assert f"Summary {len(claude.summaries)}." in json.dumps(claude.bodies[-1])
    assert len(claude.summaries) < 2 or "Summary 1." in json.dumps(claude.summaries[1])


async def long_history(**context):
    claude = Claude(working_for(70), window=5000)
    _, messages = await work(claude, read=reader(lambda _: 150), context=agent.Context(4000, **context))
    return claude, messages


@pytest.mark.parametrize("is_async", [False, True])
async def test_a_function_can_write_the_summary(is_async):
    given = []

    def summarize(messages):
        given.append(messages)
        return f"Mine {len(given)}."

    async def later(messages):
        return summarize(messages)

    claude, _ = await long_history(summarize=later if is_async else summarize)
    assert (claude.summaries, claude.refused, f"Mine {len(given)}." in json.dumps(claude.bodies[-1])) == ([], [], True)
    assert (given[0][0].text, "Mine 1." in given[1][0].text) == (TASK, True)


async def test_a_summary_that_is_no_text_is_an_error_and_a_huge_one_is_cut():
    with pytest.raises(TypeError, match="summarize must return"):
        await long_history(summarize=lambda messages: None)
    claude, _ = await long_history(summarize=lambda messages: prose(90_000))
    assert (claude.refused, "characters were cut" in json.dumps(claude.bodies[-1])) == ([], True)


@pytest.mark.parametrize("format", FORMATS)
async def test_a_saved_history_goes_on_at_any_provider_with_no_new_summary(format):
    claude, messages = await long_history()
    saved, model = [*history.loads(history.dumps(messages)), Message.user("And now?")], ScriptedModel("Done.")
    response = await run(model, reader(), history=saved, format=format, context=agent.Context(8000)).collect()
    sent = json.dumps(model.requests[0])
    assert (f"Summary {len(claude.summaries)}." in sent, "Step 0." in sent, "partwise" in sent) == (True, False, False)
    assert not refusals.broken(format, model.requests[0])
    assert [one for one in response.warnings if "reasoning" not in one.message and "stand-in" not in one.message] == []


async def test_the_providers_count_serves_the_next_run_too():
    claude, messages = Claude(lambda *_: (prose(1500), []), window=9000, density=1), []
    for turn in range(14):
        messages = [*history.loads(history.dumps(messages)), Message.user(f"Question {turn}?")]
        await work(claude, messages, context=agent.Context(tokens=8000))
    assert (claude.refused, len(claude.sizes), bool(claude.summaries)) == ([], 14, True)


async def test_a_loop_of_ones_own_keeps_the_record_with_the_turn():
    claude, messages, read = Claude(working_for(40), window=6600), [Message.user(TASK)], agent.tool(reader())
    while True:
        response = await at(claude).call(messages, [read.definition], context=agent.Context(6000)).collect()
        messages.append(response.message)
        if not response.tool_calls:
            break
        messages.append(Message.tool(parts.ToolResult(response.tool_calls[0].tool_call_id, "read", prose(2000))))
    assert (claude.refused, len(claude.sizes), 0 < len(records(messages)) < 12) == ([], 40, True)


@pytest.mark.parametrize("tokens", [8000, None])
@pytest.mark.parametrize("size", [50_000, 3_000_000])
async def test_one_result_that_is_too_large_is_cut_and_says_so(tokens, size):
    claude = Claude(working_for(6), window=10_000)
    read = reader(lambda page: size if page == 2 else 500)
    response, messages = await work(claude, read=read, context=agent.Context(tokens))
    assert (response.finish_reason, bool(claude.refused), results(messages)[2]) == ("stop", not tokens, prose(size, 2))
    assert "characters were cut" in claude.bodies[3]["messages"][-1]["content"][0]["content"]
    assert STALE not in claude.refused and "is cut" in response.warnings[0].message


@pytest.mark.parametrize("tokens", [None, 1_000_000])
async def test_after_an_overflow_it_shortens_and_sends_again(tokens):
    claude = Claude(working_for(90), window=5000)
    response, messages = await work(claude, read=reader(lambda _: 700), context=agent.Context(tokens))
    assert (response.finish_reason, len(claude.sizes), len(claude.refused)) == ("stop", 90, len(records(messages)))
    assert STALE not in claude.refused and claude.summaries


async def test_overflows_end_in_an_error_after_a_few_and_nothing_is_recorded():
    _, messages = await work(Claude(working_for(60)))
    messages.append(Message.user("More."))
    model, context = ScriptedModel(*[fail(reason="context-overflow")] * 9), agent.Context(summarize=lambda _: "Short.")
    with pytest.raises(ContextOverflowError):
        await run(model, reader(), history=messages, context=context).collect()
    sizes = [len(json.dumps(body)) for body in model.requests]
    assert (len(sizes), len(records(messages)), sizes[0] > 2 * sizes[1] > 4 * sizes[2]) == (5, 0, True)


async def test_a_task_that_cannot_fit_warns_once_and_is_not_summed_up_at_every_step():
    claude = Claude(working_for(8))
    response, _ = await work(claude, [Message.user(prose(40_000))], reader(lambda _: 50), context=agent.Context(2000))
    assert (claude.summaries, ["cannot be shortened" in one.message for one in response.warnings]) == ([], [True])


async def test_a_fallback_is_tried_only_when_nothing_can_be_shortened():
    other = ScriptedModel("Elsewhere.")
    options = {"context": agent.Context(), "fallback": [agent.Endpoint(other, "gemini")]}
    response, _ = await work(Claude(working_for(30), window=9000), **options)
    assert (response.finish_reason, other.requests) == ("stop", [])
    response, _ = await work(Claude(working_for(1), window=9000), [Message.user(prose(90_000))], **options)
    assert response.text == "Elsewhere."


@pytest.mark.parametrize("mishap", [fail(503), ["Half", cut()]])
async def test_a_shortening_outlives_a_retry_and_stages_see_the_summary(mishap):
    _, messages = await work(Claude(working_for(60)), read=reader(lambda _: 50))
    messages.append(Message.user("More."))
    before, model = len(messages), ScriptedModel(fail(503), "The gist.", mishap, '["Done."]')
    options = {"retry": agent.Retry(delay=0), "stages": [stages.redact(["gist"])], "output": list[str]}
    size = history.estimate_tokens(messages)
    stream = run(model, reader(), history=messages, context=agent.Context(size - 100), **options)
    await seen_in(stream)
    assert (stream.response.output, [one.summary for one in records(messages)]) == (["Done."], ["The [redacted]."])
    assert stream.response.messages == messages[before:] and model.requests[2] == model.requests[3]
    assert list(model.requests[1]) == ["messages"]


@pytest.mark.parametrize(("asked", "sent"), [(None, False), (Options(truncate=True), True)])
async def test_ollama_is_asked_to_refuse_and_not_to_cut(asked, sent):
    model = ScriptedModel("Hi.", "Hi.")
    await run(model, format="ollama", context=agent.Context(), options=asked).collect()
    await run(model, format="ollama").collect()
    assert [(body.get("truncate"), body.get("shift")) for body in model.requests] == [(sent, sent), (None, None)]


async def test_after_an_edit_the_run_recovers_once_and_stays_recovered():
    claude = Claude(working_for(12))
    _, messages = await work(claude, max_steps=4)
    messages[0] = Message.user("Read only the log book's start.")
    response, _ = await work(claude, messages, max_steps=4)
    assert (claude.refused, [one.field for one in response.warnings]) == ([STALE], ["reasoning"])
    await work(claude, history.loads(history.dumps(messages)))
    assert (claude.refused, json.dumps(claude.bodies[-1]).count('"signature"')) == ([STALE], 7)


async def test_a_second_refusal_of_the_reasoning_is_raised():
    model = ScriptedModel([think("Hm."), call("read", {"page": 1})], *[fail(reason="stale-reasoning")] * 3)
    with pytest.raises(ProviderError) as raised:
        await run(model, reader(), format="anthropic-messages").collect()
    assert (raised.value.error.reason, model.remaining) == ("stale-reasoning", 1)


async def test_thinking_that_a_change_of_tools_has_spoiled_is_not_sent():
    def before_step(step):
        if step.number == 3:
            step.tools = [*step.tools, request.ToolDefinition("write")]

    claude = Claude(working_for(7))
    await work(claude, before_step=before_step)
    signed = [json.dumps(body).count('"signature"') for body in claude.bodies]
    assert (claude.refused, signed) == ([], [0, 1, 2, 0, 1, 2, 3])


async def test_the_consumer_hears_of_a_shortening_before_the_answer():
    claude = Claude(working_for(9))
    stream = at(claude).run(TASK, [reader()], context=agent.Context(6000))
    seen = await seen_in(stream)
    place = next(at for at, event in enumerate(seen) if type(event) is events.Custom)
    assert (type(seen[place - 2]), seen[place - 1].field) == (events.StartStep, "context")
    assert seen[place].kind == "partwise.shortening" and "old results are cleared" in seen[place - 1].message


@pytest.mark.parametrize("make", [lambda: agent.Context(0), lambda: agent.Context("9"), lambda: agent.Context(True)])
def test_a_size_must_be_a_number(make):
    with pytest.raises(ValueError, match="tokens=150_000"):
        make()
    with pytest.raises(TypeError, match=r"agent\.Context"):
        run(ScriptedModel(), context=150_000)
