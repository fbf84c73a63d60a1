"""A gateway that answers the openai and anthropic clients from any provider.

partwise translates the response. Reading the client's request is the gateway's own job; this one takes only text.
"""

from typing import Any

import uvicorn
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import JSONResponse
from starlette.routing import Route
from upstream import FORMAT, send

from partwise.codecs.parts import Message, Text
from partwise.codecs.request import encode
from partwise.stream import decode
from partwise.stream.asgi import StreamResponse

PROTOCOLS = {"/v1/chat/completions": "openai-chat", "/v1/messages": "anthropic-messages"}


def as_message(role: Any, content: Any) -> Message:
    texts = [content] if isinstance(content, str) else [block["text"] for block in content]
    return Message("system" if role == "developer" else role, [Text(text) for text in texts])


async def translate(request: Request) -> StreamResponse | JSONResponse:
    try:
        body = await request.json()
        history = [as_message("system", body.get("system", []))]
        history += [as_message(message["role"], message["content"]) for message in body["messages"]]
    except (ValueError, KeyError, TypeError, AttributeError):
        return JSONResponse({"error": {"message": "this gateway takes only messages of text"}}, 400)
    stream = decode(await send(encode(history, FORMAT).body), FORMAT, keep_response=False)
    return StreamResponse(stream, PROTOCOLS[request.url.path], keep_alive=15)


app = Starlette(routes=[Route(path, translate, methods=["POST"]) for path in PROTOCOLS])

if __name__ == "__main__":
    uvicorn.run(app, host="127.0.0.1", port=8000)
