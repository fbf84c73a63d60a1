import codecs
import json
from base64 import b64decode, b64encode, urlsafe_b64encode

import pytest
from google.genai import types
from msgspec.structs import replace

from partwise.codecs import parts, request
from tests.codecs.formats.posting import again, check_mutations
from tests.rich_streams import PNG
from tests.synthetic import FORMATS
from tests.vendors import JUDGES

NAME = "gemini"
SCHEMA = {"type": "object", "properties": {"day": {"type": "integer"}}}
IMAGE = {"inlineData": {"mimeType": "image/png", "data": PNG}}
TIDE = {"name": "tide", "parametersJsonSchema": SCHEMA}


def user(*given):
    return {"role": "user", "parts": [{"text": part} if isinstance(part, str) else part for part in given]}


def model(*said):
    return user(*said) | {"role": "model"}


def call(name="tide", **fields):
    return {"functionCall": {"name": name, "args": {"day": 1}, **fields}}


def result(response, name="tide", **fields):
    return {"functionResponse": {"name": name, "response": response, **fields}}


def elsewhere(body, format):
    asked = request.decode(body, NAME)
    sent = request.encode(asked.messages, format, tools=asked.tools, options=asked.options)
    return sent.body, list(map(str, asked.warnings + sent.warnings))


HI = user("Will it sail?")
BODY = {
    "systemInstruction": {"parts": [{"text": "Be brief."}]},
    "contents": [
        user(
            "Look.",
            {"fileData": {"fileUri": "https://example.com/a", "mimeType": "video/mp4"}, "videoMetadata": {"fps": 2}},
        ),
        model(
            {"text": "Hm.", "thought": True},
            {"executableCode": {"language": "PYTHON", "code": "1"}, "thoughtSignature": "Y29kZQ=="},
            {"text": "Low.", "thoughtSignature": "dGV4dA=="},
            call(id="c1") | {"thoughtSignature": "Y2FsbA=="},
        ),
        user(result({"output": "low"}, id="c1", parts=[IMAGE])),
        user("Go on."),
    ],
    "tools": [{"googleSearch": {}}, {"functionDeclarations": [TIDE]}],
    "toolConfig": {"functionCallingConfig": {"mode": "ANY", "allowedFunctionNames": ["tide"]}},
    "generationConfig": {
        **{"maxOutputTokens": 4000, "temperature": 0.5, "topP": 0.9, "topK": 5, "stopSequences": ["END"]},
        **{"responseMimeType": "application/json", "responseJsonSchema": SCHEMA},
        "thinkingConfig": {"includeThoughts": True, "thinkingLevel": "LOW"},
    },
    "safetySettings": [{"category": "HARM_CATEGORY_HARASSMENT", "threshold": "OFF"}],
}


def test_a_request_is_read_into_parts_tools_and_options():
    asked = request.decode(BODY, NAME)
    assert [(message.role, [type(part).__name__ for part in message.content]) for message in asked.messages] == [
        ("system", ["Text"]),
        ("user", ["Text", "Video"]),
        ("assistant", ["Thinking", "Opaque", "Text", "ToolUse"]),
        ("tool", ["ToolResult"]),
        ("user", ["Text"]),
    ]
    (answer,) = asked.messages[3].content
    assert (answer.tool_use_id, answer.content, answer.attachments[0].source.data) == ("c1", "low", PNG)
    assert [(tool.name, tool.parameters) for tool in asked.tools] == [("tide", SCHEMA)]
    options = asked.options
    assert (options.max_tokens, options.temperature, options.top_p, options.stop) == (4000, 0.5, 0.9, ["END"])
    assert (options.reasoning, options.tool_choice, options.response_schema) == ("low", "tide", SCHEMA)


def test_a_request_is_written_again_as_it_came():
    assert again(BODY, NAME) == BODY


def test_a_wrong_value_is_refused_with_its_path():
    check_mutations(BODY, NAME)


def test_a_body_that_was_saved_with_a_byte_order_mark_is_read():
    assert again(codecs.BOM_UTF8 + json.dumps(BODY).encode(), NAME) == BODY


@pytest.mark.parametrize(
    ("path", "read"),
    [
        ("/v1beta/models/flash:generateContent", ("flash", False)),
        ("/v1beta/models/flash:streamGenerateContent?alt=sse", ("flash", True)),
        ("/v1/projects/p/locations/l/publishers/google/models/flash:countTokens", ("flash", False)),
        ("/v1beta/models/library/qwen:7b:generateContent", ("library/qwen:7b", False)),
        ("/v1beta/tunedModels/mine:generateContent", ("tunedModels/mine", False)),
    ],
)
def test_the_path_says_the_model_and_whether_it_streams(path, read):
    asked = request.decode({"contents": [HI], "model": "another", "stream": True}, NAME, path=path)
    assert (asked.model, asked.stream) == read


