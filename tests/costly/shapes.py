"""Each known way to make a body dear. A shape takes a count, and grows in proportion to it."""

import json
from base64 import b64encode

CHAT, RESPONSES, CLAUDE, UI, AG_UI = "openai-chat", "openai-responses", "anthropic-messages", "ai-sdk-ui", "ag-ui"
HI = {"role": "user", "content": "Hi"}
SHAPES = {}  # by name: the posted format, the body for a count, and where it is dearest to send


def shape(format, target):
    return lambda make: SHAPES.setdefault(make.__name__, (format, make, target))


def schema_shape(target):
    return lambda make: SHAPES.setdefault(make.__name__, (CHAT, lambda n: with_schema(make(n)), target))


def with_schema(schema, as_answer=False):
    if as_answer:
        return {"messages": [HI], "response_format": {"json_schema": {"schema": schema, "strict": True}}}
    return {"messages": [HI], "tools": [{"function": {"name": "t", "parameters": schema, "strict": True}}]}


def keys(n, value=0):
    return {f"{at:x}": value for at in range(n)}


def nest(depth, inner, wrap):
    for _ in range(depth):
        inner = wrap(inner)
    return inner


def spelled(word, number):
    """One of the many spellings of a step in a path."""
    return "".join(f"%{ord(letter):x}" if number >> at & 1 else letter for at, letter in enumerate(word))


def in_the_ui(provider, *parts, role="assistant"):
    """Each part is a UI part, and the payload of its echo."""
    return [{"role": role, "parts": [part | echoing(provider, payload) for part, payload in parts]}]


def echoing(provider, payload):
    return {"providerMetadata": {"partwise": {"echoes": [{"provider": provider, "payload": payload}]}}}


def text(words="a"):
    return {"type": "text", "text": words}


CUSTOM, NOTES = {"type": "custom", "kind": "a.b"}, {"type": "custom", "kind": "partwise.message"}
RECORD = "partwise.shortening"
LONG_WORD = "abcdefghijklmnopqrst"


@schema_shape("ollama")
def references_that_multiply(n):
    levels = {str(at): {"items": [{"$ref": f"#/d/{at + 1}"}] * 3} for at in range(6)} | {"6": {"enum": [0] * n}}
    return {"properties": {"x": {"$ref": "#/d/0"}}, "d": levels}


