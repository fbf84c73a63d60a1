import json
import re

import pytest

from partwise.codecs import events
from partwise.codecs.assembler import assemble
from tests import synthetic
from tests.codecs.formats.frames import (
    STOP,
    decoded,
    fragment,
    inputs,
)
from tests.rich_streams import gemini
from tests.support import chat, events_of, sse


def ending_on(format, word):
    """A text and whole calls, and then `word` for the reason."""
    text = json.dumps(synthetic.payloads(format))
    usual = r'("(?:finish_reason|stop_reason|finishReason|stopReason|done_reason)": )"\w+"'
    return json.loads(re.sub(usual, rf'\1"{word}"', text))


WORDS = [
    ("openai-chat", "length", "model_length model_context_window_exceeded MAX_TOKENS"),
    ("openai-chat", "content-filter", "sensitive content_filter:PROHIBITED_CONTENT"),
    ("openai-chat", "error", "network_error insufficient_system_resource abort function_call_filter:MALFORMED"),
    ("anthropic-messages", "error", "error"),
    ("anthropic-messages", "other", "pause_turn compaction unheard_of"),
    ("gemini", "content-filter", "LANGUAGE ESCALATION PUP_LIMITED_DISABLED IMAGE_RECITATION"),
    ("gemini", "error", "MALFORMED_FUNCTION_CALL TOO_MANY_TOOL_CALLS NO_IMAGE"),
    ("bedrock-converse", "error", "malformed_tool_use malformed_model_output"),
    ("ollama", "error", "error"),
]


@pytest.mark.parametrize(("format", "reason", "word"), [(*row[:2], word) for row in WORDS for word in row[2].split()])
def test_each_vendors_word_has_its_reason_and_only_a_fault_or_a_filter_voids_whole_calls(format, reason, word):
    response = decoded(format, *ending_on(format, word))
    assert (response.finish_reason, response.raw_finish_reason) == (reason, word)
    assert {call.invalid for call in response.tool_calls} == {reason in ("error", "content-filter")}
    assert response.paused == (word in ("pause_turn", "compaction"))


@pytest.mark.parametrize(
    ("format", "frames"),
    [
        ("openai-chat", [fragment(0, "c", "f", "{}"), chat(finish="network_error"), chat(finish="stop")]),
        (
            "gemini",
            [gemini({"functionCall": {"name": "f", "args": {"a": 1}}}, finishReason="UNEXPECTED_TOOL_CALL"), STOP],
        ),
        ("ollama", [{"message": {"tool_calls": [{"function": {"name": "f"}}]}, "done": True, "done_reason": "error"}]),
        ("openai-chat", [fragment(0, "c", "f", ""), chat(finish="content_filter")]),
    ],
)
def test_the_event_itself_is_invalid_if_the_ending_is_known_by_then(format, frames):
    stream = events_of(sse(*frames), format)
    assert [event.invalid for event in stream if isinstance(event, events.ToolCall)] == [True]
    assert stream[-1].finish_reason in ("error", "content-filter")


def test_a_fault_voids_only_the_calls_of_its_own_step():
    first, second = (events.ToolCall(id, "f", "{}") for id in "ab")
    steps = [events.StartStep(), first, events.FinishStep("tool-calls"), events.StartStep(), second]
    assert inputs(assemble([*steps, events.FinishStep("error"), events.Finish("error")])) == [{}, None]
