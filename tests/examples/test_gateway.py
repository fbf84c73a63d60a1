"""The example gateway, between the vendors' clients and an upstream in Anthropic's format."""

import json

import anthropic
import httpx
import openai
import pytest
from google import genai

from tests import synthetic
from tests.examples.gateway_process import KEY, gateway_to
from tests.loopback import PATIENCE, Server

MODEL = "claude-opus-4-8"
TEXT = "When is low tide? " * 50
HI = {"role": "user", "content": TEXT}
POINT = {"cache_control": {"type": "ephemeral"}}


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    headers = json.dumps({"x-api-key": "upstream-key", "anthropic-beta": "operators-own"})
    log = tmp_path_factory.mktemp("gateway") / "log"
    with (
        Server() as upstream,
        gateway_to(upstream.url, "anthropic-messages", MODEL, log, UPSTREAM_HEADERS=headers) as url,
    ):
        upstream.default = lambda exchange: exchange.reply(synthetic.frames("anthropic-messages"))
        yield url, upstream


@pytest.fixture
def url(served):
    return served[0]


@pytest.fixture
def sent(served):
    served[1].requests.clear()
    return served[1].requests


def clients(url):
    return (
        openai.OpenAI(api_key=KEY, base_url=f"{url}/v1"),
        anthropic.Anthropic(api_key=KEY, base_url=url),
        genai.Client(vertexai=False, api_key=KEY, http_options={"base_url": url}),
    )


def post(url, body, **headers):
    return httpx.post(url, json=body, headers={"x-api-key": KEY} | headers, timeout=PATIENCE)


def test_each_client_lists_the_model(url):
    of_openai, of_anthropic, of_google = clients(url)
    assert [one.id for client in (of_openai, of_anthropic) for one in client.models.list()] == [MODEL] * 2
    assert [one.name for one in of_google.models.list()] == [f"models/{MODEL}"]
    assert [httpx.get(f"{url}/{version}/models").status_code for version in ("v1", "v1beta")] == [401] * 2


def test_each_client_gets_the_same_count_which_is_said_to_be_an_estimate(url, sent):
    of_openai, of_anthropic, of_google = clients(url)
    counted = of_anthropic.messages.with_raw_response.count_tokens(model="m", messages=[HI])
    (count,) = {
        counted.parse().input_tokens,
        of_openai.responses.input_tokens.count(model="m", input=TEXT).input_tokens,
        of_google.models.count_tokens(model="m", contents=TEXT).total_tokens,
    }
    assert (200 <= count <= 400, counted.headers["x-token-count"], sent) == (True, "estimate", [])


def test_googles_client_is_answered_whole_and_streamed(url):
    client, text = clients(url)[2], "".join(synthetic.SAMPLE.text)
    assert client.models.generate_content(model="m", contents=TEXT).text == text
    assert (
        "".join(chunk.text or "" for chunk in client.models.generate_content_stream(model="m", contents=TEXT)) == text
    )


@pytest.mark.parametrize(
    ("path", "body"),
    [
        ("/v1/chat/completions", {"messages": [HI]}),
        ("/v1/responses", {"input": TEXT}),
        ("/v1/messages", {"messages": [HI]}),
        (
            "/v1/projects/p/locations/l/publishers/google/models/m:generateContent",
            {"contents": {"parts": {"text": TEXT}}},
        ),
    ],
)
def test_a_client_that_marks_no_cache_point_gets_one(url, sent, path, body):
    assert post(url + path, body).status_code == 200
    assert sent[0].body["messages"] == [{"role": "user", "content": [{"type": "text", "text": TEXT, **POINT}]}]


def test_a_client_that_marks_its_own_gets_no_more(url, sent):
    post(f"{url}/v1/messages", {"system": [{"type": "text", "text": "Be brief.", **POINT}], "messages": [HI]})
    assert (json.dumps(sent[0].body).count("cache_control"), "cache_control" in sent[0].body["system"][0]) == (1, True)


@pytest.mark.parametrize("named", [[], ["clients-own"]])
def test_the_upstream_gets_every_beta_and_its_own_key(url, sent, named):
    body = {"messages": [HI], "context_management": {"edits": [{"type": "clear_tool_uses_20250919"}]}}
    post(f"{url}/v1/messages?beta=true", body, **({"anthropic-beta": named[0]} if named else {}))
    assert sent[0].headers["anthropic-beta"].split(",") == ["operators-own", *named, "context-management-2025-06-27"]
    assert (sent[0].headers["x-api-key"], KEY in str(sent[0].headers)) == ("upstream-key", False)
