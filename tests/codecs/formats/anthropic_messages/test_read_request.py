import pytest

from partwise.codecs import parts, request
from tests.codecs.formats.posting import again, check_mutations
from tests.rich_streams import CITATION, FOUND, PNG

NAME = "anthropic-messages"
SCHEMA = {"type": "object", "properties": {"day": {"type": "integer"}}}
IMAGE = {"type": "image", "source": {"type": "base64", "media_type": "image/png", "data": PNG}}
NOTES = {"type": "document", "source": {"type": "text", "media_type": "text/plain", "data": "Værøy"}, "title": "Notes"}


def text(words, **fields):
    return {"type": "text", "text": words, **fields}


SAID = [
    {"type": "thinking", "thinking": "Hm.", "signature": "c2ln"},
    {"type": "redacted_thinking", "data": "c2VjcmV0"},
    {"type": "server_tool_use", "id": "srvtoolu_1", "name": "web_search", "input": {"query": "tide"}},
    {"type": "web_search_tool_result", "tool_use_id": "srvtoolu_1", "content": FOUND},
    text("Low.", citations=[CITATION]),
    {"type": "tool_use", "id": "toolu_1", "name": "tide", "input": {"day": 1}},
]
RESULT = {"type": "tool_result", "tool_use_id": "toolu_1", "content": [text("low"), IMAGE]}
BODY = {
    "system": [text("Be brief.", cache_control={"type": "ephemeral", "ttl": "1h"})],
    "messages": [
        {"role": "user", "content": [NOTES | {"citations": {"enabled": True}}, {"type": "hologram", "depth": 3}]},
        {"role": "assistant", "content": SAID},
        {"role": "user", "content": [RESULT, text("Go on.")]},
    ],
    "tools": [{"type": "web_search_20250305", "name": "web_search"}, {"name": "tide", "input_schema": SCHEMA}],
    "max_tokens": 4000,
    "stop_sequences": ["END"],
    "tool_choice": {"type": "auto", "disable_parallel_tool_use": True},
    "thinking": {"type": "enabled", "budget_tokens": 2000},
    "output_config": {"format": {"type": "json_schema", "schema": SCHEMA}},
    "top_k": 5,
}


def test_a_request_is_read_into_parts_tools_and_options():
    asked = request.decode(BODY, NAME)
    assert [(message.role, [type(part).__name__ for part in message.content]) for message in asked.messages] == [
        ("system", ["Text"]),
        ("user", ["Document", "Opaque"]),
        ("assistant", ["Thinking", "RedactedThinking", "ToolUse", "ToolResult", "Text", "ToolUse"]),
        ("tool", ["ToolResult"]),
        ("user", ["Text"]),
    ]
    assert asked.messages[0].content[0].cache_control == parts.CacheControl("one_hour")
    image = parts.Image.from_data(PNG, "image/png")
    assert asked.messages[3].content == [parts.ToolResult("toolu_1", "tide", "low", attachments=[image])]
    assert asked.tools == [request.ToolDefinition("tide", "", SCHEMA)]
    options = asked.options
    assert (options.max_tokens, options.stop, options.reasoning) == (4000, ["END"], 2000)
    assert (options.tool_choice, options.parallel_tool_calls, options.response_schema) == ("auto", False, SCHEMA)


def test_its_own_format_gets_it_back_as_it_came():
    assert again(BODY, NAME) == BODY


def test_what_only_its_own_format_can_say_warns_elsewhere():
    asked = request.decode(BODY, NAME)
    encoded = request.encode(asked.messages, "openai-chat", tools=asked.tools, options=asked.options)
    assert {"options.top_k", "tools[0]", "messages[2].content[0]"} <= {warning.field for warning in encoded.warnings}
    assert "c2ln" not in str(encoded.body)


@pytest.mark.parametrize(
    ("settings", "reasoning"),
    [
        ({"thinking": {"type": "disabled"}}, "none"),
        ({"thinking": {"type": "adaptive"}}, "high"),
        ({"thinking": {"type": "adaptive", "display": "omitted"}, "output_config": {"effort": "low"}}, "low"),
        ({"output_config": {"effort": "max"}}, "max"),
    ],
)
def test_each_spelling_of_reasoning_is_read_and_goes_back(settings, reasoning):
    body = {"messages": [{"role": "user", "content": [text("Hi")]}], **settings}
    assert (request.decode(body, NAME).options.reasoning, again(body, NAME)) == (reasoning, body)


def test_unsigned_thinking_goes_back_only_to_a_server_that_writes_it():
    unsigned = {"role": "assistant", "content": [SAID[0] | {"signature": ""}, text("Low.")]}
    messages = [{"role": "user", "content": [text("Hi")]}, unsigned, {"role": "user", "content": [text("Go on.")]}]
    assert again(messages, NAME, provider="mimo") == {"messages": messages}
    assert "Hm." not in str(request.encode(request.decode(messages, NAME).messages, NAME).body)


def test_an_error_names_its_path():
    with pytest.raises(ValueError, match=r"^messages\[0\].content\[0\].content\[0\].text must be a string, not 7"):
        request.decode([{"role": "user", "content": [RESULT | {"content": [text(7)]}]}], NAME)


def test_a_wrong_value_anywhere_is_refused_with_its_path_or_can_be_written():
    check_mutations(BODY, NAME)
