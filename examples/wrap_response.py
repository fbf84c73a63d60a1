"""Print an answer as it comes, and encode the next request with its signature in place."""

import anyio
from upstream import model

from partwise import Message, decode, parts, request


async def main() -> None:
    history = [Message.user("When does the ferry leave?")]
    http_response = await model.send(request.encode(history, model.format).body)  # or a request of your own
    async with decode(http_response, model.format) as stream:
        async for text in stream.text():
            print(text, end="", flush=True)

    history.append(stream.response.message)
    for call in stream.response.tool_calls:
        history.append(Message.tool(parts.ToolResult(call.tool_call_id, call.tool_name, "9 m/s")))
    print("\n\nThe next request:", request.encode(history, model.format).body)


anyio.run(main)
