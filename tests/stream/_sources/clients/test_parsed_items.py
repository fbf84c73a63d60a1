"""Iterables of parsed items, and where each kind of iterable is read."""

import json
import threading
from base64 import b64decode

import pytest
from google.genai import types

from partwise.codecs.assembler import assemble
from partwise.stream import decode, decode_as, decode_sync
from partwise.stream._sources.clients import iterators
from tests import rich_streams, synthetic
from tests.support import Source, events_of, payloads_of, run_decoder, sample_events

pytestmark = pytest.mark.anyio

SIGNATURE = "+/+/+w=="  # all of it differs in the URL-safe alphabet


@pytest.mark.parametrize("format", synthetic.FORMATS)
async def test_dicts_give_the_events_of_the_raw_bytes(format):
    dicts = [payload for payload in rich_streams.PAYLOADS[format] if isinstance(payload, dict)]
    expected = run_decoder([rich_streams.body(format)])
    for source in (dicts, iter(dicts), (payload for payload in dicts), Source(dicts)):
        assert [event async for event in decode(source)] == expected
    assert list(decode_sync(dicts)) == expected
    assert [value async for value in decode_as(dicts, dict)] == dicts


def test_a_bytes_field_comes_out_in_standard_base64():
    part = types.Part(text="Hi", thought_signature=b64decode(SIGNATURE))
    chunk = types.GenerateContentResponse(candidates=[{"content": {"parts": [part]}, "finish_reason": "STOP"}])
    chunk.model_version = "m"
    dumps = chunk.model_dump(), chunk.to_json_dict()
    for source in (chunk, [chunk], *([dump] for dump in dumps)):
        assert payloads_of(decode_sync(source).collect().content) == [{"thought_signature": SIGNATURE}]
    delta = {"contentBlockIndex": 0, "delta": {"reasoningContent": {"redactedContent": b64decode(SIGNATURE)}}}
    response = decode_sync([{"contentBlockDelta": delta}, {"messageStop": {"stopReason": "end_turn"}}]).collect()
    assert payloads_of(response.content) == [{"redacted_content": SIGNATURE}]


def test_payloads_without_line_ends_may_end_in_done():
    *payloads, done = synthetic.payloads("openai-chat")
    assert events_of(("".join(map(json.dumps, payloads)) + done).encode()) == sample_events("openai-chat")


@pytest.mark.parametrize("has_client", [False, True])
@pytest.mark.parametrize("is_parsed", [False, True])
async def test_a_generator_stays_on_the_event_loop_unless_its_items_are_parsed(monkeypatch, is_parsed, has_client):
    monkeypatch.setattr(iterators, "VENDORS", ("json",) if has_client else ())  # any module that has been imported
    monkeypatch.setattr(iterators, "_WAIT_SECONDS", 60)
    on_the_loop, loop = [], threading.current_thread()

    def items():
        for item in (synthetic.payloads if is_parsed else synthetic.frames)("ollama"):
            on_the_loop.append(threading.current_thread() is loop)
            yield item

    assert await decode(items()).collect() == assemble(sample_events("ollama"))
    assert (on_the_loop[0], set(on_the_loop[1:])) == (not has_client, {not is_parsed})
