"""Runs the programs in examples/."""

import importlib
import json
import os
import subprocess
import sys

import anthropic
import httpx
import openai
import pytest

from tests import synthetic
from tests.clients import CLIENTS, Google
from tests.loopback import serving
from tests.support import ROOT


def run(name, **environment):
    clean = {key: value for key, value in os.environ.items() if not key.startswith("UPSTREAM_")}
    command = [sys.executable, ROOT / "examples" / name]
    return subprocess.check_output(command, env=clean | environment | {"PYTHONUTF8": "1"}, encoding="utf-8")


@pytest.mark.parametrize(
    ("name", "printed"),
    [
        ("wrap_response.py", "'signature': 'c3ludGhldGljLXNpZ25hdHVyZQ=='"),
        ("custom_stage.py", "so the [redacted] ferry should sail.\n11 words"),
        ("merge_models.py", "{'first': 61, 'second': 27}"),
        ("run_agent.py", "the ferry will sail.\n2 steps"),
    ],
)
def test_an_example_plays_the_samples(name, printed):
    assert printed in run(name)


def test_an_example_uses_a_configured_upstream(server):
    server.will_reply(synthetic.frames("gemini"))
    printed = run("wrap_response.py", UPSTREAM_URL=server.url, UPSTREAM_FORMAT="gemini", UPSTREAM_BODY='{"a": 1}')
    assert (synthetic.SAMPLE.signature in printed, list(server.requests[0].body)) == (True, ["contents", "a"])


@pytest.fixture
def example(monkeypatch):
    for key in [key for key in os.environ if key.startswith("UPSTREAM_")]:
        monkeypatch.delenv(key)
    monkeypatch.syspath_prepend(ROOT / "examples")
    return importlib.import_module


def test_the_chat_endpoint(example):
    posted = {"messages": [{"id": "1", "role": "user", "parts": [{"type": "text", "text": "Hi"}]}]}
    with serving(example("chat_endpoint").app) as url:
        assert httpx.post(f"{url}/api/chat", json={}).status_code == 400
        lines = httpx.post(f"{url}/api/chat", json=posted).text.split("\n\n")
    chunks = [json.loads(line[6:]) for line in lines[:-2]]
    assert [chunk["output"] for chunk in chunks if "output" in chunk] == ["9 m/s at Bodø"]
    assert chunks[-1]["finishReason"] == "stop"


def test_the_gateway(example):
    asked = {"model": "m", "messages": [{"role": "user", "content": "Hi"}]}
    with serving(example("gateway").app) as url:
        with openai.OpenAI(api_key="x", base_url=f"{url}/v1").chat.completions.stream(**asked) as stream:
            text = stream.get_final_completion().choices[0].message.content
        with anthropic.Anthropic(api_key="x", base_url=url).messages.stream(max_tokens=9, **asked) as stream:
            assert stream.get_final_text() == text == "The ferry to Værøy leaves at 16:45. Let me check the wind."


@pytest.mark.parametrize("client", [*CLIENTS, Google])
@pytest.mark.parametrize("mode", ["stream", "whole"])
def test_the_gateway_serves_a_tool_loop(example, client, mode):
    with serving(example("gateway").app) as url:
        assert client(url, mode, ["wind"]).run().endswith("the ferry will sail.")


def test_the_gateway_refuses_what_it_should(example, monkeypatch):
    gateway = example("gateway")
    monkeypatch.setattr(gateway, "LIMITS", gateway.Limits(max_request_bytes=99))
    with serving(gateway.app) as url, httpx.Client(base_url=url) as client:

        def status(body=b'{"input": "Hi"}', **headers):
            return client.post("/v1/responses", content=body, headers=headers).status_code

        assert (status(), status(b"{"), status(b'{"input": 7}'), status(iter([b" " * 60] * 2))) == (200, 400, 400, 413)
        assert status(origin="https://example.com") == 401
        monkeypatch.setenv("GATEWAY_KEY", "k")
        assert (status(), status(authorization="Bearer x")) == (401, 401)
        assert (status(authorization="Bearer k"), status(**{"x-api-key": "k"})) == (200, 200)
