from partwise.codecs.events import Usage
from tests import rich_streams
from tests.codecs.formats.frames import decoded, inputs, next_request, rich


def test_bedrock_takes_back_ciphertext_server_tools_citations_and_unknown_blocks():
    assert next_request(rich("bedrock-converse"), "bedrock-converse").body["messages"][1]["content"] == [
        {"reasoningContent": {"redactedContent": "U0VDUkVU"}},
        {"toolUse": {"toolUseId": "s1", "name": "code", "input": {}, "type": "server_tool_use"}},
        {"toolResult": {"toolUseId": "s1", "status": "success", "content": [{"json": {"out": 1}}]}},
        {"citationsContent": {"content": [{"text": "Low at 4."}], "citations": [rich_streams.CITED]}},
        {"hologram": {"depth": 3, "data": "ab"}},
    ]


START, END = {"messageStart": {"role": "assistant"}}, {"messageStop": {"stopReason": "end_turn"}}


def delta(**fields):
    return {"contentBlockDelta": {"contentBlockIndex": 0, "delta": fields}}


def test_an_answer_that_starts_again_is_no_success():
    assert decoded("bedrock-converse", START, delta(text="Low"), START, END).error.kind == "truncated"


def test_a_call_that_is_announced_again_is_read_once():
    named = {"toolUseId": "c", "name": "f"}
    opening, stop = {"contentBlockStart": {"start": {"toolUse": named}}}, {"contentBlockStop": {"contentBlockIndex": 0}}
    frames = opening, delta(toolUse={"input": "[1"}), opening, delta(toolUse=named | {"input": "]"}, text=None), stop
    assert inputs(decoded("bedrock-converse", START, *frames, *frames, END)) == [[1]]


def test_cached_tokens_count_in_novas_spelling():
    usage = {"inputTokens": 5, "outputTokens": 2, "cacheReadInputTokenCount": 80, "cacheWriteInputTokenCount": 15}
    assert decoded("bedrock-converse", START, END, {"metadata": {"usage": usage}}).usage == Usage(100, 2, 80, 15)
