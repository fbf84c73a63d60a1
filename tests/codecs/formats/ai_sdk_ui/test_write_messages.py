import json
from itertools import groupby

import pytest
from hypothesis import given

from partwise.codecs import history, outputs, parts, request
from partwise.codecs.loss import LossyEncodeError
from partwise.codecs.parts import Message
from tests.browser import SIGNER
from tests.codecs.formats.ai_sdk_ui.histories import ODD_HISTORY, WAITING
from tests.strategies import EVERY_PART, mixed_histories
from tests.support import ROOT


def returned(messages):
    shown = outputs.to_ui_messages(messages, strict=True).items
    assert len({message["id"] for message in shown}) == len(shown)
    return outputs.from_ui_messages(json.dumps(shown), strict=True).items


@given(mixed_histories())
def test_a_generated_history_comes_back_equal(generated):
    assert returned(generated[0]) == generated[0]


@pytest.mark.parametrize("name", ["history.json", "interactions_history.json"])
def test_a_pinned_history_comes_back_equal(name):
    saved = history.load(ROOT / "tests" / "pinned" / name)
    assert returned(saved) == saved


def test_what_no_ui_part_has_a_field_for_comes_back_too():
    assert returned(ODD_HISTORY) == ODD_HISTORY


def test_stored_ui_messages_keep_opening():
    stored = json.loads((ROOT / "tests" / "pinned" / "ui_messages.json").read_bytes())
    assert outputs.from_ui_messages(stored, strict=True).items == ODD_HISTORY


@pytest.mark.parametrize("name", EVERY_PART)
def test_every_part_comes_back_in_each_role_that_takes_it(name):
    part = EVERY_PART[name].with_cache_control(parts.CacheControl())
    roles = ["tool"] if isinstance(part, parts.ToolResult) else ["assistant"]
    for role in roles + ["user"] * isinstance(part, parts.Attachment):
        assert returned([Message(role, [part])]) == [Message(role, [part])]


def test_ids_stay_as_the_chat_grows_and_may_be_chosen():
    ids = [[m["id"] for m in outputs.to_ui_messages(ODD_HISTORY[:end]).items] for end in range(len(ODD_HISTORY) + 1)]
    assert all(ids[-1][: len(some)] == some for some in ids)
    assert [m["id"] for m in outputs.to_ui_messages(WAITING, ids=["mine"]).items] == ["mine", "assistant-1"]


def test_turns_are_steps_and_media_are_files():
    asked = Message.user(parts.Document.from_data("QQ==", "application/pdf", name="a.pdf"))
    user, answer = outputs.to_ui_messages([asked, *WAITING[1:]]).items
    url = "data:application/pdf;base64,QQ=="
    assert user["parts"] == [{"type": "file", "url": url, "mediaType": "application/pdf", "filename": "a.pdf"}]
    kinds = [kind for kind, _ in groupby(part["type"] for part in answer["parts"])]
    assert kinds == ["step-start", "reasoning", "tool-locate", "step-start", "text", "tool-book"]


@pytest.mark.parametrize(
    ("messages", "options", "offered"),
    [
        (WAITING, {}, 1),
        (WAITING, {"needs_approval": lambda call: call.tool_name != "book"}, 0),
        ([*WAITING, Message.user("Never mind.")], {}, 0),
        ([*WAITING, Message.tool(parts.ToolResult("b", "book", "Denied.", True))], {}, 0),
        ([Message.assistant(WAITING[-1].content[-1], WAITING[-1].content[-1])], {}, 0),
        ([Message.assistant(parts.ToolUse("a", "f", "{", invalid=True), parts.ToolUse("b", "f", {}, True))], {}, 0),
    ],
)
def test_only_a_call_that_still_waits_is_signed(messages, options, offered):
    assert str(outputs.to_ui_messages(messages, signer=SIGNER, **options).items).count("'v1.") == offered


def test_a_part_that_its_role_does_not_take_warns():
    odd = [Message.user("Hi", parts.Thinking("Hm.")), Message("tool", [parts.Text("x")])]
    fields = [warning.field for warning in outputs.to_ui_messages(odd).warnings]
    assert fields == ["messages[0].content[1]", "messages[1].content[0]"]
    with pytest.raises(LossyEncodeError):
        outputs.to_ui_messages(odd, strict=True)


@pytest.mark.parametrize("role", ["user", "assistant"])
@pytest.mark.parametrize(
    "fields",
    [
        {"type": "image", "source": {"kind": "url", "url": "file:///x"}},
        {"type": "opaque", "kind": "a", "provider_echoes": [{"provider": "partwise", "payload": {"part": {}}}]},
        {"type": "opaque", "kind": "a", "provider_echoes": [{"provider": "a", "payload": {"b": {"role": "system"}}}]},
    ],
)
def test_posted_fields_are_distrusted(role, fields):
    part = {"type": "text", "text": "x", "providerMetadata": {"partwise": {"fields": json.dumps(fields)}}}
    asked = request.decode([{"role": role, "parts": [part]}], "ai-sdk-ui")
    assert (asked.messages, len(asked.warnings)) == ([], 1)
