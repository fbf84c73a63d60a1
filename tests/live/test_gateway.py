"""The example gateway between each real client and llama.cpp's server, in each of the server's formats."""

import importlib
import json
from functools import partial

import httpx
import pytest

from partwise import connect
from tests.clients import CLIENTS, Chat
from tests.live.test_llama import FIXED, PATHS, PATIENCE
from tests.loopback import serving
from tests.support import ROOT

pytestmark = pytest.mark.live


@pytest.fixture
def gateway(llama, format, monkeypatch):
    """Its URL, the settings that it adds, and the requests that it has sent, less their grammar."""
    monkeypatch.syspath_prepend(ROOT / "examples")
    monkeypatch.delenv("GATEWAY_KEY", raising=False)
    example, settings, sent = importlib.import_module("gateway"), {"temperature": 0}, []

    async def note(request):
        sent.append(json.loads(request.content) | {"grammar": None})

    fresh = httpx.Limits(max_keepalive_connections=0)  # see `llama`
    client = httpx.AsyncClient(timeout=PATIENCE, limits=fresh, trust_env=False, event_hooks={"request": [note]})
    model = partial(connect, client, "smollm2", url=llama + PATHS[format], format=format)
    monkeypatch.setattr(example, "model_for", lambda request: model(extra=settings))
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
    user = Chat(gateway[0], "whole", (), max_tokens=16)
    assert user.run() and 0 < user.reply.usage.completion_tokens <= 16
    user.history = [{"role": "user", "content": "tide " * 6000}]
    with pytest.raises(user.sdk.BadRequestError, match="context size"):
        user.run()
