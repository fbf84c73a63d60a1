"""Each event is judged by the protocol's own Python types."""

import pytest
from ag_ui.core import Event
from pydantic import TypeAdapter

from partwise.codecs import content, events, parts, request
from partwise.codecs.convert._content import content_to_part
from tests import rich_streams
from tests.browser import SIGNER
from tests.codecs.test_outputs import frames_in, write
from tests.support import FINISH, run_decoder, sample_events, text_block
from tests.synthetic import FORMATS

EVENT = TypeAdapter(Event)
ASKED = request.decode({"threadId": "t", "runId": "r", "messages": []}, "ag-ui")
CALL = content.ToolCall("c", "book", "{}")


def written(stream, request=ASKED, **options):
    frames = frames_in(write("ag-ui", stream, request=request, **options))
    for frame in frames:
        event = EVENT.validate_python(frame)
        assert (event.model_dump(mode="json", by_alias=True), event.model_extra) == (frame, {})
    return frames


@pytest.mark.parametrize("format", FORMATS)
def test_every_providers_stream_is_a_run_with_nothing_lost(format):
    for stream in (sample_events(format), run_decoder([rich_streams.body(format)])):
        warnings = []
        first, *_, last = written([e for e in stream if type(e) is not events.Warning], on_warning=warnings.append)
        assert [(frame["type"], frame["threadId"], frame["runId"]) for frame in (first, last)] == [
            ("RUN_STARTED", "t", "r"),
            ("RUN_FINISHED", "t", "r"),
        ]
        assert warnings == []


def test_steps_data_usage_and_an_interrupt():
    step = [events.Data("wind", None, id="w"), CALL, events.ToolApprovalRequest("c"), events.FinishStep("tool-calls")]
    frames = written([events.StartStep(), *step, events.Finish("tool-calls", events.Usage(3, 4))], signer=SIGNER)
    assert [frame["type"] for frame in frames[1:-1]] == [
        *["STEP_STARTED", "CUSTOM", "TOOL_CALL_START", "TOOL_CALL_ARGS", "TOOL_CALL_END", "STEP_FINISHED"]
    ]
    (interrupt,) = frames[-1]["outcome"]["interrupts"]
    assert (interrupt["toolCallId"], frames[-1]["usage"][0]["totalTokens"]) == ("c", 7)


@pytest.mark.parametrize(
    "output",
    [
        content.TextOutput("7"),
        content.TextOutput(""),
        content.JsonOutput(7),
        content.JsonOutput(None),
        content.ErrorJsonOutput({"code": 7}),
        content.ContentOutput(
            [
                content.TextItem("See:"),
                content.ImageUrlItem("https://example.com/a.png"),
                content.FileDataItem("QQ==", "application/pdf", "a.pdf"),
            ]
        ),
    ],
)
def test_a_result_comes_back_as_it_was(output):
    result = content.ToolResult("c", "", output)
    message = written([result, FINISH])[1]
    assert request.decode([message], "ag-ui").messages == [parts.Message.tool(content_to_part(result))]


def test_without_the_request_a_step_cannot_be_taken_back():
    stream = [*text_block(["Wrong."]), events.ResetStep(), *text_block(["Right."]), FINISH]
    assert [written(stream, asked)[-1]["type"] for asked in (None, ASKED)] == ["RUN_ERROR", "RUN_FINISHED"]


@pytest.mark.parametrize("shown", [None, True])
def test_a_browser_learns_an_errors_details_only_by_opt_in(shown):
    last = written([events.Error("provider", "key sk-1 is wrong")], error_details=shown)[-1]
    assert (last["type"], "sk-1" in last["message"]) == ("RUN_ERROR", bool(shown))
