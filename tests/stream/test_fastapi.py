"""A FastAPI app under uvicorn, behind the usual middleware."""

import inspect
import json
import logging
import queue
import threading
from contextlib import closing
from http.client import HTTPConnection
from typing import Annotated

import httpx
import openai
import pytest
from fastapi import BackgroundTasks, Depends, FastAPI, Header, HTTPException, Request, Response
from fastapi.middleware.cors import CORSMiddleware
from fastapi.middleware.gzip import GZipMiddleware

from partwise.codecs import request
from partwise.codecs.assembler import assemble
from partwise.stream import asgi, decode, decode_sync
from partwise.stream.fastapi import StreamResponse
from tests import synthetic
from tests.loopback import PATIENCE, serving
from tests.support import sample_events

FRAMES = synthetic.frames("openai-chat")
WHOLE = assemble(sample_events("openai-chat"))
ASKED = {"model": "m", "messages": [{"role": "user", "content": "Hi"}]}
SIGNED_IN = {"authorization": "Bearer x", "origin": "https://app.example"}


@pytest.fixture(params=["plain middleware", "BaseHTTPMiddleware"])
def app(request, server, caplog):
    """Its `happened` has what its background task and its dependency have done."""
    app = make_app(server.url)
    if request.param == "BaseHTTPMiddleware":
        app.middleware("http")(lambda request, call_next: call_next(request))
    with serving(app) as app.url:
        logging.getLogger("uvicorn.error").addHandler(caplog.handler)
        yield app
    logging.getLogger("uvicorn.error").removeHandler(caplog.handler)
    assert [record.exc_info for record in caplog.get_records("call") if record.name == "uvicorn.error"] == []


def make_app(upstream):
    def signed_in(authorization: Annotated[str, Header()] = ""):
        if not authorization:
            raise HTTPException(401)

    async def answer():
        async with httpx.AsyncClient() as client:
            yield decode(await client.send(client.build_request("POST", upstream), stream=True))
        app.happened.put("dependency closed")

    app = FastAPI(dependencies=[Depends(signed_in)])
    app.happened, app.has_read_the_body = queue.Queue(), threading.Event()
    app.add_middleware(GZipMiddleware, minimum_size=1)
    app.add_middleware(CORSMiddleware, allow_origins=["https://app.example"])

    @app.post("/relay/{name}")
    def relay(name: str, stream: Annotated[object, Depends(answer)], tasks: BackgroundTasks) -> StreamResponse:
        tasks.add_task(lambda: app.happened.put(stream.response.text))
        response = StreamResponse(stream, name, headers={"X-Given": "1", "Cache-Control": "private"})
        response.headers["x-set"] = "2"
        response.set_cookie("a", "1")
        response.set_cookie("b", "2")
        return response

    def with_cookie(response: Response):
        response.set_cookie("session", "s")
        return response

    @app.post("/chat/completions")
    async def gateway(
        posted: Request, stream: Annotated[object, Depends(answer)], base: Annotated[object, Depends(with_cookie)]
    ):
        asked = request.decode(await posted.body(), "openai-chat")
        app.has_read_the_body.set()
        return StreamResponse(stream, "openai-chat", request=asked, headers=base.headers)

    return app


def happenings(app, count):
    return [app.happened.get(timeout=PATIENCE) for _ in range(count)]


@pytest.mark.anyio
async def test_background_tasks_run_when_a_hook_raises():
    app, happened = FastAPI(), []

    def hook(warning):
        raise KeyError("of the hook")

    @app.get("/")
    def route(tasks: BackgroundTasks):
        tasks.add_task(happened.append, "task")
        return StreamResponse(decode(synthetic.frames("anthropic-messages")), "openai-chat", on_warning=hook)

    async with httpx.AsyncClient(transport=httpx.ASGITransport(app)) as client:
        with pytest.raises(KeyError, match="of the hook"):
            await client.get("http://127.0.0.1/")
    assert happened == ["task"]


def test_it_takes_the_arguments_of_the_asgi_response():
    assert inspect.signature(StreamResponse) == inspect.signature(asgi.StreamResponse)
    with pytest.raises(TypeError, match="keepalive"):
        StreamResponse(decode([]), "sse", keepalive=1)


def test_a_route_has_its_dependencies_headers_cookies_and_background_tasks(app, server):
    assert httpx.post(f"{app.url}/relay/sse").status_code == 401
    server.will_reply(FRAMES)
    response = httpx.post(f"{app.url}/relay/sse", headers=SIGNED_IN)
    assert decode_sync(response.content).collect() == WHOLE
    assert dict(response.cookies) == {"a": "1", "b": "2"}
    names = ("x-given", "x-set", "cache-control", "access-control-allow-origin")
    assert [response.headers[name] for name in names] == ["1", "2", "private", "https://app.example"]
    assert response.headers["content-type"].startswith("text/event-stream")
    assert happenings(app, 2) == [WHOLE.text, "dependency closed"]
    assert "/relay/{name}" in app.openapi()["paths"]


@pytest.mark.parametrize("name", ["ai-sdk-ui", "ndjson"])
def test_it_streams_through_gzip_and_a_client_that_leaves_closes_the_upstream(app, server, name):
    server.will_stall_after(FRAMES[:5])
    with httpx.stream("POST", f"{app.url}/relay/{name}", headers=SIGNED_IN) as response:
        assert response.headers.get("content-encoding") != "gzip"
        next(line for line in response.iter_lines() if "Checking" in line)
    assert server.client_left.wait(PATIENCE / 4)
    assert happenings(app, 2) == ["Checking Bodø ", "dependency closed"]


def test_a_client_may_leave_before_the_status_is_known(app, server):
    server.will_stall_after([])
    with closing(HTTPConnection(httpx.URL(app.url).netloc.decode(), timeout=0.5)) as connection:
        connection.request("POST", "/chat/completions", json.dumps(ASKED).encode(), SIGNED_IN)
        assert app.has_read_the_body.wait(PATIENCE)  # to leave before that is an error of the route's own
        with pytest.raises(TimeoutError):
            connection.getresponse()
    assert happenings(app, 1) == ["dependency closed"]


@pytest.mark.parametrize("stream", [False, True])
def test_a_request_gets_the_answer_and_the_status_that_it_asked_for(app, server, stream):
    server.will_reply(FRAMES)
    server.will_reply([json.dumps({"error": {"message": "not now"}}).encode()], 429, retry_after="7")
    with openai.OpenAI(api_key="x", base_url=app.url, max_retries=0) as client:
        assert decode_sync(client.chat.completions.create(**ASKED, stream=stream)).collect().text == WHOLE.text
        with pytest.raises(openai.RateLimitError, match="not now") as raised:
            client.chat.completions.create(**ASKED, stream=stream)
    assert (raised.value.response.headers["retry-after"], dict(raised.value.response.cookies)) == (
        "7",
        {"session": "s"},
    )
