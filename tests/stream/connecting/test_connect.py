"""What `connect` makes of its arguments. A client at a vendor's address has a mock transport, or sends nothing."""

import json
import subprocess
import sys

import anthropic
import httpx
import httpx2
import ollama
import openai
import pytest

from partwise import Message, Options, agent, connect, parts, request
from partwise.stream.testing import ScriptedModel, call
from tests.stream.connecting import strict_vendor
from tests.stream.connecting.real_clients import AWS, CLAUDE, bedrock, gemini

NOWHERE = "http://127.0.0.1:1"


def recording(module, format, **keywords):
    """An HTTP client that reaches no network, and the requests that it gets."""
    requests = []

    def answer(request):
        requests.append(request)
        return module.Response(200, content=b"".join(ScriptedModel("Calm.", format=format).reply({})))

    return module.Client(transport=module.MockTransport(answer), **keywords), requests


def ask(model, history="Hi", **keywords):
    assert "".join(model.call(history, **keywords).text().sync()) == "Calm."


@pytest.mark.parametrize(
    ("address", "model", "format", "provider"),
    [
        ("https://api.openai.com/v1", "gpt-5.6", "openai-responses", None),
        ("https://eu.api.openai.com/v1", "o3-deep-research", "openai-responses", None),
        ("https://api.openai.com/v1", "gpt-4o-search-preview", "openai-chat", None),
        ("https://x.openai.azure.com/openai/v1", "prod", "openai-chat", "azure"),
        ("https://x.openai.azure.com/openai/v1", "gpt-5.6", "openai-responses", "azure"),
        ("https://openrouter.ai/api/v1", "openai/gpt-5.6", "openai-chat", "openrouter"),
        ("https://API.DeepSeek.com", "deepseek-v4", "openai-chat", "deepseek"),
        ("https://generativelanguage.googleapis.com/v1beta/openai", "gemini-3-pro", "openai-chat", "google"),
        ("http://localhost:11434/v1", "qwen3", "openai-chat", "ollama"),
        ("http://localhost:8000/v1", "gpt-5.6", "openai-chat", None),
        ("https://api.openai.com.example.com/api.openai.com", "gpt-5.6", "openai-chat", None),
        ("https://notopenrouter.ai/v1", "m", "openai-chat", None),
    ],
)
def test_an_address_says_the_format_and_the_provider(address, model, format, provider):
    endpoint = connect(openai.OpenAI(api_key="dummy", base_url=address), model)
    assert (endpoint.format, endpoint.provider, endpoint.model) == (format, provider, model)


def test_what_is_given_overrides_the_address():
    client = openai.OpenAI(api_key="dummy", base_url="https://openrouter.ai/api/v1")
    endpoint = connect(client, "m", format="openai-responses", provider="mine")
    assert (endpoint.format, endpoint.provider) == ("openai-responses", "mine")


def test_claude_and_gemini_go_by_the_formats_name_on_any_cloud():
    clients = [
        anthropic.AnthropicBedrock(**AWS),
        anthropic.AnthropicBedrockMantle(**AWS),
        anthropic.AnthropicVertex(region="us-east5", project_id="p", access_token="dummy"),
        anthropic.AnthropicFoundry(resource="r", api_key="dummy"),
        gemini("https://aiplatform.googleapis.com", vertex=True),
        bedrock("https://bedrock-runtime.us-east-1.amazonaws.com"),
    ]
    assert {connect(client, "m").provider for client in clients} == {None}
    elsewhere = anthropic.Anthropic(api_key="dummy", base_url="https://api.deepseek.com/anthropic")
    assert connect(elsewhere, "m").provider == "deepseek"


def test_a_history_saved_under_the_default_name_keeps_its_signature_with_the_vendors_client():
    http, requests = recording(httpx2, "anthropic-messages")
    client = anthropic.Anthropic(api_key="dummy", base_url="https://api.anthropic.com", http_client=http)
    signed = parts.Thinking("Hm.", provider_echoes=(parts.ProviderEcho("anthropic-messages", {"signature": "c2ln"}),))
    ask(connect(client, CLAUDE), [Message.user("Hi"), Message.assistant(signed, "Hello."), Message.user("Well?")])
    assert json.loads(requests[0].content)["messages"][1]["content"][0]["signature"] == "c2ln"


