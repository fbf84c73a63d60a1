"""A shortening loses as little as it can, and nothing for a request that fails anyway."""

import json

import pytest
from msgspec.structs import replace

from partwise import Message, agent, events, history, parts, request, stages
from partwise.codecs import outputs
from partwise.codecs._shortening.count import last_count
from partwise.stream import ContextOverflowError, ProviderError, decode
from partwise.stream.testing import ScriptedModel, call, fail
from partwise.stream.testing._model import RecordedResponse
from tests import synthetic
from tests.simulated_claude import Claude, working_for
from tests.stream.agent.runs import CHAT, run, seen_in
from tests.stream.agent.test_context import TASK, prose, reader, records, work
from tests.stream.agent.test_context_limits import chat_reply, talk

pytestmark = pytest.mark.anyio
SECRET = "The card is 4711."


def saying(text="Noted."):
    return lambda *_: (text, [])


async def shown(stream):
    return b"".join([data async for data in stream | stages.encode("ai-sdk-ui")])


async def hide(stream):
    async for event in stream:
        yield replace(event, delta=event.delta.replace("4711", "x")) if type(event) is events.TextDelta else event


HIDING = {"redact": stages.redact(r"\d{4}"), "map_text": stages.map_text(lambda text: text.replace("4711", "x"))}


@pytest.mark.parametrize("stage", [*HIDING.values(), hide], ids=[*HIDING, "own"])
@pytest.mark.parametrize("writer", ["model", "function", "transcript"])
async def test_a_stage_of_the_run_hides_text_in_the_summary(stage, writer):
    messages = [Message.user(TASK), Message.assistant(SECRET), *talk(8)]
    model = ScriptedModel(*{"model": [SECRET] * 2, "function": [], "transcript": [" "] * 2}[writer], "Done.")
    context = agent.Context(4500, (lambda _: SECRET) if writer == "function" else None)
    page = await shown(run(model, history=messages, context=context, stages=[stage]))
    assert (b"The card is" in page, b"4711" in page, "4711" in records(messages)[0].summary) == (True, False, False)


@pytest.mark.parametrize("stage", HIDING.values(), ids=HIDING)
async def test_a_stage_after_the_run_hides_text_in_the_summary_that_a_page_gets(stage):
    page = await shown(
        run(ScriptedModel("Done."), history=talk(8), context=agent.Context(4000, lambda _: SECRET)) | stage
    )
    assert (b"The card is" in page, b"4711" in page) == (True, False)


@pytest.mark.parametrize(("summary", "is_kept"), [(SECRET, False), ("Nothing to hide.", True)])
async def test_a_vendors_summary_that_must_be_hidden_is_dropped_with_a_warning(summary, is_kept):
    echo = parts.ProviderEcho("anthropic-messages", {"block": {"type": "compaction", "content": summary}})
    block = events.Custom("anthropic-messages.compaction", provider_echoes=(echo,))
    response = await (
        decode(outputs.encoder("ndjson").feed([block, events.Finish("stop")])) | HIDING["redact"]
    ).collect()
    assert (len(response.content), len(response.warnings)) == (is_kept, not is_kept)


@pytest.mark.parametrize(
    ("written", "inside"),
    [
        ("<think>Hm.</think>Short.", []),
        ("Hm.</think>Short.", []),
        ("<plan>Hm.</plan>Short.", [stages.think_tags("plan")]),
        ("Hm.</plan>Short.", [stages.think_tags("plan", start_inside=True)]),
    ],
)
async def test_a_thought_is_no_part_of_the_summary(written, inside):
    for turns, summarize in (([written] * 3, None), (["Done."], lambda _: "Short.")):
        messages = talk(8)
        await run(
            ScriptedModel(*turns), history=messages, context=agent.Context(4500, summarize), stages=inside
        ).collect()
        assert [record.summary for record in records(messages)] == ["Short."]


async def test_a_meter_and_a_pace_do_not_see_the_summary():
    meter, model = stages.Meter(), ScriptedModel("One two three.", fail(400))
    await seen_in(run(model, history=talk(8), context=agent.Context(4500), stages=[meter, stages.smooth(delay=1)]))
    assert (meter.time_to_first_token, model.remaining) == (None, 0)


@pytest.mark.parametrize("tokens", [None, 9500])
@pytest.mark.parametrize("size", [22_000, 34_000])
async def test_a_document_that_fits_is_read_whole_and_the_old_turns_go(tokens, size):
    claude, document = Claude(saying(), window=10_000), prose(size)
    messages = [*talk(10)[:-1], Message.user(document), Message.user("What is in the middle?")]
    await work(claude, messages, context=agent.Context(tokens))
    assert document in json.dumps(claude.bodies[0], ensure_ascii=False)


