"""A synthetic stream of each format with the less common things in it: sources, media, provider-run tools and so on."""

from tests import synthetic
from tests.support import chat

PNG = "iVBORw0KGgo="
PAGE = {"url": "https://example.com/tides", "title": "Tides"}


def _block(index, start, *deltas):
    return [
        {"type": "content_block_start", "index": index, "content_block": start},
        *({"type": "content_block_delta", "index": index, "delta": delta} for delta in deltas),
        {"type": "content_block_stop", "index": index},
    ]


CITATION = {"type": "web_search_result_location", **PAGE, "cited_text": "low at 4", "encrypted_index": "SU5ERVg="}
FOUND = [{"type": "web_search_result", **PAGE, "encrypted_content": "UEFHRQ=="}]
CALLER = {"type": "code_execution_20250825", "tool_id": "srvtoolu_2"}
_USAGE = {"input_tokens": 5, "cache_read_input_tokens": 100, "cache_creation_input_tokens": 20, "output_tokens": 1}
_ANTHROPIC = [
    {"type": "message_start", "message": {"id": "msg_1", "model": "m", "usage": _USAGE}},
    *_block(0, {"type": "compaction", "content": None}, *({"type": "compaction_delta", "content": t} for t in "ab")),
    *_block(1, {"type": "redacted_thinking", "data": "U0VDUkVU"}),
    *_block(
        2,
        {"type": "server_tool_use", "id": "srvtoolu_1", "name": "web_search", "input": {}},
        {"type": "input_json_delta", "partial_json": '{"query":"tide"}'},
    ),
    *_block(3, {"type": "server_tool_use", "id": "srvtoolu_2", "name": "code_execution", "input": {"code": "1"}}),
    *_block(4, {"type": "web_search_tool_result", "tool_use_id": "srvtoolu_1", "content": FOUND}),
    *_block(
        5,
        {"type": "text", "text": ""},
        {"type": "citations_delta", "citation": CITATION},
        {"type": "text_delta", "text": "Low at 4."},
    ),
    {"type": "forecast", "delta": "an event unknown to us"},
    *_block(6, {"type": "tool_use", "id": "toolu_1", "name": "now", "input": {}, "caller": CALLER}),
    {
        "type": "message_delta",
        "delta": {"stop_reason": "tool_use", "container": {"id": "container_1"}},
        "usage": {"output_tokens": 9, "output_tokens_details": {"thinking_tokens": 4}},
    },
    {"type": "message_stop"},
]

EXTRA = {"google": {"thought_signature": "R0VNSU5J"}}
_CHAT = [
    chat({"reasoning_details": [{"type": "reasoning.summary", "summary": "Brief.", "index": 0}]}, id="c1", model="m"),
    chat({"reasoning_details": [{"type": "reasoning.encrypted", "data": "U0VDUkVU", "id": "rs_1", "index": 0}]}),
    chat({"executed_tools": [{"index": 0, "type": "search", "arguments": '{"q":"tide"}', "output": "low"}]}),
    chat({"content": "Low at 4."}, citations=[PAGE["url"]], search_results=[PAGE]),
    chat({"annotations": [{"type": "url_citation", "url_citation": PAGE | {"start_index": 0, "end_index": 3}}]}),
    chat({"images": [{"image_url": {"url": f"data:image/png;base64,{PNG}"}}]}, citations=[PAGE["url"]]),
    chat({"audio": {"id": "audio_1", "data": "AAE=", "transcript": "Low "}}),
    chat({"audio": {"data": "AgM=", "transcript": "tide"}}),
    chat({"tool_calls": [{"id": "functions.now:0", "function": {"name": "now"}, "extra_content": EXTRA}]}),
    chat({"tool_calls": [{"index": 1, "id": "c2", "custom": {"name": "sql", "input": 'say "hi'}}]}),
    chat({"tool_calls": [{"index": 1, "custom": {"input": '"'}}]}, "stop"),
    {"choices": [], "usage": {"prompt_tokens": 125, "completion_tokens": 5, "total_tokens": 134}},
    {"usage": {"prompt_tokens_details": {"cached_tokens": 100}, "completion_tokens_details": {"reasoning_tokens": 4}}},
    "[DONE]",
]


def _item(index, item, *filling):
    return [
        {"type": "response.output_item.added", "output_index": index, "item": item},
        *({"output_index": index, **event, "type": f"response.{event['type']}"} for event in filling),
        {"type": "response.output_item.done", "output_index": index, "item": item},
    ]


