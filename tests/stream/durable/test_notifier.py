import anyio
import pytest

from partwise.stream.durable._notifier import Notifier


@pytest.mark.anyio
async def test_a_notifier_wakes_every_task_that_waits():
    notifier, woken = Notifier(), []

    async def wait():
        await notifier.wait()
        woken.append(True)

    with anyio.fail_after(10):
        async with anyio.create_task_group() as group:
            group.start_soon(wait)
            group.start_soon(wait)
            await anyio.wait_all_tasks_blocked()
            notifier.notify()
    assert woken == [True, True]
