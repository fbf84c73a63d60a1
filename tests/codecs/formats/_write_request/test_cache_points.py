import json

import pytest

from partwise.codecs import request
from partwise.codecs.parts import CacheControl, Document, Message, Text, ToolResult, ToolUse
from tests import refusals
from tests.codecs.formats._write_request.test_properties import prefix_of
from tests.codecs.formats.requests import TIDE
from tests.vendors import judge

CLAUDE, AWS, CHAT = "anthropic-messages", "bedrock-converse", "openai-chat"
MESSAGES = [
    Message.system("Rules."),
    Message.user("Task."),
    Message.assistant("One."),
    Message.user("More."),
    Message.assistant(ToolUse("a", "tide", {})),
    Message.tool(ToolResult("a", "tide", "low")),
]


def encode(format, provider=None, model=None, messages=MESSAGES, cache="auto"):
    options = request.Options(cache=cache)
    encoded = request.encode(messages, format, tools=[TIDE], provider=provider, model=model, options=options)
    assert (encoded.warnings, refusals.broken(format, encoded.body, provider, model)) == ([], set())
    judge(format, encoded.body, provider)
    return encoded.body


def points(body):
    places = {"tools": body.get("tools") or body.get("toolConfig"), "system": body.get("system")}
    places |= dict(enumerate(body.get("messages", ())))
    return [place for place, value in places.items() if "cache" in json.dumps(value)]


@pytest.mark.parametrize(
    ("target", "places"),
    [
        ((CLAUDE,), ["tools", "system", 2, 4]),
        ((AWS, None, "us.anthropic.claude-opus-5-5"), ["tools", "system", 2, 4]),
        ((AWS, None, "amazon.nova-pro-v1:0"), ["system", 2, 4]),
        ((AWS, None, "meta.llama3-3-70b-instruct-v1:0"), []),
        ((CHAT, "openrouter", "anthropic/claude-opus-5.5"), ["tools", 0, 3, 5]),
        ((CHAT, "openrouter", "google/gemini-3-pro"), [3]),
        ((CHAT, "openrouter", "openai/gpt-5.1"), []),
        ((CHAT, None, "claude-opus-5-5"), []),
        ((CHAT,), []),
    ],
)
def test_points_go_where_the_provider_needs_them_and_change_nothing_else(target, places):
    body, plain = encode(*target), encode(*target, cache="off")
    assert (points(body), points(plain)) == (places, [])
    assert list(prefix_of(body)) == list(prefix_of(plain))


@pytest.mark.parametrize("target", [(CLAUDE,), (AWS, None, "us.anthropic.claude-opus-5-5")])
@pytest.mark.parametrize("own", range(1, 5))
@pytest.mark.parametrize("ttl", ["five_minutes", "one_hour"])
def test_the_users_own_points_stay_and_there_are_never_more_than_four(target, own, ttl):
    marked = [Text(f"Page {number}.", cache_control=CacheControl(ttl)) for number in range(own)]
    messages = [MESSAGES[0], Message.user(*marked), *MESSAGES[2:]]
    body = encode(*target, *[None] * (3 - len(target)), messages)
    assert body["messages"][0] == encode(*target, *[None] * (3 - len(target)), messages, None)["messages"][0]
    assert (json.dumps(body).count('"cache'), 4 in points(body)) == (4, own < 4)


def test_on_bedrock_no_point_follows_a_document_that_is_no_pdf():
    messages = [Message.user("Read.", Document.from_data(b"a,b", "text/csv"))]
    content = encode(AWS, None, "us.anthropic.claude-opus-5-5", messages)["messages"][0]["content"]
    assert [next(iter(block)) for block in content] == ["text", "cachePoint", "document"]
