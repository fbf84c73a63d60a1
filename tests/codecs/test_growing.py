"""Writing only what is new gives what `request.encode` makes of the whole. PARTWISE_EXAMPLES asks for a longer run."""

import copy
import datetime
import os

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from partwise.codecs import history, request
from partwise.codecs._common import _json
from partwise.codecs._growing import as_json, encode_after
from partwise.codecs._shortening.plan import with_record
from partwise.codecs._shortening.record import ShorteningRecord
from partwise.codecs.assembler import assemble
from partwise.codecs.parts import Message, Text, ToolResult, ToolUse
from tests import awkward
from tests.codecs.formats.requests import TIDE
from tests.support import sample_events
from tests.synthetic import FORMATS

pytestmark = pytest.mark.parametrize("format", FORMATS)
OPTIONS = [
    None,
    request.Options(cache="auto"),
    request.Options(reasoning="high", max_tokens=9000, response_schema={"type": "object"}),
    request.Options(tool_choice="none", cache="auto"),
]


class Writer:
    def __init__(self, format, provider=None, model=None):
        self.format, self.target, self.settled = format, {"provider": provider, "model": model}, None

    def check(self, messages, tools=(TIDE,), options=None):
        """Returns how many messages were settled."""
        encoded, self.settled = encode_after(
            self.settled, messages, self.format, tools, *self.target.values(), options, None
        )
        whole = request.encode(messages, self.format, tools=tools, options=options, **self.target)
        spliced = self.settled.spliced(encoded.body) if self.settled else encoded.body
        assert _json.encode(encoded.body) == as_json(spliced) == _json.encode(whole.body)
        assert (sorted(map(str, encoded.warnings)), encoded.tool_names) == (
            sorted(map(str, whole.warnings)),
            whole.tool_names,
        )
        return self.settled and self.settled.count


def exchange(format):
    said = assemble(sample_events(format)).message
    calls = [part for part in said.content if type(part) is ToolUse]
    return [said, Message.tool(*(ToolResult(call.id, call.name, "low") for call in calls))]


def uncached(message):
    def part_of(part):
        part = replace(part, cache_control=None) if part.cache_control else part
        return replace(part, attachments=list(map(part_of, part.attachments))) if type(part) is ToolResult else part

    return replace(message, content=list(map(part_of, message.content)))


def edit(data, messages):
    at = data.draw(st.integers(0, len(messages) - 1))
    message = messages[at]
    match data.draw(st.sampled_from(["drop", "trim", "add", "input", "echo", "record", "swap"])):
        case "drop":
            del messages[at]
        case "trim":
            del messages[at + 1 :]
        case "add":
            message.content.append(Text("Edited."))
        case "input":
            for part in message.content:
                if type(part) is ToolUse and isinstance(part.input, dict):
                    part.input["edited"] = 1 if part.input.get("edited") is True else True
        case "echo":
            for echo in (echo for part in message.content for echo in part.provider_echoes):
                echo.payload.clear() if isinstance(echo.payload, dict) else None
        case "record":
            records = [
                ShorteningRecord(1),
                ShorteningRecord(1, keep=1),
                ShorteningRecord(1, keep=2, summary="Gist."),
                ShorteningRecord(1, refused=True),
            ]
            messages[:] = with_record(messages, data.draw(st.sampled_from(records)))
        case "swap":
            messages[at], messages[-1] = messages[-1], messages[at]


@settings(max_examples=int(os.environ.get("PARTWISE_EXAMPLES", 12)))
@given(data=st.data())
def test_the_body_is_that_of_the_whole_history_however_it_grows_or_is_edited(format, data):
    provider, model = data.draw(st.sampled_from(awkward.TARGETS[format]))
    writer, options = Writer(format, provider, model), data.draw(st.sampled_from(OPTIONS))
    tools, messages = data.draw(st.sampled_from([[], [TIDE], [replace(TIDE, name="a b")]])), []
    keeps_points = data.draw(st.integers(0, 3)) == 0
    for step in data.draw(awkward.histories(format, provider)):
        plain = [message for _ in range(data.draw(st.integers(0, 3))) for message in exchange(format)]
        for message in copy.deepcopy([*step, *plain]):
            messages.append(message if keeps_points else uncached(message))
            writer.check(messages, tools, options)
        if messages and data.draw(st.integers(0, 2)) == 0:
            edit(data, messages)
            writer.check(messages, tools, options)


def test_a_plain_run_settles_all_but_its_last_turn_and_a_saved_copy_goes_on_from_there(format):
    writer, messages = Writer(format), [Message.system("Rules."), Message.user("Go."), *exchange(format)]
    for _ in range(9):
        messages = history.loads(history.dumps([*messages, *exchange(format)]))
        before = writer.settled
        assert writer.check(messages) == len(messages) - 2
    key = list(before.written)[-1]
    assert before.written[key][1] is writer.settled.written[key][1]


def test_a_change_to_the_tools_the_options_or_another_copy_of_the_history_is_seen(format):
    writer, messages = Writer(format), [Message.user("Go."), *exchange(format), *exchange(format), *exchange(format)]
    saved, tool, options = history.dumps(messages), copy.deepcopy(TIDE), request.Options(stop=["a"])
    writer.check(messages, [tool], options)
    messages[1].content[-1].input["harbour"] = "Elsewhere"
    options.stop.append("b")
    writer.check(history.loads(saved), [TIDE], request.Options(stop=["a"]))
    writer.check(messages, [tool], options)
    tool.parameters["description"] = "Changed."
    writer.check(messages, [tool], options)


@pytest.mark.parametrize("value", [2**70, "\ud800", float("nan"), datetime.date(2026, 1, 1), b"x", {1: (2,)}, {3}])
def test_any_value_is_written_as_encode_writes_it(format, value):
    writer, messages = Writer(format), [Message.user("Go.")]
    for id in "abcd":
        messages += [
            Message.assistant(ToolUse(id, "tide", {"v": value})),
            Message.tool(ToolResult(id, "tide", [value])),
        ]
        writer.check(messages)


def test_what_cannot_be_written_raises_as_in_encode(format):
    with pytest.raises(TypeError, match="object cannot be written"):
        encode_after(None, [Message.assistant(ToolUse("a", "t", {"v": object()}))], format, [], None, None, None, None)
