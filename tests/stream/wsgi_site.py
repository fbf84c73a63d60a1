"""A Django project for gunicorn to serve. Its model is at MODEL_URL, and its database is the file DATABASE."""

import os
import threading

import httpx
from asgiref.sync import sync_to_async
from django.conf import settings
from django.core.wsgi import get_wsgi_application
from django.db import connection
from django.db.backends.signals import connection_created
from django.http import JsonResponse
from django.urls import path

from partwise import connect, request
from partwise.stream.django import StreamResponse
from partwise.stream.testing import ScriptedModel, call

database = {"ENGINE": "django.db.backends.sqlite3", "NAME": os.environ["DATABASE"]}
settings.configure(ROOT_URLCONF=__name__, ALLOWED_HOSTS=["127.0.0.1"], DATABASES={"default": database})
application = get_wsgi_application()
model = connect(httpx.Client(trust_env=False), "m", url=f"{os.environ['MODEL_URL']}/v1", format="openai-chat")
connect(ScriptedModel("Warm."), "m").call("Hi").sync().collect()  # so that the workers are forked after a sync()
opened = []
connection_created.connect(lambda connection, **_: opened.append(connection), weak=False)


def query(*_):
    connection.cursor().execute("SELECT 1")


def research() -> str:
    query()
    return model.call("quick").sync().collect().text


async def async_query(messages):
    await sync_to_async(query)()


def chat(posted):
    helper = connect(ScriptedModel([call("research")] * 3, "Done."), "m")
    run = helper.run("Go", [research], checkpoint=async_query if "async" in posted.GET else query, before_step=query)
    asked = request.decode({"model": "m", "messages": [], "stream": True}, "openai-chat")
    return StreamResponse(run, "openai-chat", request=asked if "rendered" in posted.GET else None)


def silent(posted):
    return StreamResponse(model.run(posted.GET["ask"]), "openai-chat", keep_alive=0.02)


def left(posted):
    names = [thread.name for thread in threading.enumerate()]
    ours = [name for name in names if name == "partwise-worker" or name.startswith("ThreadPoolExecutor")]
    is_pooled = threading.current_thread().name.rpartition("_")[0]  # gunicorn's own threads share this prefix
    threads = [name for name in ours if name.rpartition("_")[0] != is_pooled or name == "partwise-worker"]
    return JsonResponse({"threads": threads, "connections": sum(one.connection is not None for one in opened)})


urlpatterns = [path("chat", chat), path("silent", silent), path("left", left)]
