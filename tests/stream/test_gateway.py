"""Real clients, through a gateway under uvicorn, to an upstream on loopback whose requests its vendor's types judge."""

import json
import socket
from itertools import pairwise, product
from unittest import mock

import anyio
import httpx
import pytest
from starlette.applications import Starlette
from starlette.routing import Route

from partwise.codecs import parts, request
from partwise.codecs.assembler import assemble
from partwise.stream import agent
from partwise.stream.asgi import StreamResponse
from tests import rich_streams, synthetic
from tests.clients import (
    CLIENTS,
    MODEL,
    QUESTION,
    RESULT,
    SCHEMA,
    TLS,
    AgentsSdk,
    Anthropic,
    Chat,
    ChatByCallId,
    ChatWithGooglesField,
    ForgetfulChat,
    Google,
    IdlessGoogle,
    Responses,
    TidyGoogle,
)
from tests.loopback import PATIENCE, serving
from tests.support import chat, run_decoder, sse
from tests.synthetic import FORMATS, SAMPLE, Answer, Call, signature
from tests.vendors import JUDGES

PATHS = {
    f"/v1/{path}": client.format
    for path, client in zip(("messages", "chat/completions", "responses"), CLIENTS, strict=False)
}
PATHS |= {f"/v1/models/{MODEL}:{method}": "gemini" for method in ("generateContent", "streamGenerateContent")}
LAST = Answer(text=["Low ", "at 4."], reasoning=["Both known."], signature=signature("last"), id="last")

each_format = pytest.mark.parametrize("format", FORMATS)
each_mode = pytest.mark.parametrize("mode", ["stream", "whole"])
each_client = pytest.mark.parametrize("client", [*CLIENTS, Google])
each_protocol = pytest.mark.parametrize("client", [*CLIENTS[:3], Google])
each_with_typed_errors = pytest.mark.parametrize("client", CLIENTS[:3])


class Gateway:
    def __init__(self):
        self.app = Starlette(routes=[Route(path, self.answer, methods=["POST"]) for path in PATHS])

    def reset(self, server):
        self.server, self.upstream, self.warnings, self.keywords, self.own_tools = server, server.url, [], {}, None
        self.keep_alive = None

    def plays(self, format, *turns):
        self.format = format
        for turn in turns:
            self.server.will_reply([synthetic.body(format, turn) if isinstance(turn, Answer) else turn])

    async def send(self, body):
        for part in (part for content in body.get("contents", ()) for part in content["parts"]):
            if "thoughtSignature" in part:  # google-genai sends the same bytes back in the URL-safe alphabet
                part["thoughtSignature"] = part["thoughtSignature"].replace("-", "+").replace("_", "/")
        async with httpx.AsyncClient(verify=TLS, trust_env=False, timeout=PATIENCE) as client:
            return await client.post(self.upstream, json=body)

    async def answer(self, posted):
        asked = request.decode(await posted.body(), PATHS[posted.url.path], path=posted.url.path)
        self.warnings += asked.warnings
        call = agent.run if self.own_tools else agent.call
        tools = [*asked.tools, *(self.own_tools or ())]
        events = call(self.send, self.format, list(asked.messages), tools, options=asked.options, **self.keywords)
        return StreamResponse(
            events, asked.format, request=asked, on_warning=id, on_error=id, keep_alive=self.keep_alive
        )

    @property
    def sent(self):
        """The upstream's last request, once all have been judged."""
        for exchange in self.server.requests:
            JUDGES[self.format](exchange.body)
        return self.server.requests[-1].body


@pytest.fixture(scope="module")
def served():
    gateway = Gateway()
    with serving(gateway.app) as gateway.url:
        yield gateway


@pytest.fixture
def gateway(served, server):
    served.reset(server)
    return served


def conversation(body):
    return body.get("messages") or body.get("contents") or body["input"]


def turn_of(format, turn):
    return assemble(run_decoder([synthetic.body(format, turn) if isinstance(turn, Answer) else turn], format))


def without_a_gateway(format, turn, *more):
    """The conversation that the upstream would get from a program that kept the turn itself."""
    response = turn_of(format, turn)
    results = [parts.ToolResult(call.tool_call_id, call.tool_name, RESULT) for call in response.tool_calls]
    said = response.message
    said.content[:] = [part for part in said.content if part.provider_echoes or type(part) is not parts.ImageOutput]
    history = [parts.Message.user(QUESTION), said, parts.Message.tool(*results), *more]
    return conversation(request.encode(history, format, tools=[request.ToolDefinition("tide")]).body)


