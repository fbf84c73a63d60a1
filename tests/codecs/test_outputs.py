import json

import pytest

from partwise.codecs import content, events, outputs, parts, request
from partwise.codecs.assembler import assemble
from partwise.codecs.loss import LossyEncodeError
from tests import rich_streams, synthetic
from tests.support import FINISH, chat, events_of, read, run_decoder, sample_events, sse, text_block
from tests.synthetic import FORMATS

GATEWAYS = ["openai-chat", "anthropic-messages", "openai-responses"]


def write(name, stream, **options):
    output = outputs.encoder(name, **{"on_warning": id, **options})
    return b"".join(output.feed([event]) for event in stream) + output.close()


def frames_in(data):
    return [json.loads(line[6:]) for line in data.splitlines() if line.startswith(b"data: {")]


@pytest.mark.parametrize("name", ["sse", "ndjson"])
@pytest.mark.parametrize("format", FORMATS)
def test_our_own_events_read_back_equal(format, name):
    for data in (rich_streams.body(format), synthetic.body(format)[:900]):
        stream = run_decoder([data], format)
        assert events_of(write(name, stream)) == stream


def test_a_cut_relay_closes_its_blocks_and_is_no_success():
    data = write("sse", sample_events("ollama"))
    assert read(data[: data.index(b'data: {"type":"text-end"')]).error.kind == "truncated"


@pytest.mark.parametrize("name", GATEWAYS)
def test_a_formats_own_echoes_pass_through_its_output(name):
    stream = sample_events(name)
    assert read(write(name, stream, strict=True)).message == assemble(stream).message


def test_anthropics_server_tools_citations_and_container_pass_through():
    expiring = b'"container_1","expires_at":"2027-01-01T00:00:00Z"'
    stream = run_decoder([rich_streams.body("anthropic-messages").replace(b'"container_1"', expiring)])
    relayed, original = read(write("anthropic-messages", stream, strict=True)), assemble(stream)
    assert (relayed.message, relayed.usage) == (original.message, original.usage)


@pytest.mark.parametrize("name", GATEWAYS)
def test_what_a_protocol_cannot_carry_warns_or_raises(name):
    stream, warnings = run_decoder([rich_streams.body("gemini")]), []
    assert b"Q0FMTA==" not in write(name, stream, on_warning=warnings.append)
    assert {"file", "custom", "tool-result", "tool-call.provider_echoes"} <= {warning.field for warning in warnings}
    with pytest.raises(LossyEncodeError):
        write(name, stream, strict=True)


def test_an_invalid_call_never_reaches_an_anthropic_client_as_one_to_run():
    cut = chat({"tool_calls": [{"id": "c", "function": {"name": "rm", "arguments": '{"only": "*.t'}}]}, "tool_calls")
    warnings = []
    relayed = read(write("anthropic-messages", run_decoder([sse(cut)]), on_warning=warnings.append))
    assert (relayed.raw_finish_reason, [warning.field for warning in warnings]) == ("max_tokens", ["tool-call.invalid"])


@pytest.mark.parametrize("name", GATEWAYS)
def test_a_name_that_grew_after_its_call_was_sent_warns(name):
    pieces = [{"name": "get_"}, {"name": "tide"}, {"arguments": "{}"}]
    frames = [chat({"tool_calls": [{"index": 0, "id": "c", "function": piece}]}) for piece in pieces]
    stream, warnings = run_decoder([sse(*frames, chat({}, "tool_calls"))]), []
    write(name, stream, on_warning=warnings.append)
    assert assemble(stream).tool_calls[0].tool_name == "get_tide"
    assert [warning.field for warning in warnings] == ["tool-call.tool_name"]


def test_a_loss_is_logged_if_nobody_asks_for_it(caplog):
    outputs.encoder("openai-chat").feed([events.Custom("a.b")])
    assert "custom" in caplog.text


@pytest.mark.parametrize("name", GATEWAYS)
def test_interleaved_calls_come_out_one_after_the_other(name):
    fragments = [(0, "f", '{"a'), (1, "g", '{"b'), (0, "", '":1'), (1, "", '":2}'), (0, "", "}")]
    frames = [chat({"tool_calls": [{"index": i, "function": {"name": n, "arguments": a}}]}) for i, n, a in fragments]
    relayed = events_of(write(name, run_decoder([sse(*frames, chat({"content": "Hi"}, "stop"))])))
    assert [event.delta for event in relayed if hasattr(event, "delta")] == ['{"a', '":1', "}", '{"b', '":2}', "Hi"]


@pytest.mark.parametrize("name", [*GATEWAYS, "sse", "ndjson"])
def test_a_failed_or_unfinished_stream_is_the_protocols_error(name):
    begun = text_block(["Hi"])
    for stream in (begun, [*begun, events.Error("provider", "busy", True, status=429)]):
        response = read(write(name, stream))
        assert (response.text, response.finish_reason, response.error.retryable) == ("Hi", "error", True)


@pytest.mark.parametrize("name", outputs.OUTPUTS)
@pytest.mark.parametrize("in_run", [False, True])
def test_a_model_that_stops_on_an_error_is_no_normal_end(name, in_run):
    said = text_block(["Hi"])
    stream = [events.StartStep(), *said, events.FinishStep("error")] if in_run else said
    data = write(name, [*stream, events.Finish("error", raw_finish_reason="MALFORMED")])
    if name == "ai-sdk-ui":
        assert [frame["type"] for frame in frames_in(data)][-2:] == ["finish-step", "error"]
    elif name == "ag-ui":
        assert frames_in(data)[-1]["type"] == "RUN_ERROR"
    else:
        assert read(data).finish_reason == "error"
    assert (b"MALFORMED" in data) == (name not in ("ai-sdk-ui", "ag-ui"))