async def test_a_result_that_fits_is_read_whole_and_the_old_turns_go():
    claude = Claude(working_for(8), window=10_000)
    await work(claude, read=reader(lambda page: 18_000 if page == 6 else 3000), context=agent.Context(10_000))
    assert (claude.refused, claude.bodies[-1]["messages"][-1]["content"][0]["content"]) == ([], prose(18_000, 6))


@pytest.mark.parametrize("tokens", [None, 9000])
@pytest.mark.parametrize("size", [45_000, 400_000])
async def test_a_paste_that_cannot_fit_costs_the_chat_nothing(tokens, size):
    claude, context = Claude(saying(), window=10_000), agent.Context(tokens)
    messages = [*talk(8)[:-1], Message.user(prose(size))]
    before = list(messages)
    response, _ = await work(claude, messages, context=context)
    assert (response.error.reason, messages, response.content) == ("context-overflow", before, [])
    await work(claude, [*messages, Message.user("Never mind.")], context=context)
    assert all(f"Answer {n}." in json.dumps(claude.bodies[0]) for n in range(8))


async def test_a_paste_is_cut_also_if_the_chat_before_it_is_larger_still():
    messages = [*talk(100)[:-1], Message.user(prose(45_000)), Message.user("Never mind.")]
    response, _ = await work(Claude(saying(), window=10_000), messages, context=agent.Context(9000, lambda _: "So."))
    assert response.text == "Noted."


@pytest.mark.parametrize("tokens", [None, 1_000_000])
async def test_a_larger_fallback_gets_the_whole_chat(tokens):
    larger, messages = ScriptedModel("Read."), [*talk(8)[:-1], Message.user(prose(60_000))]
    settings = {"context": agent.Context(tokens), "fallback": [agent.Endpoint(larger, CHAT)]}
    response, _ = await work(Claude(saying(), window=10_000), messages, **settings)
    assert (response.text, records(messages), "Answer 0." in json.dumps(larger.requests)) == ("Read.", [], True)


async def test_an_overflow_that_comes_in_the_stream_records_nothing():
    created = {"type": "response.created", "response": {"id": "r", "status": "in_progress"}}
    refusal = {"type": "error", "code": "context_length_exceeded", "message": "Too long."}
    reads = [b"data: %b\n\n" % synthetic.dumps(frame) for frame in (created, refusal)]
    messages, context = talk(8), agent.Context(4000, lambda _: "Short.")
    with pytest.raises(ContextOverflowError):
        await run(ScriptedModel(*[reads] * 9), history=messages, format="openai-responses", context=context).collect()
    assert messages == talk(8)


async def test_a_shortening_that_meets_the_limit_outlives_another_fault():
    messages = talk(8)
    stream = run(ScriptedModel(fail(503)), history=messages, context=agent.Context(4000, lambda _: "Short."))
    await seen_in(stream)
    assert ([record.summary for record in records(messages)], stream.response.messages) == (["Short."], messages[-1:])


@pytest.mark.parametrize("reported", [lambda size, total: total, lambda size, total: 40 * size])
async def test_counts_far_above_the_request_cause_few_summaries(reported):
    class Inflating(Claude):
        async def __call__(self, body):
            reply = await super().__call__(body)
            told = reported(self.sizes[-1], self.input)
            reads = b"".join(reply).replace(b'"input_tokens":', b'"input_tokens":%d,"was":' % told)
            return RecordedResponse([reads])

    claude = Inflating(working_for(100))
    response, messages = await work(claude, context=agent.Context(30_000))
    assert (response.usage.input_tokens > 20 * claude.input, len(records(messages)) <= 8) == (True, True)


async def test_a_real_overflow_still_corrects_a_count_that_was_doubted():
    claude = Claude(working_for(30), window=9000, density=0.4)
    response, _ = await work(claude, read=reader(lambda _: 300), context=agent.Context(8000))
    assert (response.finish_reason, len(claude.sizes), bool(claude.refused)) == ("stop", 30, True)


async def test_a_high_count_is_believed_if_a_file_explains_it():
    messages = [Message.user("Read.", parts.Document.from_url("https://harbour.example/log.pdf"))]
    model = ScriptedModel(chat_reply(prompt_tokens=90_000, completion_tokens=2))
    await run(model, history=messages, context=agent.Context(100_000)).collect()
    assert last_count(messages).tokens == 90_002


