import json

import pytest

from partwise.codecs import events, outputs, parts
from partwise.codecs.assembler import assemble
from partwise.codecs.loss import LossyEncodeError
from tests import rich_streams, synthetic
from tests.support import FINISH, chat, events_of, read, run_decoder, sample_events, sse, text_block
from tests.synthetic import FORMATS

GATEWAYS = ["openai-chat", "anthropic-messages"]


def write(name, stream, **options):
    output = outputs.encoder(name, **{"on_warning": id, **options})
    return b"".join(output.feed([event]) for event in stream) + output.close()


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
    stream = run_decoder([rich_streams.body("anthropic-messages")])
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
