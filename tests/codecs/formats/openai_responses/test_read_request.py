import pytest

from partwise.codecs import request
from partwise.codecs.parts import Image, Message
from tests.codecs.formats.posting import again, check_mutations
from tests.rich_streams import ITEMS, PNG

NAME = "openai-responses"
SCHEMA = {"type": "object", "properties": {"day": {"type": "integer"}}}
HI = {"role": "user", "content": [{"type": "input_text", "text": "Hi"}]}
GIVEN = [
    {"type": "input_image", "image_url": f"data:image/png;base64,{PNG}", "detail": "low"},
    {"type": "input_file", "file_url": "https://example.com/tides"},
]
CALL = {"type": "function_call", "id": "fc_1", "call_id": "c1", "name": "tide", "arguments": '{"day":1}'}
RESULT = {"type": "function_call_output", "call_id": "c1", "output": "low"}
TIDE = {"type": "function", "name": "tide", "parameters": SCHEMA, "strict": True}
BODY = {
    "instructions": "Be brief.",
    "input": [
        {"role": "user", "content": GIVEN},
        *(ITEMS[at] for at in (0, 1, 5, 7)),
        CALL | {"namespace": "port"},
        {"type": "custom_tool_call_output", "call_id": "c2", "output": GIVEN[:1]},
        RESULT,
    ],
    "tools": [
        {"type": "web_search"},
        {"type": "custom", "name": "sql"},
        {"type": "namespace", "name": "port", "description": "The port.", "tools": [TIDE]},
    ],
    "max_output_tokens": 99,
    "tool_choice": "required",
    "reasoning": {"effort": "low", "summary": "auto"},
    "text": {"format": {"type": "json_schema", "name": "tide", "schema": SCHEMA}, "verbosity": "low"},
    "store": False,
}


def test_a_request_is_read_into_parts_tools_and_options():
    asked = request.decode(BODY, NAME)
    assert [(message.role, [type(part).__name__ for part in message.content]) for message in asked.messages] == [
        ("system", ["Text"]),
        ("user", ["Image", "Document"]),
        ("assistant", ["Thinking", "Thinking", "Opaque", "Text", "Text", "ToolUse", "ToolUse"]),
        ("tool", ["ToolResult", "ToolResult"]),
    ]
    calls = [(call.name, call.input) for call in asked.messages[2].content[-2:]]
    assert calls == [("sql", 'say "hi"'), ("port__tide", {"day": 1})]
    assert [tool.name for tool in asked.tools] == ["sql", "port__tide"]
    options = asked.options
    assert (options.max_tokens, options.tool_choice, options.reasoning) == (99, "required", "low")
    assert options.response_schema == SCHEMA


def test_its_own_format_gets_it_back_as_it_came():
    assert again(BODY, NAME) == BODY


def test_a_string_is_the_users_words():
    assert request.decode({"input": "Hi"}, NAME).messages == [Message.user("Hi")]


def test_looser_spellings_are_read():
    image = {"type": "input_image", "image_url": {"url": "https://example.com/a"}}
    user, said = request.decode([{"role": "user", "content": ["Hi", image]}, RAW | {"content": "Hm."}], NAME).messages
    assert (user, said.content[0].text) == (Message.user("Hi", Image.from_url("https://example.com/a")), "Hm.")


def test_what_only_its_own_format_can_say_warns_elsewhere():
    asked = request.decode(BODY, NAME)
    encoded = request.encode(asked.messages, "anthropic-messages", tools=asked.tools, options=asked.options)
    assert {"tools[0]", "messages[2].content[2]"} <= {warning.field for warning in encoded.warnings}
    assert ITEMS[0]["encrypted_content"] not in str(encoded.body)


RAW = {"type": "reasoning", "id": "rs_1", "summary": [], "content": [{"type": "reasoning_text", "text": "Hm."}]}
SCREEN = {"type": "computer_screenshot", "image_url": f"data:image/png;base64,{PNG}"}
SHAPES = {
    "the result of a stored call": [RESULT],
    "a result that answers no call": [HI, {"type": "function_call_output", "name": "clock", "output": "noon"}],
    "a stored item": [HI, {"type": "item_reference", "id": "msg_1"}, HI],
    "raw reasoning": [HI, RAW, CALL, RESULT],
    "reasoning before an item without an id": [
        HI,
        ITEMS[0],
        {"type": "message", "role": "assistant", "content": "Low."},
        HI,
    ],
    "OpenRouter's signature": [HI, RAW | {"signature": "c2ln", "format": "synthetic-v1"}, CALL, RESULT],
    "a hosted shell": [HI, *ITEMS[3:5], HI],
    "a compaction": [ITEMS[6], HI],
    "a computer": [
        HI,
        {"type": "computer_call", "id": "cu_1", "call_id": "c1", "action": {"type": "screenshot"}},
        {"type": "computer_call_output", "call_id": "c1", "output": SCREEN},
    ],
}


@pytest.mark.parametrize("shape", SHAPES)
def test_a_less_common_input_goes_back_as_it_came(shape):
    assert again(SHAPES[shape], NAME) == {"input": SHAPES[shape]}


def test_an_error_names_its_path():
    with pytest.raises(ValueError, match=r"^input\[1\].name must be a string, not 7"):
        request.decode([HI, CALL | {"name": 7}], NAME)


def test_a_wrong_value_anywhere_is_refused_with_its_path_or_can_be_written():
    check_mutations(BODY, NAME)
