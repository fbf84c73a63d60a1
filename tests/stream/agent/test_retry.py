from itertools import pairwise

import httpx
import pytest

from partwise.codecs import events, outputs, request
from partwise.codecs.assembler import assemble
from partwise.codecs.parts import Message
from partwise.stream import ProviderError, TruncatedError, agent, decode, stages
from partwise.stream.asgi import StreamResponse
from partwise.stream.testing import ScriptedModel, call, cut, fail, say, think
from tests import rich_streams, synthetic
from tests.loopback import serving
from tests.stream.agent.runs import CHAT, on_a_mock_clock, run, seen_in, timed
from tests.stream.agent.test_run import playing, tide, turn
from tests.stream.test_serving import run_node
from tests.support import kinds, sse
from tests.synthetic import FORMATS, INPUT_TOKENS
from tests.vendors import JUDGES

AT_ONCE = agent.Retry(delay=0)
TIDE = call("tide", {"at": "Vik"})
SPOILED = [think("Wrong thought."), say("Wrong words."), call("tide", {"at": "Wrong"}), say("Wrong end"), cut()]


async def waits(retry, *turns, **options):
    times = []
    await seen_in(run(timed(ScriptedModel(*turns), times), retry=retry, **options))
    return [later - earlier for earlier, later in pairwise(times)]


@on_a_mock_clock
async def test_the_wait_doubles_with_jitter_up_to_the_cap():
    first, again = [await waits(agent.Retry(6, delay=1, max_delay=10), *[fail()] * 9) for _ in range(2)]
    assert [least <= wait <= least * 1.25 for least, wait in zip([1, 2, 4, 8], first, strict=False)] == [True] * 4
    assert first[4:] == [pytest.approx(10)] and first[0] != again[0]


@on_a_mock_clock
async def test_retry_after_is_obeyed_up_to_the_cap():
    turns = fail(429, retry_after=7), fail(429, retry_after=3600), "Low."
    assert await waits(agent.Retry(max_delay=20), *turns) == [7, 20]


@on_a_mock_clock
async def test_a_fallback_goes_before_a_wait_beyond_the_cap():
    times = []
    other = agent.Endpoint(timed(ScriptedModel("Low."), times), "gemini")
    assert (await waits(agent.Retry(), fail(429, retry_after=3600), fallback=[other]), times) == ([], [0])


@on_a_mock_clock
async def test_each_step_has_its_own_tries_and_begins_at_the_first_endpoint():
    first, other = ScriptedModel(fail(), fail(), fail(), "Low."), ScriptedModel(fail(), TIDE)
    response = await run(first, tide, retry=agent.Retry(2), fallback=[agent.Endpoint(other, CHAT)]).collect()
    assert (response.text, first.remaining, other.remaining, len(response.warnings)) == ("Low.", 0, 0, 4)


@pytest.mark.anyio
@pytest.mark.parametrize(("status", "falls_back"), [(400, False), (401, True)])
async def test_a_lasting_fault_is_not_tried_again_and_a_bad_request_not_elsewhere(status, falls_back):
    first, other = ScriptedModel(fail(status), "No."), ScriptedModel("Low.")
    stream = run(first, retry=AT_ONCE, fallback=[agent.Endpoint(other, CHAT)])
    await seen_in(stream)
    assert (first.remaining, stream.response.text) == (1, "Low." if falls_back else "")


@pytest.mark.anyio
async def test_when_the_tries_are_spent_the_last_fault_is_raised_with_what_came():
    with pytest.raises(TruncatedError) as raised:
        await run(ScriptedModel(fail(), SPOILED, ["Last", cut()]), retry=AT_ONCE).collect()
    assert (raised.value.response.text, len(raised.value.response.content)) == ("Last", 1)


@pytest.mark.anyio
async def test_the_calls_of_a_turn_that_failed_are_not_pending():
    stream = run(ScriptedModel(SPOILED), tide, format="anthropic-messages")
    await seen_in(stream)
    assert stream.response.tool_calls and not stream.response.pending


