"""Who has a key, and for how long."""

import subprocess
import sys

import anyio
import pytest

from partwise.stream import durable
from tests.stream.durable.runs import START, Hook, Run, delta, eventually, number_of, rest_of, started
from tests.support import FINISH

pytestmark = pytest.mark.anyio


async def is_held(streams, key):
    try:
        await number_of(streams, key)
    except durable.KeyInUseError:
        return True
    return False


async def test_a_hold_keeps_others_out_and_passes_to_the_run_that_starts_in_it(url, workers, key):
    one, other = await workers(url)
    async with one.hold(key) as number:
        assert await is_held(other, key) and await other.attach(key) is None
        await started(one, f"not {key}")
        run = await started(one, key, START, delta("a"))
        with pytest.raises(durable.KeyInUseError):
            await started(one, key)
    assert await is_held(other, key)
    run.finish()
    assert (await (await other.attach(key)).collect()).text == "a"
    assert number < await number_of(other, key) < 2**53


async def test_a_start_outside_the_block_does_not_get_the_hold(url, workers, key):
    one, _ = await workers(url)
    hook = Hook()

    async def hold():
        async with one.hold(key):
            await hook(None)

    async with anyio.create_task_group() as group:
        group.start_soon(hold)
        with hook, pytest.raises(durable.KeyInUseError):
            await hook.began.wait()
            await started(one, key)


async def test_a_hold_with_no_run_frees_the_key_and_leaves_its_last_log(url, workers, key, caplog):
    one, other = await workers(url)
    await started(one, key, note="last")
    await other.stop(key)
    for _ in range(2):
        with pytest.raises(TypeError, match="JSON"):
            async with one.hold(key):
                assert (await other.attach(key)).note == "last"
                await started(one, key, note=object())
    stream = await other.attach(key)
    assert (stream.note, stream.is_live, await other.stop(key), caplog.text) == ("last", False, False, "")


async def test_a_hold_that_is_cancelled_as_it_begins_frees_the_key(url, workers, key):
    one, _ = await workers(url, lease=100)
    with anyio.move_on_after(0):
        await number_of(one, key)
    with anyio.fail_after(20):
        while await is_held(one, key):
            await anyio.sleep(0.01)
    assert not await one.stop(key)


async def test_a_stop_during_a_hold_keeps_its_run_from_beginning(url, workers, key):
    one, other = await workers(url)
    began, saved = [], []

    async def run():
        began.append(True)
        yield START

    async with anyio.create_task_group() as group, one.hold(key):
        group.start_soon(other.stop, key)
        assert await one.stop(key)  # which does not wait for its own block
        await one.start(key, run(), on_finish=saved.append)
    assert (began, saved[0].error.code) == ([], "stopped")


async def test_the_number_rises_after_the_key_has_expired(url, workers, key):
    one, other = await workers(url, keep=0.001)
    first = await number_of(one, key)
    await anyio.sleep(0.01)
    assert await number_of(other, key) > first


async def test_the_number_rises_in_a_new_process_and_with_a_clock_that_stands(workers, monkeypatch):
    program = (
        "import asyncio; from partwise.stream import durable\n"
        "async def main():\n async with durable.Streams() as s, s.hold('k') as number: print(number)\n"
        "asyncio.run(main())"
    )
    streams, _ = await workers(None)
    assert await number_of(streams, "k") < int(subprocess.check_output([sys.executable, "-c", program]))
    monkeypatch.setattr("time.time_ns", lambda: 0)
    assert await number_of(streams, "k") < await number_of(streams, "k")


async def test_a_slow_on_finish_holds_the_key_and_a_stop_but_readers_for_one_lease(url, workers, key, caplog):
    one, other = await workers(url, lease=0.4)
    hook, at_stop = Hook(), []

    async def stop():
        at_stop.append((await other.stop(key), len(hook.saved), await is_held(other, key)))

    (await started(one, key, START, on_finish=hook)).finish()
    async with anyio.create_task_group() as group:
        with hook:
            await hook.began.wait()
            group.start_soon(stop)
            assert (await rest_of(await other.attach(key)))[-1] == FINISH
            await anyio.sleep(0.5)  # so past two leases
            assert await is_held(other, key) and (await other.attach(key)).is_live
    assert at_stop == [(True, 1, False)] and "on_finish is slow" in caplog.text


async def test_an_on_finish_that_stops_its_own_key_does_not_wait_for_itself(url, workers, key):
    one, _ = await workers(url)
    stopped = []

    async def save(response):
        with anyio.fail_after(10):
            stopped.append(await one.stop(key))

    run = Run(START)
    run.finish()
    await one.start(key, run, on_finish=save)
    await eventually(lambda: stopped)
    assert stopped == [True]
