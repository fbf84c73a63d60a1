"""Real clients, over a real socket to uvicorn."""

import json
import subprocess
import time

import anthropic
import httpx
import openai
import pytest
from starlette.applications import Starlette
from starlette.routing import Route

from partwise.codecs import events, outputs, request
from partwise.codecs.assembler import assemble
from partwise.codecs.parts import Message
from partwise.stream import agent, decode, stages
from partwise.stream.asgi import StreamResponse
from partwise.stream.testing import ScriptedModel, call, fail
from tests import rich_streams, synthetic
from tests.loopback import PATIENCE, serving
from tests.stream.agent.test_run import TURNS, playing, tide
from tests.support import ROOT, Source, chat, run_decoder, sample_events, sse
from tests.synthetic import FORMATS, SAMPLE

each_format = pytest.mark.parametrize("format", FORMATS)
ASKED = {"model": "m", "messages": [{"role": "user", "content": "Hi"}]}
CALLS = [(call.name, call.input) for call in SAMPLE.calls]
MALFORMED_CALL = sse(rich_streams.gemini({"text": "Hi"}, finishReason="MALFORMED_FUNCTION_CALL"))


class Gateway:
    """Serves whatever `make` gives, in the protocol that the path names, and keeps what was posted."""

    def __init__(self):
        self.make, self.posted = None, []
        self.app = Starlette(routes=[Route("/{name}{rest:path}", self.serve, methods=["POST"])])

    async def serve(self, request):
        self.posted.append(await request.body())
        return StreamResponse(await self.make(), request.path_params["name"], keep_alive=0.02, on_warning=id)

    def plays(self, reads):
        async def make():
            return decode(Source(reads))

        self.make = make


@pytest.fixture(scope="module")
def gateway():
    gateway = Gateway()
    with serving(gateway.app) as gateway.url:
        yield gateway


def with_silence(format):
    first, *rest = synthetic.frames(format)
    return [first, 0.05, *rest]


def ask_openai(gateway):
    client = openai.OpenAI(api_key="x", base_url=f"{gateway.url}/openai-chat", max_retries=0)
    with client, client.chat.completions.stream(**ASKED) as stream:
        return stream.get_final_completion()


def ask_anthropic(gateway):
    client = anthropic.Anthropic(api_key="x", base_url=f"{gateway.url}/anthropic-messages", max_retries=0)
    with client, client.messages.stream(max_tokens=9, **ASKED) as stream:
        return stream.get_final_message()


@each_format
def test_the_openai_client_reads_any_provider(gateway, format):
    gateway.plays(with_silence(format))
    completion = ask_openai(gateway)
    message = completion.choices[0].message
    assert (message.content, message.reasoning_content) == ("".join(SAMPLE.text), "".join(SAMPLE.reasoning))
    assert [(call.function.name, json.loads(call.function.arguments)) for call in message.tool_calls] == CALLS
    assert (completion.usage.prompt_tokens, completion.usage.completion_tokens) == (31, 17)
    assert completion.choices[0].finish_reason == "tool_calls"
    assert (SAMPLE.signature in message.model_dump_json()) == (format == "openai-chat")


@each_format
def test_the_anthropic_client_reads_any_provider(gateway, format):
    gateway.plays(with_silence(format))
    message = ask_anthropic(gateway)
    thinking, text, *calls = message.content
    assert (text.text, thinking.thinking) == ("".join(SAMPLE.text), "".join(SAMPLE.reasoning))
    assert [(call.name, call.input) for call in calls] == CALLS
    assert (message.usage.input_tokens, message.usage.output_tokens, message.stop_reason) == (31, 17, "tool_use")
    assert thinking.signature == (SAMPLE.signature if format == "anthropic-messages" else "")


@each_format
def test_both_clients_read_the_less_common_blocks(gateway, format):
    expected = assemble(run_decoder([rich_streams.body(format)]))
    gateway.plays([rich_streams.body(format)])
    message, blocks = ask_openai(gateway).choices[0].message, ask_anthropic(gateway).content
    assert message.content == "".join(block.text for block in blocks if block.type == "text") == expected.text
    names = [call.tool_name for call in expected.tool_calls]
    assert (
        [c.function.name for c in message.tool_calls or ()] == [b.name for b in blocks if b.type == "tool_use"] == names
    )


