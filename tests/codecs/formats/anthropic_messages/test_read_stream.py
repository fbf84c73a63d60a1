import msgspec
import pytest

from partwise.codecs import events, request
from partwise.codecs.assembler import Response, assemble
from partwise.codecs.events import Usage
from tests import rich_streams, synthetic
from tests.codecs.formats.frames import decoded, inputs, next_request, rich
from tests.support import events_of, kinds, payloads_of, read_payloads, sse
from tests.vendors import JUDGES


def test_anthropic_takes_back_every_block_with_citations_caller_and_container():
    encoded = next_request(rich("anthropic-messages"), "anthropic-messages")
    JUDGES["anthropic-messages"](encoded.body)
    assert (encoded.warnings, encoded.body["container"]) == ([], "container_1")
    assert encoded.body["messages"][0]["content"] == [
        {"type": "compaction", "content": "ab"},
        {"type": "redacted_thinking", "data": "U0VDUkVU"},
        {"type": "server_tool_use", "id": "srvtoolu_1", "name": "web_search", "input": {"query": "tide"}},
        {"type": "server_tool_use", "id": "srvtoolu_2", "name": "code_execution", "input": {"code": "1"}},
        {"type": "web_search_tool_result", "tool_use_id": "srvtoolu_1", "content": rich_streams.FOUND},
        {"type": "text", "text": "Low at 4.", "citations": [rich_streams.CITATION]},
        {"type": "tool_use", "id": "toolu_1", "name": "now", "input": {}, "caller": rich_streams.CALLER},
    ]


@pytest.mark.parametrize(("reason", "input", "invalid"), [("tool_use", "{}", False), ("max_tokens", "", True)])
def test_empty_input_is_an_empty_object_unless_the_token_limit_cut_it(reason, input, invalid):
    start = {"type": "content_block_start", "index": 0, "content_block": {"type": "tool_use", "id": "c", "name": "t"}}
    frames = start, {"type": "content_block_stop", "index": 0}
    assert read_payloads("anthropic-messages", *frames).tool_calls == []
    ending = {"type": "message_delta", "delta": {"stop_reason": reason}}
    (call,) = read_payloads("anthropic-messages", *frames, ending).tool_calls
    assert (call.input, call.invalid) == (input, invalid)


def test_an_error_keeps_the_providers_own_type_and_the_usage_so_far():
    error = {"type": "error", "error": {"type": "overloaded_error", "message": "busy"}}
    response = read_payloads("anthropic-messages", synthetic.payloads("anthropic-messages")[0], error)
    assert (response.error.provider_type, response.error.retryable) == ("overloaded_error", True)
    assert (response.finish_reason, response.usage.input_tokens) == ("error", 31)


def test_two_vendors_of_one_format_keep_their_echoes_apart():
    response = assemble(events_of(synthetic.body("anthropic-messages"), provider="vendor-a"))
    assert payloads_of(response.content) == [{"signature": synthetic.SAMPLE.signature}]
    sent = [request.encode([response.message], "anthropic-messages", provider=name).body for name in ("vendor-a", None)]
    assert [synthetic.SAMPLE.signature in str(body) for body in sent] == [True, False]


def start(id="m"):
    return {"type": "message_start", "message": {"id": id, "model": "first"}}


def block(index, **fields):
    return [
        {"type": "content_block_start", "index": index, "content_block": fields},
        {"type": "content_block_stop", "index": index},
    ]


def use(index, id, type="tool_use"):
    return block(index, type=type, id=id, name="f", input={"at": id})


def ending(reason="end_turn", usage=None, **delta):
    return {"type": "message_delta", "delta": {"stop_reason": reason, **delta}, "usage": usage}


def fallback(index, model):
    return block(index, type="fallback", to={"model": model})


def claude(*frames):
    return decoded("anthropic-messages", start(), *frames)


TEXT = block(0, type="text", text="Low")


@pytest.mark.parametrize("again", [[start("other")], [start(), *TEXT]])
def test_an_answer_that_starts_again_is_no_success(again):
    response = claude(*TEXT, *again, ending())
    assert (response.error.kind, response.text) == ("truncated", "Low")


def test_a_repeated_start_or_call_is_read_once():
    opening, stop = use(1, "a")
    more = {"type": "content_block_delta", "index": 1, "delta": {"type": "input_json_delta", "partial_json": "{}"}}
    response = claude(start(), *TEXT, opening, opening, stop, opening, more, stop, ending())
    assert (response.error, response.text, inputs(response)) == (None, "Low", [{"at": "a"}])


def test_what_a_model_thought_and_called_before_it_declined_is_neither_run_nor_sent_back():
    thought = block(1, type="thinking", thinking="Hm", signature="S")
    cut = block(5, type="tool_use", id="cut", name="f")[0]
    half = {"type": "content_block_delta", "index": 5, "delta": {"type": "input_json_delta", "partial_json": "{"}}
    frames = *TEXT, *thought, *use(2, "s", "server_tool_use"), *use(3, "a"), *fallback(4, "second"), cut, half
    response = claude(*frames, *fallback(6, "third"), *use(7, "b"), ending("tool_use"))
    for seen in response, msgspec.json.decode(msgspec.json.encode(response), type=Response):
        assert (inputs(seen), seen.id, seen.model) == ([{"at": "b"}], "m", "third")
        assert kinds(seen.message.content) == ["text", "tool_use", "opaque", "opaque", "tool_use"]
    assert claude(*use(0, "a"), *fallback(1, "second"), ending()).finish_reason == "stop"


def test_a_fallback_leaves_earlier_steps_alone():
    *step, _ = events_of(sse(start(), *use(0, "b"), *fallback(1, "second"), ending()))
    earlier = events.StartStep(), events.ToolCall("a", "f", "{}"), events.FinishStep("tool-calls")
    response = assemble([*earlier, events.StartStep(), *step, events.FinishStep("stop"), events.Finish("stop")])
    assert [[call.tool_call_id for call in seen.tool_calls] for seen in (response, *response.steps)] == [
        ["a"],
        ["a"],
        [],
    ]


def test_usage_takes_in_compactions_and_no_other_iteration():
    counts = {"input_tokens": 5, "output_tokens": 2}
    compaction = {"type": "compaction", "input_tokens": 100, "cache_read_input_tokens": 800, "output_tokens": 40}
    iterations = [compaction, counts | {"type": "message"}, counts | {"type": "advisor_message"}, compaction]
    assert claude(ending(usage=counts | {"iterations": iterations})).usage == Usage(1805, 82, 1600)


def test_thinking_is_marked_unsigned_only_if_it_ended_so():
    opening, stop = block(0, type="thinking", thinking="Hm", signature="")
    assert payloads_of(claude(opening, stop, ending()).content) == [{"unsigned": True}]
    assert payloads_of(claude(opening).content + claude(opening, ending("max_tokens")).content) == []


def test_the_whole_container_is_in_the_metadata_and_its_id_in_the_echo():
    container = {"id": "box", "expires_at": "2030-01-01T00:00:00Z"}
    response = claude(ending(container=container))
    assert payloads_of([response]) == [{"container": "box"}]
    assert response.provider_metadata["anthropic-messages"]["container"] == container
