"""Faults that must stay in their run, exits, and shutdowns."""

import asyncio
import gc
import subprocess
import sys
import weakref
from contextlib import suppress
from contextvars import ContextVar

import anyio
import pytest

from partwise.codecs import events
from partwise.codecs.assembler import assemble
from partwise.codecs.parts import Message
from partwise.stream import agent, durable, stages
from partwise.stream.testing import ScriptedModel, call
from tests.stream.durable.runs import START, Hook, Panic, Run, delta, eventually, number_of, read_to, rest_of, started
from tests.support import FINISH, ROOT, check_well_formed

pytestmark = pytest.mark.anyio


def faulty_run(place, fault):
    def raise_at(*places):
        if place in places:
            raise fault("synthetic")

    def thread():
        raise_at("thread")

    async def tool():
        raise_at("tool")

    async def generator():
        yield "begun"
        raise_at("generator")

    async def stage(stream):
        try:
            async for event in stream:
                yield event
                raise_at("stage", "timed stage")
        finally:
            raise_at("cleanup")

    async def send(body):
        raise_at("source")
        return model.reply(body)

    tools = [thread, tool, generator]
    model = ScriptedModel([call(tool.__name__, id=tool.__name__) for tool in tools], "Done.", format="openai-chat")
    run = agent.run(send, "openai-chat", [Message.user("Hi")], tools) | stage
    return run | stages.coalesce(interval=0.01) if place == "timed stage" else run


def in_a_group(text):
    return BaseExceptionGroup(text, [Panic(text), KeyError(text)])


@pytest.mark.parametrize("fault", [Panic, GeneratorExit, asyncio.CancelledError, in_a_group])
@pytest.mark.parametrize(
    "place", ["source", "thread", "tool", "generator", "stage", "timed stage", "cleanup", "on_finish"]
)
async def test_any_exception_stays_in_its_run(workers, caplog, place, fault):
    streams, _ = await workers(None)
    bystander, saved = await started(streams, "other", START), []

    def save(response):
        saved.append(response)
        if place == "on_finish":
            raise fault("synthetic")

    await streams.start("faulty", faulty_run(place, fault), on_finish=save)
    seen = await rest_of(await streams.attach("faulty"))
    check_well_formed(seen)
    assert saved == [assemble(seen)] and "synthetic" in caplog.text
    assert saved[0].error is None or (saved[0].error.kind == "transport" and "synthetic" not in saved[0].error.message)
    for run, key in ((bystander, "other"), (await started(streams, "faulty", START), "faulty")):
        run.finish()
        assert (await rest_of(await streams.attach(key)))[-1] == FINISH


async def test_a_source_that_panics_as_it_is_closed_is_still_stopped_and_saved(workers, caplog):
    class Brittle(Run):
        async def aclose(self):
            await super().aclose()
            raise Panic("synthetic")

    streams, _ = await workers(None)
    run = Brittle(START)
    await streams.start("k", run, on_finish=run.saved.append)
    with pytest.raises(durable.KeyInUseError):
        await streams.start("k", Brittle())
    assert await streams.stop("k") and run.saved[0].error.code == "stopped"
    assert caplog.text.count("Panic: synthetic") == 2


def check_exit(backend, place, how, *url):
    command = [sys.executable, "-m", "tests.stream.durable.exits", backend, place, how, *url]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=60)
    assert done.stdout.split() == ["saved", "saved", "SystemExit(7)" if how == "exit" else "KeyboardInterrupt()"], done


@pytest.mark.parametrize(
    ("place", "how"),
    [("tool", "signal"), ("tool", "exit"), ("stage", "signal"), ("stage", "raise"), ("on_finish", "exit")],
)
def test_an_exit_in_a_run_ends_the_program_with_every_run_saved(anyio_backend_name, place, how):
    check_exit(anyio_backend_name, place, how)


@pytest.mark.valkey
def test_an_exit_in_a_tool_saves_every_run_on_a_server_too(anyio_backend_name, server_nodes):
    check_exit(anyio_backend_name, "tool", "exit", server_nodes[0].url)