@schema_shape("ollama")
def references_to_a_wide_object(n):
    return {"properties": keys(900, {"$ref": "#/d"}), "d": {"properties": keys(n // 100, {"not": {}})}, "pad": "a" * n}


@schema_shape("ollama")
def references_to_a_long_type(n):
    return {"properties": keys(n, {"$ref": "#"}), "type": ["object", *keys(n)]}


@schema_shape("ollama")
def alternatives_within_alternatives(n):
    return nest(
        50, {"properties": keys(n, {"title": "abcdefgh"})}, lambda one: {"anyOf": [{"properties": {"a": one}}, {}]}
    )


@schema_shape(CLAUDE)
def alternatives_merged_at_each_level(n):
    return nest(100, {"properties": keys(n, 0), "required": [*keys(n)]}, lambda one: {"anyOf": [one, {}]})


@schema_shape(CLAUDE)
def alternatives_that_require_much(n):
    return {"anyOf": [{"required": [*keys(n)]}] * 2}


@schema_shape("ollama")
def alternatives_of_many_types(n):
    return {"properties": {"a": {"anyOf": [{"type": [*keys(n)]}] * 2}}}


@schema_shape("ollama")
def many_optional_values(n):
    return {"properties": keys(n, {"anyOf": [{"type": "string"}, {"type": "null"}], "description": "a" * 40})}


@schema_shape(CLAUDE)
def spellings_of_a_path_at_the_top(n):
    references = [{"$ref": f"#/{spelled(LONG_WORD, at)}"} for at in range(n)]
    return {"allOf": references, LONG_WORD: {"properties": keys(n, {})}}


@schema_shape(CHAT)
def spellings_of_a_path_that_moved(n):
    references = {str(at): {"$ref": f"#/allOf/0/{spelled(LONG_WORD, at)}"} for at in range(n)}
    return {"properties": references, "allOf": [{LONG_WORD: {"properties": keys(n, {})}}, {}]}


@schema_shape(CHAT)
def references_into_a_list(n):
    return {"properties": {str(at): {"$ref": f"#/d/{at}"} for at in range(n)}, "d": [True] * n}


@schema_shape(CHAT)
def references_that_lead_nowhere(n):
    return {"properties": {str(at): {"$ref": f"#/nowhere/at/all/{at}"} for at in range(n)}}


@schema_shape("ollama")
def a_chain_of_references(n):
    return {"$ref": "#/d/0", "d": [{"$ref": f"#/d/{at + 1}"} for at in range(n)]}


@schema_shape("answer")
def parameters_that_share_many_alternatives(n):
    return {"properties": keys(200, {"$ref": "#/d"}), "d": {"anyOf": [{"$ref": f"#/d/anyOf/{at}"} for at in range(n)]}}


@schema_shape(RESPONSES)
def a_strict_tool(n):
    fields = keys(n, {"type": "string"})
    return {"type": "object", "properties": fields, "required": [*fields], "additionalProperties": False}


@schema_shape("ollama")
def the_densest_schema(n):
    return {"properties": keys(n, {"type": "array"}) | {"r": {"$ref": "#"}}}


@schema_shape("ollama")
def googles_spelling(n):
    return {"properties": keys(n, {"type": "ARRAY", "nullable": True}), "propertyOrdering": [*keys(n)]}


@shape(CHAT, "bedrock-converse")
def a_dense_answer(n):
    return with_schema({"properties": keys(n, {"type": "object", "minItems": 1}) | {"r": {"$ref": "#"}}}, True)


@shape(CHAT, "ollama")
def many_tools(n):
    return {"messages": [HI], "tools": [{"function": {"name": f".{at}"}} for at in range(n)]}


@shape(CHAT, CLAUDE)
def a_name_that_must_be_replaced(n):
    return {"messages": [HI], "tools": [{"function": {"name": "!" * n}}]}


@shape(CHAT, CLAUDE)
def many_settings(n):
    return {"messages": [HI], **keys(n)}


@shape(CHAT, "gemini")
def calls_with_one_id(n):
    calls = [{"id": "", "function": {"name": ""}}] * n
    return [HI, {"role": "assistant", "tool_calls": calls}, *[{"role": "tool", "tool_call_id": ""}] * n]


@shape(CHAT, "gemini")
def calls_without_results(n):
    return [HI, {"role": "assistant", "tool_calls": [{"id": "", "function": {"name": ""}}] * n}, HI]


@shape(CHAT, "page")
def a_long_name_in_many_results(n):
    call = {"id": "c", "function": {"name": "a" * 30 * n}}
    return [HI, {"role": "assistant", "tool_calls": [call]}, *[{"role": "tool", "tool_call_id": "c"}] * n]


@shape(CHAT, CLAUDE)
def blanks_after_a_long_text(n):
    return [{"role": "user", "content": ["a" * 30 * n, *[" "] * n]}]


@shape(CHAT, CHAT)
def pieces_of_a_result(n):
    return [{"role": "tool", "tool_call_id": "c", "content": ["a" * 30 * n, *["a"] * n]}]


@shape(CHAT, CHAT)
def pieces_of_a_refusal(n):
    return [{"role": "assistant", "content": [{"type": "refusal", "refusal": one} for one in ("a" * 30 * n, *"a" * n)]}]


@shape(CHAT, CHAT)
def system_messages_that_meet(n):
    gap = {"role": "assistant", "content": [{"type": "thinking", "thinking": [{"type": "text", "text": ""}]}]}
    return [{"role": "system", "content": "a" * 200 * n}, *[gap, {"role": "system", "content": "a"}] * n]


@shape(CHAT, CLAUDE)
def the_shortest_messages(n):
    return [{"role": "user", "content": "a"}, {"role": "system", "content": "a"}] * n


@shape(CHAT, "gemini")
def the_shortest_images(n):
    return [{"role": "user", "content": [{"type": "image_url", "image_url": "http://"}] * n}]


@shape(CHAT, "bedrock-converse")
def documents_of_one_name(n):
    return [{"role": "user", "content": [{"type": "file", "file": {"file_data": "YQ"}}] * n}]


@shape(CHAT, CHAT)
def a_charset_that_is_quadratic(n):
    data = b64encode(b"a" * n + b"-" + b"b" * n).decode()
    file = {"file_data": f"data:text/plain;charset=punycode;base64,{data}"}
    return [{"role": "user", "content": [{"type": "file", "file": file}]}]


@shape(CHAT, CHAT)
def a_long_key_over_many_strings(n):
    return [{"role": "user", "content": [{"type": "x", "k" * 4 * n: ["a"] * n}]}]


@shape(CLAUDE, CLAUDE)
def many_citations(n):
    return [{"role": "assistant", "content": [text() | {"citations": [{"a": "a"}] * n}]}]


@shape(CLAUDE, CLAUDE)
def many_fallbacks(n):
    return [HI, {"role": "assistant", "content": [{"type": "fallback"}] * n}]


@shape(RESPONSES, RESPONSES)
def approvals_beside_many_tools(n):
    return {"input": [{"type": "mcp_approval_response"}] * n, "tools": [{"type": "mcp"}] * n}


@shape(RESPONSES, "bedrock-converse")
def the_shortest_built_in_calls(n):
    return [*[{"type": "shell_call", "call_id": ""}] * n, HI]


@shape("gemini", "page")
def the_shortest_results(n):
    return [{"parts": [{"functionResponse": {}}] * n}]


@shape(RESPONSES, RESPONSES)
def a_wide_namespace(n):
    tools = [{"name": name} for name in keys(n)]
    return {"input": "Hi", "tools": [{"type": "namespace", "name": "n" * 10 * n, "tools": tools, **keys(n)}]}


@shape(RESPONSES, RESPONSES)
def a_long_phase(n):
    return [{"role": "assistant", "phase": "a" * 30 * n, "content": ["a"] * n}]


@shape(RESPONSES, RESPONSES)
def pieces_of_a_message(n):
    return [{"role": "assistant", "id": "m", "content": ["a"] * n}]


@shape(UI, RESPONSES)
def fields_of_a_message_in_pieces(n):
    echo = {"provider": RESPONSES, "payload": {"item": {"type": "a"}}}
    fields = json.dumps({"type": "opaque", "kind": "a", "provider_echoes": [echo]})
    item = text() | {"providerMetadata": {"partwise": {"fields": fields}}}
    notes = NOTES | echoing(RESPONSES, {"fields": {"a": "a" * 300 * n}})
    return [{"role": "user", "parts": [*[text(), item] * n, notes]}]


@shape(UI, "gemini-interactions")
def annotations_of_one_text(n):
    return in_the_ui("gemini-interactions", (text(), {}), *[(CUSTOM, {"annotation": {"a": 0}})] * n)


@shape(UI, "page")
def the_shortest_ui_parts(n):
    return [{"role": "assistant", "parts": [text()] * n}]


@shape(UI, "gemini")
def the_shortest_ui_calls(n):
    return [{"role": "assistant", "parts": [{"type": "tool-", "toolCallId": "", "state": "output-denied"}] * n}]


@shape(UI, "gemini")
def the_shortest_ui_files(n):
    return [{"role": "user", "parts": [{"type": "file", "url": "http://"}] * n}]


@shape(UI, "page")
def the_shortest_ui_sources(n):
    return [{"role": "assistant", "parts": [{"type": "source-url", "sourceId": ""}] * n}]


def record(**fields):
    return {"type": "custom", "kind": RECORD} | echoing(RECORD, {"version": 1, **fields})


def count(tokens, estimate=1):
    return NOTES | echoing("partwise.context", {"version": 1, "tokens": tokens, "estimate": estimate})


def user(*parts):
    return {"role": "user", "parts": list(parts or [text()])}


def assistant(*parts):
    return {"role": "assistant", "parts": list(parts)}


@shape(UI, CLAUDE)
def records_of_unanswered_messages(n):
    return [user(), assistant(record(unanswered=5))] * n + [user()]


@shape(UI, CLAUDE)
def records_in_one_turn(n):
    return [*[user()] * n, assistant(*[record(unanswered=0, keep=1, refused=True)] * n), user()]


@shape(UI, CLAUDE)
def records_of_refused_files(n):
    file = {"type": "file", "url": "http://a", "mediaType": "image/png"}
    return [one for at in range(n) for one in (user(file), assistant(record(files=[f"{at}"], provider=CLAUDE)))]


@shape(UI, CLAUDE)
def a_record_of_many_cuts(n):
    call = {"type": "tool-t", "toolCallId": "0", "state": "output-available", "input": {}, "output": "a"}
    return [user(), assistant(*[call] * n), assistant(record(cut=[[id, 0] for id in keys(n)]))]


@shape(UI, "run")
def records_of_summaries(n):
    return [user(), assistant(record(keep=2, summary="a"), text())] * n + [user()]


@shape(UI, "run")
def a_forged_count(n):
    return [*[user(text("word " * 12)), assistant(text("word " * 12))] * n, assistant(text(), count(10**8)), user()]


@shape(UI, "run")
def a_count_on_each_turn(n):
    return [user(), assistant(text(), count(20_000, 5000))] * n + [user()]


@shape(AG_UI, "gemini")
def the_shortest_turns(n):
    return [{"role": "assistant", "content": "a"}, {"role": "tool", "toolCallId": ""}] * n


@shape("gemini", CLAUDE)
def results_that_name_no_call(n):
    calls, results = ([{kind: {"name": "t"}}] * n for kind in ("functionCall", "functionResponse"))
    return [{"role": "model", "parts": calls}, {"parts": results}]


@shape("gemini", "gemini")
def a_turn_in_many_contents(n):
    return [{"role": "model", "parts": {"text": "a" * 20}}] * n


@shape("gemini", "gemini")
def settings_in_many_spellings(n):
    return {"contents": [], "generationConfig": keys(n) | {"thinkingConfig": keys(n)}, "toolConfig": keys(n)}


@shape("gemini", "gemini")
def functions_beside_built_in_tools(n):
    return {"contents": [], "tools": [{"a": {}, "functionDeclarations": {"name": f"t{at}"}} for at in range(n)]}