@each_format
def test_both_clients_raise_for_a_cut_stream(gateway, format):
    gateway.plays(synthetic.frames(format)[:4])
    for ask, error in ((ask_openai, openai.APIError), (ask_anthropic, anthropic.APIError)):
        with pytest.raises(error, match="ends without"):
            ask(gateway)


@each_format
def test_the_usual_openai_loop_finds_a_choice_in_every_chunk(gateway, format):
    gateway.plays(synthetic.frames(format))
    with openai.OpenAI(api_key="x", base_url=f"{gateway.url}/openai-chat") as client:
        chunks = list(client.chat.completions.create(stream=True, **ASKED))
    assert "".join(chunk.choices[0].delta.content or "" for chunk in chunks) == "".join(SAMPLE.text)
    assert chunks[-1].usage.prompt_tokens == 31


async def cut_off_run():
    return agent.run(playing(*TURNS), "anthropic-messages", [Message.user("Hi")], [tide], max_steps=1)


def test_both_clients_learn_that_a_run_was_cut_off(gateway):
    gateway.make = cut_off_run
    assert ask_anthropic(gateway).stop_reason == "max_tokens"
    with pytest.raises(openai.LengthFinishReasonError):
        ask_openai(gateway)


def test_both_clients_raise_when_the_model_stops_on_an_error(gateway):
    gateway.plays([MALFORMED_CALL])
    for ask, error in ((ask_openai, openai.APIError), (ask_anthropic, anthropic.APIError)):
        with pytest.raises(error, match="MALFORMED_FUNCTION_CALL"):
            ask(gateway)


@pytest.fixture
def relaying(gateway, server):
    async def make():
        client = httpx.AsyncClient(timeout=PATIENCE)
        return decode(await client.send(client.build_request("GET", server.url), stream=True), keep_response=False)

    gateway.make = make
    return f"{gateway.url}/ai-sdk-ui"


def test_a_client_that_leaves_closes_the_upstream_even_while_the_model_is_silent(relaying, server):
    server.will_stall_after([sse(chat({"content": "Hi"}))])
    with httpx.stream("POST", relaying) as response:
        assert response.headers["x-vercel-ai-ui-message-stream"] == "v1"
        assert any("keep-alive" in line for line in response.iter_lines())
    assert server.client_left.wait(PATIENCE / 2)


def test_a_slow_client_slows_the_upstream(relaying, server):
    frame, most, written = sse(chat({"content": "x" * 100_000})), 2_000, []

    def flood(exchange):
        exchange.begin()
        for _ in range(most):
            exchange.write(frame)
            written.append(1)

    server.script.append(flood)
    with httpx.stream("POST", relaying) as response:
        reads, before = response.iter_raw(), -1
        next(reads)
        while before != len(written) or not written:  # until the upstream can write no more
            before = len(written)
            time.sleep(0.3)
        assert before < most / 4
        while len(written) == before:
            next(reads)


def run_node(script, url):
    command = ["node", ROOT / "tests" / "node" / script, url]
    return json.loads(subprocess.check_output(command, timeout=PATIENCE))


def use_chat(gateway):
    """What the npm package `ai` made of the first turn. It then posts a second."""
    return run_node("use_chat.mjs", f"{gateway.url}/ai-sdk-ui")


@pytest.mark.node
@each_format
def test_the_ai_sdk_reads_any_provider_and_posts_its_signatures_back(gateway, format):
    gateway.plays(with_silence(format))
    message = use_chat(gateway)["message"]
    said = {kind: "".join(p["text"] for p in message["parts"] if p["type"] == kind) for kind in ("text", "reasoning")}
    assert said == {"text": "".join(SAMPLE.text), "reasoning": "".join(SAMPLE.reasoning)}
    assert [(part["type"][5:], part["input"]) for part in message["parts"] if "toolCallId" in part] == CALLS
    assert [message["metadata"]["usage"][key] for key in ("inputTokens", "outputTokens")] == [31, 17]
    posted = outputs.from_ui_messages(gateway.posted[-1], strict=True).items
    assert [message.role for message in posted] == ["user", "assistant", "tool", "user"]
    assert posted[1] == assemble(sample_events(format)).message
    assert (SAMPLE.signature in str(request.encode(posted, format, strict=True).body)) == (format != "ollama")


@pytest.mark.node
@each_format
def test_the_less_common_blocks_come_back_from_the_ai_sdk_in_place(gateway, format):
    gateway.plays([rich_streams.body(format)])
    use_chat(gateway)
    assert (
        outputs.from_ui_messages(gateway.posted[-1]).items[1]
        == assemble(run_decoder([rich_streams.body(format)])).message
    )


