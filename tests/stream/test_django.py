"""A Django project behind the usual middleware, under uvicorn and under a WSGI server. This module is its URLconf."""

import gc
import inspect
import threading
from contextlib import contextmanager
from socketserver import ThreadingMixIn
from wsgiref.simple_server import WSGIServer, make_server

import anyio
import django
import httpx
import pytest
from asgiref.sync import sync_to_async
from django.conf import settings
from django.core.handlers.asgi import ASGIHandler
from django.core.handlers.wsgi import WSGIHandler
from django.test import Client, override_settings
from django.urls import path
from django.views.decorators.csrf import ensure_csrf_cookie
from django.views.decorators.gzip import gzip_page

from partwise.codecs import request
from partwise.stream import agent, asgi, decode, decode_sync
from partwise.stream.django import StreamResponse
from partwise.stream.testing import ScriptedModel, call, fail
from tests import synthetic
from tests.loopback import PATIENCE, serving

MIDDLEWARE = [
    "django.middleware.gzip.GZipMiddleware",
    "django.middleware.http.ConditionalGetMiddleware",
    "django.contrib.sessions.middleware.SessionMiddleware",
    "django.middleware.common.CommonMiddleware",
    "django.middleware.csrf.CsrfViewMiddleware",
]
settings.configure(
    ROOT_URLCONF=__name__,
    SECRET_KEY="synthetic",
    ALLOWED_HOSTS=["127.0.0.1", "testserver"],
    SESSION_ENGINE="django.contrib.sessions.backends.signed_cookies",
    LOGGING_CONFIG=None,
)
django.setup()

TOKEN = "a" * 32
ASKED = {"model": "m", "messages": [{"role": "user", "content": "Hi"}]}
responses = []  # what makes the next view's response


def sync_view(http):
    http.session["seen"] = True
    return responses.pop()()


async def async_view(http):
    return sync_view(http)


urlpatterns = [
    path("sync", sync_view),
    path("async", async_view),
    path("decorated", gzip_page(ensure_csrf_cookie(async_view))),
]


def sync_only(get_response):
    return lambda http: get_response(http)


class Threaded(ThreadingMixIn, WSGIServer):
    daemon_threads = True


