"""Every stop reason and status in the installed SDKs has a reading that was chosen for it, so a new one fails here."""

from typing import Literal, get_args, get_origin

import botocore.session
import pytest
from anthropic.types import StopReason
from anthropic.types.beta import BetaStopReason
from google.genai import types as genai
from google.genai._gaos.types.interactions import interaction, interactionsseeventinteraction, interactionstatusupdate
from openai.types import completion_choice
from openai.types.chat import chat_completion, chat_completion_chunk
from openai.types.responses import ResponseOutputItem, ResponseStatus
from openai.types.responses.response import IncompleteDetails
from openai.types.responses.response_custom_tool_call_item import ResponseCustomToolCallItem

from partwise.codecs.formats.openai_responses.calls import CLIENT_CALLS
from tests.codecs.formats.frames import COMPLETED, decoded, done, event
from tests.rich_streams import gemini
from tests.support import chat


def words_in(*hints):
    """Return the strings of each Literal in these type hints."""
    found = (get_args(hint) if get_origin(hint) is Literal else words_in(*get_args(hint)) for hint in hints)
    return {word for words in found for word in words}


def words_of(field, *models):
    return words_in(*(model.model_fields[field].annotation for model in models))


# For each list: the SDK's words, a frame that ends on one, and our reading. A kind of Error is in capitals.
# Ollama is absent, since `done_reason` is any string in ollama/_types.py.
LISTS = {
    "anthropic-messages": (
        words_in(StopReason, BetaStopReason),
        lambda word: {"type": "message", "content": [], "stop_reason": word},
        {
            "stop": "end_turn stop_sequence",
            "tool-calls": "tool_use",
            "length": "max_tokens model_context_window_exceeded server_timeout",
            "content-filter": "refusal",
            "error": "schema_enforcement_failed",
            "other": "pause_turn compaction",
        },
    ),
    "openai-chat": (
        words_of(
            "finish_reason", chat_completion.Choice, chat_completion_chunk.Choice, completion_choice.CompletionChoice
        ),
        lambda word: chat(finish=word),
        {
            "stop": "stop",
            "tool-calls": "tool_calls function_call",
            "length": "length",
            "content-filter": "content_filter",
        },
    ),
    "openai-responses status": (
        words_in(ResponseStatus),
        lambda word: {"type": "response", "object": "response", "id": "r", "status": word, "output": []},
        {"stop": "completed", "other": "incomplete", "PROVIDER": "failed cancelled", "TRUNCATED": "queued in_progress"},
    ),
    "openai-responses reason": (
        words_of("reason", IncompleteDetails),
        lambda word: event("incomplete", response={"incomplete_details": {"reason": word}}),
        {
            "length": "max_output_tokens max_messages reasoning_deadline_exceeded",
            "content-filter": "content_filter",
            "other": "steered",
        },
    ),
    "gemini finish": (
        {reason.value for reason in genai.FinishReason},
        lambda word: gemini(finishReason=word),
        {
            "stop": "STOP",
            "length": "MAX_TOKENS CONTINUATION",
            "content-filter": """
                SAFETY RECITATION LANGUAGE BLOCKLIST PROHIBITED_CONTENT SPII IMAGE_SAFETY IMAGE_PROHIBITED_CONTENT
                IMAGE_RECITATION ESCALATION PUP_LIMITED_DISABLED MODEL_ARMOR
            """,
            "error": """
                MALFORMED_FUNCTION_CALL UNEXPECTED_TOOL_CALL TOO_MANY_TOOL_CALLS MISSING_THOUGHT_SIGNATURE
                MALFORMED_RESPONSE NO_IMAGE
            """,
            "other": "OTHER IMAGE_OTHER",
            "TRUNCATED": "FINISH_REASON_UNSPECIFIED",
        },
    ),
    "gemini block": (
        {reason.value for reason in genai.BlockedReason},
        lambda word: {"promptFeedback": {"blockReason": word}},
        {
            "content-filter": "SAFETY OTHER BLOCKLIST PROHIBITED_CONTENT IMAGE_SAFETY MODEL_ARMOR JAILBREAK",
            "TRUNCATED": "BLOCKED_REASON_UNSPECIFIED",
        },
    ),
    "gemini-interactions": (
        words_in(
            interaction.InteractionStatus,
            interactionsseeventinteraction.InteractionSseEventInteractionStatus,
            interactionstatusupdate.InteractionStatusUpdateStatus,
        ),
        lambda word: {"event_type": "interaction.completed", "interaction": {"id": "i", "status": word}},
        {
            "stop": "completed",
            "length": "incomplete budget_exceeded requires_continuation",
            "error": "cancelled",
            "other": "idle requires_action",  # the second is `tool-calls` if there is a call
            "PROVIDER": "failed",
            "TRUNCATED": "queued in_progress",
        },
    ),
    "bedrock-converse": (
        set(botocore.session.get_session().get_service_model("bedrock-runtime").shape_for("StopReason").enum),
        lambda word: {"messageStop": {"stopReason": word}},
        {
            "stop": "end_turn stop_sequence",
            "tool-calls": "tool_use",
            "length": "max_tokens model_context_window_exceeded",
            "content-filter": "guardrail_intervened content_filtered",
            "error": "malformed_model_output malformed_tool_use",
        },
    ),
}


@pytest.mark.parametrize("name", LISTS)
def test_each_ending_in_an_sdk_has_the_reading_that_was_chosen_for_it(name):
    words, frame, readings = LISTS[name]
    chosen = {word: reading for reading, listed in readings.items() for word in listed.split()}
    responses = {word: decoded(name.split()[0], frame(word)) for word in words}
    read = {word: one.error.kind.upper() if one.error else one.finish_reason for word, one in responses.items()}
    assert words
    assert read == {word: chosen.get(word) for word in words}


ITEMS = {
    kind: item
    for item in (*get_args(get_args(ResponseOutputItem)[0]), ResponseCustomToolCallItem)
    for kind in words_of("type", item)
}
# OpenAI ends the call of a running program as `in_progress`, and waits for its result.
IS_INVALID = {"completed": False, "in_progress": False, "incomplete": True}


@pytest.mark.parametrize("kind", CLIENT_CALLS)
def test_each_status_of_a_clients_call_in_responses_says_whether_it_may_run(kind):
    for status in words_of("status", ITEMS[kind]):
        item = {"type": kind, "call_id": "c", "name": "f", CLIENT_CALLS[kind][0]: '{"a": 1}', "status": status}
        for frames in (
            [done(**item), COMPLETED],
            [{"type": "response", "object": "response", "status": "completed", "output": [item]}],
        ):
            assert [call.invalid for call in decoded("openai-responses", *frames).tool_calls] == [IS_INVALID[status]]
