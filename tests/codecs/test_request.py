import copy
import json
import re
from itertools import pairwise

import pytest
from hypothesis import given

from partwise.codecs import history, parts, request
from partwise.codecs.assembler import assemble
from partwise.codecs.parts import CacheControl, Message, ProviderEcho, Text, ToolResult, ToolUse
from tests import synthetic
from tests.strategies import EVERY_PART, MARK, mixed_histories
from tests.support import ROOT, sample_events
from tests.synthetic import FORMATS
from tests.vendors import CLIENTS, JUDGES

TOOL = request.ToolDefinition("tide", "Looks it up.", {"type": "object", "properties": {"at": {"type": "string"}}})
each_format = pytest.mark.parametrize("format", FORMATS)


def encode(messages, format, **options):
    encoded = request.encode(messages, format, **options)
    JUDGES[format](encoded.body)
    return encoded


def history_with(part):
    """A history that has the part in its usual place, and the part's path."""
    # So that a call needs no stand-in signature.
    own = [ProviderEcho(format, {"unsigned": True}) for format in ("gemini", "gemini-interactions")]
    if isinstance(part, ToolResult):
        called = Message.assistant(ToolUse("call_1", "tide", {}, provider_echoes=own))
        return [Message.user("Hi"), called, Message.tool(part)], "messages[2]"
    if isinstance(part, Text | parts.Image | parts.Audio | parts.Video | parts.Document):
        return [Message.user("Hi", part)], "messages[0].content[1]"
    if isinstance(part, ToolUse) and not part.provider_executed:
        part = part.with_provider_echo(own[0]).with_provider_echo(own[1])
    return [Message.user("Hi"), Message.assistant(part, "So.")], "messages[1].content[0]"


def cell(part, format):
    messages, path = history_with(part)
    encoded = encode(messages, format)
    assert all(warning.field.startswith(path) for warning in encoded.warnings)
    if MARK not in json.dumps(encoded.body):
        assert encoded.warnings, "left out in silence"
        return "left out"
    return "changed" if encoded.warnings else "yes"


def test_each_variant_is_native_or_warns_in_each_format_as_the_docs_say():
    rows = [f"| {name} | {' | '.join(cell(part, format) for format in FORMATS)} |" for name, part in EVERY_PART.items()]
    table = "\n".join([f"| part | {' | '.join(FORMATS)} |", "|---" * (len(FORMATS) + 1) + "|", *rows])
    assert table in (ROOT / "docs" / "formats.md").read_text(encoding="utf-8"), f"\n{table}"


@each_format
@pytest.mark.parametrize("role", ["system", "user", "assistant", "tool"])
def test_no_part_in_any_role_is_lost_in_silence_or_sent_in_a_wrong_shape(format, role):
    for part in EVERY_PART.values():
        encoded = encode([Message.user("Hi"), Message(role, [part.with_cache_control(CacheControl())])], format)
        assert MARK in json.dumps(encoded.body) or encoded.warnings


@each_format
def test_each_judge_can_reject_a_wrong_body(format):
    messages = [Message.user("Hi"), Message.assistant(ToolUse("c", "tide", {}))]
    text = json.dumps(encode(messages, format, tools=[TOOL]).body)
    for wrong in (text.replace('"name": "tide"', '"name": 7', 1), re.sub('"role"|"user_input"', '"speaker"', text)):
        with pytest.raises(Exception, match=r"fit|alidation|unknown"):
            JUDGES[format](json.loads(wrong))


@pytest.mark.parametrize(
    ("format", "five_minutes", "one_hour"),
    [
        ("anthropic-messages", '"cache_control": {"type": "ephemeral"}', '"ttl": "1h"'),
        ("bedrock-converse", '{"cachePoint": {"type": "default"}}', '"ttl": "1h"'),
    ],
)
def test_cache_control_is_native_with_both_lifetimes_up_to_four_points(format, five_minutes, one_hour):
    system = Message.system(Text("Rules", cache_control=CacheControl("one_hour")))
    cached = Message.user(Text("Hi", cache_control=CacheControl()))
    sent = json.dumps(encode([system, cached], format, strict=True).body)
    assert five_minutes in sent and one_hour in sent
    assert [w.field for w in encode([cached] * 5, format).warnings] == ["messages[0].content[0].cache_control"]


@pytest.mark.parametrize("format", ["gemini", "gemini-interactions", "ollama"])
def test_cache_control_warns_elsewhere_and_strict_raises(format):
    messages = [Message.user(Text("Hi", cache_control=CacheControl()))]
    (warning,) = encode(messages, format).warnings
    with pytest.raises(request.LossyEncodeError, match=r"messages\[0\].content\[0\].cache_control") as raised:
        encode(messages, format, strict=True)
    assert raised.value.warning == warning


