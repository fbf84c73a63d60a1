"""A call that its provider marks as unfinished or not to be run is never run, wherever it goes next."""

import json

import anthropic
import httpx2
import pytest

from partwise.codecs import events, history, outputs, request
from partwise.codecs.assembler import assemble
from partwise.codecs.parts import Message
from partwise.stream import decode
from partwise.stream.testing import ScriptedModel
from tests import synthetic
from tests.codecs.formats.frames import AT_LIMIT, COMPLETED, added, decoded, done, fragment
from tests.rich_streams import gemini
from tests.stream.agent.runs import check_sendable, results_in, run
from tests.support import chat, read, run_decoder

pytestmark = pytest.mark.anyio

CLAUDE, RESPONSES, CHAT = "anthropic-messages", "openai-responses", "openai-chat"
INPUT = '{"knots": 3}'
USE = {"type": "tool_use", "id": "c", "name": "wind", "input": {}}
WHOLE_USE = USE | {"input": {"knots": 3}}
CUT_USE = {"type": "incomplete_tool_use", "tool_use_id": "c", "name": "wind", "partial_json": INPUT}
ITEM = {"type": "function_call", "call_id": "c", "name": "wind", "arguments": INPUT}
CONVERSE_USE = {"toolUse": {"toolUseId": "c", "name": "wind", "input": {"knots": 3}}}
SIGNED_CALL = {"functionCall": {"id": "c", "name": "wind", "args": {"knots": 3}}, "thoughtSignature": "c2ln"}
SAID = {"type": "text", "text": "Hm."}
FALLBACK = {"type": "fallback", "from": {"model": "first"}, "to": {"model": "second"}}


def block(index, start, input=None, **stop):
    delta = {"type": "input_json_delta", "partial_json": input}
    return [
        {"type": "content_block_start", "index": index, "content_block": start},
        *([{"type": "content_block_delta", "index": index, "delta": delta}] if input else []),
        {"type": "content_block_stop", "index": index, **stop},
    ]


def message(stop, *content, **fields):
    usage = {"input_tokens": 1, "output_tokens": 1}
    return {"type": "message", "id": "m", "content": list(content), "stop_reason": stop, "usage": usage, **fields}


def claude(stop, *frames):
    ending = {"type": "message_delta", "delta": {"stop_reason": stop}, "usage": {"output_tokens": 1}}
    return [{"type": "message_start", "message": message(None)}, *frames, ending, {"type": "message_stop"}]


def converse(stop, *content):
    return {"output": {"message": {"content": list(content)}}, "stopReason": stop}


CASES = {
    "failed schema": (CLAUDE, claude("schema_enforcement_failed", *block(0, USE, INPUT))),
    "failed schema, whole": (CLAUDE, [message("schema_enforcement_failed", WHOLE_USE, SAID)]),
    "refusal": (CLAUDE, claude("refusal", *block(0, USE, INPUT))),
    **{
        f"incomplete at {stop}": (CLAUDE, claude(stop, *block(0, USE, INPUT, incomplete=True)))
        for stop in ("max_tokens", "server_timeout", "pause_turn", "refusal")
    },
    "incomplete and empty": (CLAUDE, claude("pause_turn", *block(0, USE, incomplete=True))),
    "incomplete with its input in its start": (CLAUDE, claude("max_tokens", *block(0, WHOLE_USE, incomplete=True))),
    "incomplete content": (CLAUDE, [message("server_timeout", incomplete_content=[CUT_USE])]),
    "last of a whole message": (CLAUDE, [message("max_tokens", WHOLE_USE)]),
    "incomplete item": (RESPONSES, [done(**ITEM, status="incomplete"), AT_LIMIT]),
    "incomplete item, completed response": (RESPONSES, [done(**ITEM, status="incomplete"), COMPLETED]),
    "incomplete item, then text": (
        RESPONSES,
        [done(**ITEM, status="incomplete"), {"type": "response.output_text.delta", "delta": "Hm."}, COMPLETED],
    ),
    "item that never ends": (RESPONSES, [added(**ITEM), AT_LIMIT]),
    "item in progress, whole": (
        RESPONSES,
        [
            {
                "type": "response",
                "object": "response",
                "status": "incomplete",
                "output": [ITEM | {"status": "in_progress"}],
            }
        ],
    ),
    "chat filter": (CHAT, [fragment(0, "c", "wind", INPUT), chat(finish="content_filter"), chat(finish="stop")]),
    "gemini filter": (
        "gemini",
        [gemini(SIGNED_CALL), gemini(finishReason="SAFETY")],
    ),
    "last of a whole converse reply": ("bedrock-converse", [converse("max_tokens", CONVERSE_USE)]),
}
each_case = pytest.mark.parametrize(("format", "frames"), CASES.values(), ids=CASES)
DECLINED = claude("end_turn", *block(0, USE, INPUT), *block(1, FALLBACK), *block(2, SAID))


def body(format, frames):
    if "stopReason" in frames[0]:
        return json.dumps(frames[0]).encode()
    return b"".join(synthetic.frame(format, frame) for frame in frames)


def replying(format, frames):
    replies = [body(format, frames), synthetic.body(format, synthetic.Answer(["Calm."]))]

    async def send(_):
        return replies.pop(0)

    return send


