import tracemalloc

import pytest

from partwise.codecs import history, parts, request
from partwise.codecs.assembler import assemble
from partwise.codecs.content import ToolCall
from partwise.codecs.convert import convert
from partwise.codecs.decoder import Decoder
from partwise.codecs.limits import Limits
from tests import synthetic
from tests.support import chat, read, run_decoder, sse
from tests.synthetic import FORMATS, Answer, Call

HELLO, STOP = sse(chat({"content": "Hi"})), sse(chat(finish="stop"))
# From Python 3.14 on, C code may recurse as far as the stack goes, which is 8 MiB by default on Linux.
BEYOND_THE_STACK = 1_000_000


def nested(depth):
    return "[" * depth + "]" * depth


@pytest.mark.parametrize(
    ("setting", "value", "answer"),
    [
        ("max_frame_bytes", 900, Answer(text=["Hi", "x" * 901])),
        ("max_response_bytes", 900, Answer(text=["Hi", *["x" * 100] * 10])),
        ("max_response_bytes", 900, Answer(text=["Hi"], calls=[Call("c", "t", ['{"a":"', *["x" * 100] * 10, '"}'])])),
        ("max_depth", 20, Answer(text=["Hi"], calls=[Call("c", "t", ['{"a":', nested(20), "}"])])),
        ("max_blocks", 3, Answer(text=["Hi"], calls=[Call(f"c{n}", "t", ['{"a":1}']) for n in range(3)])),
    ],
)
@pytest.mark.parametrize("format", FORMATS)
def test_past_a_limit_the_stream_ends_and_names_the_setting(format, setting, value, answer):
    data = synthetic.body(format, answer)
    response = read(data, format, limits=Limits(**{setting: value}))
    assert (response.error.kind, response.error.retryable, response.text[:2]) == ("limit", False, "Hi")
    assert f"Limits.{setting} is {value}" in response.error.message
    assert read(data, format).error is None


@pytest.mark.parametrize("start", [b"data: ", b": ", b'{"a":"'])
def test_an_endless_frame_is_refused_at_once_and_later_input_is_not_kept(start):
    decoder = Decoder(limits=Limits(max_frame_bytes=1000))
    assert decoder.feed(start + b"x" * 1001)[-1].kind == "limit"
    tracemalloc.start()
    assert not any(decoder.feed(b"x" * 100_000) for _ in range(100))
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < 100_000
    assert decoder.close() == []


@pytest.mark.parametrize(("depth", "kind"), [(255, None), (256, "limit"), (100_000, "limit")])
@pytest.mark.parametrize("framing", ["data: %s\n\n", "%s\n"])
def test_the_default_nesting_is_256_even_in_a_field_that_is_not_read(framing, depth, kind):
    frame = f'{{"choices":[{{"finish_reason":"stop"}}],"brackets":"{"[" * 300}","x":{nested(depth)}}}'
    error = assemble(run_decoder([framing % frame])).error
    assert (error and error.kind) == kind


def test_nesting_is_a_limit_error_even_if_the_setting_is_out_of_pythons_reach():
    data = HELLO + f'data: {{"choices":[],"x":{nested(BEYOND_THE_STACK)}}}\n\n'.encode()
    response = assemble(run_decoder([data], limits=Limits(max_depth=10**7)))
    assert (response.text, response.error.kind) == ("Hi", "limit")


def test_input_at_the_depth_limit_saves_loads_and_encodes():
    answer = Answer(calls=[Call("c", "t", ['{"a":', nested(255), "}"])])
    turn = assemble(run_decoder([synthetic.body("openai-chat", answer)])).message
    assert history.loads(history.dumps([turn])) == [turn]
    for format in FORMATS:
        assert nested(255) in str(request.encode([turn], format).body)


def test_nesting_never_surfaces_as_a_recursion_error():
    deep = []
    for _ in range(BEYOND_THE_STACK):
        deep = [deep]
    call, text = parts.ToolUse("c", "t", {"a": deep}), nested(BEYOND_THE_STACK)
    attempts = [lambda f=format: request.encode([parts.Message.assistant(call)], f) for format in FORMATS]
    attempts += [lambda: convert([call], "content"), lambda: convert([call], "mcp")]
    attempts += [lambda: history.dumps([parts.Message.assistant(call)]), lambda: history.loads(text)]
    for attempt in [*attempts, ToolCall("c", "t", text).parse]:
        with pytest.raises(ValueError, match="nested"):
            attempt()
    assert convert([ToolCall("c", "t", text)], "parts").items[0].invalid


def test_text_does_not_count_against_a_response_that_is_not_kept_but_held_input_does():
    options = {"limits": Limits(max_response_bytes=500), "keep_response": False}
    assert read(synthetic.body("openai-chat", Answer(text=["x" * 100] * 20)), **options).error is None
    answer = Answer(calls=[Call("c", "t", ['"', *["x" * 100] * 20, '"'])])
    assert read(synthetic.body("openai-chat", answer), **options).error.kind == "limit"


def test_a_wrong_setting_or_format_is_refused():
    with pytest.raises(ValueError, match="max_depth"):
        Limits(max_depth=0)
    with pytest.raises(ValueError, match="choose one of openai-chat"):
        Decoder("openai")
