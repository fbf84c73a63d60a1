import os
import re
import subprocess
import sys
from contextlib import ExitStack
from itertools import permutations
from typing import get_args
from unittest.mock import patch

import pytest

from partwise.codecs import formats, outputs
from partwise.codecs._common.echo import tag_of
from partwise.codecs.formats._read_stream.reader import BaseStreamReader
from partwise.codecs.formats.openai_responses import wire as responses
from partwise.codecs.framing.json_values import JsonValues
from partwise.codecs.framing.sse import ServerSentEvents
from tests import synthetic
from tests.support import run_decoder, sample_events, sse


def decode_without_fast_paths(data, format):
    with ExitStack() as stack:
        for name in formats.READABLE_FORMATS:
            stack.enter_context(patch.object(formats.reader_for(name), "read", BaseStreamReader.read))
            stack.enter_context(patch.object(formats.reader_for(name), "read_first", BaseStreamReader.read_first))
        stack.enter_context(patch.object(ServerSentEvents, "feed", lambda self, data: data and self._feed_lines(data)))
        stack.enter_context(patch.object(JsonValues, "feed", JsonValues.scan))
        stack.enter_context(patch.object(ServerSentEvents, "_read_plain_events", lambda self, lines, start, end: start))
        return run_decoder([data], format)


def check_fast_agrees_with_general(data, format):
    general = decode_without_fast_paths(data, format)
    assert run_decoder([data], format) == general
    assert run_decoder(re.split(rb"(?<=\n\n)", data), format) == general


@pytest.mark.parametrize("format", synthetic.FORMATS)
def test_fast_paths_agree_with_the_general_ones(format):
    check_fast_agrees_with_general(synthetic.body(format), format)


def test_the_relays_fast_path_agrees_with_the_general_one():
    check_fast_agrees_with_general(outputs.encoder("sse").feed(sample_events("openai-chat")), "partwise")


@pytest.mark.parametrize("kind", ["text", "reasoning"])
@pytest.mark.parametrize("format", synthetic.FORMATS)
def test_common_deltas_never_reach_the_general_path(format, kind):
    with patch.object(
        BaseStreamReader, "read_value", autospec=True, side_effect=BaseStreamReader.read_value
    ) as general:
        run_decoder([synthetic.body(format, synthetic.Answer(**{kind: ["word "] * 200}))])
    assert 0 < general.call_count < 12  # the frame that shows the format always does


CHAT_CHUNKS = [
    {"id": "a", "choices": []},
    {"id": 7, "choices": [{"delta": {"role": "assistant"}}]},
    {"choices": [], "usage": {"prompt_tokens": 3}},
    {"choices": [{"delta": {"content": "Low"}}]},
    {"choices": [{"delta": {"content": "Other"}, "index": 1, "finish_reason": "length"}]},
    {"choices": [{"delta": {"content": "One"}}, {"delta": {"content": "Two"}}]},
    {"choices": [{"delta": {"reasoning": "Hm"}, "finish_reason": "length"}]},
    {"choices": [{"delta": {"content": " tide"}, "finish_reason": "stop"}], "usage": {"completion_tokens": 2}},
    {"choices": [{"delta": {}, "message": {"content": "Whole"}, "finish_reason": "stop"}]},
    {"choices": [{"message": {"content": "Whole"}}], "object": "chat.completion"},
]


def test_chats_first_text_ending_and_counts_agree_with_the_general_path_in_any_order():
    for chunks in permutations(CHAT_CHUNKS, 3):
        check_fast_agrees_with_general(sse(*chunks), "openai-chat")


RESPONSES_FIELDS = [
    {},
    {"output_index": 0, "delta": "Low", "text": "Low tide"},
    {"output_index": 0, "delta": "Low", "logprobs": [{"token": "Low", "logprob": -1.0}]},
    {"output_index": 1, "delta": "{}", "arguments": "{}"},
    {"output_index": None, "item_id": 7, "delta": 4, "part": None, "response": None},
    {"output_index": "first"},
    {"error": {"message": "Overloaded"}},
]


@pytest.mark.parametrize("type", [*map(tag_of, get_args(responses.Event)), "response.unheard_of.delta"])
def test_each_responses_event_agrees_with_the_general_path_however_sloppy(type):
    call = {"type": "function_call", "call_id": "a", "name": "tide"}
    opening = [
        {"type": "response.created", "response": {"id": "r"}},
        {"type": "response.output_text.delta", "output_index": 0, "delta": "It is "},
        {"type": "response.output_item.added", "output_index": 1, "item": call},
    ]
    for fields in RESPONSES_FIELDS:
        event = fields | {"type": type}
        body = sse(*opening, event, event, {"type": "response.completed", "response": {}})
        check_fast_agrees_with_general(body, "openai-responses")


COUNT_SLOW_READS = """
from itertools import permutations
from unittest.mock import patch
from partwise.codecs.decoder import Decoder
from partwise.codecs.framing.sse import ServerSentEvents

with patch.object(ServerSentEvents, "_feed_lines", autospec=True, side_effect=ServerSentEvents._feed_lines) as slow:
    decoder = Decoder()
    for _ in range(200):
        decoder.feed(b'data: {"choices": [{"delta": {"content": "tide"}}]}\\n\\n')
print(slow.call_count)
"""


def test_a_live_read_takes_the_fast_path_from_bytecode_too(tmp_path):
    environment = os.environ | {"PYTHONPYCACHEPREFIX": str(tmp_path), "PYTHONDONTWRITEBYTECODE": ""}
    command = [sys.executable, "-c", COUNT_SLOW_READS]
    from_source, from_bytecode = (int(subprocess.check_output(command, env=environment)) for _ in range(2))
    assert list(tmp_path.rglob("sse.*.pyc"))
    assert from_source == from_bytecode <= 1


@pytest.mark.parametrize("format", sorted(set(synthetic.FORMATS) - {"bedrock-converse"}))
def test_a_live_read_of_one_frame_never_reaches_the_general_framing(format):
    """Whatever its name, its line ends, or its place in the stream."""
    with ExitStack() as stack:
        slow = [
            stack.enter_context(patch.object(framer, name, autospec=True, side_effect=getattr(framer, name)))
            for framer, name in (
                (ServerSentEvents, "_feed_lines"),
                (JsonValues, "_deliver_lines"),
                (JsonValues, "scan"),
            )
        ]
        assert run_decoder(synthetic.frames(format), format)[-1].finish_reason == "tool-calls"
    assert [path.call_count for path in slow] == [0, 0, 0]
