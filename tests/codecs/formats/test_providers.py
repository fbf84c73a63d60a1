"""What each format streams beyond text and calls, and how it goes back."""

import pytest

from partwise.codecs import events
from tests import rich_streams, synthetic
from tests.codecs.formats.frames import (
    rich,
)
from tests.support import events_of, kinds, read
from tests.synthetic import FORMATS, Answer, Call

CONTENT = {
    "anthropic-messages": "custom reasoning tool-call tool-call tool-result text source tool-call",
    "openai-chat": "reasoning reasoning tool-call tool-result source text source file tool-call tool-call file",
    "openai-responses": "reasoning reasoning tool-call tool-result tool-call tool-result file tool-call tool-result "
    "text source text custom tool-call",
    "gemini": "tool-call tool-result file custom text text tool-call source",
    "gemini-interactions": "reasoning tool-call tool-result text source file source file custom tool-call",
    "ollama": "reasoning text file",
    "bedrock-converse": "reasoning tool-call tool-result text source file custom",
}


@pytest.mark.parametrize("format", FORMATS)
def test_every_kind_of_block_is_decoded_in_order_with_its_usage(format):
    response = rich(format)
    assert kinds(response.content) == CONTENT[format].split()
    assert (response.usage.input_tokens, response.usage.output_tokens) == (125, 9)
    assert response.usage.cache_read_tokens == (None if format == "ollama" else 100)
    assert response.usage.reasoning_tokens == (None if format in ("ollama", "bedrock-converse") else 4)
    assert {block.url for block in response.content if isinstance(block, events.Source)} <= {rich_streams.PAGE["url"]}
    images = [block.bytes for block in response.content if getattr(block, "media_type", "") == "image/png"]
    assert images == ([] if format == "anthropic-messages" else [b"\x89PNG\r\n\x1a\n"])


@pytest.mark.parametrize("format", FORMATS)
def test_the_deltas_of_a_call_add_up_to_its_input(format):
    stream = events_of(rich_streams.body(format)) + events_of(synthetic.body(format))
    for call in (event for event in stream if isinstance(event, events.ToolCall)):
        deltas = [e.delta for e in stream if isinstance(e, events.ToolInputDelta) and e.id == call.tool_call_id]
        assert ("".join(deltas) or "{}") == call.input


@pytest.mark.parametrize("format", ["anthropic-messages", "openai-chat", "openai-responses", "bedrock-converse"])
def test_input_that_is_not_whole_json_is_emitted_as_invalid_and_unrepaired(format):
    class Broken(Call):
        input = None

    (call,) = read(synthetic.body(format, Answer(calls=[Broken("c", "t", ['{"a": "un'])]))).tool_calls
    assert (call.invalid, call.input) == (True, '{"a": "un')
    with pytest.raises(ValueError, match="not whole JSON"):
        call.parse()
