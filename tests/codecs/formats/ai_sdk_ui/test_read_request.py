import json

from partwise.codecs import outputs, request
from partwise.codecs.parts import Message
from tests.browser import SIGNER, places
from tests.codecs.formats.ai_sdk_ui.histories import ODD_HISTORY, WAITING
from tests.codecs.test_outputs import write
from tests.support import FINISH


def test_what_the_user_said_in_mid_answer_is_a_turn_of_its_own():
    one, stop, two = ({"type": "text", "text": text} for text in ("One.", "Stop.", "Two."))
    posted = [{"role": "assistant", "parts": [one, {"type": "steering-message", "id": "s", "parts": [stop]}, two]}]
    expected = [Message.assistant("One."), Message.user("Stop."), Message.assistant("Two.")]
    assert outputs.from_ui_messages(posted, strict=True).items == expected


def test_a_wrong_value_anywhere_is_read_or_refused_by_its_path():
    posted = outputs.to_ui_messages([*ODD_HISTORY[:5], *WAITING], signer=SIGNER).items
    decided = posted[-1]["parts"][-1]
    decided["state"], decided["approval"]["approved"] = "approval-responded", True
    assert request.decode(posted, "ai-sdk-ui", signer=SIGNER).approvals == {"b": True}
    for holder, key in list(places(posted)):
        right = holder[key]
        for holder[key] in (None, 7, "", [[]], {"a": []}):
            try:
                asked = request.decode(json.dumps(posted), "ai-sdk-ui", signer=SIGNER)
            except ValueError as error:
                assert str(error).startswith("messages["), error
            else:
                assert write("ai-sdk-ui", [FINISH], request=asked).endswith(b"[DONE]\n\n")
        holder[key] = right
