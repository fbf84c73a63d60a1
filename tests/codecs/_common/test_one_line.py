import logging
import sys

import pytest

from partwise.codecs import formats, request
from partwise.codecs._common.one_line import one_line
from partwise.stream._errors.log import log_error

FORGED = "x\n\r\v\f\x1c\x85\u2028\u2029\x1b[2K\0\u202eERROR forged" + "a" * 5000


def test_no_character_survives_that_is_not_printable():
    everything = "".join(map(chr, range(sys.maxunicode + 1)))
    assert one_line(everything, sys.maxsize).isprintable()
    assert one_line("a 'b' \\ é") == "a 'b' \\ é"
    assert one_line("a\nb") == "a\\nb"


def test_posted_text_stays_in_one_short_line_of_a_warning():
    tool = {"function": {"name": FORGED, FORGED: 1}}
    body = {"messages": [{"role": "user", "content": [{"type": FORGED}]}], "tools": [tool, tool, {"type": FORGED}]}
    asked = request.decode(body | {FORGED: 1}, "openai-chat")
    warnings = request.decode([{"role": "user", "parts": [{"type": FORGED}]}], "ai-sdk-ui").warnings
    for format in formats.FORMATS:
        warnings += request.encode(asked.messages, format, tools=asked.tools, options=asked.options).warnings
    assert sum("forged" in str(warning) for warning in warnings) > 20
    assert all(str(warning).isprintable() and len(str(warning)) < 1010 for warning in warnings)


def test_posted_text_stays_in_one_short_line_of_an_error():
    part = {"type": "text", "providerMetadata": {"partwise": {"fields": '{"type": "%s"}' % ("a" * 5000)}}}
    with pytest.raises(ValueError, match=r"^messages\[0\]") as raised:
        request.decode([{"role": "user", "parts": [part]}], "ai-sdk-ui")
    assert len(str(raised.value)) <= 1100


@pytest.mark.parametrize("wrap", [lambda error: error, lambda error: ExceptionGroup("all", [error])])
def test_an_exceptions_text_begins_no_line_of_the_log(caplog, wrap):
    try:
        raise wrap(ValueError("x\nERROR forged"))
    except Exception as error:
        log_error("the tool a\nERROR forged failed", error)
    lines = logging.Formatter().format(caplog.records[0]).splitlines()
    assert not any(line.lstrip(" |").startswith("ERROR") for line in lines)
    assert any(__file__ in line for line in lines)