@pytest.mark.parametrize("format", ["gemini", "gemini-interactions"])
async def test_what_a_providers_tool_fetched_is_not_the_context(format):
    usage = {"promptTokenCount": 5000, "toolUsePromptTokenCount": 7000, "candidatesTokenCount": 9}
    frame = {"candidates": [{"content": {"parts": [{"text": "Yes."}]}, "finishReason": "STOP"}], "usageMetadata": usage}
    if format != "gemini":
        usage = {"total_input_tokens": 5000, "total_tool_use_tokens": 7000, "total_output_tokens": 9}
        steps = [{"type": "model_output", "content": [{"type": "text", "text": "Yes."}]}]
        frame = {"id": "i", "object": "interaction", "status": "completed", "steps": steps, "usage": usage}
    messages, model = talk(8), ScriptedModel(synthetic.dumps(frame))
    response = await run(model, history=messages, format=format, context=agent.Context(10**5)).collect()
    assert (response.usage.input_tokens, last_count(messages).tokens) == (12_000, 5009)


@pytest.mark.parametrize("tokens", [10**4, 10**5, 10**6, 2**40])
@pytest.mark.parametrize("estimate", [1, 10**4, 2**40])
async def test_a_posted_count_buys_at_most_one_summary(tokens, estimate):
    messages, model = talk(30), ScriptedModel(*["Short."] * 99)
    told = parts.ProviderEcho("partwise.context", {"version": 1, "tokens": tokens, "estimate": estimate})
    messages[-2] = Message.assistant(parts.Document.from_url("https://harbour.example/a.pdf")).with_provider_echo(told)
    await run(model, history=messages, context=agent.Context(50_000)).collect()
    assert len(model.requests) <= 2


async def test_one_step_has_a_bound_on_its_summaries_and_says_what_they_left_out():
    answered = []

    async def send(body):
        is_summary = "<transcript>" in json.dumps(body)
        answered.append(is_summary)
        return await ScriptedModel(f"Summary {len(answered)}." if is_summary else next(turns))(body)

    turns = iter([fail(503), fail(reason="context-overflow"), "Done."])
    response = await run(send, history=talk(200), context=agent.Context(3000), retry=agent.Retry(delay=0)).collect()
    assert (response.text, 6 <= sum(answered) <= 8, "middle is not" in str(response.warnings)) == ("Done.", True, True)


def picture(name, size=100):
    return parts.Image.from_data(b"\x89PNG\r\n\x1a\n" + name.encode() * size, "image/png")


class Picky:
    """Refuses a request that has one of these files."""

    def __init__(self, *files, status=400, words="messages.0.content.1.image: image exceeds 5 MB maximum", turns=()):
        self.files, self.refusal, self.turns = files, fail(status, words), [*turns, *["Seen."] * 9]
        self.refused, self.bodies = 0, []

    def objects(self, body):
        return any(file.source.data in body for file in self.files)

    async def __call__(self, body):
        is_refused = self.objects(text := json.dumps(body))
        self.refused += is_refused
        self.bodies += [] if is_refused else [text]
        return await ScriptedModel(self.refusal if is_refused else self.turns.pop(0))(body)


@pytest.mark.parametrize("format", synthetic.FORMATS)
@pytest.mark.parametrize("context", [None, agent.Context(), agent.Context(50_000)])
async def test_a_chat_goes_on_without_a_refused_file_and_the_history_keeps_it(format, context):
    good, bad, larger = picture("good"), picture("bad"), picture("larger")
    send = Picky(bad)
    messages = [Message.user("This.", good), Message.assistant("Nice."), Message.user("These.", bad, larger)]
    with pytest.raises(ProviderError, match="5 MB"):
        await run(send, history=messages, format=format, context=context).collect()
    messages.append(Message.user("And now?"))
    response = await run(send, history=messages, format=format, context=context).collect()
    assert ["5 MB" in one.message for one in response.warnings if one.field == "files"] == [True]
    refused, saved = send.refused, [*history.loads(history.dumps(messages)), Message.user("And then?")]
    await run(send, history=saved, format=format, context=context).collect()
    assert (send.refused, saved[2]) == (refused, Message.user("These.", bad, larger))
    assert all(text in body for body in send.bodies for text in (good.source.data, larger.source.data, "left out"))


@pytest.mark.parametrize(
    ("status", "words"),
    [
        (400, "Request contains an invalid argument."),
        (400, "Unsupported MIME type: png"),
        (403, "You do not have permission to access the File"),
        (413, "Request exceeds the maximum size"),
        (500, "image input is not supported"),
    ],
)
async def test_a_run_goes_on_at_once_without_a_tools_refused_file(status, words):
    bad = picture("bad", 9000)
    send, tool = Picky(bad, status=status, words=words, turns=[call("look")]), agent.tool(lambda: bad, name="look")
    assert ((await run(send, tool, format="anthropic-messages").collect()).text, send.refused) == ("Seen.", 1)


