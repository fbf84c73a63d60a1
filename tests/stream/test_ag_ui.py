"""AG-UI's own client, from npm, against a server on loopback."""

import pytest

from partwise.codecs import content, events, parts, request
from partwise.codecs.assembler import assemble
from partwise.stream import agent, decode
from partwise.stream.testing import ScriptedModel, call, cut, think
from tests import rich_streams, synthetic
from tests.browser import EXACT, Chat, node
from tests.codecs.formats.ai_sdk_ui.histories import AMENDED
from tests.loopback import serving
from tests.support import Source, run_decoder, text_block

pytestmark = pytest.mark.node
BOOK = call("book", EXACT)


@pytest.fixture(scope="module")
def served():
    chat = Chat("ag-ui")
    with serving(chat.app) as chat.url:
        yield chat


@pytest.fixture
def chat(served):
    vars(served).pop("run", None)
    served.plays(None)
    return served


def runs(chat, *actions):
    return node("ag_ui.mjs", url=chat.url, actions=[action.split(" ", 1) for action in actions])


def read_back(run):
    return request.decode(run["messages"], "ag-ui", strict=True).messages


@pytest.mark.parametrize("format", synthetic.FORMATS)
def test_signatures_are_back_in_place_after_two_turns_that_use_the_same_ids(chat, format):
    chat.run = lambda *_: decode([synthetic.body(format)])
    first, second = runs(chat, "say Hi", "answer low")
    turn = assemble(run_decoder([synthetic.body(format)])).message
    assert [len(run["pending"]) for run in (first, second)] == [len(synthetic.SAMPLE.calls)] * 2
    assert (chat.asked[1].messages[1], read_back(second)[1::2]) == (turn, [turn, turn])
    sent = request.encode(chat.asked[1].messages, format, strict=True).body
    assert (synthetic.SAMPLE.signature in str(sent)) == (format != "ollama")


@pytest.mark.parametrize("name", [*synthetic.FORMATS, *AMENDED])
def test_the_less_common_blocks_come_back_in_place(chat, name):
    stream = AMENDED.get(name) or run_decoder([rich_streams.body(name)])
    chat.run = lambda *_: Source(stream)
    (run,) = runs(chat, "say Hi")
    response = assemble(stream)
    assert (read_back(run)[1:], run["pending"]) == (response.messages, [c.tool_call_id for c in response.pending])


@pytest.mark.parametrize("keeps", [False, True])
@pytest.mark.parametrize(("action", "told"), [("approve", "booked"), ("deny Dear.", "Dear."), ("cancel", "was denied")])
def test_an_interrupt_is_resumed_with_the_decision(chat, keeps, action, told):
    turn = [think("Hm."), call("wind"), "So.", call("sink"), BOOK]
    chat.plays(model := ScriptedModel(turn, [think("Ah."), "Done."]), "gemini", keeps)
    asked, done = runs(chat, "say Hi", action)
    assert (asked["outcome"], done["outcome"], done["pending"]) == ("interrupt", "success", [])
    assert (repr(chat.booked), told in str(model.requests[1])) == (repr([EXACT] * (action == "approve")), True)
    flat = [[part for message in messages for part in message.content] for messages in (read_back(done), chat.history)]
    assert flat[0] == flat[1]


def test_the_clients_tool_is_left_to_it(chat):
    chat.plays(model := ScriptedModel([call("wind"), call("locate")], "Calm."))
    first, second = runs(chat, "say Hi", "answer Bodø")
    assert (first["pending"], read_back(second)) == (["call_2"], chat.history)
    assert "Where the user is." in str(model.requests[0])


@pytest.mark.parametrize("before", [[], [[think("Ah."), call("wind")]]])
def test_a_failed_step_is_taken_back_and_its_unfinished_call_never_ends(chat, before):
    failed = [think("Wrong."), "Wrong.", call("locate"), call("sink"), cut()]
    chat.plays(ScriptedModel(*before, failed, [think("Hm."), "Right."]), retry=agent.Retry(2, 0))
    (run,) = runs(chat, "say Hi")
    assert ("Wrong" in str(run["messages"]), "sink" in run["ended"], run["pending"]) == (False, False, [])
    assert read_back(run) == chat.history


@pytest.mark.parametrize("is_stop", [False, True])
@pytest.mark.parametrize("unfinished", [[], [events.ToolInputStart("c", "book")]])
def test_a_dead_or_stopped_run_is_no_success_and_leaves_no_call_to_run(chat, is_stop, unfinished):
    begun = [events.StartStep(), *text_block(["So."])[:2], content.ToolCall("w", "wind", "{}"), *unfinished]
    chat.run = lambda *_: Source(begun + [events.Error("truncated", "stopped", code="stopped")] * is_stop)
    (run,) = runs(chat, "say Hi")
    assert (run.get("outcome"), "error" in run) == (
        ("cancelled", False) if is_stop and not unfinished else (None, True)
    )
    _, said, answered = read_back(run)
    assert (said.content, answered.content[0].is_error) == ([parts.Text("So."), parts.ToolUse("w", "wind", {})], True)