@pytest.mark.anyio
@pytest.mark.parametrize("format", FORMATS)
async def test_before_any_content_the_consumer_sees_only_a_warning(format):
    frames = synthetic.frames(format, turn(0))
    failing = playing([], frames[:1] if format == "anthropic-messages" else [OSError("reset")], frames)
    start, first, second, *rest = await seen_in(run(failing, format=format, retry=AT_ONCE))
    plain = await seen_in(run(playing(frames), format=format))
    assert (kinds([first, second]), first.field, [start, *rest[:-2]]) == (["warning"] * 2, "retry", plain[:-2])


@pytest.mark.anyio
@pytest.mark.parametrize("format", FORMATS)
async def test_after_content_the_step_is_taken_back_and_goes_on_in_any_format(format):
    history, first, other = [Message.user("Go")], ScriptedModel([think("Hm."), TIDE], SPOILED), ScriptedModel("Low.")
    stream = run(first, tide, history=history, format="anthropic-messages", fallback=[agent.Endpoint(other, format)])
    assert kinds(await seen_in(stream)).count("reset-step") == 1
    assert kinds(stream.response.content) == ["reasoning", "tool-call", "tool-result", "text"]
    assert (history[1:], stream.response.text) == (stream.response.messages, "Low.")
    JUDGES[format](other.requests[0])
    assert "Wrong" not in str(other.requests) and "low at Vik" in str(other.requests)


@pytest.mark.anyio
async def test_a_model_that_stops_on_an_error_of_its_own_is_tried_again():
    malformed = sse(rich_streams.gemini({"text": "Wrong"}, finishReason="MALFORMED_FUNCTION_CALL"))
    send = playing([malformed], turn(0), format="gemini")
    assert (await run(send, format="gemini", retry=AT_ONCE).collect()).text == "Step 0."


@pytest.mark.anyio
@pytest.mark.parametrize("ends_well", [True, False])
async def test_usage_counts_the_failed_tries(ends_well):
    short = synthetic.frames("anthropic-messages", turn(0))[:-3]
    send = playing(short, turn(0, ("tide", {"at": "Vik"})), short, short, turn(1) if ends_well else short)
    stream = run(send, tide, format="anthropic-messages", retry=AT_ONCE)
    last = (await seen_in(stream))[-1]
    assert (last.usage.input_tokens, stream.response.usage) == (5 * INPUT_TOKENS, last.usage)
    assert stream.response.steps[0].usage.input_tokens == 2 * INPUT_TOKENS


@pytest.mark.anyio
async def test_a_single_call_retries_without_steps_and_leaves_its_messages():
    messages, model = [Message.user("Go")], ScriptedModel(fail(), SPOILED, ["Low.", TIDE])
    stream = agent.call(model, CHAT, messages, [request.ToolDefinition("tide")], retry=AT_ONCE)
    assert not {"start-step", "finish-step"} & set(kinds(await seen_in(stream)))
    assert (kinds(stream.response.content), stream.response.text, len(messages)) == (["text", "tool-call"], "Low.", 1)
    with pytest.raises(ProviderError):
        await agent.call(ScriptedModel(fail(), "Low."), CHAT, messages).collect()


def spoiled_run(spoiled=SPOILED):
    """Without `spoiled`, the same answers come with no fault."""
    first, second = (
        [think("Hm.", signature="c2ln"), "<think>So.</think>Low at 16:45.", call("tide", {"at": "Vik"}, id="c")],
        '{"low": true}',
    )
    turns = [spoiled, first, spoiled, second] if spoiled else [first, second]
    return run(ScriptedModel(*turns), tide, format="anthropic-messages", retry=AT_ONCE)


STAGES = {
    "think_tags": stages.think_tags(),
    "tool_tags": stages.tool_tags(),
    "partial_json": stages.partial_json(),
    "partial_json of text": stages.partial_json(of="text"),
    "redact": stages.redact(r"\d\d:\d\d"),
    "drop_reasoning": stages.drop_reasoning(),
    "map_text": stages.map_text(str.upper),
    "smooth": stages.smooth(delay=1e-6),
    "coalesce": stages.coalesce(999),
    "coalesce by time": stages.coalesce(interval=9),
    "Meter": stages.Meter(),
}


