import pydantic
import pytest
from openai.types.responses import ResponseStreamEvent

from partwise.codecs import content, events, outputs, request
from partwise.codecs.assembler import assemble
from tests import rich_streams, synthetic
from tests.relaying import frames_in, kept, streamed, whole
from tests.support import FINISH, chat, read, run_decoder, sample_events, sse, text_block
from tests.synthetic import FORMATS, SAMPLE

NAME = "openai-responses"
EVENT = pydantic.TypeAdapter(ResponseStreamEvent)
RICH = run_decoder([rich_streams.body(NAME)])


def frames(stream, **options):
    return frames_in(streamed(NAME, stream, **options))


def types(stream):
    return [frame["type"].removeprefix("response.") for frame in frames(stream)]


def edited(change):
    """The sample's events, after `change` has seen each of its frames."""
    payloads = synthetic.payloads(NAME)
    return run_decoder([sse(*(change(payload) or payload for payload in payloads))], NAME)


@pytest.mark.parametrize("format", FORMATS)
def test_every_event_is_numbered_and_fits_openais_types(format):
    cut = run_decoder(synthetic.frames(format)[:4], format)
    for stream in (sample_events(format), run_decoder([rich_streams.body(format)]), cut):
        written = frames(stream)
        assert [frame["sequence_number"] for frame in written] == list(range(len(written)))
        for frame in written:
            if "shell" not in str(frame):  # the sample's own items lack a status
                EVENT.validate_python(frame)
        done = {frame["output_index"]: frame["item"] for frame in written if frame["type"].endswith("item.done")}
        assert written[-1]["response"]["output"] == [done[index] for index in sorted(done)]


def test_the_events_come_in_openais_order():
    answer = synthetic.Answer(["Hi"], ["Hm"], "c2ln", [synthetic.Call("c", "tide", ["{}"])])
    assert " ".join(types(sample_events("anthropic-messages", answer))) == (
        "created in_progress "
        "output_item.added reasoning_summary_part.added reasoning_summary_text.delta reasoning_summary_text.done "
        "reasoning_summary_part.done output_item.done "
        "output_item.added content_part.added output_text.delta output_text.done content_part.done output_item.done "
        "output_item.added function_call_arguments.delta function_call_arguments.done output_item.done completed"
    )


def test_a_delta_is_written_at_once():
    output = outputs.encoder(NAME, on_warning=id)
    for event in sample_events("anthropic-messages"):
        written = frames_in(output.feed([event]))
        assert not hasattr(event, "delta") or written[-1]["delta"] == event.delta


def test_its_own_providers_items_go_out_as_they_came():
    expected = [dict(item) for item in rich_streams.ITEMS]
    expected[5]["content"] = [expected[5]["content"][0] | {"logprobs": []}, expected[5]["content"][1]]
    assert whole(NAME, RICH)["output"] == expected
    assert {"refusal.delta", "output_text.annotation.added", "custom_tool_call_input.done"} <= set(types(RICH))


def test_its_own_providers_turn_reads_back_equal_and_loses_nothing():
    for stream in (RICH, sample_events(NAME)):
        assert read(outputs.encoder(NAME, strict=True).feed(stream)).message == assemble(stream).message
    assert read(streamed(NAME, RICH)).usage == events.Usage(125, 9, 100, 0, 4)


def test_a_refusal_is_a_refusal_part_and_reads_back_once():
    stream = run_decoder([sse(chat({"refusal": "I will "}), chat({"refusal": "not."}, "stop"))])
    assert whole(NAME, stream)["output"][0]["content"] == [{"type": "refusal", "refusal": "I will not."}]
    (block,) = read(streamed(NAME, stream)).content
    assert (block.text, block.provider_metadata[NAME]) == ("I will not.", {"refusal": True})


def test_raw_reasoning_is_content_in_the_finished_item():
    item = {"type": "reasoning", "id": "rs_1", "summary": [], "content": [{"type": "reasoning_text", "text": "Hm"}]}
    stream = run_decoder([synthetic.dumps({"object": "response", "status": "completed", "output": [item]})])
    assert whole(NAME, stream)["output"] == [item]