@pytest.mark.parametrize(
    ("stream", "steps"),
    [
        ([], 1),
        ([events.ResponseMetadata(id="r")], 1),
        ([events.StartStep(), events.FinishStep("stop")], 1),
        ([events.StartStep(), events.FinishStep("other", paused=True), events.FinishStep("stop")], 2),
    ],
)
def test_an_empty_answer_is_a_step_to_a_browser(stream, steps):
    kinds = [frame["type"] for frame in frames_in(write("ai-sdk-ui", [*stream, FINISH]))]
    assert kinds == ["start", *["start-step", "finish-step"] * steps, "finish"]


@pytest.mark.parametrize(("asked", "ending"), [(False, [(1, True)]), (True, [(1, False), (0, True)])])
def test_usage_has_a_chunk_of_its_own_only_for_a_chat_client_that_asked(asked, ending):
    output = outputs.encoder(
        "openai-chat",
        request=request.decode({"messages": [], "stream_options": {"include_usage": asked}}, "openai-chat"),
    )
    shapes = [
        (len(frame["choices"]), "usage" in frame) for frame in frames_in(output.feed(sample_events("openai-chat")))
    ]
    assert shapes == [(1, False)] * (len(shapes) - len(ending)) + ending


@pytest.mark.parametrize("expiry", [{}, {"expires_at": None}, {"expires_at": "2027-01-01T00:00:00Z"}])
def test_a_container_goes_out_whole_or_not_at_all(expiry):
    container, warnings = {"id": "container_1", "skills": [], **expiry}, []
    ending = {"type": "message_delta", "delta": {"stop_reason": "end_turn", "container": container}}
    stream = run_decoder([sse({"type": "message_start", "message": {}}, ending, {"type": "message_stop"})])
    sent = frames_in(write("anthropic-messages", stream, on_warning=warnings.append))[-2]["delta"].get("container")
    expected = (container, []) if expiry.get("expires_at") else (None, ["finish.container"])
    assert (sent, [warning.field for warning in warnings]) == expected


ANSWERED = [content.ToolCall("c", "tide", "{}"), content.ToolResult("c", "tide", content.TextOutput("low"))]


@pytest.mark.parametrize("name", GATEWAYS)
@pytest.mark.parametrize(
    ("last_step", "finish", "reason"),
    [
        (ANSWERED, events.Finish("tool-calls", raw_finish_reason="tool_use"), "length"),
        (ANSWERED, events.Finish("stop", raw_finish_reason="end_turn"), "length"),
        ([], events.Finish("other", raw_finish_reason="pause_turn", paused=True), "length"),
        (ANSWERED, events.Finish("content-filter"), "content-filter"),
        (text_block(["Low."]), FINISH, "stop"),
    ],
)
def test_a_run_that_ends_before_the_models_last_word_ends_as_at_the_token_limit(name, last_step, finish, reason):
    first_step = [events.StartStep(), *ANSWERED, events.FinishStep("tool-calls")]
    assert read(write(name, [*first_step, events.StartStep(), *last_step, finish])).finish_reason == reason


@pytest.mark.parametrize("shown", [None, True])
def test_a_browser_learns_an_errors_details_only_by_opt_in(shown):
    data = write("ai-sdk-ui", [events.Error("provider", "key sk-1 is wrong")], error_details=shown)
    assert (b'"type":"error"' in data, b'"finish"' in data, b"sk-1" in data) == (True, False, bool(shown))


@pytest.mark.parametrize("name", outputs.OUTPUTS)
def test_text_cannot_forge_a_frame(name):
    forged = "".join(f"{end}{end}data: [DONE]{end}{end}event: error{end}" for end in "\n\r\x0b\x1c\x85\u2028\u2029")
    attacked, plain = (write(name, [*text_block([text]), FINISH]).decode() for text in (forged, "Hi"))
    assert len(attacked.splitlines()) == len(plain.splitlines())
    assert json.dumps(forged) in attacked


def test_a_posted_user_message_keeps_its_files_and_skips_data_parts():
    file = {
        "type": "file",
        "url": "data:application/pdf;base64,QUJD",
        "mediaType": "application/pdf",
        "filename": "a.pdf",
    }
    posted = {
        "messages": [{"role": "user", "parts": [{"type": "text", "text": "Hi"}, file, {"type": "data-x", "data": 1}]}]
    }
    document = parts.Document.from_data("QUJD", "application/pdf", name="a.pdf")
    assert outputs.from_ui_messages(json.dumps(posted), strict=True).items == [parts.Message.user("Hi", document)]


def test_posted_tool_parts_give_results_by_their_state():
    states = [
        {"state": "output-available", "output": {"m": 1}},
        {"state": "output-error", "errorText": "broke"},
        {"state": "output-denied", "approval": {"id": "a", "approved": False, "reason": "no"}},
        {"state": "input-streaming"},
    ]
    tools = [{"type": "tool-tide", "toolCallId": f"c{n}", "input": {}, **state} for n, state in enumerate(states)]
    converted = outputs.from_ui_messages([{"role": "assistant", "parts": tools}])
    assert [(r.content, r.is_error) for r in converted.items[1].content] == [
        ({"m": 1}, False),
        ("broke", True),
        ("no", True),
    ]
    assert [warning.field for warning in converted.warnings] == ["messages[0].parts[3]"]


@pytest.mark.parametrize(
    "posted", [b"{", {}, [7], [{"role": "user"}], [{"role": "assistant", "parts": [{"type": "tool-x"}]}]]
)
def test_a_post_of_the_wrong_shape_raises_value_error(posted):
    with pytest.raises(ValueError, match=r"messages|Expecting"):
        outputs.from_ui_messages(posted)
