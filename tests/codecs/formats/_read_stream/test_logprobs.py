"""Synthetic streams with log probabilities."""

import json

import pytest

from partwise.codecs import request, transforms
from partwise.codecs.assembler import assemble
from partwise.codecs.decoder import Decoder
from partwise.codecs.limits import Limits
from partwise.codecs.outputs import encoder
from partwise.codecs.parts import Message
from tests.support import sse, transformed


def entry(token):
    return {"token": token, "logprob": -0.5, "top_logprobs": [{"token": "other", "logprob": -2.0}]}


def chunk(token, key="content", **delta):
    return {"choices": [{"index": 0, "delta": delta, "logprobs": {key: [entry(token)]}}]}


STOP = {"choices": [{"delta": {}, "finish_reason": "stop"}]}


def chat(tokens):
    return [*(chunk(token, content=token) for token in tokens), STOP]


def completions(tokens):
    rest = {"token_logprobs": [-0.5], "top_logprobs": [{"other": -2.0}]}
    return [*({"choices": [{"text": token, "logprobs": {"tokens": [token]} | rest}]} for token in tokens), STOP]


def whole_response(tokens):
    part = {"type": "output_text", "text": "".join(tokens), "logprobs": list(map(entry, tokens))}
    item = {"type": "message", "id": "m", "phase": "final_answer", "content": [part]}
    return [{"type": "response.completed", "response": {"output": [item]}}]


def responses(tokens):
    at = {"output_index": 0, "item_id": "m"}
    deltas = [at | {"type": "response.output_text.delta", "delta": t, "logprobs": [entry(t)]} for t in tokens]
    done = at | {"type": "response.output_text.done", "text": "".join(tokens), "logprobs": list(map(entry, tokens))}
    return [*deltas, done, *whole_response(tokens)]


def gemini(tokens):
    top = {"topCandidates": [{"candidates": [{"token": "other", "logProbability": -2.0}]}]}
    results = ((token, top | {"chosenCandidates": [{"token": token, "logProbability": -0.5}]}) for token in tokens)
    candidates = [{"content": {"parts": [{"text": token}]}, "logprobsResult": result} for token, result in results]
    return [{"candidates": [candidate]} for candidate in [*candidates, {"finishReason": "STOP"}]]


def ollama(tokens):
    return [*({"done": False, "message": {"content": t}, "logprobs": [entry(t)]} for t in tokens), {"done": True}]


each_stream = pytest.mark.parametrize(
    ("format", "frames"),
    [
        ("openai-chat", chat),
        ("openai-chat", completions),
        ("openai-responses", responses),
        ("openai-responses", whole_response),
        ("gemini", gemini),
        ("ollama", ollama),
    ],
)


def events_of(format, frames, **settings):
    decoder = Decoder(format, **settings)
    return [*decoder.feed(sse(*frames)), *decoder.close()]


def tokens_of(holder):
    return [entry["token"] for known in holder.provider_metadata.values() for entry in known.get("logprobs", ())]


@each_stream
def test_each_token_is_kept_once_in_one_shape_and_is_never_sent_back(format, frames):
    tokens = ["", "Lo", "", "w", "."]
    events = events_of(format, frames(tokens))
    response = assemble(events)
    [text] = response.content
    assert (text.text, text.provider_metadata[format]["logprobs"]) == ("Low.", list(map(entry, tokens)))
    assert "other" not in json.dumps(request.encode([Message.user("Tide?"), response.message], format).body)
    assert b"logprob" not in encoder("ai-sdk-ui").feed(events)
    assert Decoder().feed(encoder("sse").feed(events)) == events


@each_stream
@pytest.mark.parametrize("keep_response", [True, False])
@pytest.mark.parametrize("token", ["a", ""])
def test_they_count_against_the_response_limit(format, frames, keep_response, token):
    limits = Limits(max_response_bytes=2000)
    assert (
        events_of(format, frames(["a", *[token] * 50]), limits=limits, keep_response=keep_response)[-1].kind == "limit"
    )


def test_they_go_to_the_block_that_their_tokens_wrote():
    call = {"index": 0, "id": "c", "function": {"name": "tide", "arguments": "{}"}}
    frames = [chunk("H", "reasoning_content", reasoning_content="H"), chunk("m", reasoning_content="m")]
    frames += [chunk("So", content="So"), chunk("<call>"), chunk("{}", tool_calls=[call]), chunk("</call>"), STOP]
    response = assemble(events_of("openai-chat", frames))
    assert list(map(tokens_of, [*response.content, response])) == [["H", "m"], ["So"], ["<call>", "{}"], ["</call>"]]


@pytest.mark.parametrize("odd", [-0.5, "a", [1], {"content": 1}, {"content": [1]}, {"tokens": 1}])
def test_odd_ones_do_not_fail_the_stream(odd):
    response = assemble(events_of("openai-chat", [{"choices": [{"delta": {"content": "a"}, "logprobs": odd}]}, STOP]))
    assert (response.error, response.content[0].provider_metadata) == (None, {})


@pytest.mark.parametrize(
    ("stage", "frames"),
    [
        (lambda: transforms.Redact("secret"), chat(["a ", "sec", "ret"])),
        (lambda: transforms.Redact("secret"), [chunk("secret", content="a"), STOP]),
        (lambda: transforms.Redact("secret"), [chunk("secret"), STOP]),
        (lambda: transforms.MapText(lambda _: "x"), chat(["secret"])),
        (transforms.DropReasoning, [chunk("secret", reasoning_content="secret", content="a"), STOP]),
        (transforms.ThinkTags, chat(["<think>", "sec", "</think>", "a"])),
    ],
)
def test_a_stage_that_changes_text_drops_them_and_says_so(stage, frames):
    events = events_of("openai-chat", frames)
    out = transformed(stage(), events)
    assert "logprobs" in repr(events) and "logprobs" not in repr(out)
    assert "provider_metadata" in [warning.field for warning in assemble(out).warnings]
