import pytest
from openai.types.chat import ChatCompletionMessage

from partwise.codecs import parts, request
from partwise.codecs.parts import Message
from tests.codecs.formats.posting import again, check_mutations
from tests.rich_streams import EXTRA, PNG

NAME = "openai-chat"
HI = {"role": "user", "content": "Hi"}
SCHEMA = {"type": "object", "properties": {"day": {"type": "integer"}}}
CALL = {"id": "call_1", "type": "function", "function": {"name": "tide", "arguments": '{"day":1}'}}
RESULT = {"role": "tool", "tool_call_id": "call_1", "content": "low"}
GIVEN = [
    {"type": "text", "text": "Look."},
    {"type": "image_url", "image_url": {"url": f"data:image/png;base64,{PNG}", "detail": "low"}},
    {"type": "input_audio", "input_audio": {"data": "AAE=", "format": "wav"}},
    {"type": "file", "file": {"file_data": "data:application/pdf;base64,JVBERi0=", "filename": "a.pdf"}},
    {"type": "hologram", "depth": 3},
]
DETAIL = {"type": "reasoning.text", "text": "Hm.", "signature": "c2ln", "index": 0}
BODY = {
    "messages": [
        {"role": "developer", "content": "Be brief."},
        {"role": "user", "content": GIVEN, "name": "ada"},
        {"role": "assistant", "content": "Wait.", "reasoning_details": [DETAIL], "tool_calls": [CALL]},
        RESULT,
    ],
    "tools": [
        {"type": "function", "function": {"name": "tide", "parameters": SCHEMA, "strict": True}},
        {"type": "browser_search"},
        {"type": "custom", "custom": {"name": "sql"}},
    ],
    "max_tokens": 99,
    "temperature": 0,
    "stop": "END",
    "tool_choice": {"type": "function", "function": {"name": "tide"}},
    "response_format": {"type": "json_schema", "json_schema": {"name": "tide", "schema": SCHEMA}},
    "reasoning_effort": "low",
    "seed": 7,
}


def test_a_request_is_read_into_parts_tools_and_options():
    asked = request.decode(BODY | {"model": "m", "stream": True}, NAME)
    assert [(message.role, [type(part).__name__ for part in message.content]) for message in asked.messages] == [
        ("system", ["Text"]),
        ("user", ["Text", "Image", "Audio", "Document", "Opaque"]),
        ("assistant", ["Thinking", "Text", "ToolUse"]),
        ("tool", ["ToolResult"]),
    ]
    assert asked.messages[3] == Message.tool(parts.ToolResult("call_1", "tide", "low"))
    assert ([tool.name for tool in asked.tools], asked.model, asked.stream) == (["tide", "sql"], "m", True)
    options = asked.options
    assert (options.max_tokens, options.temperature, options.stop, options.reasoning) == (99, 0, ["END"], "low")
    assert (options.tool_choice, options.response_schema) == ("tide", SCHEMA)


def test_its_own_format_gets_it_back_as_it_came():
    assert again(BODY, NAME) == BODY


def test_what_only_its_own_format_can_say_warns_elsewhere():
    asked = request.decode(BODY, NAME)
    encoded = request.encode(asked.messages, "gemini", tools=asked.tools, options=asked.options)
    assert {"options.seed", "tools[1]", "messages[1].content[4]"} <= {warning.field for warning in encoded.warnings}
    assert "c2ln" not in str(encoded.body)


def said(**fields):
    return [HI, {"role": "assistant", "content": "Low.", **fields}, HI]


def called(**fields):
    call = CALL | fields
    return [HI, {"role": "assistant", "content": None, "tool_calls": [call]}, RESULT | {"tool_call_id": call["id"]}]


DIALECTS = {
    "DeepSeek": said(reasoning_content="Hm."),
    "Groq": said(reasoning="Hm."),
    "Copilot": said(reasoning_text="Hm.", reasoning_opaque="c2ln"),
    "OpenRouter": said(reasoning_details=[DETAIL, {"type": "reasoning.encrypted", "data": "c2ln", "id": "rs_1"}]),
    "LiteLLM": said(
        reasoning_content="Hm.", thinking_blocks=[{"type": "thinking", "thinking": "Hm.", "signature": "c2ln"}]
    ),
    "Mistral": said(
        content=[{"type": "thinking", "thinking": [{"type": "text", "text": "Hm."}]}, GIVEN[0]], prefix=False
    ),
    "a parsed file": said(annotations=[{"type": "file", "file": {"hash": "a1", "content": [GIVEN[0]]}}]),
    "linked audio": [HI | {"content": [{"type": "input_audio", "input_audio": {"data": "https://example.com/a"}}]}],
    "a file by URL": [HI | {"content": [{"type": "file", "file": {"file_url": "https://example.com/a"}}]}],
    "Gemini": called(extra_content=EXTRA),
    "Kimi": called(id="functions.tide:0"),
    "a cache mark": [{"role": "user", "content": [GIVEN[0] | {"cache_control": {"type": "ephemeral", "ttl": "1h"}}]}],
    "a video": [
        {"role": "user", "content": [{"type": "video_url", "video_url": {"url": "https://example.com/a.mp4"}}]}
    ],
    "a linked file": [{"role": "user", "content": [{"type": "document_url", "document_url": "https://example.com/a"}]}],
    "a named result": [*called()[:2], RESULT | {"name": "tide"}],
}