@pytest.mark.anyio
@pytest.mark.parametrize("name", STAGES)
@pytest.mark.parametrize(
    "words", [None, "<think>Wrong", "<thi", "at 16:", '{"low": [', '<tool_call>{"name": "a"', "```\n"]
)
async def test_a_stage_forgets_a_step_that_is_taken_back(name, words):
    spoiled = await seen_in(spoiled_run([words, cut()] if words else SPOILED) | STAGES[name])
    clean = await seen_in(spoiled_run(None) | STAGES[name])
    assert kinds(spoiled).count("reset-step") == 2
    assert assemble(spoiled).content == assemble(clean).content
    last_values = [[event.value for event in seen if isinstance(event, events.Data)][-1:] for seen in (spoiled, clean)]
    assert last_values[0] == last_values[1] or name == "partial_json"


@pytest.mark.anyio
@pytest.mark.parametrize("stage", [stages.assemble(), stages.convert("parts")], ids=["assemble", "convert"])
async def test_content_that_is_taken_back_is_never_handed_on(stage):
    spoiled = [item async for item in spoiled_run() | stages.redact("x") | stage]
    assert spoiled == [item async for item in spoiled_run(None) | stage]


@pytest.mark.anyio
async def test_the_relay_takes_a_step_back():
    direct = spoiled_run()
    relayed = await decode(direct | stages.encode("sse"), "partwise").collect()
    assert relayed == direct.response and "Wrong" not in str(relayed.content)


@pytest.mark.anyio
@pytest.mark.parametrize("protocol", [name for name in outputs.OUTPUTS if name in FORMATS])
async def test_a_protocol_that_cannot_take_output_back_ends_in_its_error(protocol):
    def through_a_gateway(model):
        return decode(run(model, retry=AT_ONCE) | stages.encode(protocol, on_error=id, on_warning=id), protocol)

    model = ScriptedModel(["Wrong", cut()], "Low.")
    with pytest.raises(ProviderError) as raised:
        await through_a_gateway(model).collect()
    assert (raised.value.response.text, raised.value.retryable, model.remaining) == ("Wrong", True, 1)
    assert (await through_a_gateway(ScriptedModel(fail(), "Low.")).collect()).text == "Low."


@pytest.mark.anyio
async def test_a_real_connection_that_is_reset_or_stalls_is_tried_again(server):
    frames = synthetic.frames(CHAT, turn(0))
    server.script.append(lambda exchange: (exchange.begin(), exchange.write(*frames[:3]), exchange.reset()))
    server.will_stall_after(frames[:3])
    server.default = lambda exchange: exchange.reply(frames)
    async with httpx.AsyncClient(trust_env=False) as client:

        def send(body):
            return client.send(client.build_request("POST", server.url, json=body), stream=True)

        response = await run(send, retry=agent.Retry(9, delay=0), idle_timeout=0.5).collect()
    assert (response.text, response.reasoning) == ("Step 0.", "Thought 0.")


@pytest.mark.node
def test_use_chat_drops_a_step_that_is_taken_back():
    def parts_shown(spoiled):
        async def app(scope, receive, send):
            await StreamResponse(spoiled_run(spoiled), "ai-sdk-ui", on_warning=id)(scope, receive, send)

        with serving(app) as url:
            shown = run_node("use_chat.mjs", url)
        assert shown["errors"] == []
        return [(part["type"], part.get("text"), part.get("output")) for part in shown["message"]["parts"]]

    assert parts_shown(SPOILED) == parts_shown(None)


@pytest.mark.anyio
@pytest.mark.parametrize(
    ("message", "falls_back"),
    [
        ("Your credit balance is too low to access the API.", True),
        ("prompt is too long: 9000 tokens > 8000 maximum", True),
        ("API key not valid. Please pass a valid API key.", True),
        ("messages.1: roles must alternate", False),
    ],
)
async def test_a_400_reaches_the_fallback_by_its_reason_and_is_not_tried_again(message, falls_back):
    first, spare = ScriptedModel(fail(400, message)), ScriptedModel("So.")
    await seen_in(run(first, retry=agent.Retry(3, 0), fallback=[agent.Endpoint(spare, "gemini")]))
    assert (len(first.requests), len(spare.requests)) == (1, falls_back)


@on_a_mock_clock
async def test_a_wait_of_just_the_cap_goes_before_a_fallback():
    turns, other = (fail(429, retry_after=20), "Low."), agent.Endpoint(ScriptedModel("High."), CHAT)
    assert await waits(agent.Retry(max_delay=20), *turns, fallback=[other]) == [20]