@each_client
@each_mode
@each_format
def test_a_tool_loop_gives_the_upstream_its_turn_back_as_it_was(gateway, format, mode, client):
    gateway.plays(format, SAMPLE, LAST)
    user = client(gateway.url, mode)
    assert (user.run(), user.called) == ("Low at 4.", ["tide", "tide"])
    assert conversation(gateway.sent) == without_a_gateway(format, SAMPLE)
    assert json.dumps(gateway.sent).count(SAMPLE.signature) == (format != "ollama")
    assert gateway.warnings == []


@pytest.mark.parametrize("client", [Google, TidyGoogle, IdlessGoogle])
@each_mode
@each_format
def test_each_request_of_a_google_client_begins_as_the_one_before_and_has_every_signature(
    gateway, format, mode, client
):
    second = Answer([], ["Once more."], signature("second"), [Call("call_3", "tide", ["{}"])], id="second")
    gateway.plays(format, SAMPLE, second, LAST, LAST)
    user = client(gateway.url, mode)
    assert (user.run(), user.called) == ("Low at 4.", ["tide"] * 3)
    user.history.append({"role": "user", "content": "Go on."})
    user.run()
    sent = [conversation(exchange.body) for exchange in gateway.server.requests]
    assert [later[: len(earlier)] for earlier, later in pairwise(sent)] == sent[:-1]
    # Such a client drops the signature of an answer without a call, with or without a gateway.
    kept = [SAMPLE, second] + [LAST] * (client is not TidyGoogle)
    assert [json.dumps(gateway.sent).count(turn.signature) for turn in kept] == [format != "ollama"] * len(kept)
    assert ("validator" in json.dumps(gateway.sent), gateway.warnings) == (False, [])


@each_client
@each_mode
@each_format
def test_the_less_common_blocks_go_back_too(gateway, format, mode, client):
    turn = rich_streams.body(format)
    names = [call.tool_name for call in turn_of(format, turn).tool_calls]
    gateway.plays(format, turn, LAST)
    user = client(gateway.url, mode, [*names, "shell"])  # the SDK refuses even a hosted call that it did not offer
    if names:
        assert (user.run(), sorted(user.called)) == ("Low at 4.", sorted(names))
    else:
        user.run()
        user.history.append({"role": "user", "content": "Go on."})
        assert user.run() == "Low at 4."
    expected = without_a_gateway(format, turn, *[parts.Message.user("Go on.")] * (not names))
    if (format, client) == ("gemini", Google):  # which itself drops a part of a kind that it does not know
        expected[1]["parts"].remove({"hologram": {"depth": 3}})
    sent = conversation(gateway.server.requests[1].body)
    if (format, client) in (("anthropic-messages", Anthropic), *product(["openai-responses"], [Responses, AgentsSdk])):
        del sent[0]  # the question, which such a client has itself chosen to send before the compaction
    assert (sent, gateway.warnings) == (expected, [])


@pytest.mark.parametrize("format", [format for format in FORMATS if format not in ("openai-responses", "ollama")])
def test_a_client_that_keeps_done_items_without_their_ids_brings_the_signature_back(gateway, format):
    gateway.plays(format, SAMPLE, LAST)
    assert Responses(gateway.url, "raw").run() == "Low at 4."
    assert conversation(gateway.sent) == without_a_gateway(format, SAMPLE)


@each_mode
@each_format
def test_a_chat_client_that_drops_unknown_fields_still_makes_an_accepted_request(gateway, format, mode):
    gateway.plays(format, SAMPLE, LAST)
    assert ForgetfulChat(gateway.url, mode).run() == "Low at 4."
    sent = json.dumps(gateway.sent)
    assert (SAMPLE.signature in sent, '"thinking"' in sent, sent.count(f'"{RESULT}"')) == (False, False, 2)
    assert ("thoughtSignature" in sent) == (format == "gemini")  # the stand-in that Google documents


@pytest.mark.parametrize("client", [ChatByCallId, ChatWithGooglesField])
@each_mode
@each_format
def test_a_chat_client_that_keeps_one_field_of_a_call_brings_the_signature_back(gateway, format, mode, client):
    gateway.plays(format, SAMPLE, LAST)
    assert client(gateway.url, mode).run() == "Low at 4."
    assert json.dumps(gateway.sent).count(SAMPLE.signature) == (format != "ollama")
    assert ("partwise" in json.dumps(gateway.sent), gateway.warnings) == (False, [])


