"""A server's answer to any vendor's route: 400 for what that vendor would refuse, or else a step of a tool loop."""

import json
import re
from base64 import b64encode
from urllib.parse import unquote

from partwise.stream.testing import ScriptedModel, call, think
from tests import refusals, synthetic, vendors

SIGNATURE = b64encode(b"synthetic signature").decode()
RESULT, ANSWER = "9 m/s", "It will sail."
CLAUDE = "anthropic-messages"

_VERTEX = r"/v1(?:beta1)?/projects/p/locations/l"
# Each route's format, and the keys that its body must have and may not have. The path has the model where it is named.
_ROUTES = {
    r"/v1/chat/completions": ("openai-chat", {"model", "stream", "stream_options"}, ()),
    r"/openai/deployments/(?P<model>[^/]+)/chat/completions\?api-version=.+": ("openai-chat", {"stream"}, ()),
    r"/v1/responses|/openai/responses\?api-version=.+": ("openai-responses", {"model", "stream", "include"}, ()),
    r"/v1/messages": (CLAUDE, {"model", "stream", "max_tokens"}, ["anthropic_version"]),
    r"/model/(?P<model>[^/]+)/invoke-with-response-stream": (CLAUDE, {"anthropic_version"}, ["model", "stream"]),
    rf"{_VERTEX}/publishers/anthropic/models/(?P<model>[^/]+):streamRawPredict": (CLAUDE, {"stream"}, ["model"]),
    rf"(?:/v1|/v1beta|{_VERTEX}/publishers/google)/models/(?P<model>[^/]+):streamGenerateContent\?alt=sse": (
        "gemini",
        {"contents"},
        ["model", "stream"],
    ),
    rf"(?:/v1|/v1beta|{_VERTEX})/interactions": ("gemini-interactions", {"model", "stream"}, ()),
    r"/api/chat": ("ollama", {"model"}, ()),
    r"/model/(?P<model>[^/]+)/converse-stream": ("bedrock-converse", {"messages"}, ["model", "modelId", "stream"]),
}
_CREDENTIALS = ("authorization", "api-key", "x-api-key", "x-goog-api-key")
_MOST_TOKENS = 64_000  # of Claude 4.5


def answer(exchange):
    try:
        format = _judged(exchange)
    except Exception as refusal:
        return exchange.reply([json.dumps({"error": {"message": f"{exchange.path}: {refusal!r}"}}).encode()], 400)
    is_second = RESULT in json.dumps(exchange.body)
    turn = ANSWER if is_second else [think("Hm.", signature=SIGNATURE), call("wind", {"harbour": "Bodø"})]
    frames = [json.loads(line.removeprefix(b"data: ")) for line in ScriptedModel(turn, format=format).reply({})]
    if "invoke-with-response-stream" in exchange.path:
        format = "bedrock-converse"
        frames = [{"chunk": {"bytes": b64encode(json.dumps(frame).encode()).decode()}} for frame in frames]
    return exchange.reply([synthetic.frame(format, frame) for frame in frames])


def _judged(exchange):
    body, headers = exchange.body, exchange.headers
    found = ((re.fullmatch(pattern, unquote(exchange.path)), row) for pattern, row in _ROUTES.items())
    match, (format, required, refused) = next((match, row) for match, row in found if match)
    exchange.model = match.groupdict().get("model") or body["model"]
    assert any("dummy" in headers.get(name, "") for name in _CREDENTIALS), "no credentials"
    assert headers.get_all("content-type") == ["application/json"]
    assert required <= body.keys() and body.keys().isdisjoint(refused), f"wrong keys: {list(body)}"
    assert body.get("stream", True) is True
    assert body.get("stream_options", {"include_usage": True})["include_usage"]
    assert "reasoning.encrypted_content" in body.get("include", ["reasoning.encrypted_content"])
    if format == CLAUDE:
        (version,) = (
            [body["anthropic_version"]] if "anthropic_version" in body else headers.get_all("anthropic-version")
        )
        assert version == "bedrock-2023-05-31" or "invoke" not in exchange.path
        assert "temperature" not in body or "2023" in version
        _judge_claude(body, body["max_tokens"], body.get("anthropic_beta", headers.get("anthropic-beta", "")))
    elif format == "bedrock-converse":
        fields = body["additionalModelRequestFields"]
        _judge_claude(fields, body["inferenceConfig"]["maxTokens"], fields.get("anthropic_beta", ""))
    vendors.judge(
        format, {key: body[key] for key in body.keys() - {"anthropic_version", "anthropic_beta", "temperature"}}
    )
    assert not (broken := refusals.broken(format, body, model=exchange.model)), broken
    if RESULT in json.dumps(body) and format != "ollama":  # which signs nothing
        assert SIGNATURE in json.dumps(body), "the signature did not come back"
    return format


def _judge_claude(fields, limit, betas):
    assert fields.get("thinking", {}).get("budget_tokens", 0) < limit <= _MOST_TOKENS
    assert "context_management" not in fields or "context-management-2025-06-27" in betas
