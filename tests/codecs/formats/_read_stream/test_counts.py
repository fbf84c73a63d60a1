import pytest

from partwise.codecs.events import Usage
from tests.codecs.formats.frames import decoded, event
from tests.support import chat


@pytest.mark.parametrize(
    ("fields", "usage"),
    [
        ({"total_tokens": 40}, Usage(30, 10)),
        ({"total_tokens": 100}, Usage(30, 70, reasoning_tokens=60)),
        ({"total_tokens": 100, "completion_tokens_details": {"reasoning_tokens": 60}}, Usage(30, 70, None, None, 60)),
        ({"total_tokens": 100, "prompt_audio_seconds": 5}, Usage(90, 10)),
        ({"total_tokens": 100, "prompt_tokens_details": {"audio_tokens": 60}}, Usage(90, 10)),
        ({"total_tokens": 100, "completion_tokens_details": {"audio_tokens": 60}}, Usage(30, 70)),
        ({"total_tokens": 40, "prompt_tokens_details": {"audio_tokens": 20}}, Usage(30, 10)),
        ({"num_cached_tokens": 8}, Usage(30, 10, 8)),
        ({"prompt_token_details": {"cached_tokens": 8}}, Usage(30, 10, 8)),
        ({"prompt_tokens_details": {"cached_tokens": 0}, "prompt_cache_hit_tokens": 8}, Usage(30, 10, 8)),
        ({"prompt_tokens_details": {"cache_creation_input_tokens": 8}}, Usage(30, 10, None, 8)),
        ({"total_tokens": 40, "cache_read_input_tokens": 8, "cache_creation_input_tokens": 2}, Usage(30, 10, 8, 2)),
        ({"total_tokens": 50, "cache_read_input_tokens": 8, "cache_creation_input_tokens": 2}, Usage(40, 10, 8, 2)),
        ({"cache_read_input_tokens": 500}, Usage(530, 10, 500)),
        ({"total_tokens": 540, "prompt_tokens_details": {"cached_tokens": 500}}, Usage(530, 10, 500)),
        ({"total_tokens": 40, "prompt_tokens_details": {"cached_tokens": 500}}, Usage(30, 10, 500)),
    ],
)
def test_usage_adds_up_in_every_spelling_in_both_formats(fields, usage):
    counts = {"prompt_tokens": 30, "completion_tokens": 10} | fields
    assert decoded("openai-chat", chat(finish="stop", usage=counts)).usage == usage
    counts = {"input_tokens": 30, "output_tokens": 10} | fields
    assert decoded("openai-responses", event("completed", response={"usage": counts})).usage == usage


def test_the_latest_value_of_each_count_wins():
    first = {"prompt_tokens": 30, "completion_tokens": 1, "prompt_tokens_details": {"cached_tokens": 8}}
    last = {"completion_tokens": 2, "prompt_tokens_details": {"audio_tokens": 0}}
    frames = chat({"content": "a"}, usage=first), chat({"content": "b"}, usage=last), "[DONE]"
    assert decoded("openai-chat", *frames).usage == Usage(30, 2, 8)
