"""Invariants 1 to 4, 8 and 9 of the decoder, on generated answers in every format."""

import json
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from partwise.codecs import events
from partwise.codecs.assembler import Assembler, assemble
from partwise.codecs.decoder import Decoder
from tests import synthetic
from tests.support import check_well_formed, cuts, json_values, kinds, read, run_decoder, sample_events, split
from tests.synthetic import FORMATS, SAMPLE, Answer, Call

pieces = st.lists(st.text(min_size=1, max_size=6), max_size=4)
inputs = st.lists(
    st.tuples(st.dictionaries(st.text(max_size=4), json_values, min_size=1, max_size=2), cuts), max_size=3
)
answers = st.builds(
    Answer,
    text=pieces,
    reasoning=pieces,
    signature=st.just(synthetic.signature("any")),
    calls=inputs.map(
        lambda all: [Call(f"c{n}", f"tool{n}", split(json.dumps(v), at)) for n, (v, at) in enumerate(all)]
    ),
)
each_format = pytest.mark.parametrize("format", FORMATS)


@each_format
@given(answers, cuts)
def test_chunking_changes_nothing_and_events_are_well_formed(format, answer, places):
    data = synthetic.body(format, answer)
    whole = run_decoder([data], format)
    check_well_formed(whole)
    assert run_decoder(split(data, places), format) == whole
    assert run_decoder(split(data, places)) == whole


@each_format
@given(answers)
def test_content_stands_in_the_wires_order(format, answer):
    response = assemble(sample_events(format, answer))
    order = ["reasoning", "text", "tool-call"]
    assert kinds(response.content) == sorted(kinds(response.content), key=order.index)
    assert (response.reasoning, response.text) == ("".join(answer.reasoning), "".join(answer.text))
    assert [(c.tool_name, c.parse()) for c in response.tool_calls] == [(c.name, c.input) for c in answer.calls]
    assert response.finish_reason == ("tool-calls" if answer.calls else "stop")
    assert (response.usage.input_tokens, response.usage.output_tokens) == (31, 17)


@each_format
@given(st.lists(st.text("abc", min_size=1), min_size=1, max_size=5))
def test_a_delta_is_out_as_soon_as_its_frame_is_whole(format, words):
    decoder, marked = Decoder(format), [f"<{number}{word}>" for number, word in enumerate(words)]
    pending = list(marked)
    for frame in synthetic.frames(format, Answer(text=marked)):
        deltas = [event.delta for event in decoder.feed(frame) if isinstance(event, events.TextDelta)]
        assert deltas == ([pending.pop(0)] if pending and pending[0].encode() in frame else [])
    assert not pending


ENDINGS = {
    "anthropic-messages": b'"stop_reason":"tool_use"',
    "openai-chat": b'"finish_reason":"tool_calls"',
    "openai-responses": b'"type":"response.completed"',
    "gemini": b'"finishReason"',
    "gemini-interactions": b'"event_type":"interaction.completed"',
    "ollama": b'"done":true',
    "bedrock-converse": b'"stopReason"',
}


@each_format
def test_a_stream_cut_at_any_byte_is_a_prefix_and_no_success_before_its_ending(format):
    frames = synthetic.frames(format)
    last = next(at for at, frame in enumerate(frames) if ENDINGS[format] in frame)
    ending_is_whole = len(
        b"".join(frames[:last]) + frames[last].rstrip(b"\r\n" if format != "bedrock-converse" else b"")
    )
    data = b"".join(frames)
    whole = assemble(run_decoder([data], format))
    for length in range(len(data)):
        stream = run_decoder([data[:length]], format)
        check_well_formed(stream)
        cut = assemble(stream)
        assert cut.error.kind == "truncated" if cut.error else length >= ending_is_whole, (length, cut.error)
        assert whole.text.startswith(cut.text) and whole.reasoning.startswith(cut.reasoning)
        assert cut.tool_calls == whole.tool_calls[: len(cut.tool_calls)]


def _calls_made(format, count, chunk_size):
    """Counts calls of Python and C functions, which stands in for time and does not vary."""
    answer = Answer(text=["word "] * count, calls=[Call("c", "t", ['{"a":"', *["word "] * count, '"}'])])
    data, made = synthetic.body(format, answer), []
    chunks = [data[at : at + chunk_size] for at in range(0, len(data), chunk_size)]
    sys.setprofile(lambda *_: made.append(None))
    try:
        assemble(run_decoder(chunks, format))
    finally:
        sys.setprofile(None)
    return len(made)


@each_format
@pytest.mark.parametrize("chunk_size", [7, 10**9])
def test_ten_times_the_input_takes_no_more_than_ten_times_the_work(format, chunk_size):
    assert _calls_made(format, 300, chunk_size) < 11 * _calls_made(format, 30, chunk_size)


@each_format
def test_an_unstreamed_reply_gives_the_same_content(format):
    streamed = assemble(sample_events(format))
    whole = read(json.dumps(synthetic.unstreamed(format), indent=2).encode())
    if format in ("anthropic-messages", "openai-chat", "openai-responses"):
        assert whole.id == streamed.id is not None
    assert (whole.content, whole.usage, whole.finish_reason) == (streamed.content, streamed.usage, "tool-calls")


@each_format
def test_a_log_of_payloads_reads_the_same_as_the_stream(format):
    logged = [json.dumps(payload, sort_keys=True) for payload in synthetic.payloads(format) if payload != "[DONE]"]
    assert read("\n".join(logged).encode()).message == assemble(sample_events(format)).message


def test_generated_ids_differ_between_calls_and_between_turns():
    turns = [Answer(calls=SAMPLE.calls, id=id) for id in ("first", "second")]
    ids = [call.tool_call_id for turn in turns for call in assemble(sample_events("gemini", turn)).tool_calls]
    assert len(set(ids)) == 4


def test_the_assembler_hands_out_a_block_only_after_all_before_it():
    assembler = Assembler()
    assert assembler.feed([events.ReasoningStart("r"), events.ReasoningDelta("r", "hm")]) == []
    assert assembler.feed([events.TextStart("t"), events.TextDelta("t", "Hi"), events.TextEnd("t")]) == []
    assert (assembler.response.reasoning, assembler.response.text, assembler.response.finish_reason) == (
        "hm",
        "Hi",
        None,
    )
    assert kinds(assembler.add(events.ReasoningEnd("r"))) == ["reasoning", "text"]
    assert assembler.add(events.Finish("stop")) == []
