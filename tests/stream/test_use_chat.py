"""The class behind useChat, from npm, against a server on loopback."""

import json

import pytest

from partwise.codecs import content, events, history, outputs, parts
from partwise.codecs.assembler import assemble
from partwise.codecs.parts import Message
from partwise.stream import agent, durable
from partwise.stream.asgi import StreamResponse
from partwise.stream.testing import ScriptedModel, call, cut, think
from tests import synthetic
from tests.browser import EXACT, SIGNER, Chat, node
from tests.codecs.formats.ai_sdk_ui.histories import AMENDED, ODD_HISTORY, WAITING
from tests.loopback import serving
from tests.support import FINISH, ROOT, Source, text_block

pytestmark = pytest.mark.node
BOOK = call("book", EXACT)
HI = {"id": "u", "role": "user", "parts": [{"type": "text", "text": "Hi"}]}


@pytest.fixture(scope="module")
def chat():
    chat = Chat("ai-sdk-ui")
    with serving(chat.app) as chat.url:
        yield chat


def pages(chat, *actions, messages=()):
    return node("page.mjs", api=chat.url, messages=messages, actions=[action.split(" ", 1) for action in actions])


def outline(page):
    return [part.get("text") or part.get("state") or part["type"] for part in page["messages"][-1]["parts"]]


def read_back(page):
    return outputs.from_ui_messages(page["messages"]).items


def replayed(chat, stream, messages=(HI,), **options):
    chat.replay = lambda: StreamResponse(stream, "ai-sdk-ui", signer=SIGNER, on_error=id, **options)
    return pages(chat, "resume", messages=messages)[0]


class Events(Source):
    def __init__(self, *stream):
        super().__init__(stream)


@pytest.mark.parametrize("keeps", [False, True])
@pytest.mark.parametrize("format", synthetic.FORMATS)
def test_an_approved_call_runs_once_with_its_exact_input_and_the_message_goes_on(chat, format, keeps):
    chat.plays(model := ScriptedModel([think("Hm."), BOOK], "Done.", "Bye."), format, keeps)
    asked, done, later = pages(chat, "say Hi", "approve", "say Thanks")
    assert outline(asked) == ["step-start", "Hm.", "approval-requested"]
    assert outline(done) == ["step-start", "Hm.", "output-available", "step-start", "Done."]
    assert [message["id"] for message in done["messages"]] == [message["id"] for message in asked["messages"]]
    assert (repr(chat.booked), len(later["messages"]), model.remaining) == (repr([EXACT]), 4, 0)
    assert repr(chat.asked[-1].messages[1].content[-1].input) == repr(EXACT)
    assert [asked.warnings for asked in chat.asked] == [[], [], []]
    if keeps:
        saved = outputs.to_ui_messages(chat.history).items
        assert [message["id"] for message in saved[1::2]] == [message["id"] for message in later["messages"][1::2]]


@pytest.mark.parametrize("keeps", [False, True])
def test_each_of_two_calls_gets_its_own_decision_and_the_servers_denial_is_not_offered(chat, keeps):
    chat.plays(model := ScriptedModel([BOOK, BOOK, call("sink")], "One of two."), keeps=keeps)
    asked, _, done = pages(chat, "say Hi", "deny Too dear.", "approve")
    assert ["approval" in part for part in asked["messages"][1]["parts"][1:]] == [True, True, False]
    assert outline(done)[1:4] == ["output-denied", "output-available", "output-error"]
    assert (len(chat.booked), done["requests"], str(model.requests[1]).count("Too dear.")) == (1, 2, 1)


def test_a_call_that_is_left_undecided_is_not_run(chat):
    chat.plays(ScriptedModel(BOOK, "Then not."))
    assert (outline(pages(chat, "say Hi", "submit")[1])[1:], chat.booked) == (
        ["output-denied", "step-start", "Then not."],
        [],
    )


def test_the_pages_tool_and_a_preliminary_result_share_one_message(chat):
    chat.plays(ScriptedModel([call("locate"), call("wind")], "Calm."))
    (page,) = pages(chat, "say Hi")
    assert [part.get("output") for part in page["messages"][1]["parts"][1:3]] == ["Bodø", {"speed": 9}]
    assert (len(page["messages"]), page["requests"], read_back(page)) == (2, 2, chat.history)


def test_regenerate_replaces_the_answer(chat):
    chat.plays(ScriptedModel("One.", "Two."))
    first, second = pages(chat, "say Hi", "regenerate")
    assert read_back(second) == [Message.user("Hi"), Message.assistant("Two.")]
    assert [page["messages"][1]["id"] for page in (first, second)] == [asked.message_id for asked in chat.asked]