@pytest.mark.parametrize("path", ["", "/v1beta/models/flash", "/v1beta/models/flash:embedContent", ":countTokens"])
def test_any_other_path_is_refused(path):
    with pytest.raises(ValueError, match="must end in models/MODEL:METHOD"):
        request.decode([HI], NAME, path=path)


def test_a_request_to_count_tokens_may_wrap_a_whole_request():
    assert again({"generateContentRequest": BODY | {"model": "models/unknown"}}, NAME) == BODY


def test_the_clients_own_spelling_reads_the_same():
    def snake_case(kind, value):
        return kind.model_validate_json(json.dumps(value)).model_dump(mode="json", exclude_none=True)

    spelled = {
        "system_instruction": BODY["systemInstruction"],
        "contents": [snake_case(types.Content, content) for content in BODY["contents"]],
        "tools": [snake_case(types.Tool, tool) for tool in BODY["tools"]],
        "tool_config": snake_case(types.ToolConfig, BODY["toolConfig"]),
        "generation_config": snake_case(types.GenerationConfig, BODY["generationConfig"]),
    }
    assert "function_call" in spelled["contents"][1]["parts"][-1]
    assert elsewhere(spelled, "anthropic-messages")[0] == elsewhere(BODY, "anthropic-messages")[0]


def test_a_key_in_two_spellings_is_refused():
    with pytest.raises(ValueError, match=r"contents\[0\].parts\[0\].inlineData is given twice"):
        request.decode([user(IMAGE | {"inline_data": IMAGE["inlineData"]})], NAME)
    with pytest.raises(ValueError, match=r"generationConfig.topP is given twice"):
        request.decode({"contents": [HI], "generationConfig": {"topP": 1, "top_p": 0}}, NAME)


def unread(kind, *read):
    """Each other field of one of google-genai's types, so that a field which it gains is tried too."""
    return {field.alias: {"kept": name} for name, field in kind.model_fields.items() if name not in read}


def test_every_field_of_googles_types_goes_back_to_google():
    kinds = ("text", "inline_data", "file_data", "function_call", "function_response", "executable_code")
    beside = unread(types.Part, *kinds, "code_execution_result", "tool_call", "tool_response", "thought")
    del beside["thoughtSignature"]
    settings = ("max_output_tokens", "temperature", "top_p", "stop_sequences")
    body = {
        "contents": [
            user({"text": "Hi"} | beside, {"inlineData": unread(types.Blob) | IMAGE["inlineData"]} | beside),
            model(call(**unread(types.FunctionCall, "id", "name", "args")) | beside),
            user(result({"a": 1}, **unread(types.FunctionResponse, "id", "name", "response", "parts")) | beside),
        ],
        "tools": [
            unread(types.Tool, "function_declarations"),
            {"functionDeclarations": [unread(types.FunctionDeclaration, "description", "parameters") | TIDE]},
        ],
        "toolConfig": unread(types.ToolConfig),
        "generationConfig": unread(types.GenerationConfig, *settings),
    }
    assert again(body, NAME) == body


def test_googles_own_schema_becomes_json_schema():
    day = {"type": "INTEGER", "nullable": True}
    declared = {"name": "tide", "parameters": {"type": "OBJECT", "properties": {"day": day}}}
    config = {"responseMimeType": "application/json", "responseSchema": declared["parameters"]}
    asked = request.decode(
        {"contents": HI, "tools": {"function_declarations": declared}, "generationConfig": config}, NAME
    )
    expected = {"type": "object", "properties": {"day": {"type": ["integer", "null"]}}}
    assert asked.tools[0].parameters == asked.options.response_schema == expected


@pytest.mark.parametrize(
    ("calling", "choice"),
    [
        (None, None),
        ({}, None),
        ({"mode": "MODE_UNSPECIFIED"}, None),
        ({"mode": "none"}, "none"),
        ({"mode": "VALIDATED", "allowedFunctionNames": ["tide"]}, "auto"),
        ({"mode": "ANY"}, "required"),
    ],
)
def test_the_mode_is_the_tool_choice(calling, choice):
    body = {"contents": [HI], "tools": [{"functionDeclarations": [TIDE]}]}
    assert request.decode(body | {"toolConfig": {"functionCallingConfig": calling}}, NAME).options.tool_choice == choice


def test_a_request_without_settings_has_no_options():
    assert replace(request.decode([HI], NAME).options, as_posted=None) == request.Options()


def test_the_chunks_of_a_stream_are_one_turn():
    thought = {"text": "Hm. ", "thought": True}
    (turn,) = request.decode([model(thought), model(thought, "Low "), model("at 4."), model("")], NAME).messages
    assert [(type(part), part.text) for part in turn.content] == [
        (parts.Thinking, "Hm. Hm. "),
        (parts.Text, "Low at 4."),
    ]


