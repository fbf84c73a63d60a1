import json

import pytest
from google.genai import types

from partwise.codecs import events, outputs
from partwise.codecs.assembler import assemble
from partwise.codecs.formats.gemini.write_stream import assemble_reply
from tests import rich_streams, synthetic
from tests.support import run_decoder

NAME = "gemini"
CALL = events.ToolCall("c1", "tide", '{"day":1}')
TEXT = [events.TextStart("t"), events.TextDelta("t", "Low."), events.TextEnd("t")]


def chunks_of(data):
    return [json.loads(line[6:]) for line in data.splitlines() if line.startswith(b"data: ")]


def written(*given, on_warning=id):
    return outputs.encoder(NAME, on_warning=on_warning).feed(given)


def last_candidate(*given, **keywords):
    return chunks_of(written(*given, **keywords))[-1]["candidates"][0]


@pytest.mark.parametrize("format", synthetic.FORMATS)
@pytest.mark.parametrize("source", [synthetic, rich_streams])
def test_googles_types_take_every_chunk_and_the_whole_reply(format, source):
    read = run_decoder([source.body(format)], format)
    chunks = chunks_of(written(*(event for event in read if "hologram" not in repr(event))))  # a part of no known kind
    for chunk in chunks:
        types.GenerateContentResponse.model_validate_json(json.dumps(chunk))
    whole = types.GenerateContentResponse.model_validate_json(json.dumps(assemble_reply(chunks)))
    said = assemble(read)
    assert "".join(part.text or "" for part in whole.parts if not part.thought) == said.text
    assert [call.name for call in whole.function_calls or ()] == [call.tool_name for call in said.tool_calls]


@pytest.mark.parametrize("source", [synthetic, rich_streams])
def test_geminis_own_turn_comes_through_as_it_was(source):
    read = run_decoder([source.body(NAME)], NAME)
    first, second = assemble(read), assemble(run_decoder([written(*read)], NAME))
    assert (second.message, second.finish_reason) == (first.message, first.finish_reason)


def test_text_leaves_at_once_and_a_call_only_with_the_last_chunk():
    output = outputs.encoder(NAME)
    assert (b"Low." in output.feed(TEXT), output.feed([CALL])) == (True, b"")
    (last,) = chunks_of(output.feed([events.Finish("tool-calls")]))
    assert last["candidates"][0]["content"]["parts"] == [
        {"functionCall": {"id": "c1", "name": "tide", "args": {"day": 1}}}
    ]


def test_a_stream_that_fails_has_no_call_and_ends_in_both_shapes_of_an_error():
    data = written(*TEXT, CALL, events.Error("truncated", "It was cut."))
    error = {"error": {"code": 502, "message": "It was cut.", "status": "UNAVAILABLE"}}
    assert (b"functionCall" in data, chunks_of(data)[-1], json.loads(data.splitlines()[-1])) == (False, error, error)


def test_googles_own_word_for_a_missing_key_is_kept():
    error = events.Error("provider", "No key.", status=401, provider_type="UNAUTHENTICATED", reason="credentials")
    assert chunks_of(written(error)) == [{"error": {"code": 401, "message": "No key.", "status": "UNAUTHENTICATED"}}]


@pytest.mark.parametrize(
    ("finish", "word"),
    [
        (events.Finish("tool-calls"), "STOP"),
        (events.Finish("length"), "MAX_TOKENS"),
        (events.Finish("content-filter", raw_finish_reason="refusal"), "SAFETY"),
        (events.Finish("content-filter", raw_finish_reason="RECITATION"), "RECITATION"),
    ],
)
def test_a_finish_is_in_googles_words(finish, word):
    assert last_candidate(*TEXT, finish)["finishReason"] == word


def test_a_call_with_broken_arguments_is_not_sent():
    warnings = []
    broken = events.ToolCall("c1", "tide", '{"day', invalid=True)
    candidate = last_candidate(broken, events.Finish("tool-calls"), on_warning=warnings.append)
    assert (candidate["finishReason"], "tide" in str(candidate), len(warnings)) == ("MALFORMED_FUNCTION_CALL", False, 1)


def test_thoughts_are_counted_apart_from_the_answer():
    usage = events.Usage(input_tokens=10, output_tokens=7, reasoning_tokens=4, cache_read_tokens=6)
    assert chunks_of(written(events.Finish("stop", usage=usage)))[-1]["usageMetadata"] == {
        **{"promptTokenCount": 10, "cachedContentTokenCount": 6},
        **{"candidatesTokenCount": 3, "thoughtsTokenCount": 4, "totalTokenCount": 17},
    }
