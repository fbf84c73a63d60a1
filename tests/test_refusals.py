"""The judge of refusals can fail: each of its rules fires on a body that breaks it."""

import json

import pytest

from partwise.codecs import request
from partwise.codecs.parts import Message
from tests import refusals
from tests.codecs.formats.requests import ASK, CALL, CHART, NEXT, TABLE, TIDE, result
from tests.synthetic import FORMATS

CLAUDE, CHAT, RESPONSES, GEMINI, _, OLLAMA, AWS = FORMATS
PNG = CHART.source.data


def says(role, *blocks, key="content"):
    return {"role": role, key: list(blocks)}


def text(words="Hi", **more):
    return {"type": "text", "text": words, **more}


def claude(*messages, **more):
    return CLAUDE, {"messages": list(messages), **more}


def aws(*messages, **more):
    return AWS, {"messages": list(messages), **more}


def gemini(*parts, role="user"):
    return GEMINI, {"contents": [says(role, *parts, key="parts")]}


def with_schema(inner, format=CHAT):
    function = {"name": "tide", "parameters": {"type": "object", "properties": {"at": inner}}}
    return format, {"messages": [], "tools": [{"function": function}]}


def image(media_type, data=PNG):
    return {"type": "image", "source": {"type": "base64", "media_type": media_type, "data": data}}


def cached(ttl):
    return text(cache_control={"type": "ephemeral", "ttl": ttl})


def document(name="a", format="txt"):
    return {"document": {"name": name, "format": format, "source": {"bytes": "YQ=="}}}


HI = says("user", text())
USE = {"type": "tool_use", "id": "c1", "name": "tide", "input": {}}
ANSWER = {"type": "tool_result", "tool_use_id": "c1", "content": "low"}
THOUGHT = {"type": "thinking", "thinking": "Hm.", "signature": "c2ln"}
TOOL = {"name": "tide", "input_schema": {"type": "object", "properties": {}}}
RESPONSE = {"name": "tide", "response": {}}
_SPEC = {"name": "tide", "description": "", "inputSchema": {"json": TOOL["input_schema"]}}

BREAKS = {
    "no-messages": claude(),
    "empty-message": claude(says("user")),
    "blank-text": claude(says("user", text(" "))),
    "first-role": claude(says("assistant", text())),
    "alternation": aws(*[says("user", {"text": "Hi"})] * 2),
    "system-place": claude(HI, says("system", text()), HI),
    "tool-name": claude(HI, tools=[TOOL | {"name": "files.find"}]),
    "tool-twice": claude(HI, tools=[TOOL] * 2),
    "tool-description": aws(toolConfig={"tools": [{"toolSpec": _SPEC}]}),
    "tools-missing": aws(says("assistant", {"toolUse": {"toolUseId": "c1", "name": "tide", "input": {}}})),
    "schema-top": claude(HI, tools=[TOOL | {"input_schema": {"type": "object", "anyOf": []}}]),
    "schema-properties": with_schema({"type": "object"}),
    "schema-items": with_schema({"type": "array"}),
    "schema-enum": with_schema({"enum": ["N"]}),
    "schema-ref": with_schema({"$ref": "#/$defs/Gone"}),
    "schema-unread": with_schema({"anyOf": []}, OLLAMA),
    "call-id": claude(HI, says("assistant", USE | {"id": "a.b"})),
    "call-id-twice": claude(HI, says("assistant", USE, USE)),
    "call-input": claude(HI, says("assistant", USE | {"input": [1]})),
    "call-unanswered": claude(HI, says("assistant", USE), says("user", text(), ANSWER)),
    "call-unsigned": gemini({"functionCall": {"name": "tide"}}, role="model"),
    "result-unasked": claude(says("user", ANSWER)),
    "result-empty": aws(says("user", {"toolResult": {"toolUseId": "c1", "content": []}})),
    "result-media": gemini({"functionResponse": RESPONSE | {"parts": [{"fileData": {"fileUri": "a"}}]}}),
    "result-reserved": gemini({"functionResponse": RESPONSE | {"response": {"at": {"$ref": "#"}}}}),
    "results-with-words": gemini({"functionResponse": RESPONSE}, {"text": "Hi"}),
    "error-media": claude(says("user", ANSWER | {"is_error": True, "content": [image("image/png")]})),
    "prefill-space": claude(HI, says("assistant", text("It is "))),
    "thinking-unsigned": claude(HI, says("assistant", THOUGHT | {"signature": ""}, text())),
    "thinking-last": claude(HI, says("assistant", THOUGHT), HI),
    "server-call-unanswered": claude(HI, says("assistant", USE | {"type": "server_tool_use"}), HI),
    "server-result-unasked": claude(HI, says("assistant", ANSWER | {"type": "web_search_tool_result"})),
    "compaction-place": claude(HI, says("assistant", {"type": "compaction", "signature": "c2ln"})),
    "reasoning-alone": (RESPONSES, {"input": [{"type": "reasoning"}, {"role": "assistant", "content": "It"}]}),
    "media-type": claude(says("user", image("image/svg+xml", "PHN2Zy8+"))),
    "media-label": claude(says("user", image("image/jpeg"))),
    "media-url": gemini({"fileData": {"fileUri": "file:///a.png", "mimeType": "image/png"}}),
    "media-empty": claude(says("user", image("image/png", ""))),
    "media-role": claude(HI, says("assistant", image("image/png"))),
    "file-type-missing": gemini({"fileData": {"fileUri": "https://example.com/a"}}),
    "file-name-missing": (CHAT, {"messages": [says("user", {"type": "file", "file": {"file_data": ""}})]}),
    "document-name": aws(says("user", document("a.txt"))),
    "document-count": aws(says("user", *map(document, "abcdef"))),
    "document-alone": aws(says("user", document())),
    "cache-count": claude(says("user", *[cached("5m")] * 5)),
    "cache-order": claude(says("user", cached("5m"), cached("1h"))),
    "cache-place": aws(says("user", document(), {"cachePoint": {}})),
    "cache-unknown": (CHAT, {"messages": [says("user", text(prompt_cache_breakpoint={}))]}, None, "gpt-4o"),
}


@pytest.mark.parametrize("rule", refusals.RULES)
def test_each_rule_can_fire(rule):
    assert rule in refusals.broken(*BREAKS[rule])


@pytest.mark.parametrize("format", FORMATS)
def test_each_formats_judge_passes_a_good_body_and_sees_it_spoiled(format):
    body = request.encode([Message.user("Hi", CHART, TABLE), CALL, result(), NEXT], format, tools=[TIDE]).body

    def spoiled(old, new):
        return refusals.broken(format, json.loads(json.dumps(body).replace(old, new)))

    assert spoiled("", "") == set()
    assert spoiled('"tide"', '"ti.de"') == {"tool-name"}
    assert spoiled('"properties"', '"others"') == {"schema-properties"}
    assert spoiled(PNG, "JVBERi0x") <= {"media-label", "media-type"} and spoiled(PNG, "JVBERi0x")
    unanswered = request.encode([ASK, CALL], format, tools=[TIDE]).body
    assert refusals.broken(format, unanswered) == (set() if format == OLLAMA else {"call-unanswered"})