def test_a_result_without_an_id_answers_the_first_waiting_call_of_its_tool():
    calls = model(call(), call("wind"), call(id="mine"), call())
    answers = [result({}, "wind"), result({}, id="mine"), result({}), result({"error": "No."})]
    _, said, answered = request.decode([HI, calls, user(*answers[:2]), user(*answers[2:])], NAME).messages
    assert [part.tool_use_id for part in answered.content] == [said.content[at].id for at in (1, 2, 0, 3)]
    assert [part.is_error for part in answered.content] == [False, False, False, True]


@pytest.mark.parametrize("response", [{}, {"output": None}, {"error": {"a": 1}}, {"output": "a", "error": "b"}])
def test_a_response_goes_back_in_its_own_shape(response):
    contents = [HI, model(call()), user(result(response))]
    assert again(contents, NAME)["contents"] == contents


@pytest.mark.parametrize(("posted", "sent"), [(["", ""], ""), (["", "Hi"], "Hi"), (["Hi", ""], "Hi")])
def test_an_empty_text_is_sent_only_where_the_user_says_nothing_else(posted, sent):
    assert again(list(map(user, posted)), NAME)["contents"] == [user(sent)]


def test_a_call_whose_name_is_changed_is_reported_once():
    turn = [model(call("sea.tide")), user(result({}, "sea.tide"))]
    for tools in ([], [{"functionDeclarations": [{"name": "sea.tide"}]}]):
        (warning,) = request.decode({"contents": [HI, *turn, *turn], "tools": tools}, NAME).warnings
        assert "providers refuse" in str(warning)


@pytest.mark.parametrize("format", [format for format in FORMATS if format != NAME])
def test_data_in_the_url_safe_alphabet_of_googles_client_reaches_others_in_the_usual_one(format):
    data = b64decode(PNG) + b"\xff\xfe\xfb" * 3
    body, warnings = elsewhere(
        [user({"inlineData": {"mimeType": "image/png", "data": urlsafe_b64encode(data).decode()}})], format
    )
    assert (b64encode(data).decode() in json.dumps(body), warnings) == (True, [])


ORDINARY = {
    "contents": [HI, model(call()), user(result({"height": 2}))],
    "tools": [{"functionDeclarations": [TIDE], "codeExecution": None}],
    "toolConfig": {"functionCallingConfig": {}, "includeServerSideToolInvocations": True},
    "generationConfig": {
        **{"temperature": 1, "topP": 0.95, "topK": 64, "candidateCount": 1, "responseModalities": ["TEXT"]},
        "thinkingConfig": {"include_thoughts": True},
    },
    "labels": {"team": "harbour"},
}


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("body", [ORDINARY, {"contents": [HI], "generationConfig": {}, "toolConfig": {}}])
def test_housekeeping_gives_no_warning_and_goes_to_google(format, body):
    sent, warnings = elsewhere(body, format)
    JUDGES[format](sent)
    assert [warning for warning in warnings if "stand-in" not in warning] == []
    assert format != NAME or sent["generationConfig"] == body["generationConfig"]


def test_a_setting_that_matters_is_named_exactly():
    config = {"seed": 1, "topK": 64, "candidateCount": 2, "responseModalities": ["IMAGE"]}
    warnings = elsewhere({"contents": [HI], "generationConfig": config}, "openai-chat")[1]
    assert [warning.partition(":")[0] for warning in warnings] == [f"options.generationConfig.{key}" for key in config]


@pytest.mark.parametrize(
    "smuggled",
    [
        {"httpOptions": {"baseUrl": "smuggled"}},
        {"generationConfig": {"http_options": {"baseUrl": "smuggled"}}},
        {"generationConfig": {"systemInstruction": "smuggled"}},
        {"contents": [user("Hi", call("smuggled"))]},
        {"contents": [HI, model("So.", result({}, "smuggled"))]},
        {"contents": [user("Hi", {"fileData": {"fileUri": "gs://smuggled/a.png", "mimeType": "image/png"}})]},
        {"contents": [HI | {"systemInstruction": "smuggled"}]},
    ],
)
def test_what_a_client_may_not_post_is_left_out_with_a_warning(smuggled):
    body, warnings = elsewhere({"contents": [HI]} | smuggled, NAME)
    assert ("smuggled" in json.dumps(body), len(warnings)) == (False, 1)


def test_a_content_cannot_speak_as_the_system():
    with pytest.raises(ValueError, match=r"contents\[0\].role must be user or model"):
        request.decode([HI | {"role": "system"}], NAME)


def test_a_damaged_envelope_is_dropped_with_a_warning():
    damaged = b64encode(b"partwise.v1.e30.00000000").decode()
    body, (warning,) = elsewhere([HI, model("Low.", {"thoughtSignature": damaged}), HI], NAME)
    assert (body["contents"][1], "envelope cannot be opened" in warning) == (model("Low."), True)
