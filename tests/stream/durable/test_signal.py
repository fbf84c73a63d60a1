import anyio
import pytest

from partwise.stream.durable._signal import Signal


@pytest.mark.anyio
async def test_a_signal_wakes_every_task_that_waits():
    signal, woken = Signal(), []

    async def wait():
        await signal.wait()
        woken.append(True)

    with anyio.fail_after(10):
        async with anyio.create_task_group() as group:
            group.start_soon(wait)
            group.start_soon(wait)
            await anyio.wait_all_tasks_blocked()
            signal.send()
    assert woken == [True, True]