@each_client
@each_mode
@pytest.mark.parametrize(
    "format", ["anthropic-messages", "openai-responses", "bedrock-converse", "gemini-interactions"]
)
def test_reasoning_that_has_only_a_signature_is_kept(gateway, format, mode, client):
    turn = Answer(signature=signature("alone"), calls=SAMPLE.calls[:1])
    gateway.plays(format, turn, LAST)
    client(gateway.url, mode).run()
    assert conversation(gateway.sent) == without_a_gateway(format, turn)
    assert turn.signature in json.dumps(gateway.sent)


def anthropic_turn(*answers):
    blocks = [block for answer in answers for block in synthetic.unstreamed("anthropic-messages", answer)["content"]]
    return json.dumps(synthetic.unstreamed("anthropic-messages") | {"content": blocks}).encode()


@each_client
@each_mode
def test_a_second_stretch_of_reasoning_stays_in_its_own_block(gateway, mode, client):
    stretches = [Answer(["Say."], [f"Think {n}."], signature(n), SAMPLE.calls[n : n + 1]) for n in (0, 1)]
    turn = anthropic_turn(Answer([], ["First."], signature("first")), *stretches)
    gateway.plays("anthropic-messages", turn, LAST)
    client(gateway.url, mode).run()
    assert gateway.sent["messages"][1]["content"] == json.loads(turn)["content"]


@each_protocol
@pytest.mark.parametrize("format", [format for format in FORMATS if format != "anthropic-messages"])
def test_no_foreign_or_stand_in_signature_reaches_anthropic_after_a_change_of_provider(gateway, format, client):
    gateway.plays(format, SAMPLE)
    user = client(gateway.url, "stream")
    user.step()
    gateway.plays("anthropic-messages", LAST)
    gateway.server.requests.clear()
    assert user.run() == "Low at 4."
    assert [block["type"] for block in gateway.sent["messages"][1]["content"]] == ["text", "tool_use", "tool_use"]
    assert not any(word in json.dumps(gateway.sent) for word in ("partwise", "ignature", SAMPLE.signature))


SQL = {"type": "custom", "name": "sql", "description": "Runs a query."}
PORT = {"type": "namespace", "name": "port", "description": "The port."}
PORT["tools"] = [{"type": "function", "name": "tide", "parameters": SCHEMA, "strict": False}, SQL | {"name": "log"}]


@each_mode
@pytest.mark.parametrize("format", [format for format in FORMATS if format != "openai-responses"])
def test_free_text_and_namespaced_tools_are_declared_and_restored(gateway, format, mode):
    inputs = {"sql": '{"input":"select \\"a\\""}', "port__tide": '{"harbour":"Bodø"}', "port__log": '{"input":"x"}'}
    turn = Answer(signature=signature(1), calls=[Call(f"call_{name}", name, [text]) for name, text in inputs.items()])
    gateway.plays(format, turn, LAST)
    user = Responses(gateway.url, mode)
    user.settings["tools"] = [SQL, PORT]
    calls = [(c.type, c.namespace, c.name, getattr(c, "input", None) or c.arguments) for c in user.step()]
    assert calls == [
        ("custom_tool_call", None, "sql", 'select "a"'),
        ("function_call", "port", "tide", '{"harbour":"Bodø"}'),
        ("custom_tool_call", "port", "log", "x"),
    ]
    assert all(f'"{name}"' in json.dumps(gateway.sent) for name in inputs)
    assert user.run() == "Low at 4."
    assert conversation(gateway.sent) == without_a_gateway(format, turn)


@pytest.mark.parametrize("format", ["anthropic-messages", "gemini"])
def test_a_chat_clients_free_text_tool_is_restored(gateway, format):
    turn = Answer(signature=signature(1), calls=[Call("call_1", "sql", ['{"input":', '"select 1"}'])])
    gateway.plays(format, turn, LAST)
    user = Chat(gateway.url, "whole")
    user.settings["tools"] = [{"type": "custom", "custom": {"name": "sql"}}]
    assert [call.custom.input for call in user.step()] == ["select 1"]
    user.run()
    assert conversation(gateway.sent) == without_a_gateway(format, turn)


