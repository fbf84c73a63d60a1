import msgspec
import pydantic
import pytest

from partwise.codecs import outputs, request
from partwise.codecs.parts import Message
from partwise.stream import OutputError, decode, stages
from partwise.stream.testing import ScriptedModel, call
from tests.stream.agent.runs import check_sendable, run, seen_in
from tests.stream.agent.test_run import tide
from tests.synthetic import FORMATS
from tests.vendors import JUDGES

pytestmark = pytest.mark.anyio


class Booking(msgspec.Struct):
    seats: int


class Ticket(pydantic.BaseModel):
    seats: int


@pytest.mark.parametrize("format", FORMATS)
async def test_the_provider_gets_the_schema_and_the_answer_has_the_type(format):
    model = ScriptedModel(["Looking.", call("tide", {"at": "Vik"})], '{"seats": 2}')
    assert (await run(model, tide, format=format, output=Booking).collect()).output == Booking(2)
    JUDGES[format](model.requests[0])
    assert "seats" in str(model.requests[0])


@pytest.mark.parametrize(
    ("type", "text", "value"),
    [
        (Booking, '```json\n{"seats": 2.0}\n```', Booking(2)),
        (list[Booking], '{"value": [{"seats": 2}]}', [Booking(2)]),
        (Ticket, '{"seats": 2}', Ticket(seats=2)),
        (list[int], "[]", []),
        (bool, '{"value": false}', False),
        (int | None, '{"value": null}', None),
    ],
)
async def test_an_answer_may_be_fenced_or_of_any_type(type, text, value):
    assert (await run(ScriptedModel(text), output=type).collect()).output == value


@pytest.mark.parametrize("format", FORMATS)
async def test_an_answer_that_does_not_fit_is_sent_back_with_the_reason(format):
    history, model = [Message.user("Go")], ScriptedModel([], '{"seats": "two"}', '{"seats": 2}')
    assert (await run(model, history=history, format=format, output=Booking).collect()).output == Booking(2)
    assert "not JSON" in str(model.requests[1]) and "$.seats" in str(model.requests[2])
    check_sendable(history[:-1], format, [])


@pytest.mark.parametrize(("options", "requests"), [({}, 3), ({"output_retries": 0}, 1), ({"max_steps": 2}, 2)])
async def test_after_a_bounded_number_of_misfits_the_run_ends_in_a_typed_error(options, requests):
    model = ScriptedModel(*["{}"] * 9)
    with pytest.raises(OutputError, match="seats") as raised:
        await run(model, output=Booking, **options).collect()
    response = raised.value.response
    assert (len(model.requests), len(response.steps), response.output) == (requests, requests, None)
    assert response.usage.input_tokens == sum(step.usage.input_tokens for step in response.steps)


async def test_a_run_that_ends_before_its_answer_is_an_error_unless_it_waits():
    last = (await seen_in(run(ScriptedModel(call("tide", {"at": "Å"})), tide, output=Booking, max_steps=1)))[-1]
    assert (last.kind, last.retryable) == ("output", False)
    paused = await run(ScriptedModel(call("locate")), request.ToolDefinition("locate"), output=Booking).collect()
    assert (paused.output, len(paused.pending)) == (None, 1)


@pytest.mark.parametrize("type", [Booking, Ticket])
@pytest.mark.parametrize("protocol", outputs.OUTPUTS)
async def test_the_answer_passes_a_stage_as_it_is_and_stops_no_output(type, protocol):
    staged = run(ScriptedModel('{"seats": 2}'), output=type) | stages.smooth(delay=0)
    written = [data async for data in staged | stages.encode(protocol)]
    assert staged.response.output == type(seats=2) and b"seats" in b"".join(written)
    if protocol in ("sse", "ndjson"):
        assert (await decode(written, "partwise").collect()).output == {"seats": 2}


async def test_a_nested_run_gives_its_typed_answer():
    def book():
        return run(ScriptedModel('{"seats": 2}'), output=Ticket)

    response = await run(ScriptedModel(call("book"), "Done."), book).collect()
    assert response.messages[1].content[0].content == {"seats": 2}


async def test_an_unwrapped_mapping_keeps_its_key_named_value():
    response = await run(ScriptedModel('{"value": 1, "other": 2}'), output=dict[str, int]).collect()
    assert response.output == {"value": 1, "other": 2}


async def test_a_forced_tool_stays_lifted_when_the_user_speaks_after_an_answer_that_did_not_fit():
    model, history = ScriptedModel(call("tide", {"at": "Vik"}), "Two.", '{"seats": 2}'), [Message.user("Go")]

    def interject(step):
        history.extend([Message.user("By the window.")] * (step == 2))

    options = request.Options(tool_choice="required")
    await run(model, tide, history=history, options=options, output=Booking, route=interject).collect()
    assert [body["tool_choice"] for body in model.requests] == ["required", "auto", "auto"]


@pytest.mark.parametrize("said", ['Here it is:\n```json\n{"seats": 2}\n```\nEnjoy!', '```\n{"seats": 2}```'])
async def test_a_model_that_takes_no_schema_is_asked_in_words_and_may_answer_in_a_fence(said):
    model = ScriptedModel(call("tide"), said)
    response = await run(model, tide, provider="deepseek", model="deepseek-chat", output=Booking).collect()
    assert (response.output, "seats" in model.requests[0]["messages"][0]["content"]) == (Booking(2), True)
