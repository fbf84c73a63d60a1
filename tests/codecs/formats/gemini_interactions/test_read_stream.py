import json
import typing

import pytest
from google.genai import interactions

from partwise.codecs import request
from partwise.codecs.limits import Limits
from partwise.codecs.parts import Message
from tests.codecs.formats.gemini_interactions.steps import (
    CALL,
    CREATED,
    FORMAT,
    OUTPUT,
    THOUGHT,
    answer,
    arguments,
    completed,
    events,
    reading,
    signed,
    summary,
    text,
)
from tests.rich_streams import PAGE, PNG
from tests.support import kinds, payloads_of, read

HI = (OUTPUT, text("Hi"))
QUERIES = {"arguments": {"queries": ["tide"]}}
# What the deltas of each tool's call and of its result add to their starts.
TOOLS = {
    "code_execution": ({"arguments": {"code": "1", "language": "python"}}, {"result": "1"}),
    "file_search": ({}, {}),
    "google_maps": (QUERIES, {"result": [{"widget_context_token": "w"}]}),
    "google_search": (QUERIES, {"result": [{"search_suggestions": "s"}]}),
    "mcp_server_tool": ({"name": "low", "server_name": "sea", "arguments": {"at": 1}}, {"result": {"m": 1}}),
    "processing": ({}, {}),
    "retrieval": (QUERIES | {"retrieval_type": "rag_store"}, {}),
    "tool_search": ({"arguments": {"function_names": ["f"]}}, {"result": [{"type": "function", "name": "f"}]}),
    "url_context": ({"arguments": {"urls": [PAGE["url"]]}}, {"result": [{"status": "success"}]}),
}
STATUSES = {
    "completed": "stop",
    "requires_action": "other",
    "idle": "other",
    "incomplete": "length",
    "budget_exceeded": "length",
    "requires_continuation": "length",
    "cancelled": "error",
    "failed": "provider",
    "in_progress": "truncated",
    "queued": "truncated",
}


def sent_back(response):
    encoded = request.encode([Message.user("Hi"), response.message], FORMAT, strict=True)
    return encoded.body["input"][1:]


def test_the_tables_here_have_every_step_and_status_of_googles_client():
    variants = typing.get_args(typing.get_args(interactions.Step)[0])
    listed = {variant.model_fields["type"].default for variant in variants}
    others = {"thought", "model_output", "user_input", "system_input", "UNKNOWN"}
    assert listed == others | {f"{tool}_{end}" for tool in (*TOOLS, "function") for end in ("call", "result")}
    statuses = typing.get_args(interactions.Interaction.model_fields["status"].annotation)[0]
    assert set(typing.get_args(statuses)) == STATUSES.keys()


@pytest.mark.parametrize("tool", TOOLS)
def test_a_tool_that_google_runs_is_a_call_and_a_result_and_goes_back_whole(tool):
    starts = {"type": f"{tool}_call", "id": "s1"}, {"type": f"{tool}_result", "call_id": "s1"}
    deltas = [{"type": s["type"], "signature": f"U0lH{n}", **TOOLS[tool][n]} for n, s in enumerate(starts)]
    response = answer(*((start | {"signature": ""}, delta) for start, delta in zip(starts, deltas, strict=True)))
    call, result = response.content
    assert (call.provider_executed, call.parse()) == (True, TOOLS[tool][0].get("arguments", {}))
    assert (result.tool_call_id, result.output.value) == ("s1", TOOLS[tool][1].get("result", {}))
    assert call.tool_name == result.tool_name == ("low" if tool == "mcp_server_tool" else tool)
    assert (response.finish_reason, response.tool_calls) == ("stop", [])
    whole = [start | delta for start, delta in zip(starts, deltas, strict=True)]
    assert sent_back(response) == whole
    assert sent_back(read(json.dumps({"status": "completed", "steps": whole}).encode())) == whole


def test_code_and_its_output_add_up_from_pieces_but_labels_do_not():
    call, result = {"type": "code_execution_call", "id": "s"}, {"type": "code_execution_result", "call_id": "s"}
    code = [call | {"arguments": {"code": piece, "language": "python"}, "signature": "U0lH"} for piece in ("1/", "0")]
    printed = [result | {"result": piece, "is_error": True} for piece in ("Zero", "Division")]
    response = answer((call, *code), (result, *printed))
    assert response.content[0].parse() == {"code": "1/0", "language": "python"}
    assert (kinds([response.content[1].output]), response.content[1].output.value) == (["error-text"], "ZeroDivision")
    assert sent_back(response)[0]["signature"] == "U0lH"


def test_a_function_that_an_agent_ran_itself_is_not_for_the_client():
    result = {"type": "function_result", "call_id": "c1", "name": "tide"}
    response = answer((CALL, arguments('{"a":1}')), (result, {"type": "function_result", "result": "low"}), HI)
    assert (response.tool_calls, response.finish_reason) == ([], "stop")
    call = {"type": "function_call", "id": "c1", "name": "tide", "arguments": {"a": 1}}
    assert sent_back(response)[:2] == [call, result | {"result": "low"}]