@each_client
@each_mode
@pytest.mark.parametrize("name", ["files.find", "mcp__" + "harbour_" * 12 + "tide"])
def test_a_dotted_or_long_tool_name_is_the_clients_own_in_the_answer(gateway, name, mode, client):
    (wire_name,) = request.encode([], "gemini", tools=[request.ToolDefinition(name)]).tool_names
    turn = Answer(signature=signature(1), calls=[Call("call_1", wire_name, ["{}"])])
    gateway.plays("gemini", turn, LAST)
    user = client(gateway.url, mode, [name])
    assert (user.run(), user.called) == ("Low at 4.", [name])
    assert (json.dumps(gateway.sent).count(wire_name), name in json.dumps(gateway.sent)) == (3, False)


FAULTS = {400: "BadRequestError", 401: "AuthenticationError", 429: "RateLimitError", 500: "InternalServerError"}


@pytest.mark.parametrize("client", CLIENTS)
@each_mode
@pytest.mark.parametrize("status", FAULTS)
def test_a_fault_before_the_first_event_has_its_own_status(gateway, status, mode, client):
    gateway.plays("gemini")
    gateway.server.will_reply([b'{"error": {"message": "Not now."}}'], status, retry_after="7")
    with pytest.raises(getattr(client.sdk, FAULTS[status]), match="Not now") as raised:
        client(gateway.url, mode).run()
    response = raised.value.response
    assert (response.status_code, response.headers["retry-after"]) == (status, "7")
    assert response.headers["x-should-retry"] == str(status >= 429).lower()
    assert "Not now." in response.json()["error"]["message"]


@each_mode
@pytest.mark.parametrize(
    ("status", "name"), [(400, "INVALID_ARGUMENT"), (429, "RESOURCE_EXHAUSTED"), (503, "UNAVAILABLE")]
)
def test_googles_client_gets_a_fault_in_googles_shape(gateway, status, name, mode):
    gateway.plays("anthropic-messages")
    gateway.server.will_reply([b'{"error": {"message": "Not now."}}'], status, retry_after="7")
    with pytest.raises(Google.sdk.APIError, match="Not now") as raised:
        Google(gateway.url, mode).run()
    assert (raised.value.code, raised.value.status) == (status, name)
    assert [detail["retryDelay"] for detail in raised.value.details["error"]["details"]] == ["7s"]


@each_with_typed_errors
@each_mode
def test_a_rate_limit_that_the_upstream_sends_with_status_200_is_a_429(gateway, mode, client):
    gateway.plays(
        "anthropic-messages", sse({"type": "error", "error": {"type": "rate_limit_error", "message": "Slow"}})
    )
    with pytest.raises(client.sdk.RateLimitError, match="Slow"):
        client(gateway.url, mode).run()


@each_with_typed_errors
def test_an_upstream_that_cannot_be_reached_is_a_502(gateway, client):
    gateway.plays("gemini")
    with socket.socket() as bound, pytest.raises(client.sdk.InternalServerError) as raised:
        bound.bind(("127.0.0.1", 0))  # ours, and not listening
        gateway.upstream = f"http://127.0.0.1:{bound.getsockname()[1]}"
        client(gateway.url, "stream").run()
    assert raised.value.status_code == 502


CUT = b"".join(synthetic.frames("anthropic-messages")[:-4])  # inside the second call


@each_client
@each_mode
def test_a_cut_stream_raises_and_runs_no_call(gateway, mode, client):
    gateway.plays("anthropic-messages", CUT)
    user = client(gateway.url, mode)
    with pytest.raises(client.sdk.APIError, match="ends without") as raised:
        user.run()
    status = getattr(getattr(raised.value, "response", None), "status_code", 200)
    assert (status, user.called) == (502 if mode == "whole" else 200, [])


@each_protocol
@each_mode
def test_the_answer_has_the_asked_model_and_the_usage(gateway, mode, client):
    gateway.plays("gemini", LAST)
    user = client(gateway.url, mode)
    user.run()
    if client is Google:
        usage = user.reply.usage_metadata
        assert (user.reply.model_version, usage.prompt_token_count, usage.total_token_count) == (MODEL, 31, 48)
        return
    usage = user.reply.usage.model_dump()
    counts = [
        usage[key] for key in ("input_tokens", "prompt_tokens", "output_tokens", "completion_tokens") if key in usage
    ]
    assert (user.reply.model, counts) == (MODEL, [31, 17])


