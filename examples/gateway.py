"""A gateway that answers the openai and anthropic clients from any provider, with tools, images and signatures.

It listens on loopback. Set GATEWAY_KEY to make clients give that as their API key.
"""

import hmac
import logging
import os

import uvicorn
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import JSONResponse
from starlette.routing import Route
from upstream import FORMAT, send

from partwise.codecs.limits import Limits
from partwise.codecs.request import decode
from partwise.stream import agent
from partwise.stream.asgi import StreamResponse

PROTOCOLS = {
    "/v1/chat/completions": "openai-chat",
    "/v1/responses": "openai-responses",
    "/v1/messages": "anthropic-messages",
}
LIMITS = Limits()


def is_allowed(request: Request) -> bool:
    """Your authentication goes here. Whoever passes it spends your upstream's key."""
    if not (key := os.environ.get("GATEWAY_KEY")):
        return "origin" not in request.headers  # any web page can post to loopback
    given = request.headers.get("x-api-key") or request.headers.get("authorization", "").removeprefix("Bearer ")
    return hmac.compare_digest(given.encode(), key.encode())


def refusal(status: int, kind: str, message: str) -> JSONResponse:
    return JSONResponse({"type": "error", "error": {"type": kind, "message": message}}, status)  # suits both clients


async def answer(request: Request) -> StreamResponse | JSONResponse:
    if not is_allowed(request):
        return refusal(401, "authentication_error", "the API key is wrong")
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > LIMITS.max_request_bytes:
            return refusal(413, "request_too_large", f"a request may have {LIMITS.max_request_bytes} bytes")
    try:
        asked = decode(bytes(body), PROTOCOLS[request.url.path], limits=LIMITS)
    except ValueError as error:
        return refusal(400, "invalid_request_error", str(error))
    for warning in asked.warnings:
        logging.warning("%s", warning)
    # Any fault becomes a status, and clients retry by it. To retry here instead, add retry= and fallback=.
    events = agent.call(send, FORMAT, asked.messages, asked.tools, options=asked.options)
    return StreamResponse(events, asked.format, request=asked, keep_alive=15)


app = Starlette(routes=[Route(path, answer, methods=["POST"]) for path in PROTOCOLS])

if __name__ == "__main__":
    uvicorn.run(app, host="127.0.0.1", port=8000)
