"""A feature costs nothing until it is used. Each program runs in an interpreter of its own."""

import subprocess
import sys

import pytest

import partwise
from partwise.codecs import formats
from tests import synthetic

FORMATS = "partwise.codecs.formats"
ON_FIRST_USE = {  # a feature's module, and a use of it
    "partwise.stream.agent": "from partwise.stream import agent",
    "partwise.stream.aio": "from partwise.stream import aio",
    "partwise.stream.asgi": "from partwise.stream import asgi",
    "partwise.stream.django": "from partwise.stream import django",
    "partwise.stream.durable": "from partwise.stream import durable",
    "partwise.stream.fastapi": "from partwise.stream import fastapi",
    "partwise.stream.stages": "from partwise.stream import stages",
    "partwise.stream.testing": "from partwise.stream import testing",
    "partwise.stream.tracing": "from partwise.stream import tracing",
    "partwise.stream._sources.clients": "partwise.stream.decode_sync([{'done': True}], 'ollama').collect()",
    "partwise.codecs._user_types.pydantic_adapter": "import pydantic; partwise.stream.decode_as([], pydantic.HttpUrl)",
    f"{FORMATS}._write_request": "from partwise.codecs import request; request.encode([], 'ollama')",
    f"{FORMATS}._read_request": "from partwise.codecs import request; request.decode([], 'openai-chat')",
    f"{FORMATS}._write_stream": "from partwise.codecs import outputs; outputs.encoder('sse')",
    "partwise.codecs._trust.signer": "from partwise.codecs.request import Signer",
}
LIBRARIES = {
    *("aiostream", "django", "starlette", "fastapi", "opentelemetry", "pydantic", "coredis", "trio", "mcp"),
    *("httpx", "httpx2", "aiohttp", "requests", "websockets", "openai", "anthropic", "ollama", "botocore"),
}
FOLDERS = {format: f"{FORMATS}.{folder}" for format, (folder, *_) in formats.REGISTRY.items()}


def loaded_by(*lines):
    program = "\n".join(["import partwise.stream", *lines, "import sys; print(*sys.modules)"])
    return set(subprocess.check_output([sys.executable, "-c", program], text=True).split())


def test_the_import_loads_no_feature_no_format_and_no_library():
    assert loaded_by() & {*ON_FIRST_USE, *FOLDERS.values(), *LIBRARIES} == set()


@pytest.mark.parametrize("format", synthetic.FORMATS)
def test_a_plain_decode_adds_only_its_own_format(format):
    loaded = loaded_by(
        f"import asyncio; body = {b''.join(synthetic.frames(format))!r}",
        f"partwise.stream.decode_sync([body], {format!r}).collect()",
        f"asyncio.run(partwise.stream.decode([body], {format!r}).collect())",
    )
    assert loaded & {*ON_FIRST_USE, *FOLDERS.values(), *LIBRARIES} == {FOLDERS[format]}


def test_each_feature_is_loaded_by_its_use():
    """Or a module that was renamed would pass the tests above."""
    assert set(ON_FIRST_USE) - loaded_by(*ON_FIRST_USE.values()) == set()


def test_features_that_need_no_extra_load_no_library_no_client_support_and_no_unused_reader():
    loaded = loaded_by(
        "from partwise.stream import agent, asgi, durable, stages, testing",
        """partwise.stream.decode_sync([b'{"done": true}']).collect()""",
    )
    assert loaded & {*LIBRARIES, "partwise.stream._sources.clients", "partwise.stream.tracing"} == set()
    readers = {name for name in loaded if name.endswith(".read_stream")} - {f"{FOLDERS['partwise']}.read_stream"}
    assert readers == {f"{FOLDERS['ollama']}.read_stream"}


def test_partwise_itself_loads_each_name_on_first_use_and_the_codecs_load_no_event_loop():
    program = "import sys, partwise; {}; print(*sys.modules)"
    bare, codecs = (
        set(subprocess.check_output([sys.executable, "-c", program.format(use)], text=True).split())
        for use in ("pass", "from partwise import Message, Options, history, request; import partwise.codecs.decoder")
    )
    assert {name for name in bare if name.startswith(("partwise", "msgspec"))} == {"partwise"}
    assert codecs & {"anyio", "asyncio", "partwise.stream"} == set()


def test_its_names_are_the_objects_of_the_modules_below():
    for name in partwise.__all__:
        value = getattr(partwise, name)
        home = sys.modules.get(getattr(value, "__module__", None))
        assert value is (getattr(home, name) if home else sys.modules[value.__name__]) and name in dir(partwise)
    assert not hasattr(partwise, "nothing")
