"""Shortening where the estimate is far from the count, where a summary fails, and where the user says too much."""

import json

import msgspec
import pytest

from partwise import Message, Options, agent, history, parts
from partwise.codecs._shortening.count import last_count
from partwise.codecs._shortening.plan import with_record
from partwise.codecs._shortening.record import ShorteningRecord
from partwise.codecs.request import encode
from partwise.stream.testing import ScriptedModel, call, fail, think
from tests import synthetic
from tests.simulated_claude import Claude, working_for
from tests.stream.agent.runs import CHAT, run
from tests.stream.agent.test_context import TASK, prose, reader, records, work

pytestmark = pytest.mark.anyio
PDF = parts.Document.from_data(bytes(5_000_000), "application/pdf")


def chat_reply(text="Done.", reason="stop", **usage):
    choice = {"index": 0, "delta": {"role": "assistant", "content": text}, "finish_reason": reason}
    return synthetic.frame(CHAT, {"id": "c", "choices": [choice], "usage": usage or None}) + b"data: [DONE]\n\n"


def talk(turns, size=2000):
    said = ([Message.assistant(f"Answer {n}. {prose(size, n)}"), Message.user(f"Question {n}?")] for n in range(turns))
    return [Message.user(TASK), *(message for pair in said for message in pair)]


async def test_a_file_of_many_bytes_and_few_tokens_is_sent():
    def fetch():
        return PDF

    model = ScriptedModel(call("fetch"), "Read.")
    response = await run(model, fetch, format="anthropic-messages", context=agent.Context(30_000)).collect()
    assert (response.warnings, PDF.source.data in json.dumps(model.requests[1])) == ([], True)


async def test_a_low_count_is_believed_if_files_explain_it():
    picture = parts.Image.from_data(b"x", "image/png")
    messages = [Message.user("Look.", *[picture] * 10)]
    for _ in range(3):
        model = ScriptedModel(chat_reply(prompt_tokens=85 * len(messages) * 5, completion_tokens=2))
        response = await run(model, history=messages, context=agent.Context(30_000)).collect()
        messages = [*history.loads(history.dumps(messages)), Message.user("And these?", *[picture] * 10)]
    assert (response.warnings, records(messages)) == ([], [])


async def test_a_stored_count_that_is_far_below_the_text_is_not_believed():
    messages = talk(20)
    told = parts.ProviderEcho("partwise.context", {"version": 1, "tokens": 1, "estimate": 10**6})
    messages[-2] = msgspec.structs.replace(messages[-2], provider_echoes=(told,))
    await run(ScriptedModel("Hi."), history=messages, context=agent.Context(4000, lambda _: "Short.")).collect()
    assert [record.summary for record in records(messages)] == ["Short."]


@pytest.mark.parametrize(
    ("format", "summary"), [("openai-responses", "Short."), ("gemini", "Short."), ("anthropic-messages", None)]
)
async def test_reasoning_that_is_sealed_is_sized_and_so_is_shortened(format, summary):
    """Claude needs no summary: clearing results spoils its thinking, which then stays out."""
    turns = ([think("Hm.", signature="U0VBTEVE" * 3000), call("read", {"page": n})] for n in range(10))
    messages = [Message.user(TASK)]
    await run(ScriptedModel(*turns), reader(), history=messages, format=format, max_steps=10).collect()
    assert 40_000 < history.estimate_tokens(messages) < 50_000
    context = agent.Context(38_000, lambda _: "Short.")
    model = ScriptedModel("Done.")
    await run(model, reader(), history=messages, format=format, context=context).collect()
    assert [record.summary for record in records(messages)] == [summary]
    assert json.dumps(model.requests).count("U0VBTEVE" * 3000) <= 2


async def test_reasoning_that_does_not_come_back_is_not_counted():
    usage = {"prompt_tokens": 10, "completion_tokens": 9005, "completion_tokens_details": {"reasoning_tokens": 9000}}
    messages = [Message.user(TASK)]
    await run(ScriptedModel(chat_reply(**usage)), history=messages, context=agent.Context(8000)).collect()
    assert last_count(messages).tokens == 15


@pytest.mark.parametrize(
    ("text", "reason", "is_used"),
    [("I cannot.", "content_filter", False), (" ", "stop", False), ("So f", "length", True)],
)
async def test_a_summary_that_was_not_finished_warns_and_the_transcript_stands_in(text, reason, is_used):
    messages, model = talk(12, 200), ScriptedModel(chat_reply(text, reason), "Done.")
    messages[1] = Message.assistant(*[parts.Thinking(prose(9000))], "Answer 0.")
    response = await run(model, history=messages, context=agent.Context(3000)).collect()
    [summary] = [record.summary for record in records(messages)]
    assert ("Answer 0." in summary, summary.startswith(text)) == (True, is_used)
    assert ["did not finish" in warning.message for warning in response.warnings] == [True, False]


async def test_a_summary_is_asked_to_fit_the_runs_token_limit():
    model = ScriptedModel(*["Short."] * 9)
    await run(model, history=talk(20), context=agent.Context(9000), options=Options(max_tokens=100)).collect()
    assert "at most 51 words" in json.dumps(model.requests[0])


async def test_a_retry_goes_on_with_the_piece_of_the_summary_that_failed():
    model = ScriptedModel("One.", fail(503), *["Later."] * 9)
    await run(model, history=talk(20), context=agent.Context(6000), retry=agent.Retry(delay=0)).collect()
    assert model.requests[0] != model.requests[1] == model.requests[2]


@pytest.mark.parametrize("tokens", [None, 8000])
@pytest.mark.parametrize("earlier", [0, 5])
@pytest.mark.parametrize("pasted", [prose(400_000), PDF], ids=["text", "file"])
async def test_a_chat_goes_on_after_a_message_that_could_not_fit(tokens, earlier, pasted):
    claude, context = Claude(lambda *_: (prose(3000), []), window=10_000), agent.Context(tokens)
    messages = [*talk(earlier)[:-1], Message.user("Here:", pasted)]
    response, _ = await work(claude, messages, context=context)
    assert response.error.reason == "context-overflow"
    messages.append(Message.user("Never mind."))
    response, _ = await work(claude, messages, context=context)
    sent = json.dumps(claude.bodies[0])
    assert ("Never mind." in sent, "too large" in sent, "unanswered" in str(response.warnings)) == (True, True, True)
    for turn in range(20):  # and a later summary does not bring it back
        messages = [*history.loads(history.dumps(messages)), Message.user(f"And {turn}?")]
        await work(claude, messages, context=context)
    assert (len(claude.sizes), Message.user("Here:", pasted) in messages) == (21, True)


async def test_a_message_is_not_cut_unless_the_provider_refuses_it():
    claude, messages = Claude(working_for(1)), [Message.user(prose(40_000)), Message.user("Sum it up.")]
    await work(claude, messages, context=agent.Context(2000))
    assert (records(messages), prose(40_000) in claude.bodies[0]["messages"][0]["content"][0]["text"]) == ([], True)


@pytest.mark.parametrize("is_answered", [False, True])
async def test_a_correction_does_not_take_the_place_of_what_the_user_asked(is_answered):
    messages = talk(2)
    model = ScriptedModel("No JSON.", "Nor this.", "[1]")
    await run(model, history=messages, output=list[int]).collect()
    sent = json.dumps(
        encode(with_record(messages[: None if is_answered else -1], ShorteningRecord(1, 0, "S.")), CHAT).body
    )
    assert ("Question 1?" in sent, sent.count("cannot be used")) == (True, 0 if is_answered else 1)