_NOTE = {"type": "url_citation", **PAGE, "start_index": 0, "end_index": 3}
_SUMMARY = [{"type": "summary_text", "text": text} for text in ("One.", "Two.")]
_SAID = [{"type": "output_text", "text": "Low at 4.", "annotations": [_NOTE]}, {"type": "refusal", "refusal": "No."}]
_SHELL = {"type": "shell_call", "id": "sh_1", "call_id": "s1", "action": {"commands": ["date"]}}
_PRINTED = [{"stdout": "Mon", "stderr": "", "outcome": {"type": "exit", "exit_code": 0}}]
ITEMS = [
    {"type": "reasoning", "id": "rs_1", "encrypted_content": "U0VDUkVU", "summary": _SUMMARY},
    {"type": "web_search_call", "id": "ws_1", "status": "completed", "action": {"type": "search", "query": "tide"}},
    {"type": "image_generation_call", "id": "ig_1", "status": "completed", "result": PNG},
    _SHELL,
    {"type": "shell_call_output", "id": "sho_1", "call_id": "s1", "output": _PRINTED},
    {
        "type": "message",
        "id": "msg_1",
        "role": "assistant",
        "status": "completed",
        "phase": "commentary",
        "content": _SAID,
    },
    {"type": "compaction", "id": "cmp_1", "encrypted_content": "U1VNTUFSWQ=="},
    {"type": "custom_tool_call", "id": "ct_1", "call_id": "c2", "name": "sql", "input": 'say "hi"'},
]
_FILLING = {
    0: [{"type": "reasoning_summary_text.delta", "summary_index": n, "delta": t} for n, t in enumerate(["One.", "Tw"])],
    5: [
        {"type": "output_text.delta", "content_index": 0, "delta": "Low at 4."},
        {"type": "output_text.annotation.added", "content_index": 0, "annotation": _NOTE},
        {"type": "refusal.delta", "content_index": 1, "delta": "No."},
    ],
    7: [{"type": "custom_tool_call_input.delta", "delta": delta} for delta in ('say "', 'hi"')],
}
_DETAILS = {"input_tokens_details": {"cached_tokens": 100}, "output_tokens_details": {"reasoning_tokens": 4}}
_RESPONSES = [
    {"type": "response.created", "response": {"id": "resp_1", "model": "m"}},
    *(event for index, item in enumerate(ITEMS) for event in _item(index, item, *_FILLING.get(index, ()))),
    {"type": "response.completed", "response": {"usage": {"input_tokens": 125, "output_tokens": 9, **_DETAILS}}},
]


def gemini(*parts, **candidate):
    return {"candidates": [{"content": {"parts": list(parts)}, **candidate}], "responseId": "r1"}


def streamed_args(*arguments):
    return gemini({"functionCall": {"partialArgs": list(arguments), "willContinue": True}})


PARTS = [
    {"executableCode": {"language": "PYTHON", "code": "1"}, "thoughtSignature": "Q09ERQ=="},
    {"codeExecutionResult": {"outcome": "OUTCOME_OK", "output": "1"}},
    {"inlineData": {"mimeType": "image/png", "data": PNG}, "thoughtSignature": "SU1BR0U="},
    {"hologram": {"depth": 3}},
    {"text": "Low "},
    {"text": "at 4.", "thoughtSignature": "VEVYVA=="},
]
_COUNTS = {"promptTokenCount": 120, "toolUsePromptTokenCount": 5, "cachedContentTokenCount": 100}
_GEMINI = [
    *map(gemini, PARTS),
    gemini({"functionCall": {"name": "plan", "id": "g1", "willContinue": True}, "thoughtSignature": "Q0FMTA=="}),
    streamed_args({"jsonPath": "$.stops[0].name", "stringValue": "Bo", "willContinue": True}),
    streamed_args({"jsonPath": "$.stops[0].name", "stringValue": "dø"}, {"jsonPath": "$.stops[1]", "numberValue": 2}),
    streamed_args({"jsonPath": "$['by sea']", "boolValue": True}, {"jsonPath": "$.note", "nullValue": None}),
    gemini(
        {"functionCall": {}}, groundingMetadata={"groundingChunks": [{"web": {"uri": PAGE["url"], "title": "Tides"}}]}
    ),
    gemini(finishReason="STOP") | {"usageMetadata": _COUNTS | {"candidatesTokenCount": 5, "thoughtsTokenCount": 4}},
    {"usageMetadata": {"trafficType": "ON_DEMAND"}},
]

