"""llama.cpp's server with a real model, in each of its three formats."""

import anyio
import httpx
import pytest

from partwise.codecs import events, request
from partwise.codecs.parts import Message
from partwise.stream import ProviderError, decode
from tests.support import check_well_formed, kinds

PATHS = {
    "openai-chat": "/v1/chat/completions",
    "openai-responses": "/v1/responses",
    "anthropic-messages": "/v1/messages",
}
PATIENCE = 60  # seconds; the model runs on one thread
PROVIDER = "llama.cpp"
ASK, AGAIN = Message.user("When is low tide?"), Message.user("And after that?")
FIXED = 'root ::= "<think>The moon is up.</think>Low tide."'

pytestmark = [pytest.mark.live, pytest.mark.anyio]
each_format = pytest.mark.parametrize("format", PATHS)


@pytest.fixture
async def client(llama):
    # A connection that is not given back fails the next request. None is reused: see `llama`.
    one = httpx.Limits(max_connections=1, max_keepalive_connections=0)
    async with httpx.AsyncClient(base_url=llama, timeout=PATIENCE, limits=one, trust_env=False) as client:
        yield client


@pytest.fixture
def post(client, format):
    async def post(history, max_tokens=8, **settings):
        body = {"stream": True, "stream_options": {"include_usage": True}, "temperature": 0, "max_tokens": max_tokens}
        body |= settings | request.encode(history, format, provider=PROVIDER, strict=True).body
        return await client.send(client.build_request("POST", PATHS[format], json=body), stream=True)

    return post


@pytest.fixture
def ask(post):
    async def ask(history, **settings):
        async with decode(await post(history, **settings), provider=PROVIDER) as stream:
            check_well_formed([event async for event in stream])
        return stream.response

    return ask


def words_in(whole):
    """The text of an answer that was not streamed, read without partwise."""
    if "choices" in whole:
        return whole["choices"][0]["message"]["content"]
    [block] = whole["output"][-1]["content"] if "output" in whole else whole["content"]
    return block["text"]


@each_format
async def test_each_of_two_turns_is_read_once(client, post, ask):
    history, counts = [], []
    for question in (ASK, AGAIN):
        history.append(question)
        await ask(history)  # fills the server's cache, so that the next two are computed alike
        whole = await post(history, stream=False, stream_options=None)
        await whole.aread()
        answer = await ask(history)
        assert answer.text.strip() == words_in(whole.json()).strip() != ""
        assert (kinds(answer.content), answer.warnings) == (["text"], [])
        history.append(answer.message)
        counts.append(answer.usage)
    assert counts[1].input_tokens > counts[0].input_tokens + counts[0].output_tokens


@pytest.mark.parametrize("format", ["openai-chat", "openai-responses"])  # the third takes no grammar
async def test_reasoning_is_read_once_and_reaches_the_model_again(ask):
    first = await ask([ASK], grammar=FIXED, max_tokens=99)
    second = await ask([ASK, first.message, AGAIN], grammar=FIXED, max_tokens=99)
    for answer in (first, second):
        assert (kinds(answer.content), answer.finish_reason) == (["reasoning", "text"], "stop")
        assert (answer.content[0].reasoning, answer.text) == ("The moon is up.", "Low tide.")
    brief = await ask([ASK], grammar=FIXED.replace("The moon is up", "Hm"), max_tokens=99)
    after_brief = await ask([ASK, brief.message, AGAIN], max_tokens=1)
    assert second.usage.input_tokens > after_brief.usage.input_tokens


@pytest.mark.parametrize("format", ["anthropic-messages"])
async def test_unsigned_thinking_reaches_the_model_again(ask):
    think = Message.user("Think.")
    first = await ask([think])
    assert kinds(first.content) == ["reasoning"]
    said = Message.assistant("Low tide.")  # the model never closes the tag, so it has no words of its own
    second = await ask([think, Message("assistant", [*first.message.content, *said.content]), AGAIN], max_tokens=1)
    without = await ask([think, said, AGAIN], max_tokens=1)
    assert second.usage.input_tokens > without.usage.input_tokens


@each_format
async def test_a_prompt_that_is_too_long_is_a_lasting_provider_error(ask):
    with pytest.raises(ProviderError, match=r"HTTP 400: .*context size") as raised:
        await ask([Message.user("tide " * 6000)])
    error = raised.value.error
    assert (error.status, error.provider_type, error.retryable) == (400, "exceed_context_size_error", False)
    assert (await ask([ASK])).text


@each_format
async def test_a_cancel_in_mid_answer_frees_the_connection_and_the_model(client, post, ask):
    with anyio.CancelScope() as scope:
        source = await post([Message.user("Tell a very long story.")], max_tokens=3000, ignore_eos=True)
        async with decode(source, provider=PROVIDER) as stream:
            async for event in stream:
                if isinstance(event, events.TextDelta):
                    scope.cancel()
    assert scope.cancelled_caught and source.is_closed
    assert stream.response.text and stream.response.finish_reason != "stop"
    with anyio.fail_after(PATIENCE):
        while (slot := (await client.get("/slots")).json()[0])["is_processing"]:
            await anyio.sleep(0.02)
    # Later builds clear the second count, and add the tokens that they generated to the first.
    assert 0 < (slot.get("n_prompt_tokens") or slot["next_token"][0]["n_decoded"]) < 200
    assert (await ask([ASK])).text


@pytest.mark.parametrize("format", ["openai-chat", "openai-responses", "anthropic-messages"])
async def test_an_answer_that_was_stopped_goes_back(post, ask):
    async with decode(await post([ASK], max_tokens=99), provider=PROVIDER) as stream:
        async for event in stream:
            if isinstance(event, events.TextDelta):
                break
    assert stream.response.text
    assert (await ask([ASK, stream.response.message, AGAIN])).text
