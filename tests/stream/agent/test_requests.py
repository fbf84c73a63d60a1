"""Tools that a vendor would refuse as they are, through a whole run."""

import json
import re

import mcp
import pytest
from mcp.server.mcpserver import MCPServer

from partwise.codecs import request
from partwise.codecs.parts import Message, ToolUse
from partwise.stream import agent
from partwise.stream.testing import ScriptedModel, call
from tests import refusals, synthetic
from tests.synthetic import FORMATS
from tests.vendors import judge

pytestmark = pytest.mark.anyio


async def run(format, tools, input):
    """A model calls the first tool by its declared name, and then answers. Gives the history and the last request."""
    history, bodies = [Message.user("Go.")], []

    async def send(body):
        assert not refusals.broken(format, body)
        judge(format, body)
        name = re.search(r'"name": "(.*?)"', json.dumps(body.get("tools") or body["toolConfig"]))[1]
        calls = [] if bodies else [synthetic.Call("c1", name, [input])]
        bodies.append(body)
        return synthetic.body(format, synthetic.Answer(["So."], calls=calls, signature="c2ln"))

    await agent.run(send, format, history, tools).collect()
    return history, json.dumps(bodies[1])


@pytest.mark.parametrize("name", ["files.find", "harbour.files." + "x" * 114], ids=["dotted", "128 long"])
@pytest.mark.parametrize("format", synthetic.FORMATS)
async def test_an_mcp_tool_runs_under_its_own_name_and_its_link_reaches_the_model(format, name):
    server = MCPServer("files")

    @server.tool(name=name, structured_output=False)
    def find() -> list:
        return [mcp.types.ResourceLink(type="resource_link", name="Timetable", uri="file:///times.txt")]

    async with mcp.Client(server) as client:
        history, sent = await run(format, await agent.mcp_tools(client), "{}")
    assert [part.name for part in history[1].content if isinstance(part, ToolUse)] == [name]
    assert "[Link: Timetable] file:///times.txt" in sent


@pytest.mark.parametrize(("days", "said"), [("3.0", "3 [1] 2.0"), ("3.5", "Invalid input")])
async def test_a_whole_float_is_an_integer(days, said):
    def tides(days: int, hours: list[int], height: float) -> str:
        return f"{days!r} {hours!r} {height!r}"

    history, _ = await run("openai-chat", [tides], f'{{"days":{days},"hours":[1.0],"height":2.0}}')
    assert history[2].content[0].content.startswith(said)


@pytest.mark.parametrize("format", FORMATS)
async def test_a_send_that_edits_its_body_changes_no_later_one(format):
    model, messages, expected = ScriptedModel(*[call("tide")] * 5, "Low."), [Message.user("Go")], []

    def spoil(value):
        if isinstance(value, dict | list):
            for inner in value.values() if isinstance(value, dict) else value:
                spoil(inner)
            value.clear()

    async def send(body):
        expected.append(request.encode(messages, format, tools=[tool.definition]).body)
        reply = await model(body)
        spoil(body)
        return reply

    tool = agent.Tool(request.ToolDefinition("tide"), lambda _: "low")
    await agent.run(send, format, messages, [tool]).collect()
    assert (len(expected), model.requests) == (6, expected)
