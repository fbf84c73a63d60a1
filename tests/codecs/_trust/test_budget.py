"""The limits on a posted body. The large cases run in a process that has 1 GiB of address space."""

import json
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from partwise.codecs import formats, outputs, parts, request
from partwise.codecs._trust import envelope
from partwise.codecs._trust.budget import Budget
from partwise.codecs.limits import Limits
from tests.support import ROOT

NEARLY_ALL = Limits().max_request_bytes - 1000
EMOJI = "🌊".encode()
CALL = b'{"type":"tool-a","toolCallId":"c","state":"output-available","output":1,"input":%b}'


def said(content):
    return "openai-chat", b'[{"role":"user","content":%b}]' % content


def called(arguments):
    call = b'{"id":"c","function":{"name":"a","arguments":"%b"}}' % arguments
    return "openai-chat", b'[{"role":"assistant","tool_calls":[%b]}]' % call


def shown(*parts, role=b"assistant"):
    return "ai-sdk-ui", b'[{"role":"%b","parts":[%b]}]' % (role, b",".join(parts))


def filled(piece):
    return piece * (NEARLY_ALL // len(piece))


def long_chat():
    image = {"type": "image_url", "image_url": {"url": "data:image/png;base64," + "iVBORw0KGgoA" * 125_000}}
    turn = [{"role": role, "content": 'Lavvann på Værøy 🌊, "100%".\n' * 30} for role in ("user", "assistant")]
    return "openai-chat", json.dumps([*turn * 1000, *[{"role": "user", "content": [image]}] * 30]).encode()


SHAPES = {
    "size": ("max_request_bytes", lambda: said(b'"%b"' % (b"a" * (NEARLY_ALL + 1000)))),
    "tiny parts": ("max_request_parts", lambda: shown(*[CALL % b"1"] * 100_000)),
    "tiny values": ("max_request_values", lambda: said(b"[%b0]" % filled(b"{},"))),
    "quotes": ("max_request_values", lambda: said(filled(b'"'))),
    "closing brackets": ("max_request_values", lambda: said(filled(b"]") + b"[" * 300)),
    "depth behind backslashes": ("max_depth", lambda: said(b'["%b",%b' % (filled(b'\\\\\\"'), b"[" * 300))),
    "values in a string": ("max_request_values", lambda: called(b"[%b0]" % filled(b"0,"))),
    "depth in a string": ("max_depth", lambda: called(b"[" * 100_000)),
    "wide text": ("max_request_bytes", lambda: shown(CALL % (b'"%b%b"' % (filled(b"a"), EMOJI)))),
    "wide text in a string": ("max_request_bytes", lambda: called(b'\\"%b\\\\ud83c\\\\udf0a\\"' % filled(b"a"))),
    "percent signs": (
        "max_request_bytes",
        lambda: shown(b'{"type":"file","url":"data:,%b"}' % filled(b"%41"), role=b"user"),
    ),
    "a long chat with images": ("accepted", long_chat),
    "the most memory": ("accepted", lambda: shown(CALL % (b'["%b","%b\\ud800"]' % (filled(b"a"), EMOJI)))),
}


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a cap on address space")
def test_each_limit_holds_within_a_gibibyte():
    printed = subprocess.check_output([sys.executable, __file__], cwd=ROOT, env={"PYTHONPATH": ROOT}, text=True)
    outcomes = dict(line.split(": ", 1) for line in printed.splitlines())
    assert {name: outcomes[name] for name, (expected, _) in SHAPES.items() if expected not in outcomes[name]} == {}


@pytest.mark.parametrize("format", formats.POSTED_FORMATS)
@pytest.mark.parametrize("setting", ["max_request_bytes", "max_request_parts", "max_request_values", "max_depth"])
@pytest.mark.parametrize("form", [list, json.dumps])
def test_every_format_obeys_every_limit(format, setting, form):
    text = [{"type": "text", "text": "Hi"}] * 3
    body = form([{"id": "1", "role": "user", "parts" if format in ("ai-sdk-ui", "gemini") else "content": text}])
    assert request.decode(body, format).messages
    with pytest.raises(ValueError, match=setting):
        request.decode(body, format, limits=Limits(**{setting: 3}))


def test_the_values_in_all_strings_draw_on_one_budget():
    call = {"id": "c", "function": {"name": "a", "arguments": json.dumps([0] * 60)}}
    limits, turn = Limits(max_request_values=100), {"role": "assistant", "tool_calls": [call]}
    assert request.decode([turn], "openai-chat", limits=limits).messages
    with pytest.raises(ValueError, match="max_request_values"):
        request.decode([turn, turn], "openai-chat", limits=limits)


def test_the_parts_in_an_envelope_count():
    token = envelope.seal_turn(parts.Message.assistant(*[parts.Thinking("Hm")] * 9))
    body = [{"role": "assistant", "content": [{"type": "redacted_thinking", "data": token}]}]
    with pytest.raises(ValueError, match="max_request_parts"):
        request.decode(body, "anthropic-messages", limits=Limits(max_request_parts=9))


def test_marks_inside_strings_are_no_values():
    body = [{"role": "user", "parts": [{"type": "text", "text": '\\"[{,' * 999 + "\\"}]}]
    assert outputs.from_ui_messages(body, limits=Limits(max_request_values=9, max_depth=4)).items


@given(st.lists(st.text('\\"/\b\f\n\r\t\x01 a,[]', max_size=4), min_size=2, max_size=40))
def test_no_escape_hides_a_value_or_makes_one(texts):
    data = json.dumps(texts).replace("/", "\\/")
    assert Budget(Limits(max_request_values=len(texts), max_depth=1)).loads(data) == texts
    with pytest.raises(ValueError, match="max_request_values"):
        Budget(Limits(max_request_values=len(texts) - 1)).loads(data)


if __name__ == "__main__":
    import resource

    resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))
    for name, (_, make) in SHAPES.items():
        format, body = make()
        try:
            request.decode(body, format)
            print(f"{name}: accepted")
        except (ValueError, MemoryError) as error:
            print(f"{name}: {error!r}")
