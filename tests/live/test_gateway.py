"""The example gateway between each real client and llama.cpp's server, in each of the server's formats."""

import importlib

import httpx
import pytest

from tests.clients import CLIENTS, Chat
from tests.live.test_llama import FIXED, PATHS, PATIENCE
from tests.loopback import serving
from tests.support import ROOT

pytestmark = pytest.mark.live


@pytest.fixture
def gateway(llama, format, monkeypatch):
    """Its URL, the settings that it adds, and the requests that it has sent."""
    monkeypatch.syspath_prepend(ROOT / "examples")
    monkeypatch.delenv("GATEWAY_KEY", raising=False)
    example, settings, sent = importlib.import_module("gateway"), {"stream": True, "temperature": 0}, []

    async def send(body):
        sent.append(body)
        async with httpx.AsyncClient(base_url=llama, timeout=PATIENCE, trust_env=False) as client:
            return await client.post(PATHS[format], json=body | settings)

    monkeypatch.setattr(example, "send", send)
    monkeypatch.setattr(example, "FORMAT", format)
    with serving(example.app) as url:
        yield url, settings, sent


@pytest.mark.parametrize("client", CLIENTS)
@pytest.mark.parametrize("mode", ["stream", "whole"])
@pytest.mark.parametrize("format", ["openai-chat", "openai-responses"])  # the third takes no grammar
def test_the_models_reasoning_comes_back_on_the_second_turn(gateway, mode, client):
    url, settings, sent = gateway
    settings["grammar"] = FIXED
    user = client(url, mode, ())
    assert user.run() == "Low tide."
    user.history.append({"role": "user", "content": "And after that?"})
    assert user.run() == "Low tide."
    assert str(sent[1]).count("The moon is up.") == 1


@pytest.mark.parametrize("format", PATHS)
def test_the_token_limit_and_the_servers_refusal_reach_the_client(gateway):
    gateway[1]["stream_options"] = {"include_usage": True}
    user = Chat(gateway[0], "whole", (), max_tokens=16)
    assert user.run() and 0 < user.reply.usage.completion_tokens <= 16
    user.history = [{"role": "user", "content": "tide " * 6000}]
    with pytest.raises(user.sdk.BadRequestError, match="context size"):
        user.run()
