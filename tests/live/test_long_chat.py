"""A chat of several times the window of llama.cpp's server, which is kept small, since it reads slowly."""

import httpx
import pytest

from examples.local_model import llama_server
from partwise import Message, Options, agent, connect, history
from tests.live.conftest import TEMPLATE
from tests.live.test_llama import PATHS, PATIENCE

pytestmark = [pytest.mark.live, pytest.mark.anyio, pytest.mark.parametrize("anyio_backend", ["asyncio"])]
WINDOW = 512


@pytest.fixture(scope="module")
def llama():
    with llama_server(TEMPLATE, WINDOW) as url:
        yield url


@pytest.mark.parametrize(("format", "tokens"), [("openai-chat", 460), ("anthropic-messages", None)])
async def test_a_chat_outlasts_the_window(llama, format, tokens):
    statuses, messages, said, shortenings = [], [], 0, 0

    async def note(response):
        statuses.append(response.status_code)

    def page(turn):
        lines = (f"On day {turn}, ferry {number} left at {number + 5}:45 in a light wind." for number in range(5))
        return " ".join(lines)

    settings = {"limits": httpx.Limits(max_keepalive_connections=0), "event_hooks": {"response": [note]}}
    async with httpx.AsyncClient(base_url=llama, timeout=5 * PATIENCE, trust_env=False, **settings) as client:
        model = connect(client, "smollm2", url=PATHS[format], format=format, options=Options(max_tokens=8))
        context = agent.Context(tokens, summarize=None if tokens else lambda messages: "Ferries left.")
        while said < 3 * WINDOW:
            question = page(len(messages)) if messages else "Keep the harbour's log."
            said += len((await client.post("/tokenize", json={"content": question})).json()["tokens"])
            messages = [*history.loads(history.dumps(messages)), Message.user(question)]
            response = await model.run(messages, context=context).collect()
            shortenings += sum(warning.field == "context" for warning in response.warnings)
    assert (shortenings >= 2, 400 in statuses) == (True, tokens is None)
    assert (sum(message.role == "user" for message in messages) >= 12, response.text != "") == (True, True)
