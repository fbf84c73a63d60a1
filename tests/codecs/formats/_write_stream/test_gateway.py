"""What a protocol's clients need before the answer is whole."""

import json

import pytest

from partwise.codecs import events, outputs, request
from partwise.codecs.assembler import assemble
from partwise.codecs.decoder import Decoder
from tests import synthetic
from tests.support import run_decoder, sse
from tests.synthetic import SAMPLE, Answer, Call

HI = {"role": "user", "content": "Will it sail?"}


def payloads(data):
    return [json.loads(line[6:]) for line in data.splitlines() if line.startswith(b"data: {")]


def chat_calls(format, answer):
    """The chunks of its calls, from an upstream whose every frame comes by itself."""
    output = outputs.encoder("openai-chat", request=request.decode([HI], "openai-chat"))
    decoder = Decoder(format)
    batches = [*map(decoder.feed, synthetic.frames(format, answer)), decoder.close()]
    chunks = payloads(b"".join(map(output.feed, batches)))
    return [call for chunk in chunks for call in chunk["choices"][0]["delta"].get("tool_calls", ())]


@pytest.mark.parametrize("format", [format for format in synthetic.FORMATS if format != "ollama"])
def test_the_first_chunk_of_a_call_is_enough_to_bring_the_signature_back(format):
    first = chat_calls(format, Answer(["So."], ["Hm."], SAMPLE.signature, SAMPLE.calls[:1]))[0]
    said = {"role": "assistant", "content": "So.", "tool_calls": [first]}
    asked = request.decode([HI, said, {"role": "tool", "tool_call_id": first["id"], "content": "Low."}], "openai-chat")
    sent = request.encode(asked.messages, format)
    assert (json.dumps(sent.body).count(SAMPLE.signature), asked.warnings + sent.warnings) == (1, [])


def test_many_calls_do_not_each_repeat_the_turn():
    calls = [Call(f"call_{number}", "tide", ["{}"]) for number in range(50)]
    chunks = chat_calls("openai-responses", Answer([], ["Hm."], SAMPLE.signature, calls))
    sealed = [chunk["index"] for chunk in chunks if "extra_content" in chunk]
    assert 0 < len(sealed) == len(set(sealed)) < 10


@pytest.mark.parametrize("protocol", ["openai-chat", "openai-responses", "anthropic-messages"])
def test_a_keep_alive_is_an_event_that_says_nothing(protocol):
    output, written = outputs.encoder(protocol), []
    for event in [events.TextStart("t"), events.TextDelta("t", "Low."), events.TextEnd("t")]:
        written += [output.feed([event]), output._keep_alive()]
        assert len(payloads(written[-1])) == 1
    read = run_decoder([*written, output.feed([events.Finish("stop")])], protocol)
    assert (assemble(read).text, assemble(read).warnings) == ("Low.", [])


def test_a_response_is_created_before_its_first_keep_alive():
    output = outputs.encoder("openai-responses")
    frames = payloads(output._keep_alive() + output.feed([events.ResponseMetadata("resp_1"), events.Finish("stop")]))
    assert (frames[0]["type"], frames[-1]["response"]["id"]) == ("response.created", frames[0]["response"]["id"])
    assert [frame["sequence_number"] for frame in frames] == list(range(len(frames)))


@pytest.mark.parametrize(
    ("format", "frame"),
    [
        (
            "anthropic-messages",
            {
                "type": "message_start",
                "message": {"id": "r", "usage": {"input_tokens": 5, "cache_read_input_tokens": 7}},
            },
        ),
        ("gemini", {"responseId": "r", "usageMetadata": {"promptTokenCount": 12, "cachedContentTokenCount": 7}}),
        (
            "openai-chat",
            {"id": "r", "choices": [], "usage": {"prompt_tokens": 12, "prompt_tokens_details": {"cached_tokens": 7}}},
        ),
    ],
)
def test_anthropics_first_event_has_the_input_count_that_the_upstream_gave_at_once(format, frame):
    read = Decoder(format).feed(sse(frame))
    usage = payloads(outputs.encoder("anthropic-messages").feed(read))[0]["message"]["usage"]
    assert (usage["input_tokens"], usage["cache_read_input_tokens"]) == (5, 7)
