"""Under `sync()`, a plain callback behaves as the caller's own code does."""

import asyncio
import contextvars
import signal
import sqlite3
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from partwise import Message, agent, decode, request, stages
from partwise.stream.testing import ScriptedModel, call, fail, think
from tests import synthetic
from tests.loopback import PATIENCE
from tests.stream.agent.runs import CHAT, results_in, run
from tests.stream.agent.test_context_limits import talk


def tide() -> str:
    return "low"


def broken():
    raise KeyError


def calling(tool=tide, **settings):
    return run(ScriptedModel(call("tide"), "So."), agent.tool(tool, name="tide"), **settings)


def returning(value, hook):
    return lambda *_: (hook(), value)[1]


def source_of(hook):
    hook()
    yield from synthetic.frames(CHAT)


PLACES = {
    "approve": lambda hook: calling(approve=returning(True, hook)),
    "checkpoint": lambda hook: calling(checkpoint=returning(None, hook)),
    "before_step": lambda hook: calling(before_step=returning(None, hook)),
    "route": lambda hook: calling(route=returning(None, hook)),
    "on_tool_error": lambda hook: calling(broken, on_tool_error=returning("No.", hook)),
    "summarize": lambda hook: calling(history=talk(20), context=agent.Context(4000, returning("Short.", hook))),
    "a sub-agent's": lambda hook: calling(lambda: calling(approve=returning(True, hook))),
    "a Tool's call": lambda hook: run(
        ScriptedModel(call("tide"), "So."), agent.Tool(request.ToolDefinition("tide"), returning("low", hook))
    ),
    "map_text": lambda hook: calling() | stages.map_text(returning("x", hook)),
    "a step's stage": lambda hook: calling(stages=[stages.redact("So", returning("x", hook))]),
    "behind a task": lambda hook: calling(approve=returning(True, hook)) | stages.coalesce(interval=0.01),
    "on_error": lambda hook: run(ScriptedModel(fail())) | stages.encode("sse", on_error=returning(None, hook)),
    "on_warning": lambda hook: (
        calling(eager_results=True) | stages.encode("openai-chat", on_warning=returning(None, hook))
    ),
    "a source": lambda hook: decode(source_of(hook)),
}


@pytest.fixture(params=PLACES)
def place(request):
    return PLACES[request.param]


def test_it_can_use_the_callers_database_and_call_sync_itself(place):
    database, seen = sqlite3.connect(":memory:"), []

    def hook():
        seen.append(database.execute("SELECT ?", [run(ScriptedModel("Hi.")).sync().collect().text]).fetchone())

    place(hook).sync().collect()
    database.close()
    assert set(seen) == {("Hi.",)}


def test_ctrl_c_reaches_it(place):
    def hook():
        signal.raise_signal(signal.SIGINT)
        time.sleep(PATIENCE)
        ended.append(True)

    ended, before = [], signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            place(hook).sync().collect()
    finally:
        signal.signal(signal.SIGINT, before)
    assert not ended


def test_a_slow_one_holds_up_no_other_thread(place):
    all_inside = threading.Barrier(4, timeout=PATIENCE / 4)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: place(all_inside.wait).sync().collect(), range(4)))
    assert not all_inside.broken


def test_after_ctrl_c_at_an_approval_the_history_says_that_the_call_did_not_run():
    def approve(call):
        raise KeyboardInterrupt

    history = [Message.user("Go")]
    with pytest.raises(KeyboardInterrupt):
        calling(approve=approve, history=history).sync().collect()
    assert "was not run" in results_in(history)[0]


def test_its_exception_ends_the_run_and_it_may_close_the_stream():
    with pytest.raises(KeyError):
        calling(checkpoint=lambda _: broken()).sync().collect()
    ran = []
    stream = calling(lambda: ran.append(1), approve=lambda _: stream.close() or True).sync()
    with pytest.raises(RuntimeError, match="before its end"):
        stream.collect()
    assert not ran


def test_a_context_variable_that_it_sets_reaches_the_tools_and_the_caller():
    user, history = contextvars.ContextVar("user"), [Message.user("Go")]
    calling(lambda: user.get(), before_step=lambda _: user.set("ann"), history=history).sync().collect()
    assert (results_in(history), user.get()) == (["ann"], "ann")


def test_a_task_that_outlives_the_stream_still_has_its_callbacks_made():
    may_go, saved, tasks = asyncio.Event(), threading.Event(), []

    async def later():
        await may_go.wait()
        await run(ScriptedModel(think("Hm.")), checkpoint=lambda _: saved.set()).collect()

    async def start():
        tasks.append(asyncio.create_task(later()))

    calling(start).sync().collect()
    tasks[0].get_loop().call_soon_threadsafe(may_go.set)
    assert saved.wait(PATIENCE)


@pytest.mark.anyio
async def test_in_async_code_it_runs_on_the_callers_own_loop(place):
    seen = set()
    await place(lambda: seen.add(threading.get_ident())).collect()
    assert seen == {threading.get_ident()}


def test_a_source_that_is_left_early_is_closed_in_its_own_thread_and_context():
    def source():
        token = user.set("ann")
        try:
            yield from synthetic.frames(CHAT)
        finally:
            user.reset(token)
            closed_in.append(threading.get_ident())

    user, closed_in = contextvars.ContextVar("user"), []
    with decode(source()).sync() as stream:
        next(event for event in stream if type(event).__name__ == "TextDelta")
    assert (closed_in, user.get(None)) == ([threading.get_ident()], None)


def test_a_callback_that_was_waiting_its_turn_is_not_made_after_a_break():
    async def delegate():
        yield "begun"
        await asyncio.to_thread(has_read.wait, PATIENCE)
        yield calling(approve=asked.append)

    asked, has_read = [], threading.Event()
    with calling(delegate).sync() as stream:
        next(event for event in stream if type(event).__name__ == "ToolResult")
        has_read.set()
        time.sleep(0.05)
    assert not asked


def test_a_tools_own_event_loop_keeps_its_callbacks():
    def nested():
        saved_in = []
        asyncio.run(run(ScriptedModel("Hi."), checkpoint=lambda _: saved_in.append(threading.get_ident())).collect())
        return saved_in == [threading.get_ident()]

    history = [Message.user("Go")]
    calling(nested, history=history).sync().collect()
    assert results_in(history) == [True]
