"""No caller waits for another, however many synchronous clients and tools are at work."""

import contextvars
import http.client
import json
import resource
import threading
from contextlib import ExitStack

import anyio
import anyio.from_thread
import anyio.to_thread
import httpx
import pytest
import requests

from partwise import Message, StreamError, agent, connect, decode
from partwise.stream._waiting import threads
from partwise.stream.testing import ScriptedModel, call
from tests import synthetic
from tests.loopback import PATIENCE, SilentServer, wait_for_no_workers, wait_until
from tests.stream.agent.runs import CHAT, results_in, run

pytestmark = pytest.mark.anyio
SAID = "".join(synthetic.SAMPLE.text)


@pytest.fixture
def silent():
    with SilentServer() as server, httpx.Client(trust_env=False, limits=httpx.Limits(max_connections=None)) as client:
        server.model = connect(client, "m", url=f"{server.url}/v1", format=CHAT)
        yield server


def tide():
    return "low"


async def until(condition):
    await anyio.to_thread.run_sync(wait_until, condition)


async def test_500_silent_streams_hold_up_nobody_and_leave_nothing(silent):
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, 4096)), hard))
    async with anyio.create_task_group() as group:
        for number in range(500):
            group.start_soon(silent.model.call(f"q{number}").collect)
        await until(lambda: len(silent.open) == 500)
        assert (await silent.model.call("quick").collect()).text == SAID
        assert (await run(ScriptedModel(call("tide"), "So."), tide).collect()).text == "So."
        group.cancel_scope.cancel()
    await until(lambda: not silent.open)
    await anyio.to_thread.run_sync(wait_for_no_workers)


def test_sub_agents_three_deep_all_run_at_once(silent):
    leaves = threading.Barrier(5**3, timeout=PATIENCE)

    def ask(depth):
        if not depth:
            leaves.wait()
            return silent.model.call("quick").sync().collect().text
        history, helper = [Message.user("Go")], agent.tool(lambda: ask(depth - 1), name="ask")
        run(ScriptedModel([call("ask")] * 5, "So."), helper, history=history).sync().collect()
        return "".join(results_in(history))

    assert ask(3) == SAID * 5**3
    wait_for_no_workers()


def with_httpx(stack, url, body):
    client = stack.enter_context(httpx.Client(trust_env=False))
    return client.send(client.build_request("POST", url, json=body), stream=True)


def with_requests(stack, url, body):
    session = stack.enter_context(requests.Session())
    session.trust_env = False
    return session.post(url, json=body, stream=True)


def with_http_client(stack, url, body):
    stack.callback((connection := http.client.HTTPConnection(url.removeprefix("http://"))).close)
    connection.request("POST", "/", json.dumps(body))
    return connection.getresponse()


@pytest.mark.parametrize("post", [with_httpx, with_requests, with_http_client])
async def test_a_cancel_hangs_up_a_bare_synchronous_response(silent, post):
    with ExitStack() as stack:
        response = post(stack, silent.url, {"messages": [{"content": "slow"}]})
        await until(lambda: silent.open)
        with anyio.move_on_after(0.1):
            await decode(response).collect()
        assert await anyio.to_thread.run_sync(silent.client_left.wait, PATIENCE / 4)
        await anyio.to_thread.run_sync(wait_for_no_workers)


async def test_a_response_is_read_only_a_little_ahead():
    frame, served = synthetic.frames(CHAT)[1], []

    def endless():
        while True:
            served.append(len(frame))
            yield frame

    async with decode(httpx.Response(200, content=endless()), CHAT) as stream:
        await anext(stream)
        await anyio.sleep(0.1)
    assert len(frame) < sum(served) < 2**17


async def test_past_the_bound_on_threads_the_error_is_at_once_and_says_why(silent, monkeypatch):
    await anyio.to_thread.run_sync(wait_for_no_workers)
    async with anyio.create_task_group() as group:
        for number in range(2):
            group.start_soon(silent.model.call(f"q{number}").collect)
        await until(lambda: len(silent.open) == 2)
        await anyio.sleep(0.1)
        monkeypatch.setattr(threads, "MAX_THREADS", 2)
        with pytest.raises(StreamError, match="2 threads are busy"):
            await silent.model.call("quick").collect()
        group.cancel_scope.cancel()
    await until(lambda: not silent.open)


async def test_users_who_leave_a_slow_tool_do_not_shut_it_for_others():
    freed, begun = threading.Event(), []

    def research(is_slow: bool) -> str:
        begun.append(is_slow)
        return str(is_slow and freed.wait(PATIENCE))

    history = [Message.user("Go")]
    try:
        async with anyio.create_task_group() as group:
            for _ in range(50):
                group.start_soon(run(ScriptedModel(call("research", {"is_slow": True})), research).collect)
            await until(lambda: len(begun) == 50)
            group.cancel_scope.cancel()
        await run(ScriptedModel(call("research", {"is_slow": False}), "So."), research, history=history).collect()
    finally:
        freed.set()
    assert results_in(history) == ["False"]


@pytest.mark.parametrize("is_generator", [False, True])
async def test_a_tool_in_its_thread_has_the_context_and_can_reach_the_loop(is_generator):
    user, history = contextvars.ContextVar("user"), [Message.user("Go")]

    async def greet():
        return "Hi, "

    def plain():
        anyio.from_thread.check_cancelled()
        return anyio.from_thread.run(greet) + user.get()

    def generator():
        yield plain()

    user.set("Ann")
    tool = agent.tool(generator if is_generator else plain, name="greet")
    await run(ScriptedModel(call("greet"), "So."), tool, history=history).collect()
    assert results_in(history) == ["Hi, Ann"]
