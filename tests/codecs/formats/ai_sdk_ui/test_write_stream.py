import pytest

from partwise.codecs import content, events, request
from tests.codecs.formats.ai_sdk_ui.histories import WAITING
from tests.codecs.test_outputs import frames_in, write
from tests.support import FINISH

USER = {"id": "u", "role": "user", "parts": [{"type": "text", "text": "Hi"}]}
CALL = {"type": "tool-f", "toolCallId": "c", "state": "input-available", "input": {}}
ANSWER = {"id": "a", "role": "assistant", "parts": [CALL]}


def first_id(body, **options):
    asked = body and request.decode(body, "ai-sdk-ui")
    id = frames_in(write("ai-sdk-ui", [FINISH], request=asked, **options))[0].get("messageId")
    return "new" if asked and id == asked.message_id != "a" else id


@pytest.mark.parametrize(
    ("body", "options", "id"),
    [
        (None, {}, None),
        (None, {"message_id": "mine", "history": WAITING}, "mine"),
        (None, {"history": WAITING}, "assistant-1"),
        ([USER], {}, "new"),
        ([USER], {"message_id": "mine"}, "mine"),
        ([USER], {"history": WAITING[:1]}, "assistant-1"),
        ([USER | {"id": "assistant-1"}], {"history": WAITING[:1]}, "new"),
        ([USER, ANSWER], {"message_id": "mine"}, "a"),
        ({"message": ANSWER}, {}, "a"),
        ({"messages": [ANSWER, USER], "messageId": "a"}, {}, "a"),
        ({"messages": [ANSWER, USER], "messageId": "u"}, {}, "new"),
        ({"messages": [USER, ANSWER], "trigger": "regenerate-message"}, {}, "new"),
    ],
)
def test_the_answer_continues_the_message_that_the_client_will_add_it_to(body, options, id):
    assert first_id(body, **options) == id


@pytest.mark.parametrize(("body", "kind"), [([USER, ANSWER], "tool-output-error"), ([ANSWER, USER], "custom")])
def test_a_resumed_runs_result_comes_before_its_first_step_and_hides_an_exception(body, kind):
    noted = {"partwise": {"exception": "KeyError"}}
    result = content.ToolResult("c", "f", content.ErrorTextOutput("sk-1"), provider_metadata=noted)
    data = write("ai-sdk-ui", [result, events.StartStep(), FINISH], request=request.decode(body, "ai-sdk-ui"))
    assert ([chunk["type"] for chunk in frames_in(data)][:3], b"sk-1" in data) == (["start", kind, "start-step"], False)