def test_azures_client_with_a_deployment_of_its_own_keeps_it():
    http, requests = recording(httpx2, "openai-chat")
    keywords = {"api_key": "dummy", "api_version": "v", "azure_endpoint": NOWHERE, "azure_deployment": "prod"}
    ask(model := connect(openai.AzureOpenAI(http_client=http, **keywords), "gpt-4o"))
    assert (requests[0].url.path, model.provider) == ("/openai/deployments/prod/chat/completions", "azure")


def test_an_admin_key_is_not_sent_to_a_model():
    http, requests = recording(httpx2, "openai-chat")
    ask(connect(openai.OpenAI(api_key="dummy", admin_api_key="admin", base_url=NOWHERE, http_client=http), "m"))
    assert requests[0].headers["authorization"] == "Bearer dummy"


@pytest.mark.parametrize("takes_bytes", [True, False])
def test_a_client_gets_bytes_unless_it_is_too_old_to_take_them(takes_bytes):
    http, requests = recording(httpx2, "openai-chat")
    bodies = []

    class Old(openai.OpenAI):
        def post(self, path, *, body=None, **keywords):
            bodies.append(body)
            return super().post(path, body=body, **keywords)

    class New(Old):
        def post(self, path, *, content=None, **keywords):
            return super().post(path, content=content, **keywords)

    ask(connect((New if takes_bytes else Old)(api_key="dummy", base_url=NOWHERE, http_client=http), "m"))
    assert (bodies[0] is None, json.loads(requests[0].content)["model"]) == (takes_bytes, "m")


@pytest.mark.parametrize(
    ("url", "posted"),
    [
        ("/v1", "/v1/chat/completions"),
        ("/api/v1beta1/", "/api/v1beta1/chat/completions"),
        ("/my/proxy", "/my/proxy"),
        ("/proxy?to=/v1", "/proxy?to=/v1"),
    ],
)
def test_a_url_is_used_as_it_is_unless_it_ends_at_a_version(url, posted):
    http, requests = recording(httpx, "openai-chat", base_url="https://api.mistral.ai")
    ask(model := connect(http, "m", url=url, format="openai-chat"))
    assert (requests[0].url.raw_path.decode(), model.provider) == (posted, "mistral")


@pytest.mark.parametrize(("keywords", "seconds"), [({}, 600), ({"timeout": 2}, 2), ({"timeout": None}, None)])
def test_only_the_default_timeout_of_httpx_is_lengthened(keywords, seconds):
    http, requests = recording(httpx, "ollama", **keywords)
    ask(connect(http, "m", url=NOWHERE, format="ollama"))
    assert requests[0].extensions["timeout"]["read"] == seconds


def test_extra_comes_last_and_is_seen_by_what_is_added():
    script = ScriptedModel("Calm.", format="anthropic-messages")
    extra = {"thinking": {"budget_tokens": 20_000}, "model": "another", "stream": None}
    ask(connect(script, "claude-opus-4-1", options=Options(reasoning=2000), extra=extra))
    (body,) = script.requests
    assert body["thinking"] == {"type": "enabled", "budget_tokens": 20_000}
    assert (body["model"], "stream" in body, body["max_tokens"] > 20_000) == ("another", False, True)


def test_a_runs_own_limit_is_kept_and_a_script_speaks_the_format_that_is_named():
    script = ScriptedModel("Calm.")
    ask(connect(script, CLAUDE, format="anthropic-messages"), options=Options(max_tokens=77))
    assert script.requests[0]["max_tokens"] == 77


def test_preparing_a_body_neither_changes_it_nor_copies_its_messages():
    body = {"messages": [{"role": "user", "content": "Hi"}], "stream_options": {}}
    whole, _ = connect(ScriptedModel(), "m", extra={"seed": 1}).send.prepare(body)
    assert whole["messages"] is body["messages"]
    assert body == {"messages": [{"role": "user", "content": "Hi"}], "stream_options": {}}


