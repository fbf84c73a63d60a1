"""A gateway that serves OpenAI's, Anthropic's and Gemini's clients from any provider, with every signature kept.

`make gateway` starts it on loopback; upstream.py names the provider. Set GATEWAY_KEY to make clients give that key.
"""

import hmac
import logging
import os

import httpx
import upstream
import uvicorn
from msgspec.structs import replace
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import JSONResponse
from starlette.routing import Route

from partwise import agent, connect
from partwise.codecs.history import estimate_tokens
from partwise.codecs.limits import Limits
from partwise.codecs.request import decode
from partwise.stream.asgi import StreamResponse

PROTOCOLS = {
    "/v1/chat/completions": "openai-chat",
    "/v1/responses": "openai-responses",
    "/v1/responses/input_tokens": "openai-responses",
    "/v1/messages": "anthropic-messages",
    "/v1/messages/count_tokens": "anthropic-messages",
}
GEMINI_METHODS = ("generateContent", "streamGenerateContent", "countTokens")
LIMITS = Limits()
NAME = upstream.model.model or "scripted-model"  # which answers, whatever model a client asks for
POOL = httpx.AsyncHTTPTransport()


def is_allowed(request: Request) -> bool:
    """Your authentication goes here. Whoever passes it spends your upstream's key."""
    headers = request.headers
    if not (key := os.environ.get("GATEWAY_KEY")):
        return "origin" not in headers  # any web page can post to loopback
    given = headers.get("x-api-key") or headers.get("x-goog-api-key") or headers.get("authorization", "")
    return hmac.compare_digest(given.removeprefix("Bearer ").encode(), key.encode())


def refusal(status: int, kind: str, message: str) -> JSONResponse:
    """One body suits every client."""
    return JSONResponse({"type": "error", "error": {"type": kind, "code": status, "message": message}}, status)


def model_for(request: Request) -> agent.Endpoint:
    """`connect` adds the betas that a body calls for. Some change only what Claude does, and the client names those."""
    betas = request.headers.getlist("anthropic-beta")
    if not (betas and upstream.URL and upstream.FORMAT == "anthropic-messages"):
        return upstream.model
    client = httpx.AsyncClient(transport=POOL, headers=upstream.client.headers)
    client.headers["anthropic-beta"] = ",".join(client.headers.get_list("anthropic-beta") + betas)
    return connect(client, NAME, url=upstream.URL, format=upstream.FORMAT, extra=upstream.extra)


async def answer(request: Request) -> StreamResponse | JSONResponse:
    if not is_allowed(request):
        return refusal(401, "authentication_error", "the API key is wrong")
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > LIMITS.max_request_bytes:
            return refusal(413, "request_too_large", f"a request may have {LIMITS.max_request_bytes} bytes")
    path, model = request.url.path, model_for(request)
    protocol = PROTOCOLS.get(path, "gemini")
    provider = model.provider if protocol == model.format else None  # its own tokens then need no envelope
    try:
        asked = decode(bytes(body), protocol, path=path, provider=provider, limits=LIMITS)
    except ValueError as error:
        return refusal(400, "invalid_request_error", str(error))
    if path.lower().endswith("tokens"):  # there is no tokenizer here, and a header says so
        count = estimate_tokens(asked.messages, asked.tools)
        key = "totalTokens" if protocol == "gemini" else "input_tokens"
        kind = {"object": "response.input_tokens"} if protocol == "openai-responses" else {}
        return JSONResponse(kind | {key: count}, headers={"x-token-count": "estimate"})
    for warning in asked.warnings:
        logging.warning("%s", warning)
    options = replace(asked.options, cache="off" if b'"cache_control"' in body else "auto")  # unless it marks its own
    # Any fault becomes a status, and clients retry by it. To retry here instead, add retry= and fallback=.
    events = model.call(asked.messages, asked.tools, options=options)
    return StreamResponse(events, protocol, request=asked, provider=provider, keep_alive=15, on_error=logging.error)


async def models(request: Request) -> JSONResponse:
    """All three vendors' clients ask at one path, so the list is in all three shapes."""
    if not is_allowed(request):
        return refusal(401, "authentication_error", "the API key is wrong")
    for_google = {"name": f"models/{NAME}", "supportedGenerationMethods": GEMINI_METHODS}
    for_openai = {"object": "model", "created": 0, "owned_by": "gateway"}
    for_anthropic = {"type": "model", "created_at": "1970-01-01T00:00:00Z", "display_name": NAME}
    page = {"object": "list", "has_more": False, "first_id": NAME, "last_id": NAME}
    return JSONResponse(page | {"data": [{"id": NAME} | for_openai | for_anthropic], "models": [for_google]})


posts = [*PROTOCOLS, *(f"/{{model:path}}:{method}" for method in GEMINI_METHODS)]
routes = [Route(path, answer, methods=["POST"]) for path in posts]
app = Starlette(routes=[*routes, Route("/v1/models", models), Route("/v1beta/models", models)])

if __name__ == "__main__":
    uvicorn.run(app, host="127.0.0.1", port=int(os.environ.get("PORT", 8000)))