def runnable(response):
    return [call for call in response.tool_calls if not call.invalid]


@pytest.fixture
def wind():
    def wind(knots: int = 0):
        wind.runs += 1

    wind.runs = 0
    return wind


@each_case
async def test_it_is_not_run_and_the_next_request_is_valid(format, frames, wind):
    messages = [Message.user("Go")]
    await run(replying(format, frames), wind, history=messages, format=format).collect()
    (told,) = results_in(messages)
    assert (wind.runs, "not run" in told, "JSON" in told) == (0, True, frames is CASES["incomplete and empty"][1])
    check_sendable(messages, format, [])


@each_case
async def test_it_is_invalid_and_no_approval_revives_it_from_a_saved_history(format, frames, wind):
    response = read(body(format, frames), format) if "stopReason" in frames[0] else decoded(format, *frames)
    assert [call.invalid for call in response.tool_calls] == [True]
    saved = history.loads(history.dumps([Message.user("Go"), *response.messages]))
    await run(ScriptedModel("Calm."), wind, history=saved, approvals={"c": True}).collect()
    assert wind.runs == 0


@pytest.mark.parametrize("protocol", [CHAT, RESPONSES, CLAUDE, "gemini"])
@pytest.mark.parametrize(("format", "frames"), [*CASES.values(), (CLAUDE, DECLINED)], ids=[*CASES, "declined"])
def test_a_gateways_client_is_not_handed_it_as_a_good_call(format, frames, protocol):
    written = outputs.encoder(protocol).feed(run_decoder([body(format, frames)], format))
    response = read(written, protocol)
    assert not (response.pending and runnable(response))
    assert b"functionCall" not in written


@pytest.mark.parametrize("protocol", [CHAT, RESPONSES, CLAUDE, "gemini", "ag-ui"])
async def test_a_run_does_not_leave_a_declined_call_to_its_client(protocol, wind):
    seen = [event async for event in run(replying(CLAUDE, DECLINED), wind, format=CLAUDE)]
    written = outputs.encoder(protocol).feed(seen)
    assert (b"pendingToolCallIds" if protocol == "ag-ui" else b"knots") not in written


@each_case
def test_an_ag_ui_page_gets_a_result_for_it(format, frames):
    written = outputs.encoder("ag-ui").feed(run_decoder([body(format, frames)], format))
    assert (b"TOOL_CALL_RESULT" in written, b"pendingToolCallIds" in written) == (True, False)


def test_a_page_is_not_told_that_whole_json_is_broken():
    written = outputs.encoder("ai-sdk-ui").feed([events.ToolCall("c", "wind", INPUT, invalid=True)])
    assert (b"tool-input-error" in written, b"JSON" in written) == (True, False)


@pytest.mark.parametrize("through_a_gateway", [False, True])
async def test_the_mark_survives_the_anthropic_clients_own_parsing(through_a_gateway):
    data = body(*CASES["incomplete at server_timeout"])
    data = outputs.encoder(CLAUDE).feed(run_decoder([data])) if through_a_gateway else data
    reply = httpx2.MockTransport(lambda _: httpx2.Response(200, content=data))
    client = anthropic.AsyncAnthropic(api_key="dummy", http_client=httpx2.AsyncClient(transport=reply))
    async with client, client.beta.messages.stream(model="m", max_tokens=9, messages=[]) as stream:
        items = [item async for item in stream]
        whole = await stream.get_final_message()
    for source in (items, whole):
        response = await decode(source).collect()
        assert [(call.input, call.invalid) for call in response.tool_calls] == [(INPUT, True)]


@pytest.mark.parametrize(
    ("format", "frames"),
    [
        (CLAUDE, claude("max_tokens", *block(0, USE, INPUT, incomplete=False), *block(1, SAID, incomplete=True))),
        (CLAUDE, [message("max_tokens", WHOLE_USE, incomplete_content=[])]),
        (CLAUDE, [message("max_tokens", WHOLE_USE, SAID)]),
        (RESPONSES, [added(**ITEM), COMPLETED]),
        (RESPONSES, [done(**ITEM, status="completed"), AT_LIMIT]),
        ("bedrock-converse", [converse("max_tokens", CONVERSE_USE, {"text": "Hm."})]),
    ],
)
def test_a_call_that_was_finished_before_the_cut_may_run(format, frames):
    assert [call.parse() for call in read(body(format, frames), format).tool_calls] == [{"knots": 3}]


@pytest.mark.parametrize(
    "start",
    [
        {"type": "server_tool_use", "id": "s", "name": "web_search", "input": {"query": "tides"}},
        {"type": "mcp_tool_use", "id": "s", "name": "book", "server_name": "harbour", "input": {"seats": 2}},
        {"type": "thinking", "thinking": "So", "signature": "half"},
        {"type": "redacted_thinking", "data": "half"},
        {"type": "compaction", "content": "So far"},
    ],
)
def test_an_incomplete_block_of_the_providers_own_does_not_go_back(start):
    response = assemble(
        run_decoder([body(CLAUDE, claude("pause_turn", *block(0, SAID), *block(1, start, incomplete=True)))])
    )
    sent = request.encode([Message.user("Go"), response.message], CLAUDE)
    assert (sent.body["messages"][-1]["content"], bool(sent.warnings)) == ([SAID], True)
