import json

import pytest

from tests import synthetic
from tests.codecs.formats.frames import (
    decoded,
    inputs,
)
from tests.support import chat, read, sse
from tests.synthetic import FORMATS, Answer


def with_nulls(value):
    """A null at the head of every list, but for the model's own values."""
    if isinstance(value, dict):
        return {
            key: inner if key in ("args", "arguments", "input") else with_nulls(inner) for key, inner in value.items()
        }
    return [None, *map(with_nulls, value)] if isinstance(value, list) else value


@pytest.mark.parametrize("format", FORMATS)
def test_a_null_in_a_list_is_skipped(format):
    odd, plain = decoded(format, *map(with_nulls, synthetic.payloads(format))), read(synthetic.body(format))
    assert (odd.error, odd.text, odd.reasoning, inputs(odd)) == (None, plain.text, plain.reasoning, inputs(plain))


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("framed", [sse, lambda *payloads: "\n".join(map(json.dumps, payloads)).encode()])
def test_a_null_frame_is_skipped_wherever_it_comes(format, framed):
    payloads = [payload for payload in synthetic.payloads(format) if payload != "[DONE]"]
    odd = framed(*(frame for payload in payloads for frame in (None, payload)))
    assert read(odd) == read(odd, format) == read(framed(*payloads))


def test_null_frames_alone_are_no_answer():
    assert read(sse(None, None)).error.kind == "truncated"


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("kind", ["text", "reasoning"])
def test_a_number_or_a_boolean_is_read_as_its_text(format, kind):
    words = ["0", "4", "1.5", "true", "false"]
    text = json.dumps(synthetic.payloads(format, Answer(**{kind: [f"<{word}>" for word in words]})))
    for word in words:
        text = text.replace(f'"<{word}>"', word)
    payloads = json.loads(text.replace("<", "").replace(">", ""))
    assert getattr(decoded(format, *payloads), kind) == "".join(words)


def test_false_is_no_refusal_and_a_number_is_no_finish_reason():
    assert decoded("openai-chat", chat({"content": "Hi", "refusal": False}, "stop")).text == "Hi"
    assert decoded("openai-chat", chat({"content": "Hi"}, 0)).error.kind == "malformed"
