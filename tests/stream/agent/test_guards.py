"""What keeps a run from spending or doing more than it was allowed."""

import threading

import anyio
import pytest

from partwise.codecs.limits import Limits
from partwise.stream import LimitError, StreamTimeoutError, agent, stages
from tests.loopback import PATIENCE
from tests.stream._core.test_closing import CALLING, FOREVER, WORDS, replying
from tests.stream.test_hidden_faults import run
from tests.support import chat, sse

pytestmark = pytest.mark.anyio


@pytest.fixture
def tide():
    async def tide():
        tide.runs += 1
        return "low"

    tide.runs = 0
    return tide


@pytest.mark.parametrize("verdict", [1, "yes", [True], object()], ids=lambda verdict: type(verdict).__name__)
async def test_only_true_approves(tide, verdict):
    response = await run(replying(CALLING, WORDS), tide, approve=lambda call: verdict).collect()
    assert (tide.runs, response.messages[1].content[0].is_error) == (0, True)


@pytest.mark.parametrize("reason", ["content_filter", "error"])
async def test_no_tool_runs_after_a_filtered_or_failed_turn(tide, reason):
    send = replying([CALLING[0], sse(chat(finish=reason))], WORDS)
    await run(send, tide).collect()
    assert (tide.runs, len(send.sources)) == (0, 1)


@pytest.mark.parametrize(
    "send", [lambda body: anyio.sleep_forever(), replying([WORDS[0], FOREVER])], ids=["send", "read"]
)
async def test_the_idle_timeout_covers(send):
    with anyio.fail_after(2), pytest.raises(StreamTimeoutError):
        await run(send, idle_timeout=0.01).collect()


async def test_the_limits_cover_each_step(tide):
    with pytest.raises(LimitError, match="max_frame_bytes"):
        await run(
            replying(CALLING, [sse(chat({"content": "x" * 999}))]), tide, limits=Limits(max_frame_bytes=500)
        ).collect()


async def test_a_run_stops_once_its_client_has_been_sent_an_error(tide):
    send = replying(WORDS[:1], CALLING, WORDS)  # a gateway's protocol cannot take back the first try's text
    await (run(send, tide, retry=agent.Retry(delay=0)) | stages.encode("openai-chat", on_error=id)).collect()
    assert (tide.runs, len(send.sources)) == (0, 1)


async def test_a_synchronous_tool_does_not_hold_up_a_cancel():
    def tide():
        began.set()
        released.wait(PATIENCE / 4)
        ended.set()

    began, released, ended = threading.Event(), threading.Event(), threading.Event()
    async with anyio.create_task_group() as group:
        group.start_soon(run(replying(CALLING), agent.tool(tide)).collect)
        await anyio.to_thread.run_sync(began.wait)
        group.cancel_scope.cancel()
    assert not ended.is_set()
    released.set()
