import pytest

from partwise.codecs import request
from partwise.codecs.decoder import Decoder
from partwise.codecs.parts import Image, Message, ToolResult
from tests import rich_streams, synthetic
from tests.codecs.formats.frames import (
    COMPLETED,
    FUNCTION,
    SHELL,
    added,
    decoded,
    done,
    event,
    inputs,
    next_request,
    rich,
)
from tests.support import kinds, read, read_payloads, sse
from tests.vendors import JUDGES


def test_responses_takes_back_every_item_as_it_came():
    encoded = next_request(rich("openai-responses"), "openai-responses")
    JUDGES["openai-responses"](encoded.body)
    answer = {"type": "custom_tool_call_output", "call_id": "c2", "output": "ok"}
    assert (encoded.body["input"], encoded.warnings) == ([*rich_streams.ITEMS, answer], [])


def completed(*output):
    return read_payloads("openai-responses", {"type": "response.completed", "response": {"id": "r", "output": output}})


@pytest.mark.parametrize(
    ("kind", "fields", "result"),
    [
        ("apply_patch", {"status": "completed", "operation": {"type": "delete_file", "path": "a"}}, {"content": "ok"}),
        ("shell", {"action": {"commands": ["date"]}, "environment": {"type": "local"}}, {"content": "Mon"}),
        ("tool_search", {"arguments": {"goal": "tides"}, "execution": "client"}, {"content": []}),
        (
            "computer",
            {"status": "completed", "action": {"type": "screenshot"}, "pending_safety_checks": []},
            {"content": "", "attachments": [Image.from_data(b"png", "image/png")]},
        ),
    ],
)
def test_a_built_in_call_that_the_client_runs_is_answered_in_its_own_kind(kind, fields, result):
    item = {"type": f"{kind}_call", "id": "item_1", "call_id": "c", **fields}
    response = completed(item)
    assert ([call.tool_name for call in response.tool_calls], response.finish_reason) == ([kind], "tool-calls")
    encoded = next_request(response, "openai-responses", ToolResult("c", kind, **result))
    JUDGES["openai-responses"](encoded.body)
    _, sent, output = encoded.body["input"]
    assert (sent, output["call_id"], output["type"].startswith(kind), encoded.warnings) == (item, "c", True, [])


def test_a_call_whose_output_comes_in_the_same_response_is_not_the_clients():
    call = {"type": "function_call", "call_id": "c", "name": "f", "arguments": "{}"}
    response = completed(call, {"type": "function_call_output", "call_id": "c", "output": "done"})
    assert (response.tool_calls, response.finish_reason) == ([], "stop")


def test_a_reasoning_item_with_nothing_after_it_stays_home():
    encoded = next_request(completed(rich_streams.ITEMS[0]), "openai-responses")
    assert (len(encoded.body["input"]), len(encoded.warnings)) == (1, 1)


def test_an_items_id_is_not_sent_once_its_reasoning_is_gone():
    turn = read(synthetic.body("openai-responses")).message
    encoded = request.encode([Message("assistant", turn.content[1:])], "openai-responses")
    assert [item.get("id") for item in encoded.body["input"]] == [None] * 3 == [None for _ in encoded.warnings]


def test_responses_text_is_matched_by_order_and_a_blank_final_value_erases_nothing():
    message = {"type": "message", "id": "m"}
    frames = [
        added(**message, phase="commentary"),
        event("output_text.delta", content_index=1, delta="Lo"),
        event("content_part.done", content_index=1, part={"type": "output_text", "text": "Low"}),
        done(**message, content=[{"type": "output_text", "text": "Low"}]),
        event("audio.delta", delta="AAE="),
    ]
    response = read_payloads("openai-responses", *frames, COMPLETED)
    assert (response.text, kinds(response.content)) == ("Low", ["text", "file"])
    assert next_request(response, "openai-responses").body["input"][1]["phase"] == "commentary"


def test_a_responses_servers_own_odd_call_id_goes_back_unmapped():
    response = read_payloads("openai-responses", done(**FUNCTION | {"call_id": "functions.f:0"}), COMPLETED)
    assert [item["call_id"] for item in next_request(response, "openai-responses").body["input"][1:]] == [
        "functions.f:0"
    ] * 2


def parts(type, text):
    return [{"type": type, "text": text}]


THOUGHT = {"type": "reasoning", "id": "rs", "summary": [], "content": parts("reasoning_text", "Hm")}
ITEMS = [
    (THOUGHT, "reasoning_text", "Hm"),
    ({"type": "message", "id": "m1", "content": parts("output_text", "Low ")}, "output_text", "Low "),
    ({"type": "message", "id": "m2", "content": parts("output_text", "tide")}, "output_text", "tide"),
    (FUNCTION | {"id": "f1", "call_id": "c1", "arguments": "[1]"}, "function_call_arguments", "[1]"),
    (FUNCTION | {"id": "f2", "call_id": "c2", "arguments": "[2]"}, "function_call_arguments", "[2]"),
    (SHELL | {"id": "s1", "input": "ls"}, "custom_tool_call_input", "ls"),
]