_IMAGE = {"type": "image", "mime_type": "image/png", "data": PNG}
_STEPS = [
    (
        {"type": "thought"},
        {"type": "thought_summary", "content": {"type": "text", "text": "Look it up."}},
        {"type": "thought_signature", "signature": "VEhPVUdIVA=="},
    ),
    (
        {"type": "google_search_call", "id": "s1", "signature": ""},
        {"type": "google_search_call", "arguments": {"queries": ["tide"]}, "signature": "U0VBUkNI"},
    ),
    (
        {"type": "google_search_result", "call_id": "s1", "signature": ""},
        {"type": "google_search_result", "result": [{"search_suggestions": "tides"}], "signature": "Rk9VTkQ="},
    ),
    (
        {"type": "model_output"},
        {"type": "text", "text": "Low at 4."},
        {"type": "text_annotation_delta", "annotations": [_NOTE]},
        _IMAGE,
        {"type": "image_annotation_delta", "annotations": [{"type": "url_citation", **PAGE}]},
        *({"type": "audio", "mime_type": "audio/l16", "sample_rate": 24000, "data": d} for d in ("AAE=", "AgM=")),
    ),
    ({"type": "hologram", "depth": 3}, *({"type": "hologram", "data": piece} for piece in "ab")),
    (
        {"type": "function_call", "id": "g1", "name": "plan", "arguments": {}, "signature": "Q0FMTA=="},
        *({"type": "arguments_delta", "arguments": piece} for piece in ('{"stops":', "2}")),
    ),
]
_TOTALS = {"total_input_tokens": 120, "total_tool_use_tokens": 5, "total_cached_tokens": 100}
_TOTALS |= {"total_output_tokens": 5, "total_thought_tokens": 4}
_INTERACTIONS = [
    {"event_type": "interaction.created", "interaction": {"id": "v1_1", "model": "m", "status": "in_progress"}},
    {"event_type": "interaction.status_update", "interaction_id": "v1_1", "status": "in_progress"},
    *(event for index, step in enumerate(_STEPS) for event in synthetic.interaction_step(index, *step)),
    {"event_type": "interaction.completed", "interaction": {"status": "requires_action", "usage": _TOTALS}},
    "[DONE]",
]

_OLLAMA = [
    {"model": "m", "response": "", "thinking": "Hm", "done": False},
    {"model": "m", "response": "Low ", "done": False},
    {"model": "m", "response": "at 4.", "done": False},
    {"model": "m", "image": PNG, "done": True, "done_reason": "stop", "prompt_eval_count": 125, "eval_count": 9},
]


def _converse(index, start, *deltas):
    at = {"contentBlockIndex": index}
    opening = [{"contentBlockStart": at | {"start": start}}] if start else []
    return [*opening, *({"contentBlockDelta": at | {"delta": delta}} for delta in deltas), {"contentBlockStop": at}]


CITED = {"title": "Tides", "sourceContent": [{"text": "low at 4"}], "location": {"web": {"url": PAGE["url"]}}}
_BEDROCK = [
    {"messageStart": {"role": "assistant"}},
    *_converse(0, None, *({"reasoningContent": {"redactedContent": piece}} for piece in ("U0U=", "Q1JFVA=="))),
    *_converse(
        1, {"toolUse": {"toolUseId": "s1", "name": "code", "type": "server_tool_use"}}, {"toolUse": {"input": "{}"}}
    ),
    *_converse(2, {"toolResult": {"toolUseId": "s1", "status": "success"}}, {"toolResult": [{"json": {"out": 1}}]}),
    *_converse(3, None, {"text": "Low at 4."}, {"citation": CITED}),
    *_converse(4, {"image": {"format": "png"}}, {"image": {"source": {"bytes": PNG}}}),
    *_converse(5, {"hologram": {"depth": 3}}, {"hologram": {"data": "a"}}, {"hologram": {"data": "b"}}),
    {"messageStop": {"stopReason": "end_turn"}},
    {"metadata": {"usage": {"inputTokens": 25, "outputTokens": 9, "cacheReadInputTokens": 100}}},
]

PAYLOADS = dict(
    zip(synthetic.FORMATS, (_ANTHROPIC, _CHAT, _RESPONSES, _GEMINI, _INTERACTIONS, _OLLAMA, _BEDROCK), strict=True)
)


def body(format):
    return b"".join(synthetic.frame(format, payload) for payload in PAYLOADS[format])