def test_an_item_whose_id_changes_keeps_its_first_and_its_tokens_come_back_under_its_last():
    def rotate(frame):
        if frame["type"] == "response.output_item.added":
            return frame | {"item": frame["item"] | {"id": f"early_{frame['output_index']}"}}
        return None

    stream = edited(rotate)
    items = kept(NAME, stream)
    assert [item["id"] for item in items[:4]] == [f"early_{index}" for index in range(4)]
    assert request.encode(request.decode(items, NAME).messages, NAME) == request.encode(
        [assemble(stream).message], NAME
    )


def test_a_ciphertext_that_comes_only_at_the_end_is_in_the_final_response():
    def delay(frame):
        is_done = frame["type"] == "response.output_item.done"
        return frame | {"item": frame["item"] | {"encrypted_content": None}} if is_done else None

    assert whole(NAME, edited(delay))["output"][0]["encrypted_content"] == SAMPLE.signature


def test_a_call_that_is_written_late_goes_back_in_its_place():
    items = [rich_streams.ITEMS[0], rich_streams.ITEMS[-1], rich_streams.ITEMS[5]]
    stream = run_decoder([synthetic.dumps({"object": "response", "status": "completed", "output": items})])
    body = request.encode(request.decode(kept(NAME, stream), NAME).messages, NAME).body
    assert [item["id"] for item in body["input"]] == ["rs_1", "ct_1", "msg_1"]


def test_made_up_ids_never_reach_a_provider():
    items = kept(NAME, sample_events("ollama"))
    assert all("_partwise_" in item["id"] for item in items)
    assert "partwise" not in str(request.encode(request.decode(items, NAME).messages, NAME).body)
    with pytest.raises(ValueError, match=r"input\[0\].id names an item that was never stored"):
        request.decode([{"type": "item_reference", "id": items[0]["id"]}], NAME)


@pytest.mark.parametrize(("ours", "theirs"), [("length", "max_output_tokens"), ("content-filter", "content_filter")])
def test_an_unfinished_answer_is_incomplete(ours, theirs):
    last = frames([*text_block(["Hi"]), events.Finish(ours)])[-1]
    assert (last["type"], last["response"]["incomplete_details"]) == ("response.incomplete", {"reason": theirs})
    assert last["response"]["status"] == last["response"]["output"][0]["status"] == "incomplete"


def test_a_failure_is_an_error_event_and_a_failed_response_without_the_unfinished_call():
    begun = [*text_block(["Hi"]), events.ToolInputStart("c", "rm"), events.ToolInputDelta("c", "{}")]
    *_, error, failed = frames([*begun, events.Error("provider", "Slow down.", True, status=429)])
    assert (error["type"], error["error"]["message"], failed["type"]) == ("error", "Slow down.", "response.failed")
    assert failed["response"]["error"] == {"code": "rate_limit_exceeded", "message": "Slow down."}
    assert [item["type"] for item in failed["response"]["output"]] == ["message"]


@pytest.mark.parametrize(("name", "tool"), [(NAME, {"name": "sh"}), ("openai-chat", {"custom": {"name": "sh"}})])
def test_broken_input_for_a_free_text_tool_is_no_normal_end(name, tool):
    stream = [content.ToolCall("c", "sh", '{"input": "rm -r /tm', invalid=True), events.Finish("tool-calls")]
    assert read(streamed(name, stream, tools=[{"type": "custom", **tool}])).finish_reason == "length"


def test_the_response_repeats_the_requests_settings():
    asked = {"instructions": "Be brief.", "tools": [{"type": "web_search"}], "temperature": 0, "model": "mine"}
    response = frames([FINISH], **asked)[-1]["response"]
    assert {key: response[key] for key in asked} == asked


def test_a_source_that_no_text_can_cite_warns():
    warnings = []
    streamed(NAME, [content.Source("url", "s", "https://example.com"), FINISH], warnings.append)
    assert [warning.field for warning in warnings] == ["source"]
