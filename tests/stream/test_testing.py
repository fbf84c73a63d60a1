import json
from typing import get_args

import pytest

from partwise.codecs import events
from partwise.codecs.formats import FORMATS
from partwise.codecs.parts import Message
from partwise.stream import ContextOverflowError, ProviderError, StreamError, TruncatedError, agent, decode, decode_sync
from partwise.stream.testing import ScriptedModel, call, cut, fail, say, think
from tests import synthetic
from tests.support import check_well_formed
from tests.vendors import JUDGES

pytestmark = pytest.mark.anyio
in_each_format = pytest.mark.parametrize("format", FORMATS)


def tide(at: str) -> str:
    return f"low at {at}"


def run(model, format="openai-chat", **options):
    return agent.run(model, format, [Message.user("Tides?")], [tide], **options)


@in_each_format
async def test_a_script_plays_in_the_runs_format_and_its_signature_comes_back(format):
    asking = [think("Two harbours.", signature="c2ln"), "Let me see.", *(call("tide", {"at": at}) for at in "ÅB")]
    model = ScriptedModel(asking, [think("Done."), say("Lo", "w.")])
    async with run(model, format) as stream:
        seen = [event async for event in stream]
    check_well_formed(seen)
    assert [event for event in seen if isinstance(event, events.Warning)] == []
    assert [event.delta for event in seen if isinstance(event, events.TextDelta)] == ["Let ", "me ", "see.", "Lo", "w."]
    results = [(event.tool_call_id, event.output.value) for event in seen if isinstance(event, events.ToolResult)]
    assert results == [("call_1", "low at Å"), ("call_2", "low at B")]
    assert [step.finish_reason for step in stream.response.steps] == ["tool-calls", "stop"]
    assert stream.response.steps[1].usage.output_tokens == 3
    assert (len(model.requests), model.remaining) == (2, 0)
    assert ('"c2ln"' in json.dumps(model.requests[1])) == (format != "ollama")
    JUDGES[format](model.requests[1])


@in_each_format
@pytest.mark.parametrize("before", [[], ["So far"]])
@pytest.mark.parametrize(("status", "retryable"), [(429, True), (400, False)])
async def test_a_failure_has_its_status_and_advice(format, before, status, retryable):
    with pytest.raises(ProviderError) as raised:
        await decode(await ScriptedModel([*before, fail(status, "No.", retry_after=1.5)])({}), format).collect()
    error = raised.value.error
    assert (error.status or error.code, error.retryable, error.retry_after) == (status, retryable, 1.5)
    assert ("No." in error.message, raised.value.response.text) == (True, "".join(before))


@in_each_format
@pytest.mark.parametrize("before", [[], ["So far"]])
async def test_each_reason_is_scripted_in_the_formats_own_words(format, before):
    for reason in get_args(events.ErrorReason):
        with pytest.raises(ProviderError) as raised:
            await run(ScriptedModel([*before, fail(message="Mine.", retry_after=2, reason=reason)]), format).collect()
        error = raised.value.error
        assert (error.reason, error.retry_after, raised.value.response.text) == (reason, 2, "".join(before))
        assert error.message.endswith(" Mine.") and error.retryable == (reason in ("rate-limit", "overloaded"))
        assert isinstance(raised.value, ContextOverflowError) == (reason == "context-overflow")


@pytest.mark.parametrize(("format", "status"), [("anthropic-messages", 400), ("openai-chat", 429)])
def test_a_reason_has_the_status_that_the_vendor_gives_it(format, status):
    with pytest.raises(ProviderError, match=f"HTTP {status}"):
        decode_sync(ScriptedModel(fail(reason="funds")).reply({}), format).collect()


@in_each_format
@pytest.mark.parametrize("before", [[], ["So far"], [think("Hm")], [call("tide", {"at": "Å"})]])
async def test_a_cut_turn_is_truncated_and_runs_no_tool(format, before):
    with pytest.raises(TruncatedError) as raised:
        await run(ScriptedModel([*before, cut()]), format).collect()
    assert "low at" not in str(raised.value.response.content)


async def test_each_try_takes_a_turn_even_at_a_fallback_of_another_format():
    model = ScriptedModel(ConnectionError("refused"), ["Hi", fail(503)], "Low.")
    stream = run(model, retry=agent.Retry(2, 0), fallback=[agent.Endpoint(model, "gemini")])
    assert (await stream.collect()).text == "Low."
    assert ["contents" in body for body in model.requests] == [False, False, True]


async def test_a_script_that_has_run_out_says_so_and_is_not_retried():
    model = ScriptedModel(call("tide", {"at": "Å"}))
    with pytest.raises(StreamError, match="the script has run out: request 2 came, and it has 1 turn"):
        await run(model, retry=agent.Retry(3, 0)).collect()
    assert len(model.requests) == 2


@in_each_format
def test_a_reply_is_read_synchronously_in_the_models_own_format(format):
    response = decode_sync(ScriptedModel([think("Hm."), " a\n b "], format=format).reply({})).collect()
    assert response.text == " a\n b "
    assert {echo.provider for part in response.content for echo in part.provider_echoes} <= {format}


async def test_broken_input_is_an_invalid_call():
    response = await decode(await ScriptedModel(call("tide", '{"at'))({}), "anthropic-messages").collect()
    assert [(item.input, item.invalid) for item in response.content] == [('{"at', True)]


@pytest.mark.parametrize(
    ("mistake", "advice"),
    [
        (lambda: ScriptedModel([["a"], ["b"]]), "for two turns"),
        (lambda: ScriptedModel(["a", cut]), r"cut\(\)"),
        (lambda: ScriptedModel([fail(), "a"]), "an argument of its own"),
        (lambda: call(tide), r"call\('tide'"),
        (lambda: say({"a": 1}), "json.dumps"),
        (lambda: fail("Busy."), r"fail\(503"),
        (lambda: fail(reason="overflow"), "one of context-overflow"),
    ],
)
def test_a_wrong_script_is_refused_when_it_is_written(mistake, advice):
    with pytest.raises((TypeError, ValueError), match=advice):
        mistake()


@pytest.mark.parametrize("format", synthetic.FORMATS)
async def test_recorded_bytes_are_replayed_as_they_are(format):
    reads = synthetic.frames(format)
    model, expected = ScriptedModel(reads, b"".join(reads), reads), decode_sync(reads, format).collect()
    assert [read async for read in await model({})] == reads
    assert await decode(await model({})).collect() == expected
    assert decode_sync(model.reply({}), format).collect() == expected


async def test_a_run_goes_on_from_a_binary_recording_to_a_scripted_turn():
    recording = b"".join(synthetic.frames("bedrock-converse"))
    assert recording.startswith(b"\0")
    response = await run(ScriptedModel(recording, "Low."), "bedrock-converse").collect()
    assert [step.finish_reason for step in response.steps] == ["tool-calls", "stop"]


def test_a_recording_cannot_be_mixed_with_actions():
    with pytest.raises(TypeError, match="bytes alone"):
        ScriptedModel([b"data: {}", cut()])