def without_its(attribute, client):
    setattr(client, attribute, type("Changed", (), {"close": lambda self: None})())
    return client


@pytest.mark.parametrize(
    ("mistake", "advice"),
    [
        (lambda: connect(openai.AsyncOpenAI, "m"), r"connect\(AsyncOpenAI\(\), model\)"),
        (lambda: connect("gpt-5.6", "m"), "a client of openai"),
        (lambda: connect(openai.OpenAI(api_key="dummy", base_url=NOWHERE).chat, "m"), "openai.resources.chat"),
        (lambda: connect(ask, "m"), r"Endpoint\(send, format\)"),
        (lambda: connect(ScriptedModel(), None), "name of a model"),
        (lambda: connect(ScriptedModel(), "m", format="openai"), "openai-chat"),
        (lambda: connect(ScriptedModel(), "m", options={"max_tokens": 1}), "Options"),
        (lambda: connect(ScriptedModel(), "m", extra="seed"), "extra"),
        (lambda: connect(httpx.Client(), "m"), "needs url= and format="),
        (lambda: connect(httpx.Client(), "m", url=NOWHERE), "needs format=.*anthropic-messages"),
        (lambda: connect(httpx.Client(), "m", format="ollama"), "needs url=,"),
        (lambda: connect(ollama.Client(NOWHERE), "m", url=NOWHERE), "with host="),
        (lambda: connect(ollama.Client(NOWHERE), "m", format="gemini"), "speaks ollama, not gemini"),
        (lambda: connect(bedrock(NOWHERE, "sts"), "m"), "bedrock-runtime"),
        (lambda: connect(without_its("_client", ollama.Client(NOWHERE)), "m"), 'version of ollama.*format="ollama"'),
        (lambda: connect(without_its("_api_client", gemini(NOWHERE)), "m"), 'google-genai.*format="gemini"'),
    ],
)
def test_a_mistake_is_told_what_to_write(mistake, advice):
    with pytest.raises((TypeError, ValueError), match=advice):
        mistake()


def test_a_boto3_whose_retries_cannot_be_reached_still_works(server):
    class Changed:
        make_request = (client := bedrock(server.url))._endpoint.make_request

    Changed.client._endpoint, server.default = Changed, strict_vendor.answer
    model = connect(Changed.client, CLAUDE, options=Options(reasoning="low"))
    assert list(model.call("Hi", retry=agent.Retry()).sync())[-1].finish_reason == "tool-calls"


def test_it_imports_no_client():
    program = "import sys; from partwise import connect; print(*sys.modules)"
    loaded = {
        name.partition(".")[0] for name in subprocess.check_output([sys.executable, "-c", program], text=True).split()
    }
    assert loaded.isdisjoint({"openai", "anthropic", "ollama", "botocore", "httpx", "httpx2", "aiohttp", "pydantic"})


@pytest.mark.anyio
async def test_what_an_early_message_calls_for_is_sent_at_every_step_and_by_the_next_run():
    model, sent = ScriptedModel(*[call("wind")] * 4, "Calm.", "Yes.", format="anthropic-messages"), []

    def answer(posted):
        sent.append((posted.headers.get("anthropic-beta"), json.loads(posted.content)["messages"]))
        return httpx.Response(200, content=b"".join(model.reply({})))

    def wind() -> str:
        return "9 m/s"

    chart = parts.Document(parts.FileIdSource("file_1"), cache_control=parts.CacheControl())
    messages = [Message.user("Read it.", chart)]
    async with httpx.AsyncClient(transport=httpx.MockTransport(answer)) as client:
        claude = connect(client, "claude-opus-5-5", url="http://127.0.0.1/v1", format="anthropic-messages")
        await claude.run(messages, [wind], system="Rules.").collect()
        messages.append(Message.user("Sure?"))
        await claude.run(messages, [wind], system="Rules.").collect()
    assert [betas for betas, _ in sent] == ["files-api-2025-04-14"] * 6
    whole = [Message.system("Rules."), *messages[:-1]]
    assert sent[-1][1] == request.encode(whole, "anthropic-messages", options=Options(cache="auto")).body["messages"]
