import json

import pytest

from partwise.codecs import request
from partwise.codecs.parts import Message, ToolResult
from tests.codecs.formats.requests import ASK, CALL, NEXT, TIDE, accepted, result
from tests.synthetic import FORMATS

STATELESS = [format for format in FORMATS if format != "openai-responses"]


@pytest.mark.parametrize("format", FORMATS)
def test_calls_in_the_last_message_are_sent_as_they_are_and_warn_if_tools_are_declared(format):
    encoded = request.encode([ASK, CALL], format, tools=[TIDE], strict=True)
    assert "no result" not in json.dumps(encoded.body)
    assert [warning.field for warning in encoded.warnings] == ["messages[1].content[0]"]
    assert request.encode([ASK, CALL], format).warnings == []


@pytest.mark.parametrize("format", FORMATS)
def test_an_earlier_call_without_a_result_gets_an_error_result(format):
    body, warned = accepted(format, ASK, CALL, NEXT)
    assert ("no result" in json.dumps(body), warned[0]) == (True, "messages[1].content[0]")


@pytest.mark.parametrize("format", STATELESS)
def test_a_result_whose_call_was_trimmed_off_goes_as_the_users_text(format):
    body, warned = accepted(format, result(), Message.assistant("Low."), NEXT)
    assert ("[Result of tide] low" in json.dumps(body), warned) == (True, ["messages[0].content[0]"])


@pytest.mark.parametrize("format", STATELESS)
def test_a_history_of_nothing_but_results_is_sent_as_it_is_with_a_warning(format):
    encoded = request.encode([Message.tool(ToolResult("c1", "files.find", "low"))], format)
    sent = json.dumps(encoded.body)
    assert ("low" in sent, "[Result" in sent, "files.find" in sent, len(encoded.warnings)) == (True, False, False, 1)