@pytest.mark.parametrize(
    ("step", "input"),
    [
        ((CALL,), {}),
        ((CALL, arguments('{"a"'), arguments(None), arguments(":1}")), {"a": 1}),
        ((CALL | {"arguments": {"a": 1}},), {"a": 1}),
        ((CALL | {"arguments": {"a": 1}}, arguments('{"a":1}')), {"a": 1}),
        ((CALL, CALL | {"arguments": {"a": 1}}), {"a": 1}),
    ],
)
def test_arguments_are_read_once_and_the_placeholder_is_none_of_them(step, input):
    response = answer(step, status="requires_action")
    assert ([call.parse() for call in response.tool_calls], response.finish_reason) == ([input], "tool-calls")


def test_interleaved_calls_keep_their_own_arguments():
    both = events(*((CALL | {"id": id}, arguments('{"at":'), arguments(f'"{id}"}}')) for id in "ab"))
    mixed = [event for pair in zip(both[:4], both[4:], strict=True) for event in pair]
    assert [call.parse() for call in reading(*mixed, completed()).tool_calls] == [{"at": "a"}, {"at": "b"}]


@pytest.mark.parametrize("status", STATUSES)
def test_every_status_has_its_ending(status):
    response = answer(HI, status=status)
    assert (response.text, response.error.kind if response.error else response.finish_reason) == (
        "Hi",
        STATUSES[status],
    )


@pytest.mark.parametrize("status", ["incomplete", "budget_exceeded", "cancelled", "failed"])
@pytest.mark.parametrize("given", [[], [arguments("{}")], [arguments('{"a')]])
def test_a_call_that_the_ending_cut_off_cannot_be_run(status, given):
    response = reading(*events((CALL, *given))[:-1], completed(status))
    assert [call.invalid for call in response.tool_calls] == ([] if status == "failed" else [True])


def test_a_status_update_is_no_ending_unless_the_end_marker_follows():
    update = {"event_type": "interaction.status_update", "status": "completed", "usage": {"total_input_tokens": 3}}
    cut = reading(*events(HI), update)
    assert (cut.error.kind, cut.usage.input_tokens) == ("truncated", 3)
    assert reading(*events(HI), update, "[DONE]").finish_reason == "stop"
    assert reading(*events(HI), "[DONE]").error.kind == "truncated"


BUSY = {"code": "service_unavailable", "message": "busy"}


@pytest.mark.parametrize(
    "ending",
    [
        [{"event_type": "error", "error": BUSY}],
        [completed("failed", errors=[BUSY])],
        [completed("failed"), {"event_type": "error", "error": BUSY}],
        [*events((OUTPUT | {"error": {"code": 14, "message": "busy"}},)), completed()],
    ],
)
def test_a_failure_keeps_its_cause_and_what_came_before(ending):
    response = reading(*events(HI), *ending)
    error = response.error
    assert (response.text, error.kind, error.message, error.retryable) == ("Hi", "provider", "busy", True)


def test_a_failed_step_that_the_model_goes_on_from_only_warns():
    response = answer((OUTPUT | {"error": {"message": "no video"}},), HI)
    assert (response.finish_reason, "no video" in response.warnings[0].message) == ("stop", True)


def test_the_latest_usage_is_kept_wherever_it_came():
    start, delta, stop = events(HI)
    delta |= {"metadata": {"total_usage": {"total_output_tokens": 1, "total_thought_tokens": 2}}}
    assert reading(start, delta, delta).usage.output_tokens == 3
    stop |= {"usage": {"total_output_tokens": 7}, "step_usage": {"total_output_tokens": 5}}
    assert reading(start, delta, stop, completed(usage={})).usage.output_tokens == 7


def test_a_second_interaction_in_the_stream_is_no_success():
    assert reading(*events(HI), CREATED, *events(HI), completed()).error.kind == "truncated"


def test_a_call_that_is_sent_twice_is_read_once_but_two_steps_may_share_an_id():
    once = events((CALL, arguments("{}")))
    assert len(reading(once[0], *once, *once, completed()).tool_calls) == 1
    assert len({call.tool_call_id for call in answer((CALL,), (CALL,)).tool_calls}) == 2


def test_the_final_list_of_steps_adds_only_what_was_not_streamed():
    steps = [THOUGHT | {"signature": "TEFURQ=="}, OUTPUT | {"content": [text("Hi")]}, CALL | {"arguments": {"a": 1}}]
    response = answer((THOUGHT,), HI, steps=[{"type": "user_input", "content": [text("Asked")]}, *steps])
    assert (kinds(response.content), response.text) == (["reasoning", "text", "tool-call"], "Hi")
    assert sent_back(response)[:2] == steps[:2]
    reordered = answer(HI, (CALL, arguments("{}")), steps=steps[::-1])
    assert kinds(reordered.content) == ["text", "tool-call", "reasoning"]