@pytest.mark.parametrize("upstream_counts", [True, False])
def test_a_chat_client_that_asks_for_a_usage_chunk_gets_one(gateway, upstream_counts):
    gateway.plays("openai-chat", LAST if upstream_counts else sse(chat({"content": "Hi"}, "stop")))
    body = {"messages": [], "stream": True, "stream_options": {"include_usage": True}}
    *_, last, done, _ = httpx.post(f"{gateway.url}/v1/chat/completions", json=body, verify=TLS).text.split("\n\n")
    chunk = json.loads(last.removeprefix("data: "))
    assert (chunk["choices"], chunk["usage"]["total_tokens"], done) == ([], 48 * upstream_counts, "data: [DONE]")


@each_client
def test_a_client_takes_keep_alives_before_and_between_any_events(gateway, client):
    async def slowly():
        for frame in synthetic.frames("openai-responses", LAST):
            await anyio.sleep(0.01)
            yield frame

    async def send(body):
        return slowly()

    gateway.plays("openai-responses")
    gateway.keep_alive = 0.002
    with mock.patch.object(gateway, "send", send):
        assert client(gateway.url, "stream").run() == "Low at 4."


def wind() -> str:
    return "9 m/s"


@each_client
@each_mode
@each_format
def test_a_run_keeps_its_own_tools_and_leaves_the_client_its_own(gateway, format, mode, client):
    first = Answer(["Wind first. "], ["Hm."], signature("first"), [Call("call_w", "wind", ["{}"])], id="first")
    second = Answer([], ["Now the tide."], signature("second"), SAMPLE.calls[:1], id="second")
    gateway.plays(format, first, second, LAST)
    gateway.own_tools = [wind]
    user = client(gateway.url, mode)
    assert (user.run(), user.called) == ("Low at 4.", ["tide"])
    sent = json.dumps(conversation(gateway.sent))
    assert (first.signature in sent, sent.count(second.signature)) == (False, format != "ollama")
    assert (sent.count("Wind first."), '"wind"' in sent, gateway.warnings) == (1, False, [])


@each_client
def test_a_step_that_is_taken_back_is_an_error_in_a_stream_and_unseen_in_a_whole_reply(gateway, client):
    gateway.keywords = {"retry": agent.Retry(attempts=2, delay=0)}
    gateway.plays("anthropic-messages", CUT, LAST, CUT)
    user = client(gateway.url, "whole")
    assert (user.run(), user.called, "Checking" in str(user.history)) == ("Low at 4.", [], False)
    with pytest.raises(client.sdk.APIError, match="cannot be taken back"):
        client(gateway.url, "stream").run()


@each_protocol
def test_a_retry_before_any_content_is_unseen_in_a_stream(gateway, client):
    gateway.keywords = {"retry": agent.Retry(attempts=2, delay=0)}
    gateway.server.will_reply([b"{}"], 503)
    gateway.plays("gemini", LAST)
    assert client(gateway.url, "stream").run() == "Low at 4."


@each_mode
def test_text_in_many_blocks_is_one_final_answer_with_its_sources(gateway, mode):
    turn = json.loads(anthropic_turn(Answer(["Low "]), Answer(["at 4."]))) | {"stop_reason": "end_turn"}
    turn["content"][1]["citations"] = [rich_streams.CITATION]
    gateway.plays("anthropic-messages", json.dumps(turn).encode())
    user = AgentsSdk(gateway.url, mode)
    assert user.run() == "Low at 4."
    assert [note["url"] for note in user.history[1]["content"][0]["annotations"]] == [rich_streams.PAGE["url"]]


IMAGES = {
    Google: {"inline_data": {"mime_type": "image/png", "data": rich_streams.PNG}},
    Anthropic: {"type": "image", "source": {"type": "base64", "media_type": "image/png", "data": rich_streams.PNG}},
    Chat: {"type": "image_url", "image_url": {"url": f"data:image/png;base64,{rich_streams.PNG}"}},
    Responses: {"type": "input_image", "image_url": f"data:image/png;base64,{rich_streams.PNG}"},
}


@each_protocol
@each_format
def test_an_image_reaches_the_upstream(gateway, format, client):
    gateway.plays(format, LAST)
    user = client(gateway.url, "whole")
    user.history = [{"role": "user", "parts" if client is Google else "content": [IMAGES[client]]}]
    user.run()
    assert rich_streams.PNG in json.dumps(gateway.sent)