def calls_and_results(body):
    """The ids of a body's calls and of its results, in order."""
    text = json.dumps(body)
    calls = r'"tool_use", "id"|"toolUse": {"toolUseId"|"tool_calls": \[{"id"|}}, {"id"'
    calls += r'|"function_call", (?:"id": "[^"]*", )?"call_id"'
    results = r'"tool_use_id"|"toolResult": {"toolUseId"|"tool_call_id"|"function_call_output", "call_id"'
    calls, results = calls + r'|"function_call", "id"(?!: "fc_)', results + r'|"function_result", "call_id"'
    return [re.findall(rf'(?:{keys}): "(.*?)"', text) for keys in (calls, results)]


@each_format
@given(mixed_histories())
def test_a_mixed_history_gives_each_provider_its_own_echoes_and_a_request_that_it_accepts(format, made):
    messages, signatures = made
    before = copy.deepcopy(messages)
    encoded = encode(history.loads(history.dumps(messages)), format, tools=[TOOL])
    assert encoded == request.encode(messages, format, tools=[TOOL])
    assert messages == before
    sent = json.dumps(encoded.body)
    found = [token for tokens in signatures.values() for token in tokens if token in sent]
    assert sorted(found, key=sent.index) == signatures[format]

    paths = {warning.field for warning in encoded.warnings}
    for number, message in enumerate(messages):
        for at, part in enumerate(message.content):
            if isinstance(part, parts.Thinking):
                assert (f"messages[{number}].content[{at}]" in paths) == (part.provider_echoes[0].provider != format)

    calls, results = calls_and_results(encoded.body)
    count = sum(isinstance(part, ToolUse) for message in messages for part in message.content)
    assert calls == results and len(calls) == (0 if format == "gemini" else count)
    if format in ("anthropic-messages", "bedrock-converse"):
        assert len(set(calls)) == count and all(re.fullmatch(r"[a-zA-Z0-9_.:-]{1,64}", id) for id in calls)
    if format in ("anthropic-messages", "bedrock-converse"):
        roles = [message["role"] for message in encoded.body["messages"]]
        assert roles[0] == "user" and all(a != b for a, b in pairwise(roles))


def test_an_encoder_reads_the_first_of_two_echoes_and_warns_of_a_key_that_it_cannot_place():
    echoes = [ProviderEcho("anthropic-messages", {"signature": token}) for token in ("first", "second")]
    said = Message.assistant(parts.Thinking("Hm", provider_echoes=echoes), Text("Hi", provider_echoes=echoes))
    encoded = encode([Message.user("Hi"), said], "anthropic-messages")
    assert encoded.body["messages"][1]["content"][0]["signature"] == "first"
    assert [warning.field for warning in encoded.warnings] == ["messages[1].content[1].provider_echoes"]


def test_results_follow_their_calls_and_a_missing_one_is_filled_in():
    calls = Message.assistant(ToolUse("a", "tide", {}), ToolUse("b", "tide", {}))
    late = Message.tool(ToolResult("b", "tide", "low"), ToolResult("nobody", "tide", "high"))
    encoded = encode([Message.user("Hi"), calls, Message.user("Hurry"), late], "anthropic-messages")
    blocks = encoded.body["messages"][2]["content"]
    assert [(block.get("tool_use_id"), block.get("is_error")) for block in blocks] == [
        ("a", True),
        ("b", None),
        (None, None),
    ]
    assert {warning.field for warning in encoded.warnings} == {"messages[1].content[0]", "messages[3].content[1]"}


def test_the_body_shares_nothing_with_the_history():
    call = ToolUse("c", "tide", {"at": ["Bodø"]})
    encode([Message.user("Hi"), Message.assistant(call)], "ollama").body["messages"][1]["tool_calls"][0]["function"][
        "arguments"
    ]["at"].clear()
    assert call.input == {"at": ["Bodø"]}


@each_format
def test_the_vendors_own_client_sends_the_body_as_it_is(format, server):
    response = assemble(sample_events(format))
    results = [ToolResult(call.tool_call_id, call.tool_name, {"bytes": "low"}) for call in response.tool_calls]
    asked = Message.user("Hi", parts.Image.from_data(b"\xfb\xff\xfe", "image/png"))
    body = encode([Message.system("Rules"), asked, response.message, Message.tool(*results)], format, tools=[TOOL]).body
    server.will_reply([synthetic.dumps(synthetic.unstreamed(format))], content_type="application/json")
    CLIENTS[format](server.url, copy.deepcopy(body))

    def comparable(sent):
        """google-genai writes base64 in its URL-safe form, some keys in snake case, and a role on the system text."""
        text = json.dumps({key: sent[key] for key in body}, sort_keys=True)
        if format == "ollama":  # whose client has no field for the ids that its server takes
            text = re.sub(r', "(tool_call_)?id": "[^"]*"', "", text)
        return re.sub(r'[-_+/]|, "role": "user"|"content": "", ', "", text.lower())

    assert comparable(server.requests[0].body) == comparable(body)


def test_a_tools_other_keys_warn():
    encoded = encode([Message.user("Hi")], "bedrock-converse", tools=[{"name": "files_read", "max_uses": 3}])
    assert [warning.field for warning in encoded.warnings] == ["tools[0].max_uses"]
