"""An endpoint for the AI SDK's useChat that stores nothing: the browser posts the signatures back."""

import uvicorn
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import PlainTextResponse
from starlette.routing import Route
from upstream import FORMAT, send

from partwise.codecs.outputs import from_ui_messages
from partwise.codecs.parts import Message
from partwise.stream import agent
from partwise.stream.asgi import StreamResponse


def wind(harbour: str) -> str:
    """The wind at a harbour now."""
    return f"9 m/s at {harbour}"


async def chat(request: Request) -> StreamResponse | PlainTextResponse:
    try:
        posted = from_ui_messages(await request.body()).items
    except ValueError as error:
        return PlainTextResponse(str(error), 400)
    # The system prompt is the server's to write, whatever the browser posts.
    history = [Message.system("Answer briefly."), *(message for message in posted if message.role != "system")]
    return StreamResponse(agent.run(send, FORMAT, history, [wind]), "ai-sdk-ui", keep_alive=15)


app = Starlette(routes=[Route("/api/chat", chat, methods=["POST"])])

if __name__ == "__main__":
    uvicorn.run(app, host="127.0.0.1", port=8000)
