"""Print an answer as it comes, and encode the next request with its signature in place."""

import anyio
from upstream import FORMAT, send

from partwise.codecs import events, request
from partwise.codecs.parts import Message, ToolResult
from partwise.stream import decode


async def main() -> None:
    history = [Message.user("When does the ferry leave?")]
    async with decode(await send(request.encode(history, FORMAT).body)) as stream:
        async for event in stream:
            if isinstance(event, events.TextDelta):
                print(event.delta, end="", flush=True)

    history.append(stream.response.message)
    for call in stream.response.tool_calls:
        history.append(Message.tool(ToolResult(call.tool_call_id, call.tool_name, "9 m/s")))
    print("\n\nThe next request:", request.encode(history, FORMAT).body)


anyio.run(main)