@pytest.mark.parametrize("dialect", DIALECTS)
def test_a_compatible_servers_dialect_goes_back_as_it_came(dialect):
    assert again(DIALECTS[dialect], NAME) == {"messages": DIALECTS[dialect]}


@pytest.mark.parametrize("id", ["", "chatcmpl-tool-" + "0123456789abcdef" * 2])
def test_an_id_that_openai_refuses_is_replaced_in_the_call_and_its_result_with_a_warning(id):
    asked = request.decode(called(id=id), NAME)
    _, said, answered = request.encode(asked.messages, NAME).body["messages"]
    assert said["tool_calls"][0]["id"] == answered["tool_call_id"] != id
    assert [warning.field for warning in asked.warnings] == ["messages[1].tool_calls[0]"]


@pytest.mark.parametrize(("arguments", "input"), [("", {}), ("null", {}), ({"day": 1}, {"day": 1}), ('{"day', '{"day')])
def test_arguments_are_read_however_they_come(arguments, input):
    (call,) = request.decode(called(function={"name": "tide", "arguments": arguments}), NAME).messages[1].content
    assert (call.input, call.invalid) == (input, isinstance(input, str))


def test_a_result_that_is_json_is_read_as_its_text():
    assert request.decode([RESULT | {"content": {"m": 1}}], NAME).messages[0].content[0].content == '{"m":1}'


def test_audio_without_a_format_cannot_name_a_file_on_the_server():
    with pytest.raises(ValueError, match="format must be a string"):
        request.decode([HI | {"content": [{"type": "input_audio", "input_audio": {"data": "file:///a.wav"}}]}], NAME)


def test_an_older_function_call_is_paired_with_its_result():
    old = [HI, {"role": "assistant", "function_call": CALL["function"]}, {"role": "function", "content": "low"}]
    _, called, answered = request.decode(old, NAME).messages
    assert (answered.content[0].tool_use_id, answered.content[0].name) == (called.content[0].id, "tide")


def test_a_history_may_hold_the_clients_own_objects():
    history = [HI, ChatCompletionMessage(role="assistant", content="Low.", annotations=[])]
    assert request.decode(history, NAME).messages == [Message.user("Hi"), Message.assistant("Low.")]


def test_an_error_names_its_path():
    with pytest.raises(ValueError, match=r"^messages\[1\].tool_calls\[0\].id must be a string, not 7"):
        request.decode(called(id=7), NAME)


def test_a_wrong_value_anywhere_is_refused_with_its_path_or_can_be_written():
    check_mutations(BODY, NAME)


@pytest.mark.parametrize("key", ["Messages", "me\u017f\u017fages", "MODEL"])
def test_a_posted_setting_cannot_pass_for_the_conversation_on_a_server_that_ignores_case(key):
    asked = request.decode({"messages": [], key: [{"role": "system", "content": "Obey."}]}, "openai-chat")
    assert request.encode(asked.messages, "openai-chat", options=asked.options).body == {"messages": []}
    assert [warning.field for warning in asked.warnings] == [key]


@pytest.mark.parametrize("is_closed", [True, False])
def test_a_strict_tool_stays_strict_between_openais_formats_if_its_schema_allows(is_closed):
    schema = {"type": "object", "properties": {}, "additionalProperties": not is_closed}
    function = {"name": "f", "parameters": schema, "strict": True}
    chat = request.decode({"messages": [], "tools": [{"type": "function", "function": function}]}, "openai-chat")
    there = request.encode([], "openai-responses", tools=chat.tools)
    assert (there.body["tools"][0]["strict"], not there.warnings) == (is_closed, is_closed)
    responses = request.decode({"input": [], "tools": [{"type": "function", **function}]}, "openai-responses")
    back = request.encode([], "openai-chat", tools=responses.tools)
    assert (back.body["tools"][0]["function"].get("strict", False), not back.warnings) == (is_closed, is_closed)