@pytest.mark.node
def test_an_agent_run_with_data_parts_and_an_invalid_call_comes_back_from_the_ai_sdk(gateway):
    kept = [Message.user("Hi")]
    broken = [frame.replace(b'Vik\\"}', b"Vik") for frame in synthetic.frames("anthropic-messages", TURNS[0])]

    async def with_data(stream):
        yield events.Data("weather", {"wind": 9}, id="w")
        async for event in stream:
            yield event

    async def make():
        return (
            agent.run(playing(broken, *TURNS[1:]), "anthropic-messages", kept if len(kept) == 1 else [], [tide])
            | with_data
        )

    gateway.make = make
    assert use_chat(gateway)["message"]["parts"][0] == {"type": "data-weather", "id": "w", "data": {"wind": 9}}
    assert kept[1].content[-1].invalid
    assert outputs.from_ui_messages(gateway.posted[-1]).items[:-1] == kept


@pytest.mark.node
def test_a_cut_stream_is_an_error_to_the_ai_sdk(gateway):
    gateway.plays(synthetic.frames("openai-chat")[:5])
    assert use_chat(gateway)["errors"] == ["An error occurred."]


@pytest.mark.node
@pytest.mark.parametrize("counted", [{}, {"usage": {"prompt_tokens": 3, "completion_tokens": 0}}])
def test_use_chat_posts_its_results_once_when_the_model_answers_them_with_nothing(gateway, counted):
    answers = [synthetic.body("openai-chat")]

    async def make():
        return decode([answers.pop() if answers else sse(chat({}, "stop", **counted))])

    gateway.make = make
    assert run_node("tool_loop.mjs", f"{gateway.url}/ai-sdk-ui") == {"requests": 2, "status": "ready"}


@pytest.mark.node
def test_use_chat_is_in_error_when_the_model_stops_on_one(gateway):
    gateway.plays([MALFORMED_CALL])
    assert run_node("tool_loop.mjs", f"{gateway.url}/ai-sdk-ui") == {"requests": 1, "status": "error"}


def ask_ai_sdk_anthropic(gateway):
    return run_node("anthropic.mjs", f"{gateway.url}/anthropic-messages")


@pytest.mark.node
@each_format
def test_the_ai_sdks_anthropic_provider_reads_any_provider(gateway, format):
    gateway.plays(with_silence(format))
    read = ask_ai_sdk_anthropic(gateway)
    assert (read["errors"], read["text"], read["reason"]) == ([], "".join(SAMPLE.text), "tool-calls")


@pytest.mark.node
@pytest.mark.parametrize("expiry", [None, "2027-01-01T00:00:00Z"])
def test_the_ai_sdks_anthropic_provider_takes_the_container(gateway, expiry):
    delta = {"stop_reason": "end_turn", "container": {"id": "container_1", "expires_at": expiry}}
    frames = {"type": "message_start", "message": {}}, {"type": "message_delta", "delta": delta}
    gateway.plays([sse(*frames, {"type": "message_stop"})])
    read = ask_ai_sdk_anthropic(gateway)
    assert (read["errors"], read["reason"], (read["container"] or {}).get("expiresAt")) == ([], "stop", expiry)


@pytest.mark.node
def test_the_ai_sdks_anthropic_provider_learns_of_a_cut_off_run_and_of_an_error(gateway):
    gateway.make = cut_off_run
    assert ask_ai_sdk_anthropic(gateway)["reason"] == "length"
    gateway.plays([MALFORMED_CALL])
    assert "MALFORMED_FUNCTION_CALL" in ask_ai_sdk_anthropic(gateway)["errors"][0]


@pytest.mark.anyio
@pytest.mark.parametrize("name", outputs.OUTPUTS)
async def test_without_error_details_no_output_shows_why_a_try_or_a_tool_failed(name):
    def look() -> str:
        raise RuntimeError("secret")

    model = ScriptedModel(fail(503, "secret"), call("look"), "Done.")
    run = agent.run(model, "openai-chat", [Message.user("Hi")], [look], retry=agent.Retry(delay=0))
    written = b"".join([data async for data in run | stages.encode(name, error_details=False)])
    assert (b"Done." in written, b"secret" in written) == (True, False)
