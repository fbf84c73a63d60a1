import contextvars
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from wsgiref.simple_server import make_server

import anyio
import httpx
import pytest

from partwise import Message, StreamError, agent, decode, decode_sync, parts, stages
from partwise.stream.testing import ScriptedModel, call, cut, think
from tests import synthetic
from tests.stream.agent.runs import CHAT, results_in, run
from tests.stream.agent.test_run import tide
from tests.support import Source

TURNS = ([think("Hm."), "Let me look.", call("tide", {"at": "Vik"})], call("tide", {"at": "Å"}), "It is low.")


@pytest.mark.anyio
async def test_the_text_of_a_run_has_a_blank_line_between_its_steps():
    async with run(ScriptedModel(*TURNS), tide) as stream:
        assert "".join([text async for text in stream.text()]) == "Let me look.\n\nIt is low."
    assert (len(stream.response.steps), stream.response.message.text) == (3, "It is low.")


@pytest.mark.anyio
async def test_text_that_is_tried_again_begins_anew_and_a_fault_is_raised_after_the_text():
    seen = []
    with pytest.raises(StreamError):
        async for text in run(ScriptedModel(["One", cut()], ["Two", cut()]), retry=agent.Retry(2, 0)).text():
            seen.append(text)
    assert seen == ["One", "\n\nTwo"]


def test_text_and_sync_go_in_either_order_and_after_any_stage():
    def made():
        return run(ScriptedModel(*TURNS), tide) | stages.coalesce(interval=0.01)

    assert "".join(made().text().sync()) == "".join(made().sync().text()) == "Let me look.\n\nIt is low."
    assert list((made() | stages.assemble()).sync().text()) == ["Let me look.", "It is low."]
    assert "".join(decode_sync(synthetic.frames(CHAT)).text()) == "".join(synthetic.SAMPLE.text)
    assert made().sync().collect().text == made().text().sync().collect().text == "Let me look.It is low."


def test_a_stage_after_sync_knows_that_a_step_may_be_taken_back():
    stream = run(ScriptedModel([think("Hm."), "One", cut()], "Two"), retry=agent.Retry(2, 0)).sync()
    assert list(stream | stages.convert("parts")) == [parts.Text("Two")]


def test_a_fault_is_raised_with_what_had_come():
    with pytest.raises(StreamError) as raised:
        run(ScriptedModel(["One", cut()])).sync().collect()
    assert raised.value.response.text == "One"


def test_nothing_runs_ahead_of_the_reader_and_a_break_leaves_a_valid_history():
    model, history = ScriptedModel(*TURNS), [Message.user("Go")]
    with run(model, tide, history=history).sync() as stream:
        next(event for event in stream if type(event).__name__ == "FinishStep")
    assert (len(model.requests), results_in(history)) == (1, ["low at Vik"])
    with pytest.raises(RuntimeError, match="before its end"):
        next(stream)


@pytest.mark.parametrize("reads", [0, 1])
def test_closing_closes_the_source_whether_or_not_it_was_read(reads):
    source = Source([*synthetic.frames(CHAT)[:2], 60.0])
    with decode(source).sync() as stream:
        for _ in range(reads):
            next(stream)
    assert source.closed


def test_ctrl_c_in_a_wait_closes_the_source():
    source = Source([*synthetic.frames(CHAT)[:2], 60.0])
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(0.2, signal.pthread_kill, [threading.get_ident(), signal.SIGINT]).start()
    try:
        with pytest.raises(KeyboardInterrupt):
            list(decode(source).sync())
    finally:
        signal.signal(signal.SIGINT, before)
    assert source.closed


def test_one_client_serves_call_after_call_in_a_script_in_a_running_loop_and_in_wsgi_views(server):
    server.default = lambda exchange: exchange.reply(synthetic.frames(CHAT))
    client, said = httpx.AsyncClient(), "".join(synthetic.SAMPLE.text)

    def ask():
        send = lambda body: client.send(client.build_request("POST", server.url, json=body), stream=True)  # noqa: E731
        return agent.call(send, CHAT, "Hi").text().sync()

    async def cell():
        return "".join(ask())

    def view(environ, start_response):
        start_response("200 OK", [])
        return (text.encode() for text in ask())

    assert ["".join(ask()), "".join(ask()), anyio.run(cell), anyio.run(cell, backend="trio")] == [said] * 4
    with make_server("127.0.0.1", 0, view) as site, ThreadPoolExecutor(3) as pool:
        for _ in range(3):
            pool.submit(site.handle_request)
            assert httpx.get(f"http://127.0.0.1:{site.server_port}").text == said


def test_a_tool_sees_the_callers_context_and_may_itself_use_sync_unless_it_is_async():
    user, history = contextvars.ContextVar("user"), [Message.user("Go")]

    def nested():
        return user.get() + run(ScriptedModel(" asks")).sync().collect().text

    async def stuck():
        return nested()

    user.set("ann")
    run(ScriptedModel([call("nested"), call("stuck")], "So."), nested, stuck, history=history).sync().collect()
    assert results_in(history)[0] == "ann asks" and "would wait for the loop" in results_in(history)[1]


ODD_ENDS = """
import os, sys
from partwise import agent, testing

def run(*tools):
    model = testing.ScriptedModel([testing.call(tool.__name__) for tool in tools] or "So.")
    return agent.run(model, "ollama", "Hi", tools)

async def leave():
    sys.exit(3)

try:
    run(leave).sync().collect()
except BaseException:
    print("left", flush=True)
if not os.fork():
    print(run().sync().collect().text, flush=True)
    os._exit(0)
os.wait()
unfinished = run().sync()
next(unfinished)
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
def test_it_outlives_a_tools_exit_works_after_a_fork_and_does_not_hold_up_the_end_of_the_process():
    assert subprocess.check_output([sys.executable, "-c", ODD_ENDS], text=True, timeout=60).split() == ["left", "So."]