@pytest.mark.parametrize("way", ["leaving", "raising", "cancelling"])
async def test_a_shutdown_ends_and_saves_each_run(url, key, way):
    saved = []

    async def save(response):
        await anyio.sleep(0.01)
        saved.append(response)

    with anyio.CancelScope() as scope, suppress(KeyError):
        async with durable.Streams(url) as streams:
            run = await started(streams, key, START, delta("a"), on_finish=save)
            stream = await streams.attach(key)
            await read_to(stream, "a")
            if way == "raising":
                raise KeyError
            if way == "cancelling":
                scope.cancel()
                await anyio.sleep_forever()
    assert (run.closed, [(response.text, response.error.code) for response in saved]) == (True, [("a", "shutdown")])
    assert isinstance((await rest_of(stream))[-1], events.Error)
    if url:
        async with durable.Streams(url) as later:
            assert assemble(await rest_of(await later.attach(key))) == saved[0]


async def test_a_shutdown_gives_readers_the_ending_of_every_run(url, key):
    read = []

    async def read_on(stream):
        read.append((await rest_of(stream))[-1].code)

    async with anyio.create_task_group() as readers, durable.Streams(url) as streams:
        for seconds in (0, 0.03, 0.06):
            await started(streams, f"{key}{seconds}", delta("a"), on_finish=lambda _, s=seconds: anyio.sleep(s))
        readers.start_soon(read_on, await streams.attach(f"{key}{seconds}"))
    if url:  # where a reader of this process may lose its connection first
        read.clear()
        async with durable.Streams(url) as later:
            await read_on(await later.attach(f"{key}{seconds}"))
    assert read == ["shutdown"]


@pytest.mark.parametrize(("grace", "finishes"), [(100, True), (0.05, False)])
async def test_a_shutdown_takes_no_new_run_and_waits_out_its_grace_at_most(url, key, grace, finishes):
    async def meanwhile():
        with pytest.raises(RuntimeError, match="shutting down"):
            while True:
                await number_of(streams, f"not {key}")
        if finishes:
            assert (await streams.attach(key)).is_live
            run.finish()

    with anyio.fail_after(20):
        async with anyio.create_task_group() as group, durable.Streams(url, grace=grace) as streams:
            run = await started(streams, key, START)
            group.start_soon(meanwhile)
    assert [response.error and response.error.code for response in run.saved] == [None if finishes else "shutdown"]


async def test_a_shutdown_does_not_wait_for_a_hold_that_has_no_run(url, key):
    hook = Hook()

    async def hold():
        async with streams.hold(key):
            await hook(None)
            with pytest.raises(RuntimeError, match="not open"):
                await started(streams, key)

    async with anyio.create_task_group() as group:
        with hook:
            async with durable.Streams(url) as streams:
                group.start_soon(hold)
                await hook.began.wait()
    async with streams:
        assert not await streams.stop(key)


def test_a_run_is_saved_when_its_event_loop_ends_without_a_shutdown():
    run = Run(START, delta("a"))

    async def main():
        streams = await durable.Streams().__aenter__()
        await streams.start("k", run, on_finish=run.saved.append)
        await read_to(await streams.attach("k"), "a")

    asyncio.run(main())
    assert [(response.text, response.error.code) for response in run.saved] == [("a", "shutdown")]


async def test_a_run_has_its_requests_context_and_nothing_holds_that_afterwards(url, workers, key):
    class Session: ...

    one, _ = await workers(url, lease=100)
    await started(one, f"not {key}")  # whose timers come first
    session, sessions, seen = ContextVar("session"), weakref.WeakSet(), []

    async def save(response):
        await anyio.sleep(0.01)
        seen.append(session.get() in sessions)

    async def request():
        session.set(Session())
        sessions.add(session.get())
        async with one.hold(key):
            run = await started(one, key, START, on_finish=save)
        run.finish()
        await (await one.attach(key)).collect()

    async with anyio.create_task_group() as group:
        group.start_soon(request)
    del group
    await eventually(lambda: gc.collect() >= 0 and not sessions)
    assert seen == [True]