def test_a_chat_goes_on_after_the_page_has_stopped_an_answer(chat):
    sources = [Source([*synthetic.frames("anthropic-messages")[:4], 60.0]), [synthetic.body("anthropic-messages")]]
    given = iter(sources)

    async def send(body):
        return next(given)

    chat.plays(send, max_steps=1)
    stopped, later = pages(chat, f"stopAt {synthetic.SAMPLE.reasoning[0]}", "say Go on")[:2]
    assert (stopped["status"], sources[0].closed, len(later["messages"])) == ("ready", True, 4)


def test_a_retried_step_leaves_the_result_of_the_approved_call(chat):
    chat.plays(ScriptedModel(BOOK, ["Do", cut()], "Done."), retry=agent.Retry(2, 0))
    assert outline(pages(chat, "say Hi", "approve")[1]) == ["step-start", "output-available", "step-start", "Done."]


def test_a_saved_chat_can_be_approved_after_a_reload(chat):
    chat.plays(ScriptedModel("Done."))
    (page,) = pages(chat, "approve", messages=outputs.to_ui_messages(WAITING, signer=SIGNER).items)
    assert (repr(chat.booked), outline(page)[-1], len(page["messages"])) == (repr([EXACT]), "Done.", 2)


@pytest.mark.parametrize(("verdict", "state"), [(True, "output-available"), ("No.", "output-denied")])
def test_a_replay_after_a_decision_covers_the_whole_message_and_runs_no_tool_again(chat, verdict, state):
    chat.plays(ScriptedModel("Done."))
    chat.history = list(WAITING)
    on_page = outputs.to_ui_messages(WAITING, signer=SIGNER).items
    page = replayed(chat, chat.run({"b": verdict}), on_page, history=WAITING)
    assert outline(page) == [
        *["step-start", "Hm.", "output-available", "output-error"],
        *["step-start", "So.", state, "step-start", "Done."],
    ]
    assert ([message["id"] for message in page["messages"]], page["ran"]) == (["user-1", "assistant-1"], [])
    assert read_back(page) == chat.history


@pytest.mark.parametrize(
    ("ending", "status"), [([], "error"), ([events.Error("truncated", "", code="stopped")], "ready")]
)
def test_a_dead_or_stopped_run_leaves_nothing_under_way_and_is_not_started_again(chat, ending, status):
    progress = content.ToolResult("w", "wind", content.TextOutput("measuring"), preliminary=True)
    calls = [content.ToolCall("w", "wind", "{}"), progress, content.ToolCall("b", "book", "{}")]
    unfinished = [events.ToolInputStart("c", "book"), events.ToolInputDelta("c", "{")]
    page = replayed(chat, Events(events.StartStep(), *text_block(["So."])[:2], *calls, *unfinished, *ending))
    assert [part["state"] for part in page["messages"][1]["parts"][1:]] == ["done", *["output-error"] * 3]
    assert (page["status"], page["requests"]) == (status, 1)
    assert [result.tool_use_id for result in read_back(page)[2].content] == ["w", "b"]


@pytest.mark.parametrize("name", AMENDED)
def test_what_the_assembler_amends_comes_back_as_it_has_it(chat, name):
    page = replayed(chat, Events(*AMENDED[name]))
    assert (read_back(page)[1:], page["requests"]) == (assemble(AMENDED[name]).messages, 1)


@pytest.mark.parametrize("name", ["history.json", "interactions_history.json", None])
def test_a_saved_history_is_valid_and_survives_the_page(chat, name):
    saved = history.load(ROOT / "tests" / "pinned" / name) if name else ODD_HISTORY
    (page,) = pages(chat, "look", messages=outputs.to_ui_messages(saved, strict=True).items)
    assert json.dumps(json.loads(history.dumps(read_back(page)))) == json.dumps(json.loads(history.dumps(saved)))


def test_a_replay_rebuilds_every_kind_of_part(chat):
    saved = history.load(ROOT / "tests" / "pinned" / "history.json")
    saved = [Message.user("Hi"), *(message for message in saved if message.role in ("assistant", "tool"))]
    page = replayed(chat, Events(*text_block(["End."]), FINISH), history=saved)
    assert read_back(page) == [*saved, Message.assistant(parts.Text("End."))]


@pytest.mark.anyio
async def test_a_page_that_reloads_after_an_approval_gets_the_whole_message_from_a_durable_log(chat):
    chat.plays(ScriptedModel("Done."))
    chat.history = list(WAITING)
    async with durable.Streams() as streams:
        await streams.start("chat", chat.run({"b": True}), note=len(WAITING))
        attached = await streams.attach("chat")
        logged = [event async for event in attached]
    on_page = outputs.to_ui_messages(WAITING, signer=SIGNER).items
    page = replayed(chat, Events(*logged), on_page, history=chat.history[: attached.note])
    assert (read_back(page), len(page["messages"])) == (chat.history, 2)
