"""An agent with one tool."""

import anyio
from upstream import FORMAT, send

from partwise.codecs import events
from partwise.codecs.parts import Message
from partwise.stream import agent


def wind(harbour: str) -> str:
    """The wind at a harbour now."""
    return f"9 m/s at {harbour}"


async def main() -> None:
    history = [Message.user("Will the ferry sail?")]
    async with agent.run(send, FORMAT, history, [wind]) as stream:
        async for event in stream:
            match event:
                case events.TextDelta(delta=text):
                    print(text, end="", flush=True)
                case events.ToolResult(tool_name=name, output=output):
                    print(f"\n{name} -> {output}")
    print(f"\n{len(stream.response.steps)} steps, {stream.response.usage}")


anyio.run(main)