def late_stream(index, named_by, ends):
    """Every item is begun and written before any is done, as llama.cpp has it."""
    written, ended = [], []
    for at, (item, family, text) in enumerate(ITEMS):
        name = item.get(named_by, item["id"])
        start = {key: item[key] for key in ("type", "id", "call_id", "name") if key in item}
        if name != item["id"]:
            del start["id"]
        written.append(event("output_item.added", index(at), item=start))
        written += [event(f"{family}.delta", index(at), item_id=name, delta=piece) for piece in text]
        ended.append(event("output_item.done", index(at), item=item))
    return [*written, *ends(ended)]


@pytest.mark.parametrize("index", [lambda at: None, lambda at: 0, lambda at: at], ids=["none", "zero", "true"])
@pytest.mark.parametrize("named_by", ["id", "call_id"])
@pytest.mark.parametrize("ends", [list, reversed, lambda ends: ends * 2, lambda ends: []])
def test_each_item_is_read_once_however_it_is_named_and_ended(index, named_by, ends):
    output = [item for item, _, _ in reversed(ITEMS)]
    response = decoded(
        "openai-responses", *late_stream(index, named_by, ends), event("completed", response={"output": output * 2})
    )
    assert (response.reasoning, response.text, inputs(response)) == ("Hm", "Low tide", [[1], [2], "ls"])
    assert (len(response.content), response.warnings) == (6, [])


def test_interleaved_input_without_an_index_finds_its_call_even_before_its_start():
    first, second = (FUNCTION | {"id": id, "call_id": f"c{id}"} for id in "ab")

    def delta(id, text):
        return event("function_call_arguments.delta", None, item_id=id, delta=text)

    frames = [event("output_item.added", None, item=first), delta("b", "[2"), delta("a", "[1")]
    frames += [event("output_item.added", None, item=second)] * 2 + [delta("a", "]"), delta("b", "]")]
    frames += [event("output_item.done", None, item=item) for item in (first, second)]
    assert inputs(decoded("openai-responses", *frames, COMPLETED)) == [[1], [2]]


def test_a_hosted_call_without_an_index_is_read_once():
    searches = [{"type": "web_search_call", "id": id, "action": {"query": id}} for id in "ab"]
    frames = [event(f"output_item.{step}", None, item=item) for step in ("added", "done", "done") for item in searches]
    response = decoded("openai-responses", *frames, event("completed", response={"output": searches}))
    assert kinds(response.content) == ["tool-call", "tool-call", "tool-result", "tool-result"]


def test_ciphertext_that_comes_only_at_the_end_goes_back_on_its_item_and_nothing_waits_for_it():
    message = ITEMS[1][0]
    frames = [done(**THOUGHT), event("output_item.done", 1, item=message)]
    assert kinds(Decoder().feed(sse(*frames)))[-4:] == ["reasoning-end", "text-start", "text-delta", "text-end"]
    sealed = THOUGHT | {"encrypted_content": "U0VBTA=="}
    response = decoded("openai-responses", *frames, event("completed", response={"output": [sealed, message]}))
    assert next_request(response, "openai-responses").body["input"][1] == sealed


@pytest.mark.parametrize(
    ("after", "code"),
    [
        ([{"type": "error", "error": {"code": "rate_limit_exceeded"}}], "rate_limit_exceeded"),
        ([], None),
        ([COMPLETED], None),
    ],
)
def test_a_failure_without_a_cause_takes_it_from_the_next_event(after, code):
    error = decoded("openai-responses", event("failed", response={"error": None}), *after).error
    assert (error.kind, error.code) == ("provider", code)


def test_the_start_of_another_response_is_no_success():
    first, second = (event("created", response={"id": id}) for id in "ab")
    assert decoded("openai-responses", first, done(**THOUGHT), second, COMPLETED).error.kind == "truncated"


@pytest.mark.parametrize(
    ("word", "reason"), [("max_messages", "length"), ("steered", "other"), ("server_error", "error")]
)
def test_an_incomplete_response_has_its_reason(word, reason):
    ending = event("incomplete", response={"incomplete_details": {"reason": word}})
    assert decoded("openai-responses", ending).finish_reason == reason


def test_a_tool_search_without_an_index_is_one_call_although_its_call_id_changes():
    search = {"type": "tool_search_call", "id": "s", "execution": "client", "arguments": {"goal": "tides"}}
    frames = [event(f"output_item.{step}", None, item=search | {"call_id": step}) for step in ("added", "done")]
    assert [call.tool_call_id for call in decoded("openai-responses", *frames, COMPLETED).tool_calls] == ["done"]
