"""Iterables of parsed items, and where each kind of iterable is read."""

import json
import sqlite3
import sys
import threading
import time
from base64 import b64decode
from contextlib import closing
from itertools import chain
from types import ModuleType

import pytest
from google.genai import types

from partwise.codecs.assembler import assemble
from partwise.stream import decode, decode_as, decode_sync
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


@pytest.mark.parametrize("is_parsed", [False, True])
async def test_a_generator_stays_on_the_event_loop_unless_its_items_are_parsed(is_parsed):
    on_the_loop, loop = [], threading.current_thread()

    def items():
        for item in (synthetic.payloads if is_parsed else synthetic.frames)("ollama"):
            on_the_loop.append(threading.current_thread() is loop)
            yield item

    assert await decode(items()).collect() == assemble(sample_events("ollama"))
    assert (on_the_loop[0], set(on_the_loop[1:])) == (True, {not is_parsed})


def rows_of(db):
    return db.execute("select frame from frames")


def after_a_slow_query(db):
    time.sleep(0.02)
    yield from (frame for (frame,) in rows_of(db))


class Models:
    def generate_content_stream(self, db):
        """Its name is that of google-genai's generator."""
        for (frame,) in rows_of(db):
            yield frame


def naming_a_client(db):
    assert types.Part
    for (frame,) in rows_of(db):
        yield frame


@pytest.mark.parametrize(
    "frames",
    [
        lambda db: (frame for (frame,) in rows_of(db)),
        after_a_slow_query,
        Models().generate_content_stream,
        lambda db: chain(naming_a_client(db)),
    ],
)
async def test_a_generator_may_read_sqlite_although_its_module_imports_a_client(frames):
    with closing(sqlite3.connect(":memory:")) as db:
        db.execute("create table frames (frame)")
        db.executemany("insert into frames values (?)", zip(synthetic.frames("ollama")))
        assert await decode(frames(db)).collect() == assemble(sample_events("ollama"))


async def test_a_notebooks_generator_that_names_a_client_is_in_a_thread(monkeypatch):
    notebook, threads = ModuleType("__main__"), []
    monkeypatch.setitem(sys.modules, "__main__", notebook)
    vars(notebook).update(client=types.Part(), note=lambda: threads.append(threading.current_thread()))
    exec(compile("def frames(body): note(); yield client and body", "<a cell>", "exec"), vars(notebook))
    assert await decode(notebook.frames(synthetic.body("ollama"))).collect() == assemble(sample_events("ollama"))
    assert threading.current_thread() not in threads and threads
