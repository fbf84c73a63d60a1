"""An endpoint for the AI SDK's useChat that stores nothing: the browser posts signatures and approvals back."""

import os
import secrets

import uvicorn
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import PlainTextResponse
from starlette.routing import Route
from upstream import model

from partwise import agent
from partwise.codecs.request import Signer, decode
from partwise.stream.asgi import StreamResponse

# One process remembers which approvals it has acted on. Several workers need the same secret, and a `once` that they
# share. An app with users gives each their own `scope`.
SIGNER = Signer(os.environ.get("CHAT_SECRET") or secrets.token_hex())


def wind(harbour: str) -> str:
    """The wind at a harbour now."""
    return f"9 m/s at {harbour}"


def book(departure: str) -> str:
    """Book a seat on the ferry."""
    return f"Booked for {departure}"


async def chat(request: Request) -> StreamResponse | PlainTextResponse:
    try:
        asked = decode(await request.body(), "ai-sdk-ui", signer=SIGNER)
    except ValueError as error:
        return PlainTextResponse(str(error), 400)
    # The system prompt is the server's to write, whatever the browser posts.
    history = [message for message in asked.messages if message.role != "system"]
    run = model.run(
        history,
        [wind, book],
        system="Answer briefly.",
        approve=lambda call: agent.ASK if call.tool_name == "book" else True,
        approvals=asked.approvals,
    )
    return StreamResponse(run, "ai-sdk-ui", request=asked, signer=SIGNER, keep_alive=15)


app = Starlette(routes=[Route("/api/chat", chat, methods=["POST"])])

if __name__ == "__main__":
    uvicorn.run(app, host="127.0.0.1", port=8000)
