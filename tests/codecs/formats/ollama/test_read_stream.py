from partwise.codecs.events import Usage
from tests.codecs.formats.frames import decoded, inputs
from tests.support import payloads_of


def calling(id, **fields):
    return {"message": {"tool_calls": [{"id": id, "function": {"name": "f"}}]}, "done": False} | fields


def test_a_servers_own_id_is_echoed_and_shows_a_repeat():
    response = decoded("ollama", calling("c"), calling(None), calling(None), calling("c", done=True))
    assert (inputs(response), payloads_of(response.content)) == ([{}] * 3, [])


def test_cached_tokens_are_a_share_of_the_input():
    ending = {"done": True, "prompt_eval_count": 30, "prompt_eval_cached_count": 8, "eval_count": 2}
    assert decoded("ollama", ending).usage == Usage(30, 2, 8)