@contextmanager
def serving_wsgi(app):
    with make_server("127.0.0.1", 0, app, Threaded) as server:
        threading.Thread(target=server.serve_forever, args=[0.005], daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.fixture(scope="module", params=["asgi", "asgi with sync-only middleware", "wsgi"])
def site(request):
    with override_settings(MIDDLEWARE=MIDDLEWARE + [f"{__name__}.sync_only"] * ("sync-only" in request.param)):
        server = serving_wsgi(WSGIHandler()) if request.param == "wsgi" else serving(ASGIHandler())
    signed = {"headers": {"x-csrftoken": TOKEN}, "cookies": {"csrftoken": TOKEN}}
    with server as url, httpx.Client(base_url=url, timeout=PATIENCE, trust_env=False, **signed) as client:
        client.is_wsgi = request.param == "wsgi"
        yield client


@pytest.fixture(params=["/sync", "/async", "/decorated"])
def view(request):
    return request.param


def asked(stream):
    return request.decode(ASKED | {"stream": stream}, "openai-chat")


def will_answer(*turns, tools=(), **options):
    responses.append(
        lambda: StreamResponse(agent.run(ScriptedModel(*turns), "openai-chat", "Hi", tools), "openai-chat", **options)
    )


class Stalling:
    """A model that falls silent after its first frames."""

    def __init__(self, count):
        self.frames = synthetic.frames("openai-chat")[:count]
        self.is_silent, self.closed = threading.Event(), threading.Event()

    def __aiter__(self):
        return self

    async def __anext__(self):
        if not self.frames:
            self.is_silent.set()
            await anyio.sleep_forever()
        return self.frames.pop(0)

    async def aclose(self):
        await anyio.sleep(0)
        self.closed.set()


def test_it_has_the_arguments_of_the_asgi_response():
    assert inspect.signature(StreamResponse) == inspect.signature(asgi.StreamResponse)


@pytest.mark.parametrize("options", [{}, {"request": asked(True), "keep_alive": 5}], ids=["at once", "rendered"])
def test_a_run_streams_with_its_headers_and_cookies_and_its_tools_reach_djangos_thread(site, view, options):
    seen = []

    async def tide() -> None:
        await sync_to_async(seen.append)("ran")

    will_answer(["Hm.", call("tide")], "Low.", tools=[tide], headers={"Cache-Control": "private"}, **options)
    reply = site.post(view)
    assert decode_sync([reply.content]).collect().text.endswith("Low.")
    assert (reply.headers["content-type"], reply.headers["cache-control"]) == ("text/event-stream", "private")
    assert "sessionid" in reply.cookies
    assert seen == ["ran"]


def test_a_request_without_its_csrf_token_never_reaches_the_view(site):
    assert site.post("/async", headers={"x-csrftoken": ""}).status_code == 403


@pytest.mark.parametrize("options", [{}, {"request": asked(True)}], ids=["at once", "rendered"])
def test_events_come_before_the_end_and_a_client_that_leaves_a_silent_model_closes_it(site, view, options):
    source, keep_alive = Stalling(3), 0.01 if site.is_wsgi else None
    responses.append(lambda: StreamResponse(decode(source), "openai-chat", keep_alive=keep_alive, **options))
    with site.stream("POST", view) as reply:
        lines = reply.iter_lines()
        assert next(line for line in lines if line.startswith("data: {"))
        assert source.is_silent.wait(PATIENCE)
        assert not source.closed.is_set()
    assert source.closed.wait(PATIENCE)


def test_a_client_that_leaves_while_the_status_is_open_closes_the_model(site):
    if site.is_wsgi:
        pytest.skip("a WSGI server cannot tell")
    source = Stalling(0)
    responses.append(lambda: StreamResponse(decode(source), "openai-chat", request=asked(True)))
    with pytest.raises(httpx.ReadTimeout):
        site.post("/async", timeout=httpx.Timeout(PATIENCE, read=0.2))
    assert source.closed.wait(PATIENCE)


def test_keep_alive_comments_come_while_the_model_is_silent(site):
    source = Stalling(0)
    responses.append(lambda: StreamResponse(decode(source), "openai-chat", keep_alive=0.01, request=asked(True)))
    with site.stream("POST", "/sync") as reply:
        assert (reply.status_code, next(reply.iter_lines())[:1]) == (200, ":")
    assert source.closed.wait(PATIENCE)


def test_a_fault_before_the_first_event_has_its_status(site, view):
    will_answer(fail(429, retry_after=2), request=asked(True))
    reply = site.post(view)
    assert (reply.status_code, reply.headers["retry-after"]) == (429, "2")
    assert reply.headers["content-type"] == "application/json"
    assert "error" in reply.json()


def test_a_client_that_asks_for_no_stream_gets_one_json_value(site, view):
    will_answer("Low tide. " * 50, request=asked(False))
    reply = site.post(view)
    assert reply.json()["choices"][0]["message"]["content"] == "Low tide. " * 50
    assert ("csrftoken" in reply.cookies) >= (view == "/decorated")


def test_a_bug_in_a_stage_is_logged_and_the_client_gets_a_whole_body_with_an_error(site, caplog):
    async def broken():
        raise KeyError("secret")
        yield

    responses.append(lambda: StreamResponse(broken(), "sse"))
    body = site.post("/async").text
    assert '"error"' in body
    assert "secret" not in body
    assert [record.exc_info[0] for record in caplog.records if record.name == "partwise"] == [KeyError]


def test_djangos_test_client_reads_it():
    will_answer(fail(503), request=asked(True))
    with override_settings(MIDDLEWARE=MIDDLEWARE):
        reply = Client().post("/sync")
    assert (reply.status_code, reply.getvalue()[:9]) == (503, b'{"error":')


def test_a_response_that_is_closed_unread_or_dropped_closes_its_source():
    unread, dropped = Stalling(3), Stalling(3)
    StreamResponse(decode(unread), "sse").close()
    StreamResponse(decode(dropped), "openai-chat", request=asked(True)).render()
    gc.collect()
    assert unread.closed.wait(PATIENCE)
    assert dropped.closed.wait(PATIENCE)


def test_a_sync_stream_is_refused_with_what_to_write():
    with pytest.raises(TypeError, match="leave out sync"):
        StreamResponse(decode([]).sync(), "sse")