async def test_of_too_many_files_the_oldest_go():
    class Counting(Picky):
        def objects(self, body):
            return body.count("image/png") > 5

    shots, send = [picture(str(n)) for n in range(6)], Counting(words="Too many images in the request.")
    messages = [one for shot in shots for one in (Message.user(shot), Message.assistant("So."))][:-1]
    await run(send, history=messages).collect()
    assert [shot.source.data in send.bodies[0] for shot in shots] == [False] * 2 + [True] * 4


async def test_no_file_is_lost_if_leaving_it_out_does_not_help_and_the_tries_are_bounded():
    messages = [*(Message.user(picture(str(n))) for n in range(50)), Message.user("Well?")]
    model, before = ScriptedModel(*[fail(400, "Could not process image")] * 99), list(messages)
    await seen_in(run(model, history=messages))
    assert (messages, 1 < len(model.requests) <= 13) == (before, True)


async def test_another_provider_still_gets_the_file_and_a_gateways_client_gets_the_refusal():
    messages, other = [Message.user(bad := picture("bad")), Message.user("Well?")], ScriptedModel("Seen.")
    with pytest.raises(ProviderError):
        await agent.call(
            Picky(bad), CHAT, messages, options=request.decode({"messages": [], "novel": 1}, CHAT).options
        ).collect()
    await run(Picky(bad), history=messages).collect()
    await run(other, history=[*messages, Message.user("And you?")], format="gemini").collect()
    assert (len(records(messages)), bad.source.data in json.dumps(other.requests)) == (1, True)


async def test_a_model_that_takes_no_images_leaves_them_to_a_fallback_and_to_other_models():
    shot, seeing = picture("shot"), ScriptedModel("Seen.", "Seen.")
    messages, blind = [Message.user(shot), Message.user("Well?")], Picky(shot, status=404, words="No image input.")
    await run(blind, history=list(messages), model="blind", fallback=[agent.Endpoint(seeing, CHAT)]).collect()
    await run(blind, history=messages, model="blind").collect()
    await run(seeing, history=[*messages, Message.user("And you?")], model="seeing").collect()
    assert [shot.source.data in json.dumps(body) for body in seeing.requests] == [True, True]


@pytest.mark.parametrize(("failures", "left_out"), [(1, []), (2, ["b"])])
async def test_a_failed_download_is_tried_once_more_and_then_costs_only_its_own_file(failures, left_out):
    links = [parts.Image.from_url(f"https://harbour.example/{name}.png") for name in "ab"]
    model = ScriptedModel(*[fail(400, "Timeout while downloading https://harbour.example/b.png")] * failures, "Seen.")
    await run(model, history=[Message.user(shot := picture("large"), *links), Message.user("Well?")]).collect()
    sent = json.dumps(model.requests[-1])
    assert ([name for name in "ab" if f"/{name}.png" not in sent], shot.source.data in sent) == (left_out, True)


@pytest.mark.parametrize("tokens", [None, 9000])
async def test_only_the_unanswered_message_that_is_too_large_is_cut(tokens):
    claude, document = Claude(saying(), window=10_000), prose(9000)
    messages = [*talk(2), Message.user(document), Message.user(prose(90_000)), Message.user("Forget the log.")]
    await work(claude, messages, context=agent.Context(tokens))
    assert (document in json.dumps(claude.bodies[0], ensure_ascii=False), tokens and claude.summaries) in [
        (True, None),
        (True, []),
    ]


@pytest.mark.parametrize("size", [60_000, 1_000_000])
async def test_a_chat_goes_on_after_a_result_and_a_paste_that_are_each_too_large(size):
    use, result = parts.ToolUse("c", "read", {}), parts.ToolResult("c", "read", prose(size))
    messages = [Message.user(TASK), Message.assistant(use), Message.tool(result), Message.user(prose(400_000))]
    claude = Claude(saying(), window=10_000)
    response, _ = await work(claude, [*messages, Message.user("Never mind.")], context=agent.Context())
    assert response.text == "Noted."


async def test_a_first_message_that_was_cut_until_it_just_fitted_does_not_fill_the_window_for_good():
    claude, messages = Claude(saying(prose(2000)), window=10_000), [Message.user(prose(280_000))]
    for number in range(8):
        messages.append(Message.user(f"Question {number}. {prose(2000)}"))
        response, _ = await work(claude, messages, context=agent.Context(summarize=lambda _: "So."))
        assert response.error is None


@pytest.mark.parametrize("tokens", [None, 8000])
async def test_two_pastes_that_are_each_too_large_are_both_cut(tokens):
    messages = [*talk(8)[:-1], Message.user(prose(50_000)), Message.user(prose(400_000)), Message.user("Never mind.")]
    response, _ = await work(Claude(saying(), window=10_000), messages, context=agent.Context(tokens))
    assert response.text == "Noted."
