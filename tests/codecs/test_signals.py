"""What decides behaviour is a declared field, and its released key in the metadata is still read and written."""

import copy
import json
import pickle

import msgspec
import pydantic
import pytest
from msgspec.structs import replace

from partwise import Message, Response, decode, decode_sync, events, request, stages
from partwise.codecs import outputs
from partwise.codecs.assembler import assemble
from partwise.codecs.convert import from_ai_sdk, to_ai_sdk
from partwise.stream.testing import ScriptedModel, call
from tests import synthetic
from tests.stream.agent.runs import run, seen_in
from tests.support import run_decoder

pytestmark = pytest.mark.anyio
CLAUDE = "anthropic-messages"
NEW_FIELDS = ("declines", "declined", "exception", "lateEchoes", "typedOutput")


def without_metadata(seen):
    return [replace(one, provider_metadata={}) if hasattr(one, "provider_metadata") else one for one in seen]


def as_released(seen):
    saved = [{key: value for key, value in one.items() if key not in NEW_FIELDS} for one in msgspec.to_builtins(seen)]
    return msgspec.convert(saved, list[events.Event])


def relayed(seen):
    return list(decode_sync([outputs.encoder("ndjson", error_details=True).feed(without_metadata(seen))]))


@pytest.fixture(params=[without_metadata, as_released, relayed])
def passed_on(request):
    return request.param


def frames(*values):
    return [b"data: %b\n\n" % synthetic.dumps(value) for value in values]


def declining():
    blocks = [{"type": "tool_use", "id": "c", "name": "book", "input": {}}, {"type": "fallback", "to": {"model": "b"}}]
    message = {"type": "message", "id": "m", "content": [*blocks, {"type": "text", "text": "No."}]}
    return run_decoder(frames(message | {"stop_reason": "end_turn", "usage": {"input_tokens": 5}}), CLAUDE)


def test_a_declined_call_stays_declined(passed_on):
    response = assemble(passed_on(declining()))
    assert (response.tool_calls, response.content[0].declined) == ([], True)
    assert Response(content=without_metadata(response.content)).tool_calls == []
    assert Response(content=from_ai_sdk(to_ai_sdk(without_metadata(response.content)).items).items).tool_calls == []
    assert b'"declines":true' in outputs.encoder("ai-sdk-ui").feed(passed_on(declining()))


def test_an_echo_that_comes_after_its_reasoning_is_placed(passed_on):
    thought = {"type": "reasoning", "id": "rs", "summary": [{"type": "summary_text", "text": "Hm."}]}
    ending = {"id": "r", "status": "completed", "output": [thought | {"encrypted_content": "sealed"}]}
    done = {"type": "response.output_item.done", "output_index": 0, "item": thought}
    seen = run_decoder(frames(done, {"type": "response.completed", "response": ending}), "openai-responses")
    body = request.encode([Message.user("Hi"), assemble(passed_on(seen)).message], "openai-responses").body
    assert "sealed" in repr(assemble(passed_on(seen)).content) and body["input"]


async def test_an_exceptions_text_stays_hidden_from_a_page(passed_on):
    def book():
        raise KeyError("secret")

    seen = passed_on(await seen_in(run(ScriptedModel(call("book"), "So."), book)))
    assert "secret" in repr(seen) and b"secret" not in outputs.encoder("ai-sdk-ui").feed(seen)


class Booking(pydantic.BaseModel):
    seats: int


class Tide(msgspec.Struct):
    seats: int


@pytest.mark.parametrize("kind", [Booking, Tide])
async def test_a_typed_output_is_kept_and_its_response_can_be_saved(kind, passed_on):
    seen = await seen_in(run(ScriptedModel('{"seats": 2}'), output=kind))
    response = assemble(without_metadata(seen))
    assert (
        response.output
        == copy.deepcopy(response).output
        == pickle.loads(pickle.dumps(response)).output
        == kind(seats=2)
    )
    assert msgspec.json.decode(msgspec.json.encode(assemble(seen)), type=Response).output == {"seats": 2}
    assert assemble(passed_on(seen)).output in (kind(seats=2), {"seats": 2})


async def test_redact_finds_the_output_in_either_place(passed_on):
    seen = passed_on(await seen_in(run(ScriptedModel('["card 4711"]'), output=list[str])))
    source = decode(outputs.encoder("ndjson").feed(seen))
    assert b"4711" not in msgspec.json.encode(await (source | stages.redact("4711")).collect())


def test_early_usage_survives_a_copy_and_the_relay():
    for seen in ([replace(event) for event in declining()], relayed(declining())):
        first = outputs.encoder(CLAUDE).feed(seen).split(b"data: ")[1].splitlines()[0]
        assert json.loads(first)["message"]["usage"]["input_tokens"] == 5
