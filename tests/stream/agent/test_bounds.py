"""What a page, a server or a tool that hangs can make a run hold."""

import itertools
import sys
import threading

import mcp.types
import pytest

from partwise.codecs.parts import Message, ToolUse
from partwise.stream import agent
from partwise.stream.testing import ScriptedModel, call
from tests.stream.agent.runs import results_in, run

pytestmark = pytest.mark.anyio


class Counted(str):
    comparisons = 0
    __hash__ = str.__hash__

    def __eq__(self, other):
        Counted.comparisons += 1
        return str.__eq__(self, other)


async def test_calls_that_wait_are_not_compared_each_with_each():
    history = [Message.assistant(*(ToolUse(Counted(f"c{n}"), "book", {}) for n in range(500)))]
    Counted.comparisons = 0
    async with run(ScriptedModel("So."), history=history, approvals={"other": True}) as stream:
        warning, result = await anext(stream), await anext(stream)
    assert (Counted.comparisons < 5000, len(warning.message) < 400, result.tool_call_id) == (True, True, "c0")


@pytest.mark.parametrize(
    ("cursors", "why"), [(["a"], "'a' twice"), (["a", "b"], "'a' twice"), (range(1, sys.maxsize), "1000 pages")]
)
async def test_a_list_of_mcp_tools_with_no_end_is_refused(cursors, why):
    following = itertools.cycle(cursors)

    class Session:
        async def list_tools(self, cursor=None):
            return mcp.types.ListToolsResult(tools=[], next_cursor=str(next(following)))

    with pytest.raises(ValueError, match=why):
        await agent.mcp_tools(Session())


@pytest.mark.parametrize("is_generator", [False, True])
async def test_a_tool_that_hangs_holds_few_threads_and_keeps_no_other_from_running(is_generator, request):
    freed, begun = threading.Event(), []

    def hang():
        begun.append(1)
        freed.wait(60)

    def hang_in_steps():
        yield hang()

    tools = [
        agent.tool(hang_in_steps if is_generator else hang, name=(name := str(id(request))), timeout=0.02),
        agent.tool(lambda: "low", name="tide"),
    ]
    model, history = ScriptedModel([call(name)] * 40, call("tide"), "So."), [Message.user("Go")]
    try:
        await run(model, *tools, history=history, max_concurrency=4).collect()
    finally:
        freed.set()
    told = results_in(history)
    assert (len(begun) <= 20, told[-1], any("was not run" in result for result in told)) == (True, "low", True)