def test_a_stream_that_begins_in_the_middle_of_a_step_is_read_from_there():
    assert reading(*events(HI)[1:], completed()).text == "Hi"
    assert reading(*events((CALL, arguments('"b":1}')))[1:], completed()).error.kind == "malformed"


def test_harmless_oddities_do_not_end_the_stream():
    odd = events((OUTPUT | {"content": [None]}, text(4), text(None), None, text("2")))
    assert reading({"event_type": "step.forecast"}, *odd, completed()).text == "42"


def test_the_older_revision_is_refused_rather_than_read_as_an_empty_answer():
    error = reading({"event_type": "content.delta", "delta": text("Hi")}, completed()).error
    assert (error.kind, "older revision" in error.message) == ("malformed", True)


def test_each_signature_of_a_thought_is_kept_whole():
    response = answer((THOUGHT | {"signature": "QQ=="}, signed("QQ=="), signed("Qg==")), (OUTPUT, signed("Qw==")))
    assert payloads_of(response.content) == [{"signature": token} for token in ("QQ==", "Qg==", "Qw==")]


def test_media_of_each_kind_is_a_file_and_goes_back_in_its_step():
    image = {"type": "image", "mime_type": "image/png", "data": PNG}
    video = {"type": "video", "mime_type": "video/mp4", "uri": "https://example.com/v", "resolution": "low"}
    document = {"type": "document", "mime_type": "application/x-new", "data": "QUJD"}
    thought = THOUGHT, summary(text("A draft.")), summary(image), signed("U0lH")
    response = answer(thought, (OUTPUT, text("A"), image, text("B")), (OUTPUT, video, document, {"type": "scent"}))
    assert kinds(response.content) == ["reasoning", "file", "text", "file", "text", "file", "file", "custom"]
    assert sent_back(response) == [
        THOUGHT | {"signature": "U0lH", "summary": [text("A draft."), image]},
        OUTPUT | {"content": [text("A"), image, text("B")]},
        OUTPUT | {"content": [video, document, {"type": "scent"}]},
    ]


def test_speech_in_pieces_is_one_file_even_if_the_stream_is_cut():
    first = {"type": "audio", "mime_type": "audio/l16", "sample_rate": 24000, "channels": 1, "data": "AAE="}
    spoken = events((OUTPUT, first, {"type": "audio", "data": "AgM="}))
    for response in (reading(*spoken, completed()), reading(*spoken[:-1])):
        (file,) = response.content
        assert (file.bytes, file.media_type) == (b"\0\1\2\3", "audio/l16;rate=24000;channels=1")
        assert sent_back(response) == [OUTPUT | {"content": [first | {"data": "AAECAw=="}]}]


def test_citations_are_sources_and_every_annotation_goes_back_where_it_was():
    notes = [
        {"type": "url_citation", **PAGE, "start_index": 0, "end_index": 2},
        {"type": "file_citation", "file_name": "a.pdf", "source": "low at 4", "page_number": 2},
        {"type": "place_citation", "name": "Bodø", "url": "https://example.com/bodo"},
        {"type": "word_info", "text": "Hi"},
    ]
    image, on_image = {"type": "image", "mime_type": "image/png", "data": PNG}, [{"type": "image_metadata"}]
    deltas = [
        {"type": f"{kind}_annotation_delta", "annotations": a} for kind, a in (("text", notes), ("image", on_image))
    ]
    response = answer((OUTPUT, text("Hi"), deltas[0], image, deltas[1]))
    assert [(source.source_type, source.title) for source in response.content[1:4]] == [
        ("url", "Tides"),
        ("document", "a.pdf"),
        ("url", "Bodø"),
    ]
    assert response.message.content[2].snippet == "low at 4"
    whole = [OUTPUT | {"content": [text("Hi") | {"annotations": notes}, image | {"annotations": on_image}]}]
    assert sent_back(response) == whole == sent_back(answer(steps=whole))


def test_an_unknown_step_is_kept_whole_and_never_run():
    start = {"type": "teleport_call", "id": "t", "signature": "U0lH"}
    response = answer((start, *({"type": "teleport_call", "to": piece} for piece in ("Bo", "dø"))))
    assert [block.kind for block in response.content] == [f"{FORMAT}.teleport_call"]
    assert sent_back(response) == [start | {"to": "Bodø"}]


@pytest.mark.parametrize(
    "step",
    [
        (OUTPUT, *[{"type": "audio", "data": "AAAA" * 25}] * 20),
        ({"type": "hologram"}, *[{"data": "x" * 100}] * 20),
        (OUTPUT, text("Hi"), *[{"type": "text_annotation_delta", "annotations": [{"text": "x" * 100}]}] * 20),
    ],
)
def test_what_an_open_step_holds_counts_against_the_limit(step):
    response = reading(*events(step)[:-1], limits=Limits(max_response_bytes=900), keep_response=False)
    assert response.error.kind == "limit"
